"""Several target columns, each with ids of its own.

The workers know only sources and targets. So the reader puts a prefix of one byte before each target's id, which tells
its column, and the prefixes come off again when a result is made. Device 7 travels as `A7`, and card 7 as `B7`. The
prefix follows from the column's `place` among the --target options, from 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, Mask, offsets_of, to_arrow
from dupin_ray.read.parsing import names, values
from dupin_ray.read.parsing.columns import is_true, nulled, texts

FIRST_PREFIX = ord("A")
MAX_TARGETS = 50  # so that every prefix is a visible character of ASCII
ANY_COLUMN = -1  # the place for an empty name, which stands for every target column
UNKNOWN_COLUMN = -2  # the place for a name that is no target column's


@dataclass(frozen=True)
class TargetColumns:
    """The target columns of a graph that has more than one."""

    names: tuple[str, ...]  # in the order of their prefixes
    id_type: pa.DataType  # the type in which results give the ids, without prefixes

    def prefixed(self, ids: pa.Array, columns: pa.Array) -> pa.Array:
        """The ids of a result as the workers know them. `columns` names the column of each, or is null for a source."""
        import pyarrow.compute as pc

        places = pc.index_in(values.plain(columns).cast(pa.string()), self._names_as_array())
        prefixes = values.strings([_prefix(place) for place in range(len(self.names))]).take(places)
        return _joined(prefixes.fill_null(""), values.plain(ids))

    def unprefixed(self, ids: pa.Array, is_target: Mask) -> tuple[pa.Array, pa.Array]:
        """The workers' ids as results give them, and the name of each one's column, which is null for a source."""
        bare, places = _without_prefixes(ids, is_target)
        (bare,) = self._in_id_type([bare])
        return bare, self._column_names(places, is_target)

    def restored(self, members: pa.Table, edges: pa.Table | None) -> tuple[pa.Table, pa.Table | None]:
        """A result's tables of members and of edges as the user gets them, given those with the workers' ids.

        The prefixes come off, and a field `column` names each target's column. Both tables are then sorted again, since
        the order of the ids has changed.
        """
        import pyarrow.compute as pc

        is_target = is_true(pc.starts_with(values.plain(members["side"]), "target"))
        ids, places = _without_prefixes(values.plain(members["id"]), is_target)
        members = members.append_column("column", self._column_names(places, is_target))
        if edges is None:
            (ids,) = self._in_id_type([ids])
        else:
            all_targets = np.ones(len(edges), np.bool_)
            targets, places = _without_prefixes(values.plain(edges["target"]), all_targets)
            ids, tables, targets = self._in_id_type([ids, values.plain(edges["source"]), targets])
            edges = _with_column(_with_column(edges, "source", tables), "target", targets)
            edges = edges.append_column("column", self._column_names(places, all_targets))
            edges = edges.sort_by([(name, "ascending") for name in ("ring", "source", "target", "column")])
        among_equals = [(name, "ascending") for name in ("id", "side", "column")]
        members = _with_column(members, "id", ids)
        return members.sort_by([("ring", "ascending"), ("score", "descending"), *among_equals]), edges

    def restored_ids(self, accounts: pa.Table) -> pa.Table:
        """A table with the workers' `id` and `side`, with the prefixes off and a field `column`, in the same order."""
        import pyarrow.compute as pc

        is_target = is_true(pc.starts_with(values.plain(accounts["side"]), "target"))
        ids, columns = self.unprefixed(values.plain(accounts["id"]), is_target)
        return _with_column(accounts, "id", ids).append_column("column", columns)

    def _names_as_array(self) -> pa.Array:
        return texts(list(self.names)).cast(pa.string())

    def _column_names(self, places: Array, is_target: Mask) -> pa.Array:
        """The name of the target column at each of `places`, and null where `is_target` is false."""
        return self._names_as_array().take(nulled(to_arrow(places), ~is_target))

    def _in_id_type(self, columns: Sequence[pa.Array]) -> list[pa.Array]:
        """Cast all the columns of ids to `id_type` if it is an integer type, or else none of them.

        They all stay text if some id would not survive the cast, such as `007` in a later batch of a live graph.
        """
        if pa.types.is_integer(self.id_type):
            with suppress(pa.ArrowInvalid):
                numbers = [column.cast(self.id_type) for column in columns]
                if all(number.cast(text.type).equals(text) for number, text in zip(numbers, columns, strict=True)):
                    return numbers
        return list(columns)


def with_prefix(ids: pa.Array, place: int) -> pa.Array:
    """The ids with the prefix of the target column at `place`. They become text, unless they are bytes."""
    return _joined(pa.repeat(values.strings([_prefix(place)])[0], len(ids)), values.plain(ids))


def places_named(column: pa.Array, targets: Sequence[str]) -> I64:
    """For each value of `column`, which holds names of target columns, the place of that name among `targets`.

    An empty or null name gives ANY_COLUMN, and a wrong one UNKNOWN_COLUMN.
    """

    def place_of(name: str) -> int:
        if name.strip(values.BLANKS) in ("", *values.NULL_SPELLINGS):
            return ANY_COLUMN
        return next(iter(names.named(targets, name)), UNKNOWN_COLUMN)

    return values.map_distinct(values.plain(column).cast(pa.large_string()), place_of, ANY_COLUMN, np.int64)


def places_of(ids: pa.Array, is_target: Mask) -> Array:
    """The place of the column of each of the workers' ids, which is 0 for a source."""
    return _without_prefixes(ids, is_target)[1]


def _prefix(place: int) -> bytes:
    return bytes([FIRST_PREFIX + place])


def _joined(prefixes: pa.Array, ids: pa.Array) -> pa.Array:
    """Put each of `prefixes` before its id."""
    import pyarrow.compute as pc

    kind = pa.large_binary() if values.is_bytes(ids.type) else pa.large_string()
    no_separator = values.strings([b""]).cast(kind)[0]
    return pc.binary_join_element_wise(prefixes.cast(kind), ids.cast(kind), no_separator)


def _without_prefixes(ids: pa.Array, is_target: Mask) -> tuple[pa.Array, Array]:
    """The ids with the targets' prefixes cut off, and the place of each target's column, which is 0 for a source.

    No id may be empty, since the first byte of each is read.
    """
    import pyarrow.compute as pc

    raw = ids.cast(pa.large_binary())
    _, _, data = raw.buffers()
    first_bytes = np.frombuffer(data or b"", np.uint8)[offsets_of(raw)[:-1]]
    places = np.where(is_target, first_bytes.astype(np.int32) - FIRST_PREFIX, 0)
    bare = pc.if_else(to_arrow(is_target), pc.binary_replace_slice(raw, 0, 1, b""), raw)
    return bare.cast(ids.type), places


def _with_column(table: pa.Table, name: str, column: pa.Array) -> pa.Table:
    return table.set_column(table.column_names.index(name), name, column)
