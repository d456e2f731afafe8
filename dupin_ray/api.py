"""`detect` and `load`: options in, a Result out."""

from __future__ import annotations

import contextlib
import os
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from dupin_ray.base.errors import InputError, OptionError, forked
from dupin_ray.base.options import Output, Reading, Resources, Search, pick, refuse_unknown
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.driver import detection, judging
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.driver.session import Session
from dupin_ray.read.table.rows import Plan
from dupin_ray.result import Result
from dupin_ray.write.output import check_output


def detect(edges: Any, **options: Any) -> Result:
    """Find the densest groups in `edges`: paths, globs, URLs, or a table, frame, array, matrix or graph.

    Every option of `dupin-ray detect` is a keyword, and so are `is_benign` and `storage_options`. `metric` may also
    be a `Metric`. Only what the metric needs is loaded, and the workers are released at the end.
    """
    result = detect_unwritten(edges, **options)
    return _written(result, pick(Output, options), pick(Reading, options))


def detect_unwritten(edges: Any, **options: Any) -> Result:
    """As `detect`, for a caller that adds to the result and then writes it to `output` itself."""
    refuse_unknown("detect", options, Reading, Search, Resources, Output)
    reading, search, output = pick(Reading, options), pick(Search, options), pick(Output, options)
    resources, clock = pick(Resources, options), Clock()
    _check(output, reading)
    if reading.history is not None:
        return _detect_with_past(edges, options, clock)
    with clock.phase("load"):
        session = Session(edges, reading, resources, only=search)
        lists = detection.read_lists(options, reading, session.input.plan)
    with contextlib.closing(session):
        return detection.run(session, reading, search, lists, output, clock)


def _detect_with_past(edges: Any, options: Mapping[str, Any], clock: Clock) -> Result:
    """A past needs every row with its time, which is what a live graph holds."""
    reading, search = pick(Reading, options), pick(Search, options)
    judging.check_history(reading, search, needs_start=True)
    with contextlib.closing(Resident(judging.reaching_back(reading), pick(Resources, options), search)) as session:
        lists = _load(session, edges, options, clock)
        result = detection.run(session, reading, search, lists, pick(Output, options), clock)
    if not result.input["edges"]:
        where = ", ".join(result.input["sources"][:3])
        raise InputError(f"There are no edges in the window of {where}, only in its past. Check --since and --until.")
    return result


def _load(session: Resident, edges: Any, options: Mapping[str, Any], clock: Clock) -> detection.Lists:
    """Give a live graph its first rows. The vertex lists are read before any worker starts, and are returned."""
    lists = detection.NO_LISTS

    def read_lists(plan: Plan) -> None:
        nonlocal lists
        lists = detection.read_lists(options, pick(Reading, options), plan)

    session.add(edges, clock, planned=read_lists)
    session.attempt(LoadedGraph.require_edges, clock, weights=False)
    return lists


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
        self._reading, self._search, self._clock = pick(Reading, options), pick(Search, options), Clock()
        self._lock, self._process = threading.RLock(), os.getpid()
        judging.check_history(self._reading, self._search if "metric" in options else None, needs_start=False)
        self._session = Resident(judging.reaching_back(self._reading), pick(Resources, options), only=None)
        self._close = weakref.finalize(self, self._session.close)
        try:
            self._lists = _load(self._session, edges, options, self._clock)
        except BaseException:
            self.close()
            raise

    def detect(self, **options: Any) -> Result:
        """Search the graph. It takes the options of `detect` for the search and for the output.

        A result's `seconds` include those of `load` and of the changes since the last detection.
        """
        refuse_unknown("Graph.detect", options, Search, Output)
        search = pick(Search, options, self._search)
        output, session = pick(Output, options), self._session
        judging.check_history(self._reading, search, needs_start=True)
        _check(output, self._reading)
        with self._turn():
            lists = detection.read_lists(options, self._reading, session.plan, self._lists)
            clock, self._clock = self._clock, Clock()
            try:
                result = detection.run(session, self._reading, search, lists, output, clock)
            finally:
                session.reset_counts()
        return _written(result, output, self._reading)

    def add(self, edges: Any) -> None:
        """Add the rows of anything that `load` takes, with the same columns. A bad batch changes nothing."""
        with self._turn():
            if not _is_empty(edges):
                self._session.add(edges, self._clock)
                since = None if self._reading.history is None else self._reading.since  # which a past still ends at
                self._reading = replace(self._reading, since=since, until=None)

    def remove(self, pairs: Any) -> None:
        """Drop every row of the ordered pairs of source and target in `pairs`. A pair that has none is passed over."""
        with self._turn():
            if not _is_empty(pairs):
                self._session.remove(pairs, self._clock)

    def expire(self, before: str | float | date) -> None:
        """Drop the rows that the graph now has with a time below `before`.

        With `history`, the window then starts there, and the rows that leave it stay for as long as they are its past.
        """
        with self._turn():
            if (window := self._session.window) is None:
                raise OptionError("This graph has no times. Name their column when it is loaded, as in time='ts'.")
            start = window.bound("before", before)
            if self._reading.history is not None:
                start = max(start, judging.start_of_window(self._reading))
                self._reading = judging.starting_at(self._reading, start)
            self._session.expire(max(start - (self._reading.past or 0), judging.EARLIEST), self._clock)

    def close(self) -> None:
        """Release the workers, and a Ray that was started for them, once a detection in another thread has ended."""
        with self._lock if self._process == os.getpid() else contextlib.nullcontext():
            self._close()

    def __enter__(self) -> Graph:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Graph of {', '.join(self._session.plan.names)}{'' if self._close.alive else ', closed'}>"

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """One call at a time. A forked child can go on with its copy of a graph that was in this process, and idle."""
        if self._process != os.getpid():
            if not isinstance(self._session.team, LocalTeam | None):
                raise forked("This graph was on Ray")
            if not self._lock.acquire(blocking=False):
                raise forked("This graph was at work in another thread")
            self._process = os.getpid()
            self._lock.release()
        with self._lock:
            if not self._close.alive:
                raise OptionError("This graph is closed. Load it again.")
            yield


def _is_empty(batch: object) -> bool:
    return isinstance(batch, list | tuple | set) and not batch


def _check(output: Output, reading: Reading) -> None:
    if output.output is not None:
        kept = {"overwrite": output.overwrite, "report": output.report, "evidence": output.evidence}
        check_output(output.output, **kept, transactions=output.transactions, storage_options=reading.storage_options)


def _written(result: Result, output: Output, reading: Reading) -> Result:
    if output.output is not None:
        result.write(output.output, overwrite=output.overwrite, storage_options=reading.storage_options)
    return result
