"""The edges inside the rings of each lens, kept after the lens has gone, and the sums over them that the driver needs.

The driver and the workers speak of a lens's members by their place in the order of their vertex numbers. The driver
gives each place its ring, or -1 if the member has been taken out.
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


class LensMembers(NamedTuple):
    numbers: U32
    rings: I32
    bands: U8
    degrees: U32  # in the lens
    accounts: U32  # the number of the account that the member stands for


class EdgeSums(NamedTuple):
    """One worker's part of some sums over each member's edges within its ring, all whole numbers."""

    evidence: I64  # in units of 1 / NAT
    raised: I64  # by how much the products exceed those of the degrees, in units of 1 / PRODUCT_UNIT


class Accounts(NamedTuple):
    numbers: U32
    ids: pa.Array
    is_target: Mask
    degrees: U32


PRODUCT_UNIT = 256


@dataclass(frozen=True)
class _InsideEdges:
    ends: U32  # (edges, 2) places. The first is the end that held the edge
    products: F32
    facts: Mapping[str, Array]

    def within(self, rings: I32) -> "_InsideEdges":
        kept = (rings[self.ends] >= 0).all(axis=1)
        return _InsideEdges(
            self.ends[kept], self.products[kept], {name: fact[kept] for name, fact in self.facts.items()}
        )


class Assessor:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._edges: dict[int, _InsideEdges] = {}  # by the key that the driver gives each lens

    def keep(self, lens_key: int) -> LensMembers:
        """Take over from the Polisher the edges within its rings. Return the members that are here."""
        worker = self._worker
        lens, labelling = worker.part(Lenses).current, worker.part(Polisher).labelling
        worker.drop(Polisher)
        members, rings, once = labelling.members, labelling.rings, lens.once
        assert once.weights is not None
        held = np.zeros(len(members), np.int64)
        ring_kernels.sum_inside(members, rings, *weighted(once), labelling.labels, None, held)
        holders, at = np.empty(held.sum(), np.uint32), np.empty(held.sum(), np.int64)
        ring_kernels.list_inside(members, rings, *once.plain, labelling.labels, holders, at)
        numbers = worker.numbers(members)
        ends = np.stack([numbers[holders], once.neighbours[at]], axis=1)
        places = np.searchsorted(np.sort(labelling.everyone.numbers), ends).astype(np.uint32)
        self._edges[lens_key] = _InsideEdges(places, once.weights[at], {name: f[at] for name, f in lens.facts.items()})
        accounts = worker.numbers(lens.accounts(members))
        return LensMembers(numbers, rings, lens.bands[members], lens.degrees[members], accounts)

    def count(self, lens_key: int, rings: I32) -> I64:
        """Let go of the edges of members that were taken out. Return how many of the rest each member has here."""
        edges = self._edges[lens_key] = self._edges[lens_key].within(rings)
        return np.bincount(edges.ends.ravel(), minlength=len(rings))

    def weigh(self, lens_key: int, chance: Chance, rates: F64, degrees: U32) -> EdgeSums:
        """Sum the edges here by member. `rates` has the r of each member's ring, and `degrees` its degree.

        An edge's evidence counts at both its ends, and what its product was raised by only at the end that holds it.
        """
        edges = self._edges[lens_key]
        by_degrees = degrees[edges.ends].prod(axis=1, dtype=np.float64).astype(np.float32) * np.float32(chance.rarity)
        raised = np.rint((edges.products - by_degrees).astype(np.float64) * PRODUCT_UNIT).astype(np.int64)
        sums = EdgeSums(np.zeros(len(rates), np.int64), np.zeros(len(rates), np.int64))
        np.add.at(sums.evidence, edges.ends, chance.evidence(rates[edges.ends[:, 0]], edges.products)[:, None])
        np.add.at(sums.raised, edges.ends[:, 0], raised)
        return sums

    def sum_fact(self, lens_key: int, name: str, members: int) -> I64:
        """For each member, a fact summed over the edges that it holds."""
        edges, sums = self._edges[lens_key], np.zeros(members, np.int64)
        np.add.at(sums, edges.ends[:, 0], edges.facts[name])
        return sums

    def spread_of_fact(self, lens_key: int, name: str, members: int) -> I64:
        """For each member, the greatest less the least of a fact over the edges that it holds, or 0."""
        edges = self._edges[lens_key]
        holders, fact = edges.ends[:, 0], edges.facts[name]
        least, greatest = np.zeros((2, members), np.int64)
        least[holders] = greatest[holders] = fact
        np.minimum.at(least, holders, fact)
        np.maximum.at(greatest, holders, fact)
        return greatest - least

    def links(self, rows: Mapping[int, I64]) -> U32:
        """The edges here, as pairs of the driver's rows. `rows` has, by lens, each member's row or -1."""
        pairs = [rows[key][self._edges[key].ends] for key in rows]
        joined = np.concatenate([np.zeros((0, 2), np.int64), *pairs])
        return joined[(joined >= 0).all(axis=1)].astype(np.uint32)

    def forest(self, rows: Mapping[int, I64], count: int) -> list[U32 | None]:
        """Send worker 0 few pairs that make the same components of the `count` rows as `links`. `roots` follows."""
        self._row_count = count
        roots = self._roots_of(self.links(rows))
        branches = np.flatnonzero(roots != np.arange(count)).astype(np.uint32)
        return self._worker.to_first(np.stack([branches, roots[branches]], axis=1))

    def roots(self, inbox: list[U32]) -> U32 | None:
        """From worker 0, the first row of each row's component."""
        return None if self._worker.rank else self._roots_of(np.concatenate(inbox))

    def name(self, numbers: U32) -> Accounts:
        """Describe those of the accounts that are here."""
        worker = self._worker
        vertices = worker.own_vertices(numbers)
        ids, is_target = worker.part(Store).named(vertices)
        return Accounts(worker.numbers(vertices), ids, is_target, worker.part(Lenses).links.degrees[vertices])

    def _roots_of(self, pairs: U32) -> U32:
        roots = np.arange(self._row_count, dtype=np.uint32)
        lists.connect(pairs, roots)
        return roots
