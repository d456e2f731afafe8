"""Warnings of rows that should perhaps not count: declined payments, a change feed's deletes, and second deliveries.

A *marker* is a column such as `status` or `is_refunded`, whose values may show that a row should not count.
`markers.py` judges its values. A *second delivery* is a row that the input has more than once.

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

# The name of a row's id has one of _ROW_ID_WORDS, and beside that only _ROW_WORDS, as `txn_id` and `trace_no` do.
_ROW_WORDS = names.ROWS | names.word_set(
    "charge receipt message msg psp idempotency auth trace request entry payout unique external end to sale trade"
)
_ROW_ID_WORDS = (names.ID_WORDS - {"code"}) | names.word_set("txid txnid rowid transid transactionid txhash uid uetr")
_FREE_TEXT = names.word_set("ref reference")  # A standing order has the same one every month.
_WITH_LINES = names.word_set("order invoice receipt")  # One of these may have a row for each thing bought.

Key = str | int  # the name of a column, or its position in a file without a header
# This stands for the rows of one table that agree in all its markers. It is the table's index, and those values.
RowGroup = tuple[int, tuple[str, ...]]


@dataclass
class _Marker:
    """A column that may mark rows, over all the tables that have it."""

    key: Key
    kind: pa.DataType = field(default_factory=pa.string)
    counts: Counter[str] = field(default_factory=Counter)  # the number of rows with each value
    groups: dict[str, set[RowGroup]] = field(default_factory=lambda: defaultdict(set))  # the groups with each value
    is_filtered: bool = False  # whether --where reads it
    is_whole: bool = True  # whether all its rows were seen

    def verdict(self) -> markers.Verdict | None:
        """Which of the column's values belong to rows that count, or None if they say nothing of that."""
        return markers.judge(self.key if isinstance(self.key, str) else "", self.counts)


def marked_rows(tables: Sequence[ReadTable], most_bytes: int, are_all: bool) -> Iterator[str]:
    """Yield at most one warning, of all the rows that markers say should not count.

    Of each table, at most `most_bytes` are read beyond its sample. `are_all` says whether the input has no other
    tables.
    """
    findings = _worth_a_warning(_markers(tables, most_bytes), are_all)
    if not findings:
        return
    conditions = [_condition(marker, verdict) for marker, verdict in findings]
    if len(conditions) > 1:
        conditions = [f"({condition})" if " or " in condition else condition for condition in conditions]
    option = clauses.option(" and ".join(conditions))
    said = " ".join(_finding(marker, verdict) for marker, verdict in findings)
    if any(verdict.is_change_feed for _, verdict in findings):
        said += " Updates and deletes do not undo the rows before them, so prefer the table that the feed builds."
    verb = "join this to your own with `and`:" if any(table.filtered for table in tables) else "pass"
    yield f"{said} Every row counts. {MARKED_ROWS}, {verb} {option}"


def second_deliveries(tables: Sequence[ReadTable], most_bytes: int) -> Iterator[str]:
    """Yield at most one warning, of rows that repeat another in an id such as `txn_id` and in all else that is read.

    There is none if --row-id is given. A column of ids is read whole if that takes at most `most_bytes`.
    """
    if any(table.row_id is not None for table in tables):
        return
    # For each name such as `txn_id`, this has the tables with such a column, and its position in each.
    id_columns_by_name: dict[str, list[tuple[ReadTable, int]]] = defaultdict(list)
    for table in tables:
        for column in _free_columns(table):
            if isinstance(column, int) and _may_be_row_id(table, column):
                id_columns_by_name[table.source.name(column)].append((table, column))
    for name, id_columns in id_columns_by_name.items():
        if example := _repeated_id(id_columns, most_bytes):
            yield (
                f"Some rows are there more than once, such as the one whose {shown(name)} is {shown(example)}. "
                f"Every copy counts. To count each once, pass --row-id {shlex.quote(name)}"
            )
            return


def _worth_a_warning(candidates: Sequence[_Marker], are_all: bool) -> list[tuple[_Marker, markers.Verdict]]:
    """The markers to warn of, each with its verdict. `are_all` says whether they come from all the input's tables.

    A marker that --where reads is left out. So is one that marks only rows which earlier ones have marked, like a
    `failure_code` after a `status`. But where a change feed is warned of, each of its markers is named.
    """
    findings: list[tuple[_Marker, markers.Verdict]] = []
    already_marked: set[RowGroup] = set()
    for marker in candidates:
        verdict = marker.verdict()
        if verdict is None:
            continue
        marked = {group for value in verdict.dropped for group in marker.groups[value]}
        marks_new_rows = not marked <= already_marked
        already_marked |= marked
        if marker.is_filtered:
            continue
        seen_all = marker.is_whole and are_all
        # A table of nothing but declined payments was made on purpose.
        may_have_good_rows = bool(verdict.kept) or not seen_all
        # Deletes are rare, so a sample may have none.
        may_have_unseen_deletes = verdict.is_change_feed and not marked and not seen_all
        is_of_told_feed = verdict.is_change_feed and marked and any(told.is_change_feed for _, told in findings)
        if (marks_new_rows and may_have_good_rows) or may_have_unseen_deletes or is_of_told_feed:
            findings.append((marker, verdict))
    return findings


def _markers(tables: Sequence[ReadTable], most_bytes: int) -> list[_Marker]:
    """Count the values of the markers. Those that --where reads come first, and then those named `status`."""
    found: dict[Key, _Marker] = {}
    for table_index, table in enumerate(tables):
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
                marker.groups[cells[i]].add((table_index, cells))
    return sorted(
        found.values(), key=lambda marker: (not marker.is_filtered, "status" not in names.words(str(marker.key)))
    )


def _free_columns(table: ReadTable) -> list[Column]:
    """The columns and partitions without a role, other than a change feed's `before.` columns."""
    source = table.source
    partitions = [key for key in source.partitions if key not in (source.names or ())]
    taken = {*table.choice.columns.values(), *table.targets, table.row_id}
    current = [i for i in range(source.width) if not names.is_before_image(source.name(i), source.names or ())]
    columns: list[Column] = [*current, *partitions]
    return [column for column in columns if column not in taken]


def _marking_columns(table: ReadTable) -> list[Column]:
    """The columns and partitions of a table that may be markers."""
    return [column for column in _free_columns(table) if _may_mark(table.source, column)]


def _may_mark(source: Source, column: Column) -> bool:
    """Whether a column, or the partition with this key, may be a marker. A nested column is none."""
    if isinstance(column, str):
        return markers.may_mark(column, lambda: ())
    if not markers.may_mark(source.name(column), partial(source.sample, column)):
        return False
    return not pa.types.is_nested(source.type_of(column))


def _condition(marker: _Marker, verdict: markers.Verdict) -> str:
    """The SQL that keeps the rows that count, such as `status = 'paid'`."""
    if verdict.kept:
        return clauses.one_of(marker.key, verdict.kept, marker.kind)
    return clauses.none_of(marker.key, verdict.dropped, marker.kind)


def _finding(marker: _Marker, verdict: markers.Verdict) -> str:
    """What the warning says of one marker, in whole sentences."""
    title = f"Column {shown(marker.key)}"
    listed = ", ".join(shown(value) if value else "nothing" for value in verdict.dropped[:MAX_SHOWN])
    is_set = verdict.kept == [""] or pa.types.is_temporal(marker.kind)
    has = "is set on some rows" if is_set else f"has {listed} on some rows"
    if not verdict.is_change_feed:
        return f"{title} {has}, which may not have gone through."
    seen = f", and {has}" if verdict.dropped else ""
    return f"{title} marks the updates or deletes of a change feed{seen}."


def _may_be_row_id(table: ReadTable, column: int) -> bool:
    """Whether a column is named like an id of the row, as `txn_id` is and `customer_id` is not.

    An `order_id` counts only if there are weights, which tell the lines of one order from copies of a line.
    """
    words = table.source.words(column)
    if not words & _ROW_ID_WORDS or not words <= _ROW_ID_WORDS | _ROW_WORDS or words <= _FREE_TEXT:
        return False
    if words & _WITH_LINES and "weight" not in table.choice.columns:
        return False
    return not pa.types.is_nested(table.source.type_of(column))


def _compared_columns(table: ReadTable) -> list[Column]:
    """The columns in which --row-id wants two copies of a row to agree: the ends, the weight and the time."""
    roles = table.choice.columns
    weights = [roles["weight"]] if "weight" in roles else []
    times = [roles["time"]] if "time" in roles else stored_times(table.source, table.choice)
    return [roles["source"], *table.targets, *weights, *times]


def _repeated_id(id_columns: Sequence[tuple[ReadTable, int]], most_bytes: int) -> str | None:
    """The id of a row that is there twice, or None unless at least half of the repeated ids are such copies.

    `id_columns` has some tables, each with the position of its column of row ids.
    """
    ids: list[str] = []
    for table, column in id_columns:
        ids += [row_id for (row_id,) in sampled(table.source, [column], most_bytes).rows if row_id]
    if len(set(ids)) == len(ids):
        return None
    # Rows that differ in a status, or in what --where reads, are stages in the life of one payment, and no repeats.
    stages: set[tuple[str, ...]] = set()
    rows: Counter[tuple[str, ...]] = Counter()  # Each has its id, the rest of its stage, and the compared columns.
    for table, column in id_columns:
        stage_columns = [column, *_marking_columns(table), *sorted(table.filtered, key=str)]
        compared = _compared_columns(table)
        for row in sampled(table.source, [*stage_columns, *compared], most_bytes * len(compared)).rows:
            row_id = row[0]
            if row_id:
                stages.add(row[: len(stage_columns)])
                rows[row] += 1
    repeats = rows.total() - len(stages)  # rows with the id and stage of an earlier one
    copies = rows.total() - len(rows)  # those that equal an earlier one in the compared columns too
    if not copies or 2 * copies < repeats:
        return None
    return next(row_id for (row_id, *_), count in rows.items() if count > 1)
