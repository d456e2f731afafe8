"""How the cases of a book stand for one run: which are open, confirmed or honest, and which do not teach the past.

A run goes only by what runs with an earlier window have found. So it gives the same answer when it is repeated, unless
a verdict has been given since. Times and lengths are in microseconds.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base import moments
from dupin_ray.runs.accounts import TEXT, accounts_of, count_by, gained_many, is_among
from dupin_ray.runs.book import Book
from dupin_ray.runs.verdicts import FRAUD, HONEST, OPEN, Verdict
from dupin_ray.show.phrases import first_few, moment

NOTICE = 7  # A case is named when no more than one part in so many of its time is left: 3 days of 21.
NEW_CORE = 0.4  # Newcomers with this part of a ring's scores make it another ring, however few they are.
MAX_NAMED = 10  # cases in one warning


@dataclass(frozen=True)
class Standing:
    """The cases of `book` for a run whose window ends at `time`, and which has a `past` of that length, or of 0."""

    book: Book
    time: int
    past: int = 0

    def status(self, case: str) -> str:
        """Whether a case is "open", or is closed as "fraud" or as "honest"."""
        verdict = self._in_force.get(case)
        return verdict.verdict if verdict else OPEN

    @cached_property
    def honest(self) -> set[str]:
        return {case for case in self._in_force if self.status(case) == HONEST}

    def confirmed_members(self) -> pa.Table:
        """The book's members of the cases that are closed as fraud."""
        confirmed = [case for case in self._in_force if self.status(case) == FRAUD]
        return self._known_before(self.book.members, confirmed)

    def suspects(self) -> pa.Table:
        """The book's accounts of the cases whose rows among themselves are left out of what is normal."""
        cases = [case for case in self.book.entries if self.status(case) == FRAUD or self._is_awaited(case)]
        return self._known_before(self.book.accounts, cases)

    def cleared_rings(self, lineup: pa.Table, cases: Mapping[int, str]) -> dict[int, str]:
        """Return the rings that an honest verdict covers, each with that verdict's case.

        A verdict covers a ring unless many of its members, its core, or all those on one side, are not among the
        verdict's. A ring that goes on with some other case, as `cases` say, is never covered.
        """
        if not self.honest:
            return {}
        sizes = count_by(lineup, "ring")
        sides = count_by(lineup.group_by(["ring", "side"]).aggregate([]), "ring")
        both = lineup.join(self._cleared_accounts(), "key", join_type="inner")
        weights = np.bincount(lineup["ring"].to_numpy(), lineup["weight"].to_numpy())
        aggregates = [("key", "count"), ("side", "count_distinct"), ("weight", "sum")]
        # The floats are summed in a fixed order, so that a weight at the threshold always falls on the same side.
        pairs = both.sort_by("key").group_by(["ring", "case"], use_threads=False).aggregate(aggregates)
        cleared = {}
        for pair in pairs.sort_by([("key_count", "ascending"), ("case", "ascending")]).to_pylist():  # The last stays.
            ring = pair["ring"]
            shared = pair["key_count"]
            is_same = 2 * shared > sizes[ring] and not gained_many(sizes[ring] - shared, sizes[ring])
            has_same_core = weights[ring] - pair["weight_sum"] < NEW_CORE and pair["side_count_distinct"] == sides[ring]
            may_be_cleared = ring not in cases or cases[ring] in self.honest
            if is_same and has_same_core and may_be_cleared:
                cleared[ring] = pair["case"]
        return cleared

    def honest_verdict_to_end(self, case: str) -> Verdict | None:
        """The case's latest verdict, if it is honest and no earlier run has raised the case in spite of it."""
        verdicts = self.book.verdicts.get(case)
        is_honest = verdicts and verdicts[-1].verdict == HONEST
        return verdicts[-1] if verdicts and is_honest and not self._has_ended(verdicts[-1]) else None

    def warnings(self, cases: Iterable[str], since_last_run: int = 0) -> list[str]:
        """Name those of `cases` that nobody has judged, and that have begun to teach the past or soon will."""
        deadlines = {case: self._deadline(case) for case in sorted(cases) if self.status(case) == OPEN}
        notice = max(self.past // NOTICE, since_last_run)
        lapsed = [case for case, last in deadlines.items() if last is not None and last < self.time]
        soon = {case: last for case, last in deadlines.items() if last is not None and 0 <= last - self.time <= notice}
        remedy = "Give a verdict with `dupin-ray close`."
        warnings = []
        if lapsed and self.past:
            warnings.append(
                f"Nobody has judged {_named(lapsed)} for the length of --history. Such a case's rows now count as "
                f"normal, so its ring may vanish while it still pays. {remedy}"
            )
        if soon and self.past:
            date = moment(moments.as_text(min(soon.values())))
            warnings.append(
                f"Nobody has judged {_named(list(soon))}. After {date} such a case's rows begin to count as normal, "
                f"and its ring may then vanish while it still pays. {remedy}"
            )
        return warnings

    @cached_property
    def _in_force(self) -> dict[str, Verdict]:
        """The latest verdict on each case, unless it has run out or has been ended."""
        latest = (verdicts[-1] for verdicts in self.book.verdicts.values())
        return {one.case: one for one in latest if not self._has_run_out(one) and not self._has_ended(one)}

    def _has_run_out(self, verdict: Verdict) -> bool:
        return verdict.until is not None and _time(verdict.until) < self.time

    def _has_ended(self, verdict: Verdict) -> bool:
        """Whether an earlier run has raised the case in spite of this verdict."""
        entry = self.book.entries.get(verdict.case)
        return entry is not None and entry.ended.get(verdict.key, self.time) < self.time

    def _is_awaited(self, case: str) -> bool:
        """Whether the case is open, and has not waited for a verdict for longer than the past is long."""
        deadline = self._deadline(case, strictly_before=True)
        return self.status(case) == OPEN and deadline is not None and self.time <= deadline

    def _deadline(self, case: str, *, strictly_before: bool = False) -> int | None:
        """The time of the last run in which an open case does not teach the past, or None if it was not open yet."""
        entry = self.book.entries.get(case)
        starts = list(entry.starts) if entry else []
        for verdict in self.book.verdicts.get(case, ())[-1:]:
            if verdict.verdict == OPEN:
                starts.append(_time(verdict.as_of))
            elif verdict.verdict == FRAUD and verdict.until:
                starts.append(_time(verdict.until))
        latest_start = self.time - 1 if strictly_before else self.time
        reached = [start for start in starts if start <= latest_start]
        return max(reached) + self.past if reached else None

    def _known_before(self, accounts: pa.Table, cases: list[str]) -> pa.Table:
        """Those of the book's `accounts` that an earlier run had in one of `cases`."""
        accounts = accounts.filter(is_among(accounts["case"], cases))
        return accounts.filter(pc.less(accounts["joined"], self.time))

    def _cleared_accounts(self) -> pa.Table:
        """The `case` and `key` of each member of an honest verdict that is in force."""
        verdicts = [self._in_force[case] for case in sorted(self.honest)]
        cases = [pa.repeat(pa.scalar(verdict.case, TEXT), len(verdict.members)) for verdict in verdicts]
        keys = accounts_of(pa.concat_tables(verdict.members for verdict in verdicts))["key"]
        return pa.table({"case": pa.chunked_array(cases), "key": keys})


def _time(text: str) -> int:
    return moments.microseconds_of(datetime.fromisoformat(text))


def _named(cases: list[str]) -> str:
    """Name some cases, as in "the cases C-A, C-B and 7 more"."""
    return f"the case{'s' if len(cases) > 1 else ''} {first_few(cases, MAX_NAMED)}"
