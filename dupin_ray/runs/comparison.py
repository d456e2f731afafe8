"""Finding the run before this one in a folder of results, and noting what has changed since.

A *case* is the id that a ring keeps from run to run. `cases.py` decides which ring goes on with which case.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.errors import OutputError
from dupin_ray.base.progress import log
from dupin_ray.result import Result
from dupin_ray.runs.cases import Case, Lineup, follow_cases
from dupin_ray.show import tables
from dupin_ray.write import stored
from dupin_ray.write.folder import MEMBERS, Folder


@dataclass(frozen=True)
class StoredRun:
    """What a comparison needs of one result."""

    name: str  # of its folder, which begins with the run's date
    cases: Mapping[int, Case]  # by ring number. It is empty if the rings have been given no cases
    members: pa.Table
    target_column: object  # the input's column of targets, for members that do not name their own

    @classmethod
    def of(cls, name: str, result: Result) -> "StoredRun":
        cases = {ring.ring: Case(ring.case, ring.opened) for ring in result.rings if ring.case and ring.opened}
        return cls(name, cases, result.members, _target_column(result.input))

    def lineup(self, by_column: bool) -> Lineup:
        """The rings, and a key for each member: its side, its id as text, and with `by_column` a target's column.

        Ids are compared as text, since those of one window may be integers and those of the next strings.
        """
        text = pa.large_string()
        side = self.members["side"].cast(text).fill_null("")
        if by_column:
            column = pa.scalar(str(self.target_column), text)
            if "column" in self.members.column_names:
                column = self.members["column"].cast(text).fill_null("")
            side = pc.if_else(pc.equal(side, "target"), _joined(side, column), side)
        keys = _joined(side, tables.as_text(self.members["id"]))
        return Lineup(self.name, self.cases, pa.table({"ring": self.members["ring"], "key": keys}))


def last_complete_run(runs: Folder, names: Iterable[str]) -> tuple[StoredRun | None, list[str]]:
    """The latest whole result among the folders `names`, and a warning for each damaged one that came after it."""
    warnings: list[str] = []
    for name in sorted(names, reverse=True):
        folder = runs.child(name)
        try:
            if stored.holds_result(folder):
                return _read_run(name, folder), warnings
        except OutputError as error:
            warnings.append(f"The run {name} is passed over in marking new members. {error}")
            log.warning("%s", warnings[-1])
    return None, warnings


def compared(result: Result, name: str, before: StoredRun | None, window: Mapping[str, Any]) -> Result:
    """The result as the run `name`, compared with the run `before`, which is None for the first of a series.

    Its rings get cases, and its members the column `new`. Its `schedule` counts the members that are new and gone, and
    repeats the `since` and `until` in `window`. A member that moves from one ring to another is neither new nor gone.
    """
    run = StoredRun.of(name, result)
    earlier_run = before or replace(run, cases={}, members=run.members.slice(0, 0))  # or a run without rings
    # The members have this column if the input had several target columns.
    by_column = "column" in run.members.column_names + earlier_run.members.column_names
    now = run.lineup(by_column)
    earlier = earlier_run.lineup(by_column)
    is_new = _absent(now, among=earlier)
    is_gone = _absent(earlier, among=now)
    schedule = {
        "run": name,
        **window,
        "previous": before.name if before else None,
        "new": is_new.true_count,
        "gone": is_gone.true_count,
    }
    members = result.members.append_column("new", is_new)
    outcomes = follow_cases(now, earlier)
    rings = [replace(ring, **outcomes[ring.ring]._asdict()) for ring in result.rings]
    return replace(result, rings=rings, members=members, schedule=schedule)


def _read_run(name: str, folder: Folder) -> StoredRun:
    """Read a stored result's summary and members. Raise OutputError if they are damaged."""
    summary, files = stored.read_files(folder, [MEMBERS])
    try:
        cases = {ring["ring"]: Case(ring["case"], ring["opened"]) for ring in summary["rings"] if ring.get("case")}
        return StoredRun(name, cases, tables.from_parquet(files[MEMBERS]), _target_column(summary["input"]))
    except (KeyError, TypeError, ValueError):
        raise stored.damaged(folder, "its summary lacks some of its fields") from None


def _target_column(described_input: Mapping[str, Any]) -> object:
    """The target column that a summary's `input` names, or None."""
    return described_input.get("columns", {}).get("target")


def _absent(lineup: Lineup, *, among: Lineup) -> pa.BooleanArray:
    """For each member of `lineup`, whether it is absent among the members of the other."""
    return pc.invert(pc.is_in(lineup.members["key"].combine_chunks(), among.members["key"].combine_chunks()))


def _joined(first: pa.ChunkedArray, second: pa.ChunkedArray | pa.Scalar) -> pa.ChunkedArray:
    """Join two columns of text, entry by entry, with a NUL between them."""
    return pc.binary_join_element_wise(first, second, pa.scalar("\0", pa.large_string()))
