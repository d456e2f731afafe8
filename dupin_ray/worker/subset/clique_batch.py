"""A batch of roots with all the lists that their cliques need, counted in small chunks by a worker's threads."""

import time
from collections import deque
from itertools import pairwise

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


def too_many_cliques(k: int) -> InputError:
    return InputError(f"The graph has over 2^62 cliques of {k} vertices, too many to count at k = {k}. Lower --k.")


def work_before(candidates: Adjacency) -> F64:
    """For each root and last for the end, the sum of the squares of the earlier roots' numbers of candidates."""
    return np.append(0, np.square(candidates.lengths(), dtype=np.float64).cumsum())


class _Workspace:
    """One thread's arrays for the kernels of `pivoting.py`, which says what they hold."""

    def __init__(self, k: int, vertices: int, widest: int) -> None:
        words, levels = widest // 64 + 1, k + 2
        self.counts = np.zeros(vertices, np.int64)  # the result: each vertex's cliques that this thread found
        self.places = np.zeros(vertices, np.uint32)
        self.marks = np.zeros(vertices, np.uint8)
        self.hits = np.empty(widest + 1, np.uint32)
        self.matrix, self.columns = np.empty((2, (widest + 8) * words), np.uint64)
        self.sets, self.branches = np.empty((2, levels, words), np.uint64)
        self.lists = np.empty((4, widest + 1), np.uint32)
        self.stack = np.empty((3, levels), np.int64)
        self.held = np.empty(levels, np.int64)


class CliqueBatch:
    """`candidates` has a list for each of the `roots`, and `fetched` has one for each of the vertex numbers `names`.

    The entries of both are places in `names`. The cliques are appended to `listed`, if that is given.
    """

    def __init__(
        self,
        k: int,
        roots: U32,
        candidates: Adjacency,
        fetched: Adjacency,
        names: U32,
        listed: list[U32] | None,
        *,
        roots_only: bool,
    ) -> None:
        self._k, self._roots, self._candidates, self._fetched = k, roots, candidates, fetched
        self._names, self._listed, self._roots_only = names, listed, roots_only
        self._widest = int(candidates.lengths().max())
        self._work_before = work_before(candidates)
        cuts = np.flatnonzero(np.diff(self._work_before[:-1] // CHUNK)) + 1
        self._chunks = deque(pairwise([0, *cuts.tolist(), len(roots)]))  # of roots that no thread has taken yet
        self._workspaces: dict[int, _Workspace] = {}  # by thread
        self._totals = np.zeros(len(roots), np.int64)  # the cliques of each root
        self.cliques = 0
        if k == 3:
            hubs = min(HUBS, len(names))
            self._hub_words = -(-hubs // 64)
            self._hubs = np.zeros(hubs * self._hub_words, np.uint64)
            starts, stops, entries = fetched.plain
            pivoting.fill_hubs(starts[:hubs], stops, entries, self._hub_words, self._hubs)
        else:
            self._choose = _binomials(self._widest, k)

    @property
    def finished(self) -> bool:
        return not self._chunks

    @property
    def done(self) -> float:
        """The work of the roots that threads have taken so far, as `work_before` measures it."""
        next_root = self._chunks[0][0] if self._chunks else len(self._roots)
        return self._work_before[next_root]

    def found(self) -> tuple[U32, I64]:
        """Vertex numbers, and their cliques in this batch. A root may come again as another's candidate."""
        if self._roots_only:
            return self._roots, self._totals
        counts = np.sum([space.counts for space in self._workspaces.values()], axis=0)
        return np.append(self._roots, self._names), np.append(self._totals, counts)

    def work(self, worker: Worker) -> None:
        """Count chunks until there are none left, or for about SLICE_SECONDS."""
        deadline = time.monotonic() + SLICE_SECONDS
        threads = range(min(worker.threads, len(self._chunks)))
        self.cliques += sum(worker.map(lambda thread: self._work_until(thread, deadline), threads))
        if self.cliques >= COUNT_LIMIT:
            raise too_many_cliques(self._k)

    def _work_until(self, thread: int, deadline: float) -> int:
        if thread not in self._workspaces:
            self._workspaces[thread] = _Workspace(self._k, len(self._names), self._widest)
        space, found = self._workspaces[thread], 0
        while found < COUNT_LIMIT:
            try:
                chunk = slice(*self._chunks.popleft())
            except IndexError:
                break
            found += self._count(chunk, space)
            if self._listed is not None:
                self._listed.append(self._list(chunk, space))
            if time.monotonic() > deadline:
                break
        return found

    def _graph(self, chunk: slice) -> tuple[Array, U32, Array, Array, U32]:
        """The lists of some roots and of all the candidates, as the kernels take them."""
        offsets = self._candidates.offsets[chunk.start : chunk.stop + 1]
        return offsets, self._candidates.neighbours, *self._fetched.plain

    def _count(self, chunk: slice, space: _Workspace) -> int:
        graph, totals = self._graph(chunk), self._totals[chunk]
        if self._k == 3:
            mask = np.zeros(self._hub_words, np.uint64)
            pivoting.count_triangles(*graph, self._hubs, mask, space.marks, space.hits, space.counts, totals)
            return int(totals.sum())
        scratch = (space.places, space.matrix, space.sets, space.branches, space.lists, space.stack, space.columns)
        counts = None if self._roots_only else space.counts
        given = (*graph, self._choose, *scratch)
        return pivoting.count_cliques(self._k, *given, counts, totals)

    def _list(self, chunk: slice, space: _Workspace) -> U32:
        """The cliques of roots that have been counted, as rows of k vertex numbers."""
        cliques = np.empty((self._totals[chunk].sum(), self._k), np.uint32)
        scratch = (space.places, space.matrix, space.sets, space.hits, space.held)
        pivoting.list_cliques(self._roots[chunk], *self._graph(chunk), self._names, *scratch, cliques)
        return cliques


def _binomials(most: int, k: int) -> I64:
    """choose[n, j] for n <= most and j <= k, capped at COUNT_LIMIT."""
    choose = np.zeros((most + 1, k + 1), np.int64)
    choose[:, 0] = 1
    for j in range(1, k + 1):  # n choose j is the sum of (m choose j - 1) over all m < n
        above: Array = choose[:-1, j - 1]
        choose[1:, j] = np.where(above.cumsum(dtype=np.float64) < COUNT_LIMIT, above.cumsum(), COUNT_LIMIT)
    return choose
