"""The lists of `--vertices` and `--benign`: ids, and maybe a weight, a side and a target column for each."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Set
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, Array, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.agreement import decimal_marks
from dupin_ray.read.faults import Faults, first_fault
from dupin_ray.read.files.file import File
from dupin_ray.read.files.listing import Listing
from dupin_ray.read.files.streams import is_utf8, unpacked
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.inputs import is_path
from dupin_ray.read.rules import Rules
from dupin_ray.read.table import names, roles, values
from dupin_ray.read.table.rows import VertexList
from dupin_ray.read.table.source import Block, Request, Role, Source
from dupin_ray.read.table.targets import ANY_COLUMN, UNKNOWN_COLUMN, TargetColumns, places_named, with_prefix

_SOURCE, _TARGET, _NO_SIDE, _BAD_SIDE = 0, 1, -1, -2
_SPELLED_BYTES = re.compile(r"(?i)0x(?P<hex>(?:[0-9a-f]{2})+)|(?P<uuid>[0-9a-f]{8}(?:-[0-9a-f]{4}){4}[0-9a-f]{8})")


class _Entries(NamedTuple):
    """The checked rows of one block of a list."""

    ids: pa.Array
    side: Array
    weight: F64 | None
    column: I64  # the place of each id's target column, or ANY_COLUMN


def read_vertices(
    source: Any,
    reading: Reading,
    *,
    weights: bool,
    bipartite: bool,
    id_type: pa.DataType | None = None,
    targets: TargetColumns | None = None,
) -> VertexList:
    """Read a whole list in this process, for a graph whose ids have `id_type`. A bad row is always an error."""
    option = "vertices" if weights else "benign"
    target_names = targets.names if targets else ()
    pieces: list[_Entries] = []
    for table, file in _open(source, reading, option):
        if not table.width:
            continue
        chosen = _choose(table, option, bipartite, has_targets=targets is not None)
        decimal_mark = decimal_marks([(table, chosen["weight"])], [])[0] if weights else "."
        titles = {role: table.title(column) for role, column in chosen.items()}
        rules = Rules(table.label, titles, decimal_mark=decimal_mark, target_names=target_names)
        with file.guarded() if file else nullcontext():
            for part in table.parts(Request(chosen, decimal_mark=decimal_mark)):
                pieces += [_checked(block, rules, needs_side=weights and bipartite) for block in part.blocks()]

    ids = _one_column([_respelled(piece.ids, targets.id_type if targets else id_type) for piece in pieces])
    side = np.concatenate([np.empty(0, np.int8), *(piece.side for piece in pieces)])
    priors = np.concatenate([np.empty(0), *(piece.weight for piece in pieces if piece.weight is not None)])
    listed = VertexList(
        ids,
        side if bipartite else np.full_like(side, _NO_SIDE),
        priors if weights else None,
        warnings=() if len(ids) or weights else ("--benign has no ids, so no vertex was left out. Check the list.",),
    )
    if targets is None:
        return listed
    columns = np.concatenate([np.empty(0, np.int64), *(piece.column for piece in pieces)])
    return _for_each_target(listed, columns, len(target_names))


def _one_column(pieces: list[pa.Array]) -> pa.Array:
    """Join columns of ids. If their types differ they become text, or bytes if any is."""
    pieces = [piece for piece in pieces if len(piece)] or [values.strings([])]
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece if values.is_bytes(piece.type) else piece.cast(pa.large_string()) for piece in pieces]
        if any(values.is_bytes(piece.type) for piece in pieces):
            pieces = [piece.cast(pa.large_binary()) for piece in pieces]
    return pa.concat_arrays(pieces)


def _for_each_target(listed: VertexList, columns: I64, count: int) -> VertexList:
    """Repeat each entry for all that it may mean: a source, and a marked id in each of `count` target columns."""
    sources = np.flatnonzero(listed.side != _TARGET)
    entries, ids = [sources], [listed.ids.take(to_arrow(sources))]
    for place in range(count):
        may_be_here = (columns == place) | (columns == ANY_COLUMN)
        targets = np.flatnonzero((listed.side != _SOURCE) & may_be_here)
        entries.append(targets)
        ids.append(with_prefix(listed.ids.take(to_arrow(targets)), place))
    every = np.concatenate(entries)
    side = np.full(len(every), _TARGET, np.int8)
    side[: len(sources)] = _SOURCE
    weight = None if listed.weight is None else listed.weight[every]
    return replace(listed, ids=_one_column(ids), side=side, weight=weight, entries=every)


def _respelled(ids: pa.Array, id_type: pa.DataType | None) -> pa.Array:
    """UUIDs and hexadecimal ids in the form that the graph holds them in: as bytes, or as text."""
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


def _open(data: Any, reading: Reading, option: str) -> list[tuple[Source, File | None]]:
    if is_path(data):
        listing = Listing()
        listing.add(os.fsdecode(data), reading.storage_options)
        return [(_open_file(file, reading), file) for file in listing.files]
    table = _from_object(data, option)
    table.label = option
    return [(table, None)]


def _open_file(file: File, reading: Reading) -> Source:
    """The options describe the edges. Of them, a list takes only the encoding, and only if it is not UTF-8."""
    own = Reading()
    if reading.encoding is not None:
        with file.guarded():
            own = own if is_utf8(unpacked(file)[1]) else replace(own, encoding=reading.encoding)
    return open_file(file, own, ids_in_row=1)


def _from_object(data: Any, option: str) -> Source:
    """A list that was given in Python. Priors may be a series, or a frame of one column, with the ids as its index."""
    is_frame_of_one = hasattr(type(data), "iloc") and data.shape[1:] == (1,)
    if option == "vertices" and is_frame_of_one and not any(data.index.names):
        data = data.iloc[:, 0]
    if (table := objects.open_table(data)) is not None:
        return table
    if objects.is_column(data):
        indexed = option == "vertices" and hasattr(data, "iloc")
        return objects.from_columns(option, None, [data.index, data] if indexed else [data])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return objects.from_columns(option, data.dtype.names, [data[name] for name in data.dtype.names])
    if isinstance(data, Mapping) and not isinstance(data, Set):
        if data and all(objects.is_column(item) or isinstance(item, list) for item in data.values()):
            return objects.from_columns(option, list(map(str, data)), list(data.values()))
        data = [(*key, value) if _has_side(key) else (key, value) for key, value in data.items()]
    if not isinstance(data, Iterable) or isinstance(data, bytes):
        raise InputError(f"{option} cannot be of type {type(data).__name__}. Give a path, a table, a list or a dict.")
    # A tuple among benign ids is a NetworkX node, unless it gives a side.
    row_types = (list, np.ndarray, Mapping, tuple) if option == "vertices" else (list, np.ndarray, Mapping)
    rows = [row if isinstance(row, row_types) or _has_side(row) or hasattr(row, "_fields") else (row,) for row in data]
    return objects.from_rows(option, rows)


def _has_side(row: object) -> bool:
    """Whether `row` is a tuple that gives a side after its id."""
    return isinstance(row, tuple) and any(item is None or str(item).casefold() in names.SIDES for item in row[1:])


def _choose(table: Source, option: str, bipartite: bool, has_targets: bool) -> dict[Role, int]:
    """The columns of a list. With several target columns, a field `column` may say in which of them an id is."""
    weights = option == "vertices"
    field = names.named(table.names or (), "column")[:1] if has_targets else []
    choice = roles.choose(table, ["id", "side", "weight"] if weights else ["id", "side"], Reading(), {}, taken=field)
    chosen = {role: int(column) for role, column in choice.columns.items()}
    if field:
        chosen["column"] = field[0]
    if weights and "weight" not in chosen:
        lack = f"{table.label} has no weight column: --{option} takes an id and a weight on each row."
        raise InputError(choice.no_weight or lack)
    if weights and bipartite and "side" not in chosen and "column" not in chosen:
        raise InputError(
            f"{table.label} has no side column, but the graph has two sides. Add one that says `source` or `target`."
        )
    if not weights and "side" not in chosen and table.names is None and table.width > 2 and len(table.sample(0)) == 1:
        raise InputError(f"{table.label} has {table.width} values on its one line. Put each id on a line of its own.")
    if values.id_type(kind := table.type_of(chosen["id"])) is None:
        raise InputError(
            f"{table.label}: the ids have type {kind}. Give integers, text or bytes in a column called id."
        )
    return chosen


def _checked(block: Block, rules: Rules, needs_side: bool) -> _Entries:
    """Check a block of a list, and raise at its first bad row."""
    raw = block.columns
    faults: Faults = {}
    ids, faults["id"] = values.ids(raw["id"])
    weight = None
    if "weight" in raw:
        weight, faults["weight"] = values.weights(raw["weight"], rules.decimal_mark)
    side = np.full(len(ids), _NO_SIDE, np.int8)
    if "side" in raw:
        side = values.map_distinct(raw["side"].cast(pa.large_string()), _side_named, _NO_SIDE, np.int8)
    column = np.full(len(ids), ANY_COLUMN)
    if "column" in raw:
        column = places_named(raw["column"], rules.target_names)
        side[(side == _NO_SIDE) & (column != ANY_COLUMN)] = _TARGET
        faults["column"] = (column == UNKNOWN_COLUMN) & (side == _TARGET)
        if needs_side and "side" not in raw:
            side[side == _NO_SIDE] = _SOURCE  # as in a table of members, where a source has no column
    if "side" in raw:
        faults["side"] = (side == _BAD_SIDE) | (side == _NO_SIDE) if needs_side else side == _BAD_SIDE
    if block.broken or values.either(*faults.values()) is not None:
        raise InputError(f"{first_fault(block, faults, rules).message}.")
    return _Entries(ids, side, weight, column)


def _side_named(text: str) -> int:
    return {"source": _SOURCE, "target": _TARGET, "": _NO_SIDE}.get(text.strip(values.BLANKS).casefold(), _BAD_SIDE)
