"""The two interfaces of the readers.

A format provides an `InputTable` (`input_table.py`), with `bounds.py` for what may be skipped and `samples.py` for a
look at its rows. The workers receive `Rows` (`rows.py`), whose ids `targets.py` keeps apart by their target column.
"""
