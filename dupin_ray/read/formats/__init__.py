"""One reader for each format. `opening.py` tells which a file is.

A reader returns an `InputTable`, which knows the columns and cuts the rows into fragments. A fragment is sent to a
worker, where it yields `Block`s of rows. `read/table/input_table.py` says what each of their methods must do.
"""
