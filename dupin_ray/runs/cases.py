"""Cases: the id that a ring keeps from run to run, whatever its number in each.

The rule: a ring may go on with the case of a ring of the run before if they share more than half of the members of
the smaller of the two. Such pairs are taken by the most shared members, then the oldest case, then the lowest ring
numbers, and each ring and each case is taken once. Every other ring opens a case, and every other case is closed for
good.

So after a split the part with the most old members keeps the case, a merger keeps the case that gave it the most
members, and a ring that returns after a run without it is a new case.
"""

import base64
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

ID_BYTES = 5  # of a digest, which make the 8 letters and digits of a case's id


class Case(NamedTuple):
    id: str
    opened: str  # a date in ISO 8601


class Outcome(NamedTuple):
    """The fields of a `Ring` that this module decides."""

    case: str
    opened: str
    change: str  # "new", "grown", "shrunk" or "unchanged"


@dataclass(frozen=True)
class Lineup:
    """Who is in the rings of one run."""

    run: str  # the run's name, which begins with its date
    cases: Mapping[int, Case]  # by ring number. It is empty if the rings have been given no cases
    members: pa.Table  # with the columns `ring` and `key`, a text by which the member is known in any run


class Overlap(NamedTuple):
    """A ring and a ring of the run before, each by its number, and how many members are in both."""

    ring: int
    earlier: int
    shared: int


def follow_cases(now: Lineup, before: Lineup) -> dict[int, Outcome]:
    """The case of each ring of `now`. If the rings of `before` have no cases, theirs count as opened by that run."""
    earlier_cases = before.cases or _new_cases(before)
    sizes = _by_ring(now, "count")
    earlier_sizes = _by_ring(before, "count")

    def precedence(overlap: Overlap) -> tuple[int, str, int, int]:
        return -overlap.shared, earlier_cases[overlap.earlier].opened, overlap.earlier, overlap.ring

    continued: dict[int, Outcome] = {}
    taken: set[int] = set()  # the earlier rings whose cases go on
    for ring, earlier, shared in sorted(_overlaps(now, before), key=precedence):
        size = sizes[ring]
        earlier_size = earlier_sizes[earlier]
        shares_enough = 2 * shared > min(size, earlier_size)
        if shares_enough and ring not in continued and earlier not in taken:
            case = earlier_cases[earlier]
            continued[ring] = Outcome(case.id, case.opened, _change(size, earlier_size, shared))
            taken.add(earlier)
    opened = {ring: Outcome(case.id, case.opened, "new") for ring, case in _new_cases(now).items()}
    return opened | continued


def _new_cases(lineup: Lineup) -> dict[int, Case]:
    """Open a case for every ring. Its id comes from the run and the ring, so a run that is repeated gives the same."""
    date = lineup.run.partition("T")[0]
    least_members = _by_ring(lineup, "min")
    return {ring: Case(_case_id(f"{lineup.run} {ring} {member}"), date) for ring, member in least_members.items()}


def _case_id(seed: str) -> str:
    """An id made from a digest of `seed`. It begins with a letter, so that no spreadsheet takes it for a number."""
    digest = hashlib.sha256(seed.encode()).digest()
    return "C-" + base64.b32encode(digest[:ID_BYTES]).decode()


def _by_ring(lineup: Lineup, aggregate: str) -> dict[int, Any]:
    """By ring number, one of Arrow's aggregates, such as "count" or "min", over the keys of the ring's members."""
    columns = lineup.members.group_by("ring").aggregate([("key", aggregate)]).to_pydict()
    return dict(zip(columns["ring"], columns[f"key_{aggregate}"], strict=True))


def _overlaps(now: Lineup, before: Lineup) -> list[Overlap]:
    """The pairs of rings that have a member in common."""
    in_both = now.members.join(before.members.rename_columns(["earlier", "key"]), "key", join_type="inner")
    counts = in_both.group_by(["ring", "earlier"]).aggregate([("key", "count")]).to_pydict()
    return list(map(Overlap, counts["ring"], counts["earlier"], counts["key_count"]))


def _change(size: int, earlier_size: int, shared: int) -> str:
    """The word for how a ring has changed since the run before.

    A ring of the same size with other members has grown, since it has accounts that nobody has reviewed.
    """
    if size < earlier_size:
        return "shrunk"
    return "unchanged" if shared == size else "grown"
