"""This module reads the table of `--names`, whose columns say who the accounts are, and looks accounts up in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import I64, Array, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.lists.vertices import NO_SIDE, list_blocks
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_true, is_utf8, without_views
from dupin_ray.read.table.rows import Plan
from dupin_ray.read.table.targets import ANY_COLUMN, places_named
from dupin_ray.show.tables import as_text


@dataclass(frozen=True)
class Labels:
    """The rows of `--names`. All four have an entry for each."""

    ids: pa.Array  # as text
    side: Array  # as in a VertexList
    column: I64  # the place of the id's target column, or ANY_COLUMN
    table: pa.Table  # the user's other columns
    target_names: tuple[str, ...]

    def look_up(self, accounts: pa.Table) -> tuple[pa.Table, int]:
        """Return the user's columns for each of some accounts, and how many ids have several rows that differ.

        `accounts` has `id`, `side`, and with several targets `column`. A row that gives a side or a column wins over
        one that does not, and of several equal ones the first.
        """
        ids = as_text(accounts["id"]).combine_chunks()
        sides = values.plain(accounts["side"])
        side = np.where(is_true(sides.is_valid()), is_true(pc.starts_with(sides, "target")), NO_SIDE)
        column = np.full(len(ids), ANY_COLUMN)
        if self.target_names:
            column = places_named(values.plain(accounts["column"]), self.target_names)

        rows = np.flatnonzero(is_true(pc.is_in(self.ids, ids)))
        keys = _keys(self.ids.take(to_arrow(rows)), self.side[rows], self.column[rows])
        no_side, no_column = np.full_like(side, NO_SIDE), np.full_like(column, ANY_COLUMN)
        tries = ((side, column), (side, no_column), (no_side, no_column))
        found = pc.coalesce(*(pc.index_in(_keys(ids, *given), keys) for given in tries))
        relevant = self.table.take(to_arrow(rows))
        return relevant.take(found), _count_conflicts(keys, relevant)


def read_labels(data: Any, reading: Reading, plan: Plan) -> Labels:
    """Read the whole table in this process, from a path or a Python object."""
    ids, sides, columns, tables = [values.strings([])], [np.empty(0, np.int8)], [np.empty(0, np.int64)], []
    for table, chosen, block, entries in list_blocks(
        data, reading, "names", plan.bipartite, plan.id_type, plan.targets
    ):
        own = [i for i in table.own_columns() if i not in chosen.values() and table.address(i) is not None]
        if not own:
            raise InputError(f"{table.label} has only ids. --names takes a column of ids, and others such as a name.")
        names = [table.name(i) or ("name" if len(own) == 1 else f"column{i}") for i in own]
        if len(set(names)) < len(names):
            raise InputError(f"{table.label} has two columns of one name. Rename one, so that --names can add both.")
        cells = block.others(np.arange(block.rows), [table.address(i) for i in own])
        tables.append(pa.Table.from_arrays([_plain(column) for column in cells], names))
        ids.append(as_text(pa.chunked_array([values.plain(entries.ids)])).combine_chunks())
        sides.append(entries.side if plan.bipartite else np.full_like(entries.side, NO_SIDE))
        columns.append(entries.column)
    try:
        joined = pa.concat_tables(tables, promote_options="permissive") if tables else pa.table({})
    except pa.ArrowException as error:
        raise InputError(f"The files of --names have columns of one name and different types: {error}") from None
    target_names = plan.targets.names if plan.targets else ()
    return Labels(pa.concat_arrays(ids), np.concatenate(sides), np.concatenate(columns), joined, target_names)


def _plain(column: pa.Array) -> pa.Array:
    """A column without encodings. Raise at text that is not UTF-8, which no table or page could hold."""
    column = values.plain(column)
    column = column.cast(without_views(column.type))
    if values.is_text(column.type) and not is_utf8(column):
        raise InputError("--names has text that is not UTF-8. Save the file in that encoding, or give --encoding.")
    return column


def _keys(ids: pa.Array, side: Array, column: Array) -> pa.Array:
    parts = [to_arrow(part.astype(np.int64)).cast(pa.large_string()) for part in (side, column)]
    return pc.binary_join_element_wise(*parts, ids, values.strings([b":"])[0])


def _count_conflicts(keys: pa.Array, rows: pa.Table) -> int:
    """How many of the keys have a row that differs from their first."""
    firsts = pc.index_in(keys, keys)
    differs = np.zeros(len(keys), bool)
    for column in rows.columns:
        codes = values.numbers(as_text(column).combine_chunks().dictionary_encode(null_encoding="encode").indices)
        differs |= codes != codes[values.numbers(firsts)]
    return len(np.unique(values.numbers(firsts)[differs]))
