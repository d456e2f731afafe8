"""Counting the cliques of S across workers, or only those that a step has broken.

Vertices are ordered by degree, and a clique is counted at its lowest vertex, its root, among the root's higher
neighbours, its candidates. For that the root's owner needs each candidate's own list of higher neighbours. It fetches
them a batch of roots at a time, by the relay `request`, `serve`, `count`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, Array, starts_of
from dupin_ray.kernels import lists, pivoting
from dupin_ray.kernels.constants import MISSING
from dupin_ray.worker.buffers import gather
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.subset.clique_batch import CliqueBatch, work_before
from dupin_ray.worker.subset.peeler import Deltas, Part, Peeler
from dupin_ray.worker.worker import Worker, broadcasts

LEAST_FETCH = 1 << 22  # entries that a batch may fetch; a worker that holds more may fetch as many as it holds
WIDEST_UPDATE = 8192  # candidates of a removed vertex; with more, their matrix is too large and S is recounted

Lists = tuple[U32, U32]  # the length of each list, and all their entries


class Advance(NamedTuple):
    done: float  # work, as the sum of the squares of the roots' numbers of candidates
    total: float
    cliques: int
    finished: bool


class CliqueCounter:
    def __init__(self, worker: Worker, k: int) -> None:
        self._worker, self._k, self._peeler = worker, k, worker.part(Peeler)
        self._index = np.full(self._peeler.store.span, MISSING, np.uint32)
        self._batch: CliqueBatch | None = None
        self.listed: list[U32] | None = None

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
    def orient(self, inbox: list[U8]) -> U32:
        members = self._peeler.members
        self._grades = self._worker.interleave(inbox)
        above = self._above(members, self._grades)
        lengths = np.zeros(len(self._peeler.w), np.uint32)
        lengths[members] = above.lengths()
        self._higher = Adjacency(starts_of(lengths), above.neighbours)
        return lengths

    def begin_recount(self, inbox: list[U32], listing: bool = False) -> None:
        inbox = [np.zeros_like(sizes) if rank == self._worker.rank else sizes for rank, sizes in enumerate(inbox)]
        self._fetch_sizes = self._worker.interleave(inbox)
        self._peeler.w[self._peeler.members] = 0
        self._roots = np.flatnonzero(self._higher.lengths() >= self._k - 1).astype(np.uint32)
        lengths, entries = self._lists(self._roots)
        self._candidates = Adjacency(starts_of(lengths), entries)
        self._begin(1, listing)

    def begin_listing(self, inbox: list[U32]) -> None:
        self.begin_recount(inbox, listing=True)

    def plan_update(self) -> tuple[float, float]:
        """Take the vertices that just left for roots. Return the cost of that, and of a recount instead."""
        peeler = self._peeler
        self._roots = peeler.leaving[peeler.w[peeler.leaving] > 0]
        order = self._living() * np.uint8(255)
        for numbers in peeler.flipped:
            order[numbers] = self._grades[numbers]
        self._candidates = self._above(self._roots, order)
        self._begin(-1, listing=False)
        update = np.inf if self._candidates.lengths().max(initial=0) > WIDEST_UPDATE else self._work[-1]
        return update, np.square(self._higher.lengths()[peeler.members], dtype=np.float64).sum()

    def request(self) -> list[U32]:
        """Begin the next batch, unless one is under way, and ask for its candidates' lists."""
        worker, offsets = self._worker, self._candidates.offsets[self._taken :]
        self._asked: list[Array] = []
        if self._batch is not None or len(offsets) == 1:
            return [self._roots[:0]] * worker.size
        needed, found = np.empty(len(self._index), np.uint32), np.zeros(1, np.int64)
        budget = max(LEAST_FETCH, len(self._higher))
        self._batch_roots = pivoting.fill_batch(
            offsets, self._candidates.neighbours, self._fetch_sizes, budget, self._index, needed, found
        )
        needed = needed[: found[0]]
        self._needed = np.sort(self._grades[needed].astype(np.int64) << 32 | needed)[::-1].astype(np.uint32)
        self._asked = worker.by_owner(self._needed)
        return [self._needed[own] >> np.uint32(worker.bits) for own in self._asked]

    def serve(self, inbox: list[U32]) -> list[Lists]:
        return self._worker.map(self._lists, inbox)

    def count(self, inbox: list[Lists]) -> Advance:
        """Work on the batch for about a second, so that the driver can show progress."""
        if self._asked:
            self._batch = self._open_batch(inbox)
        done = self._work[self._taken]
        if (batch := self._batch) is not None:
            batch.work(self._worker)
            done += batch.done
            if batch.finished:
                self._close_batch(batch)
        return Advance(done, self._work[-1], self._cliques, self._taken == len(self._roots))

    def send(self) -> list[Deltas]:
        return self._peeler.collect()

    def receive(self, inbox: list[Deltas]) -> Part:
        for vertices, amounts in inbox:
            self._peeler.w[vertices] += self._sign * amounts
        return self._peeler.measure()

    def remember_whole(self) -> None:
        self._peeler.view.whole[self._k] = self._peeler.w.copy()

    def _begin(self, sign: int, listing: bool) -> None:
        self._sign, self._taken, self._cliques = sign, 0, 0
        self._work = work_before(self._candidates)
        self.listed = [np.empty((0, self._k), np.uint32)] if listing else None

    def _living(self) -> U8:
        return np.unpackbits(self._peeler.alive.view(np.uint8), bitorder="little")

    def _above(self, vertices: U32, grades: U8) -> Adjacency:
        """For each of the vertices, its neighbours of a higher grade, or of the same grade and a higher number."""
        worker, numbers = self._worker, self._worker.numbers(vertices)
        bars = grades[numbers].astype(np.int64) << 32 | numbers
        counts = np.empty((2, len(vertices)), np.int64)
        halves = [(vertices, bars, half.offsets, half.neighbours, grades) for half in self._peeler.view.halves]
        worker.together(lambda ticket: lists.count_above(ticket, *halves[0], counts[0]))
        worker.together(lambda ticket: lists.count_above(ticket, *halves[1], counts[1]))
        starts = starts_of(counts.sum(axis=0))
        middles, out = starts[:-1] + counts[0], np.empty(starts[-1], np.uint32)
        worker.together(lambda ticket: lists.copy_above(ticket, *halves[0], starts, counts[0], out))
        worker.together(lambda ticket: lists.copy_above(ticket, *halves[1], middles, counts[1], out))
        return Adjacency(starts, out)

    def _lists(self, vertices: U32) -> Lists:
        starts = self._higher.offsets[vertices]
        lengths = self._higher.offsets[1:][vertices] - starts
        return lengths.astype(np.uint32), gather(self._higher.neighbours, starts, lengths)[1]

    def _open_batch(self, inbox: list[Lists]) -> CliqueBatch:
        """Rename the candidates, in the roots' lists and in those fetched, by their place in `_needed`."""
        index, places = self._index, np.concatenate(self._asked)
        bounds = starts_of(np.concatenate([lengths for lengths, _ in inbox]))
        entries = np.concatenate([entries for _, entries in inbox])
        starts, stops = np.empty((2, len(places)), np.int64)
        starts[places], stops[places] = bounds[:-1], bounds[1:]
        index[self._needed] = np.arange(len(places))
        offsets: I64 = self._candidates.offsets[self._taken : self._taken + self._batch_roots + 1]
        candidates, ends = self._candidates.neighbours, offsets[1:].copy()
        self._worker.together(lambda ticket: lists.reindex(ticket, starts, stops, entries, index))
        self._worker.together(lambda ticket: lists.reindex(ticket, offsets[:-1], ends, candidates, index))
        index[self._needed] = MISSING
        roots = self._worker.numbers(self._roots[self._taken : self._taken + self._batch_roots])
        return CliqueBatch(
            self._k, roots, Adjacency(offsets, candidates), (starts, stops, entries), self._needed, self.listed
        )

    def _close_batch(self, batch: CliqueBatch) -> None:
        living, deltas = self._living(), self._peeler.deltas
        deltas[self._needed] += batch.counts() * living[self._needed]
        deltas[batch.roots] += batch.totals * living[batch.roots]
        self._cliques += batch.cliques
        self._taken += len(batch.roots)
        self._batch = None
