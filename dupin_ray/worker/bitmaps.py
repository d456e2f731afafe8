"""Sets of vertices as bitmaps, and consecutive places for their members at two bits for each vertex of the graph.

Bit v of a bitmap is bit v % 32 of its word v // 32.
"""

from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import U32, Mask
from dupin_ray.kernels.dense import parcels
from dupin_ray.worker.worker import Worker


class Places:
    """A vertex's rank is the count of the bits below its own."""

    def __init__(self, bitmap: U32) -> None:
        self.bitmap, self.before = bitmap, np.zeros(len(bitmap) + 1, np.uint32)
        parcels.count_bits(bitmap, self.before)

    def __len__(self) -> int:
        return int(self.before[-1])

    @cached_property
    def numbers(self) -> U32:
        """By rank."""
        return set_bits(self.bitmap, len(self))


def count_bits(bitmap: U32) -> int:
    return parcels.count_bits(bitmap, None)


def set_bits(bitmap: U32, count: int | None = None) -> U32:
    """The places of the bits that are set, in order. `count` is their number, if that is known."""
    found = np.empty(count_bits(bitmap) if count is None else count, np.uint32)
    parcels.list_bits(bitmap, found)
    return found


def has_bits(bitmap: U32, places: U32) -> Mask:
    """Whether the bit at each place is set."""
    return (bitmap[places >> 5] >> (places & 31) & 1).astype(bool)


def where(mask: Mask) -> U32:
    """As `flatnonzero`, in half the memory."""
    return set_bits(bitmap_where(mask))


def bitmap_where(mask: Mask) -> U32:
    """A bit for each value of the mask, in as many words as `bitmap_of` gives for its length."""
    bitmap = bitmap_of(len(mask))
    packed = np.packbits(mask, bitorder="little")
    bitmap.view(np.uint8)[: len(packed)] = packed
    return bitmap


def mask_of(bitmap: U32, length: int) -> Mask:
    """The first `length` bits."""
    return np.unpackbits(bitmap.view(np.uint8), count=length, bitorder="little").view(bool)


def bitmap_of(span: int, *arrays: U32) -> U32:
    """A bitmap in which the numbers in the arrays are set. They are all below `span`."""
    bitmap = np.zeros(span // 32 + 1, np.uint32)
    for numbers in arrays:
        parcels.mark_all(numbers.ravel(), bitmap)
    return bitmap


def renumber(worker: Worker, span: int, *arrays: U32) -> U32:
    """Replace the numbers in contiguous arrays by their ranks among them all. Return the numbers by rank."""
    places = Places(bitmap_of(span, *arrays))
    parts = [part for array in arrays for part in np.array_split(array.reshape(-1), worker.threads)]
    worker.map(lambda part: parcels.to_places(places.bitmap, places.before, part), parts)
    return places.numbers
