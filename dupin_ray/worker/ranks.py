"""Consecutive places for some of the graph's vertices, at two bits for each vertex of the graph."""

from functools import cached_property

import numpy as np

from dupin_ray.base.arrays import U32, Mask
from dupin_ray.kernels.dense import parcels
from dupin_ray.worker.worker import Worker


class Ranks:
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


def set_bits(bitmap: U32, count: int | None = None) -> U32:
    found = np.empty(int(np.bitwise_count(bitmap).sum()) if count is None else count, np.uint32)
    parcels.list_bits(bitmap, found)
    return found


def where(mask: Mask) -> U32:
    """As `flatnonzero`, in half the memory."""
    packed = np.zeros(len(mask) // 32 + 1, np.uint32)
    packed.view(np.uint8)[: -(-len(mask) // 8)] = np.packbits(mask, bitorder="little")
    return set_bits(packed)


def bitmap_of(span: int, *arrays: U32) -> U32:
    bitmap = np.zeros(span // 32 + 1, np.uint32)
    for numbers in arrays:
        parcels.mark_all(numbers.ravel(), bitmap)
    return bitmap


def renumber(worker: Worker, span: int, *arrays: U32) -> U32:
    """Replace the numbers in contiguous arrays by their ranks among them all. Return the numbers by rank."""
    ranks = Ranks(bitmap_of(span, *arrays))
    parts = [part for array in arrays for part in np.array_split(array.reshape(-1), worker.threads)]
    worker.map(lambda part: parcels.to_ranks(ranks.bitmap, ranks.before, part), parts)
    return ranks.numbers
