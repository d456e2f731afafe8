"""The case book: every case that a series of runs has had, with all who have been in it.

The book is made from the runs' results alone, so it can catch up with a run that was stored by an earlier release, or
just before a kill. Entering a run twice changes nothing. Times are in microseconds, and are those at which the runs'
windows end.
"""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.moments import SECOND
from dupin_ray.runs.accounts import (
    ACCOUNT,
    DEDICATED_SHARE,
    TEXT,
    accounts_of,
    case_of_each,
    count_by,
    gained_many,
    is_among,
)
from dupin_ray.runs.cases import match_cases, open_cases
from dupin_ray.runs.run import Run
from dupin_ray.runs.verdicts import Verdict

# The book has a row for each case and each account that has been in it.
ACCOUNTS = pa.schema(
    [
        ("case", TEXT),
        *((name, TEXT) for name in ACCOUNT),
        ("joined", pa.int64()),  # the time of the earliest run that had it there
        ("weight", pa.float64()),  # as `lineup_of` gives it, or null unless it is a member of the case's latest ring
        ("is_member", pa.bool_()),  # false if it has only been a counterparty
        ("announced", pa.bool_()),  # whether it was a member of a ring that was news
        ("dedicated", pa.int64()),  # the time of the earliest run in which it did little else, or null
    ]
)
_MERGED_BY = {"joined": "min", "weight": "max", "is_member": "any", "announced": "any", "dedicated": "min"}


@dataclass(frozen=True)
class Entry:
    """What the book has of one case, beside its accounts."""

    opened: str  # a date in ISO 8601
    first_run: str  # the names of the earliest and the latest run that had it
    last_run: str
    last_time: int
    # The times from which it has awaited a verdict: when it opened, came back after longer than `--history`, or ceased
    # to count as honest.
    starts: tuple[int, ...]
    ended: Mapping[str, int]  # by the key of an honest verdict, the time of the run that raised the case again
    size: int  # This and the next two are those of its latest ring.
    reason: str | None
    explanation: str | None


class News(NamedTuple):
    """A ring that someone should hear of."""

    event: str  # "opened", "grown", or "reopened" for a case that had been closed as honest
    ring: Mapping[str, Any]  # as the run's summary has it
    gained: int  # its members that were in no earlier news of the case


@dataclass(frozen=True)
class Book:
    """The cases of one output, by their ids, and the verdicts on them."""

    entries: Mapping[str, Entry] = field(default_factory=dict)
    accounts: pa.Table = field(default_factory=ACCOUNTS.empty_table)
    last_run: str = ""  # the greatest name of a run that has been entered
    last_time: int = 0
    active: tuple[str, ...] = ()  # the cases that this run found
    verdicts: Mapping[str, tuple[Verdict, ...]] = field(default_factory=dict)  # on each case, the latest last

    @property
    def members(self) -> pa.Table:
        """The rows of `accounts` without the mere counterparties."""
        return self.accounts.filter(self.accounts["is_member"])

    def match(
        self, lineup: pa.Table, honest: Container[str] = (), replaced: Run | None = None, taken: Collection[str] = ()
    ) -> dict[int, str]:
        """The case that each ring goes on with, if any. Rings that only have the core of an `honest` case are new.

        `replaced` is an earlier try at the same run. Its rings count as the latest of their cases, so that a ring which
        has not changed keeps its case whatever later runs have found. No ring gets one of the cases in `taken`.
        """
        known = self.members
        if replaced and replaced.cases and self.entries.keys() >= set(replaced.cases.values()):
            known = _merged(known, _rows_of(replaced, replaced.cases), latest=list(replaced.cases.values()))
            known = known.filter(known["is_member"])
        known = known.filter(pc.invert(is_among(known["case"], list(taken))))
        by_age = sorted(self.entries, key=lambda case: (self.entries[case].opened, case))
        latest_first = sorted(by_age, key=lambda case: self.entries[case].last_run, reverse=True)
        seniority = {case: place for place, case in enumerate(latest_first)}
        return match_cases(lineup, known, seniority, without_core=honest)

    def assign(self, run: Run, honest: Container[str] = (), replaced: Run | None = None) -> dict[int, str]:
        """As `match` for a run's rings, with a new case for every other ring."""
        # The ring of such a case has been left out of the run as honest, and a lesser ring must not take its place.
        taken = set(run.cleared) - set(run.cases.values())
        matched = self.match(run.lineup, honest, replaced, taken)
        return matched | open_cases(run.lineup, matched, taken=self.entries.keys())

    def cases_of(self, run: Run) -> dict[int, str]:
        """The cases of a stored run's rings. They are assigned now if a release without cases stored it."""
        return run.cases or self.assign(run)

    def with_run(self, run: Run) -> tuple[Book, list[News]]:
        """Return the book with a run entered, and what is news in that run."""
        cases = self.cases_of(run)
        rings = {cases[ring["ring"]]: ring for ring in run.summary["rings"]}
        entries = {case: _entry_after(self.entries.get(case), ring, run) for case, ring in rings.items()}
        rows = _rows_of(run, cases)
        news = self._news(rings, entries, rows)
        rows = _with(rows, announced=pc.and_(rows["is_member"], is_among(rows["case"], list(news))))
        latest = [case for case, entry in entries.items() if entry.last_run == run.name]
        book = replace(self, entries={**self.entries, **entries}, accounts=_merged(self.accounts, rows, latest))
        if run.name >= self.last_run:
            book = replace(book, last_run=run.name, last_time=run.time, active=(*rings, *run.cleared))
        return book, list(news.values())

    def _news(
        self, rings: Mapping[str, Mapping[str, Any]], entries: Mapping[str, Entry], rows: pa.Table
    ) -> dict[str, News]:
        """The news among a run's `rings`, by case. `entries` are their cases' after the run, and `rows` its own."""
        announced = self.accounts.filter(self.accounts["announced"]).select(["case", "key"])
        members = rows.filter(rows["is_member"])
        gained = count_by(members.join(announced, ["case", "key"], join_type="left anti"), "case")
        news = {}
        for case, ring in rings.items():
            before = self.entries.get(case)
            if before is None:
                event = "opened"
            elif entries[case].ended.keys() != before.ended.keys():
                event = "reopened"
            elif gained_many(gained.get(case, 0), ring["size"]) and ring.get("verdict") != "honest":
                event = "grown"
            else:
                continue
            news[case] = News(event, ring, gained.get(case, 0))
        return news


def _entry_after(entry: Entry | None, ring: Mapping[str, Any], run: Run) -> Entry:
    """A case's entry once `run`, which had it as `ring`, is entered. The run may be earlier than the case's others."""
    opened = ring.get("opened") or run.date
    latest = {
        "last_run": run.name,
        "last_time": run.time,
        "size": ring["size"],
        "reason": ring.get("reason"),
        "explanation": ring.get("explanation"),
    }
    if entry is None:
        return Entry(opened=opened, first_run=run.name, starts=(run.time,), ended={}, **latest)

    first_start, *later_starts = entry.starts
    starts = {min(first_start, run.time), *later_starts}
    past = run.schedule.get("past_seconds")
    if past and run.time - entry.last_time > past * SECOND:
        starts.add(run.time)
    ended = dict(entry.ended)
    if verdict := run.schedule.get("reopened", {}).get(ring.get("case")):
        ended[verdict] = min(run.time, ended.get(verdict, run.time))
        starts.add(run.time)
    entry = replace(
        entry,
        opened=min(entry.opened, opened),
        first_run=min(entry.first_run, run.name),
        starts=tuple(sorted(starts)),
        ended=ended,
    )
    return replace(entry, **latest) if run.name >= entry.last_run else entry


def _rows_of(run: Run, cases: Mapping[int, str]) -> pa.Table:
    """The rows of ACCOUNTS that one run gives, none of them announced. `cases` has the case of each of its rings."""

    def rows(accounts: pa.Table, is_member: bool) -> pa.Table:
        columns = {
            "case": case_of_each(accounts, cases),
            **{name: accounts[name] for name in ACCOUNT},
            "joined": pa.repeat(run.time, len(accounts)),
            "weight": pa.nulls(len(accounts)),
            "is_member": pa.repeat(is_member, len(accounts)),
            "announced": pa.repeat(False, len(accounts)),
            "dedicated": pa.nulls(len(accounts)),
        }
        return pa.table(columns, ACCOUNTS)

    dedicated = pc.if_else(pc.greater_equal(run.members["share"], DEDICATED_SHARE), run.time, None)
    members = _with(rows(run.lineup, is_member=True), weight=run.lineup["weight"], dedicated=dedicated)
    if run.counterparties is None:
        return members
    others = accounts_of(run.counterparties).append_column("ring", run.counterparties["ring"])
    return pa.concat_tables([members, rows(others, is_member=False)])


def _merged(accounts: pa.Table, rows: pa.Table, latest: list[str]) -> pa.Table:
    """Return `accounts` with a run's `rows`. Those become the latest ring of the cases in `latest`, and of no other."""
    accounts = _with(accounts, weight=pc.if_else(is_among(accounts["case"], latest), None, accounts["weight"]))
    rows = _with(rows, weight=pc.if_else(is_among(rows["case"], latest), rows["weight"], None))
    keys = ["case", *ACCOUNT]
    merged = pa.concat_tables([accounts, rows]).group_by(keys).aggregate(list(_MERGED_BY.items()))
    merged = merged.select([*keys, *(f"{name}_{function}" for name, function in _MERGED_BY.items())])
    return merged.rename_columns(ACCOUNTS.names).sort_by([("case", "ascending"), ("key", "ascending")])


def _with(table: pa.Table, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    """Return `table` with some of its columns replaced."""
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})
