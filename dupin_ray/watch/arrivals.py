"""The files of the watched folders: which are new, which have been read, and which are left out and why."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from dupin_ray.base.errors import DupinError, StorageError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.base.storage import AccessError
from dupin_ray.read.files.file import File, RemoteFile
from dupin_ray.read.files.listing import Listing, LogMemory
from dupin_ray.read.files.partitions import TimePruning
from dupin_ray.read.parsing.times import Window
from dupin_ray.read.plan.inputs import may_hold_rows


class LeftOut(NamedTuple):
    """A file that could not be read, so that none of its rows is in the graph."""

    file: File
    fault: DupinError

    @property
    def may_be_transient(self) -> bool:
        """Whether the fault was one of access rather than of content, so that the same file may be read next time."""
        return isinstance(self.fault, AccessError | StorageError)

    @property
    def warning(self) -> str:
        until = "it can be read" if self.may_be_transient else "it changes"
        return f"{self.file.label} is left out until {until}. {self.fault}"


class Arrivals:
    """Lists the folders at each `look`, and keeps track of what became of each file.

    A file is known by its `stamp`, which has its path, size and change tag, so one that changes is another file. No
    file below the path `output` is input.
    """

    def __init__(self, folders: Sequence[str], reading: Reading, output: str) -> None:
        self._folders = folders
        self._reading = reading
        self._output = output
        self._logs = LogMemory()  # what earlier listings have read of lake tables' logs
        self._pruning: TimePruning | None = None  # by which the latest listing passed over files
        # These three go by stamp.
        self._listed: dict[Hashable, File] = {}
        self._read: set[Hashable] = set()
        self._left_out: dict[Hashable, LeftOut] = {}
        self._warned: set[str] = set()  # the latest listing's warnings, which are not logged again
        self.facts: dict[str, Any] = {}  # of the latest listing, such as the versions of tables

    def look(self, window: Window | None) -> None:
        """List the folders again, but for what their partitions or logs put outside the window."""
        column = self._reading.time
        self._pruning = TimePruning(column, window) if window and isinstance(column, str) else None
        listing = Listing(self._pruning, may_be_empty=True, memory=self._logs)
        for folder in self._folders:
            listing.add(folder, self._reading.storage_options)
        self._listed = {file.stamp: file for file in _outside(self._output, listing.files)}
        self._read &= self._listed.keys()
        self._left_out = {stamp: entry for stamp, entry in self._left_out.items() if stamp in self._listed}
        self.facts = dict(listing.facts)
        for warning in set(listing.warnings) - self._warned:
            log.warning("%s", warning)
        self._warned = set(listing.warnings)

    @property
    def new(self) -> list[File]:
        """The listed files that have been neither read nor left out, in the order of the listing."""
        return [file for stamp, file in self._listed.items() if stamp not in self._read and stamp not in self._left_out]

    @property
    def left_out(self) -> list[LeftOut]:
        return sorted(self._left_out.values(), key=lambda entry: entry.file.label)

    def first_altered(self, files: Iterable[File]) -> File | None:
        """The first of `files` that the latest listing lacks, because it has changed or gone, if there is one."""
        return next((file for file in files if file.stamp not in self._listed), None)

    def lies_outside(self, file: File) -> bool:
        """Whether its partition or its table's log puts a file outside the window, so that it need not be listed."""
        return self._pruning is not None and not may_hold_rows(file, self._pruning)

    def note_read(self, files: Iterable[File]) -> None:
        """Record that the rows of these files are in the graph."""
        for file in files:
            self._read.add(file.stamp)
            self._left_out.pop(file.stamp, None)

    def leave_out(self, file: File, fault: DupinError) -> None:
        """Record that a file could not be read, and why."""
        bare_fault = type(fault)(str(fault))  # A traceback would keep the failed batch in memory.
        self._left_out[file.stamp] = LeftOut(file, bare_fault)

    def forget(self) -> None:
        """Make every file new again."""
        self._read.clear()
        self._left_out.clear()
        self._logs.forget_files()


def _outside(output: str, files: Iterable[File]) -> Iterator[File]:
    """The files that do not lie below the path `output`. Following links is slow, so it is done once a folder."""
    real_path = cache(os.path.realpath)
    for file in files:
        folder = os.path.dirname(file.path)
        if not isinstance(file, RemoteFile):
            folder = real_path(folder)
        if not f"{folder}/".startswith(f"{output}/"):
            yield file
