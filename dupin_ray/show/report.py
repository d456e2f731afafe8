"""The report: one HTML page for a moderator, which needs no network and no scripts."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import OutputError
from dupin_ray.base.record import Record, Ring
from dupin_ray.show import figures, phrases
from dupin_ray.show.summary import summarize

RINGS_LISTED = 100
RINGS_DRAWN = 20
MEMBERS_SHOWN = 10  # for each side
MEMBERS_FOLDED = 40  # more, a click away
LOW_SHARE = 0.25

DENSITIES = {
    "dg": "links inside the ring",
    "dw": "total weight inside the ring",
    "fd": "links inside the ring, those to popular targets counting less",
    "surprise": "links inside the ring",
    "tds": "triangles inside the ring",
    "kclids": "cliques inside the ring",
}


@dataclass(frozen=True)
class Side:
    """The members of a ring on one side of the graph, or all of them where it has one side."""

    name: str | None
    size: int
    top: list[dict[str, Any]]


@dataclass(frozen=True)
class Section:
    """What the page tells of one ring."""

    ring: Ring
    sides: list[Side]
    low_share: int
    matrix: figures.Matrix | None
    curve: figures.Curve | None


def require_extra() -> None:
    if find_spec("jinja2") is None:
        raise OutputError(
            "--report needs the report extra. Run `pip install jinja2`, or `pip install '.[report]'` in the checkout."
        )


def render(result: Record, storage_options: Mapping[str, Any] | None = None) -> str:
    """Return the page. Its size does not grow with the rings' sizes, or past RINGS_LISTED rings."""
    require_extra()
    import jinja2

    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters.update(count=phrases.count, number=phrases.number, harmless=phrases.harmless, commas="{:,}".format)
    listed = result.rings[:RINGS_LISTED]
    page = pages.from_string(
        _source("report.html.jinja")
    ).render(
        style=_source("report.css"),
        result=result,
        summary=summarize(result, storage_options),  # the only source of text that may have held credentials
        phrases=phrases,
        listed=listed,
        new={ring.ring: _new_members(result, ring) for ring in listed} if "new" in result.members.schema.names else {},
        sections=[_section(result, ring) for ring in result.rings[:RINGS_DRAWN]],
        counted=DENSITIES.get(result.settings.get("metric", ""), "suspiciousness inside the ring, by a custom metric"),
        shown=MEMBERS_SHOWN,
        low_share=LOW_SHARE,
    )
    return page.lstrip()


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _section(result: Record, ring: Ring) -> Section:
    import pyarrow.compute as pc

    members = phrases.members_of(result, ring)
    two_sided = not members["side"].null_count
    if two_sided:  # targets tend to score higher, so one list would hide every source
        sides = [_side(name, members.filter(pc.equal(members["side"], name))) for name in ("source", "target")]
    else:
        sides = [_side(None, members)]
    low_share = pc.sum(pc.less(members["share"], LOW_SHARE), min_count=0).as_py()
    sides = [side for side in sides if side.size]
    return Section(ring, sides, low_share, figures.matrix(ring.picture, two_sided), figures.curve(ring))


def _side(name: str | None, members: pa.Table) -> Side:
    return Side(name, members.num_rows, members.slice(0, MEMBERS_SHOWN + MEMBERS_FOLDED).to_pylist())


def _new_members(result: Record, ring: Ring) -> int:
    return sum(chunk.true_count for chunk in phrases.members_of(result, ring)["new"].chunks)
