"""What degrees and groups make chance expect, and the votes by which vertices join groups.

The groups are communities of vertices, numbered from 0.

- `offsets`, `stops` and `neighbours` are adjacency lists. Local vertex u has the entries from offsets[u] to stops[u],
  and each entry of `neighbours` is a vertex number.
- `groups` has every vertex's group, or -1, by vertex number. `own_groups` has the same by local index.
- `ticket` is the counter from which the threads draw their work.
"""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import F32, F64, I32, I64, U32, Mask
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, prefetch

AHEAD = 24  # A neighbour's group is prefetched so many entries before it is needed.


@kernel
def multiply_degrees(ticket: I64, offsets: I64, stops: I64, neighbours: U32, own: U32, degrees: U32, out: F32) -> None:
    """Write to `out`, which goes with `neighbours`, the product of the degrees of each edge's ends.

    `own` has the degrees by local index, and `degrees` has them by vertex number.
    """
    while ticket[0] < len(own):
        for u in draw(ticket, len(own)):
            for e in range(U(offsets[u]), U(stops[u])):
                out[e] = np.float64(own[u]) * degrees[neighbours[e]]


@helper
def _group_of(e: Any, neighbours: U32, groups: I32) -> Any:
    """Return the group of the neighbour at entry e, and prefetch that of a later one, even in the next lists."""
    prefetch(groups, neighbours[min(e + U(AHEAD), U(len(neighbours) - 1))])
    return groups[neighbours[e]]


@helper
def _add_votes(start: int, stop: int, neighbours: U32, groups: I32, votes: I32, touched: I32, count: int) -> int:
    """Add to `votes` one vote for the group of each neighbour from `start` to `stop`.

    The first `count` of `touched` are the groups that have any vote. Return how many there then are.
    """
    for e in range(U(start), U(stop)):
        group = _group_of(e, neighbours, groups)
        if group >= 0:
            touched[count] = group  # It is kept only at the group's first vote, which saves a branch.
            count += votes[group] == 0
            votes[group] += 1
    return count


@kernel
def vote(
    ticket: I64,
    vertices: U32,
    once_offsets: I64,
    once_stops: I64,
    once_neighbours: U32,
    mirror_offsets: I64,
    mirror_stops: I64,
    mirror_neighbours: U32,
    groups: I32,
    volumes: F64,
    total_volume: int,
    counts_itself: bool,
    least_gain: float,
    least_gain_an_edge: float,
    votes: I32,
    touched: I32,
    own_groups: I32,
) -> None:
    """Move each of the local `vertices` to the group where its edges most exceed what chance gives it.

    That gain must be above `least_gain`, and above `least_gain_an_edge` times the vertex's degree. Otherwise the vertex
    stays where it is. Only `own_groups` is written, so all vertices vote on the same `groups`.

    An edge leads into a group with the chance of its value in `volumes` over `total_volume`. With `counts_itself`, a
    vertex's degree is in the volume of its own group. That is taken off again, so that only the group's other members
    count.

    Threads draw the vertices from `ticket`. `votes` (groups,) is zero before and after, and like `touched`
    (groups + 1,) is this thread's own scratch.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = vertices[i]
            degree = once_stops[u] - once_offsets[u] + mirror_stops[u] - mirror_offsets[u]
            count = _add_votes(once_offsets[u], once_stops[u], once_neighbours, groups, votes, touched, 0)
            count = _add_votes(mirror_offsets[u], mirror_stops[u], mirror_neighbours, groups, votes, touched, count)
            best = -1
            best_gain = max(least_gain, least_gain_an_edge * degree)
            for j in range(count):
                group = touched[j]
                is_counted = counts_itself and group == own_groups[u]
                share_of_others = (volumes[group] - is_counted * degree) / total_volume
                gain = votes[group] - degree * share_of_others
                votes[group] = 0
                if gain > best_gain or (gain == best_gain and group < best):
                    best, best_gain = group, gain
            if best >= 0:
                own_groups[u] = best


@kernel
def apply_moves(numbers: U32, new_groups: I32, degrees: U32, groups: I32, volumes: F64) -> None:
    """Put the vertices with these `numbers` in their `new_groups`, and carry their degrees over in `volumes`."""
    for i in range(len(numbers)):
        v = numbers[i]
        if groups[v] >= 0:
            volumes[groups[v]] -= degrees[v]
        groups[v] = new_groups[i]
        volumes[new_groups[i]] += degrees[v]


@kernel
def sum_volumes(groups: I32, degrees: U32, is_target: Mask, volumes: F64) -> None:
    """Add each vertex's degree to the volume of its group on its side. `volumes` has the shape (sides, groups)."""
    for v in range(len(groups)):
        if groups[v] >= 0:
            volumes[np.int64(is_target[v]), groups[v]] += degrees[v]


@kernel
def list_links(offsets: I64, stops: I64, neighbours: U32, own_groups: I32, groups: I32, links: I64) -> int:
    """Write to `links` each edge that joins two different groups, as lower group << 32 | higher. Return how many.

    Every edge is written before it is known to count, so `links` needs room for one more than is returned.
    """
    count = 0
    for u in range(len(own_groups)):
        for e in range(U(offsets[u]), U(stops[u])):
            own_group = own_groups[u]
            far_group = _group_of(e, neighbours, groups)
            low = min(own_group, far_group)
            high = max(own_group, far_group)
            links[count] = low << 32 | high
            count += 0 <= low < high
    return count


@kernel
def count_inside(offsets: I64, stops: I64, neighbours: U32, own_groups: I32, groups: I32, inside: I64) -> None:
    """Add to `inside` (groups,) the number of these lists' edges that have both ends in each group."""
    for u in range(len(own_groups)):
        if own_groups[u] >= 0:
            for e in range(U(offsets[u]), U(stops[u])):
                inside[own_groups[u]] += _group_of(e, neighbours, groups) == own_groups[u]


@kernel
def lift_inside(
    offsets: I64, stops: I64, neighbours: U32, factors: F32, own_groups: I32, groups: I32, lifts: F32
) -> None:
    """Raise the factor of each edge within a group to that group's value in `lifts` (groups,), if that is larger.

    `factors` goes with `neighbours`, and the caller later multiplies what chance expects of each edge by its factor.
    """
    for u in range(len(own_groups)):
        if own_groups[u] >= 0:
            for e in range(U(offsets[u]), U(stops[u])):
                if _group_of(e, neighbours, groups) == own_groups[u]:
                    factors[e] = max(factors[e], lifts[own_groups[u]])
