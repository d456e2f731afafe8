"""Pairs on their way to the owners of their rows: a counting sort by worker and by bucket of rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from dupin_ray.base.arrays import I64, U32, Array, starts_of
from dupin_ray.kernels.constants import BUCKET_BITS
from dupin_ray.kernels.ingest import sorting
from dupin_ray.worker.buffers import Pile, Scratch
from dupin_ray.worker.building.assembly import Assembly, Pairs
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

THREAD_WAVE = 1 << 22  # pairs that a thread handles in one wave
LARGEST_WAVE = 1 << 25


def wave_size(worker: Worker) -> int:
    return min(THREAD_WAVE * worker.threads, LARGEST_WAVE)


@dataclass(frozen=True)
class Run:
    """What one worker sends another in one wave. Bucket b's pairs are those from bounds[b] to bounds[b + 1]."""

    bounds: I64
    pairs: Pairs  # whose rows are 16-bit places in their buckets


class Shuffle:
    """`deal` and `take` alternate, a wave at a time, until `assemble`. `values` is the type of the pairs' values."""

    def __init__(self, worker: Worker, values: npt.DTypeLike | None) -> None:
        self._worker, self._scratch = worker, Scratch()
        # The pairs of all the runs taken so far, end to end, and the bounds of each run's buckets among them.
        self._rows, self._columns = Pile(np.uint16), Pile(np.uint32)
        self._values = None if values is None else Pile(values)
        self._bounds: list[I64] = [np.zeros(1, np.int64)]

    def deal(self, pieces: Sequence[tuple[U32, U32, Array | None]], most_vertices: int) -> list[Run]:
        """Sort pairs of vertex numbers by owner and bucket, a thread for each piece. The runs last until the next deal.

        A piece has the fields of `Pairs`. No worker may own more than `most_vertices`.
        """
        worker, each_piece = self._worker, range(len(pieces))
        buckets = (most_vertices >> BUCKET_BITS) + 1
        counts = np.zeros((len(pieces), worker.size * buckets), np.int64)
        rows = [own_rows for own_rows, _, _ in pieces]
        worker.map(lambda i: sorting.tally(rows[i], worker.bits, buckets, counts[i]), each_piece)

        bounds = starts_of(counts.sum(axis=0))
        cursors = bounds[:-1] + counts.cumsum(axis=0) - counts  # In a bucket, each piece comes after those before it.
        total = bounds[-1]
        dealt = Pairs(
            rows=self._scratch("rows", total, np.uint16),
            columns=self._scratch("columns", total, np.uint32),
            values=None if self._values is None else self._scratch("values", total, self._values.array.dtype),
        )

        def deal_piece(i: int) -> None:
            sorting.deal(cursors[i], *pieces[i], worker.bits, buckets, dealt.rows, dealt.columns, dealt.values)

        worker.map(deal_piece, each_piece)
        shares = (bounds[rank * buckets : (rank + 1) * buckets + 1] for rank in range(worker.size))
        return [Run(own - own[0], dealt.part(slice(own[0], own[-1]))) for own in shares]

    def take(self, inbox: list[Run]) -> None:
        """Copy the runs out of the object store."""
        runs = [run for run in inbox if run.bounds[-1]]
        *firsts, total = self._bounds[-1][-1] + starts_of(np.array([run.bounds[-1] for run in runs], np.int64))
        for pile in (self._rows, self._columns, self._values):
            if pile is not None:
                pile.reserve(int(total))
        self._bounds += [first + run.bounds for first, run in zip(firsts, runs, strict=True)]
        taken = self._taken()

        def copy(thread: int) -> None:
            for first, run in zip(firsts, runs, strict=True):
                at = self._worker.slices(run.bounds[-1])[thread]
                for kept, received in zip(taken.arrays, run.pairs.arrays, strict=True):
                    kept[first:][at] = received[at]

        self._worker.map(copy, range(self._worker.threads))

    def assemble(self, vertices: int, *, merge: bool, count: bool = False) -> tuple[Adjacency, U32 | None]:
        """Sort all that was taken into lists, as `Assembly` describes. The shuffle is then spent."""
        pairs = self._taken()
        del self._rows, self._columns, self._values, self._scratch
        buckets = np.arange((vertices >> BUCKET_BITS) + 2)
        bounds = np.stack([own.take(buckets, mode="clip") for own in self._bounds], axis=1)  # Early runs have fewer.
        return Assembly(pairs, bounds, merge=merge, count=count).run(self._worker, vertices)

    def unsorted(self) -> Pairs:
        """All that was taken, with the rows as local indices. Unlike `assemble`, it costs nothing for each vertex."""
        buckets: list[Array] = [
            np.repeat(np.arange(len(own) - 1, dtype=np.uint32), np.diff(own)) for own in self._bounds
        ]
        taken = self._taken()
        return taken._replace(rows=np.concatenate(buckets) << BUCKET_BITS | taken.rows)

    def _taken(self) -> Pairs:
        values = None if self._values is None else self._values.array
        return Pairs(self._rows.array, self._columns.array, values).part(slice(self._bounds[-1][-1]))
