"""This module reads the lists of `--vertices`, `--benign`, `--known` and `--names`.

Each entry of a list has an id. It may have a side, `source` or `target`, and name the target column that its id is in.
An entry of `--vertices` also has a prior, which is the vertex's own weight. Throughout, `option` is the name of one of
those four.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, Array, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import roles
from dupin_ray.read.choosing.agreement import decimal_marks
from dupin_ray.read.files.file import File
from dupin_ray.read.files.listing import Listing
from dupin_ray.read.files.streams import is_utf8, unpacked
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.parsing import amounts, names, values
from dupin_ray.read.plan.inputs import is_path
from dupin_ray.read.splits.bad_rows import Faults, first_fault
from dupin_ray.read.splits.rules import Rules
from dupin_ray.read.table.input_table import Block, InputTable, Request, Role
from dupin_ray.read.table.rows import VertexList
from dupin_ray.read.table.targets import ANY_COLUMN, UNKNOWN_COLUMN, TargetColumns, places_named, with_prefix

# The codes of an entry's side. The first three are those of `VertexList.side`.
_SOURCE = 0
_TARGET = 1
NO_SIDE = -1  # none is given
_BAD_SIDE = -2  # the value is neither `source` nor `target`

_IF_EMPTY = {
    "benign": "--benign has no ids, so no vertex was left out. Check the list.",
    "known": "--known has no ids, so no account is near one. Check the list.",
}
_SPELLED_BYTES = re.compile(r"(?i)0x(?P<hex>(?:[0-9a-f]{2})+)|(?P<uuid>[0-9a-f]{8}(?:-[0-9a-f]{4}){4}[0-9a-f]{8})")


class Entries(NamedTuple):
    """The checked rows of one block of a list."""

    ids: pa.Array
    side: Array  # the code of each side, as int8
    weight: F64 | None
    column: I64  # the place of each id's target column, or ANY_COLUMN


def read_vertices(
    data: Any,
    reading: Reading,
    *,
    weights: bool,
    bipartite: bool,
    id_type: pa.DataType | None = None,
    targets: TargetColumns | None = None,
    option: str | None = None,
) -> VertexList:
    """Read a whole list in this process, from a path or a Python object. A bad row is always an error.

    The list is that of --vertices if it has `weights`, and else that of `option`, which is --benign by default. The
    other arguments describe the graph: whether it has two sides, the type of its ids, and any target columns.
    """
    option = option or ("vertices" if weights else "benign")
    pieces = [entries for *_, entries in list_blocks(data, reading, option, bipartite, id_type, targets)]
    ids = _one_column([piece.ids for piece in pieces])
    # An empty array goes first in each join, since a list may have no piece.
    side = np.concatenate([np.empty(0, np.int8), *(piece.side for piece in pieces)])
    priors = np.concatenate([np.empty(0), *(piece.weight for piece in pieces if piece.weight is not None)])
    listed = VertexList(
        ids,
        side if bipartite else np.full_like(side, NO_SIDE),
        priors if weights else None,
        warnings=() if len(ids) or option not in _IF_EMPTY else (_IF_EMPTY[option],),
    )
    if targets is None:
        return listed
    columns = np.concatenate([np.empty(0, np.int64), *(piece.column for piece in pieces)])
    return _repeated_for_each_column(listed, columns, len(targets.names))


def list_blocks(
    data: Any,
    reading: Reading,
    option: str,
    bipartite: bool,
    id_type: pa.DataType | None,
    targets: TargetColumns | None,
) -> Iterator[tuple[InputTable, dict[Role, int], Block, Entries]]:
    """Yield each block of a list with its checked entries, after its table and the columns that were chosen there."""
    weights = option == "vertices"
    bare_id_type = targets.id_type if targets else id_type  # before any prefix of a target column
    for table, file in _open_list(data, reading, option):
        if not table.width:
            continue
        chosen = _choose_columns(table, option, bipartite, has_targets=targets is not None)
        decimal_mark = decimal_marks([(table, chosen["weight"])], warnings=[])[0] if weights else "."
        titles = {role: table.title(column) for role, column in chosen.items()}
        rules = Rules(table.label, titles, decimal_mark=decimal_mark, target_names=targets.names if targets else ())
        with file.guarded() if file else nullcontext():
            for fragment in table.fragments(Request(chosen, decimal_mark=decimal_mark)):
                if option == "names" and isinstance(table, objects.InMemory) and isinstance(fragment, objects.Slice):
                    fragment = table.with_all_columns(fragment)
                for block in fragment.blocks():
                    entries = _checked(block, rules, needs_side=weights and bipartite)
                    yield table, chosen, block, entries._replace(ids=_respelled(entries.ids, bare_id_type))


def _one_column(pieces: list[pa.Array]) -> pa.Array:
    """Join columns of ids. If their types differ they become text, or bytes if any is."""
    pieces = [piece for piece in pieces if len(piece)] or [values.strings([])]
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece if values.is_bytes(piece.type) else piece.cast(pa.large_string()) for piece in pieces]
        if any(values.is_bytes(piece.type) for piece in pieces):
            pieces = [piece.cast(pa.large_binary()) for piece in pieces]
    return pa.concat_arrays(pieces)


def _repeated_for_each_column(listed: VertexList, columns: I64, count: int) -> VertexList:
    """Repeat each entry for all that it may mean: a source, and a prefixed id in each of `count` target columns.

    `columns` has the place of the target column that each entry names, or ANY_COLUMN. The sources come first in the
    result, whose `entries` say which entry each id came from.
    """
    sources = np.flatnonzero(listed.side != _TARGET)
    entries = [sources]
    ids = [listed.ids.take(to_arrow(sources))]
    for place in range(count):
        may_be_here = (columns == place) | (columns == ANY_COLUMN)
        targets = np.flatnonzero((listed.side != _SOURCE) & may_be_here)
        entries.append(targets)
        ids.append(with_prefix(listed.ids.take(to_arrow(targets)), place))
    entry_of_id = np.concatenate(entries)
    side = np.full(len(entry_of_id), _TARGET, np.int8)
    side[: len(sources)] = _SOURCE
    weight = None if listed.weight is None else listed.weight[entry_of_id]
    return replace(listed, ids=_one_column(ids), side=side, weight=weight, entries=entry_of_id)


def _respelled(ids: pa.Array, id_type: pa.DataType | None) -> pa.Array:
    """Give UUIDs and hexadecimal ids the form in which a graph with `id_type` holds them: bytes, or text."""
    if id_type == pa.binary() and values.is_text(ids.type):
        return values.strings([_as_bytes(text) for text in ids.to_pylist()]).view(pa.large_binary())
    if id_type == pa.uuid() and values.is_bytes(ids.type) and all(len(one) == 16 for one in ids.to_pylist()):
        return values.as_hex(ids.cast(pa.binary(16)))
    return ids


def _as_bytes(text: str) -> bytes:
    """The bytes that a UUID or a number after `0x` spells, and else the text's own."""
    if found := _SPELLED_BYTES.fullmatch(text):
        return bytes.fromhex((found["hex"] or found["uuid"]).replace("-", ""))
    return text.encode()


def _open_list(data: Any, reading: Reading, option: str) -> list[tuple[InputTable, File | None]]:
    """Open a list as tables, each with the file behind it. A Python object gives one table, and no file."""
    if is_path(data):
        listing = Listing()
        listing.add(os.fsdecode(data), reading.storage_options)
        return [(_open_file(file, reading), file) for file in listing.files]
    table = _from_object(data, option)
    table.label = option
    return [(table, None)]


def _open_file(file: File, reading: Reading) -> InputTable:
    """Open one file of a list. `reading` describes the edges, so only its encoding is used, if UTF-8 fails."""
    own = Reading()
    if reading.encoding is not None:
        with file.guarded():
            _, head = unpacked(file)
            if not is_utf8(head):
                own = replace(own, encoding=reading.encoding)
    return open_file(file, own, ids_in_row=1)


def _from_object(data: Any, option: str) -> InputTable:
    """Open a list that was given in Python. Priors may be a series or a one-column frame, indexed by id."""
    is_frame_of_one = hasattr(type(data), "iloc") and data.shape[1:] == (1,)
    if option == "vertices" and is_frame_of_one and not any(data.index.names):
        data = data.iloc[:, 0]
    if (table := objects.open_table(data)) is not None:
        return table
    if objects.is_column(data):
        indexed = option in ("vertices", "names") and hasattr(data, "iloc")
        return objects.from_columns(option, None, [data.index, data] if indexed else [data])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return objects.from_columns(option, data.dtype.names, [data[name] for name in data.dtype.names])
    if isinstance(data, Mapping) and not isinstance(data, Set):
        if data and all(objects.is_column(item) or isinstance(item, list) for item in data.values()):
            return objects.from_columns(option, list(map(str, data)), list(data.values()))
        data = [(*key, value) if _has_side(key) else (key, value) for key, value in data.items()]
    if not isinstance(data, Iterable) or isinstance(data, bytes):
        raise InputError(f"{option} cannot be of type {type(data).__name__}. Give a path, a table, a list or a dict.")
    return objects.from_rows(option, [item if _is_row(item, option) else (item,) for item in data])


def _is_row(item: object, option: str) -> bool:
    """Whether an item of a list is a row of fields, and not a bare id."""
    if isinstance(item, list | np.ndarray | Mapping):
        return True
    if option in ("vertices", "names") and isinstance(item, tuple):
        return True
    # A tuple among benign ids is a NetworkX node, unless it gives a side or is a named tuple.
    return _has_side(item) or hasattr(item, "_fields")


def _has_side(row: object) -> bool:
    """Whether `row` is a tuple that has `source`, `target` or None, for no side, anywhere after its id."""
    return isinstance(row, tuple) and any(item is None or str(item).casefold() in names.SIDES for item in row[1:])


def _choose_columns(table: InputTable, option: str, bipartite: bool, has_targets: bool) -> dict[Role, int]:
    """The positions of a list's columns, in the roles "id" and maybe "side", "weight" and "column".

    If the graph `has_targets` in several columns, a field `column` may say in which of them an id is. Raise if a column
    that the list needs is missing.
    """
    weights = option == "vertices"
    column_fields = names.named(table.names or (), "column")[:1] if has_targets else []
    wanted = ["id", "side", "weight"] if weights else ["id", "side"]
    choice = roles.choose(table, wanted, Reading(), {}, taken=column_fields)
    chosen = {role: int(column) for role, column in choice.columns.items()}
    if column_fields:
        chosen["column"] = column_fields[0]
    if weights and "weight" not in chosen:
        lack = f"{table.label} has no weight column: --{option} takes an id and a weight on each row."
        raise InputError(choice.no_weight or lack)
    if weights and bipartite and "side" not in chosen and "column" not in chosen:
        raise InputError(
            f"{table.label} has no side column, but the graph has two sides. Add one that says `source` or `target`."
        )
    is_one_line = table.names is None and table.width > 2 and len(table.sample(0)) == 1
    if option in _IF_EMPTY and "side" not in chosen and is_one_line:
        raise InputError(f"{table.label} has {table.width} values on its one line. Put each id on a line of its own.")
    kind = table.type_of(chosen["id"])
    if values.id_type(kind) is None:
        raise InputError(
            f"{table.label}: the ids have type {kind}. Give integers, text or bytes in a column called id."
        )
    return chosen


def _checked(block: Block, rules: Rules, needs_side: bool) -> Entries:
    """Check a block of a list, and raise at its first bad row. With `needs_side`, an empty side is bad."""
    raw = block.columns
    faults: Faults = {}
    ids, faults["id"] = values.ids(raw["id"])
    weight = None
    if "weight" in raw:
        weight, faults["weight"] = amounts.weights(raw["weight"], rules.decimal_mark)
    side = np.full(len(ids), NO_SIDE, np.int8)
    if "side" in raw:
        side = values.map_distinct(raw["side"].cast(pa.large_string()), _side_named, NO_SIDE, np.int8)
    column = np.full(len(ids), ANY_COLUMN)
    if "column" in raw:
        column = places_named(raw["column"], rules.target_names)
        side[(side == NO_SIDE) & (column != ANY_COLUMN)] = _TARGET  # Only a target has a column.
        faults["column"] = (column == UNKNOWN_COLUMN) & (side == _TARGET)
        if needs_side and "side" not in raw:
            side[side == NO_SIDE] = _SOURCE  # as in a table of members, where a source has no column
    if "side" in raw:
        bad_side = side == _BAD_SIDE
        if needs_side:
            bad_side |= side == NO_SIDE
        faults["side"] = bad_side
    if block.broken or values.either(*faults.values()) is not None:
        raise InputError(f"{first_fault(block, faults, rules).message}.")
    return Entries(ids, side, weight, column)


def _side_named(text: str) -> int:
    """The code of the side that `text` names."""
    return {"source": _SOURCE, "target": _TARGET, "": NO_SIDE}.get(text.strip(values.BLANKS).casefold(), _BAD_SIDE)
