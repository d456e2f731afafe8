"""When the window's rows happened: the range that holds nearly all of them, and how exact their times are.

The range leaves out a few outliers that a long gap parts from all other rows, such as a placeholder dated 9999. Times
are in microseconds.
"""

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import I64
from dupin_ray.base.moments import DAY, HOUR, MINUTE, SECOND, as_datetime, as_text
from dupin_ray.cluster.team import Team
from dupin_ray.show.phrases import count
from dupin_ray.surprise import row_kernels
from dupin_ray.surprise.rows import TimedRows
from dupin_ray.worker.worker import Worker

MOST_OUTLIERS = 0.05  # the share of the rows that may be outliers, at either end
LEAST_GAP = 7  # A gap before outliers is longer than the bulk of the rows lasts, and than so many hours, or dates.


@dataclass(frozen=True)
class TimeRange:
    """All the window's rows but its outliers lie from `start` up to `stop`, which are whole minutes."""

    start: int
    stop: int
    precision: int  # DAY for dates without hours, HOUR, MINUTE for anything finer, or SECOND for counts
    outliers: int  # how many rows
    farthest: int  # the minute of the row that lies farthest out

    @property
    def is_counted(self) -> bool:
        """Whether the times are counts, such as the steps of a simulation."""
        return self.precision == SECOND

    def warnings(self) -> list[str]:
        if not self.outliers:
            return []
        return [
            f"The window has {count(self.outliers, 'row')} far in time from all others, as far as "
            f"{as_text(self.farthest, not self.is_counted)}. Such rows still count, but their times may be "
            "placeholders. Check them, or leave them out with --since and --until."
        ]


class MinuteCounter:
    """A worker's part that counts the window's rows by their minute."""

    def __init__(self, worker: Worker) -> None:
        self._rows = worker.part(TimedRows)

    def count(self) -> tuple[I64, I64]:
        """The minutes since 1970 that have rows here, and the rows of each."""
        starts, stops, _, times = self._rows.by_target.timed
        minutes = np.empty(len(times), np.int64)  # Only the pages that are written take memory.
        found = row_kernels.list_periods(starts, stops, times, self._rows.since, MINUTE, minutes)
        return _counted(minutes[:found])


def measure_times(team: Team, dated: bool) -> TimeRange:
    """Find the range of the window whose rows the workers hold. Without any row it is empty."""
    team.defer(Worker.create, MinuteCounter)
    minutes, rows = _counted(*map(np.concatenate, zip(*team.call(MinuteCounter.count), strict=True)))
    team.defer(Worker.drop, MinuteCounter)  # It would keep the rows alive.
    if not len(minutes):
        return TimeRange(start=0, stop=0, precision=MINUTE, outliers=0, farthest=0)
    times = minutes * MINUTE
    shares = np.cumsum(rows) / rows.sum()
    first, middle, last = np.searchsorted(shares, [MOST_OUTLIERS, 0.5, 1 - MOST_OUTLIERS]).tolist()
    precision = _precision(minutes, rows) if dated and as_datetime(int(times[middle])) else SECOND

    longest_gap = max(minutes[last] - minutes[first], LEAST_GAP * max(precision, HOUR) // MINUTE)
    after_gaps = np.flatnonzero(np.diff(minutes) > longest_gap) + 1
    start = int(after_gaps[after_gaps <= first].max(initial=0))
    stop = int(after_gaps[after_gaps > last].min(initial=len(minutes)))
    is_late = minutes[-1] - minutes[stop - 1] >= minutes[start] - minutes[0]
    return TimeRange(
        start=int(times[start]),
        stop=int(times[stop - 1]) + MINUTE,
        precision=precision,
        outliers=int(rows.sum() - rows[start:stop].sum()),
        farthest=int(times[-1] if is_late else times[0]),
    )


def _counted(minutes: I64, rows: I64 | None = None) -> tuple[I64, I64]:
    """The distinct minutes in order, and the sum of `rows` for each. Without `rows`, each entry is one."""
    if rows is None:
        return np.unique(minutes, return_counts=True)
    distinct, places = np.unique(minutes, return_inverse=True)
    return distinct, np.bincount(places, rows, len(distinct)).astype(np.int64)


def _precision(minutes: I64, rows: I64) -> int:
    """DAY if most rows have one of two times of day, as dates do in any zone. HOUR if most are on the hour."""
    by_time_of_day = np.bincount(minutes % (DAY // MINUTE), rows, DAY // MINUTE)
    on_the_hour = by_time_of_day[:: HOUR // MINUTE]
    # Summer time moves a local midnight by one hour.
    with_next_hour = by_time_of_day + np.roll(by_time_of_day, HOUR // MINUTE)
    if 2 * with_next_hour[::15].max() > rows.sum():  # Zones differ by quarters of an hour.
        return DAY
    return HOUR if 2 * on_the_hour.sum() > rows.sum() else MINUTE
