"""All that is needed to rebuild a live graph: the batches whose rows it still has, and the removals between them.

The history holds no rows, only the pinned splits from which they can be read again, and what reading them has shown.
"""

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.read.files.file import File, HeldFile, RemoteFile
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Plan, Weights
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.building.feed import Tally

MAX_WARNINGS = 16  # of the batches, of which the latest are kept
MAX_NAMED = 8  # files in one warning


class PinnedSplit(NamedTuple):
    """A split as it must be read today, and bounds on the times of its rows, which are NO_TIME if it has none."""

    split: RowSplit
    oldest: int
    newest: int
    removes: bool  # whether it lists pairs that were taken out of the splits before it


@dataclass
class SplitRecord:
    """A split as it was planned, and what reading it has shown."""

    split: RowSplit
    oldest: int = NO_TIME
    newest: int = NO_TIME
    bad_rows: int = 0
    first_bad_row: str | None = None
    counts: Counter[str] = field(default_factory=Counter)  # of other rows that gave no edge, such as filtered ones

    @property
    def file(self) -> File | None:
        return self.split.rules.file

    @property
    def gave_timed_rows(self) -> bool:
        return self.oldest != NO_TIME

    @cached_property
    def place(self) -> Hashable:
        """What is the same for two splits of one file, by whichever name it was reached."""
        file = self.file
        if file is None or isinstance(file, HeldFile):  # a pipe's name is used again for other content
            return file
        return file.path if isinstance(file, RemoteFile) else os.path.realpath(file.path)


@dataclass
class Edit:
    """One addition or removal. The splits of an addition are forgotten one by one, as their last rows expire."""

    plan: Plan  # without its splits
    records: list[SplitRecord]
    removes: bool = False
    has_huge_ids: bool = False  # whether it may have ids from 2^63 on
    since: int = NO_TIME  # its rows before this have expired
    currencies: frozenset[str] = frozenset()

    @property
    def files(self) -> set[File]:
        return {record.file for record in self.records if record.file}

    def splits(self, weights: Weights) -> list[RowSplit]:
        """One split for each record, which gives the rows that have not expired. A removal has no weights."""
        splits = []
        for record in self.records:
            rules = replace(record.split.rules, weights="ignore" if self.removes else weights)
            if rules.window and self.since != NO_TIME:
                since = self.since if rules.window.since is None else max(self.since, rules.window.since)
                rules = replace(rules, window=replace(rules.window, since=since))
            splits.append(replace(record.split, rules=rules))
        return splits

    def expire(self, before: int) -> None:
        self.since = max(self.since, before)
        left = [record for record in self.records if record.newest >= before]
        if len(left) < len(self.records):
            files_before = len(self.files)
            self.records = left
            self.plan = replace(self.plan, files=self.plan.files - files_before + len(self.files))


@dataclass
class History:
    """The edits in their order. Each has a split, and the first is an addition."""

    edits: list[Edit] = field(default_factory=list)

    @property
    def additions(self) -> list[Edit]:
        return [edit for edit in self.edits if not edit.removes]

    @property
    def records(self) -> list[SplitRecord]:
        """Those of the additions."""
        return [record for edit in self.additions for record in edit.records]

    @property
    def newest(self) -> int:
        return max((record.newest for record in self.records), default=NO_TIME)

    def append(self, edit: Edit) -> None:
        """Record an edit that the workers have made, unless a rebuild can do without it."""
        if edit.records and (self.edits or not edit.removes):
            self.edits.append(edit)

    def expire(self, before: int) -> None:
        for edit in self.additions:
            edit.expire(before)
        earlier, self.edits = self.edits, []
        for edit in earlier:
            self.append(edit)

    def stretches(self) -> list[list[Edit]]:
        """The edits, grouped into additions in a row and removals in a row. Each group can be read as one."""
        return [list(stretch) for _, stretch in groupby(self.edits, lambda edit: edit.removes)]

    def pinned_splits(self, weights: Weights) -> list[PinnedSplit]:
        return [
            PinnedSplit(split, record.oldest, record.newest, edit.removes)
            for edit in self.edits
            for record, split in zip(edit.records, edit.splits(weights), strict=True)
        ]

    def plan(self, first: Plan) -> Plan:
        """The input as a result describes it, without splits. `first` is the plan of the graph's first rows."""
        plans = [edit.plan for edit in self.additions]
        targets = first.targets
        if targets and plans:
            targets = replace(
                targets, id_type=self._common_type(plan.targets.id_type for plan in plans if plan.targets)
            )
        warnings = _distinct(warning for plan in plans for warning in plan.warnings)
        return replace(
            first,
            names=_distinct(name for plan in plans for name in plan.names),
            files=sum(plan.files for plan in plans),
            id_type=self._common_type(plan.id_type for plan in plans) if plans else first.id_type,
            targets=targets,
            warnings=warnings[-MAX_WARNINGS:] + self._added_twice(),
            facts=_merged(plan.facts for plan in plans or [first]),
        )

    def tally(self) -> Tally:
        """What the workers cannot count from the rows that they hold: the rows left out, and the currencies."""
        records = self.records
        faulty = [record for record in records if record.first_bad_row]
        return Tally(
            bad_rows={place: record.bad_rows for place, record in enumerate(faulty)},
            first_bad_rows={place: str(record.first_bad_row) for place, record in enumerate(faulty)},
            counts={place: record.counts for place, record in enumerate(records) if record.counts},
            currencies=frozenset().union(*(edit.currencies for edit in self.additions)),
        )

    def _common_type(self, id_types: Iterable[pa.DataType]) -> pa.DataType:
        """Signed and unsigned integers meet as signed ones if they all fit, as they do in a fresh load."""
        kinds = set(id_types)
        all_fit = not any(edit.has_huge_ids for edit in self.additions)
        if len(kinds) > 1 and all(map(pa.types.is_integer, kinds)) and all_fit:
            return pa.int64()
        return values.common_id_type(kinds)

    def _added_twice(self) -> list[str]:
        """A warning if some file is in more than one of the additions that still have rows."""
        times_added: Counter[Hashable] = Counter()
        labels = {}
        for edit in self.additions:
            own = {record.place: record.file.label for record in edit.records if record.file}
            times_added.update(own.keys())
            labels.update(own)
        repeated = [labels[place] for place, times in times_added.items() if times > 1]
        if not repeated:
            return []
        named = ", ".join(repeated[:MAX_NAMED])
        if len(repeated) > MAX_NAMED:
            named += f" and {len(repeated) - MAX_NAMED:,} more"
        return [
            f"Added to the graph more than once: {named}. Unless row_id tells them apart, such rows count each time. "
            "Add only new files."
        ]


def record_reading(edits: Sequence[Edit], tally: Tally, newest_held: int) -> None:
    """Keep what reading `edits` as one has shown. `newest_held` is the time of the graph's newest row before that.

    Rows that were left out have no time to expire by, so a split with nothing else lasts as long as the newest row.
    """
    newest_of_all = max([newest_held, *tally.newest.values()])
    records = (record for edit in edits for record in edit.records)
    for place, record in enumerate(records):
        record.bad_rows = tally.bad_rows.get(place, 0)
        record.first_bad_row = tally.first_bad_rows.get(place)
        record.counts = tally.counts.get(place, Counter())
        if place in tally.newest:
            record.oldest = tally.oldest[place]
            record.newest = max(record.newest, tally.newest[place])
        elif record.bad_rows or record.counts.total():
            record.newest = max(record.newest, newest_of_all)
    if len(edits) == 1:  # the tally does not say which of several edits had a currency
        edits[0].currencies = tally.currencies


def _distinct(items: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(items))


def _merged(facts_of_batches: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Counts add up and lists are joined. Of anything else the latest stands."""
    merged: dict[str, Any] = {}
    for facts in facts_of_batches:
        for name, value in facts.items():
            if isinstance(value, int):
                merged[name] = merged.get(name, 0) + value
            elif isinstance(value, list):
                known = merged.setdefault(name, [])
                known += [item for item in value if item not in known]
            else:
                merged[name] = value
    return merged
