"""Lines, fields and the layout of delimited text."""
