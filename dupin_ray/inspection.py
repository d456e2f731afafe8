"""`inspect`: how an input would be read, from a sample and without workers."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from dupin_ray.base.errors import WeightError
from dupin_ray.base.options import Reading, pick, refuse_unknown
from dupin_ray.read import planning, sizing
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import partition_time, spread
from dupin_ray.read.splits import RowSplit, good_rows
from dupin_ray.read.table import roles, times, values
from dupin_ray.read.table.rows import Rows
from dupin_ray.read.table.source import Request, Source
from dupin_ray.show.phrases import count, harmless

FILES = 16
SPLITS = 6
ROWS_SHOWN = 5
ROWS_COUNTED = 100_000  # of each split

_FORMATS = {"Ipc": "Arrow IPC", "JsonLines": "JSON Lines", "Matrix": "Matrix Market", "InMemory": "Python object"}


@dataclass(frozen=True, repr=False)
class Inspection:
    """What a sample of an input shows. Its counts are estimates, except for small inputs and Parquet's rows."""

    sources: list[str]
    files: int
    bytes: int
    formats: list[str]
    columns: list[dict[str, Any]]  # the name, type, role and first values of each, in the first file
    roles: dict[str, str | int]
    sample: list[dict[str, Any]]  # a few rows as they were understood
    time_range: tuple[str, str] | None
    rows: int
    vertices: int
    memory: int  # in bytes over all workers, for a metric without weights
    weighted_memory: int
    notes: list[str]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """All of it, as `--json` prints it."""
        return asdict(self)

    def __repr__(self) -> str:
        columns = [[c["name"], c["type"], c["role"] or "", ", ".join(c["values"])] for c in self.columns]
        rows = [list(self.sample[0]), *(list(row.values()) for row in self.sample)] if self.sample else []
        lines = [
            f"Input: {', '.join(self.sources)}"
            + f" ({count(self.files, 'file')}, {_bytes(self.bytes)})" * bool(self.files),
            f"Format: {'; '.join(self.formats)}",
            *_table([["column", "type", "role", "values"], *columns]),
            *_table(rows),
            "",
            *([f"Times in the sample: {' to '.join(self.time_range)}"] if self.time_range else []),
            f"Size: about {count(self.rows, 'row')} and {count(self.vertices, 'vertex', 'vertices')}",
            f"Memory: about {_bytes(self.memory)}, or {_bytes(self.weighted_memory)} for dw and fd",
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)


def inspect(edges: Any, **options: Any) -> Inspection:
    """Show how `edges` would be read. It takes the options of `detect` for reading, and reads only a sample."""
    refuse_unknown("inspect", options, Reading)
    reading = pick(Reading, options)
    plan = planning.plan(edges, replace(reading, skip_bad_rows=True), "ignore", most=FILES)
    warnings = []
    try:
        plan = planning.reweigh(plan, "require")
    except WeightError as error:
        warnings.append(f"A metric that needs weights would stop. {error}")
    batches = [rows for split in spread(plan.splits, SPLITS) for rows in _first_rows(split)]
    remedy = "" if reading.skip_bad_rows else " A run that reads it stops there, unless you pass --skip-bad-rows."
    warnings += [f"A bad row: {rows.first_bad_row}.{remedy}" for rows in batches if rows.bad_rows][:1]
    inputs, chosen = plan.pinned.inputs, plan.pinned.chosen
    ids = [one for rows in batches for end in (rows.source, rows.target) for one in end[:ROWS_COUNTED].to_pylist()]
    size = sizing.estimate(inputs.sources, inputs.unopened, ids)
    taken = dict(plan.columns)
    if chosen and len(timed := _time_columns(chosen[0])) == 1:
        taken["time"] = chosen[0].source.key(timed[0])
    return Inspection(
        sources=list(plan.names),
        files=plan.files,
        bytes=sum(file.size for file in (*(file for _, file in inputs.sources), *inputs.unopened) if file),
        formats=list(dict.fromkeys(_format(one.source) for one in chosen)),
        columns=_columns(chosen[0].source, taken) if chosen else [],
        roles=taken,
        sample=list(islice((row for rows in batches for row in _understood(rows)), ROWS_SHOWN)),
        time_range=_time_range(plan, reading) if "time" in taken else None,
        rows=size.rows,
        vertices=size.vertices,
        memory=size.memory,
        weighted_memory=size.weighted_memory,
        notes=[note for note in plan.notes if not note.startswith("Columns of")],
        warnings=[text for text in (*plan.warnings, *warnings) if not text.startswith("--time does nothing")],
    )


def _first_rows(split: Any) -> list[Rows]:
    """The good rows of the first block, even if the window leaves none."""
    assert isinstance(split, RowSplit)
    with split.rules.file.guarded() if split.rules.file else nullcontext():
        return [good_rows(block, split.rules, None) for block in islice(split.part.blocks(), 1)]


def _understood(rows: Rows) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {end: values.spelled(getattr(rows, end)[:ROWS_SHOWN]) for end in roles.ENDS}
    columns |= {} if rows.weight is None else {"weight": rows.weight[:ROWS_SHOWN].tolist()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _format(source: Source) -> str:
    name = _FORMATS.get(type(source).__name__, type(source).__name__)
    if type(source) is Text:
        delimiter = source.layout.dialect.delimiter
        name = f"text parted by {repr(delimiter.decode()) if delimiter else 'blanks'}, "
        name += "with a header" if source.names else "without a header"
    stream = getattr(source, "stream", None)
    return ", ".join(
        [name, *(how for how in (stream.compression, stream.encoding) if how not in (None, "utf-8"))]
        if stream
        else [name]
    )


def _columns(source: Source, taken: dict[str, Any]) -> list[dict[str, Any]]:
    role_of = {key: role for role, key in taken.items()}
    found = [(source.key(i), str(source.type_of(i)), source.sample(i)) for i in range(source.width)]
    found += [
        (key, "partition", [value]) for key, value in source.partitions.items() if key not in (source.names or ())
    ]
    return [
        {
            "name": key,
            "type": kind,
            "role": role_of.get(key),
            "values": [v[:48] for v in dict.fromkeys(sample) if v][:2],
        }
        for key, kind, sample in found
    ]


def _time_columns(one: planning.Chosen) -> list[int | str]:
    return [one.columns["time"]] if "time" in one.columns else roles.time_columns(one.source, one.choice)


def _time_range(plan: planning.PinnedPlan, reading: Reading) -> tuple[str, str] | None:
    """The times in the paths of the sampled files, or in the first and last rows of some."""
    found = [np.empty(0, np.int64)]
    for one in spread(plan.pinned.chosen, SPLITS):
        for column in _time_columns(one)[:1]:
            if isinstance(column, str):
                texts, blocks = [partition_time(dict(one.source.partitions), column)], []
            else:
                texts = list(one.source.survey(column))
                parts = (
                    []
                    if isinstance(one.source, Text | JsonLines)
                    else spread(one.source.parts(Request({"time": column})), 2)
                )
                blocks = [block.columns["time"] for part in parts for block in islice(part.blocks(), 8)]
            order = reading.date_order or min(times.orders_shown(texts) or [""])
            blocks.append(values.strings([text.encode(errors="replace") for text in texts]))
            found += [times.microseconds(block, True, order) for block in blocks]
    known = (every := np.concatenate(found))[every != times.NO_TIME]
    if not len(known):
        return None
    first, last = (
        f"{np.datetime64(time // 10**6, 's')}Z" if known.max() >= 10**14 else str(time // 10**6)
        for time in (int(known.min()), int(known.max()))
    )
    return first, last


def _table(rows: list[list[Any]]) -> list[str]:
    cells = [[harmless(cell, 100) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [""] * bool(rows) + ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _bytes(size: float) -> str:
    power = min(4, max(0, int(size).bit_length() - 1) // 10)
    return f"{size / 1024**power:,.{min(power, 1)}f} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"
