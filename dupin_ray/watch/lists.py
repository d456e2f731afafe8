"""The lists of `--vertices`, `--benign`, `--known` and `--names` under a watch, read again when their files change."""

import os
import shutil
import stat
import tempfile
from collections.abc import Hashable, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from dupin_ray.base.errors import InputError, StorageError
from dupin_ray.base.options import Reading
from dupin_ray.driver import detection
from dupin_ray.read.files.listing import Listing
from dupin_ray.read.plan.inputs import is_path
from dupin_ray.read.table.rows import Plan

OPTIONS = ("vertices", "benign", "known", "names")


class WatchedLists:
    """`lists` has the vertex lists as `refresh` last read them.

    A list that stops being readable stays as it was, and `warnings` says so. `cleanup` deletes any copy of a pipe.
    """

    def __init__(self, options: Mapping[str, Any], reading: Reading, cleanup: ExitStack) -> None:
        self._reading = reading
        self._given = {option: _rereadable(options.get(option), cleanup) for option in OPTIONS}
        self._stamps: dict[str, Hashable] = {}  # by option, the paths, sizes and change tags of its files when read
        self._kind_of_ids: object = None  # of the graph, when the lists were read
        self.lists = detection.NO_LISTS
        self.warnings: list[str] = []

    def refresh(self, plan: Plan) -> bool:
        """Read again each list that has changed, or all if the graph's ids have. Say whether any was read.

        Raise if a list cannot be read, unless it has been read before for the same kind of ids.
        """
        kind_of_ids = (plan.bipartite, plan.id_type, plan.targets)
        if kind_of_ids != self._kind_of_ids:
            self._stamps.clear()
            self._kind_of_ids = kind_of_ids
        before = self.lists
        self.warnings = []
        for option, given in self._given.items():
            if given is None:
                continue
            try:
                self._read_if_changed(option, plan)
            except (InputError, StorageError) as error:
                if option not in self._stamps:
                    raise
                self.warnings.append(f"--{option} cannot be read again, so its earlier entries still count. {error}")
        return self.lists is not before

    def _read_if_changed(self, option: str, plan: Plan) -> None:
        """Read one list, unless its files are as they were. A list that is not a path is taken never to change.

        The files' stamps are taken first, so that a change during the reading shows at the next poll.
        """
        given = self._given[option]
        stamp = None
        if is_path(given):
            listing = Listing()
            listing.add(os.fsdecode(given), self._reading.storage_options)
            stamp = tuple(file.stamp for file in listing.files)
        if option not in self._stamps or stamp != self._stamps[option]:
            self.lists = detection.read_lists({option: given}, self._reading, plan, self.lists)
            self._stamps[option] = stamp


def _rereadable(given: Any, cleanup: ExitStack) -> Any:
    """`given` itself, or if it is a pipe, which can be read only once, the path of a temporary copy."""
    with suppress(OSError):
        if is_path(given) and stat.S_ISFIFO(os.stat(given).st_mode):
            folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dupin"))
            with open(given, "rb") as pipe, open(os.path.join(folder, "list"), "wb") as copy:
                shutil.copyfileobj(pipe, copy)
            return copy.name
    return given
