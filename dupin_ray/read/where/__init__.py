"""This package finds the rows that `--where` keeps, and the files and row groups that it lets a run skip."""
