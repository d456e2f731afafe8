"""Finding candidates for surprising rings in one piece of a level, which one thread holds whole.

Two kinds of partition are tried. The components of the k-cores are rings that have little to do with anyone else.
Clusters by modularity, from fine to coarse, are rings, dense or sparse, that hide by also having edges to the rest of
the graph. The promising parts of each partition are polished (`labelling.py`). Disjoint rings are then chosen among all
parts that beat chance.

`base/chance.py` has the formula of surprise, which is measured in nats.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32
from dupin_ray.base.chance import BANDS, NAT, SIDE_BANDS, Chance
from dupin_ray.surprise import cluster_kernels
from dupin_ray.surprise.blocks import ring_kernels
from dupin_ray.surprise.blocks.candidates import NO_CANDIDATES, Candidates, choose_disjoint
from dupin_ray.surprise.blocks.graph import ChanceGraph
from dupin_ray.surprise.blocks.labelling import Labelling, Membership
from dupin_ray.surprise.blocks.thinning import Piece
from dupin_ray.surprise.louvain import MassGraph, both_ways
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.graph.adjacency import Adjacency

CORES = (1, 2, 3, 4, 6)  # the k of each k-core whose components are tried
CLUSTERED_CORES = (2, 4)  # the second is clustered only if it is at most half the first
CLUSTER_RATE = 1 / 4  # for clustering, an edge weighs its evidence at this r
WEIGHT_A_NAT = 16  # those weights are whole numbers, and so many make one nat
RESOLUTIONS = (32, 6, 1, 1 / 5)  # of modularity. At 1, a ring that is most of its core would still be cut up
PROMISING = -0.5  # a part is polished if its surprise is above so many nats a member
POLISHING_TURNS = 4
# The shares of a one-sided vertex's strength that are its two masses. A pair is charged in both directions, and
# one-sided modularity divides by twice the core's weight, which makes a quarter.
ONE_SIDED_MASSES = (1, 0.25)


class PieceSearch:
    """The search of one piece of a level, as `pieces.py` makes it.

    Here a vertex goes by its place in the order of the keys, which are hashes of ids, so nothing depends on the team.
    """

    def __init__(self, piece: Piece, chance: Chance) -> None:
        self._chance = chance
        self._numbers = piece.numbers  # that the vertices have in the whole graph
        self._bands = piece.bands
        self._size = len(piece.numbers)
        self._offsets, self._neighbours, self._products = both_ways(piece.ends, piece.products, self._size)
        # These are the entries' weights for clustering, which must be above 0.
        self._weights = chance.evidence(np.array(CLUSTER_RATE), self._products) * WEIGHT_A_NAT // NAT + 1
        self._naming_table = chance.naming_table(self._bands)
        self._labelling = self._new_labelling()

    def _new_labelling(self) -> Labelling:
        """A Labelling without rings, on the piece as a graph of its own. One half has all entries, and one none."""
        size = self._size
        lists = Adjacency(self._offsets, self._neighbours, self._products)
        no_lists = Adjacency(np.zeros(size + 1, np.int64), self._neighbours[:0], self._products[:0])
        graph = ChanceGraph(
            once=lists,
            mirror=no_lists,
            degrees=lists.lengths(),
            bands=self._bands,
            eligible=np.ones(size, bool),
            span=size + 32,  # which leaves room for the last word of a bitmap
        )
        return Labelling(graph, self._chance, np.arange(size, dtype=np.uint32), _run_alone)

    def run(self) -> Candidates:
        """Return disjoint rings that beat chance, by the numbers that their members have in the graph."""
        offers = [NO_CANDIDATES]
        for labels in self._partitions():
            members = where(labels >= 0)
            parts = self._scored(members, labels[members])
            promising = _above(parts, PROMISING)
            if len(promising.numbers):
                offers.append(_above(promising, 0))
                offers.append(_above(self._polished(promising), 0))
        chosen = choose_disjoint(offers, self._size)
        return chosen._replace(numbers=self._numbers[chosen.numbers])

    def _partitions(self) -> Iterator[I32]:
        """Yield each partition to be tried, as an array (vertices,) of each vertex's part, or -1 for none."""
        degrees = np.diff(self._offsets).astype(np.int32)
        stack = np.empty(self._size, np.uint32)
        last_size = last_clustered_size = 0
        for least in CORES:
            cluster_kernels.trim_to_core(self._offsets, self._neighbours, least, degrees, stack)
            core = np.flatnonzero(degrees)
            if len(core) not in (0, last_size):  # Cores are nested, so one of the same size is the same core.
                last_size = len(core)
                labels = np.full(self._size, -1, np.int32)
                cluster_kernels.label_components(self._offsets, self._neighbours, degrees, labels, stack)
                yield labels
            is_much_smaller = last_clustered_size == 0 or 2 * len(core) <= last_clustered_size
            if least in CLUSTERED_CORES and len(core) and is_much_smaller:
                last_clustered_size = len(core)
                yield from self._clusters(core)

    def _clusters(self, core: I64) -> Iterator[I32]:
        """Yield the core's clusters at each of RESOLUTIONS, in one array of labels that is overwritten each time.

        Modularity charges a pair the product of its ends' strengths, or weighted degrees in the core, over the weight
        of the whole core.
        """
        labels = np.full(self._size, -1, np.int32)
        labels[core] = np.arange(len(core))
        # The masses are set below, once the graph has been cut down to the core.
        massed = MassGraph(self._offsets, self._neighbours, self._weights, masses=np.zeros((self._size, 2)))
        if len(core) < self._size:
            massed = massed.contracted(labels, len(core))
        strengths = np.add.reduceat(massed.weights, massed.offsets[:-1]).astype(np.float64)
        # `sides` has the share of a vertex's strength that is its mass as a source, and as a target.
        if self._chance.two_sided:
            is_target = self._bands[core] >= SIDE_BANDS
            sides = np.stack([~is_target, is_target], axis=1)
        else:
            sides = np.array(ONE_SIDED_MASSES)
        core_weight = float(strengths.sum()) / 2  # Each edge is in the strengths of both its ends.
        prices = [resolution / core_weight for resolution in RESOLUTIONS]
        for core_labels in replace(massed, masses=strengths[:, None] * sides).hierarchy(prices):
            labels[core] = core_labels
            yield labels

    def _adopt(self, members: U32, rings: I32) -> None:
        """Make the Labelling's rings those in which each of `members` has its ring in `rings`."""
        everyone = Membership(members, rings, self._bands[members])
        self._labelling.adopt(everyone, own=members, count=int(rings.max(initial=-1)) + 1)

    def _polished(self, parts: Candidates) -> Candidates:
        """Let all the piece's vertices join or leave the parts for a few turns, and score what comes of that."""
        labelling = self._labelling
        self._adopt(parts.numbers, parts.rings)
        for turn in range(POLISHING_TURNS):
            rates = labelling.rates(labelling.end_counts())
            members, everyone = labelling.moved(rates, self._movers(turn))
            self._adopt(members, everyone.rings)
        return self._scored(labelling.members, labelling.rings)

    def _movers(self, turn: int) -> U32:
        """The members and their neighbours whose turn it is. The sides take turns, or else two halves."""
        members = self._labelling.members
        starts = self._offsets[members]
        is_near = np.zeros(self._size, bool)
        is_near[members] = True
        is_near[gather(self._neighbours, starts, self._offsets[members + 1] - starts)[1]] = True
        near = where(is_near)
        turns = self._bands[near] >= SIDE_BANDS if self._chance.two_sided else near % 2
        return near[turns == turn % 2]

    def _scored(self, members: U32, rings: I32) -> Candidates:
        """Return the rings as candidates, with each member's part of its ring's surprise as its worth.

        A member is worth half the evidence of its edges, less half their number and its share of the naming.
        """
        self._adopt(members, rings)
        labelling = self._labelling
        edges = labelling.inside()
        end_counts = np.bincount(rings, weights=edges, minlength=labelling.count)
        evidence = labelling.inside(labelling.rates(end_counts))
        worths = (evidence / NAT - edges) / 2 - self._naming_shares(members, rings)
        return Candidates(members, rings, self._bands[members], worths)

    def _naming_shares(self, members: U32, rings: I32) -> F64:
        """For each member, its even share of what it costs to name the members of its band in its ring."""
        shares = np.empty(len(members))
        starts, costs = self._naming_table
        first = np.full(self._labelling.count, -1, np.int32)  # These three are the kernel's scratch.
        following = np.empty(len(members), np.int32)
        counts = np.zeros(BANDS, np.int64)
        ring_kernels.share_naming(rings, self._bands[members], starts, costs, first, following, counts, shares)
        return shares


def _run_alone(run: Callable[[I64], Any]) -> None:
    """Run a kernel on the calling thread, with a new counter from which it draws all the work."""
    run(np.zeros(1, np.int64))


def _above(parts: Candidates, nats_a_member: float) -> Candidates:
    """The candidates whose surprise is above so many nats for each of their members."""
    margins = np.bincount(parts.rings, weights=parts.worths - nats_a_member)
    return parts.only(margins[parts.rings] > 0)
