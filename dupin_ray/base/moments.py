"""The times of transactions as a result gives them. A time is a number of microseconds."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

SECOND = 10**6
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LEAST_DATE = 10**14  # The readers take a time nearer to 1970 for a count, such as a step or a block, in seconds.


def as_datetime(time: int) -> datetime | None:
    """The date and time in UTC, or None if `time` is a count."""
    if abs(time) >= LEAST_DATE:
        with suppress(OverflowError):
            return EPOCH + timedelta(microseconds=time)
    return None


def as_text(time: int) -> str:
    """ISO 8601, or the count as the input had it."""
    if moment := as_datetime(time):
        return moment.isoformat()
    return str(time // SECOND if time % SECOND == 0 else time / SECOND)
