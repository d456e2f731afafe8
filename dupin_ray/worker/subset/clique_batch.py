"""A batch of roots with all the lists that their cliques need, counted in small chunks by a worker's threads."""

import time
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import COUNT_LIMIT
from dupin_ray.kernels.dense import pivoting
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

HUBS = 4096  # triangles are counted on the bit matrix of this many vertices of the highest degree
CHUNK = 1 << 20  # squared candidates that a thread takes at a time
SLICE_SECONDS = 1.0

Fetched = tuple[I64, I64, U32]  # starts, stops and entries, as in `kernels/dense/pivoting.py`
Listed = list[U32] | None


def too_many_cliques(k: int) -> InputError:
    return InputError(f"The graph has over 2^62 cliques of {k} vertices, too many to count at k = {k}. Lower --k.")


def work_before(candidates: Adjacency) -> F64:
    """For each root and last for the end, the sum of the squares of the earlier roots' numbers of candidates."""
    return np.append(0, np.square(candidates.lengths(), dtype=np.float64).cumsum())


class CliqueBatch:
    """Its cliques are appended to `listed`, if that is given."""

    def __init__(self, k: int, roots: U32, candidates: Adjacency, lists: Fetched, names: U32, listed: Listed) -> None:
        self._k, self.roots, self._candidates = k, roots, candidates
        self._lists, self.names, self._listed = lists, names, listed
        self._widest = int(candidates.lengths().max())
        self._work = work_before(candidates)
        cuts = np.flatnonzero(np.diff(self._work[:-1] // CHUNK)) + 1
        self._chunks = deque(pairwise([0, *cuts.tolist(), len(roots)]))
        self._counts: dict[int, I64] = {}  # by thread
        self.totals, self.cliques = np.zeros(len(roots), np.int64), 0
        self.roots_only = False
        if k == 3:
            hubs, self._hub_words = min(HUBS, len(names)), -(-min(HUBS, len(names)) // 64)
            self._hubs = np.zeros(hubs * self._hub_words, np.uint64)
            pivoting.fill_hubs(lists[0][:hubs], lists[1], lists[2], self._hub_words, self._hubs)
        else:
            self._choose = _binomials(self._widest, k)

    @property
    def finished(self) -> bool:
        return not self._chunks

    @property
    def done(self) -> float:
        return self._work[self._chunks[0][0] if self._chunks else -1]

    def found(self) -> tuple[U32, I64]:
        """Vertex numbers, and their cliques in this batch."""
        if self.roots_only:
            return self.roots, self.totals
        return np.append(self.roots, self.names), np.append(self.totals, np.sum(list(self._counts.values()), axis=0))

    def work(self, worker: Worker) -> None:
        deadline = time.monotonic() + SLICE_SECONDS
        threads = range(min(worker.threads, len(self._chunks)))
        self.cliques += sum(worker.map(lambda thread: self._work_until(thread, deadline), threads))
        if self.cliques >= COUNT_LIMIT:
            raise too_many_cliques(self._k)

    def _work_until(self, thread: int, deadline: float) -> int:
        k, size, words = self._k, len(self.names), self._widest // 64 + 1
        counts = self._counts.setdefault(thread, np.zeros(size, np.int64))
        places, marks = np.zeros(size, np.uint32), np.zeros(size, np.uint8)
        matrix, columns = np.empty((2, (self._widest + 8) * words), np.uint64)
        sets, branches = np.empty((2, k + 2, words), np.uint64)
        rows, stack = np.empty((4, self._widest + 1), np.uint32), np.empty((3, k + 2), np.int64)
        found = 0
        while found < COUNT_LIMIT:
            try:
                first, last = self._chunks.popleft()
            except IndexError:
                break
            graph = (self._candidates.offsets[first : last + 1], self._candidates.neighbours, *self._lists)
            totals = self.totals[first:last]
            if k == 3:
                mask = np.zeros(self._hub_words, np.uint64)
                pivoting.count_triangles(*graph, self._hubs, mask, marks, rows[0], counts, totals)
                found += int(totals.sum())
            else:
                wanted = None if self.roots_only else counts
                scratch: Any = (places, matrix, sets, branches, rows, stack, columns, wanted, totals)
                found += pivoting.count_cliques(k, *graph, self._choose, *scratch)
            if self._listed is not None:
                out = np.empty((totals.sum(), k), np.uint32)
                roots = self.roots[first:last]
                pivoting.list_cliques(roots, *graph, self.names, places, matrix, sets, rows[0], stack[0], out)
                self._listed.append(out)
            if time.monotonic() > deadline:
                break
        return found


def _binomials(most: int, k: int) -> I64:
    """choose[n, j] for n <= most and j <= k, capped at COUNT_LIMIT."""
    choose = np.zeros((most + 1, k + 1), np.int64)
    choose[:, 0] = 1
    for j in range(1, k + 1):
        above: Array = choose[:-1, j - 1]
        choose[1:, j] = np.where(above.cumsum(dtype=np.float64) < COUNT_LIMIT, above.cumsum(), COUNT_LIMIT)
    return choose
