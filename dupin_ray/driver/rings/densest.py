"""The rings of a density metric in a loaded graph: peel, refine and describe a ring, take it out, and repeat."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import pyarrow as pa

from dupin_ray.base.options import Output, Search, as_typed_fraction
from dupin_ray.base.record import RINGS_DRAWN, Picture, Ring, Step
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.rings.members import Members, gather_members
from dupin_ray.driver.rings.picture import draw
from dupin_ray.search import remnant
from dupin_ray.search.peeling import peel_without_benign
from dupin_ray.search.refine import refine
from dupin_ray.search.subgraph import Subgraph, ViewFacts
from dupin_ray.worker.graph.fixed_point import too_heavy
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.ring import RingReader
from dupin_ray.worker.worker import Worker

EXACT = Fraction(1, 10**9)  # With weights, a density within this fraction of its bound counts as proved exactly.


@dataclass
class Findings:
    """What a search found. `members` covers the rings in their order, and one entry may hold several rings."""

    rings: list[Ring] = field(default_factory=list)
    members: list[Members] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counterparties: pa.Table | None = None  # as a Record has them, but with the workers' ids
    counts: dict[str, int] = field(default_factory=dict)  # further fields of the summary's `input`


def find_rings(graph: LoadedGraph, view: ViewFacts, search: Search, output: Output, clock: Clock) -> Findings:
    """Find up to `search.top` rings, each the densest set of what the earlier ones left."""
    team = graph.team
    bipartite = graph.layout.bipartite
    if not view.edges:
        return Findings(warnings=["The graph has no edges at present, so no ring."])
    if bipartite and search.arity > 2:
        return Findings(warnings=["A bipartite graph has no triangles or larger cliques, so no ring. Use fd or dg."])
    s = Subgraph(team, view, search.arity, search.is_benign, remnant.most_surveyed(team, view))
    top = int(search.top)
    gap = as_typed_fraction(search.gap)
    found = Findings()
    for number in range(1, top + 1):
        with clock.phase("peel", team):
            peel_without_benign(s, as_typed_fraction(search.epsilon), search.pruning, more_rings=number < top)
        if not s.best.density:
            break
        with clock.phase("refine", team):
            why_unproved = refine(s, gap) if search.refine else None
        with clock.phase("gather", team):
            s.become_best()  # S goes back to the densest set that was met.
            team.defer(Worker.create, RingReader, s.k)
            team.defer(RingReader.hand_over, number, s.from_mirror, output.evidence)
            members = gather_members(
                team, s.scale, bipartite=bipartite, ordered=s.view.ordered, evidence=output.evidence
            )
            picture = draw(team, members, bipartite) if output.report and number <= RINGS_DRAWN else None
            ring = _ring_record(s, number, members, gap, picture)
        team.defer(Peeler.exclude_best)  # The next search leaves out this ring.
        found.rings.append(ring)
        found.members.append(members)
        if why_unproved and not ring.converged:
            percent = math.floor(1000 * s.best.density / s.bound) / 10  # rounded down to one decimal
            found.warnings.append(
                f"Ring {number} is only proved to reach {percent}% of the best possible density: {why_unproved}."
            )
    graph.tidy()
    return found


def _ring_record(s: Subgraph, number: int, members: Members, gap: Fraction, picture: Picture | None) -> Ring:
    """The record of the search that has just ended, with its densities taken out of fixed point."""

    def real(density: Fraction) -> float:
        try:
            return float(density / Fraction(2) ** s.scale)
        except OverflowError:
            raise too_heavy() from None

    kinds = [state.kind for state in s.progress.trace]
    return Ring(
        ring=number,
        size=s.best.size,
        density=real(s.best.density),
        upper_bound=real(s.bound),
        converged=s.within(max(gap, EXACT) if s.view.weighted else gap),
        rounds=kinds.count("round"),
        trims=kinds.count("trim"),
        passes=s.passes,
        components=int(members.components.max()),
        trace=tuple(Step(state.kind, state.size, real(state.density)) for state in s.progress.trace),
        picture=picture,
    )
