"""Choosing which column has which role: source, target, weight, time and so on.

`chooser.py` goes through the files of an input, and `roles.py` settles one of them. Where no option names a column,
`ends.py`, `weight_column.py` and `time_column.py` guess, from `evidence.py` and `rivals.py`. Last, `agreement.py`
settles what all the files must agree on. `choice.py` and `clauses.py` write the flags that a message offers.
"""
