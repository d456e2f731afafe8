"""One result of a series, as far as later runs need it, and how to find it in the series' folder."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.errors import OutputError
from dupin_ray.result import Result
from dupin_ray.runs.accounts import lineup_of
from dupin_ray.show import tables
from dupin_ray.write import stored
from dupin_ray.write.folder import COUNTERPARTIES, MEMBERS, Folder

# The names of the folders of a scheduled run, and of a watch's answer. They sort by time.
SCHEDULED_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")
WATCHED_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}\.\d{6}Z")


@dataclass(frozen=True)
class Run:
    """A result's summary, members and counterparties, under the name of its folder."""

    name: str
    summary: Mapping[str, Any]
    members: pa.Table
    counterparties: pa.Table | None = None

    @classmethod
    def of(cls, name: str, result: Result) -> "Run":
        return cls(name, result.summary(), result.members, result.counterparties)

    @property
    def date(self) -> str:
        return self.name.partition("T")[0]

    @property
    def schedule(self) -> Mapping[str, Any]:
        return self.summary.get("schedule") or {}

    @property
    def time(self) -> int:
        """Where its window ends, in microseconds. If its rows have no times, this is when it ran."""
        return time_of_run(self.name, self.schedule.get("until"))

    @property
    def cases(self) -> dict[int, str]:
        """The case of each ring, by its number. It is empty if a release without cases stored the run."""
        return {ring["ring"]: ring["case"] for ring in self.summary["rings"] if ring.get("case")}

    @property
    def cleared(self) -> list[str]:
        """The cases that were found, but were left out of the result because they had been closed as honest."""
        return self.summary["input"].get("cases", {}).get("cleared", [])

    @cached_property
    def lineup(self) -> pa.Table:
        return lineup_of(self.members)


def time_of_run(name: str, until: str | None) -> int:
    """The time of the run `name` whose window ends at `until`, in microseconds."""
    for text in (until or "", name):
        with suppress(ValueError):
            return moments.microseconds_of(datetime.fromisoformat(text))
    return moments.microseconds_of(datetime.now(UTC))


def is_run_name(name: str) -> bool:
    return bool(SCHEDULED_NAME.fullmatch(name) or WATCHED_NAME.fullmatch(name))


def complete_runs(runs: Folder, names: Iterable[str], warnings: list[str]) -> Iterator[Run]:
    """Yield the whole results among the folders `names`, in that order. Each damaged one adds to `warnings`."""
    for name in names:
        folder = runs.child(name)
        try:
            if stored.holds_result(folder):
                yield _read_run(name, folder)
        except OutputError as error:
            warnings.append(f"The run {name} is passed over in marking new members. {error}")


def _read_run(name: str, folder: Folder) -> Run:
    """Read a stored result's summary and accounts. Raise OutputError if they are damaged."""
    summary, files = stored.read_files(folder, [MEMBERS, COUNTERPARTIES])
    rings = summary.get("rings")
    has_rings = isinstance(rings, list) and all(isinstance(ring, dict) and "ring" in ring for ring in rings)
    if not has_rings or not all(isinstance(summary.get(part), dict) for part in ("input", "settings")):
        raise stored.damaged(folder, "its summary lacks some of its fields")
    counterparties = tables.from_parquet(files[COUNTERPARTIES]) if COUNTERPARTIES in files else None
    return Run(name, summary, tables.from_parquet(files[MEMBERS]), counterparties)
