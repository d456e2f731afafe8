"""Making a result the next run of a series: giving its rings their cases, and noting what has changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.moments import SECOND
from dupin_ray.base.progress import log
from dupin_ray.base.record import Ring
from dupin_ray.result import Result
from dupin_ray.runs.accounts import TEXT, case_of_each, count_by, is_among, joined
from dupin_ray.runs.book import Book, News
from dupin_ray.runs.run import Run, time_of_run
from dupin_ray.runs.standing import Standing
from dupin_ray.runs.verdicts import FRAUD, HONEST


@dataclass(frozen=True)
class Place:
    """Where in a series a result belongs."""

    name: str  # of the run's folder
    schedule: Mapping[str, Any]  # the window's `since` and `until`, and what else the summary's `schedule` is to have
    past: int  # the length of `--history` in microseconds, or 0
    before: Run | None  # the last complete run before it
    replaced: Run | None = None  # an earlier try at the same run
    warnings: Sequence[str] = ()  # of damaged runs that were passed over


def entered(result: Result, place: Place, book: Book) -> tuple[Result, Book, list[News]]:
    """Return the result as a run of the series, the book with that run entered, and the run's news.

    Its rings get cases, and its members the column `new`. A member that moves from one ring to another is neither new
    nor gone.
    """
    run = Run.of(place.name, result)
    standing = Standing(book, time_of_run(place.name, place.schedule["until"]), place.past)
    cases = book.assign(run, standing.honest, place.replaced)
    before = place.before or Run(place.name, {**run.summary, "rings": []}, run.members.slice(0, 0))
    earlier_cases = book.cases_of(before)
    now, earlier = _comparable(run, cases, before, earlier_cases)

    # A verdict that was given during the detection has not kept its ring out of the result.
    cleared = standing.cleared_rings(run.lineup, cases)
    raised = [case for ring, case in cases.items() if ring not in cleared]
    reopened = {case: verdict.key for case in sorted(raised) if (verdict := standing.honest_verdict_to_end(case))}
    changes = _changes(now, earlier)

    def with_case(ring: Ring) -> Ring:
        case = cases[ring.ring]
        entry = book.entries.get(case)
        is_first = entry is None or (entry.first_run >= run.name and case not in changes)
        return replace(
            ring,
            case=case,
            opened=min(entry.opened, run.date) if entry else run.date,
            change="new" if is_first else changes.get(case, "returned"),
            verdict=HONEST if ring.ring in cleared else FRAUD if standing.status(case) == FRAUD else None,
        )

    is_new = pc.invert(is_among(now["key"], earlier["key"]))
    quiet = sorted(set(earlier_cases.values()) - set(cases.values()) - standing.honest)
    schedule = {
        "run": run.name,
        **place.schedule,
        "previous": place.before.name if place.before else None,
        "new": is_new.true_count,
        "gone": is_among(earlier["key"], now["key"]).false_count,
        "quiet": quiet,
        "reopened": reopened,
        "past_seconds": place.past / SECOND,
    }
    members = result.members.append_column("new", is_new)
    result = replace(result, rings=list(map(with_case, result.rings)), members=members, schedule=schedule)
    book, news = book.with_run(Run.of(run.name, result))

    since_last_run = standing.time - before.time if place.before else 0
    warnings = replace(standing, book=book).warnings({*raised, *quiet} - reopened.keys(), since_last_run)
    for warning in (*warnings, *place.warnings):
        log.warning("%s", warning)
    return replace(result, warnings=[*warnings, *result.warnings, *place.warnings]), book, news


def _comparable(
    run: Run, cases: Mapping[int, str], before: Run, earlier_cases: Mapping[int, str]
) -> tuple[pa.Table, pa.Table]:
    """The `case` and a `key` of each member of two runs, which is the same even if only one has several targets."""
    by_column = "column" in run.members.column_names + before.members.column_names

    def keyed(one: Run, own_cases: Mapping[int, str]) -> pa.Table:
        lineup = one.lineup
        keys = lineup["key"]
        if by_column and "column" not in one.members.column_names:
            only_target = pa.scalar(str(one.summary["input"].get("columns", {}).get("target")), TEXT)
            column = pc.if_else(pc.equal(lineup["side"], "target"), only_target, lineup["column"])
            keys = joined(lineup["side"], column, lineup["id"])
        return pa.table({"case": case_of_each(lineup, own_cases), "key": keys})

    return keyed(run, cases), keyed(before, earlier_cases)


def _changes(now: pa.Table, earlier: pa.Table) -> dict[str, str]:
    """For each case that both runs have, the word for how its ring has changed.

    A ring of the same size with other members has grown, since it has accounts that nobody has reviewed.
    """
    sizes = count_by(now, "case")
    earlier_sizes = count_by(earlier, "case")
    shared = count_by(now.join(earlier, ["case", "key"], join_type="left semi"), "case")
    changes = {}
    for case in sizes.keys() & earlier_sizes.keys():
        if sizes[case] < earlier_sizes[case]:
            changes[case] = "shrunk"
        else:
            changes[case] = "unchanged" if shared.get(case) == sizes[case] else "grown"
    return changes
