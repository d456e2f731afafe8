"""Telling which `metadata.json` of an Iceberg table is current. Only its catalog knows, so any doubt is refused.

Each commit writes a new metadata file, whose name begins with a number that rises: `00007-UUID.metadata.json` from a
catalog, or `v7.metadata.json` from Hadoop. The file with the highest number is taken, unless the folder shows a reason
for doubt. Some writers also name the current file in a small version hint.
"""

from __future__ import annotations

import gzip
import json
import re
import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.store import FileStore

METADATA_NAME = re.compile(r"[^/*?]*\.metadata\.json(?:\.gz)?")
HINT = "version-hint.text"
PAUSES = (0.1, 0.3)  # seconds before a doubt is looked at again, since a commit that is under way causes one too
SUSPECTS = 4  # how many of the oldest, and of the newest, files outside the table's history are opened

_FIRST_PREFIXES = ("00000-", "v1.")  # as a catalog, and as Hadoop, names the first file of a table
_NUMBERED = re.compile(r"v(?P<by_hadoop>\d+)\.|(?P<by_catalog>\d+)(?:\.|-[0-9a-f]{8}-)|(?P<padded>\d{5})-")


@dataclass(frozen=True)
class MetadataFile:
    """One `metadata.json`, parsed as plain JSON."""

    name: str
    content: Mapping[str, Any]
    parsed: Any = None  # the metadata of a table object of `pyiceberg`. `content` then has only where the table lies.

    @property
    def table_uuid(self) -> str | None:
        """The table's UUID. A table that is dropped and made again in the same folder gets another."""
        return self.content.get("table-uuid")

    @property
    def written_ms(self) -> int:
        return self.content.get("last-updated-ms", 0)

    @property
    def earlier_names(self) -> set[str]:
        """The names of the metadata files that came before this one. Writers record only the last hundred."""
        return {entry["metadata-file"].rpartition("/")[2] for entry in self.content.get("metadata-log") or ()}


def parse_metadata(name: str, content: bytes) -> MetadataFile:
    """Parse the content of a metadata file, which may be compressed with gzip."""
    is_packed = content.startswith(b"\x1f\x8b")
    return MetadataFile(name, json.loads(gzip.decompress(content) if is_packed else content))


class _Doubt(Exception):
    """The folder does not show which file is current. Its text says why, and which files to choose from."""


class MetadataFolder:
    """The `metadata` folder of the table at `root`, from one look to the next."""

    def __init__(self, store: FileStore, root: str) -> None:
        self._store = store
        self._root = root
        self._folder = f"{root}/metadata"
        self._listed: dict[str, str] = {}  # the change tags of the metadata files that the last look saw, by name
        self._current: MetadataFile | None = None  # the file that was chosen last
        self._listed_at_choice: dict[str, str] = {}  # what `_listed` was when that was chosen

    def look(self) -> bool:
        """List the metadata files, and return whether there is one."""
        self._listed = self._list_recent() or self._list()
        return bool(self._listed)

    def current(self) -> MetadataFile:
        """Return the current file among those that `look` saw, or raise if a doubt outlasts a few more looks.

        While the listing stays the same, the same object is returned.
        """
        pauses = list(PAUSES)
        while True:
            try:
                return self._choose()
            except _Doubt as doubt:
                self._current = None
                if not pauses:
                    raise InputError(
                        f"{self._store.label(self._root)} is an Iceberg table {doubt} Pass the metadata.json that its "
                        "catalog points to, or in Python the catalog's table."
                    ) from None
            time.sleep(pauses.pop(0))
            self.look()

    def _list(self, prefix: str = "") -> dict[str, str]:
        """Return the change tags, by name, of the metadata files whose names begin with `prefix`."""
        listed = self._store.names_in(self._folder, prefix)
        return {name: tag for name, tag in listed.items() if METADATA_NAME.fullmatch(name)}

    def _list_recent(self) -> dict[str, str]:
        """On S3, return what `_list` does, but only for the first number, the current number and those after it.

        This costs the same however long the history is. The first number is listed since a table that is made again
        writes there. Return nothing where a full listing is needed, as when the folder has done more than grow.
        """
        number = _number_in(self._current.name) if self._current else None
        if self._current is None or number is None or not self._store.lists_in_order(self._folder):
            return {}
        if number > 1 and number - 1 not in map(_number_in, self._current.earlier_names):
            return {}  # Its writer does not count by ones.
        prefix_of = "v{}.".format if self._current.name.startswith("v") else "{:05}-".format
        prefixes = (*_FIRST_PREFIXES, prefix_of(number))
        names = {name: tag for prefix in prefixes for name, tag in self._list(prefix).items()}
        before = {name: tag for name, tag in self._listed_at_choice.items() if name.startswith(prefixes)}
        if names != before or self._current.name not in names:
            return {}
        # The next listing is compared with this part of the last, so that it is unchanged if nothing is newer.
        self._listed_at_choice = dict(before)
        while newer := self._list(prefix_of(number + 1)):
            names |= newer
            number += 1
        return names

    def _choose(self) -> MetadataFile:
        """Return the current file and remember it, or raise `_Doubt`. An unchanged listing keeps the last choice."""
        hint = (self._store.read(f"{self._folder}/{HINT}") or b"").decode(errors="replace").strip()
        current = self._current
        if current is None or self._listed != self._listed_at_choice:
            current = self._open(self._newest_name(hint))
            self._check_for_rivals(current)
        if hint and not _is_hinted(current.name, hint):
            raise _Doubt(f"whose {HINT} says {hint[:80]}, while its newest metadata is {self._label(current.name)}.")
        self._current = current
        self._listed_at_choice = self._listed
        return current

    def _newest_name(self, hint: str) -> str:
        """Return the name with the highest number. If several have it, the hint must single one out."""
        numbers = {name: _number_in(name) for name in self._listed}
        highest = max((number for number in numbers.values() if number is not None), default=None)
        newest = sorted(name for name, number in numbers.items() if number == highest)
        hinted = [name for name in newest if _is_hinted(name, hint)]
        if len(newest) == 1 or len(hinted) == 1:
            return (hinted or newest)[0]
        if not newest:
            raise _Doubt("whose metadata files have vanished.")
        named = " and ".join(self._label(name) for name in newest[:SUSPECTS])
        raise _Doubt(f"with {len(newest)} metadata files that may each be the newest, such as {named}.")

    def _check_for_rivals(self, newest: MetadataFile) -> None:
        """Raise `_Doubt` if the folder holds another table too, or a file that was written later than `newest`."""
        outside_history = self._listed.keys() - newest.earlier_names - {newest.name}
        suspects = _suspects(outside_history, self._listed)
        others = [file for file in self._store.map(self._open_if_whole, suspects) if file]
        rivals = [file for file in others if _is_rival(file, newest)]
        if rivals:
            rival = max(rivals, key=lambda file: file.written_ms)
            earlier, later = sorted([rival, newest], key=lambda file: file.written_ms)
            raise _Doubt(
                f"with two lineages, as when a table is made or registered again. They end in "
                f"{self._label(earlier.name)} and, written later, {self._label(later.name)}."
            )

    def _open(self, name: str) -> MetadataFile:
        """Read the newest metadata file, and raise `_Doubt` if it is not whole."""
        file = self._open_if_whole(name)
        if file is None:
            raise _Doubt(f"whose newest metadata, {self._label(name)}, is not whole.")
        return file

    def _open_if_whole(self, name: str) -> MetadataFile | None:
        """Read a metadata file, or return None if it is gone, cut short or not JSON."""
        try:
            return parse_metadata(name, self._store.read(f"{self._folder}/{name}") or b"")
        except (json.JSONDecodeError, UnicodeDecodeError, EOFError, gzip.BadGzipFile):
            return None

    def _label(self, name: str) -> str:
        return self._store.label(f"{self._folder}/{name}")


def _number_in(name: str) -> int | None:
    """Return the place of a metadata file in its table's history, or None if its name gives no number."""
    match = _NUMBERED.match(name)
    return int(match["by_hadoop"] or match["by_catalog"] or match["padded"]) if match else None


def _is_hinted(name: str, hint: str) -> bool:
    """Whether a hint points to the file `name`. It is a number, or a name with or without its ending."""
    if hint.isdecimal():
        return _number_in(name) == int(hint)
    return bool(hint) and (name == hint or name.startswith(f"{hint}."))


def _suspects(outside_history: Collection[str], names: Collection[str]) -> list[str]:
    """Choose which to open of the metadata files that the newest does not name as earlier ones.

    `names` are all the metadata files. Most of those `outside_history` are only older than the newest one records.
    Another table's files show where a number is taken twice, or where a run of numbers begins or ends.
    """
    taken = Counter(map(_number_in, names))  # how many files have each number

    def is_suspect(name: str) -> bool:
        number = _number_in(name)
        return number is None or taken[number] > 1 or not taken[number - 1] or not taken[number + 1]

    suspects = sorted(filter(is_suspect, outside_history), key=lambda name: (_number_in(name) or 0, name))
    return sorted({*suspects[:SUSPECTS], *suspects[-SUSPECTS:]})


def _is_rival(file: MetadataFile, newest: MetadataFile) -> bool:
    """Whether a file is of another table than `newest`, or was written later.

    What a failed commit left behind is no rival: it is of the same table, and older.
    """
    is_other_table = bool(file.table_uuid and newest.table_uuid) and file.table_uuid != newest.table_uuid
    return is_other_table or file.written_ms > newest.written_ms
