"""Lengths of time as options give them, such as 10s, 90m, 36h or 21d, or a plain number for counts."""

import re
from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction

from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY, HOUR, MILLISECOND, MINUTE, SECOND

# The microseconds in each unit.
UNITS = {"ms": MILLISECOND, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY, "w": 7 * DAY}
_LENGTH = re.compile(r"(?P<amount>[0-9]{1,9}(?:\.[0-9]{1,9})?) ?(?P<unit>ms|[smhdw]|)")


@dataclass(frozen=True)
class Duration:
    """A length of time, and the unit in which the user wrote it."""

    microseconds: int
    unit: str  # a key of UNITS; "s" for a bare 0 or a timedelta, and "" for any other plain number

    @property
    def is_count(self) -> bool:
        """Whether it is a number of steps, blocks or the like. Each is kept as a second, as such times are."""
        return not self.unit

    @property
    def seconds(self) -> float:
        return self.microseconds / SECOND


def parse_duration(option: str, value: object, *, may_be_zero: bool = False, may_be_count: bool = False) -> Duration:
    """Read the value of `--option`, which is a number and a unit, or a `timedelta`. Raise OptionError for any other.

    It must be a millisecond at least, unless `may_be_zero`. Zero needs no unit, and nor does any number if it
    `may_be_count`.
    """
    duration = _parsed(value)
    shortest = 0 if may_be_zero else UNITS["ms"]
    if duration is None or duration.microseconds < shortest or (duration.is_count and not may_be_count):
        raise OptionError(f"--{option} must be a length of time, such as 10s, 90m, 36h or 3d, not {value!r}.")
    return duration


def _parsed(value: object) -> Duration | None:
    """Return `value` as a Duration, or None if it is not written as one."""
    if isinstance(value, timedelta):
        return Duration(value // timedelta(microseconds=1), "s")
    text = str(value).strip().lower()
    if text == "0":
        return Duration(0, "s")
    match = _LENGTH.fullmatch(text)
    if match is None:
        return None
    unit = match["unit"]
    return Duration(round(Fraction(match["amount"]) * UNITS[unit or "s"]), unit)
