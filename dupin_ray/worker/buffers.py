"""Memory that is reused or given back early. Touching a fresh page costs more than most kernels spend on it."""

import contextlib
import ctypes
import mmap

import numpy as np
import numpy.typing as npt

from dupin_ray.base.arrays import I64, Array, starts_of
from dupin_ray.kernels.dense import lists

HUGE_PAGE = 1 << 21  # bytes

_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


def release(array: Array) -> None:
    """Give the system the whole pages inside a contiguous array that will not be read again."""
    start = -(-array.ctypes.data // mmap.PAGESIZE) * mmap.PAGESIZE  # rounded up to a page
    stop = (array.ctypes.data + array.nbytes) // mmap.PAGESIZE * mmap.PAGESIZE  # rounded down
    if start < stop:
        _madvise(start, stop - start, mmap.MADV_DONTNEED)


def grown(array: Array, length: int, used: int) -> Array:
    """Return the array if it has `length` values. Otherwise return a larger one: its first `used`, and then zeros."""
    if length <= len(array):
        return array
    larger = np.zeros(max(length, 2 * len(array)), array.dtype)
    larger[:used] = array[:used]
    return larger


def gather(values: Array, starts: I64, lengths: Array) -> tuple[I64, Array]:
    """Join the pieces values[starts[i]:starts[i] + lengths[i]] into one array.

    Return where each piece starts in that array, with its length last, and the array.
    """
    offsets = starts_of(lengths)
    out = np.empty(offsets[-1], values.dtype)
    lists.gather(values, starts, offsets, out)
    return offsets, out


class Scratch:
    """Named buffers, each valid until its name is asked for again."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __call__(self, name: str, length: int, dtype: npt.DTypeLike) -> Array:
        """Return `length` values of any content. A name must always be asked for with the same dtype."""
        if name not in self._buffers or len(self._buffers[name]) < length:
            self._buffers[name] = np.empty(length + length // 4, dtype)
        return self._buffers[name][:length]


class Pile:
    """An array that grows in place: its pages are mapped anew, not copied. It is zero until it is written."""

    def __init__(self, dtype: npt.DTypeLike) -> None:
        self._pages = mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE)
        self.array: Array = self._viewed(np.dtype(dtype))

    def reserve(self, length: int) -> None:
        """Make `array` at least so long. If a view of the old array still lives, the pages have to be copied."""
        if length <= len(self.array):
            return
        dtype = self.array.dtype
        size = 3 * length * dtype.itemsize // 2  # in bytes, with half as much again to spare
        page = HUGE_PAGE if size > HUGE_PAGE else mmap.PAGESIZE
        size += -size % page  # This rounds up to whole pages.
        del self.array  # It is a view of the pages, and would stop them from being resized.
        try:
            self._remap(size)
        except OSError:
            raise MemoryError from None
        finally:
            self.array = self._viewed(dtype)

    def _viewed(self, dtype: np.dtype) -> Array:
        """All the pages as an array."""
        return np.frombuffer(self._pages, dtype, len(self._pages) // dtype.itemsize)

    def _remap(self, size: int) -> None:
        """Grow the pages to `size` bytes, and keep what they hold."""
        try:
            self._pages.resize(size)
        except (BufferError, SystemError):  # a view of it lives, or this is not Linux
            old_pages = self._pages
            self._pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
            self._pages.write(old_pages)
        if size > HUGE_PAGE:
            with contextlib.suppress(AttributeError, OSError):
                self._pages.madvise(mmap.MADV_HUGEPAGE)
