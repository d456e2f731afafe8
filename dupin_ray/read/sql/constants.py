"""The constants of a comparison, read as what they are compared with: numbers, times or flags (true or false)."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import TypeVar

from dupin_ray.read.parsing import times, values
from dupin_ray.read.table.bounds import Moment

Constant = Decimal | str | bool | Moment
T = TypeVar("T")

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[ TtZ])")  # An invoice's number such as 2024-03-01-0007 is none.
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


class UnfitConstant(Exception):
    """A constant cannot be read as what it is compared with. `held` says what that is, and what to do."""

    def __init__(self, constant: Constant, held: str) -> None:
        self.constant = constant
        self.held = held


def is_date(constant: Constant) -> bool:
    """Whether a constant is a time, or text that spells one in ISO 8601."""
    if isinstance(constant, str):
        return bool(_ISO_DATE.match(constant)) and times.parse_time(constant) != times.NO_TIME
    return isinstance(constant, Moment)


def has_nanoseconds(constants: Sequence[Constant]) -> bool:
    """Whether some constant is a time that is finer than the microseconds of `as_times`."""
    return any(isinstance(one, str) and re.search(r":\d\d\.\d{6}0*[1-9]", one) for one in constants)


def number_in(constant: Constant) -> Decimal | None:
    """The exact number in a constant. Text must be just digits, with maybe a sign, a point and an exponent."""
    if isinstance(constant, bool | Decimal):
        return Decimal(constant)
    found = _NUMBER.fullmatch(str(constant).strip())
    return Decimal(found[0]) if found else None


def as_numbers(constants: Sequence[Constant]) -> list[Decimal]:
    return _each(constants, number_in, "numbers. Compare it with a number")


def as_times(constants: Sequence[Constant]) -> list[int]:
    """The constants in microseconds since 1970."""

    def read(constant: Constant) -> int | None:
        time = constant.microseconds if isinstance(constant, Moment) else times.parse_time(str(constant))
        return None if time == times.NO_TIME else time

    return _each(constants, read, f"times. Write it as {times.FORMS}")


def as_flags(constants: Sequence[Constant]) -> list[bool]:
    def read(constant: Constant) -> bool | None:
        return values.BOOLEANS.get(str(constant).strip(values.BLANKS).casefold())

    return _each(constants, read, "true or false. Compare it with one of those")


def _each(constants: Sequence[Constant], read: Callable[[Constant], T | None], held: str) -> list[T]:
    """Convert each constant with `read`, and raise UnfitConstant at one that it gives None for."""
    found = []
    for constant in constants:
        value = read(constant)
        if value is None:
            raise UnfitConstant(constant, held)
        found.append(value)
    return found
