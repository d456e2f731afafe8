"""The edges inside the rings that the lenses have found, which stay on the workers until the rings are reported.

The driver and the workers speak of a FoundRings' parties by their places in its arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array, Mask
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class InsideEdges:
    """One worker's share of the edges that have both ends in one ring."""

    ends: U32  # (edges, 2) places of parties. The first end is the edge's holder, and the payee if it has one
    facts: Mapping[str, Array] = field(default_factory=dict)  # named values of each edge, such as its "rows"

    def among(self, is_kept: Mask) -> "InsideEdges":
        """The edges between the parties that are kept."""
        kept = is_kept[self.ends].all(axis=1)
        return InsideEdges(self.ends[kept], {name: fact[kept] for name, fact in self.facts.items()})


NO_EDGES = InsideEdges(np.zeros((0, 2), np.uint32))


class RingEdges:
    """A worker's part that keeps InsideEdges by key. The driver adds up the workers' sums over them."""

    def __init__(self, worker: Worker) -> None:
        self._rank = worker.rank
        self.by_key: dict[int, InsideEdges] = {}

    def keep(self, key: int, edges: InsideEdges) -> None:
        self.by_key[key] = edges

    def keep_at_first(self, key: int, edges: InsideEdges) -> None:
        """Keep edges that all workers are given, of which only the first must count them."""
        self.by_key[key] = NO_EDGES if self._rank else edges

    def count(self, key: int, is_kept: Mask) -> I64:
        """How many edges each party has here."""
        return np.bincount(self.by_key[key].among(is_kept).ends.ravel(), minlength=len(is_kept))

    def sum_facts(self, key: int, is_kept: Mask, names: tuple[str, ...]) -> I64:
        """For each of the named facts and each party, the fact's sum over the edges that the party holds here."""
        edges = self.by_key[key].among(is_kept)
        sums = np.zeros((len(names), len(is_kept)), np.int64)
        for name, own_sums in zip(names, sums, strict=True):
            np.add.at(own_sums, edges.ends[:, 0], edges.facts[name])
        return sums

    def spread_of_fact(self, key: int, is_kept: Mask, name: str) -> I64:
        """For each party, the greatest less the least of a fact over the edges that it holds here, or 0."""
        edges = self.by_key[key].among(is_kept)
        holders, fact = edges.ends[:, 0], edges.facts[name]
        least, greatest = np.zeros((2, len(is_kept)), np.int64)
        least[holders] = greatest[holders] = fact  # Each holder starts from the fact of one of its edges.
        np.minimum.at(least, holders, fact)
        np.maximum.at(greatest, holders, fact)
        return greatest - least
