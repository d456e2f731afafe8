"""The lists of `--vertices` and `--benign`: ids, and maybe a weight and a side for each."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Mask
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.files.listing import Listing
from dupin_ray.read.files.streams import is_utf8, unpacked
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.inputs import is_path
from dupin_ray.read.planning import decimal_marks
from dupin_ray.read.splits import Rules, describe_fault
from dupin_ray.read.table import columns, values
from dupin_ray.read.table.rows import VertexList
from dupin_ray.read.table.source import Block, Request, Role, Source
from dupin_ray.read.text.headers import ID_NAMES, SIDES

_WEIGHT_NAMES = (*columns.WEIGHTS, "prior", "score", "risk", "suspiciousness")
_NO_SIDE, _BAD_SIDE = -1, -2


def read_vertices(source: Any, reading: Reading, *, weights: bool, bipartite: bool) -> VertexList:
    """Read a whole list in this process. A bad row is always an error."""
    option = "vertices" if weights else "benign"
    pieces: list[VertexList] = []
    for table, file in _open(source, reading, option):
        if not table.width:
            continue
        chosen = _choose(table, option, weights, bipartite)
        mark = decimal_marks([(table, chosen["weight"])], [])[0] if weights else "."
        rules = Rules(table.label, {role: columns.describe(table, i) for role, i in chosen.items()}, mark=mark)
        with file.guarded() if file else nullcontext():
            for part in table.parts(Request(chosen, mark=mark)):
                pieces += [_checked(block, rules, weights and bipartite) for block in part.blocks()]
    ids = [piece.ids for piece in pieces if len(piece.ids)] or [values.strings([])]
    if len({array.type for array in ids}) > 1:
        binary = any(values.is_bytes(array.type) for array in ids)
        ids = [array if values.is_bytes(array.type) else array.cast(pa.large_string()) for array in ids]
        ids = [array.cast(pa.large_binary()) for array in ids] if binary else ids
    side = np.concatenate([np.empty(0, np.int8), *(piece.side for piece in pieces)])
    priors = np.concatenate([np.empty(0), *(piece.weight for piece in pieces if piece.weight is not None)])
    return VertexList(
        pa.concat_arrays(ids), side if bipartite else np.full_like(side, _NO_SIDE), priors if weights else None
    )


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
    return open_file(file, own, ends=1)


def _from_object(data: Any, option: str) -> Source:
    if (table := objects.open_table(data)) is not None:
        return table
    if objects.is_column(data):
        indexed = option == "vertices" and "pandas" in objects.library_of(data) and hasattr(data, "index")
        return objects.from_columns(option, None, [data.index, data] if indexed else [data])
    if isinstance(data, np.ndarray) and data.dtype.names:
        return objects.from_columns(option, data.dtype.names, [data[name] for name in data.dtype.names])
    if isinstance(data, Mapping):
        if data and all(objects.is_column(item) or isinstance(item, list) for item in data.values()):
            return objects.from_columns(option, list(map(str, data)), list(data.values()))
        data = [(*key, value) if isinstance(key, tuple) else (key, value) for key, value in data.items()]
    if not isinstance(data, Iterable) or isinstance(data, bytes):
        raise InputError(f"{option} cannot be of type {type(data).__name__}. Give a path, a table, a list or a dict.")
    return objects.from_rows(
        option, [row if isinstance(row, tuple | list | np.ndarray | Mapping) else (row,) for row in data]
    )


def _choose(table: Source, option: str, weights: bool, bipartite: bool) -> dict[Role, int]:
    def by_name(names: Iterable[str]) -> int | None:
        found = (i for name in names for i in columns.named(table.names or (), name) if i in free)
        return next(found, None)

    free = list(range(table.width))
    if table.names and len(free) > 1 and table.names[0] in ("", "Unnamed: 0") and by_name(ID_NAMES) is not None:
        free.pop(0)
    chosen: dict[Role, int] = {}
    side = by_name(["side"])
    if side is None:
        side = next((i for i in free[1:] if _holds_sides(table, i)), None)
    known: dict[Role, int | None] = {
        "side": side,
        "id": by_name(ID_NAMES),
        "weight": by_name(_WEIGHT_NAMES) if weights else None,
    }
    free = [i for i in free if i not in known.values()]
    wanted: list[Role] = ["id", "weight"] if weights else ["id"]
    for role in wanted:
        if (column := known[role]) is None and not free:
            needs = "an id and a weight" if weights else "an id"
            raise InputError(f"{table.label} has no {role} column: --{option} takes {needs} on each row.")
        chosen[role] = free.pop(0) if column is None else column
    if side is not None:
        chosen["side"] = side
    elif weights and bipartite:
        raise InputError(
            f"{table.label} has no side column, but the graph has two sides. Add one that says `source` or `target`."
        )
    elif not weights and table.names is None and table.width > 2 and len(table.sample(0)) == 1:
        raise InputError(f"{table.label} has {table.width} values on its one line. Put each id on a line of its own.")
    if values.id_type(kind := table.type_of(chosen["id"])) is None:
        raise InputError(
            f"{table.label}: the ids have type {kind}. Give integers, text or bytes in a column called id."
        )
    return chosen


def _holds_sides(table: Source, column: int) -> bool:
    sample = table.column(column)[:100].to_pylist() if isinstance(table, objects.InMemory) else table.sample(column)
    return any(isinstance(value, str) and value.strip().casefold() in SIDES for value in sample)


def _checked(block: Block, rules: Rules, needs_side: bool) -> VertexList:
    raw = block.columns
    faults: dict[Role, Mask | None] = {}
    ids, faults["id"] = values.ids(raw["id"])
    weight = None
    if "weight" in raw:
        weight, faults["weight"] = values.weights(raw["weight"], rules.mark)
    side = np.full(len(ids), _NO_SIDE, np.int8)
    if "side" in raw:
        side = values.map_distinct(raw["side"].cast(pa.large_string()), _side_named, _NO_SIDE, np.int8)
        faults["side"] = side < 0 if needs_side else side == _BAD_SIDE
    if block.broken or values.either(*faults.values()) is not None:
        fault = describe_fault(block, raw, faults, rules)[1]
        raise InputError(f"{fault.removesuffix(', name another column with --weight')}.")
    return VertexList(ids, side, weight)


def _side_named(text: str) -> int:
    return {"source": 0, "target": 1, "": _NO_SIDE}.get(text.strip(values.BLANKS).casefold(), _BAD_SIDE)
