"""Tables with a log. The log, at one pinned version, says which files make the table."""
