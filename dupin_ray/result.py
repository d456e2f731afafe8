"""What a detection returns, and how to open it again once it is stored."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dupin_ray.write import phrases, stored, tables, text
from dupin_ray.write.folder import EDGES, MEMBERS, SUMMARY, Folder
from dupin_ray.write.output import write_result
from dupin_ray.write.summary import RING_FIELDS, STEP_FIELDS, summarize


@dataclass(frozen=True)
class Step:
    """The set that was left at one point of the search."""

    kind: str  # "start", "round", "trim" or "refine"
    size: int
    density: float


@dataclass(frozen=True)
class Picture:
    """A ring's block of the adjacency matrix beside its surroundings, in at most 96 x 96 cells.

    Rows are sources and columns targets; in a one-sided graph both are the same vertices and `edges` is symmetric.
    Each axis has the members first, by component and falling score, then the outsiders most tied to the ring.
    """

    edges: list[list[int]]  # edges in each cell
    row_sizes: list[int]  # vertices in each row
    column_sizes: list[int]
    ring_rows: int  # how many of the first rows hold members
    ring_columns: int


@dataclass(frozen=True)
class Ring:
    """One dense group. No set of the graph that was searched is denser than `upper_bound`."""

    ring: int
    size: int
    density: float
    upper_bound: float
    converged: bool  # upper_bound <= density * (1 + gap)
    rounds: int
    trims: int
    passes: int  # of refinement
    components: int
    trace: tuple[Step, ...] = field(default=(), repr=False)
    picture: Picture | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored


@dataclass(frozen=True, repr=False)
class Result:
    """The rings of one detection, their members, and how they were found."""

    rings: list[Ring]
    members: pa.Table  # ring int32, id, side string, score float64, share float64, component int32
    edges: pa.Table | None  # with `evidence`: ring int32, source, target, weight float64
    settings: dict[str, Any]
    input: dict[str, Any]
    seconds: dict[str, float]
    cluster: dict[str, Any]
    warnings: list[str]
    schedule: dict[str, Any] | None = None  # of a scheduled run: its window, and what changed since the run before

    def summary(self) -> dict[str, Any]:
        """Everything but the tables, ready for `json.dumps`. It is what `--json` prints."""
        return summarize(self)

    def write(
        self,
        url: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        report: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the result to a folder, whole or not at all. `report` defaults to what the detection was given."""
        report = self.settings.get("report") if report is None else report
        write_result(self, url, overwrite, bool(report), storage_options)

    def __str__(self) -> str:
        return text.as_text(self)

    def __repr__(self) -> str:
        best = f", density {phrases.number(self.rings[0].density)}" if self.rings else ""
        sizes = f"{phrases.count(len(self.rings), 'ring')}, {phrases.count(self.members.num_rows, 'member')}"
        return f"<Result by {phrases.metric_name(self.settings)}: {sizes}{best}>"

    def _repr_html_(self) -> str:
        return text.as_html(self)


def read_result(url: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Result:
    """Open the result in a folder. Raise OutputError if it is missing, incomplete, damaged or in a newer format."""
    folder = Folder(url, storage_options)
    summary, files = stored.read_files(folder, (MEMBERS, EDGES))
    members = tables.from_parquet(files[MEMBERS])
    edges = tables.from_parquet(files[EDGES]) if EDGES in files else None
    try:
        rings = [_stored_ring(ring) for ring in summary["rings"]]
        settings, read, seconds, cluster = (dict(summary[key]) for key in ("settings", "input", "seconds", "cluster"))
        warnings = list(summary["warnings"])
    except (KeyError, TypeError, ValueError):
        raise stored.damaged(folder, f"{SUMMARY} lacks some of its fields") from None
    return Result(rings, members, edges, settings, read, seconds, cluster, warnings, summary.get("schedule"))


def _stored_ring(entry: Mapping[str, Any]) -> Ring:
    trace = tuple(Step(*(step[name] for name in STEP_FIELDS)) for step in entry["trace"])
    return Ring(**{name: entry[name] for name in RING_FIELDS}, trace=trace)
