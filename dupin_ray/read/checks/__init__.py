"""Warnings from a sample of the rows, of values that can be read but may mislead. No check changes a row.

`survey.py` decides how much is sampled, and runs the rest: `ids.py` with `placeholders.py` and `spellings.py`, then
`status_columns.py` with `status_values.py`, then `duplicates.py`, and last `ledgers.py`.
"""
