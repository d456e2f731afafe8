"""The least and the greatest value of a column, as far as they are known before any row is read.

They come from a partition in a path, from a file's footer, or from the log of a lake table. A file or a piece of one is
skipped if its bounds rule out every row, so bounds may be too wide but never too narrow.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from dupin_ray.base.moments import DAY, MILLISECOND
from dupin_ray.read.parsing import times

LOGGED_CHARACTERS = 16  # A table's log may cut text to this length.
# Bounds on floats are widened by this share, since a constant is rounded to the precision of the floats that it is
# compared with.
FLOAT_SLACK = 1e-6


@dataclass(frozen=True, order=True)
class Moment:
    """A time, as opposed to a number."""

    microseconds: int

    def __str__(self) -> str:
        return times.spelled(self.microseconds)


Bound = int | float | Decimal | str | bool | Moment


@dataclass(frozen=True)
class Bounds:
    """No value is below `least` or above `most`. Both are None where every value is null."""

    least: Bound | None
    most: Bound | None
    has_nulls: bool = False

    def as_times(self) -> tuple[int, int] | None:
        """The earliest and latest time in microseconds. None unless the bounds are times or begin with ISO dates."""
        least, most = self.least, self.most
        if isinstance(least, Moment) and isinstance(most, Moment):
            return least.microseconds, most.microseconds
        if not all(isinstance(bound, str) and re.match(r"\d{4}-\d\d-\d\d", bound) for bound in (least, most)):
            return None
        first_day, last_day = (times.parse_time(str(bound)[: len("YYYY-MM-DD")]) for bound in (least, most))
        if times.NO_TIME in (first_day, last_day):
            return None
        # Text is ordered by its local date, which a zone moves by less than a day. The last day itself lasts one more.
        return first_day - DAY, last_day + 2 * DAY


def float_bounds(least: float, most: float, has_nulls: bool) -> Bounds | None:
    """Bounds on floats, a little wider than they are given. None if either is infinite or NaN."""
    if not (math.isfinite(least) and math.isfinite(most)):
        return None
    return Bounds(least - abs(least) * FLOAT_SLACK, most + abs(most) * FLOAT_SLACK, has_nulls)


def logged_bounds(least: object, most: object) -> Bounds | None:
    """The bounds that a table's log gives for a column without nulls, widened by what a log may round off.

    Returns None if they are of no use: of an unknown type, or text so long that the log may have cut it.
    """
    if isinstance(least, date) and isinstance(most, date):
        slack = MILLISECOND if isinstance(least, datetime) else 0
        earliest, latest = (times.parse_time(bound.isoformat()) for bound in (least, most))
        if times.NO_TIME in (earliest, latest):
            return None
        return Bounds(Moment(earliest - slack), Moment(latest + slack))
    if isinstance(least, int) and isinstance(most, int):
        return Bounds(least, most)
    if isinstance(least, float | Decimal) and isinstance(most, float | Decimal):
        return float_bounds(float(least), float(most), has_nulls=False)
    if isinstance(least, str) and isinstance(most, str) and max(len(least), len(most)) < LOGGED_CHARACTERS:
        return Bounds(least, most)
    return None
