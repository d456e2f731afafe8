"""Where the report draws a ring's transactions: the bars of its timeline, and the lines of who paid whom.

`page/figures.html.jinja` draws what is worked out here. Who paid whom is placed in the units of an SVG that is WIDTH
wide, with y growing downwards. A point there is also written as the complex number x + yj. A member is its row of the
result's members, as a dict.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dupin_ray.base import moments
from dupin_ray.base.record import Timeline
from dupin_ray.show import phrases

WIDTH = 360  # The template's viewBox has the same.
LABEL_LETTERS = 15  # No label is longer.
LINE_CLASSES = 4  # Lines come in this many thicknesses.

_ROW_HEIGHT = 17  # Each member has at least this much of a column's height.
_LEAST_ROWS = 5  # The columns are at least as high as for this many members.
_SOURCE_X = 118  # This leaves room for the labels, which are outside the two columns.
_TARGET_X = WIDTH - _SOURCE_X
_LETTER_WIDTH = 6.7
_LABEL_MARGIN = 10
_LARGEST_RADIUS = 125
_CENTRE = complex(WIDTH / 2, WIDTH / 2)
_DOT_CLEARANCE = 6  # An arrow stops this far short of its member's dot.
_ARROW_SHIFT = 2  # An arrow runs this far to the right of the line between its dots.
_HEAD_LENGTH = 7
_HEAD_HALF_WIDTH = 3
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))  # with their seconds, the longest first


@dataclass(frozen=True)
class Bar:
    """One period of a timeline. Its left side `x`, its `width` and its `height` are fractions of the chart's size."""

    x: float
    width: float
    height: float
    start: str  # the time at which the period starts
    count: int  # its transactions
    is_past: bool


@dataclass(frozen=True)
class BarChart:
    """A ring's transactions over time."""

    bars: list[Bar]  # only of the periods that have transactions
    most: int  # the count of the highest bar
    period: str  # the length of a period, such as "hour" or "7 days", to follow "transactions per"
    start: str  # of the first period
    window_x: float  # where the past ends and the window starts, as a fraction of the width
    window_start: str
    past_rows: int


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
    """Who paid whom in a ring: a dot for each member, and a line for each pair with transactions."""

    top: float  # the y at which the drawing starts
    height: float
    dots: list[Dot]
    paths: dict[int, str]  # an SVG path for each thickness from 1 to LINE_CLASSES that occurs
    most: int  # the most transactions from one member to another


def bar_chart(timeline: Timeline | None) -> BarChart | None:
    """Return the bars of a timeline, or None if there is no timeline."""
    if timeline is None:
        return None
    periods = len(timeline.counts)
    most = max(timeline.counts)
    past = timeline.past_periods

    def start_of(place: int) -> str:
        return phrases.moment(moments.as_text(timeline.start + place * timeline.period, timeline.dated))

    bars = [
        Bar(place / periods, 1 / periods, count / most, start_of(place), count, is_past=place < past)
        for place, count in enumerate(timeline.counts)
        if count
    ]
    past_rows = sum(timeline.counts[:past])
    return BarChart(bars, most, _period_in_words(timeline), start_of(0), past / periods, start_of(past), past_rows)


def _period_in_words(timeline: Timeline) -> str:
    """Return the length of a period in the longest unit that divides it. Times that are no dates count in steps."""
    seconds = timeline.period // moments.SECOND
    is_date = timeline.dated and moments.as_datetime(timeline.start) is not None
    units = _UNITS if is_date else (("step", 1),)
    unit, length = next((name, length) for name, length in units if seconds % length == 0)
    return unit if seconds == length else phrases.count(seconds // length, unit)


def flow_chart(flows: Sequence[Sequence[int]], members: Sequence[Mapping[str, Any]]) -> FlowChart | None:
    """Lay out who paid whom, or return None if nobody did.

    `flows[i][j]` counts the transactions from `members[i]` to `members[j]`. The two sides of a bipartite graph stand in
    two columns, joined by lines. Other members stand on a circle, joined by arrows.
    """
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
                thickness = _thickness(count, most)
                path = draw(complex(source.x, source.y), complex(target.x, target.y))
                paths[thickness] = paths.get(thickness, "") + path
    if two_sided:
        top = 0.0
        bottom = max(dot.y for dot in dots) + _ROW_HEIGHT / 2
    else:
        radius_with_labels = min(_LARGEST_RADIUS + _room_for_labels(members), WIDTH / 2)
        top = _CENTRE.imag - radius_with_labels
        bottom = _CENTRE.imag + radius_with_labels
    return FlowChart(top=top, height=bottom - top, dots=dots, paths=dict(sorted(paths.items())), most=most)


def _thickness(count: int, most: int) -> int:
    """Scale a count from 1 to `most` to a thickness from 1 to LINE_CLASSES, which is never above the count."""
    steps = LINE_CLASSES - 1
    return 1 + round(steps * (count - 1) / max(most - 1, steps))


def _in_two_columns(members: Sequence[Mapping[str, Any]]) -> list[Dot]:
    """Place the sources on the left and the targets on the right, each side spread over the whole height."""
    sides = [member["side"] for member in members]
    height = _ROW_HEIGHT * max(sides.count("source"), sides.count("target"), _LEAST_ROWS)
    dots = []
    for place, (member, side) in enumerate(zip(members, sides, strict=True)):
        is_target = side == "target"
        place_in_column = sides[:place].count(side)
        x = _TARGET_X if is_target else _SOURCE_X
        y = height * (place_in_column + 0.5) / sides.count(side)
        dots.append(Dot(x, y, _label(member), leftwards=not is_target, is_target=is_target))
    return dots


def _on_a_circle(members: Sequence[Mapping[str, Any]]) -> list[Dot]:
    """Place the members evenly on a circle that leaves room for their labels around it."""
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
    """Return how far from its dot the longest label reaches."""
    return _LABEL_MARGIN + _LETTER_WIDTH * max(len(_label(member)) for member in members)


def _label(member: Mapping[str, Any]) -> str:
    """Return a member's name or else its id, after the name of its column if it has one.

    A long label loses its middle, since ids tend to differ in their first or last letters.
    """
    text = member.get("label") or phrases.harmless(member["id"], 120)
    if member.get("column"):
        text = f"{phrases.harmless(member['column'], 120)} {text}"
    if len(text) <= LABEL_LETTERS:
        return text
    kept = LABEL_LETTERS // 2
    return f"{text[:kept]}\N{HORIZONTAL ELLIPSIS}{text[-kept:]}"


def _line(start: complex, stop: complex) -> str:
    """Return the SVG path of a straight line."""
    return f"M{_point(start)}L{_point(stop)}"


def _arrow(start: complex, stop: complex) -> str:
    """Return the SVG path of an arrow. It runs a little to its own right, so that the arrow back is not hidden."""
    forwards = (stop - start) / abs(stop - start)
    right = forwards * 1j  # a quarter turn
    tail = start + _ARROW_SHIFT * right
    tip = stop - _DOT_CLEARANCE * forwards + _ARROW_SHIFT * right
    back_of_head = tip - _HEAD_LENGTH * forwards
    right_barb = back_of_head + _HEAD_HALF_WIDTH * right
    left_barb = back_of_head - _HEAD_HALF_WIDTH * right
    return _line(tail, tip) + _line(right_barb, tip) + _line(left_barb, tip)


def _point(point: complex) -> str:
    return f"{point.real:.0f} {point.imag:.0f}"
