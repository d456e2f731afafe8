"""This package turns files, URLs and Python objects into a pinned list of splits, and a split into batches of rows.

To pin a file is to note its size and ETag or time of change, so that every later reading sees the same rows or fails.
`planning.py` is where the driver starts, and `splits.py` is what a worker runs.
"""
