"""`--row-id` on a live graph: how many rows share an id but differ. A count is the relay `tell`, `find`, `count`.

A live graph holds no duplicates, so any two rows with one id differ. Only the suspect ids are looked for: those that
were shared at the last count, and those that have been added since.
"""

import numpy as np

from dupin_ray.base.arrays import U32, U64
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.worker import Worker, broadcasts

BITS_A_SUSPECT = 256  # the bitmap of the suspects is this sparse, so that few other ids pass for one
MOST_BITS = 1 << 30


class SharedIds:
    """One worker's part of a count. An id is given as its 64-bit fingerprint, which is 0 for a row without an id."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._row_store = worker, worker.part(RowStore)

    @broadcasts
    def tell(self) -> U64:
        """Tell all workers the suspects of this worker's RowStore."""
        suspects = np.concatenate(self._row_store.suspect_ids)
        return suspects[suspects != 0]

    def find(self, inbox: list[U64]) -> list[U64]:
        """Send on the id of every row here that may be a suspect. All rows with one id go to the same worker."""
        suspects = np.concatenate(inbox)
        ids = self._row_store.suspected_ids(_suspect_bits(suspects)) if len(suspects) else suspects
        ids = ids[ids != 0]
        ranks = (ids >> 32) % self._worker.size
        return [ids[at] for at in self._worker.by_rank(ranks)]

    def count(self, inbox: list[U64]) -> int:
        """Return how many rows have one of the ids sent here, beyond the first of each id.

        The ids that are shared become the RowStore's only suspects.
        """
        ids, row_counts = np.unique(np.concatenate(inbox), return_counts=True)
        self._row_store.suspect_ids = [ids[row_counts > 1]]
        self._worker.drop(SharedIds)
        return int(row_counts.sum()) - len(ids)


def _suspect_bits(suspects: U64) -> U32:
    """A bitmap, a power of two long, in which each suspect sets the bit whose index is the suspect's low bits.

    All workers make the same bitmap, so of any id they send either all the rows or none.
    """
    bits = min(1 << (BITS_A_SUSPECT * len(suspects)).bit_length(), MOST_BITS)
    return bitmap_of(bits, (suspects % bits).astype(np.uint32))[: bits // 32]
