"""One detection by `surprise` on a loaded graph: search each lens, merge their rings, and describe the first ones.

The *members* of a lens are the vertices of its rings, and each stands for an *account*, a vertex of the graph.
`lens.rings` has the *label* of each member's ring, or -1 if the member has been taken out. A ring is reported under
its *ring number*, which counts the rings of all lenses from 1 by falling surprise.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dupin_ray.base.chance import Chance
from dupin_ray.base.options import Output, Search
from dupin_ray.base.record import RINGS_DRAWN, Ring
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading import LoadedGraph
from dupin_ray.driver.picture import draw
from dupin_ray.driver.reasons import explanations
from dupin_ray.driver.rings import Findings
from dupin_ray.driver.roster import Roster
from dupin_ray.search import assessment, past, surprise
from dupin_ray.search.assessment import LensRings
from dupin_ray.search.past import JudgedWindow
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.worker.unusual.assessing import Assessor
from dupin_ray.worker.unusual.lens import Lenses


def find_unusual_rings(
    graph: LoadedGraph, view: ViewFacts, window: JudgedWindow | None, search: Search, output: Output, clock: Clock
) -> Findings:
    """Find and describe the most surprising rings. `window` is given if the graph is judged against a past."""
    with clock.phase("peel", graph.team):
        lenses = _search(graph, view, window, search)
    with clock.phase("gather", graph.team):
        found = _describe(graph, lenses, window, search, output) if lenses else Findings()
    graph.tidy()
    return found


def _search(graph: LoadedGraph, view: ViewFacts, window: JudgedWindow | None, search: Search) -> list[LensRings]:
    """The lenses that have any ring, with each account in at most one ring of them all."""
    team = graph.team
    two_sided = graph.layout.bipartite
    team.create(Lenses, search.is_benign)
    team.create(Assessor)
    # Chance needs the number of vertices in each band of degrees, and the sum of the degrees on one side.
    population = np.sum(team.relay(Lenses.take_view, Lenses.weigh_by_degrees), axis=0)
    degree_sum = view.edges if two_sided else 2 * view.edges
    links = Chance(degree_sum, two_sided, population)
    # Each step through `models` makes another lens the workers' current one, which is the one that is searched.
    models: Iterable[tuple[str, Chance]] = window.lenses(links) if window else [("links", links)]
    margin = past.MARGIN if window else 0.0  # the surprise that a ring must exceed
    lenses = []
    for key, (reason, chance) in enumerate(models):
        ring_count = surprise.search(team, chance)
        if not ring_count:
            continue
        lens = LensRings(team, key, reason, chance, ring_count)
        if reason == "timing":  # A crowd at a single merchant is a sale, and no sign of acting together.
            targets_of_ring = lens.by_ring(lens.is_target)
            lens.take_out(targets_of_ring[lens.rings] < 2)
        lens.score(margin)
        lenses.append(lens)
    if len(lenses) > 1:
        assessment.merge(lenses, margin)
    return [lens for lens in lenses if (lens.rings >= 0).any()]


def _describe(
    graph: LoadedGraph, lenses: list[LensRings], window: JudgedWindow | None, search: Search, output: Output
) -> Findings:
    """Make the records and tables of the rings that are reported, and for a report the pictures of the first."""
    team = graph.team
    two_sided = graph.layout.bipartite
    roster = Roster(team, lenses, search.most_rings)
    rings: dict[int, Ring] = {}  # by number
    for lens, ring_numbers in zip(lenses, roster.ring_numbers, strict=True):
        expected = lens.expected_edges()
        words = explanations(lens, window, two_sided) if window else None
        for label in np.flatnonzero(ring_numbers).tolist():
            number = int(ring_numbers[label])
            size = roster.size(number)
            edges = int(lens.edges[label])
            rings[number] = Ring(
                ring=number,
                size=size,
                density=edges / size,
                upper_bound=None,
                converged=None,
                rounds=0,
                trims=0,
                passes=0,
                components=roster.component_count(number),
                surprise=float(lens.surprise[label]),
                edges=edges,
                expected_edges=float(expected[label]),
                reason=lens.reason if window else None,
                explanation=words[label] if words else None,
            )
    if output.report:
        for number in range(1, min(len(rings), RINGS_DRAWN) + 1):
            picture = draw(team, roster.members_of(number), two_sided)
            rings[number] = replace(rings[number], picture=picture)
    members = roster.everyone(two_sided, output.evidence)
    return Findings(rings=[rings[number] for number in sorted(rings)], members=[members])
