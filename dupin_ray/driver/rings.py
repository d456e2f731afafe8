"""One detection on a loaded graph: peel, refine and describe a ring, take it out, and repeat."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

from dupin_ray.base.options import Output, Search, as_decimal
from dupin_ray.base.record import Ring, Step
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.driver.members import Members, gather_members
from dupin_ray.driver.picture import draw
from dupin_ray.search import remnant, surprise
from dupin_ray.search.candidates import Candidates
from dupin_ray.search.peeling import peel_without_benign
from dupin_ray.search.refine import refine
from dupin_ray.search.subgraph import Subgraph, ViewFacts
from dupin_ray.worker.graph.fixed_point import too_heavy
from dupin_ray.worker.subset.peeler import Peeler

EXACT = Fraction(1, 10**9)  # the gap that counts as none, with real weights


@dataclass
class Findings:
    rings: list[Ring] = field(default_factory=list)
    members: list[Members] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_rings(graph: LoadedGraph, view: ViewFacts, search: Search, output: Output, clock: Clock) -> Findings:
    if not view.edges:
        return Findings(warnings=["The graph has no edges at present, so no ring."])
    if graph.layout.bipartite and search.arity > 2:
        return Findings(warnings=["A bipartite graph has no triangles or larger cliques, so no ring. Use fd or dg."])
    with clock.phase("peel", graph.team):
        s = Subgraph(graph.team, view, search.arity, search.is_benign, remnant.most_surveyed(graph.team, view))
    found = (_unusual_rings if search.metric == "surprise" else _densest_rings)(graph, s, search, output, clock)
    graph.tidy()
    return found


def _densest_rings(graph: LoadedGraph, s: Subgraph, search: Search, output: Output, clock: Clock) -> Findings:
    team, found, bipartite = graph.team, Findings(), graph.layout.bipartite
    for number in range(1, search.top + 1):
        with clock.phase("peel", team):
            peel_without_benign(s, as_decimal(search.epsilon), search.pruning, more_rings=number < search.top)
        if not s.best.density:
            break
        with clock.phase("refine", team):
            spent = refine(s, as_decimal(search.gap)) if search.refine else None
        with clock.phase("gather", team):
            s.become_best()
            members = gather_members(s, number, bipartite, output.evidence)
            ring = _ring(s, number, members, search, bipartite, output.report)
            team.defer(Peeler.exclude_best)
        found.rings.append(ring)
        found.members.append(members)
        if spent and not ring.converged:
            percent = math.floor(1000 * s.best.density / s.bound) / 10
            found.warnings.append(
                f"Ring {number} is only proved to reach {percent}% of the best possible density: {spent}."
            )
    return found


def _unusual_rings(graph: LoadedGraph, s: Subgraph, search: Search, output: Output, clock: Clock) -> Findings:
    team, found, bipartite = graph.team, Findings(), graph.layout.bipartite
    with clock.phase("peel", team):
        candidates = Candidates(s, bipartite)
        rings = surprise.search(candidates, search.top)
    with clock.phase("gather", team):
        for number, ring in enumerate(rings, 1):
            candidates.focus(ring.members, None)
            members = gather_members(s, number, bipartite, output.evidence, (ring.members, ring.evidence))
            size, components = len(ring.members), int(members.components.max())
            picture = draw(team, members, bipartite) if output.report else None
            proof = (None, None, 0, 0, 0)
            why = (ring.surprise, ring.edges, ring.expected)
            found.rings.append(Ring(number, size, ring.edges / size, *proof, components, (), picture, *why))
            found.members.append(members)
    return found


def _ring(s: Subgraph, number: int, members: Members, search: Search, bipartite: bool, picture: bool) -> Ring:
    def real(density: Fraction) -> float:
        try:
            return float(density / Fraction(2) ** s.scale)
        except OverflowError:
            raise too_heavy() from None

    kinds, gap = [state.kind for state in s.trace], as_decimal(search.gap)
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
        trace=tuple(Step(state.kind, state.size, real(state.density)) for state in s.trace),
        picture=draw(s.team, members, bipartite) if picture else None,
    )
