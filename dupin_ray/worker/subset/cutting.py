"""Finishing refinement exactly: worker 0 gathers the core and makes minimum cuts.

S must have been trimmed to a core, which holds every densest set. The relay is `send`, `cut`, `take_best`.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, I64, U8, U32, U64, concatenated
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.subset.core import Core
from dupin_ray.worker.subset.exact import Hypergraph, Optimum, TooSlow, densest
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.worker import Worker, broadcasts


class CoreParcel(NamedTuple):
    """One worker's m edges or cliques, of k vertices each, and its n own vertices in the core."""

    ends: U32  # (m, k), as vertex numbers
    weights: I64  # (m,)
    fractions: F32  # (m, k): each end's part of the weight after the last pass
    numbers: U32  # (n,)
    priors: I64  # (n,): the vertices' own weights
    keys: U64  # (n,): with the tags, these order the vertices by id
    tags: U8  # (n,)


class DensestSet(NamedTuple):
    """The vertex numbers of the largest densest set, in rising order, and its figures."""

    numbers: U32
    optimum: Optimum


class CoreCutter:
    """The part that finishes the workers' Core. The cuts start from `reached`, the density of some set in the core."""

    def __init__(self, worker: Worker, reached: Fraction) -> None:
        self._worker, self._reached, self._peeler = worker, reached, worker.part(Peeler)

    def send(self) -> list[CoreParcel | None]:
        """Send this worker's share of the core to worker 0."""
        core = self._worker.part(Core)
        ids = self._peeler.ids.ids(self._peeler.members)
        parcel = CoreParcel(
            ends=core.numbers[core.ends],
            weights=np.ones(len(core.ends), np.int64) if core.weights is None else core.weights,
            fractions=core.shares.fractions(),
            numbers=core.numbers[core.own],
            priors=core.priors,
            keys=ids.keys,
            tags=ids.tags,
        )
        return self._worker.to_first(parcel)

    @broadcasts
    def cut(self, inbox: list[CoreParcel]) -> DensestSet | None:
        """On worker 0, return the largest densest set, or None if a cut runs out of its budget. Others return None."""
        if self._worker.rank:
            return None

        core = concatenated(inbox)
        ends, vertices = core.ends, core.numbers
        # `renumber` overwrites both arrays, so that the vertices go from 0. Vertex v then has the number numbers[v].
        numbers = renumber(self._worker, self._peeler.span, ends, vertices)
        graph = Hypergraph(ends, core.weights, core.fractions, core.priors[np.argsort(vertices)])
        # In the order of their ids, the vertices give a cut the same work on any team.
        by_id = vertices[np.lexsort((core.tags, core.keys))]
        del core  # The cut needs the memory.
        graph = graph.renamed(by_id)
        try:
            chosen, optimum = densest(graph, self._reached)
        except TooSlow:
            return None
        return DensestSet(np.sort(numbers[by_id[chosen]]), optimum)

    def take_best(self, inbox: list[DensestSet | None]) -> Optimum | None:
        """Keep the set that worker 0 found as the Peeler's best, and return its figures, or None if there is none."""
        found = inbox[0]
        if found is None:
            return None
        self._peeler.keep_numbers(found.numbers)
        return found.optimum
