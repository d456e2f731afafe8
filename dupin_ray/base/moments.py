"""The times of transactions as a result gives them.

A time is a number of microseconds since 1970. Some inputs have no dates but a *count*, such as the step of a simulation
or the number of a block. A count is stored as that many seconds, so it is told from a date by lying close to 1970.
"""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

MILLISECOND = 10**3
SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LEAST_DATE = 10**14  # A time that is nearer to 1970 than this, about three years, is a count.


def as_datetime(time: int) -> datetime | None:
    """Return the date and time in UTC, or None if `time` is a count or lies outside the calendar."""
    if abs(time) >= LEAST_DATE:
        with suppress(OverflowError):
            return EPOCH + timedelta(microseconds=time)
    return None


def as_text(time: int) -> str:
    """Return a date in ISO 8601, and a count as the number that the input had."""
    if moment := as_datetime(time):
        return moment.isoformat()
    return str(time // SECOND if time % SECOND == 0 else time / SECOND)
