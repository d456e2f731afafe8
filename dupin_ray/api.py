"""The Python interface: `detect` searches an input once, and `load` keeps it as a Graph, which can be changed.

Both sort their keywords into the groups of `base/options.py`. They hand the work to a `Session` for a fixed input, or
to a `Resident` for a graph that changes. Either holds the workers, and rebuilds the graph if one is lost.
"""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from datetime import date
from typing import Any

from dupin_ray.base.errors import InputError, OptionError, fork_error
from dupin_ray.base.options import Output, Reading, Resources, Search, pick, refuse_unknown
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.explaining import Detection
from dupin_ray.driver.live import judging
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.session import Session
from dupin_ray.read.table.rows import Plan
from dupin_ray.result import Result
from dupin_ray.runs import detecting, explaining
from dupin_ray.show.explanation import Explanation
from dupin_ray.write.output import check_output


def detect(edges: Any, **options: Any) -> Result:
    """Find the rings in `edges`: paths, globs, URLs, or a table, frame, array, matrix or graph.

    For fraud, give `metric="surprise"` and `top="all"`. That finds every group that beats chance, and there may be
    none. With `time`, `since` and `history`, the rows from `since` on are judged against that length of time before.

    Any other metric finds the densest group: by edges ("dg", the default), weights ("dw"), Fraudar's weights ("fd"),
    triangles ("tds") or k-cliques ("kclids"). Its `upper_bound` is a density that no group exceeds.

    Every option of `dupin-ray detect` is a keyword, and so are `is_benign` and `storage_options`. `metric` may also
    be a `Metric`. Only what the metric needs is loaded, and the workers are released at the end.
    """
    result = detect_unwritten(edges, **options)
    _write_if_asked(result, pick(Output, options), pick(Reading, options))
    return result


def detect_unwritten(edges: Any, **options: Any) -> Result:
    """Do as `detect` does, but only check `output`. The caller adds to the result, and then writes it there itself."""
    refuse_unknown("detect", options, Reading, Search, Resources, Output)
    reading = pick(Reading, options)
    search = pick(Search, options)
    output = pick(Output, options)
    resources = pick(Resources, options)
    clock = Clock()
    _check_writable(output, reading)
    detecting.check_apart(search, output, reading)
    detecting.read_book(search, reading)  # A fault in it shows before any worker starts.
    if reading.history is not None:
        return _detect_with_past(edges, options, clock)
    with clock.phase("load"):
        session = Session(edges, reading, resources, only=search, counts_rows=output.accounts)
        lists = detection.read_lists(options, reading, session.input.plan)
    with contextlib.closing(session):
        return detecting.run(session, reading, search, lists, output, clock)


def _detect_with_past(edges: Any, options: Mapping[str, Any], clock: Clock) -> Result:
    """Run one detection with `history`. It takes a live graph, since only that holds every row with its time."""
    reading = pick(Reading, options)
    search = pick(Search, options)
    judging.check_history(reading, search, needs_start=True)
    session = Resident(judging.reaching_back(reading), pick(Resources, options), only=search)
    session.searches_once = True
    with contextlib.closing(session):
        lists = _load_first_rows(session, edges, options, clock)
        result = detecting.run(session, reading, search, lists, pick(Output, options), clock)
    if not result.input["edges"]:
        names = ", ".join(result.input["sources"][:3])
        raise InputError(f"There are no edges in the window of {names}, only in its past. Check --since and --until.")
    return result


def _load_first_rows(session: Resident, edges: Any, options: Mapping[str, Any], clock: Clock) -> detection.Lists:
    """Give a live graph its first rows, and return the lists that the options `vertices` and `benign` name.

    The lists are read as soon as the input is planned, so that a fault in one shows before any worker starts.
    """
    lists = detection.NO_LISTS
    first_plan = None

    def read_lists(plan: Plan) -> None:
        nonlocal lists, first_plan
        first_plan = plan
        lists = detection.read_lists(options, pick(Reading, options), plan)

    session.add(edges, clock, planned=read_lists)
    session.attempt(lambda graph: graph.require_edges(first_plan), clock, weights=False)
    return lists


def explain(edges: Any, account: Any, *, side: str | None = None, **options: Any) -> Explanation:
    """Search `edges` as `detect` does, and say why the account with this id is in a ring or is not.

    It takes the options of `detect`, and writes nothing. `transactions` adds the account's money.
    """
    refuse_unknown("explain", options, Reading, Search, Resources, Output)
    explaining.check_account(account, side)
    with Graph(edges, **_without(options, Output)) as graph:
        return graph.explain(account, side=side, transactions=pick(Output, options).transactions)


def load(edges: Any, **options: Any) -> Graph:
    """Load `edges` onto the workers, where they stay for any number of detections and changes.

    It takes the options of `detect` for reading and for where to run. Options of the search, such as `vertices` or
    `directed`, become the defaults of `Graph.detect`. With `time`, rows can later be expired.
    """
    return Graph(edges, **options)


class Graph:
    """A graph that stays on its workers until it is closed. `load` makes one; use it in a `with` block."""

    def __init__(self, edges: Any, **options: Any) -> None:
        refuse_unknown("load", options, Reading, Search, Resources)
        self._reading = pick(Reading, options)  # `add` and `expire` move its window.
        self._search = pick(Search, options)  # the defaults of `detect`
        self._clock = Clock()  # It times all that has been done since the last detection.
        self._last_options: dict[str, Any] = {}  # of the last detection, for `explain` to repeat it
        self._last: Detection | None = None  # that detection, until the graph changes
        self._lock = threading.RLock()
        self._process_id = os.getpid()  # In a forked child this differs from the child's own.

        # Each detection may still choose its metric, and `expire` may still give the window its start.
        chosen_search = self._search if "metric" in options else None
        judging.check_history(self._reading, chosen_search, needs_start=False)
        self._session = Resident(judging.reaching_back(self._reading), pick(Resources, options), only=None)
        # This closes the session once: when it is called, when the graph is collected, or when Python exits.
        self._release = weakref.finalize(self, self._session.close)
        try:
            self._lists = _load_first_rows(self._session, edges, options, self._clock)
        except BaseException:
            self.close()
            raise

    def detect(self, **options: Any) -> Result:
        """Search the graph. It takes the options of `detect` for the search and for the output.

        A result's `seconds` include those of `load` and of the changes since the last detection.
        """
        refuse_unknown("Graph.detect", options, Search, Output)
        search = pick(Search, options, base=self._search)
        output = pick(Output, options)
        session = self._session
        judging.check_history(self._reading, search, needs_start=True)
        _check_writable(output, self._reading)
        with self._exclusive_use():
            lists = detection.read_lists(options, self._reading, session.plan, self._lists)
            clock = self._clock
            self._clock = Clock()
            try:
                result = detecting.run(session, self._reading, search, lists, output, clock)
            finally:
                session.reset_counts()
            self._last_options = _without(options, Output) | {"transactions": output.transactions}
            self._last = Detection(self._reading, search, lists, result)
        _write_if_asked(result, output, self._reading)
        return result

    def explain(self, account: Any, *, side: str | None = None, **options: Any) -> Explanation:
        """Say why the account with this id is in a ring of the last detection or is not, and what it did.

        It searches only if there has been no detection, if the graph has changed since, or if `options` are given.
        Those are the options of the search, and `transactions`. In a two-sided graph, `side` is "source" or "target".
        """
        refuse_unknown("Graph.explain", {name: options[name] for name in options if name != "transactions"}, Search)
        explaining.check_account(account, side)
        with self._exclusive_use():
            if options or self._last is None:
                self.detect(**options or self._last_options)
            assert self._last is not None
            return explaining.explain(self._session, self._last, account, side)

    def add(self, edges: Any) -> None:
        """Add the rows of anything that `load` takes, with the same columns. A bad batch changes nothing."""
        with self._exclusive_use():
            if not _is_empty(edges):
                self._last = None
                self._session.add(edges, self._clock)
                # The window given to `load` bounded only the first rows. With a past, `since` still says where it ends.
                since = None if self._reading.history is None else self._reading.since
                self._reading = replace(self._reading, since=since, until=None)

    def remove(self, pairs: Any) -> None:
        """Drop every row of the ordered pairs of source and target in `pairs`. A pair that has none is passed over."""
        with self._exclusive_use():
            if not _is_empty(pairs):
                self._last = None
                self._session.remove(pairs, self._clock)

    def expire(self, before: str | float | date) -> None:
        """Drop the rows that the graph now has with a time below `before`.

        With `history`, the window then starts there, and the rows that leave it stay for as long as they are its past.
        """
        with self._exclusive_use():
            window = self._session.window
            if window is None:
                raise OptionError("This graph has no times. Name their column when it is loaded, as in time='ts'.")
            start = window.bound("before", before)  # in microseconds
            self._last = None
            if self._reading.history is not None:
                start = max(start, judging.start_of_window(self._reading, window.dated))  # It never moves back.
                self._reading = judging.starting_at(self._reading, start)
            start_of_past = start - (self._reading.past_microseconds or 0)
            self._session.expire(max(start_of_past, judging.EARLIEST), self._clock)

    def close(self) -> None:
        """Release the workers, and a Ray that was started for them, once a detection in another thread has ended."""
        if self._process_id != os.getpid():
            # In a forked child, the lock may be held by a thread that exists only in the parent.
            self._release()
            return
        with self._lock:
            self._release()

    def __enter__(self) -> Graph:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = ", ".join(self._session.plan.names)
        state = "" if self._release.alive else ", closed"
        return f"<Graph of {names}{state}>"

    @contextlib.contextmanager
    def _exclusive_use(self) -> Iterator[None]:
        """Keep other threads away from the graph while the block runs. Raise if the graph is closed."""
        if self._process_id != os.getpid():
            self._adopt_after_fork()
        with self._lock:
            if not self._release.alive:
                raise OptionError("This graph is closed. Load it again.")
            yield

    def _adopt_after_fork(self) -> None:
        """Let a forked child go on with its copy of the graph. Raise if the graph was on Ray, or in use at the fork."""
        if not isinstance(self._session.team, LocalTeam | None):
            raise fork_error("This graph was on Ray")
        if not self._lock.acquire(blocking=False):
            raise fork_error("This graph was at work in another thread")
        self._process_id = os.getpid()
        self._lock.release()


def _without(options: Mapping[str, Any], group: type) -> dict[str, Any]:
    """The options that are not of this group."""
    names = {field.name for field in fields(group)}
    return {name: value for name, value in options.items() if name not in names}


def _is_empty(batch: object) -> bool:
    """Whether `batch` is an empty list, tuple or set. An empty table or file is left to the reader."""
    return isinstance(batch, list | tuple | set) and not batch


def _check_writable(output: Output, reading: Reading) -> None:
    """Raise OutputError, before any work is done, if a result is to be written and its folder cannot take it."""
    if output.output is None and output.accounts:
        raise OptionError("The workers write the accounts to files, so accounts=True needs an output.")
    if output.output is not None:
        check_output(
            output.output,
            overwrite=output.overwrite,
            report=output.report,
            evidence=output.evidence,
            transactions=output.transactions,
            accounts=output.accounts,
            storage_options=reading.storage_options,
        )


def _write_if_asked(result: Result, output: Output, reading: Reading) -> None:
    if output.output is not None:
        result.write(output.output, overwrite=output.overwrite, storage_options=reading.storage_options)
