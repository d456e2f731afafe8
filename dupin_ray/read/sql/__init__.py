"""The SQL that users write in `--where` and `--column`. sqlglot parses it, and DuckDB evaluates it.

`syntax.py` parses an expression. `binding.py` fits it to the types of one table's columns, and says how each of them is
to be read, since a file of text has no types. `cells.py` reads them so, and `batch.py` hands them to `engine.py`, which
holds DuckDB. `computed.py` gives a table the columns of `--column`.
"""
