"""Sets of vertices as bitmaps, and a way to number the members of a set from 0.

Bit v of a bitmap is bit v % 32 of its word v // 32.
"""

from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import U32, Mask
from dupin_ray.kernels.dense import parcels
from dupin_ray.worker.worker import Worker


class Places:
    """A bitmap with the counts from which kernels find a set bit's place among the others at once.

    before[i] counts the set bits in the words before word i. So it takes only two bits for each vertex of the graph.
    Its length is the number of set bits.
    """

    def __init__(self, bitmap: U32) -> None:
        self.bitmap = bitmap
        self.before = np.zeros(len(bitmap) + 1, np.uint32)
        parcels.count_bits(bitmap, self.before)

    def __len__(self) -> int:
        return int(self.before[-1])

    @cached_property
    def numbers(self) -> U32:
        """The member at each place."""
        return list_bits(self.bitmap, len(self))


def count_bits(bitmap: U32) -> int:
    return parcels.count_bits(bitmap, None)


def list_bits(bitmap: U32, count: int | None = None) -> U32:
    """List each v whose bit is set, in rising order. `count` is how many there are, if that is known."""
    found = np.empty(count_bits(bitmap) if count is None else count, np.uint32)
    parcels.list_bits(bitmap, found)
    return found


def has_bits(bitmap: U32, numbers: U32) -> Mask:
    """Whether the bit of each of the numbers is set."""
    return ((bitmap[numbers >> 5] >> (numbers & 31)) & 1).astype(bool)


def where(mask: Mask) -> U32:
    """The indices at which the mask is true. They take 32 bits each, where `np.flatnonzero` takes 64."""
    return list_bits(bitmap_where(mask))


def bitmap_where(mask: Mask) -> U32:
    """A bit for each value of the mask, in as many words as `bitmap_of` gives for its length."""
    bitmap = bitmap_of(len(mask))
    packed = np.packbits(mask, bitorder="little")
    bitmap.view(np.uint8)[: len(packed)] = packed
    return bitmap


def mask_of(bitmap: U32, length: int) -> Mask:
    """The first `length` bits of the bitmap, as booleans."""
    return np.unpackbits(bitmap.view(np.uint8), count=length, bitorder="little").view(bool)


def bitmap_of(span: int, *arrays: U32) -> U32:
    """A bitmap of span // 32 + 1 words, with a bit set for each number in the arrays. None may be above `span`."""
    bitmap = np.zeros(span // 32 + 1, np.uint32)
    for numbers in arrays:
        parcels.mark_all(numbers.ravel(), bitmap)
    return bitmap


def renumber(worker: Worker, span: int, *arrays: U32) -> U32:
    """Overwrite each vertex number in the arrays with its place among the distinct numbers of them all.

    Return the number at each place. The arrays must be contiguous, and their numbers below `span`.
    """
    places = Places(bitmap_of(span, *arrays))
    pieces = [piece for array in arrays for piece in np.array_split(array.reshape(-1), worker.threads)]
    worker.map(lambda piece: parcels.to_places(places.bitmap, places.before, piece), pieces)
    return places.numbers
