"""Finding candidates in one level's remnant, which one thread holds whole.

Two kinds of partition are tried. The components of the k-cores are rings that have little to do with anyone else.
Clusters by modularity, from fine to coarse, are rings, dense or sparse, that cover has tied to the rest of the graph.
The promising parts of each partition are polished, and disjoint ones are chosen among all that then beat chance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32
from dupin_ray.base.chance import BANDS, NAT, SIDE_BANDS, Chance
from dupin_ray.kernels.unusual import clusters
from dupin_ray.kernels.unusual import rings as ring_kernels
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.unusual.candidates import NO_CANDIDATES, Candidates, choose_disjoint
from dupin_ray.worker.unusual.labelling import Labelling, Membership
from dupin_ray.worker.unusual.lens import Lens
from dupin_ray.worker.unusual.louvain import MassGraph, both_ways
from dupin_ray.worker.unusual.thinning import RemnantShare

CORES = (1, 2, 3, 4, 6)
CLUSTERED_CORES = (2, 4)  # the second is clustered only if it is at most half the first
CLUSTER_RATE = 1 / 4  # for clustering, an edge weighs its evidence at this r
WEIGHT_A_NAT = 16
RESOLUTIONS = (32, 6, 1, 1 / 5)  # of modularity. At 1, a ring that is most of its core would still be cut up
PROMISING = -0.5  # a part is polished if its surprise is above so many nats a member
POLISHING_TURNS = 4


class Remnant:
    """Its vertices go by their place in the order of their keys, so that nothing here depends on the team."""

    def __init__(self, shares: Sequence[RemnantShare], chance: Chance, span: int) -> None:
        whole = RemnantShare._make(map(np.concatenate, zip(*shares, strict=True)))
        order = np.argsort(whole.keys)
        self._chance = chance
        self._numbers, self._bands = whole.numbers[order], whole.bands[order]
        self._size = size = len(order)
        ends = _places(self._numbers, whole.ends, span)
        self._offsets, self._neighbours, self._products = both_ways(ends, whole.products, size)
        self._weights = chance.evidence(np.array(CLUSTER_RATE), self._products) * WEIGHT_A_NAT // NAT + 1
        self._naming_table = chance.naming_table(self._bands)

        lists = Adjacency(self._offsets, self._neighbours, self._products)
        no_lists = Adjacency(np.zeros(size + 1, np.int64), self._neighbours[:0], self._products[:0])
        lens = Lens(lists, no_lists, lists.lengths(), self._bands, np.ones(size, bool), size + 32)
        second = self._bands >= SIDE_BANDS if chance.two_sided else np.arange(size) % 2 == 1
        vertices, turns = np.arange(size, dtype=np.uint32), (where(~second), where(second))
        # Kernels run on the calling thread alone, each with a new ticket from which it draws all the work.
        self._labelling = Labelling(lens, chance, vertices, turns, lambda run: run(np.zeros(1, np.int64)))

    def search(self) -> Candidates:
        """Disjoint rings, by the numbers that their members have in the lens."""
        offers = [NO_CANDIDATES]
        for labels in self._partitions():
            members = where(labels >= 0)
            parts = self._scored(members, labels[members])
            promising = _above(parts, PROMISING)
            if len(promising.numbers):
                offers += [_above(promising, 0), _above(self._polished(promising), 0)]
        chosen = choose_disjoint(offers, self._size)
        return chosen._replace(numbers=self._numbers[chosen.numbers])

    def _partitions(self) -> Iterator[I32]:
        """Each has a label for every vertex, or -1."""
        degrees = np.diff(self._offsets).astype(np.int32)
        stack = np.empty(self._size, np.uint32)
        last_size = last_clustered_size = 0
        for least in CORES:
            clusters.trim_to_core(self._offsets, self._neighbours, least, degrees, stack)
            core = np.flatnonzero(degrees)
            if len(core) not in (0, last_size):
                last_size = len(core)
                labels = np.full(self._size, -1, np.int32)
                clusters.label_components(self._offsets, self._neighbours, degrees, labels, stack)
                yield labels
            is_much_smaller = last_clustered_size == 0 or 2 * len(core) <= last_clustered_size
            if least in CLUSTERED_CORES and len(core) and is_much_smaller:
                last_clustered_size = len(core)
                yield from self._clusters(core)

    def _clusters(self, core: I64) -> Iterator[I32]:
        """Yield the core's clusters at each of RESOLUTIONS, in one array of labels that is overwritten each time.

        Modularity charges a pair the product of its ends' weights, over the weight of the whole core.
        """
        labels = np.full(self._size, -1, np.int32)
        labels[core] = np.arange(len(core))
        graph = MassGraph(self._offsets, self._neighbours, self._weights, np.zeros((self._size, 2)))
        if len(core) < self._size:
            graph = graph.contracted(labels, len(core))
        strengths = np.add.reduceat(graph.weights, graph.offsets[:-1]).astype(np.float64)
        is_target = self._bands[core] >= SIDE_BANDS
        sides = np.stack([~is_target, is_target], axis=1) if self._chance.two_sided else np.array([1, 0.25])
        prices = [resolution * 2 / float(strengths.sum()) for resolution in RESOLUTIONS]
        for core_labels in replace(graph, masses=strengths[:, None] * sides).hierarchy(prices):
            labels[core] = core_labels
            yield labels

    def _adopt(self, members: U32, rings: I32) -> None:
        everyone = Membership(members, rings, self._bands[members])
        self._labelling.adopt(everyone, members, int(rings.max(initial=-1)) + 1)

    def _polished(self, parts: Candidates) -> Candidates:
        labelling = self._labelling
        self._adopt(parts.numbers, parts.rings)
        for turn in range(POLISHING_TURNS):
            members, everyone = labelling.moved(labelling.rates(labelling.ends()), turn)
            self._adopt(members, everyone.rings)
        return self._scored(labelling.members, labelling.rings)

    def _scored(self, members: U32, rings: I32) -> Candidates:
        """A member is worth half the evidence of its edges, less half their number and its share of the naming."""
        self._adopt(members, rings)
        labelling = self._labelling
        edges = labelling.inside()
        evidence = labelling.inside(labelling.rates(np.bincount(rings, edges, labelling.count)))
        worths = (evidence / NAT - edges) / 2 - self._naming_shares(members, rings)
        return Candidates(members, rings, self._bands[members], worths)

    def _naming_shares(self, members: U32, rings: I32) -> F64:
        shares = np.empty(len(members))
        chains = (np.full(self._labelling.count, -1, np.int32), np.empty(len(members), np.int32))
        counts = np.zeros(BANDS, np.int64)
        ring_kernels.share_naming(rings, self._bands[members], *self._naming_table, *chains, counts, shares)
        return shares


def _above(parts: Candidates, nats_a_member: float) -> Candidates:
    """The candidates whose surprise is above so many nats for each of their members."""
    margins = np.bincount(parts.rings, parts.worths - nats_a_member)
    return parts.only(margins[parts.rings] > 0)


def _places(numbers: U32, sought: U32, span: int) -> U32:
    """Where in the distinct `numbers` each of `sought` is."""
    places = np.empty(span, np.uint32)  # only the pages that are written take memory
    places[numbers] = np.arange(len(numbers))
    return places[sought]
