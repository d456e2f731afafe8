"""Scoring, polishing and choosing among many rings at once. `base/chance.py` has the formula.

`labels` (span,) has the ring of each vertex by its number, or -1, and the bitmap `in_ring` says the same in less
memory. `boosts` (rings,) has each ring's r M, so that an edge's evidence is ln(1 + boost / product).
"""

import math
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F32, F64, I32, I64, U8, U32, Mask
from dupin_ray.base.chance import NAT, SIDE_BANDS
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, has


@helper
def _evidence(boost: float, product: Any) -> Any:
    return np.int64(math.log(1.0 + boost / product) * NAT)


@kernel
def multiply_degrees(ticket: I64, offsets: I64, stops: I64, neighbours: U32, own: U32, degrees: U32, out: F32) -> None:
    """Give each edge the product of its ends' degrees. `own` goes by local index, and `degrees` by vertex number."""
    while ticket[0] < len(own):
        for u in draw(ticket, len(own)):
            for e in range(U(offsets[u]), U(stops[u])):
                out[e] = np.float64(own[u]) * degrees[neighbours[e]]


@kernel
def sum_inside(
    members: U32,
    rings: I32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    products: F32,
    labels: I32,
    boosts: F64 | None,
    sums: I64,
) -> None:
    """Add to each member's sum its edges within its ring: their number, or with `boosts` their evidence."""
    for i in range(len(members)):
        ring, total = rings[i], 0
        for e in range(U(offsets[members[i]]), U(stops[members[i]])):
            if boosts is None:
                total += labels[neighbours[e]] == ring
            elif labels[neighbours[e]] == ring:
                total += _evidence(boosts[ring], products[e])
        sums[i] += total


@kernel
def list_inside(
    members: U32, rings: I32, offsets: I64, stops: I64, neighbours: U32, labels: I32, holders: U32, places: I64
) -> None:
    """For each edge within a ring, write which of `members` holds it, and its place in `neighbours`."""
    found = 0
    for i in range(len(members)):
        for e in range(offsets[members[i]], stops[members[i]]):
            if labels[neighbours[e]] == rings[i]:
                holders[found] = i
                places[found] = e
                found += 1


@kernel
def share_naming(
    rings: I32, bands: U8, starts: I64, costs: F64, first: I32, following: I32, counts: I64, shares: F64
) -> None:
    """Give each member its even share of the cost of naming the members of its band in its ring.

    `starts` and `costs` are a naming table. `first` (rings,) begins as -1, and with `following` (members,) chains each
    ring's members. `counts` (BANDS,) is zero before and after.
    """
    for i in range(len(rings)):
        following[i] = first[rings[i]]
        first[rings[i]] = i
    for head in first:
        i = head
        while i >= 0:
            counts[bands[i]] += 1
            i = following[i]
        i = head
        while i >= 0:
            shares[i] = costs[starts[bands[i]] + counts[bands[i]]] / counts[bands[i]]
            i = following[i]
        i = head
        while i >= 0:
            counts[bands[i]] = 0
            i = following[i]


@helper
def _add_ties(
    start: int,
    stop: int,
    neighbours: U32,
    products: F32,
    in_ring: U32,
    labels: I32,
    boosts: F64,
    ties: I64,
    touched: I32,
    count: int,
) -> int:
    """Add the evidence of some edges to `ties`, by the ring of their far end. Return how many rings are touched."""
    for e in range(U(start), U(stop)):
        if has(in_ring, neighbours[e]):
            ring = labels[neighbours[e]]
            touched[count] = ring
            count += ties[ring] == 0
            ties[ring] += max(_evidence(boosts[ring], products[e]), 1)
    return count


@kernel
def pick_rings(
    ticket: I64,
    vertices: U32,
    numbers: U32,
    bands: U8,
    once_offsets: I64,
    once_stops: I64,
    once_neighbours: U32,
    once_products: F32,
    mirror_offsets: I64,
    mirror_stops: I64,
    mirror_neighbours: U32,
    mirror_products: F32,
    in_ring: U32,
    labels: I32,
    boosts: F64,
    pair_costs: F64,
    census: I32,
    population: I64,
    ties: I64,
    touched: I32,
    picked: I32,
) -> None:
    """Pick for each vertex the ring whose surprise it raises most, at that ring's present rate, or -1 if none.

    `numbers` and `picked` go with `vertices`, and `bands` by local index. `pair_costs` (rings, 2, 2) has r times the
    pairs that a vertex brings, by its side and by whether it is a member now. `census` (rings, BANDS) counts the
    members. `ties` (rings,) is zero before and after, and like `touched` (rings + 1,) is this thread's own.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = vertices[i]
            start, stop = once_offsets[u], once_stops[u]
            count = _add_ties(start, stop, once_neighbours, once_products, in_ring, labels, boosts, ties, touched, 0)
            start, stop = mirror_offsets[u], mirror_stops[u]
            count = _add_ties(
                start, stop, mirror_neighbours, mirror_products, in_ring, labels, boosts, ties, touched, count
            )
            band, best, best_gain = bands[u], -1, 0.0
            for j in range(count):
                ring = touched[j]
                is_member = np.int64(labels[numbers[i]] == ring)
                others = census[ring, band] - is_member
                naming = math.log((population[band] - others) * (others + 2.0) ** 2 / (others + 1.0) ** 3)
                gain = ties[ring] / NAT - pair_costs[ring, band // SIDE_BANDS, is_member] - naming
                ties[ring] = 0
                if gain > best_gain or (gain == best_gain and ring < best):
                    best, best_gain = ring, gain
            picked[i] = best


@kernel
def choose(
    order: I64,
    starts: I64,
    members: U32,
    worths: F64,
    yielding: float,
    holders: I32,
    held: F64,
    claims: F64,
    touched: I32,
    overlapped: Mask,
) -> None:
    """Choose disjoint rings among candidates that overlap, which are offered in `order`.

    Candidate c has the members from starts[c] to starts[c + 1], each with its part of the surprise in `worths`. A ring
    that was chosen before gives way if the newcomer's part on their shared members is at least `yielding` times its own
    whole surprise. Otherwise it keeps those members. The newcomer is chosen if what it gets is worth more than the
    rings that give way.

    `holders` (vertices,) begins as -1 and gets each vertex's last candidate, which counts only while its `held`
    (candidates,) surprise is above 0. `claims` and `overlapped` (candidates,) are zero before and after.
    """
    for candidate in order:
        count, worth, replaced = 0, 0.0, 0.0
        for i in range(starts[candidate], starts[candidate + 1]):
            holder = holders[members[i]]
            if holder < 0 or held[holder] <= 0:
                worth += worths[i]
                continue
            touched[count] = holder
            count += not overlapped[holder]
            overlapped[holder] = True
            claims[holder] += worths[i]
        for holder in touched[:count]:
            if claims[holder] >= yielding * held[holder]:
                worth += claims[holder]
                replaced += held[holder]
            else:
                worth -= max(claims[holder], 0.0) / 2  # its other members lose their edges to those
        is_chosen = worth > replaced
        for holder in touched[:count]:
            if is_chosen and claims[holder] >= yielding * held[holder]:
                held[holder] = 0
            claims[holder] = 0
            overlapped[holder] = False
        if is_chosen:
            for i in range(starts[candidate], starts[candidate + 1]):
                if holders[members[i]] < 0 or held[holders[members[i]]] <= 0:
                    holders[members[i]] = candidate
            held[candidate] = worth
