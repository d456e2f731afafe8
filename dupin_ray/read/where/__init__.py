"""`--where`: from SQL or a pyarrow expression to the rows that it keeps, and the files and row groups that it skips."""
