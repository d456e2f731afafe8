"""Memory that is reused or given back early. Touching a fresh page costs more than most kernels spend on it."""

import contextlib
import ctypes
import mmap

import numpy as np
import numpy.typing as npt

from dupin_ray.base.arrays import I64, Array, starts_of
from dupin_ray.kernels.dense import lists

HUGE_PAGE = 1 << 21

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


def gather(source: Array, starts: I64, lengths: Array) -> tuple[I64, Array]:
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


class Pile:
    """An array that grows in place: its pages are mapped anew, not copied. It is zero until it is written."""

    def __init__(self, dtype: npt.DTypeLike) -> None:
        self._pages = mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE)
        self.array: Array = self._viewed(np.dtype(dtype))

    def reserve(self, length: int) -> None:
        """Make `array` at least so long. While a view of the old array lives, its pages must be copied."""
        if length <= len(self.array):
            return
        dtype, size = self.array.dtype, 3 * length * self.array.itemsize // 2
        size += -size % (HUGE_PAGE if size > HUGE_PAGE else mmap.PAGESIZE)
        del self.array
        try:
            self._remap(size)
        except OSError:
            raise MemoryError from None
        finally:
            self.array = self._viewed(dtype)

    def _viewed(self, dtype: np.dtype) -> Array:
        return np.frombuffer(self._pages, dtype, len(self._pages) // dtype.itemsize)

    def _remap(self, size: int) -> None:
        try:
            self._pages.resize(size)
        except (BufferError, SystemError):  # a view of it lives, or this is not Linux
            pages, self._pages = self._pages, mmap.mmap(-1, size, mmap.MAP_PRIVATE)
            self._pages.write(pages)
        if size > HUGE_PAGE:
            with contextlib.suppress(AttributeError, OSError):
                self._pages.madvise(mmap.MADV_HUGEPAGE)
