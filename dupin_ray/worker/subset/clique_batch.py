"""A batch of roots with all the lists that their cliques need, counted in small chunks by a worker's threads.

Each clique is found once, from one of its vertices, among the candidate neighbours of that root.
"""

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

HUBS = 4096  # Triangles are counted on the bit matrix of this many vertices, the first of a batch's candidates.
CHUNK = 1 << 20  # A thread takes roots with about so much work at a time.
SLICE_SECONDS = 1.0  # After so long the threads take no more chunks, so that the driver can show progress.


def too_many_cliques(k: int) -> InputError:
    return InputError(f"The graph has over 2^62 cliques of {k} vertices, too many to count at k = {k}. Lower --k.")


def work_before(candidates: Adjacency) -> F64:
    """For each root, the work of all the roots before it. One more value, the last, is the work of them all.

    The work of a root is estimated as the square of its number of candidates.
    """
    return np.append(0, np.square(candidates.lengths(), dtype=np.float64).cumsum())


class _Workspace:
    """One thread's counts, and its scratch for the kernels of `pivoting.py`, which says what the arrays hold.

    `vertices` is the number of the batch's distinct candidates, and `widest` the most that one root has.
    """

    def __init__(self, k: int, vertices: int, widest: int) -> None:
        words = widest // 64 + 1
        depths = k + 2
        self.counts = np.zeros(vertices, np.int64)  # the result: each vertex's cliques that this thread found
        self.positions = np.zeros(vertices, np.uint32)
        self.is_candidate = np.zeros(vertices, np.uint8)
        self.hits = np.empty(widest + 1, np.uint32)
        self.matrix, self.columns = np.empty((2, (widest + 8) * words), np.uint64)
        self.sets, self.branches = np.empty((2, depths, words), np.uint64)
        self.lists = np.empty((4, widest + 1), np.uint32)
        self.stack = np.empty((3, depths), np.int64)
        self.held = np.empty(depths, np.int64)


class CliqueBatch:
    """Counts the k-cliques of some roots. Call `work` until it is `finished`, and then take what it has `found`.

    `roots` and `numbers` are vertex numbers, the latter of all the distinct candidates, the highest in the order first.
    `candidates` has a list for each root, and `fetched` has each candidate's higher neighbours. The entries of both are
    indices into `numbers`. If `listed` is given, the cliques are appended to it, in arrays of the shape (cliques, k).
    With `roots_only`, a clique counts for its root and not for its other vertices.
    """

    def __init__(
        self,
        k: int,
        roots: U32,
        candidates: Adjacency,
        fetched: Adjacency,
        numbers: U32,
        listed: list[U32] | None,
        *,
        roots_only: bool,
    ) -> None:
        self._k = k
        self._roots, self._numbers = roots, numbers
        self._candidates, self._fetched = candidates, fetched
        self._listed = listed
        self._roots_only = roots_only
        self._widest = int(candidates.lengths().max())
        self._work_before = work_before(candidates)
        # A new chunk starts wherever the work before a root passes a multiple of CHUNK.
        cuts = np.flatnonzero(np.diff(self._work_before[:-1] // CHUNK)) + 1
        self._chunks = deque(pairwise([0, *cuts.tolist(), len(roots)]))  # the start and stop of each untaken chunk
        self._workspaces: dict[int, _Workspace] = {}  # by thread
        self._totals = np.zeros(len(roots), np.int64)  # the cliques of each root
        self.cliques = 0  # counted so far
        if k == 3:
            hubs = min(HUBS, len(numbers))
            self._hub_words = -(-hubs // 64)  # rounded up
            self._hubs = np.zeros(hubs * self._hub_words, np.uint64)
            starts, stops, entries = fetched.arrays
            pivoting.fill_hubs(starts[:hubs], stops, entries, self._hub_words, self._hubs)
        else:
            self._choose = _binomials(self._widest, k)

    @property
    def finished(self) -> bool:
        return not self._chunks

    @property
    def done(self) -> float:
        """The work of the roots that threads have taken so far."""
        next_root = self._chunks[0][0] if self._chunks else len(self._roots)
        return self._work_before[next_root]

    def found(self) -> tuple[U32, I64]:
        """Return vertex numbers and their counts of cliques. A root that is also a candidate has two, which add up."""
        if self._roots_only:
            return self._roots, self._totals
        counts = np.sum([space.counts for space in self._workspaces.values()], axis=0)
        return np.append(self._roots, self._numbers), np.append(self._totals, counts)

    def work(self, worker: Worker) -> None:
        """Count chunks until there are none left, or for about SLICE_SECONDS."""
        deadline = time.monotonic() + SLICE_SECONDS
        threads = range(min(worker.threads, len(self._chunks)))
        self.cliques += sum(worker.map(lambda thread: self._work_until(thread, deadline), threads))
        if self.cliques >= COUNT_LIMIT:
            raise too_many_cliques(self._k)

    def _work_until(self, thread: int, deadline: float) -> int:
        """On one thread, take chunks until none is left or the deadline has passed. Return the cliques counted."""
        if thread not in self._workspaces:
            self._workspaces[thread] = _Workspace(self._k, len(self._numbers), self._widest)
        space = self._workspaces[thread]
        found = 0
        while found < COUNT_LIMIT:
            try:
                chunk = slice(*self._chunks.popleft())
            except IndexError:  # Testing for a chunk first would race with the other threads.
                break
            found += self._count(chunk, space)
            if self._listed is not None:
                self._listed.append(self._list(chunk, space))
            if time.monotonic() > deadline:
                break
        return found

    def _lists_of(self, chunk: slice) -> tuple[Array, U32, Array, Array, U32]:
        """The kernels' arguments `offsets`, `candidates`, `starts`, `stops` and `entries`, for a chunk of the roots."""
        offsets = self._candidates.offsets[chunk.start : chunk.stop + 1]
        return offsets, self._candidates.neighbours, *self._fetched.arrays

    def _count(self, chunk: slice, space: _Workspace) -> int:
        """Count the cliques of a chunk of the roots into `_totals` and the workspace, and return their number."""
        graph = self._lists_of(chunk)
        totals = self._totals[chunk]
        if self._k == 3:
            hub_set = np.zeros(self._hub_words, np.uint64)
            pivoting.count_triangles(*graph, self._hubs, hub_set, space.is_candidate, space.hits, space.counts, totals)
            return int(totals.sum())
        counts = None if self._roots_only else space.counts
        return pivoting.count_cliques(
            self._k,
            *graph,
            self._choose,
            space.positions,
            space.matrix,
            space.sets,
            space.branches,
            space.lists,
            space.stack,
            space.columns,
            counts,
            totals,
        )

    def _list(self, chunk: slice, space: _Workspace) -> U32:
        """List the cliques of a chunk that has been counted, as vertex numbers in the shape (cliques, k)."""
        cliques = np.empty((self._totals[chunk].sum(), self._k), np.uint32)
        scratch = (space.positions, space.matrix, space.sets, space.hits, space.held)
        pivoting.list_cliques(self._roots[chunk], *self._lists_of(chunk), self._numbers, *scratch, cliques)
        return cliques


def _binomials(most: int, k: int) -> I64:
    """The table of n choose j, at [n, j], for n <= most and j <= k. Its values are capped at COUNT_LIMIT."""
    choose = np.zeros((most + 1, k + 1), np.int64)
    choose[:, 0] = 1
    for j in range(1, k + 1):  # n choose j is the sum of (m choose j - 1) over all m < n
        fewer: Array = choose[:-1, j - 1]
        fits = fewer.cumsum(dtype=np.float64) < COUNT_LIMIT  # This is tested in floats, since the integers may wrap.
        choose[1:, j] = np.where(fits, fewer.cumsum(), COUNT_LIMIT)
    return choose
