"""Where the report draws a ring's transactions: the bars of its timeline, and the lines of who paid whom.

Places are in the units of an SVG that is WIDTH wide, with y growing downwards.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dupin_ray.base import moments
from dupin_ray.base.record import Timeline
from dupin_ray.show import phrases

WIDTH = 360
LABEL_LETTERS = 15
LINE_CLASSES = 4  # of thickness

_ROW_HEIGHT = 17
_COLUMN_X = (118, WIDTH - 118)  # of the sources and of the targets, with room for their labels outside
_LETTER_WIDTH = 6.7
_LARGEST_RADIUS = 125
_CENTRE = complex(WIDTH / 2, WIDTH / 2)
_DOT_CLEARANCE = 6  # An arrow stops so far short of its member's dot.
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))  # with their seconds


@dataclass(frozen=True)
class Bar:
    x: float  # from 0 to 1, as are `width` and `height`
    width: float
    height: float
    start: str
    count: int


@dataclass(frozen=True)
class BarChart:
    bars: list[Bar]  # only of the periods that have transactions
    most: int
    period: str  # as in "transactions per hour"


@dataclass(frozen=True)
class Dot:
    """A member, and its label, which runs outwards from it."""

    x: float
    y: float
    label: str
    leftwards: bool
    tilt: float = 0  # of the label, in degrees
    is_target: bool = False


@dataclass(frozen=True)
class FlowChart:
    top: float
    height: float
    dots: list[Dot]
    paths: dict[int, str]  # an SVG path for each thickness from 1 to LINE_CLASSES that occurs
    most: int  # transactions of one pair


def bar_chart(timeline: Timeline | None) -> BarChart | None:
    if timeline is None:
        return None
    periods, most = len(timeline.counts), max(timeline.counts)
    starts = [phrases.moment(moments.as_text(timeline.start + i * timeline.period)) for i in range(periods)]
    bars = [
        Bar(x=i / periods, width=1 / periods, height=count / most, start=starts[i], count=count)
        for i, count in enumerate(timeline.counts)
        if count
    ]
    seconds = timeline.period // moments.SECOND
    is_date = moments.as_datetime(timeline.start) is not None
    units = _UNITS if is_date else (("step", 1),)
    unit, length = next((name, length) for name, length in units if seconds % length == 0)
    period = unit if seconds == length else phrases.count(seconds // length, unit)
    return BarChart(bars, most, period)


def flow_chart(flows: Sequence[Sequence[int]], members: Sequence[Mapping[str, Any]]) -> FlowChart | None:
    """`flows[i][j]` counts the transactions from `members[i]` to `members[j]`."""
    most = max(map(max, flows))
    if not most:
        return None
    two_sided = members[0]["side"] is not None
    dots = _in_two_columns(members) if two_sided else _on_a_circle(members)
    draw = _line if two_sided else _arrow
    paths: dict[int, str] = {}
    for source, counts in zip(dots, flows, strict=True):
        for target, count in zip(dots, counts, strict=True):
            if count:
                thickness = 1 + round((LINE_CLASSES - 1) * (count - 1) / max(most - 1, LINE_CLASSES - 1))
                path = draw(complex(source.x, source.y), complex(target.x, target.y))
                paths[thickness] = paths.get(thickness, "") + path
    if two_sided:
        top, bottom = 0.0, max(dot.y for dot in dots) + _ROW_HEIGHT / 2
    else:
        reach = min(_LARGEST_RADIUS + _room_for_labels(members), WIDTH / 2)
        top, bottom = _CENTRE.imag - reach, _CENTRE.imag + reach
    return FlowChart(top, bottom - top, dots, dict(sorted(paths.items())), most)


def _in_two_columns(members: Sequence[Mapping[str, Any]]) -> list[Dot]:
    """Sources on the left and targets on the right, each side spread over the whole height."""
    sides = [member["side"] for member in members]
    height = _ROW_HEIGHT * max(sides.count("source"), sides.count("target"), 5)
    dots = []
    for place, (member, side) in enumerate(zip(members, sides, strict=True)):
        is_target = side == "target"
        y = height * (sides[:place].count(side) + 0.5) / sides.count(side)
        dots.append(Dot(_COLUMN_X[is_target], y, _label(member), leftwards=not is_target, is_target=is_target))
    return dots


def _on_a_circle(members: Sequence[Mapping[str, Any]]) -> list[Dot]:
    radius = min(_LARGEST_RADIUS, WIDTH / 2 - _room_for_labels(members))
    dots = []
    for place, member in enumerate(members):
        angle = 2 * math.pi * place / len(members)
        point = _CENTRE + cmath.rect(radius, angle)
        leftwards = math.cos(angle) < 0
        tilt = math.degrees(angle) - (180 if leftwards else 0)  # so that no label is upside down
        dots.append(Dot(point.real, point.imag, _label(member), leftwards, tilt))
    return dots


def _room_for_labels(members: Sequence[Mapping[str, Any]]) -> float:
    return 10 + _LETTER_WIDTH * max(len(_label(member)) for member in members)


def _label(member: Mapping[str, Any]) -> str:
    """An id without its middle, if it is long. Ids tend to differ at their ends."""
    text = phrases.harmless(member["id"], 120)
    if member.get("column"):
        text = f"{phrases.harmless(member['column'], 120)} {text}"
    half = LABEL_LETTERS // 2
    return text if len(text) <= LABEL_LETTERS else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"


def _line(start: complex, end: complex) -> str:
    return f"M{_point(start)}L{_point(end)}"


def _arrow(start: complex, end: complex) -> str:
    """A line with a head, a little to its own right so that the arrow back is not hidden."""
    forwards = (end - start) / abs(end - start)
    right = forwards * 1j
    tip = end - _DOT_CLEARANCE * forwards + 2 * right
    barbs = (tip - 7 * forwards + side * 3 * right for side in (1, -1))
    return _line(start + 2 * right, tip) + "".join(_line(barb, tip) for barb in barbs)


def _point(point: complex) -> str:
    return f"{point.real:.0f} {point.imag:.0f}"
