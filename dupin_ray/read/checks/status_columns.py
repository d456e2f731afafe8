"""Warnings of rows that should perhaps not count: declined payments, and a change feed's updates and deletes.

They show in a status column, such as `status`, `is_refunded` or `op`, whose values `status_values.py` judges. One
warning covers the whole input, and ends with the --where that leaves such rows out.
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
from dupin_ray.read.table.input_table import Column, InputTable, shown
from dupin_ray.read.table.samples import sampled

MAX_SHOWN = 4  # values that a warning quotes

Key = str | int  # the name of a column, or its position in a file without a header
# This stands for the rows of one table that agree in all its status columns: the table's index, and those values.
RowGroup = tuple[int, tuple[str, ...]]


@dataclass
class _StatusColumn:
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


def unwanted_rows(all_chosen: Sequence[Chosen], most_bytes: int, are_all: bool) -> Iterator[str]:
    """Yield at most one warning, of all the rows that status columns say should not count.

    Of each table, at most `most_bytes` are read beyond its sample. `are_all` says whether the input has no other
    tables.
    """
    findings = _worth_a_warning(_status_columns(all_chosen, most_bytes), are_all)
    if not findings:
        return
    conditions = [_condition(status, verdict, are_all) for status, verdict in findings]
    if len(conditions) > 1:
        conditions = [f"({condition})" if " or " in condition else condition for condition in conditions]
    option = clauses.where_option(" and ".join(conditions))
    said = " ".join(_finding(status, verdict) for status, verdict in findings)
    if any(verdict.is_change_feed for _, verdict in findings):
        said += " Updates and deletes do not undo the rows before them, so prefer the table that the feed builds."
    verb = "join this to your own with `and`:" if any(chosen.filtered for chosen in all_chosen) else "pass"
    yield Kind.UNWANTED_ROWS.warning(f"{said} Every row counts. To leave such rows out, {verb} {option}")


def _worth_a_warning(
    candidates: Sequence[_StatusColumn], are_all: bool
) -> list[tuple[_StatusColumn, status_values.Verdict]]:
    """The columns to warn of, each with its verdict. `are_all` says whether they come from all the input's tables.

    A column that --where reads is left out. So is one that marks only rows which earlier ones have marked, like a
    `failure_code` after a `status`. But where a change feed is warned of, each of its columns is named.
    """
    findings: list[tuple[_StatusColumn, status_values.Verdict]] = []
    already_marked: set[RowGroup] = set()
    for status in candidates:
        verdict = status.verdict()
        if verdict is None:
            continue
        marked = {group for value in verdict.dropped for group in status.groups[value]}
        marks_new_rows = not marked <= already_marked
        already_marked |= marked
        if status.is_filtered:
            continue
        seen_all = status.is_whole and are_all
        # A table of nothing but declined payments was made on purpose.
        may_have_good_rows = bool(verdict.kept) or not seen_all
        # Deletes are rare, so a sample may have none.
        may_have_unseen_deletes = verdict.is_change_feed and not marked and not seen_all
        is_of_told_feed = verdict.is_change_feed and marked and any(told.is_change_feed for _, told in findings)
        if (marks_new_rows and may_have_good_rows) or may_have_unseen_deletes or is_of_told_feed:
            findings.append((status, verdict))
    return findings


def _status_columns(all_chosen: Sequence[Chosen], most_bytes: int) -> list[_StatusColumn]:
    """Count the values of the status columns. Those that --where reads come first, and then those named `status`."""
    found: dict[Key, _StatusColumn] = {}
    for table_index, chosen in enumerate(all_chosen):
        columns = find_status_columns(chosen)
        if not columns:
            continue
        sample = sampled(chosen.table, columns, most_bytes)
        distinct_rows = Counter(sample.rows)
        for i, column in enumerate(columns):
            key = chosen.table.key(column)
            status = found.setdefault(key, _StatusColumn(key))
            if isinstance(column, int):
                status.kind = values.plain_type(chosen.table.type_of(column))
            status.is_filtered |= column in chosen.filtered
            status.is_whole &= sample.is_whole
            for cells, count in distinct_rows.items():
                status.counts[cells[i]] += count
                status.groups[cells[i]].add((table_index, cells))
    return sorted(
        found.values(), key=lambda status: (not status.is_filtered, "status" not in names.words(str(status.key)))
    )


def find_status_columns(chosen: Chosen) -> list[Column]:
    """The columns and partitions of a table that may be status columns."""
    return [column for column in chosen.free_columns() if _may_be_status(chosen.table, column)]


def _may_be_status(table: InputTable, column: Column) -> bool:
    """Whether a column, or the partition with this key, may be a status column. A nested column is none."""
    if isinstance(column, str):
        return status_values.may_be_status(column, lambda: ())
    if not status_values.may_be_status(table.name(column), partial(table.sample, column)):
        return False
    return not pa.types.is_nested(table.type_of(column))


def _condition(status: _StatusColumn, verdict: status_values.Verdict, are_all: bool) -> str:
    """The SQL that keeps the rows that count, such as `status = 'paid'`.

    Rows that were not seen may have other good values or none, so for those it names the values that it leaves out.
    """
    named = [value for value in verdict.dropped if value]
    has_unseen_rows = not (status.is_whole and are_all)
    if has_unseen_rows and named and verdict.may_have_other_good:
        left_out = clauses.none_of(status.key, named, status.kind)
        return left_out if "" in verdict.dropped else f"{left_out} or {clauses.name(status.key)} is null"
    if verdict.kept:
        return clauses.one_of(status.key, verdict.kept, status.kind)
    return clauses.none_of(status.key, verdict.dropped, status.kind)


def _finding(status: _StatusColumn, verdict: status_values.Verdict) -> str:
    """What the warning says of one status column, in whole sentences."""
    title = f"Column {shown(status.key)}"
    listed = ", ".join(shown(value) if value else "nothing" for value in verdict.dropped[:MAX_SHOWN])
    is_set = verdict.kept == [""] or pa.types.is_temporal(status.kind)
    has = "is set on some rows" if is_set else f"has {listed} on some rows"
    if not verdict.is_change_feed:
        return f"{title} {has}, which may not have gone through."
    seen = f", and {has}" if verdict.dropped else ""
    return f"{title} marks the updates or deletes of a change feed{seen}."
