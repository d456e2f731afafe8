"""DuckDB, set up so that a user's SQL reaches nothing but the rows that it is given."""

from __future__ import annotations

import re
import threading
from collections.abc import Mapping
from functools import cache

import duckdb
import pyarrow as pa

from dupin_ray.base import memory
from dupin_ray.read.parsing import values

ROWS = '"#rows"'  # the name by which a query finds its rows

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "temp_directory": "",
    "threads": 1,  # Each of a worker's threads evaluates its own batch.
    "arrow_large_buffer_size": True,
    # A long `in` is a join, which must keep the rows' order.
    "disabled_optimizers": "join_order,build_side_probe_side",
}
# DuckDB calls these consistent. But `age` counts from today, and the others tell of the program and not of the row.
_UNSTEADY = {"age", "version", "json_serialize_plan", "json_serialize_sql", "json_deserialize_sql"}
# These are parts of SQL's syntax that are written as calls, and so are missing from DuckDB's list of functions.
_SYNTAX = {"coalesce", "ifnull", "try", "date"}

_this_thread = threading.local()
_opening = threading.Lock()


class EngineError(Exception):
    """DuckDB has refused a query, or has failed on one of its rows. The text is the first line of what it said."""


def select(sql: str, tables: Mapping[str, pa.Table]) -> pa.Array:
    """The value of the expression `sql` for each row of `tables[ROWS]`. It may read the other tables too."""
    connection = _connection()
    names = {quoted: quoted.strip('"') for quoted in tables}
    try:
        for quoted, table in tables.items():
            connection.register(names[quoted], table)
        return values.plain(connection.sql(f"select {sql} from {ROWS}").to_arrow_table().column(0))
    except duckdb.Error as error:
        # A lack of memory is no fault of a row, which --skip-bad-rows would drop.
        if isinstance(error, duckdb.OutOfMemoryException) or memory.is_shortage(error):
            raise MemoryError from error
        first_line = str(error).partition("\n")[0]
        problem = re.sub(r"^[\w ]+ Error: | You might need to add explicit type casts\.", "", first_line)
        raise EngineError(problem.removesuffix(".")) from None
    finally:
        for name in names.values():
            connection.unregister(name)


@cache
def functions() -> dict[str, bool]:
    """For each function of one row, whether its arguments alone decide its answer, on any worker and at any time."""
    listed = "select lower(function_name), function_type, stability, macro_definition from duckdb_functions()"
    rows = _connection().sql(listed).fetchall()
    # A function of times is listed once for each type, and is not called consistent for times with a zone. That is
    # because it depends on the connection's zone, which is always UTC here.
    consistent = {name for name, kind, stability, _ in rows if kind == "scalar" and stability == "CONSISTENT"}
    steady = {name: name in consistent - _UNSTEADY for name, kind, _, _ in rows if kind == "scalar"}
    # A macro is SQL itself. It is steady unless it names a function that is not, or reads a table.
    forbidden = {name for name in steady if not steady[name]} - {"error"} | {"select", "current_timestamp"}
    for name, kind, _, definition in rows:
        if kind == "macro":
            steady[name] = steady.get(name, True) and forbidden.isdisjoint(re.findall(r"\w+", definition.lower()))
    return steady | dict.fromkeys(_SYNTAX, True)


def _connection() -> duckdb.DuckDBPyConnection:
    """This thread's connection. The tables that one registers are hidden from the others."""
    if not hasattr(_this_thread, "connection"):
        with _opening:
            _this_thread.connection = _database().cursor()
    connection: duckdb.DuckDBPyConnection = _this_thread.connection
    return connection


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """The process's one database, which is empty and in memory."""
    database = duckdb.connect(config=_SETTINGS)
    database.sql("set global TimeZone = 'UTC'")
    database.sql("set global Calendar = 'gregorian'")
    database.sql("set global lock_configuration = true")
    return database
