"""The option `history`: its checks, the rows that a graph must hold for it, and what a result says of the past."""

from dataclasses import replace
from datetime import datetime, timedelta

from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import EPOCH, LEAST_DATE
from dupin_ray.base.options import Reading, Search
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.read.table import times
from dupin_ray.search.past import JudgedWindow

EARLIEST = -(2**63) + 1  # the start, in microseconds, of a window that has none


def check_history(reading: Reading, search: Search | None, *, needs_start: bool) -> None:
    """Raise if `history` is given and cannot work. The search and the start of the window may not be known yet."""
    if reading.history is None:
        return
    if search is not None and search.metric != "surprise":
        raise OptionError(
            f"--history sets what chance expects, and the metric {search.name} measures density alone. "
            "Use --metric surprise, or leave out --history."
        )
    if reading.time is None:
        raise OptionError("--history needs --time, the column or partition that holds each row's time.")
    if needs_start and reading.past and reading.since is None:
        raise OptionError(
            "--history needs the start of the window, since the past ends there. Give --since, or call `expire` on a "
            "loaded graph."
        )


def reaching_back(reading: Reading) -> Reading:
    """The reading that takes in the past as well as the window."""
    if not reading.past:
        return reading
    times.window_of(reading)  # which checks the bounds as they were given
    start = start_of_window(reading) - reading.past
    # A bound near 1970 would make dates look like counts. The workers pass over rows before the past in any case.
    return replace(reading, since=_as_bound(start) if start >= LEAST_DATE else None)


def start_of_window(reading: Reading) -> int:
    window = times.window_of(replace(reading, until=None))
    return EARLIEST if window is None or window.since is None else window.since


def starting_at(reading: Reading, start: int) -> Reading:
    return replace(reading, since=_as_bound(start))


def _as_bound(time: int) -> datetime:
    """A time in microseconds, as `since` takes it."""
    return EPOCH + timedelta(microseconds=time)


class Judgement:
    """One detection's window, which begins at `reading.since`, on a graph that holds its past too."""

    def __init__(self, graph: LiveGraph, reading: Reading) -> None:
        self._graph, self._reading = graph, reading
        self._since = start_of_window(reading)
        past_from = max(self._since - (reading.past or 0), EARLIEST)
        self.window = JudgedWindow(graph.team, graph.layout.bipartite, past_from, self._since)

    def of_the_window(self, counts: dict[str, int]) -> dict[str, int]:
        """A summary's counts of all the rows that the graph holds, less those before the window."""
        rows, loops = self._graph.rows_before(self._since)
        window = {"rows": counts["rows"] - rows, "self_loops": counts["self_loops"] - loops}
        return counts | window | {"past_rows": self.window.counts.past_rows}

    def warnings(self) -> list[str]:
        counts, history = self.window.counts, self._reading.history
        if not self._reading.past or not counts.rows or 2 * counts.past_rows >= counts.rows:
            return []
        if not counts.past_rows:
            found = f"The past is empty: no row lies in the {history} before the window"
        else:
            found = f"The past is very short: it has {counts.past_rows:,} row(s), and the window has {counts.rows:,}"
        return [f"{found}. Honest communities may be reported as rings. Give earlier rows, or a longer --history."]
