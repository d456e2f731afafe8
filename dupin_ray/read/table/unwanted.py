"""Warnings of rows that should perhaps not count: declined payments, a change feed's deletes, and second deliveries.

Each kind is told once for the whole input, with the option that leaves such rows out.
"""

from __future__ import annotations

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from dupin_ray.read.table import clauses, markers, names, values
from dupin_ray.read.table.doubts import ReadTable
from dupin_ray.read.table.samples import sampled
from dupin_ray.read.table.source import Column, Source, shown
from dupin_ray.read.table.time_column import stored_times

MAX_SHOWN = 4  # values that a warning quotes
MARKED_ROWS = "To leave such rows out"  # These words tell the warning of marked rows from the others.

_ROW_WORDS = names.ROWS | names.word_set(
    "charge receipt message msg psp idempotency auth trace request entry payout unique external end to sale trade"
)
_ROW_ID_WORDS = names.ID_WORDS - {"code"} | names.word_set("txid txnid rowid transid transactionid txhash uid uetr")
_FREE_TEXT = names.word_set("ref reference")  # A standing order has the same one every month.
_WITH_LINES = names.word_set("order invoice receipt")  # One of these may have a row for each thing bought.

Key = str | int  # the name of a column, or its position in a file without a header
RowKind = tuple[int, tuple[str, ...]]  # a table, and the values that some of its rows have in all its markers


@dataclass
class _Marker:
    """A column that may mark rows, over all the tables that have it."""

    key: Key
    kind: pa.DataType = field(default_factory=pa.string)
    counts: Counter[str] = field(default_factory=Counter)  # the number of rows with each value
    rows: dict[str, set[RowKind]] = field(default_factory=lambda: defaultdict(set))  # and the kinds of those rows
    is_filtered: bool = False  # whether --where reads it
    is_whole: bool = True  # whether all its rows were seen

    def verdict(self) -> markers.Verdict | None:
        return markers.judge(self.key if isinstance(self.key, str) else "", self.counts)


def marked_rows(tables: Sequence[ReadTable], most_bytes: int, are_all: bool) -> Iterator[str]:
    """Warn of the rows that a column marks. Of each table, at most `most_bytes` are read beyond its sample.

    `are_all` says whether the input has no other tables. A column that marks only rows which another has marked adds
    nothing, like a `failure_code` beside a `status`.
    """
    findings, conditions = [], []
    marked: set[RowKind] = set()
    for marker in _markers(tables, most_bytes):
        verdict = marker.verdict()
        if verdict is None:
            continue
        rows = {kind for value in verdict.dropped for kind in marker.rows[value]}
        is_new = not rows <= marked
        marked |= rows
        if marker.is_filtered:
            continue
        seen_all = marker.is_whole and are_all
        # A table of nothing but declined payments was made on purpose. Deletes are rare, so a sample may have none.
        is_mixed = is_new and (verdict.kept or not seen_all)
        if is_mixed or (verdict.is_change_feed and not rows and not seen_all):
            findings.append((marker, verdict))
            conditions.append(_condition(marker, verdict))
    if not findings:
        return
    if len(conditions) > 1:
        conditions = [f"({condition})" if " or " in condition else condition for condition in conditions]
    option = clauses.option(" and ".join(conditions))
    said = " ".join(_finding(marker, verdict) for marker, verdict in findings)
    verb = "join this to your own with `and`:" if any(table.filtered for table in tables) else "pass"
    yield f"{said} Every row counts. {MARKED_ROWS}, {verb} {option}"


def second_deliveries(tables: Sequence[ReadTable], most_bytes: int) -> Iterator[str]:
    """Warn of rows that repeat another in an id of the row, and in all else that is read."""
    if any(table.row_id is not None for table in tables):
        return
    having: dict[str, list[tuple[ReadTable, int]]] = defaultdict(list)
    for table in tables:
        for column in _free_columns(table):
            if isinstance(column, int) and _may_be_row_id(table, column):
                having[table.source.name(column)].append((table, column))
    for name, found in having.items():
        if example := _repeated_id(found, most_bytes):
            yield (
                f"Some rows are there more than once, such as the one whose {shown(name)} is {shown(example)}. "
                f"Every copy counts. To count each once, pass --row-id {shlex.quote(name)}"
            )
            return


def _markers(tables: Sequence[ReadTable], most_bytes: int) -> list[_Marker]:
    """The columns that may mark rows: first those that --where reads, and then those with a status."""
    found: dict[Key, _Marker] = {}
    for number, table in enumerate(tables):
        columns = _marking_columns(table)
        if not columns:
            continue
        sample = sampled(table.source, columns, most_bytes)
        distinct_rows = Counter(sample.rows)
        for i, column in enumerate(columns):
            key = table.source.key(column)
            marker = found.setdefault(key, _Marker(key))
            if isinstance(column, int):
                marker.kind = values.plain_type(table.source.type_of(column))
            marker.is_filtered |= column in table.filtered
            marker.is_whole &= sample.is_whole
            for cells, count in distinct_rows.items():
                marker.counts[cells[i]] += count
                marker.rows[cells[i]].add((number, cells))
    return sorted(found.values(), key=lambda one: (not one.is_filtered, "status" not in names.words(str(one.key))))


def _free_columns(table: ReadTable) -> list[Column]:
    """The columns and partitions without a role."""
    source = table.source
    partitions = [key for key in source.partitions if key not in (source.names or ())]
    taken = {*table.choice.columns.values(), *table.targets, table.row_id}
    current = [i for i in range(source.width) if not names.is_before_image(source.name(i), source.names or ())]
    columns: list[Column] = [*current, *partitions]
    return [column for column in columns if column not in taken]


def _marking_columns(table: ReadTable) -> list[Column]:
    return [column for column in _free_columns(table) if _may_mark(table.source, column)]


def _may_mark(source: Source, column: Column) -> bool:
    if isinstance(column, str):
        return markers.may_mark(column, lambda: ())
    if not markers.may_mark(source.name(column), partial(source.sample, column)):
        return False
    return not pa.types.is_nested(source.type_of(column))


def _condition(marker: _Marker, verdict: markers.Verdict) -> str:
    if verdict.kept:
        return clauses.one_of(marker.key, verdict.kept, marker.kind)
    return clauses.none_of(marker.key, verdict.dropped, marker.kind)


def _finding(marker: _Marker, verdict: markers.Verdict) -> str:
    title = f"Column {shown(marker.key)}"
    listed = ", ".join(shown(value) if value else "nothing" for value in verdict.dropped[:MAX_SHOWN])
    is_set = verdict.kept == [""] or pa.types.is_temporal(marker.kind)
    has = "is set on some rows" if is_set else f"has {listed} on some rows"
    if not verdict.is_change_feed:
        return f"{title} {has}, which may not have gone through."
    seen = f", and {has}" if verdict.dropped else ""
    return (
        f"{title} marks the updates or deletes of a change feed{seen}. "
        "They do not undo the rows before them, so prefer the table that the feed builds."
    )


def _may_be_row_id(table: ReadTable, column: int) -> bool:
    words = table.source.words(column)
    if not words & _ROW_ID_WORDS or not words <= _ROW_ID_WORDS | _ROW_WORDS or words <= _FREE_TEXT:
        return False
    if words & _WITH_LINES and "weight" not in table.choice.columns:
        return False
    return not pa.types.is_nested(table.source.type_of(column))


def _compared_columns(table: ReadTable) -> list[Column]:
    """Those in which --row-id wants two copies to agree: the ends, the weight and the time."""
    roles = table.choice.columns
    weights = [roles["weight"]] if "weight" in roles else []
    times = [roles["time"]] if "time" in roles else stored_times(table.source, table.choice)
    return [roles["source"], *table.targets, *weights, *times]


def _repeated_id(found: Sequence[tuple[ReadTable, int]], most_bytes: int) -> str | None:
    """An id of a row that is there twice, if most of the repeats of these columns' ids are such copies."""
    ids = [one for table, column in found for (one,) in sampled(table.source, [column], most_bytes).rows if one]
    if len(set(ids)) == len(ids):
        return None
    # Rows that differ in a status, or in what --where reads, are steps in the life of one payment, and no copies.
    steps: set[tuple[str, ...]] = set()
    rows: Counter[tuple[str, ...]] = Counter()
    for table, column in found:
        step = [column, *_marking_columns(table), *sorted(table.filtered, key=str)]
        compared = _compared_columns(table)
        for row in sampled(table.source, [*step, *compared], most_bytes * len(compared)).rows:
            if row[0]:
                steps.add(row[: len(step)])
                rows[row] += 1
    copies, repeats = rows.total() - len(rows), rows.total() - len(steps)
    if not copies or 2 * copies < repeats:
        return None
    return next(one for (one, *_), count in rows.items() if count > 1)
