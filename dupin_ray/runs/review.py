"""What a person does with the cases of an output: list them, close one with a verdict, and reopen it."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate
from typing import Any

import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.errors import OptionError
from dupin_ray.runs.accounts import as_listed, count_by
from dupin_ray.runs.book import Book
from dupin_ray.runs.standing import Standing
from dupin_ray.runs.store import CaseStore
from dupin_ray.runs.verdicts import FRAUD, HONEST, OPEN, Verdict
from dupin_ray.write.folder import Url


@dataclass(frozen=True)
class Case:
    """A ring as it has been followed from run to run, and what has been decided about it."""

    case: str  # its id
    status: str  # "open", or the verdict that is in force: "fraud" or "honest"
    active: bool  # whether the output's latest run found it
    opened: str  # a date in ISO 8601
    last_run: str  # the name of the latest run that reported it
    size: int  # This and the next two are those of its ring in that run.
    reason: str | None
    explanation: str | None
    verdicts: tuple[Verdict, ...]  # the latest last
    members: pa.Table = field(repr=False)  # the `id`, as text, `side` and `column` of all who have been in it

    def summary(self) -> dict[str, Any]:
        """Return all of it, ready for `json.dumps`."""
        verdicts = [verdict.summary() for verdict in self.verdicts]
        verdict = None if self.status == OPEN else self.status
        return {**vars(self), "verdict": verdict, "verdicts": verdicts, "members": self.members.to_pylist()}


def cases(output: Url, *, storage_options: Mapping[str, Any] | None = None) -> list[Case]:
    """Return the cases of the scheduled job or the watch that writes to `output`.

    The open ones come first, then the confirmed and the honest ones, and among each the active and then the newest.
    """
    return cases_in(CaseStore(output, storage_options).read_existing())


def close(
    output: Url,
    case: str,
    verdict: str,
    *,
    note: str | None = None,
    until: str | date | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Verdict:
    """Close a case as "fraud" or as "honest". With `until`, that holds for the runs whose window ends by then."""
    if verdict not in (FRAUD, HONEST):
        raise OptionError(f"A case is closed as 'fraud' or as 'honest', not as {verdict!r}.")
    last_day = None if until is None else moments.parse_moment("until", until)
    return _give(CaseStore(output, storage_options), case, verdict, note, last_day)


def reopen(
    output: Url, case: str, *, note: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> Verdict:
    """Make a case open again. Its earlier verdicts stay on record."""
    return _give(CaseStore(output, storage_options), case, OPEN, note, None)


def cases_in(book: Book) -> list[Case]:
    """The cases of a book as they stand after its latest run, in the order that `cases` gives."""
    standing = Standing(book, book.last_time + 1)
    members = book.members  # They are sorted by case.
    listed = as_listed(members)
    counts = dict(sorted(count_by(members, "case").items()))
    stops = dict(zip(counts, accumulate(counts.values()), strict=True))
    active = set(book.active)
    found = [
        Case(
            case=case,
            status=standing.status(case),
            active=case in active,
            opened=entry.opened,
            last_run=entry.last_run,
            size=entry.size,
            reason=entry.reason,
            explanation=entry.explanation,
            verdicts=book.verdicts.get(case, ()),
            members=listed.slice(stops[case] - counts[case], counts[case]),
        )
        for case, entry in sorted(book.entries.items())
    ]
    found.sort(key=lambda one: one.opened, reverse=True)
    found.sort(key=lambda one: ((OPEN, FRAUD, HONEST).index(one.status), not one.active))
    return found


def _give(store: CaseStore, name: str, verdict: str, note: str | None, until: datetime | None) -> Verdict:
    """Store a verdict on the case that `name` names, with the members that it has had so far."""
    book = store.read_existing()
    case = _find(book, name, store.runs.name)
    as_of = moments.EPOCH + timedelta(microseconds=book.last_time)
    if until is not None and until <= as_of:
        raise OptionError(
            f"--until {until.isoformat()} would hold for no further run, since the latest ends at {as_of.isoformat()}. "
            "Give a later date."
        )
    given = Verdict(
        case=case.case,
        number=case.verdicts[-1].number + 1 if case.verdicts else 1,
        verdict=verdict,
        time=datetime.now(UTC).isoformat(timespec="microseconds"),
        note=None if note is None else str(note),
        until=None if until is None else until.isoformat(),
        as_of=as_of.isoformat(),
        members=case.members,
    )
    store.verdicts.add(given)
    return given


def _find(book: Book, name: str, output: str) -> Case:
    """The case that has this id, in upper or lower case. Raise OptionError if there is none."""
    wanted = str(name).strip().upper()
    for case in cases_in(book):
        if case.case == wanted:
            return case
    near = difflib.get_close_matches(wanted, book.entries, n=1)
    remedy = f"Did you mean {near[0]}?" if near else "`dupin-ray cases` lists them."
    raise OptionError(f"There is no case {name!r} in {output}. {remedy}")
