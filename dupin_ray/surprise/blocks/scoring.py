"""The exact surprise of the blocks that a search has found, which can be worked out again after its graph has gone.

`base/chance.py` has the formula. In it, p is the rate that chance gives a pair, and r the rate that a ring adds.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U8, U32, Array, Mask, concatenated
from dupin_ray.base.chance import BANDS, NAT, SIDE_BANDS, Chance
from dupin_ray.surprise.blocks import ring_kernels
from dupin_ray.surprise.blocks.graph import Searched
from dupin_ray.surprise.blocks.polishing import Polisher
from dupin_ray.surprise.edges import InsideEdges, RingEdges
from dupin_ray.surprise.found import FoundRings, Parties
from dupin_ray.surprise.scene import Scene
from dupin_ray.worker.worker import Worker

PRODUCT_UNIT = 256  # Products are summed as whole numbers, so that their order cannot matter. This many make 1.


class _BlockVertices(NamedTuple):
    """The vertices of the blocks that one worker owns. Each array has a value for each."""

    numbers: U32
    rings: I32
    bands: U8
    degrees: U32
    accounts: U32  # the number of the account that the vertex stands for


class BlockScorer:
    """A worker's part that moves the Polisher's blocks to the RingEdges, and weighs their edges there."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def keep(self, key: int) -> _BlockVertices:
        """Keep the edges within the blocks, whose parties go in the order of their vertex numbers. Let the graph go."""
        worker = self._worker
        graph = worker.part(Searched).graph
        labelling = worker.part(Polisher).labelling
        worker.drop(Polisher, Searched)
        members, rings, once = labelling.members, labelling.rings, graph.once

        # Count the edges within rings, and then list each one's holder and its entry in `once`.
        edge_counts = np.zeros(len(members), np.int64)
        no_boosts = None  # so that the kernel counts the edges, and does not sum their evidence
        ring_kernels.sum_inside(members, rings, *once.with_weights, labelling.labels, no_boosts, edge_counts)
        holders = np.empty(edge_counts.sum(), np.uint32)
        entries = np.empty(edge_counts.sum(), np.int64)
        ring_kernels.list_inside(members, rings, *once.arrays, labelling.labels, holders, entries)

        numbers = worker.numbers(members)
        ends = np.stack([numbers[holders], once.neighbours[entries]], axis=1)
        places = np.searchsorted(np.sort(labelling.everyone.numbers), ends).astype(np.uint32)
        facts = {name: fact[entries] for name, fact in {**graph.facts, "product": np.asarray(once.weights)}.items()}
        worker.part(RingEdges).keep(key, InsideEdges(places, facts))
        accounts = worker.numbers(graph.accounts(members))
        return _BlockVertices(numbers, rings, graph.bands[members], graph.degrees[members], accounts)

    def weigh(self, key: int, is_kept: Mask, chance: Chance, rates: F64, degrees: U32) -> I64:
        """Sum the edges here by party, as (2, parties). `rates` has the r of each one's ring, `degrees` its degree.

        The first sums are of evidence, in units of 1 / NAT, which counts at both ends of an edge. The second count at
        its holder, in units of 1 / PRODUCT_UNIT. They are of what the product exceeds the product of its ends' degrees
        by, the latter taken times `chance.rarity`.
        """
        edges = self._worker.part(RingEdges).by_key[key].among(is_kept)
        holders, products = edges.ends[:, 0], edges.facts["product"]
        # This is rounded to 32 bits as the products were, so that their rounding does not count as a rise.
        by_degrees = degrees[edges.ends].prod(axis=1, dtype=np.float64).astype(np.float32) * np.float32(chance.rarity)
        raised = np.rint((products - by_degrees).astype(np.float64) * PRODUCT_UNIT).astype(np.int64)
        sums = np.zeros((2, len(rates)), np.int64)
        np.add.at(sums[0], edges.ends, chance.evidence(rates[holders], products)[:, None])
        np.add.at(sums[1], holders, raised)
        return sums


class Blocks(FoundRings):
    """The `count` blocks that the workers' Polishers hold. Their sources are the actors. A lens gives the words."""

    def __init__(self, scene: Scene, chance: Chance, count: int) -> None:
        key = next(scene.keys)
        scene.team.defer(Worker.create, BlockScorer)
        found = concatenated(scene.team.call(BlockScorer.keep, key))
        order = np.argsort(found.numbers)
        self.scene = scene
        self.chance = chance
        self._bands = found.bands[order]
        self._degrees = found.degrees[order]
        self.is_target = self._bands >= SIDE_BANDS
        nobody = np.zeros(len(order), bool)
        parties = Parties(found.rings[order], found.accounts[order], ~self.is_target, self.is_target, nobody)
        super().__init__(key, count, parties)
        self._raised: F64  # by ring, what the past adds to the sum of p over its edges

    def score(self, is_kept: Mask) -> None:
        """Work out every ring's surprise. A party that has no edge left within its ring is left out too."""
        team = self.scene.team
        self.party_edges = np.sum(team.call(RingEdges.count, self.key, is_kept), axis=0)
        self.is_kept = self.party_edges > 0
        self.edges = self.by_ring(self.party_edges) // 2
        rates = self.chance.rates(self.edges, self.by_ring(~self.is_target), self.by_ring(self.is_target))
        shares = team.call(BlockScorer.weigh, self.key, is_kept, self.chance, rates[self.parties.rings], self._degrees)
        self.party_evidence, raised = np.sum(shares, axis=0)
        self._raised = self.by_ring(raised) / PRODUCT_UNIT / self.chance.total_volume
        evidence = self.by_ring(self.party_evidence) / (2 * NAT)  # Each edge was counted at both its ends.
        self.surprise = evidence - self.edges - self._naming_costs()

    def by_degrees(self) -> F64:
        """For each ring, the sum of d_u d_v / M over all its pairs: the edges that the degrees alone would give it."""
        source_degrees = self.by_ring(self._degrees * ~self.is_target).astype(np.float64)
        if self.chance.two_sided:
            target_degrees = self.by_ring(self._degrees * self.is_target)
            return source_degrees * target_degrees / self.chance.total_volume
        # All members count as sources. The square of their sum has each pair twice, and each member with itself.
        with_themselves = self.by_ring(self._degrees.astype(np.int64) ** 2)
        return (source_degrees * source_degrees - with_themselves) / 2 / self.chance.total_volume

    def expected_edges(self) -> F64:
        """For each ring, p summed over its edges, and what the degrees alone give its other pairs."""
        return self.by_degrees() * self.chance.rarity + self._raised

    def _naming_costs(self) -> Array:
        """For each ring, what it costs to name its parties: the sum over bands in the formula of `base/chance.py`."""
        rings, bands = self.parties.rings[self.is_kept], self._bands[self.is_kept]
        starts, costs = self.chance.naming_table(bands)
        # A cell is one band of one ring.
        cells, cell_sizes = np.unique(rings.astype(np.int64) * BANDS + bands, return_counts=True)
        cell_rings, cell_bands = np.divmod(cells, BANDS)
        return np.bincount(cell_rings, weights=costs[starts[cell_bands] + cell_sizes], minlength=self.count)
