"""Where the report draws how money went through a ring: its stages from left to right, and bands between them.

`page/figures.html.jinja` draws what is worked out here, in the units of an SVG that is WIDTH wide.
"""

from collections import defaultdict
from dataclasses import dataclass

from dupin_ray.base.record import Flow
from dupin_ray.show.charts import WIDTH

MOST_STAGES = 7  # More do not fit a phone, so those in the middle of a long chain are drawn as one.
MIDDLE = 78  # the y of the stages' centres
BOX_HEIGHT = 44
_LARGEST_BOX_WIDTH = 56
_THICKEST = 26  # the band with the most money
_THINNEST = 2
_ARC_HEIGHT = 46
_HEAD = 8  # the length of an arrowhead


@dataclass(frozen=True)
class Box:
    """One stage."""

    x: float  # of its centre
    accounts: int
    label: str
    is_outside: bool


@dataclass(frozen=True)
class Band:
    """The money from one stage to another. One that does not lead to the next stage is an arc above the boxes."""

    path: str
    head: str  # the SVG path of its arrowhead
    thickness: float
    is_arc: bool
    source: str  # the stages' labels
    target: str
    rows: int
    amount: float


@dataclass(frozen=True)
class StageChart:
    boxes: list[Box]
    box_width: float
    bands: list[Band]
    currency: str | None


def stage_chart(flow: Flow | None) -> StageChart | None:
    """Lay out a flow, or return None if it has no transfer."""
    if flow is None or not flow.transfers:
        return None
    columns = _columns(flow.stages)
    step = WIDTH / len(columns)
    box_width = min(_LARGEST_BOX_WIDTH, 0.62 * step)
    last_stage = len(flow.stages) - 1
    boxes = []
    for place, stages in enumerate(columns):
        is_outside = stages[0] in (0, last_stage)
        accounts = sum(flow.stages[stage] for stage in stages)
        boxes.append(Box(step * (place + 0.5), accounts, _label(stages, last_stage, accounts), is_outside))

    place_of = {stage: place for place, stages in enumerate(columns) for stage in stages}
    totals: dict[tuple[int, int], tuple[int, float]] = defaultdict(lambda: (0, 0.0))
    for transfer in flow.transfers:
        ends = place_of[transfer.source], place_of[transfer.target]
        rows, amount = totals[ends]
        totals[ends] = rows + transfer.rows, amount + transfer.amount
    most = max(amount for _, amount in totals.values()) or 1
    bands = []
    for (source, target), (rows, amount) in sorted(totals.items()):
        start, stop = boxes[source], boxes[target]
        is_arc = target != source + 1
        thickness = max(_THINNEST, _THICKEST * amount / most / (4 if is_arc else 1))
        path, head = _arc(start.x, stop.x) if is_arc else _straight(start.x, stop.x, box_width, thickness)
        bands.append(Band(path, head, thickness, is_arc, start.label, stop.label, rows, amount))
    return StageChart(boxes, box_width, bands, flow.currency)


def _columns(stages: list[int]) -> list[list[int]]:
    """For each column of the drawing, the stages that it stands for. Empty stages have none."""
    present = [stage for stage, accounts in enumerate(stages) if accounts]
    if len(present) <= MOST_STAGES:
        return [[stage] for stage in present]
    kept = MOST_STAGES // 2  # at each end
    return [*([stage] for stage in present[:kept]), present[kept:-kept], *([stage] for stage in present[-kept:])]


def _label(stages: list[int], last_stage: int, accounts: int) -> str:
    if stages[0] in (0, last_stage):
        return ("payer" if stages[0] == 0 else "payee") + ("" if accounts == 1 else "s")
    return f"hop {stages[0]}" if len(stages) == 1 else f"{stages[0]} to {stages[-1]}"


def _straight(start: float, stop: float, box_width: float, thickness: float) -> tuple[str, str]:
    """The SVG paths of a band between neighbouring boxes with these centres, and of its head."""
    neck = stop - box_width / 2 - _HEAD
    half = thickness / 2 + 3
    head = f"M{neck:.0f} {MIDDLE - half:.0f}l{_HEAD} {half:.0f}l{-_HEAD} {half:.0f}z"
    return f"M{start + box_width / 2:.0f} {MIDDLE}H{neck:.0f}", head


def _arc(start: float, stop: float) -> tuple[str, str]:
    """The SVG paths of an arc from the top of one box to the top of another or of the same, and of its head."""
    top = MIDDLE - BOX_HEIGHT / 2
    peak = top - _ARC_HEIGHT * (0.8 + 0.6 * abs(stop - start) / WIDTH)
    start, stop = start + _HEAD, stop - _HEAD  # Arcs leave on the right of a box, and arrive on its left.
    neck = top - _HEAD
    head = f"M{stop - _HEAD + 1:.0f} {neck:.0f}l{_HEAD - 1} {_HEAD}l{_HEAD - 1} {-_HEAD}z"
    return f"M{start:.0f} {top:.0f}C{start:.0f} {peak:.0f} {stop:.0f} {peak:.0f} {stop:.0f} {neck:.0f}", head
