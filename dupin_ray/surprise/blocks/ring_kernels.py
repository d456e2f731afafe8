"""Scoring, polishing and choosing among many rings at once. `base/chance.py` has the formula.

In its terms, `products` has p M for each edge, so an edge's evidence is ln(1 + r M / product). That is counted in units
of 1 / NAT.

- `offsets`, `stops` and `neighbours` are one half of the graph. Local vertex u has the entries from offsets[u] to
  stops[u]. Each entry of `neighbours` is a vertex number, and `products` goes with it.
- `labels` has each vertex's ring, or -1, by vertex number. The bitmap `in_ring` says which have one, in less memory.
- `boosts` (rings,) has each ring's r M.
- `ticket` is the counter from which the threads draw their work.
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
    """Return the evidence of one edge, rounded down to a whole number of units."""
    return np.int64(math.log(1.0 + boost / product) * NAT)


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
    """Add to each member's sum its edges within its ring: their number, or with `boosts` their evidence.

    `members` are local indices, and `rings` and `sums` go with them.
    """
    for i in range(len(members)):
        ring = rings[i]
        total = 0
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
    """List the edges within rings. `members` are local indices, and `rings` has the ring of each.

    For each such edge, `holders` gets its holder's place in `members`, and `places` its own place in `neighbours`.
    """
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

    `rings`, `bands` and the output `shares` go by member. Naming k members of band b costs costs[starts[b] + k].

    The rest is scratch. `first` (rings,) begins as -1, and with `following` (members,) chains each ring's members.
    `counts` (BANDS,) is zero before and after.
    """
    for i in range(len(rings)):
        following[i] = first[rings[i]]
        first[rings[i]] = i
    # Each ring's chain is walked three times: to count its members by band, to share the costs, and to clear up.
    for head in first:
        i = head
        while i >= 0:
            counts[bands[i]] += 1
            i = following[i]
        i = head
        while i >= 0:
            in_band = counts[bands[i]]
            shares[i] = costs[starts[bands[i]] + in_band] / in_band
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
    """Add the evidence of the entries from `start` to `stop` to `ties` (rings,), by the ring of their far end.

    The first `count` of `touched` are the rings whose sum is above 0. Return how many there then are. Every edge adds
    at least 1, so a sum of 0 means that the ring is new.
    """
    for e in range(U(start), U(stop)):
        if has(in_ring, neighbours[e]):
            ring = labels[neighbours[e]]
            touched[count] = ring  # It is kept only if the ring is new, which saves a branch.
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

    `vertices` are local indices. Their `numbers` and the output `picked` go with them, and `bands` goes by local index.
    `pair_costs` (rings, 2, 2) has r times the pairs that a vertex brings, by its side and by whether it is a member
    now. `census` (rings, BANDS) counts each ring's members by band, and `population` (BANDS,) all vertices.

    `ties` (rings,) sums the evidence of one vertex's edges by ring, and is zero before and after. Like `touched`
    (rings + 1,), which lists those rings, it is this thread's own scratch.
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
            band = bands[u]
            best = -1
            best_gain = 0.0
            for j in range(count):
                ring = touched[j]
                is_member = np.int64(labels[numbers[i]] == ring)
                others = census[ring, band] - is_member
                # Naming k of a band's N vertices costs ln C(N, k) + 2 ln(k + 1). This is its rise from k = `others`.
                naming = math.log((population[band] - others) * (others + 2.0) ** 2 / (others + 1.0) ** 3)
                side = band // SIDE_BANDS
                gain = ties[ring] / NAT - pair_costs[ring, side, is_member] - naming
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
    taken_by: I32,
    surprises: F64,
    claims: F64,
    touched: I32,
    overlapped: Mask,
) -> None:
    """Choose disjoint rings among candidates that overlap, which are offered in `order`.

    Candidate c has the entries from starts[c] to starts[c + 1] of `members`, which are vertices, and of `worths`, which
    are their parts of its surprise. The candidate on offer may share members with rings that were chosen before. Its
    claim on such an incumbent is the sum of its own worths for those members. The incumbent gives way if the claim is
    at least `yielding` times the incumbent's whole surprise. Otherwise it keeps those members, and half of any claim
    above 0 is taken off the worth of the candidate's other members. The candidate is chosen if what it is left with is
    worth more than the incumbents that give way.

    `surprises` (candidates,) begins as 0, and is above 0 for the rings that stand chosen. `taken_by` (vertices,) begins
    as -1, and gets the last candidate that took each vertex, which counts only while that one stands chosen.

    The rest is scratch. `claims` and `overlapped` (candidates,) are zero before and after, and `touched`
    (candidates + 1,) lists the incumbents.
    """
    for candidate in order:
        # Add up the worth of the members that are free, and the claim on each incumbent.
        count = 0
        worth = 0.0
        for i in range(starts[candidate], starts[candidate + 1]):
            incumbent = taken_by[members[i]]
            if incumbent < 0 or surprises[incumbent] <= 0:
                worth += worths[i]
                continue
            touched[count] = incumbent
            count += not overlapped[incumbent]
            overlapped[incumbent] = True
            claims[incumbent] += worths[i]

        # Weigh what the candidate would get against the surprise of the incumbents that would give way.
        replaced = 0.0
        for incumbent in touched[:count]:
            if claims[incumbent] >= yielding * surprises[incumbent]:
                worth += claims[incumbent]
                replaced += surprises[incumbent]
            else:
                worth -= max(claims[incumbent], 0.0) / 2  # Its other members lose their edges to the incumbent's.
        is_chosen = worth > replaced

        # If it is chosen, drop those incumbents, and give it every member that is then free.
        for incumbent in touched[:count]:
            if is_chosen and claims[incumbent] >= yielding * surprises[incumbent]:
                surprises[incumbent] = 0
            claims[incumbent] = 0
            overlapped[incumbent] = False
        if is_chosen:
            for i in range(starts[candidate], starts[candidate + 1]):
                incumbent = taken_by[members[i]]
                if incumbent < 0 or surprises[incumbent] <= 0:
                    taken_by[members[i]] = candidate
            surprises[candidate] = worth
