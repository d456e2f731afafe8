"""`inspect`: how an input would be read, from a sample and without workers.

It plans the reading as a run would, for a few of the files, and describes that plan: their formats, which column is the
source, the target, the weight or the time, and the size of the graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from dupin_ray.base.errors import WeightError
from dupin_ray.base.memory import as_bytes
from dupin_ray.base.options import Reading, Resources, pick, refuse_unknown
from dupin_ray.base.progress import LONGEST_WARNING, fit_to_show, printable
from dupin_ray.base.warning_kinds import Kind, kind_of
from dupin_ray.driver.live.judging import reaching_back
from dupin_ray.read.choosing.choice import ENDS
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.times import window_of
from dupin_ray.read.plan import planning, preview, sizing
from dupin_ray.read.table.input_table import InputTable
from dupin_ray.read.table.rows import FILTERED_ROWS, Plan, Rows
from dupin_ray.read.table.samples import spread
from dupin_ray.show.phrases import count, harmless

FILES = 16  # At most this many are opened.
ROWS_SHOWN = 5
VALUES_SHOWN = 2  # of each column
VALUE_WIDTH = 48  # Those values are cut to this many characters.
CELL_WIDTH = 100  # No cell of a printed table is wider.

# A format is named by the class of its InputTable, unless that is listed here.
_FORMAT_NAMES = {
    "Ipc": "Arrow IPC",
    "JsonLines": "JSON Lines",
    "MatrixMarket": "Matrix Market",
    "InMemory": "Python object",
    "LakeParquet": "Parquet",
}


@dataclass(frozen=True, repr=False)
class Inspection:
    """What a sample of an input shows. Its counts are estimates, except for small inputs and Parquet's rows."""

    sources: list[str]  # the names of the inputs
    files: int
    bytes: int
    formats: list[str]
    columns: list[dict[str, Any]]  # the name, type, role and first values of each, in the first file
    roles: dict[str, Any]  # the name or position of each role's column, or a list of them for several targets
    sample: list[dict[str, Any]]  # a few rows as they were understood
    time_range: tuple[str, str] | None  # the earliest and the latest time in the sample
    rows: int
    vertices: int
    workers: int
    memory: dict[str, int]  # bytes in all on that many Ray workers, by metric. With `history` it has "surprise"
    notes: list[str]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Return all the fields as a dict, which is what `--json` prints."""
        return asdict(self)

    def __repr__(self) -> str:
        extent = f" ({count(self.files, 'file')}, {as_bytes(self.bytes)})" if self.files else ""
        columns = [
            [column["name"], column["type"], column["role"] or "", ", ".join(column["values"])]
            for column in self.columns
        ]
        lines = [f"Input: {', '.join(self.sources)}{extent}", f"Format: {'; '.join(self.formats)}", ""]
        lines += _table_lines(["column", "type", "role", "values"], columns)
        if self.sample:
            header = list(self.sample[0])
            lines.append("")
            lines += _table_lines(header, [list(row.values()) for row in self.sample])
        lines.append("")
        if self.time_range:
            lines.append(f"Times in the sample: {' to '.join(self.time_range)}")
        metrics = ["surprise"] if "surprise" in self.memory else self.memory  # No other runs with --history.
        memory = ", ".join(f"{as_bytes(self.memory[metric])} for {metric}" for metric in metrics)
        lines += [
            f"Size: about {count(self.rows, 'row')} and {count(self.vertices, 'vertex', 'vertices')}",
            f"Memory on {count(self.workers, 'Ray worker')}: about {memory}",
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(map(printable, lines))


def inspect(edges: Any, *, workers: int = 2, **options: Any) -> Inspection:
    """Show how `edges` would be read. It takes the options of `detect` for reading, and reads only a sample."""
    refuse_unknown("inspect", options, Reading)
    reading = pick(Reading, options)
    Resources(workers=workers)  # This only checks the number.

    # Bad rows and bad weights, at which a run would stop, only give warnings here.
    lenient = replace(reaching_back(reading), skip_bad_rows=True)
    batch = None if reading.history is None else planning.BatchPattern(window_of(lenient), money=True)
    plan = planning.plan(edges, lenient, "ignore", most=FILES, batch=batch)
    warnings = []
    try:
        plan = planning.reweigh(plan, "require")
    except WeightError as error:
        warnings.append(f"A metric that needs weights would stop. {error}")
    batches = sizing.sample(plan)
    bad_row = next((rows.first_bad_row for rows in batches if rows.bad_rows), None)
    if bad_row:
        remedy = "" if reading.skip_bad_rows else " A run that reads it stops there, unless you pass --skip-bad-rows."
        warnings.append(f"A bad row: {bad_row}.{remedy}")

    # Here `time` has a use even without a window: it gives the range of times.
    plan_warnings = [warning for warning in plan.warnings if kind_of(warning) is not Kind.TIME_UNUSED]

    inputs = plan.pinned.inputs
    opened_files = [file for _, file in inputs.tables if file]
    all_chosen = plan.pinned.chosen
    size = sizing.estimate(plan, batches)
    metrics = [*sizing.EDGE_BYTES] if reading.history is None else ["surprise", *sizing.EDGE_BYTES]
    role_columns = _role_columns(plan)
    sample_edges = (edge for rows in batches for edge in _sample_edges(rows, plan))
    return Inspection(
        sources=list(plan.names),
        files=plan.files,
        bytes=sum(file.size for file in opened_files + inputs.unopened),
        formats=list(dict.fromkeys(_describe_format(chosen.table.stored_table) for chosen in all_chosen)),
        columns=_describe_columns(all_chosen[0].table, role_columns) if all_chosen else [],
        roles=role_columns,
        sample=list(islice(sample_edges, ROWS_SHOWN)),
        time_range=preview.time_range(plan.pinned) if "time" in role_columns else None,
        rows=size.rows,
        vertices=size.vertices,
        workers=workers,
        memory={metric: size.memory(metric, workers) for metric in metrics},
        notes=_notes(plan, batches),
        warnings=[fit_to_show(warning, LONGEST_WARNING) for warning in (*plan_warnings, *warnings)],
    )


def _role_columns(plan: planning.PinnedPlan) -> dict[str, Any]:
    """Return the column or columns of each role. The time has one too, if the first table has only one candidate."""
    role_columns = dict(plan.columns)
    if plan.pinned.chosen:
        first = plan.pinned.chosen[0]
        candidates = preview.time_columns(first)
        if len(candidates) == 1:
            role_columns["time"] = first.table.key(candidates[0])
    return role_columns


def _notes(plan: Plan, batches: Sequence[Rows]) -> list[str]:
    """Return the plan's notes, less those that the table of columns repeats, and one on what `where` leaves out."""
    notes = [note for note in plan.notes if kind_of(note) is not Kind.COLUMNS_CHOSEN]
    if FILTERED_ROWS in plan.counted:
        left_out = sum(rows.counts.get(FILTERED_ROWS, 0) for rows in batches)
        notes.append(f"In the sample, --where leaves out {count(left_out, 'row')}.")
    return notes


def _sample_edges(rows: Rows, plan: Plan) -> list[dict[str, Any]]:
    """Return the first few edges of a batch as they were understood, each as a dict by role.

    With several target columns they are taken from all over the batch instead, to show each column.
    """
    all_places = range(len(rows.source))
    places = spread(all_places, ROWS_SHOWN) if plan.targets else all_places[:ROWS_SHOWN]
    rows = rows.part(np.array(places, np.int64))
    columns: dict[str, Any] = {end: values.spelled(values.plain(getattr(rows, end))) for end in ENDS}
    if plan.targets:
        # Each target's id has a prefix that says which column it came from.
        is_target = np.ones(len(rows.target), np.bool_)
        targets, column_names = plan.targets.unprefixed(rows.target, is_target)
        columns["target"] = values.spelled(targets)
        columns["column"] = column_names.to_pylist()
    if rows.weight is not None:
        columns["weight"] = rows.weight.tolist()
    if rows.row_id is not None:
        columns["row_id"] = values.spelled(values.plain(rows.row_id))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _describe_format(table: InputTable) -> str:
    """Return the format of a table in words, with its compression and any encoding but UTF-8."""
    if type(table) is Text:
        delimiter = table.layout.dialect.delimiter
        parted_by = repr(delimiter.decode()) if delimiter else "blanks"
        words = [f"text parted by {parted_by}", "with a header" if table.names else "without a header"]
    else:
        class_name = type(table).__name__
        words = [_FORMAT_NAMES.get(class_name, class_name)]
    if stream := getattr(table, "stream", None):
        words += [name for name in (stream.compression, stream.encoding) if name not in (None, "utf-8")]
    return ", ".join(words)


def _describe_columns(table: InputTable, role_columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Describe each column and partition of a table. `role_columns` has the column or columns of each role."""
    role_of: dict[Any, str] = {}
    for role, columns in role_columns.items():
        keys = columns if isinstance(columns, list) else [columns]
        for key in keys:
            role_of.setdefault(key, role)

    def described(key: str | int, kind: str, sample: Sequence[str]) -> dict[str, Any]:
        distinct = [value[:VALUE_WIDTH] for value in dict.fromkeys(sample) if value]
        return {"name": key, "type": kind, "role": role_of.get(key), "values": distinct[:VALUES_SHOWN]}

    stored = [described(table.key(i), str(table.type_of(i)), table.sample(i)) for i in range(table.width)]
    return stored + [described(key, "partition", [table.partitions[key]]) for key in table.path_columns()]


def _table_lines(header: list[str], rows: list[list[Any]]) -> list[str]:
    """Return the indented lines of a table with aligned columns."""
    cells = [[harmless(cell, CELL_WIDTH) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
