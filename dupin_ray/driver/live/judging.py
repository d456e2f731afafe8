"""The option `history`: its checks, the rows that a graph must hold for it, and what a result says of the past.

With `history`, the rows from `reading.since` on are judged against their past, the `reading.past_microseconds` before
that. Times that are integers are in microseconds.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import EPOCH, LEAST_DATE, SECOND
from dupin_ray.base.options import Reading, Search
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.read.parsing import times
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.surprise.lenses import check_names
from dupin_ray.surprise.rows import TimedRows
from dupin_ray.surprise.scene import Lens
from dupin_ray.surprise.suspects import Suspects
from dupin_ray.surprise.window import JudgedWindow, open_window
from dupin_ray.worker.accounts.links import Period
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.worker import Worker

EARLIEST = -(2**63) + 1  # the start, in microseconds, of a window that has none


def check_history(reading: Reading, search: Search | None, *, needs_start: bool) -> None:
    """Raise if `history` is given and cannot work, or if `lenses` has an unknown name.

    `search` is None if it is not known yet. `needs_start` says that the start of the window must be known by now.
    """
    if search is not None:
        check_names(search.lenses)
    if reading.history is None and reading.shared:
        raise OptionError("--shared needs --history, which shows what sharing is normal. Or repeat --target instead.")
    if reading.history is None:
        return
    if search is not None and search.metric != "surprise":
        raise OptionError(
            f"--history sets what chance expects, and the metric {search.name} measures density alone. "
            "Use --metric surprise, or leave out --history."
        )
    if reading.time is None:
        raise OptionError("--history needs --time, the column or partition that holds each row's time.")
    if needs_start and reading.past_microseconds and reading.since is None:
        raise OptionError(
            "--history needs the start of the window, since the past ends there. Give --since, or call `expire` on a "
            "loaded graph."
        )


def reaching_back(reading: Reading) -> Reading:
    """The reading that takes in the past as well as the window."""
    if reading.past is None or not reading.past.microseconds:
        return reading
    window = times.window_of(reading)  # This raises if the bounds, as they were given, are wrong.
    start = start_of_window(reading, dated=None) - reading.past.microseconds
    if reading.past.is_count and not times.has_written_bound(reading):
        return replace(reading, since=start / SECOND if start > 0 else None)
    # A bound would tell the readers that the times are dates, or near 1970 that they are counts. So one that may be
    # wrong in that is left out. The workers pass over rows before the past in any case.
    is_date = window is not None and window.calendar and start >= LEAST_DATE
    return replace(reading, since=_as_bound(start) if is_date else None)


def start_of_window(reading: Reading, dated: bool | None) -> int:
    """The time that `reading.since` names, or EARLIEST without one. `dated` is as the graph's plan has it."""
    window = times.window_of(replace(reading, until=None), dated)
    return EARLIEST if window is None or window.since is None else window.since


def period_of(reading: Reading, dated: bool | None) -> Period | None:
    """Where the past and the window start, or None without `history`, when all of a graph's rows are the window's."""
    if reading.history is None:
        return None
    since = start_of_window(reading, dated)
    return Period(max(since - (reading.past_microseconds or 0), EARLIEST), since)


def starting_at(reading: Reading, start: int) -> Reading:
    """The reading with its window moved to begin at the time `start`."""
    return replace(reading, since=_as_bound(start))


def _as_bound(time: int) -> datetime:
    """A time in microseconds, as `since` takes it."""
    return EPOCH + timedelta(microseconds=time)


class Judgement:
    """One detection's window, which begins at `reading.since`, on a graph that holds its past too."""

    def __init__(
        self, graph: LiveGraph, reading: Reading, lenses: Sequence[Lens], suspects: Sequence[Suspects]
    ) -> None:
        self._graph = graph
        self._reading = reading
        self._by_source = list(dict.fromkeys(column for lens in lenses for column in lens.by_source))
        self._reads_rows = any(lens.reads_rows for lens in lenses)
        self._suspects = suspects
        period = period_of(reading, graph.plan.dated)
        assert period is not None
        self._past_from, self._since = period
        self.window: JudgedWindow | None = None  # once `build_view` has run, which it does not on an empty graph

    def build_view(self) -> ViewFacts:
        """Give the workers the window's pairs as their view."""
        graph = self._graph
        bounds = (self._past_from, self._since)
        dated = graph.plan.dated is not False
        self.window = open_window(graph.team, graph.layout.bipartite, *bounds, self._suspects, self._by_source, dated)
        return self.window.view

    def window_counts(self, counts: dict[str, int]) -> dict[str, int]:
        """Turn a summary's counts of all the graph's rows into those of the window, and add those of the past."""
        earlier_rows, earlier_loops = self._graph.rows_before(self._since)
        expired_rows, expired_loops = self._graph.rows_before(self._past_from)
        counts = counts | {
            "rows": counts["rows"] - earlier_rows,
            "self_loops": counts["self_loops"] - earlier_loops,
            "past_rows": (earlier_rows - earlier_loops) - (expired_rows - expired_loops),
        }
        if self.window and self._suspects:
            counts["suspect_past_rows"] = self.window.suspects_rows
        return counts

    def release_rows(self, is_graph_needed: bool) -> None:
        """Free the rows that no lens reads. Unless `is_graph_needed` after the search, the graph loses its own too."""
        if not self._reads_rows:
            self._graph.team.defer(Worker.drop, TimedRows, *([] if is_graph_needed else [RowStore]))

    def warnings(self) -> list[str]:
        """Warnings of absurd times, and of a past that was asked for and has fewer than half the window's rows."""
        if self.window is None:
            return []
        counts = self.window.counts
        warnings = self.window.times.warnings()
        if not self._reading.past_microseconds or not counts.rows or 2 * counts.past_rows >= counts.rows:
            return warnings
        if not counts.past_rows:
            found = f"The past is empty: no row lies in the {self._reading.history} before the window"
        else:
            found = f"The past is very short: it has {counts.past_rows:,} row(s), and the window has {counts.rows:,}"
        remedy = "Honest communities may be reported as rings. Give earlier rows, or a longer --history."
        return [*warnings, f"{found}. {remedy}"]
