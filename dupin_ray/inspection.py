"""`inspect`: how an input would be read, from a sample and without workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64
from dupin_ray.base.errors import WeightError
from dupin_ray.base.moments import LEAST_DATE
from dupin_ray.base.options import Reading, Resources, pick, refuse_unknown
from dupin_ray.read import planning, sizing
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import spread
from dupin_ray.read.partitions import partition_time
from dupin_ray.read.table import roles, times, values
from dupin_ray.read.table.rows import FILTERED_ROWS, Plan, Rows
from dupin_ray.read.table.source import Column, Request, Source
from dupin_ray.show.phrases import as_bytes, count, harmless

FILES = 16  # that are opened
ROWS_SHOWN = 5
BLOCKS_OF_TIMES = 8  # read from each end of a binary file, for the range of its times

_FORMATS = {
    "Ipc": "Arrow IPC",
    "JsonLines": "JSON Lines",
    "MatrixMarket": "Matrix Market",
    "InMemory": "Python object",
    "TableParquet": "Parquet",
}


@dataclass(frozen=True, repr=False)
class Inspection:
    """What a sample of an input shows. Its counts are estimates, except for small inputs and Parquet's rows."""

    sources: list[str]
    files: int
    bytes: int
    formats: list[str]
    columns: list[dict[str, Any]]  # the name, type, role and first values of each, in the first file
    roles: dict[str, Any]  # the name or position of each role's column, or a list of them for several targets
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
        extent = f" ({count(self.files, 'file')}, {as_bytes(self.bytes)})" if self.files else ""
        columns = [[c["name"], c["type"], c["role"] or "", ", ".join(c["values"])] for c in self.columns]
        lines = [f"Input: {', '.join(self.sources)}{extent}", f"Format: {'; '.join(self.formats)}", ""]
        lines += _table(["column", "type", "role", "values"], columns)
        if self.sample:
            lines += ["", *_table(list(self.sample[0]), [list(row.values()) for row in self.sample])]
        lines.append("")
        if self.time_range:
            lines.append(f"Times in the sample: {' to '.join(self.time_range)}")
        memory = ", ".join(f"{as_bytes(size)} for {metric}" for metric, size in self.memory.items())
        lines += [
            f"Size: about {count(self.rows, 'row')} and {count(self.vertices, 'vertex', 'vertices')}",
            f"Memory on {count(self.workers, 'Ray worker')}: about {memory}",
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(map(_printable, lines))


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
    if bad_row := next((rows.first_bad_row for rows in batches if rows.bad_rows), None):
        remedy = "" if reading.skip_bad_rows else " A run that reads it stops there, unless you pass --skip-bad-rows."
        warnings.append(f"A bad row: {bad_row}.{remedy}")

    inputs, chosen = plan.pinned.inputs, plan.pinned.chosen
    files = [*(file for _, file in inputs.sources if file), *inputs.unopened]
    size = sizing.estimate(plan, batches)
    taken = dict(plan.columns)
    if chosen and len(timed := _time_columns(chosen[0])) == 1:
        taken["time"] = chosen[0].source.key(timed[0])
    return Inspection(
        sources=list(plan.names),
        files=plan.files,
        bytes=sum(file.size for file in files),
        formats=list(dict.fromkeys(_format(one.source) for one in chosen)),
        columns=_columns(chosen[0].source, taken) if chosen else [],
        roles=taken,
        sample=list(islice((row for rows in batches for row in _understood(rows, plan)), ROWS_SHOWN)),
        time_range=_time_range(plan, reading) if "time" in taken else None,
        rows=size.rows,
        vertices=size.vertices,
        workers=workers,
        memory={metric: size.memory(metric, workers) for metric in sizing.ROW_BYTES},
        notes=[*(note for note in plan.notes if not note.startswith("Columns of")), *_filter_notes(plan, batches)],
        warnings=[text for text in (*plan.warnings, *warnings) if text != planning.TIME_UNUSED],
    )


def _filter_notes(plan: Plan, batches: Sequence[Rows]) -> list[str]:
    if FILTERED_ROWS not in plan.counted:
        return []
    left_out = sum(rows.counts.get(FILTERED_ROWS, 0) for rows in batches)
    return [f"In the sample, --where leaves out {count(left_out, 'row')}."]


def _understood(rows: Rows, plan: Plan) -> list[dict[str, Any]]:
    """The first edges of a batch. With several target columns they are spread over it, to show each column."""
    every = range(len(rows.source))
    rows = rows.part(np.array(spread(every, ROWS_SHOWN) if plan.targets else every[:ROWS_SHOWN], np.int64))
    columns: dict[str, Any] = {end: values.spelled(values.plain(getattr(rows, end))) for end in roles.ENDS}
    if plan.targets:
        targets, names = plan.targets.unprefixed(rows.target, np.ones(len(rows.target), np.bool_))
        columns |= {"target": values.spelled(targets), "column": names.to_pylist()}
    if rows.weight is not None:
        columns["weight"] = rows.weight.tolist()
    if rows.row_id is not None:
        columns["row_id"] = values.spelled(values.plain(rows.row_id))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _format(source: Source) -> str:
    """The format of a source in words, with its compression and any encoding but UTF-8."""
    words = [_FORMATS.get(type(source).__name__, type(source).__name__)]
    if type(source) is Text:
        delimiter = source.layout.dialect.delimiter
        parted_by = repr(delimiter.decode()) if delimiter else "blanks"
        words = [f"text parted by {parted_by}", "with a header" if source.names else "without a header"]
    if stream := getattr(source, "stream", None):
        words += [how for how in (stream.compression, stream.encoding) if how not in (None, "utf-8")]
    return ", ".join(words)


def _columns(source: Source, taken: dict[str, Any]) -> list[dict[str, Any]]:
    """Describe each column and partition of a source. `taken` has the column or columns of each role."""
    role_of: dict[Any, str] = {}
    for role, keys in taken.items():
        for key in keys if isinstance(keys, list) else [keys]:
            role_of.setdefault(key, role)

    def described(key: str | int, kind: str, sample: Sequence[str]) -> dict[str, Any]:
        distinct = [value[:48] for value in dict.fromkeys(sample) if value]
        return {"name": key, "type": kind, "role": role_of.get(key), "values": distinct[:2]}

    stored = [described(source.key(i), str(source.type_of(i)), source.sample(i)) for i in range(source.width)]
    keys = [key for key in source.partitions if key not in (source.names or ())]
    return stored + [described(key, "partition", [source.partitions[key]]) for key in keys]


def _time_columns(one: planning.Chosen) -> list[Column]:
    return [one.columns["time"]] if "time" in one.columns else roles.time_columns(one.source, one.choice)


def _time_range(plan: planning.PinnedPlan, reading: Reading) -> tuple[str, str] | None:
    """The earliest and the latest of the times that a few of the sources show."""
    found = [np.empty(0, np.int64)]
    for one in spread(plan.pinned.chosen, sizing.SPLITS):
        if columns := _time_columns(one):
            found += _some_times(one.source, columns[0], reading.date_order)
    every = np.concatenate(found)
    known = every[every != times.NO_TIME]
    if not len(known):
        return None
    first, last = int(known.min()) // 10**6, int(known.max()) // 10**6
    if known.max() < LEAST_DATE:  # they are counts
        return str(first), str(last)
    return f"{np.datetime64(first, 's')}Z", f"{np.datetime64(last, 's')}Z"


def _some_times(source: Source, column: Column, date_order: str | None) -> list[I64]:
    """The time in a source's path, or those in its first and last rows."""
    spelled = [partition_time(source.partitions, column)] if isinstance(column, str) else list(source.survey(column))
    pieces = [values.strings([text.encode(errors="replace") for text in spelled])]
    if isinstance(column, int) and not isinstance(source, Text | JsonLines):  # whose typed times are in no survey
        for part in spread(source.parts(Request({"time": column})), 2):
            pieces += [block.columns["time"] for block in islice(part.blocks(), BLOCKS_OF_TIMES)]
    order = date_order or min(times.orders_shown(spelled) or [""])
    return [times.microseconds(piece, True, order) for piece in pieces]


def _table(header: list[str], rows: list[list[Any]]) -> list[str]:
    """The indented lines of a table with aligned columns."""
    cells = [[harmless(cell, 100) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _printable(line: str) -> str:
    """A line with its control characters written as escapes, so that an input cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in line)
