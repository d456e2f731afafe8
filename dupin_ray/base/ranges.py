"""A file object over anything that can give a range of its bytes. Arrow's readers want such an object."""

import io
from collections.abc import Callable


class RangeReader(io.RawIOBase):
    """A file of `size` bytes that is open for reading, with a position of its own.

    Each read is one call of `read_at(start, length)`, which gives fewer bytes where the file ends.
    """

    def __init__(self, read_at: Callable[[int, int], bytes], size: int) -> None:
        self._read_at = read_at
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        counted_from = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = counted_from[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        content = self._read_at(self._position, size if size >= 0 else self._size)
        self._position += len(content)
        return content
