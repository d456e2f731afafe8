"""Turning raw values into ids, amounts and times, whatever the format.

`values.py` and `columns.py` work on whole Arrow columns. `numbers.py` parses one amount, and `amounts.py` a column of
them. `dates.py` and `zones.py` parse one written time, and `times.py` a column. `names.py` parses the names of columns.
"""
