"""`inspect`: how an input would be read, from a sample and without workers."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from dupin_ray.base.errors import WeightError
from dupin_ray.base.options import Reading, Resources, pick, refuse_unknown
from dupin_ray.read import planning, sizing
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import spread
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.table import roles, times, values
from dupin_ray.read.table.rows import Rows
from dupin_ray.read.table.source import Request, Source
from dupin_ray.show.phrases import as_bytes, count, harmless

FILES = 16
ROWS_SHOWN = 5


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
    workers: int
    memory: dict[str, int]  # bytes in all on that many Ray workers, by metric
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
            + f" ({count(self.files, 'file')}, {as_bytes(self.bytes)})" * bool(self.files),
            f"Format: {'; '.join(self.formats)}",
            *_table([["column", "type", "role", "values"], *columns]),
            *_table(rows),
            "",
            *([f"Times in the sample: {' to '.join(self.time_range)}"] if self.time_range else []),
            f"Size: about {count(self.rows, 'row')} and {count(self.vertices, 'vertex', 'vertices')}",
            f"Memory on {count(self.workers, 'Ray worker')}: about "
            + ", ".join(f"{as_bytes(size)} for {metric}" for metric, size in self.memory.items()),
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)


def inspect(edges: Any, *, workers: int = 2, **options: Any) -> Inspection:
    """Show how `edges` would be read. It takes the options of `detect` for reading, and reads only a sample."""
    refuse_unknown("inspect", options, Reading)
    reading = pick(Reading, options)
    Resources(workers=workers)  # which checks it
    plan = planning.plan(edges, replace(reading, skip_bad_rows=True), "ignore", most=FILES)
    warnings = []
    try:
        plan = planning.reweigh(plan, "require")
    except WeightError as error:
        warnings.append(f"A metric that needs weights would stop. {error}")
    batches = sizing.sample(plan)
    remedy = "" if reading.skip_bad_rows else " A run that reads it stops there, unless you pass --skip-bad-rows."
    warnings += [f"A bad row: {rows.first_bad_row}.{remedy}" for rows in batches if rows.bad_rows][:1]
    inputs, chosen = plan.pinned.inputs, plan.pinned.chosen
    size = sizing.estimate(plan, batches)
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
        workers=workers,
        memory={metric: size.memory(metric, workers) for metric in sizing.ROW_BYTES},
        notes=[note for note in plan.notes if not note.startswith("Columns of")],
        warnings=[text for text in (*plan.warnings, *warnings) if not text.startswith("--time does nothing")],
    )


def _understood(rows: Rows) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {end: values.spelled(values.plain(getattr(rows, end)[:ROWS_SHOWN])) for end in roles.ENDS}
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
    for one in spread(plan.pinned.chosen, sizing.SPLITS):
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
