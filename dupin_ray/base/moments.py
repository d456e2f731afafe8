"""The times of transactions as a result gives them.

A time is a number of microseconds since 1970. Some inputs have no dates but a count, such as the step of a simulation
or the number of a block. A count is stored as that many seconds. Reading settles whether an input is `dated`. Where
that is not known, as in a stored result, a count is told from a date by lying close to 1970.
"""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from dupin_ray.base.errors import OptionError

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


def microseconds_of(moment: datetime) -> int:
    """Return a date and time as microseconds since 1970. One without a zone is taken to be in UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)


def parse_moment(option: str, value: str | date) -> datetime:
    """Return the value of `--option` in UTC, to the second. A time without a zone is taken to be in UTC."""
    try:
        moment = datetime.fromisoformat(str(value).strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=0).astimezone(UTC)
    except (ValueError, OverflowError):
        raise OptionError(
            f"--{option} must be a date or time such as 2026-03-01 or 2026-03-01T06:00Z, not {value!r}."
        ) from None


def as_text(time: int, dated: bool = True) -> str:
    """Return a date in ISO 8601, and a count as the number that the input had."""
    if dated and (moment := as_datetime(time)):
        return moment.isoformat()
    return str(time // SECOND if time % SECOND == 0 else time / SECOND)
