"""The edges inside the rings of each lens, kept after the lens has gone, and the sums over them that the driver needs.

The driver and the workers speak of a lens's members by their place in the order of their vertex numbers. The driver
gives each place its ring, or -1 if the member has been taken out.

An edge's *product* is what chance expects of it, and its *evidence* is what it adds to its ring's surprise. Both are
defined in `base/chance.py`. A *fact* is a named whole number that a lens keeps for each edge, such as its "rows".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F32, F64, I32, I64, U8, U32, Array, Mask
from dupin_ray.base.chance import Chance
from dupin_ray.kernels.dense import lists
from dupin_ray.kernels.unusual import rings as ring_kernels
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.lens import Lenses, weighted
from dupin_ray.worker.unusual.polishing import Polisher
from dupin_ray.worker.worker import Worker

PRODUCT_UNIT = 256  # Products are summed as whole numbers, so that their order cannot matter. This many make 1.


class LensMembers(NamedTuple):
    """The members of a lens's rings that one worker owns. Each array has a value for each member."""

    numbers: U32
    rings: I32
    bands: U8  # by side and degree, as `base/chance.py` defines them
    degrees: U32  # in the lens
    accounts: U32  # the number of the account that the member stands for


class EdgeSums(NamedTuple):
    """One worker's part of some sums over each member's edges within its ring, all whole numbers."""

    evidence: I64  # in units of 1 / NAT
    raised: I64  # by how much the products exceed those that degrees alone give, in units of 1 / PRODUCT_UNIT


class Accounts(NamedTuple):
    """What is reported of some accounts. Each array has a value for each account."""

    numbers: U32
    ids: pa.Array
    is_target: Mask
    degrees: U32  # the distinct accounts that it is linked to


@dataclass(frozen=True)
class _InsideEdges:
    """The edges that one worker holds in `once`, and that have both ends in the same ring."""

    ends: U32  # (edges, 2) places of members. The first end is the holder
    products: F32
    facts: Mapping[str, Array]

    def within(self, rings: I32) -> "_InsideEdges":
        """The edges of which neither end has been taken out. `rings` (members,) has each member's ring, or -1."""
        kept = (rings[self.ends] >= 0).all(axis=1)
        facts = {name: fact[kept] for name, fact in self.facts.items()}
        return _InsideEdges(self.ends[kept], self.products[kept], facts)


class Assessor:
    """A worker's part that keeps the edges inside rings. The driver adds up the workers' sums over them."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._edges: dict[int, _InsideEdges] = {}  # by the key that the driver gives each lens

    def keep(self, lens_key: int) -> LensMembers:
        """Take over from the Polisher the edges within its rings. Return the members that are here."""
        worker = self._worker
        lens = worker.part(Lenses).current
        labelling = worker.part(Polisher).labelling
        worker.drop(Polisher)
        members, rings, once = labelling.members, labelling.rings, lens.once
        assert once.weights is not None

        # Count the edges within rings, and then list each one's holder and its entry in `once`.
        edge_counts = np.zeros(len(members), np.int64)
        no_boosts = None  # so that the kernel counts the edges, and does not sum their evidence
        ring_kernels.sum_inside(members, rings, *weighted(once), labelling.labels, no_boosts, edge_counts)
        holders = np.empty(edge_counts.sum(), np.uint32)
        entries = np.empty(edge_counts.sum(), np.int64)
        ring_kernels.list_inside(members, rings, *once.arrays, labelling.labels, holders, entries)

        numbers = worker.numbers(members)
        ends = np.stack([numbers[holders], once.neighbours[entries]], axis=1)
        places = np.searchsorted(np.sort(labelling.everyone.numbers), ends).astype(np.uint32)
        facts = {name: fact[entries] for name, fact in lens.facts.items()}
        self._edges[lens_key] = _InsideEdges(places, once.weights[entries], facts)
        accounts = worker.numbers(lens.accounts(members))
        return LensMembers(numbers, rings, lens.bands[members], lens.degrees[members], accounts)

    def count(self, lens_key: int, rings: I32) -> I64:
        """Let go of the edges of members that were taken out. Return how many of the rest each member has here."""
        edges = self._edges[lens_key].within(rings)
        self._edges[lens_key] = edges
        return np.bincount(edges.ends.ravel(), minlength=len(rings))

    def weigh(self, lens_key: int, chance: Chance, rates: F64, degrees: U32) -> EdgeSums:
        """Sum the edges here by member. `rates` has the rate r that each member's ring adds, and `degrees` its degree.

        An edge's evidence counts at both its ends, and what its product was raised by only at the end that holds it.
        That rise is counted from the product of its ends' degrees times `chance.rarity`, which is the share of all
        linked pairs that are edges in this lens.
        """
        edges = self._edges[lens_key]
        holders = edges.ends[:, 0]
        # This is rounded to 32 bits as the products were, so that their rounding does not count as a rise.
        by_degrees = degrees[edges.ends].prod(axis=1, dtype=np.float64).astype(np.float32) * np.float32(chance.rarity)
        raised = np.rint((edges.products - by_degrees).astype(np.float64) * PRODUCT_UNIT).astype(np.int64)
        evidence = chance.evidence(rates[holders], edges.products)
        sums = EdgeSums(evidence=np.zeros(len(rates), np.int64), raised=np.zeros(len(rates), np.int64))
        np.add.at(sums.evidence, edges.ends, evidence[:, None])
        np.add.at(sums.raised, holders, raised)
        return sums

    def sum_fact(self, lens_key: int, name: str, members: int) -> I64:
        """For each of the lens's members, of which there are `members`, a fact summed over the edges that it holds."""
        edges = self._edges[lens_key]
        holders = edges.ends[:, 0]
        sums = np.zeros(members, np.int64)
        np.add.at(sums, holders, edges.facts[name])
        return sums

    def spread_of_fact(self, lens_key: int, name: str, members: int) -> I64:
        """For each member, the greatest less the least of a fact over the edges that it holds, or 0."""
        edges = self._edges[lens_key]
        holders = edges.ends[:, 0]
        fact = edges.facts[name]
        least, greatest = np.zeros((2, members), np.int64)
        least[holders] = greatest[holders] = fact  # Each holder starts from the fact of one of its edges.
        np.minimum.at(least, holders, fact)
        np.maximum.at(greatest, holders, fact)
        return greatest - least

    def edges_by_row(self, rows: Mapping[int, I64]) -> U32:
        """The edges here (edges, 2), with each end given as its row in the driver's table of reported accounts.

        `rows` has, by the key of a lens, each member's row, or -1 if it is not reported. Its edges are then left out.
        """
        pairs = [rows[key][self._edges[key].ends] for key in rows]
        joined = np.concatenate([np.zeros((0, 2), np.int64), *pairs])
        return joined[(joined >= 0).all(axis=1)].astype(np.uint32)

    def forest(self, rows: Mapping[int, I64], count: int) -> list[U32 | None]:
        """Send worker 0 a forest that joins the table's `count` rows into the same components as its edges do.

        The forest has at most one pair for each row, however many edges there are. `roots` follows in the same relay.
        """
        self._row_count = count
        roots = self._roots_of(self.edges_by_row(rows))
        branches = np.flatnonzero(roots != np.arange(count)).astype(np.uint32)
        return self._worker.to_first(np.stack([branches, roots[branches]], axis=1))

    def roots(self, inbox: list[U32]) -> U32 | None:
        """Join all workers' forests, and return the first row of each row's component. Only worker 0 answers."""
        return None if self._worker.rank else self._roots_of(np.concatenate(inbox))

    def describe_accounts(self, numbers: U32) -> Accounts:
        """Describe the accounts that this worker owns, among those with these vertex numbers."""
        worker = self._worker
        vertices = worker.own_vertices(numbers)
        ids, is_target = worker.part(Store).named(vertices)
        return Accounts(worker.numbers(vertices), ids, is_target, worker.part(Lenses).links.degrees[vertices])

    def _roots_of(self, pairs: U32) -> U32:
        """For each row, the first row of its component in the graph whose edges are `pairs` (edges, 2) of rows."""
        roots = np.arange(self._row_count, dtype=np.uint32)
        lists.connect(pairs, roots)
        return roots
