"""All that is needed to rebuild a live graph: the batches whose rows it still has, and the removals between them.

The replay log holds no rows, only the pinned splits from which they can be read again, and what reading them has shown.
All times are in microseconds.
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
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.table.rows import Plan, Weights
from dupin_ray.show.phrases import first_few
from dupin_ray.worker.building.feed import Tally

MAX_WARNINGS = 16  # that a result repeats from the plans of the batches. The latest are kept
MAX_NAMED = 8  # files in one warning


class PinnedSplit(NamedTuple):
    """A split that leaves out the rows that have expired, and bounds on its rows' times, or NO_TIME if it has none."""

    split: RowSplit
    oldest: int
    newest: int
    removes: bool  # whether it lists pairs that were taken out of the splits before it


@dataclass
class SplitRecord:
    """A split as it was planned, and what reading it has shown."""

    split: RowSplit
    oldest: int = NO_TIME  # the least time of its good rows
    newest: int = NO_TIME  # the greatest, by which it expires. `record_reading` may set it for a split without any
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
    def file_identity(self) -> Hashable:
        """A value that is the same for two splits of one file, by whichever name the file was reached."""
        file = self.file
        if file is None or isinstance(file, HeldFile):  # A pipe's name is used again for other content.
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
        """Note that the rows before this time have gone, and forget the splits that have no others."""
        self.since = max(self.since, before)
        left = [record for record in self.records if record.newest >= before]
        if len(left) < len(self.records):
            files_before = len(self.files)
            self.records = left
            files_gone = files_before - len(self.files)
            self.plan = replace(self.plan, files=self.plan.files - files_gone)


@dataclass
class ReplayLog:
    """The edits in their order. Each has at least one split, and the first is an addition."""

    edits: list[Edit] = field(default_factory=list)

    @property
    def additions(self) -> list[Edit]:
        return [edit for edit in self.edits if not edit.removes]

    @property
    def records(self) -> list[SplitRecord]:
        """The records of all the additions' splits, in their order."""
        return [record for edit in self.additions for record in edit.records]

    @property
    def newest(self) -> int:
        """The greatest time that any addition's record has, or NO_TIME. A removal may have taken that row since."""
        return max((record.newest for record in self.records), default=NO_TIME)

    def append(self, edit: Edit) -> None:
        """Record an edit that the workers have made, unless a rebuild can do without it."""
        removes_from_nothing = edit.removes and not self.edits
        if edit.records and not removes_from_nothing:
            self.edits.append(edit)

    def expire(self, before: int) -> None:
        """Forget the splits whose rows are all older than `before`, and the edits that a rebuild then does not need."""
        for edit in self.additions:
            edit.expire(before)
        earlier = self.edits
        self.edits = []
        for edit in earlier:
            self.append(edit)

    def groups_by_kind(self) -> list[list[Edit]]:
        """The edits, in groups of consecutive additions or consecutive removals. A group can be read as one batch."""
        return [list(group) for _, group in groupby(self.edits, lambda edit: edit.removes)]

    def pinned_splits(self, weights: Weights) -> list[PinnedSplit]:
        """The splits of all the edits, removals too, in their order."""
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
            target_type = self._common_type(plan.targets.id_type for plan in plans if plan.targets)
            targets = replace(targets, id_type=target_type)
        warnings = _distinct(warning for plan in plans for warning in plan.warnings)
        return replace(
            first,
            names=_distinct(name for plan in plans for name in plan.names),
            files=sum(plan.files for plan in plans),
            id_type=self._common_type(plan.id_type for plan in plans) if plans else first.id_type,
            targets=targets,
            warnings=warnings[-MAX_WARNINGS:] + self._warnings_of_files_added_twice(),
            facts=_merged_facts(plan.facts for plan in plans or [first]),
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
        """The type for the ids of all batches. Mixed integers are signed if they all fit, as in a fresh load."""
        kinds = set(id_types)
        all_fit = not any(edit.has_huge_ids for edit in self.additions)
        if len(kinds) > 1 and all(map(pa.types.is_integer, kinds)) and all_fit:
            return pa.int64()
        return values.common_id_type(kinds)

    def _warnings_of_files_added_twice(self) -> list[str]:
        """A warning if some file is in more than one of the additions that still have rows."""
        times_added: Counter[Hashable] = Counter()
        labels = {}
        for edit in self.additions:
            own_labels = {record.file_identity: record.file.label for record in edit.records if record.file}
            times_added.update(own_labels.keys())
            labels.update(own_labels)
        repeated = [labels[identity] for identity, times in times_added.items() if times > 1]
        if not repeated:
            return []
        named = first_few(repeated, MAX_NAMED)
        return [
            f"Added to the graph more than once: {named}. Unless row_id tells them apart, such rows count each time. "
            "Add only new files."
        ]


def record_reading(edits: Sequence[Edit], tally: Tally, newest_held: int) -> None:
    """Copy into the records of `edits` what `tally` says of each split, after all were read in order as one batch.

    `newest_held` is the time of the graph's newest row before that reading.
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
    if len(edits) == 1:  # The tally does not say which of several edits had a currency.
        edits[0].currencies = tally.currencies


def _distinct(items: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(items))


def _merged_facts(facts_of_batches: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the `facts` of several plans. Counts add up, lists are joined, and of anything else the latest stands."""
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
