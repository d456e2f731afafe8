"""Warnings of rows that should perhaps not count: declined payments, and a change feed's updates and deletes.

A *marker* is a column such as `status` or `is_refunded`, whose values may show that a row should not count.
`status_values.py` judges its values.

They are told once for the whole input, with the option that leaves such rows out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from dupin_ray.base.warning_kinds import Kind
from dupin_ray.read.checks import status_values
from dupin_ray.read.choosing import clauses
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.parsing import names, values
from dupin_ray.read.table.input_table import Column, Source, shown
from dupin_ray.read.table.samples import sampled

MAX_SHOWN = 4  # values that a warning quotes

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

    def verdict(self) -> status_values.Verdict | None:
        """Which of the column's values belong to rows that count, or None if they say nothing of that."""
        return status_values.judge(self.key if isinstance(self.key, str) else "", self.counts)


def marked_rows(tables: Sequence[Chosen], most_bytes: int, are_all: bool) -> Iterator[str]:
    """Yield at most one warning, of all the rows that markers say should not count.

    Of each table, at most `most_bytes` are read beyond its sample. `are_all` says whether the input has no other
    tables.
    """
    findings = _worth_a_warning(_markers(tables, most_bytes), are_all)
    if not findings:
        return
    conditions = [_condition(marker, verdict, are_all) for marker, verdict in findings]
    if len(conditions) > 1:
        conditions = [f"({condition})" if " or " in condition else condition for condition in conditions]
    option = clauses.option(" and ".join(conditions))
    said = " ".join(_finding(marker, verdict) for marker, verdict in findings)
    if any(verdict.is_change_feed for _, verdict in findings):
        said += " Updates and deletes do not undo the rows before them, so prefer the table that the feed builds."
    verb = "join this to your own with `and`:" if any(table.filtered for table in tables) else "pass"
    yield Kind.UNWANTED_ROWS.warning(f"{said} Every row counts. To leave such rows out, {verb} {option}")


def _worth_a_warning(candidates: Sequence[_Marker], are_all: bool) -> list[tuple[_Marker, status_values.Verdict]]:
    """The markers to warn of, each with its verdict. `are_all` says whether they come from all the input's tables.

    A marker that --where reads is left out. So is one that marks only rows which earlier ones have marked, like a
    `failure_code` after a `status`. But where a change feed is warned of, each of its markers is named.
    """
    findings: list[tuple[_Marker, status_values.Verdict]] = []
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


def _markers(tables: Sequence[Chosen], most_bytes: int) -> list[_Marker]:
    """Count the values of the markers. Those that --where reads come first, and then those named `status`."""
    found: dict[Key, _Marker] = {}
    for table_index, table in enumerate(tables):
        columns = marking_columns(table)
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


def marking_columns(table: Chosen) -> list[Column]:
    """The columns and partitions of a table that may be markers."""
    return [column for column in table.free_columns() if _may_mark(table.source, column)]


def _may_mark(source: Source, column: Column) -> bool:
    """Whether a column, or the partition with this key, may be a marker. A nested column is none."""
    if isinstance(column, str):
        return status_values.may_mark(column, lambda: ())
    if not status_values.may_mark(source.name(column), partial(source.sample, column)):
        return False
    return not pa.types.is_nested(source.type_of(column))


def _condition(marker: _Marker, verdict: status_values.Verdict, are_all: bool) -> str:
    """The SQL that keeps the rows that count, such as `status = 'paid'`.

    Rows that were not seen may have other good values or none, so for those it names the values that it leaves out.
    """
    named = [value for value in verdict.dropped if value]
    has_unseen_rows = not (marker.is_whole and are_all)
    if has_unseen_rows and named and verdict.may_have_other_good:
        left_out = clauses.none_of(marker.key, named, marker.kind)
        return left_out if "" in verdict.dropped else f"{left_out} or {clauses.name(marker.key)} is null"
    if verdict.kept:
        return clauses.one_of(marker.key, verdict.kept, marker.kind)
    return clauses.none_of(marker.key, verdict.dropped, marker.kind)


def _finding(marker: _Marker, verdict: status_values.Verdict) -> str:
    """What the warning says of one marker, in whole sentences."""
    title = f"Column {shown(marker.key)}"
    listed = ", ".join(shown(value) if value else "nothing" for value in verdict.dropped[:MAX_SHOWN])
    is_set = verdict.kept == [""] or pa.types.is_temporal(marker.kind)
    has = "is set on some rows" if is_set else f"has {listed} on some rows"
    if not verdict.is_change_feed:
        return f"{title} {has}, which may not have gone through."
    seen = f", and {has}" if verdict.dropped else ""
    return f"{title} marks the updates or deletes of a change feed{seen}."
