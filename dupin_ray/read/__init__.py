"""This package turns files, URLs and Python objects into a list of splits, and a split into batches of rows.

The driver starts at `plan/planning.py`, and a worker runs `splits/row_split.py`. Each folder imports only from those
that come before it here:

    parsing/    Arrow columns, and the ids, amounts and times in them
    table/      what the reader of a format provides, and what the workers receive
    files/      listing files, and reading their bytes
    text/       lines, fields and the layout of delimited text
    formats/    one reader for each format
    choosing/   which column is the source, the target, the weight and the time
    money/      which column is the amount, in which currency and unit
    checks/     warnings from a sample of the rows
    sql/        the SQL that users write, and --column
    where/      --where
    splits/     from the raw blocks of a split to good rows
    plan/       from the input that the user named to its splits
    lists/      --vertices, --benign, --known and --names
"""
