"""Finding the money in a table: first `amount_column.py`, and then its `currency_column.py` and `minor_units.py`."""
