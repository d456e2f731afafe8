"""The driver's handle on a window that is judged against its past. Times are in microseconds."""

from collections.abc import Sequence
from dataclasses import dataclass

from dupin_ray.cluster.team import Team
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.surprise.pairs import PairCounts, tally_pairs
from dupin_ray.surprise.rows import hold_rows
from dupin_ray.surprise.suspects import Suspects
from dupin_ray.surprise.times import TimeRange, measure_times


@dataclass(frozen=True)
class JudgedWindow:
    """The rows of a live graph from `since` on, and their past, which begins at `past_from`.

    The workers hold them as their TimedRows and WindowPairs.
    """

    past_from: int
    lately: int  # The past's last stretch begins here. It is as long as the window, or half the past if that is less.
    since: int
    times: TimeRange
    counts: PairCounts
    view: ViewFacts
    suspects_rows: int  # how many rows were left out of the past because they are the suspects'


def open_window(
    team: Team,
    two_sided: bool,
    past_from: int,
    since: int,
    suspects: Sequence[Suspects],
    by_source: Sequence[str],
    dated: bool,
) -> JudgedWindow:
    """Have the workers hold the rows and their pairs.

    `by_source` names the columns that lenses need at the sources. `dated` says that the times are dates, not counts.
    """
    if not two_sided:  # The two directions of a pair must meet.
        by_source = list(dict.fromkeys(["time", *by_source]))
    suspects_rows = hold_rows(team, past_from, since, suspects, by_source)
    times = measure_times(team, dated)
    lately = since - min(max(times.stop - since, 0), (since - past_from) // 2)
    view, counts = tally_pairs(team, times, lately)
    return JudgedWindow(past_from, lately, since, times, counts, view, suspects_rows)
