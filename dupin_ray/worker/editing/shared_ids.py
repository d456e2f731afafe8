"""`--row-id` on a live graph: how many rows share an id but differ. A count is the relay `tell`, `find`, `count`.

The ledgers hold no repeats, so any two rows with one id differ. Only suspects are looked for: the ids that were shared
at the last count, and those that have been added since.
"""

import numpy as np

from dupin_ray.base.arrays import U32, U64
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.editing.ledger import Ledger
from dupin_ray.worker.worker import Worker, broadcasts

BITS_A_SUSPECT = 256  # in the bitmap, so that few other ids pass it
MOST_BITS = 1 << 30


class SharedIds:
    """Ids go by their fingerprints, and 0 is that of a row without an id."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._ledger = worker, worker.part(Ledger)

    @broadcasts
    def tell(self) -> U64:
        suspects = np.concatenate(self._ledger.suspect_ids)
        return suspects[suspects != 0]

    def find(self, inbox: list[U64]) -> list[U64]:
        """Send the id of every row here that may be a suspect to a worker that the id decides."""
        suspects = np.concatenate(inbox)
        ids = self._ledger.suspected_ids(_marks_of(suspects)) if len(suspects) else suspects
        ids = ids[ids != 0]
        return [ids[own] for own in self._worker.by_rank((ids >> 32) % self._worker.size)]

    def count(self, inbox: list[U64]) -> int:
        """How many rows have one of the ids sent here, beyond the first of each id."""
        ids, rows = np.unique(np.concatenate(inbox), return_counts=True)
        self._ledger.suspect_ids = [ids[rows > 1]]
        self._worker.drop(SharedIds)
        return int(rows.sum()) - len(ids)


def _marks_of(suspects: U64) -> U32:
    """A bitmap, a power of two long, in which the low bits of each suspect are set. All workers make the same."""
    bits = min(1 << (BITS_A_SUSPECT * len(suspects)).bit_length(), MOST_BITS)
    return bitmap_of(bits, (suspects % bits).astype(np.uint32))[: bits // 32]
