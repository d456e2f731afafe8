"""One reader for each format. `opening` tells which a file is.

A reader returns a `Source`, which knows the columns and cuts the rows into parts. A part is sent to a worker, where it
yields `Block`s of rows. `read/table/input_table.py` says what each of their methods must do.
"""
