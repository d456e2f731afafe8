"""Keeping each member's number of cliques as its peeling weight, by counting S or only what a step has broken.

Vertices are ordered by degree, and a clique is counted at its lowest vertex, its root. A count is begun by the relay
`grade`, `orient`, `begin_recount`, or by `plan_update`. Then `request`, `serve`, `count`, `receive` is repeated
until all are finished.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array, starts_of
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.subset.clique_job import CliqueJob
from dupin_ray.worker.subset.orientation import Lists, Orientation
from dupin_ray.worker.subset.peeler import Deltas, Peeler
from dupin_ray.worker.worker import Worker, broadcasts

WIDEST_UPDATE = 8192  # candidates of a removed vertex; with more, their matrix is too large and S is recounted


class Advance(NamedTuple):
    done: float  # work, as the sum of the squares of the roots' numbers of candidates
    total: float
    cliques: int
    finished: bool


class CliqueCounter:
    def __init__(self, worker: Worker, k: int) -> None:
        self._worker, self._k, self._peeler = worker, k, worker.part(Peeler)

    @broadcasts
    def grade(self) -> U8:
        """Class each member by its degree in S. Others get 0."""
        peeler = self._peeler
        degrees, grades = np.zeros(len(peeler.w), np.int64), np.zeros(len(peeler.w), np.uint8)
        for half in peeler.view.halves:
            half.recount(self._worker, peeler.members, peeler.alive, degrees)
        grades[peeler.members] = 1 + 6 * np.log2(degrees[peeler.members] + 1)
        return grades

    @broadcasts
    def regrade(self, given: U32) -> U32:
        """Take the members' grades from the driver."""
        self._given, grades = given, np.zeros(len(self._peeler.w), np.uint32)
        grades[self._peeler.members] = given
        return grades

    @broadcasts
    def orient(self, inbox: list[Array]) -> U32:
        self._order = Orientation(self._worker, self._peeler.view, self._peeler.members, self._worker.interleave(inbox))
        return self._order.lengths

    def begin_recount(self, inbox: list[U32]) -> None:
        worker, order = self._worker, self._order
        order.sizes = worker.interleave([sizes * (rank != worker.rank) for rank, sizes in enumerate(inbox)])
        self._peeler.w[self._peeler.members], self._sign = 0, 1
        roots = np.flatnonzero(order.lengths >= self._k - 1).astype(np.uint32)
        lengths, entries = order.lists(roots)
        self.job = CliqueJob(worker, self._k, order, roots, Adjacency(starts_of(lengths), entries))

    def begin_listing(self, inbox: list[U32]) -> None:
        self.begin_recount(inbox)
        self.job.listed = [np.empty((0, self._k), np.uint32)]

    def begin_giving(self, inbox: list[U32]) -> None:
        """A count in which a clique adds only to the weight of its root."""
        self.begin_recount(inbox)
        self.job.roots_only = True

    def plan_update(self) -> tuple[float, float]:
        """Take the vertices that just left for roots. Return the cost of that, and of a recount instead."""
        peeler, order = self._peeler, self._order
        grades = self._living() * np.uint8(255)
        for numbers in peeler.flipped:
            grades[numbers] = order.grades[numbers]
        roots = peeler.leaving[peeler.w[peeler.leaving] > 0]
        candidates = order.above(roots, grades)
        self.job, self._sign = CliqueJob(self._worker, self._k, order, roots, candidates), -1
        update = np.inf if candidates.lengths().max(initial=0) > WIDEST_UPDATE else self.job.work
        return update, np.square(order.lengths[peeler.members], dtype=np.float64).sum()

    def request(self) -> list[U32]:
        needs_none = self.job.batch or self.job.finished
        return [np.zeros(0, np.uint32)] * self._worker.size if needs_none else self.job.request()

    def serve(self, inbox: list[U32]) -> list[Lists]:
        return self._worker.map(self._order.lists, inbox)

    def count(self, inbox: list[Lists]) -> list[Deltas]:
        """Work on a batch for about a second, so that the driver can show progress."""
        job, numbers, amounts = self.job, np.zeros(0, np.uint32), np.zeros(0, np.int64)
        if not job.finished:
            batch = job.batch or job.open(inbox)
            batch.work(self._worker)
            if batch.finished:
                numbers, amounts = batch.found()
                job.close(batch)
        return self._peeler.to_owners(numbers, amounts * (self._peeler.alive[numbers >> 5] >> (numbers & 31) & 1))

    def receive(self, inbox: list[Deltas]) -> Advance:
        self._peeler.add(inbox, self._sign)
        return Advance(self.job.done, self.job.work, self.job.cliques, self.job.finished)

    def remember_whole(self) -> None:
        self._peeler.view.whole[self._k] = self._peeler.w.copy()

    def members(self) -> tuple[U64, U8, I64]:
        """Their keys, tags and weights."""
        ids = self._peeler.store.ids.ids(self._peeler.members)
        return ids.keys, ids.tags, self.weights()

    def weights(self) -> I64:
        return self._peeler.w[self._peeler.members]

    def keep(self, grade: int) -> None:
        """Take the members that were given a higher grade for the best set."""
        self._peeler.best = self._peeler.members[self._given > grade]

    def _living(self) -> U8:
        return np.unpackbits(self._peeler.alive.view(np.uint8), bitorder="little")
