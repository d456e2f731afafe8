"""Memory that is reused or given back early. Touching a fresh page costs more than most kernels spend on it."""

from __future__ import annotations

import ctypes
import mmap

import numpy as np
import numpy.typing as npt

from dupin_ray.base.arrays import I64, Array, starts_of
from dupin_ray.kernels import lists

SLAB_BYTES = 1 << 26

_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


def release(array: Array) -> None:
    """Give the system the whole pages inside a contiguous array that will not be read again."""
    start = -(-array.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE
    stop = (array.ctypes.data + array.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE
    if start < stop:
        _madvise(start, stop - start, mmap.MADV_DONTNEED)


def grown(array: Array, length: int, used: int) -> Array:
    """An array of at least `length` that begins with the first `used` values, and is zero after them."""
    if length <= len(array):
        return array
    larger = np.zeros(max(length, 2 * len(array)), array.dtype)
    larger[:used] = array[:used]
    return larger


def gather(source: Array, starts: I64, lengths: I64) -> tuple[I64, Array]:
    """Pieces of `source` side by side: where each begins, and their values."""
    offsets = starts_of(lengths)
    out = np.empty(offsets[-1], source.dtype)
    lists.gather(source, starts, offsets, out)
    return offsets, out


class Scratch:
    """Named buffers, each valid until its name is asked for again."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __call__(self, name: str, length: int, dtype: npt.DTypeLike) -> Array:
        if name not in self._buffers or len(self._buffers[name]) < length:
            self._buffers[name] = np.empty(length + length // 4, dtype)
        return self._buffers[name][:length]


class Slabs:
    """Room for many arrays in a few large blocks, which get huge pages and go back to the system when freed."""

    def __init__(self) -> None:
        self._free = np.empty(0, np.uint8)

    def like(self, array: Array) -> Array:
        size = -(-array.nbytes // 8) * 8
        if size > len(self._free):
            self._free = np.empty(max(size, SLAB_BYTES) if size > 1 << 16 else 1 << 20, np.uint8)
        room, self._free = self._free[: array.nbytes], self._free[size:]
        return room.view(array.dtype)
