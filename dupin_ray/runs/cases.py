"""Which case a ring goes on with, and the id of a case that it opens.

A ring may go on with any case that the output has ever had, in two ways:

- More than half of the ring, or of the case's latest ring if that is smaller, are accounts that the case has had.
- They have the same core: the members that the two rings share hold much of the scores in both.

Such pairs are taken from the most alike down, and each ring and each case is taken once. Every other ring opens a case.
So after a split the larger part keeps the case, and a merger keeps the case that gave it the most members.
"""

import base64
import hashlib
from collections.abc import Collection, Container, Mapping
from fractions import Fraction
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.runs.accounts import count_by

ID_BYTES = 5  # of a digest, which make the 8 letters and digits of a case's id
# A core holds this part of a ring's scores. Where customers pay merchants, each side holds about half.
CORE_WEIGHT = 0.3


class _Overlap(NamedTuple):
    """A ring and a case that have a member in common."""

    ring: int
    case: str
    shared: int  # the ring's members that the case has ever had
    shared_lately: int  # those of them that are in the case's latest ring
    weight_in_ring: float  # of the latter
    weight_in_case: float
    least_shared: str  # the least of the shared members' keys


def match_cases(
    lineup: pa.Table, known: pa.Table, seniority: Mapping[str, int], *, without_core: Container[str] = ()
) -> dict[int, str]:
    """Return the case of each ring that goes on with one, by the ring's number.

    `lineup` has the `ring`, `key` and `weight` of the rings' members. `known` has the `case` and `key` of all who have
    been members of a case, and a `weight` for those of its latest ring. Between cases that are as alike, the lower
    `seniority` wins. A case in `without_core` is never matched by its core alone.
    """
    ring_sizes = count_by(lineup, "ring")
    case_sizes = count_by(known.filter(known["weight"].is_valid()), "case")

    def goes_on(overlap: _Overlap) -> bool:
        smaller = min(ring_sizes[overlap.ring], case_sizes[overlap.case])
        has_core = min(overlap.weight_in_ring, overlap.weight_in_case) >= CORE_WEIGHT
        return 2 * overlap.shared > smaller or (has_core and overlap.case not in without_core)

    def precedence(overlap: _Overlap) -> tuple[Fraction, int, str]:
        larger = max(ring_sizes[overlap.ring], case_sizes[overlap.case])
        likeness = Fraction(overlap.shared + overlap.shared_lately, larger)
        return -likeness, seniority[overlap.case], overlap.least_shared

    matched: dict[int, str] = {}
    taken: set[str] = set()
    for overlap in sorted(filter(goes_on, _overlaps(lineup, known)), key=precedence):
        if overlap.ring not in matched and overlap.case not in taken:
            matched[overlap.ring] = overlap.case
            taken.add(overlap.case)
    return matched


def open_cases(lineup: pa.Table, matched: Container[int], taken: Collection[str]) -> dict[int, str]:
    """Return a new id for each ring whose number is not in `matched`. None of them is among the ids in `taken`.

    An id comes from one of the ring's members, and from nothing about the run. So it is the same whatever the ring's
    rank, and whichever of the nights that have this member is run first.
    """
    used = set(taken)
    opened = {}
    for anchor, ring in sorted((anchor, ring) for ring, anchor in _anchors(lineup).items() if ring not in matched):
        attempt = 0
        while (case := _case_id(f"{anchor} {attempt}")) in used:
            attempt += 1
        used.add(case)
        opened[ring] = case
    return opened


def _anchors(lineup: pa.Table) -> dict[int, str]:
    """For each ring, the key of a member that is likely to stay: the least of its smaller side, bystanders aside."""
    marked = lineup.append_column("bystander", pc.equal(lineup["weight"], 0))
    groups = marked.group_by(["ring", "bystander", "side"]).aggregate([("key", "count"), ("key", "min")])
    best_last = [("bystander", "descending"), ("key_count", "descending"), ("side", "ascending")]
    columns = groups.sort_by(best_last).to_pydict()
    return dict(zip(columns["ring"], columns["key_min"], strict=True))


def _case_id(seed: str) -> str:
    """An id made from a digest of `seed`. It begins with a letter, so that no spreadsheet takes it for a number."""
    digest = hashlib.sha256(seed.encode()).digest()
    return "C-" + base64.b32encode(digest[:ID_BYTES]).decode()


def _overlaps(lineup: pa.Table, known: pa.Table) -> list[_Overlap]:
    """The pairs of a ring and a case that have a member in common."""
    in_cases = known.select(["key", "case", "weight"]).rename_columns(["key", "case", "in_case"])
    both = lineup.select(["key", "ring", "weight"]).join(in_cases, "key", join_type="inner")
    both = both.append_column("in_ring", pc.if_else(both["in_case"].is_valid(), both["weight"], 0.0))
    zero_if_none = pc.ScalarAggregateOptions(min_count=0)
    aggregates = [
        ("key", "count"),
        ("in_case", "count"),
        ("in_ring", "sum"),
        ("in_case", "sum", zero_if_none),
        ("key", "min"),
    ]
    # The floats are summed in a fixed order, so that a weight at the threshold always falls on the same side.
    pairs = both.sort_by("key").group_by(["ring", "case"], use_threads=False).aggregate(aggregates)
    names = ["ring", "case", *(f"{column}_{function}" for column, function, *_ in aggregates)]
    return list(map(_Overlap, *(pairs[name].to_pylist() for name in names)))
