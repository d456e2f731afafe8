"""Replaying a schedule: each run is a detection on a live graph, with a case book that stays in memory."""

from __future__ import annotations

import contextlib
import logging
import os
import posixpath
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from dupin_ray.backtesting.outcome import Backtest
from dupin_ray.backtesting.scoring import Scores
from dupin_ray.base import moments
from dupin_ray.base.arrays import Mask
from dupin_ray.base.durations import parse_duration
from dupin_ray.base.errors import InputError, OptionError, OutputError
from dupin_ray.base.options import EVERY, WINDOW, Output, Reading, Resources, Search, pick, refuse_unknown
from dupin_ray.base.progress import advance, log
from dupin_ray.driver import detection
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live import judging
from dupin_ray.driver.live.backtest import BacktestGraph
from dupin_ray.result import Result
from dupin_ray.runs import detecting
from dupin_ray.runs.accounts import is_among
from dupin_ray.runs.book import Book, News
from dupin_ray.runs.comparison import Place, entered
from dupin_ray.runs.run import Run
from dupin_ray.schedule import RunSpan, check_scheduled, window_of
from dupin_ray.show import backtest as shown
from dupin_ray.show.report import require_extra
from dupin_ray.worker.backtest.labelled import LabelledRows
from dupin_ray.write.folder import Folder, Url

MOST_RUNS = 10_000
MAX_WARNINGS = 20  # of the runs' own, that the backtest repeats
PROGRESS = "Replaying"


def backtest(
    edges: Any,
    start: str | date,
    end: str | date,
    *,
    every: str = EVERY,
    window: str = WINDOW,
    labels: Any = None,
    page: Url | None = None,
    **options: Any,
) -> Backtest:
    """Replay the scheduled runs from `start` to `end`, both included, and say what each would have raised.

    `options` are those of `detect` for reading, for the search and for where to run. `labels` lists accounts that are
    known to be fraud, as `benign` lists its own. `page` is the path or URL of an HTML file to write.
    """
    refuse_unknown("backtest", options, Reading, Search, Resources)
    check_scheduled(options)
    spans = _spans(start, end, every, window)
    whole = RunSpan(spans[0].since, spans[-1].until)
    reading = pick(Reading, options | whole.bounds)
    search = pick(Search, options)
    judging.check_history(reading, search, needs_start=True)
    page_file = None if page is None else _PageFile(page, reading.storage_options)

    ends = np.array([moments.microseconds_of(span.until) for span in spans])
    reach = parse_duration("window", window).microseconds + (reading.past_microseconds or 0)
    graph = BacktestGraph(judging.reaching_back(reading), pick(Resources, options), search, ends.tolist(), reach)
    clock = Clock()
    with contextlib.closing(graph):
        graph.add(edges, clock)
        lists = detection.read_lists(options, reading, graph.plan)
        scores = None if labels is None else Scores(labels, reading, graph.plan, ends)
        if scores:
            graph.labelled = LabelledRows(scores.labels, moments.microseconds_of(whole.since), ends)
        log.info("Reading the rows for %s runs, from %s to %s.", f"{len(spans):,}", spans[0].name, spans[-1].name)
        series = _Series(reading.past_microseconds or 0, scores)
        for run, span in enumerate(spans):
            own_reading = replace(reading, since=span.since.isoformat(), until=span.until.isoformat())
            with _without_log():
                graph.move_to(run, clock)
                result = detecting.run(graph, own_reading, replace(search, cases=series.book), lists, Output(), clock)
                series.add(span, result)
            advance(PROGRESS, run + 1, len(spans), span.name)

    if graph.recoveries:
        log.warning("Workers were lost %d time(s), and the input was read again each time.", graph.recoveries)
    if not any(run["rows"] for run in series.runs):
        names = ", ".join(graph.plan.names[:3])
        raise InputError(f"No window has a row of {names}. Check --from, --to and --time.")
    schedule = {"from": spans[0].until.isoformat(), "to": whole.until.isoformat(), "every": every, "window": window}
    left_out = ("since", "until", "evidence", "report", "transactions")
    settings = {name: value for name, value in result.summary()["settings"].items() if name not in left_out}
    scored, warnings = scores.summary(graph.labelled_sums) if scores else ({}, [])
    outcome = Backtest(
        settings={name: str(value) for name, value in schedule.items()} | settings,
        runs=series.runs,
        cases=list(series.cases.values()),
        accounts=sum(run["new_accounts"] for run in series.runs),
        seconds=clock.seconds,
        warnings=warnings + series.warnings(),
        **scored,
    )
    for warning in outcome.warnings:
        log.warning("%s", warning)
    if page_file:
        page_file.write(shown.as_page(outcome.summary()))
    return outcome


class _Series:
    """The runs so far, and their cases. `past` is the length of `--history` in microseconds, or 0."""

    def __init__(self, past: int, scores: Scores | None) -> None:
        self._past = past
        self._scores = scores
        self._before: Run | None = None
        self.book = Book()
        self.runs: list[dict[str, Any]] = []
        self.cases: dict[str, dict[str, Any]] = {}

    def add(self, span: RunSpan, result: Result) -> None:
        """Give the result of the next run its cases, and note what it raised."""
        alerted_before = self.book.members["key"]
        result, self.book, news = entered(result, Place(span.name, span.bounds, self._past, self._before), self.book)
        run = self._before = Run.of(span.name, result)
        is_first_alert = ~is_among(run.lineup["key"], alerted_before).to_numpy(zero_copy_only=False)
        entry = {
            "run": span.name,
            "rows": result.input["rows"],
            "rings": len(result.rings),
            "new_cases": _count(news, "opened"),
            "grown_cases": _count(news, "grown"),
            "quiet_cases": len(run.schedule["quiet"]),
            "accounts": len(result.members),
            "new_accounts": int(is_first_alert.sum()),
            "warnings": run.summary["warnings"],
        }
        for ring in result.rings:
            case = self.cases.setdefault(str(ring.case), {"case": ring.case, "first_run": span.name, "runs": 0})
            case.update(last_run=span.name, runs=case["runs"] + 1, size=ring.size)
            case.update(reason=ring.reason, explanation=ring.explanation)
        if self._scores:
            entry |= self._scored(result, self._scores.note(len(self.runs), result.members, is_first_alert))
        self.runs.append(entry)

    def warnings(self) -> list[str]:
        """The first few of the runs' warnings, each with the first run that gave it."""
        first_runs: dict[str, str] = {}
        for run in self.runs:
            for warning in run["warnings"]:
                first_runs.setdefault(warning, run["run"])
        warnings = [f"From the run {run}: {warning}" for warning, run in first_runs.items()][:MAX_WARNINGS]
        if len(first_runs) > MAX_WARNINGS:
            warnings.append(f"The runs gave {len(first_runs) - MAX_WARNINGS:,} more warnings. --json has them all.")
        if empty := [run["run"] for run in self.runs if not run["rows"]]:
            warnings.append(f"{len(empty):,} run(s) have no row, first {empty[0]}. The scheduled job would fail there.")
        return warnings

    def _scored(self, result: Result, is_labelled: Mask) -> dict[str, int]:
        """Note how many members of each ring are labelled, and return the run's count of false alarms."""
        labelled = np.bincount(result.members["ring"].to_numpy()[is_labelled], minlength=len(result.rings) + 1)
        for ring in result.rings:
            self.cases[str(ring.case)]["labelled"] = int(labelled[ring.ring])
        return {"false_alarms": sum(2 * int(labelled[ring.ring]) <= ring.size for ring in result.rings)}


def _count(news: list[News], event: str) -> int:
    return sum(item.event == event for item in news)


def _spans(start: str | date, end: str | date, every: str, window: str) -> list[RunSpan]:
    """The windows of the runs."""
    first = moments.parse_moment("from", start)
    last = moments.parse_moment("to", end)
    if last < first:
        raise OptionError(f"--to ({end}) must not be before --from ({start}).")
    step = parse_duration("every", every).microseconds
    runs = (moments.microseconds_of(last) - moments.microseconds_of(first)) // step + 1
    if runs > MOST_RUNS or step % moments.SECOND:
        raise OptionError(
            f"--every {every} gives {runs:,} runs. A backtest makes at most {MOST_RUNS:,}, whole seconds apart. "
            "Give a longer one, such as 1d."
        )
    return [window_of(window, first + timedelta(microseconds=run * step)) for run in range(runs)]


class _PageFile:
    """Where the page goes. It is checked before the work, and never replaces a file that is not such a page."""

    def __init__(self, url: Url, storage_options: Mapping[str, Any] | None) -> None:
        require_extra("--page")
        folder, self._name = posixpath.split(os.fspath(url))
        self._folder = Folder(folder or ".", storage_options)
        place = self._folder.child(self._name).name
        if not self._name or self._folder.is_folder(self._name):
            raise OutputError(f"--page {place} is a folder. Name a file, such as backtest.html.")
        earlier = self._folder.get(self._name)
        if earlier and shown.MARK.encode() not in earlier:
            raise OutputError(f"--page {place} is a file that no backtest wrote. Move it, or choose another name.")

    def write(self, page: str) -> None:
        self._folder.put_whole(self._name, page.encode(errors="replace"))


@contextlib.contextmanager
def _without_log() -> Iterator[None]:
    """Keep one run's lines and progress out of the log. Its warnings are in its result."""
    thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(is_from_elsewhere)
