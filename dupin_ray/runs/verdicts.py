"""Verdicts: what a person decided about a case.

Each is a JSON file of its own, which is written once and never changed or removed. So giving one needs no lock,
and two that are given at once, or during a run, cannot disturb each other. A case goes by its latest verdict.
"""

import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import OutputError
from dupin_ray.write.folder import Folder

FORMAT = 1  # This rises only with a change that an older reader would misread.
FRAUD, HONEST, OPEN = "fraud", "honest", "open"
_MEMBERS = pa.schema([("id", pa.string()), ("side", pa.string()), ("column", pa.string())])
_READERS = 16  # files that are fetched at once


@dataclass(frozen=True)
class Verdict:
    """One decision on a case. Times are in ISO 8601."""

    case: str
    number: int  # one more than that of the latest verdict that the case had, so that clocks need not agree
    verdict: str  # "fraud", "honest", or "open" for a case that was reopened
    time: str  # when it was given
    note: str | None
    until: str | None  # It holds for the runs whose window ends no later than this.
    as_of: str  # where the window of the output's latest run ended when it was given
    members: pa.Table = field(repr=False)  # the `id`, `side` and `column` of all who had been in the case by then

    @property
    def key(self) -> str:
        """What tells it from the case's other verdicts."""
        return f"{self.number} {self.time}"

    def summary(self) -> dict[str, Any]:
        """Return all of it, ready for `json.dumps`."""
        return {**vars(self), "members": self.members.to_pylist()}


class VerdictFiles:
    """The folder of an output's verdicts. A file is fetched only once, since none ever changes."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._read: dict[str, Verdict] = {}  # by the name of the file

    def by_case(self) -> dict[str, tuple[Verdict, ...]]:
        """The verdicts on each case that has any, the latest last. Raise OutputError if one cannot be read."""
        names = sorted(name for name in self._folder.names() if name.startswith("C-") and name.endswith(".json"))
        unread = [name for name in names if name not in self._read]
        with ThreadPoolExecutor(_READERS) as pool:
            self._read.update(zip(unread, pool.map(self._fetch, unread), strict=True))
        found: dict[str, tuple[Verdict, ...]] = {}
        for verdict in sorted((self._read[name] for name in names), key=lambda one: (one.number, one.time)):
            found[verdict.case] = (*found.get(verdict.case, ()), verdict)
        return found

    def add(self, verdict: Verdict) -> None:
        """Store a verdict under a name that no other has."""
        name = f"{verdict.case}-{verdict.number:04}-{os.urandom(6).hex()}.json"
        content = json.dumps({"format": FORMAT, **verdict.summary()}, indent=1)
        self._folder.put_whole(name, content.encode() + b"\n")

    def _fetch(self, name: str) -> Verdict:
        place = self._folder.child(name).name
        entry = self._folder.get_json(name) or {}
        stored_format = entry.get("format")
        if isinstance(stored_format, int) and stored_format > FORMAT:
            raise OutputError(
                f"{place} is a verdict in format {stored_format}, and this release reads formats up to {FORMAT}. "
                "Upgrade dupin-ray."
            )
        try:
            return _verdict_of(entry)
        except (KeyError, TypeError, ValueError, AttributeError):
            raise OutputError(
                f"The verdict {place} is damaged. Restore it, or move it away and give the verdict again."
            ) from None


def _verdict_of(entry: Mapping[str, Any]) -> Verdict:
    """Make a Verdict of a stored one, or raise. Fields that a later release has added are passed over."""
    verdict = Verdict(
        case=str(entry["case"]),
        number=int(entry["number"]),
        verdict=entry["verdict"],
        time=entry["time"],
        note=entry["note"],
        until=entry["until"],
        as_of=entry["as_of"],
        members=pa.Table.from_pylist(entry["members"], _MEMBERS),
    )
    for time in (verdict.time, verdict.as_of, verdict.until or verdict.time):
        datetime.fromisoformat(time)  # This only checks it.
    if entry["format"] != FORMAT or verdict.verdict not in (FRAUD, HONEST, OPEN) or verdict.members["id"].null_count:
        raise ValueError
    return verdict
