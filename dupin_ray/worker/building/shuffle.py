"""Pairs on their way to the owners of their rows: a counting sort by worker and by bucket of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from dupin_ray.base.arrays import I64, U32, Array, starts_of
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import Pile, Scratch
from dupin_ray.worker.building.assembly import Assembly
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

THREAD_WAVE = 1 << 22  # pairs that a thread handles in one wave
LARGEST_WAVE = 1 << 25

Pairs = tuple[U32, U32, Array | None]  # rows, columns, values


def wave_size(worker: Worker) -> int:
    return min(THREAD_WAVE * worker.threads, LARGEST_WAVE)


@dataclass(frozen=True)
class Run:
    """What one worker sends another in one wave. Bucket b's pairs are those from bounds[b] to bounds[b + 1]."""

    bounds: I64
    fields: list[Array]  # each pair's row within its bucket, its column, and its value if it has one


class Shuffle:
    """`deal` and `take` alternate, a wave at a time, until `assemble`."""

    def __init__(self, worker: Worker, values: npt.DTypeLike | None) -> None:
        self._worker, self._scratch = worker, Scratch()
        self._types: list[npt.DTypeLike] = [np.uint16, np.uint32, *([] if values is None else [values])]
        self._piles = [Pile(dtype) for dtype in self._types]  # the fields of all the runs taken, end to end
        self._bounds: list[I64] = [np.zeros(1, np.int64)]  # of each run, in the piles

    def deal(self, pieces: list[Pairs], most_vertices: int) -> list[Run]:
        """Sort the pairs by owner and bucket. The runs last until the next `deal`."""
        worker, buckets, each = self._worker, (most_vertices >> BUCKET_BITS) + 1, range(len(pieces))
        counts = np.zeros((len(pieces), worker.size * buckets), np.int64)
        worker.map(lambda i: sorting.tally(pieces[i][0], worker.bits, buckets, counts[i]), each)
        bounds = starts_of(counts.sum(axis=0))
        cursors = bounds[:-1] + counts.cumsum(axis=0) - counts
        fields = [self._scratch(str(i), bounds[-1], dtype) for i, dtype in enumerate(self._types)]
        out: Any = (worker.bits, buckets, *[*fields, None][:3])
        worker.map(lambda i: sorting.deal(cursors[i], *pieces[i], *out), each)
        shares = (bounds[rank * buckets : (rank + 1) * buckets + 1] for rank in range(worker.size))
        return [Run(own - own[0], [field[own[0] : own[-1]] for field in fields]) for own in shares]

    def take(self, inbox: list[Run]) -> None:
        """Copy the runs out of the object store."""
        firsts = self._bounds[-1][-1] + starts_of(np.array([run.bounds[-1] for run in inbox]))
        for pile in self._piles:
            pile.reserve(int(firsts[-1]))
        runs = [(first, run) for first, run in zip(firsts, inbox, strict=False) if run.bounds[-1]]
        self._bounds += [first + run.bounds for first, run in runs]

        def copy(thread: int) -> None:
            for first, run in runs:
                at = self._worker.slices(run.bounds[-1])[thread]
                for pile, field in zip(self._piles, run.fields, strict=True):
                    pile.array[first:][at] = field[at]

        self._worker.map(copy, range(self._worker.threads))

    def assemble(self, vertices: int, *, merge: bool, count: bool = False) -> tuple[Adjacency, U32 | None]:
        """Sort all that was taken into lists, as `Assembly` describes. The shuffle is then spent."""
        fields, buckets = [pile.array for pile in self._piles], np.arange((vertices >> BUCKET_BITS) + 2)
        del self._piles, self._scratch
        bounds = np.stack([own.take(buckets, mode="clip") for own in self._bounds], axis=1)
        return Assembly(fields, bounds, merge, count).run(self._worker, vertices)

    def unsorted(self) -> Pairs:
        """All that was taken, with the rows as local indices. Unlike `assemble`, it costs nothing for each vertex."""
        rows, columns, *values = (pile.array[: self._bounds[-1][-1]] for pile in self._piles)
        buckets = [np.repeat(np.arange(len(own) - 1, dtype=np.uint32), np.diff(own)) for own in self._bounds]
        return np.concatenate(buckets) << BUCKET_BITS | rows, columns, values[0] if values else None
