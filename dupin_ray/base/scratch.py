"""A temporary file for data that may be too large for memory, such as the transactions of a ring."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import io
import tempfile
import threading
import weakref
from typing import IO, Any

from dupin_ray.base.errors import OutputError
from dupin_ray.base.ranges import RangeReader

IN_MEMORY_BYTES = 1 << 22  # Up to this size, nothing touches the disk.
BLOCK_BYTES = 1 << 22  # Whoever goes through a whole file, for a digest or a copy, reads this much at a time.


class ScratchFile(io.RawIOBase):
    """Bytes that are only ever appended, and can be read from any place by any thread.

    The file has no name, so it is gone with its last reference, even if the process is killed. Arrow's writers take it
    as their sink, and its readers take `reader()`.
    """

    def __init__(self, content: bytes = b"") -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._lock = threading.Lock()
        self.size = 0
        self.write(content)

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.size

    def write(self, data: Any) -> int:
        """Append `data` and return its length in bytes. Raise OutputError if the temporary folder cannot take it."""
        with self._lock:
            try:
                self._file.seek(self.size)
                length = self._file.write(data)
                self._file.flush()
            except OSError as error:
                cause = "is full" if error.errno == errno.ENOSPC else f"cannot be written ({error.strerror})"
                raise OutputError(
                    f"The temporary folder {tempfile.gettempdir()} {cause}. Name another one with TMPDIR."
                ) from None
            self.size += length
        return length

    def read_at(self, start: int, length: int) -> bytes:
        """Return `length` bytes from `start`, or fewer where the file ends."""
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def read_all(self) -> bytes:
        return self.read_at(0, self.size)

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for start in range(0, self.size, BLOCK_BYTES):
            digest.update(self.read_at(start, BLOCK_BYTES))
        return digest.hexdigest()

    def reader(self) -> RangeReader:
        """What has been written so far, as a file that is open for reading."""
        return RangeReader(self.read_at, self.size)

    def __reduce__(self) -> tuple[type[ScratchFile], tuple[bytes]]:
        """Pickle the whole content, since a copy in another process cannot share the file."""
        return ScratchFile, (self.read_all(),)


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # A write that failed has been reported already.
        file.close()
