"""What a path, a footer or a table's log says of a column's values before any is read."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from dupin_ray.read.table import times

LOGGED_CHARACTERS = 16  # a log may cut text to this length
FLOAT_SLACK = 1e-6  # a constant is rounded to the precision of the floats that it is compared with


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
        """The earliest and latest time in microseconds, if the bounds show them."""
        least, most = self.least, self.most
        if isinstance(least, Moment) and isinstance(most, Moment):
            return least.microseconds, most.microseconds
        if not all(isinstance(bound, str) and re.match(r"\d{4}-\d\d-\d\d", bound) for bound in (least, most)):
            return None
        # Text is ordered by its local date, which a zone moves by less than a day.
        earliest, latest = (times.parse_time(str(bound)[:10]) for bound in (least, most))
        return None if times.NO_TIME in (earliest, latest) else (earliest - times.DAY, latest + 2 * times.DAY)


def float_bounds(least: float, most: float, has_nulls: bool) -> Bounds | None:
    """Bounds on floats, a little wider than they are given."""
    if not (math.isfinite(least) and math.isfinite(most)):
        return None
    return Bounds(least - abs(least) * FLOAT_SLACK, most + abs(most) * FLOAT_SLACK, has_nulls)


def logged_bounds(least: object, most: object) -> Bounds | None:
    """The bounds that a table's log gives for a column without nulls, widened by what a log may round or cut off."""
    if isinstance(least, date) and isinstance(most, date):
        slack = 1000 if isinstance(least, datetime) else 0
        earliest, latest = (times.parse_time(bound.isoformat()) for bound in (least, most))
        return None if times.NO_TIME in (earliest, latest) else Bounds(Moment(earliest - slack), Moment(latest + slack))
    if isinstance(least, int) and isinstance(most, int):
        return Bounds(least, most)
    if isinstance(least, float | Decimal) and isinstance(most, float | Decimal):
        return float_bounds(float(least), float(most), has_nulls=False)
    if isinstance(least, str) and isinstance(most, str) and max(len(least), len(most)) < LOGGED_CHARACTERS:
        return Bounds(least, most)
    return None
