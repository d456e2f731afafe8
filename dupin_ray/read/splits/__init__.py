"""What a worker does with a split.

`prefetch.py` fetches its bytes. `row_split.py` turns its blocks into good rows by the `rules.py` that it carries, and
`bad_rows.py` says what is wrong with any other. For --transactions, `whole_rows.py` reads it again with all columns,
among which `transaction_columns.py` finds the amount, the currency and the time.
"""
