"""The report: one HTML page for a moderator, which needs no network and no scripts.

This module gathers what the templates in `page/` show. The page opens with a table that lists the rings, and then has a
section for each of the first RINGS_DRAWN. A member is its row of the result's members, as a dict.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.errors import OutputError
from dupin_ray.base.record import RINGS_DRAWN, Activity, Record, Ring
from dupin_ray.show import charts, figures, flow, overview, phrases
from dupin_ray.show.summary import summarize

MOST_BYTES = 1_900_000
RINGS_LISTED = 100  # The opening table lists this many rings, and up to as many later ones that are new cases.
MEMBERS_SHOWN = 10  # A ring's section shows this many members of each side.
MEMBERS_FOLDED = 40  # This many more are a click away.
PAIRS_SHOWN = 5
LOW_SHARE = 0.25  # A member with less of its activity inside the ring may be a bystander.

# The page explains density in these words, by metric.
WHAT_DENSITY_COUNTS = {
    "dg": "links inside the ring",
    "dw": "total weight inside the ring",
    "fd": "links inside the ring, those to popular targets counting less",
    "surprise": "links inside the ring",
    "tds": "triangles inside the ring",
    "kclids": "cliques inside the ring",
}
CUSTOM_DENSITY = "suspiciousness inside the ring, by a custom metric"


@dataclass(frozen=True)
class Side:
    """The members of a ring on one side of the graph, or all of them where it has one side."""

    name: str | None  # "source" or "target", or None where there is one side
    size: int
    top: list[dict[str, Any]]  # the members with the highest scores, as many as are shown and folded


@dataclass(frozen=True)
class ListedPair:
    """Two accounts of a ring, how many transactions led from one to the other, and the largest of those."""

    source: dict[str, Any]
    target: dict[str, Any]
    rows: int | None  # None if the ring has too many pairs to count
    payments: list[tuple[str, str]]  # the amount and the time of each, as text


@dataclass(frozen=True)
class Section:
    """What the page tells of one ring."""

    ring: Ring
    sides: list[Side]
    bystanders: int  # how many members have a share under LOW_SHARE
    matrix: figures.ShadedMatrix | None
    curve: figures.Curve | None
    timeline: charts.BarChart | None
    with_past: charts.BarChart | None
    stages: flow.StageChart | None
    flows: charts.FlowChart | None
    pairs: list[ListedPair]
    counterparties: list[Side]  # Their names are "in", "out" and "things".


def require_extra(option: str = "--report") -> None:
    """Raise OutputError unless Jinja2, which the optional `report` extra brings, is installed."""
    if find_spec("jinja2") is None:
        raise OutputError(
            f"{option} needs the report extra. Run `pip install jinja2`, or `pip install '.[report]'` in the checkout."
        )


def render(result: Record, storage_options: Mapping[str, Any] | None = None) -> str:
    """Return the page, which has at most MOST_BYTES however many rings there are, and whatever their ids."""
    require_extra()
    listed = _rings_to_list(result.rings)
    new_members: dict[int, int] = {}
    if "new" in result.members.column_names:
        new_members = {ring.ring: _count_new_members(result, ring) for ring in listed}
    variables = {
        "result": result,
        # Text that may have held credentials must be taken from the summary, which is redacted.
        "summary": summarize(result, storage_options),
        "listed": listed,
        "new_members": new_members,
        "kinds": overview.kinds_of(result.rings) if len(result.rings) > RINGS_DRAWN else [],
        "shared_remarks": overview.shared_remarks(result.rings),
        "nearest": result.nearest.slice(0, MEMBERS_SHOWN + MEMBERS_FOLDED).to_pylist() if result.nearest else [],
        "what_density_counts": WHAT_DENSITY_COUNTS.get(result.settings.get("metric", ""), CUSTOM_DENSITY),
    }
    template = load_template("report.html.jinja")
    sections = [_section(result, ring) for ring in result.rings[:RINGS_DRAWN]]
    page = template.render(sections=sections, **variables)
    while sections and len(page.encode(errors="replace")) > MOST_BYTES:  # Only very unusual ids take so much.
        sections = sections[: len(sections) // 2]
        page = template.render(sections=sections, **variables)
    return page.lstrip()


def load_template(page: str) -> Any:
    """Return a page's Jinja template, with the filters and global variables that all the templates use."""
    import jinja2

    def source(name: str) -> str:
        return files(__package__).joinpath("page", name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        count=phrases.count,
        number=phrases.number,
        harmless=phrases.harmless,
        commas="{:,}".format,
    )
    environment.tests.update(pays_only_others=phrases.money_paid_out)
    environment.globals.update(
        phrases=phrases,
        style=source("report.css"),
        members_shown=MEMBERS_SHOWN,
        low_share=LOW_SHARE,
        size_labels=overview.SIZE_LABELS,
        flow=flow,
    )
    return environment.get_template(page)


def _rings_to_list(rings: list[Ring]) -> list[Ring]:
    """Return the rings of the opening table: the first ones, and then later ones that are new cases."""
    later_new = [ring for ring in rings[RINGS_LISTED:] if ring.change == "new"]
    return rings[:RINGS_LISTED] + later_new[:RINGS_LISTED]


def _section(result: Record, ring: Ring) -> Section:
    import pyarrow.compute as pc

    members = phrases.members_of(result, ring)
    activity = ring.activity
    two_sided = not members["side"].null_count  # The side is null unless the graph is bipartite.
    if two_sided:  # Targets tend to score higher, so one list would hide every source.
        sides = [_side(name, members.filter(pc.equal(members["side"], name))) for name in ("source", "target")]
    else:
        sides = [_side(None, members)]
    outsiders = members.slice(0, 0) if result.counterparties is None else phrases.rows_of(result.counterparties, ring)
    ways = ("in", "out") if outsiders.num_rows else ()
    by_way = [_side(way, outsiders.filter(pc.equal(outsiders["direction"], way))) for way in ways]

    def party(place: int) -> dict[str, Any]:
        """The ring's member at this place, or after the members its counterparty."""
        table, row = (members, place) if place < len(members) else (outsiders, place - len(members))
        (account,) = table.slice(row, 1).to_pylist()
        return account | {"label": phrases.name_of(account, result.input)}

    flows = None
    if activity and activity.flows:
        flows = charts.flow_chart(activity.flows, [party(place) for place in range(len(activity.flows))])
    return Section(
        ring=ring,
        sides=[side for side in sides if side.size],
        bystanders=pc.sum(pc.less(members["share"], LOW_SHARE), min_count=0).as_py(),
        matrix=figures.matrix(ring.picture, two_sided),
        curve=figures.curve(ring),
        timeline=charts.bar_chart(activity.timeline) if activity else None,
        with_past=charts.bar_chart(activity.with_past) if activity else None,
        stages=flow.stage_chart(ring.flow),
        flows=flows,
        pairs=_listed_pairs(activity, party) if activity else [],
        counterparties=[side for side in by_way if side.size],
    )


def _side(name: str | None, members: pa.Table) -> Side:
    return Side(name, members.num_rows, members.slice(0, MEMBERS_SHOWN + MEMBERS_FOLDED).to_pylist())


def _listed_pairs(activity: Activity, party: Callable[[int], dict[str, Any]]) -> list[ListedPair]:
    """The pairs of the largest transactions, each once, or where there are no amounts the busiest pairs."""
    rows_of_pair = {(pair.source, pair.target): pair.rows for pair in activity.busiest or ()}
    payments: dict[tuple[int, int], list[tuple[str, str]]] = {}
    if rows_of_pair and all(payment.amount is None for payment in activity.largest):
        payments = {pair: [] for pair in list(rows_of_pair)[:PAIRS_SHOWN]}
    else:
        dated = activity.timeline is None or activity.timeline.dated
        for payment in activity.largest:
            time = "" if payment.time is None else phrases.moment(moments.as_text(payment.time, dated))
            texts = (phrases.money(payment.amount, payment.currency), time)
            own = payments.setdefault((payment.source, payment.target), [])
            if texts not in own:
                own.append(texts)
    return [
        ListedPair(party(source), party(target), rows_of_pair.get((source, target)), own)
        for (source, target), own in payments.items()
    ]


def _count_new_members(result: Record, ring: Ring) -> int:
    is_new = phrases.members_of(result, ring)["new"]
    return sum(chunk.true_count for chunk in is_new.chunks)
