"""Which files of a watched folder have not been read as they now are."""

import os
from collections.abc import Iterable, Sequence

from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.read.files.file import File, RemoteFile
from dupin_ray.read.files.listing import Listing
from dupin_ray.read.partitions import TimePruning
from dupin_ray.read.table.times import Window

Stamp = tuple[str, int, str]


def stamp(file: File) -> Stamp:
    return file.path, file.size, file.version


class Arrivals:
    """`output` is the path below which no file is input."""

    def __init__(self, folders: Sequence[str], reading: Reading, output: str) -> None:
        self._folders, self._reading, self._output = folders, reading, output
        self._listed: dict[Stamp, File] = {}
        self._tried: set[Stamp] = set()
        self._warned: set[str] = set()

    def look(self, window: Window | None) -> None:
        """List the folders again, but for the partitions that lie outside the window."""
        column = self._reading.time
        listing = Listing(
            TimePruning(column, window) if window and isinstance(column, str) else None, may_be_empty=True
        )
        for folder in self._folders:
            listing.add(folder, self._reading.storage_options)
        self._listed = {stamp(file): file for file in listing.files if not _is_below(file, self._output)}
        self._tried &= self._listed.keys()
        for warning in set(listing.warnings) - self._warned:
            log.warning("%s", warning)
        self._warned = set(listing.warnings)

    @property
    def new(self) -> list[File]:
        return [file for key, file in self._listed.items() if key not in self._tried]

    def altered(self, files: Iterable[File]) -> File | None:
        """One of the files that has since changed or gone."""
        return next((file for file in files if stamp(file) not in self._listed), None)

    def tried(self, files: Iterable[File]) -> None:
        self._tried.update(map(stamp, files))

    def forget(self) -> None:
        self._tried.clear()


def _is_below(file: File, folder: str) -> bool:
    path = file.path if isinstance(file, RemoteFile) else os.path.realpath(file.path)
    return path.startswith(f"{folder}/")
