"""One detection by `surprise` on a loaded graph: search through each lens, merge their rings, and describe the first.

A ring's `label` is its index in the FoundRings that holds it. It is reported under a number from 1, which ranks the
rings of all lenses by falling surprise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, starts_of, to_arrow
from dupin_ray.base.options import Output, Search
from dupin_ray.base.record import RINGS_DRAWN, Ring
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.rings.densest import Findings
from dupin_ray.driver.rings.members import Members, gather_members
from dupin_ray.driver.rings.picture import draw
from dupin_ray.read.parsing.columns import texts
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.surprise.blocks.search import cut_warnings
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.merging import Merged, merge
from dupin_ray.surprise.normal.expecting import learn_normal
from dupin_ray.surprise.roster import SCORE_SCALE, Roster
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.window import JudgedWindow
from dupin_ray.worker.worker import Worker


def find_unusual_rings(
    graph: LoadedGraph,
    view: ViewFacts,
    window: JudgedWindow | None,
    lenses: Sequence[Lens],
    search: Search,
    output: Output,
    clock: Clock,
) -> Findings:
    """Find and describe the most surprising rings. `window` is given if the graph is judged against a past."""
    team = graph.team
    with clock.phase("peel", team):
        surging_sides, warnings = learn_normal(team, graph.plan.bipartite, window, search.is_benign)
        scene = Scene(team, graph.plan, view.edges, window, surging_sides, warnings)
        team.defer(Worker.create, RingEdges)
        by_lens = [(lens.name, rings) for lens in lenses for rings in lens.find(scene)]
        found = [rings for _, rings in by_lens]
        merged = merge(found, scene.margin) if found else None
    findings = Findings()
    if merged and len(merged.standing):
        with clock.phase("gather", team):
            findings = _describe(scene, found, [name for name, _ in by_lens], merged, search.most_rings, output)
    findings.warnings += scene.warnings + cut_warnings(scene.least_degrees)
    findings.counts = scene.counts
    graph.tidy()
    return findings


def _describe(
    scene: Scene, found: list[FoundRings], names: list[str], merged: Merged, most_rings: int, output: Output
) -> Findings:
    """Make the records and tables of the rings that are reported. `names` has the lens of each of `found`."""
    team, two_sided = scene.team, scene.plan.bipartite
    roster = Roster(found, merged, most_rings)
    roster.hand_over(team, output.evidence)
    everyone = gather_members(team, SCORE_SCALE, bipartite=two_sided, ordered=False, evidence=output.evidence)
    members = everyone.only(np.flatnonzero(roster.is_member[everyone.nodes]))
    rings = _records(scene, found, names, merged, roster.reported, members)
    if output.report:
        for place, ring in enumerate(rings[:RINGS_DRAWN]):
            drawn = everyone.only(np.flatnonzero(everyone.rings == ring.ring))
            rings[place] = replace(ring, picture=draw(team, drawn, two_sided))
    return Findings(rings, [members], counterparties=_counterparties(everyone, roster))


def _records(
    scene: Scene, found: list[FoundRings], names: list[str], merged: Merged, reported: I64, members: Members
) -> list[Ring]:
    """The record of each of the `reported` rings, which are places among the rings of all of `found`."""
    sizes = np.bincount(members.rings)
    components = np.zeros(len(sizes), np.int32)
    np.maximum.at(components, members.rings, members.components)
    counts = np.array([own.count for own in found])
    reasons = _reasons(merged, np.repeat(names, counts).tolist())
    records = []
    for own, first in zip(found, starts_of(counts).tolist(), strict=False):
        places = np.flatnonzero((first <= reported) & (reported < first + own.count))
        labels = (reported[places] - first).tolist()
        if not labels:
            continue
        expected = own.expected_edges()
        sentences = own.sentences(labels) if scene.window else [None] * len(labels)
        for number, label, sentence in zip((places + 1).tolist(), labels, sentences, strict=True):
            size, edges = int(sizes[number]), int(own.edges[label])
            ring = Ring(
                ring=number,
                size=size,
                density=edges / size,
                upper_bound=None,
                converged=None,
                rounds=0,
                trims=0,
                passes=0,
                components=int(components[number]),
                surprise=float(own.surprise[label]),
                edges=edges,
                expected_edges=float(expected[label]),
                reason=reasons[first + label][0] if scene.window else None,
                reasons=reasons[first + label] if scene.window else None,
                explanation=sentence,
                with_all_rows=not own.edges_are_rows,
                **own.details(label),
            )
            records.append(ring)
    return sorted(records, key=lambda ring: ring.ring)


def _reasons(merged: Merged, names: list[str]) -> dict[int, tuple[str, ...]]:
    """For each ring that stands, its own lens, and then those whose rings were the same finding, the best first."""
    reasons = {ring: [names[ring]] for ring in merged.standing.tolist()}
    dropped = np.flatnonzero(merged.same_as >= 0)
    for ring in dropped[np.argsort(-merged.found_surprise[dropped], kind="stable")].tolist():
        reasons[int(merged.same_as[ring])].append(names[ring])
    return {ring: tuple(dict.fromkeys(own)) for ring, own in reasons.items()}


def _counterparties(everyone: Members, roster: Roster) -> pa.Table | None:
    """The accounts that are a ring's evidence but not its members, with a row for each direction that each has."""
    is_counterparty = ~roster.is_member[everyone.nodes]
    if not is_counterparty.any():
        return None
    has_direction = np.stack([roster.is_payer, roster.is_paid], axis=1)[everyone.nodes]
    rows, directions = np.nonzero(has_direction & is_counterparty[:, None])
    table = everyone.table.select(["ring", "id", "side"]).take(to_arrow(rows))
    return table.append_column("direction", texts(["in", "out"]).cast(pa.string()).take(to_arrow(directions)))
