"""One detection that goes by a case book, which it does not change.

The rows among a case's accounts are left out of what is normal, the rings of honest cases are taken out of the result,
and each other ring that goes on with a case says so. The members of confirmed cases count as known fraud.
"""

from dataclasses import fields, replace
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base import moments
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Output, Reading, Search
from dupin_ray.base.progress import log
from dupin_ray.base.record import Ring
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.session import Supervisor
from dupin_ray.read.parsing import times
from dupin_ray.read.table.rows import Plan, VertexList
from dupin_ray.result import Result
from dupin_ray.runs.accounts import as_listed, is_among, lineup_of
from dupin_ray.runs.book import Book
from dupin_ray.runs.standing import Standing
from dupin_ray.runs.store import CaseStore
from dupin_ray.runs.verdicts import FRAUD
from dupin_ray.surprise.suspects import NEVER, Suspects
from dupin_ray.write.folder import Folder


def read_book(search: Search, reading: Reading) -> Book | None:
    """The book of the output that the option `cases` names, if it names one. A series gives its own book there."""
    if search.cases is None or isinstance(search.cases, Book):
        return search.cases
    return CaseStore(search.cases, reading.storage_options).read_existing()


def check_apart(search: Search, output: Output, reading: Reading) -> None:
    """Raise if the result would go to the folder whose cases it goes by, which one file of options makes easy."""
    if search.cases is None or isinstance(search.cases, Book) or output.output is None:
        return
    series, own = (Folder(url, reading.storage_options) for url in (search.cases, output.output))
    if (series.local, series.root) == (own.local, own.root):
        raise OptionError(
            f"--cases leaves {series.name} as it is, so the result cannot go there. Give another --output."
        )


def standing_for(search: Search, reading: Reading) -> Standing | None:
    """How the cases stand for a detection, or None if it goes by no book."""
    book = read_book(search, reading)
    return None if book is None else Standing(book, _end_of_window(reading, book), reading.past_microseconds or 0)


def run(
    session: Supervisor,
    reading: Reading,
    search: Search,
    lists: detection.Lists,
    output: Output,
    clock: Clock,
) -> Result:
    """Do as `detection.run` does, and go by the book of the option `cases` if that is given."""
    standing = standing_for(search, reading)
    if standing is None:
        return detection.run(session, reading, search, lists, output, clock)
    lists = replace(lists, review=lambda result: _reviewed(result, standing, search))
    lists = replace(lists, confirmed=confirmed(standing, session.plan))
    if standing.past:
        lists = replace(lists, suspects=(*lists.suspects, *_suspects(standing, session.plan)))
    # A ring that is taken out must not use up one of the places that `top` allows.
    wider = search if search.top == "all" else replace(search, top=search.most_rings + len(standing.honest))
    result = detection.run(session, reading, wider, lists, output, clock)
    if isinstance(search.cases, Book):  # The series warns once it has entered the run.
        return result
    warnings = standing.warnings({*standing.book.active, *(ring.case for ring in result.rings if ring.case)})
    for warning in warnings:
        log.warning("%s", warning)
    return replace(result, warnings=warnings + result.warnings)


def _end_of_window(reading: Reading, book: Book) -> int:
    """Where the window ends, in microseconds. One without an end comes just after the book's latest run."""
    window = times.window_of(reading)
    if window is not None and window.until is not None:
        return window.until
    return book.last_time + 1 if reading.time is not None else moments.microseconds_of(datetime.now(UTC))


def _suspects(standing: Standing, plan: Plan) -> list[Suspects]:
    """A group for each case that does not teach the past, with its members and its counterparties.

    A ring that replaces its members has some that no run has seen, if a night was missed. So once an account is
    dedicated to a case, all its later rows are left out.
    """
    accounts = _in_columns_read(standing.suspects(), plan)
    if not len(accounts):
        return []
    listed = _vertex_list(accounts, plan)
    groups = accounts["case"].combine_chunks().dictionary_encode().indices.cast(pa.int64()).to_numpy()
    wholly_from = accounts["dedicated"].fill_null(NEVER).to_numpy()
    entries = slice(None) if listed.entries is None else listed.entries
    return [Suspects(listed, groups[entries], wholly_from[entries])]


def confirmed(standing: Standing, plan: Plan) -> VertexList | None:
    """The members of the cases that are closed as fraud, or None if there are none."""
    accounts = _in_columns_read(standing.confirmed_members(), plan)
    return _vertex_list(accounts, plan) if len(accounts) else None


def _in_columns_read(accounts: pa.Table, plan: Plan) -> pa.Table:
    """Some of the book's accounts, without the targets from a column that this run does not read."""
    columns_read = plan.targets.names if plan.targets else [str(plan.columns.get("target"))]
    return accounts.filter(is_among(accounts["column"], ["", *columns_read]))


def _vertex_list(accounts: pa.Table, plan: Plan) -> VertexList:
    return detection.read_list(as_listed(accounts), Reading(), plan)


def _reviewed(result: Result, standing: Standing, search: Search) -> Result:
    """The result without the rings of honest cases, and with the case of each other ring that has one."""
    book = standing.book
    lineup = lineup_of(result.members)
    cases = book.match(lineup, standing.honest)
    cleared = standing.cleared_rings(lineup, cases)

    def with_case(ring: Ring) -> Ring:
        case = cases.get(ring.ring)
        if case is None:
            return ring
        verdict = FRAUD if standing.status(case) == FRAUD else None
        return replace(ring, case=case, opened=book.entries[case].opened, verdict=verdict)

    kept = [with_case(ring) for ring in result.rings if ring.ring not in cleared][: search.most_rings]
    facts = {"cleared": sorted(set(cleared.values()))}
    described = replace(result, input=result.input | {"cases": facts}, settings=result.settings | {"top": search.top})
    return _with_only(described, kept)


def _with_only(result: Result, rings: list[Ring]) -> Result:
    """The result with only some of its rings, which are numbered from 1 again in all its tables."""
    if len(rings) == len(result.rings):
        return replace(result, rings=rings)
    old_numbers = pa.array([ring.ring for ring in rings], pa.int32())
    changes = {}
    for part in fields(result):
        table = getattr(result, part.name)
        if isinstance(table, pa.Table) and "ring" in table.column_names:
            numbers = pc.add(pc.index_in(table["ring"], old_numbers), 1).cast(pa.int32())
            renumbered = table.set_column(table.column_names.index("ring"), table.field("ring"), numbers)
            changes[part.name] = renumbered.filter(numbers.is_valid())
    return replace(result, rings=[replace(ring, ring=number) for number, ring in enumerate(rings, 1)], **changes)
