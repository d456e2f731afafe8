"""Sending pairs to the workers that own their holders, where they become adjacency lists.

The sender sorts them by owner, and into buckets of 2^BUCKET_BITS local vertices, with a counting sort. A holder then
travels as its 16-bit index within its bucket.
"""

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
LARGEST_WAVE = 1 << 25  # pairs that a worker does, however many threads it has


def wave_size(worker: Worker) -> int:
    """How many pairs a worker should deal at a time."""
    return min(THREAD_WAVE * worker.threads, LARGEST_WAVE)


@dataclass(frozen=True)
class Run:
    """What one worker sends another in one wave. Bucket b's pairs are those from bounds[b] to bounds[b + 1]."""

    bounds: I64
    pairs: Pairs  # whose holders are indices within their buckets

    @property
    def size(self) -> int:
        """The number of pairs."""
        return int(self.bounds[-1])


class Shuffle:
    """One worker's side of an exchange of pairs. `deal` and `take` alternate, a wave at a time, until `assemble`.

    `values` is the type of the pairs' values, or None if they have none.
    """

    def __init__(self, worker: Worker, values: npt.DTypeLike | None) -> None:
        self._worker = worker
        self._scratch = Scratch()
        # The pairs of all the runs taken so far, one run after the other.
        self._holders = Pile(np.uint16)
        self._neighbours = Pile(np.uint32)
        self._values = None if values is None else Pile(values)
        self._bounds: list[I64] = [np.zeros(1, np.int64)]  # by run, where its buckets lie. The first run is empty

    def deal(self, pieces: Sequence[tuple[U32, U32, Array | None]], most_vertices: int) -> list[Run]:
        """Sort pairs of vertex numbers into a run for each worker. The runs last until the next deal.

        Each piece has holders, neighbours and values, as `Pairs` has, and is the work of one thread. No worker may own
        more than `most_vertices`.
        """
        worker = self._worker
        buckets = (most_vertices >> BUCKET_BITS) + 1  # of each worker
        counts = np.zeros((len(pieces), worker.size * buckets), np.int64)

        def tally_piece(i: int) -> None:
            holders, _, _ = pieces[i]
            sorting.tally(holders, worker.bits, buckets, counts[i])

        worker.map(tally_piece, range(len(pieces)))
        bounds = starts_of(counts.sum(axis=0))
        cursors = bounds[:-1] + counts.cumsum(axis=0) - counts  # In a bucket, each piece comes after those before it.
        total = bounds[-1]
        dealt = Pairs(
            holders=self._scratch("holders", total, np.uint16),
            neighbours=self._scratch("neighbours", total, np.uint32),
            values=None if self._values is None else self._scratch("values", total, self._values.array.dtype),
        )

        def deal_piece(i: int) -> None:
            holders, neighbours, values = pieces[i]
            sorting.deal(
                cursors[i],
                holders,
                neighbours,
                values,
                worker.bits,
                buckets,
                dealt.holders,
                dealt.neighbours,
                dealt.values,
            )

        worker.map(deal_piece, range(len(pieces)))
        runs = []
        for rank in range(worker.size):
            run_bounds = bounds[rank * buckets : (rank + 1) * buckets + 1]
            start, stop = run_bounds[0], run_bounds[-1]
            runs.append(Run(run_bounds - start, dealt.part(slice(start, stop))))
        return runs

    def take(self, inbox: list[Run]) -> None:
        """Append the runs that were dealt to this worker to its own arrays, so that the object store can free them."""
        runs = [run for run in inbox if run.size]
        sizes = np.array([run.size for run in runs], np.int64)
        *starts, total = self._count_taken() + starts_of(sizes)
        for pile in (self._holders, self._neighbours, self._values):
            if pile is not None:
                pile.reserve(int(total))
        self._bounds += [start + run.bounds for start, run in zip(starts, runs, strict=True)]
        taken = self._taken()

        def copy_share(thread: int) -> None:
            for start, run in zip(starts, runs, strict=True):
                share = self._worker.slices(run.size)[thread]
                for kept, received in zip(taken.arrays, run.pairs.arrays, strict=True):
                    kept[start:][share] = received[share]

        self._worker.map(copy_share, range(self._worker.threads))

    def assemble(self, vertices: int, *, merge: bool, count: bool = False) -> tuple[Adjacency, U32 | None]:
        """Sort all that was taken into the lists of so many local vertices. The shuffle cannot be used again.

        With `merge`, the repeats of a pair become one entry, whose value is the sum of theirs. Return the lists, and
        with `count` each entry's number of repeats.
        """
        pairs = self._taken()
        del self._holders, self._neighbours, self._values, self._scratch
        # An early run may have fewer buckets. Clipping repeats its last bound, so that the further ones are empty.
        buckets = (vertices >> BUCKET_BITS) + 1
        each_bound = np.arange(buckets + 1)
        bounds = np.stack([run_bounds.take(each_bound, mode="clip") for run_bounds in self._bounds], axis=1)
        return Assembly(pairs, bounds, merge=merge, count=count).run(self._worker, vertices)

    def unsorted(self) -> Pairs:
        """All that was taken, with local indices as holders. Unlike `assemble`, it costs nothing for each vertex."""
        buckets: list[Array] = [  # by run, the bucket of each pair
            np.repeat(np.arange(len(run_bounds) - 1, dtype=np.uint32), np.diff(run_bounds))
            for run_bounds in self._bounds
        ]
        taken = self._taken()
        return taken._replace(holders=np.concatenate(buckets) << BUCKET_BITS | taken.holders)

    def _count_taken(self) -> int:
        """How many pairs have been taken, which is where the last run stops."""
        return int(self._bounds[-1][-1])

    def _taken(self) -> Pairs:
        """A view of all the pairs that have been taken."""
        values = None if self._values is None else self._values.array
        return Pairs(self._holders.array, self._neighbours.array, values).part(slice(self._count_taken()))
