"""A minimum cut by push-relabel (Goldberg and Tarjan, 1988), on the vertices of a hypergraph.

Edge e has the slots e * k to e * k + k - 1, each with a vertex in `ends` and that vertex's part of the edge's weight
in `shares`. Weight flows from one slot to another of the same edge. A vertex's `excess` is its load less the density
being tried. Vertex v has the slots slots[first[v]:first[v + 1]].

With m edges and n vertices, `ends`, `shares` and `slots` have the length m * k, `first` n + 1, and all others n.
"""

from dupin_ray.base.arrays import I64, U32
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U


@kernel
def index_slots(ends: U32, shares: I64, cursors: I64, slots: U32, excess: I64) -> None:
    """List each vertex's slots from its cursor on, and add their shares to its excess."""
    for slot in range(len(ends)):
        v = ends[slot]
        slots[U(cursors[v])] = slot
        cursors[v] += 1
        excess[v] += shares[slot]


@kernel
def measure_heights(
    k: int, ends: U32, shares: I64, first: I64, slots: U32, excess: I64, heights: I64, queue: U32
) -> int:
    """Set each vertex's height to its distance from a vertex with room, or to n if weight cannot reach one.

    Return how many can. They are left in `queue`, nearest first.
    """
    n, queued, done = len(excess), 0, 0
    for v in range(n):
        heights[v] = 0 if excess[v] < 0 else n
        if excess[v] < 0:
            queue[queued] = v
            queued += 1
    while done < queued < n:
        u = queue[done]
        done += 1
        for at in range(first[u], first[u + 1]):
            edge = U(slots[U(at)]) // U(k) * U(k)
            for slot in range(edge, edge + U(k)):
                if heights[ends[slot]] == n and shares[slot] > 0:
                    heights[ends[slot]] = heights[u] + 1
                    queue[queued] = ends[slot]
                    queued += 1
    return queued


@kernel
def discharge(
    k: int,
    ends: U32,
    shares: I64,
    first: I64,
    slots: U32,
    excess: I64,
    heights: I64,
    order: U32,
    queue: U32,
    current: I64,
) -> int:
    """Push excess downhill until the heights are due to be measured again. Return the work, 0 if there was none.

    `order` is the part of its queue that `measure_heights` filled. `queue` and `current`, the next slot that each
    vertex will try, are scratch.
    """
    n, head, tail, work = len(excess), 0, 0, 0
    for i in range(len(order)):
        v = order[len(order) - 1 - i]  # the farthest first, so that one sweep carries excess down a long path
        current[v] = first[v]
        if excess[v] > 0:
            queue[tail] = v
            tail += 1
    while head < tail and work < 2 * len(ends) + n:
        u = queue[head % n]
        head += 1
        while excess[u] > 0 and heights[u] < n:
            work += 1
            if current[u] == first[u + 1]:  # no slot leads downhill, so lift u above its lowest neighbour
                lowest = n - 1
                for at in range(first[u], first[u + 1]):
                    if shares[slots[U(at)]] > 0:
                        edge = U(slots[U(at)]) // U(k) * U(k)
                        for other in range(edge, edge + U(k)):
                            if ends[other] != u:
                                lowest = min(lowest, heights[ends[other]])
                heights[u], current[u] = lowest + 1, first[u]
                work += first[u + 1] - first[u]
                continue
            slot = slots[current[u]]
            edge = U(slot) // U(k) * U(k)
            for other in range(edge, edge + U(k)):
                v, amount = ends[other], min(excess[u], shares[slot])
                if amount > 0 and heights[v] < heights[u]:
                    if excess[v] <= 0 < excess[v] + amount:
                        queue[tail % n] = v
                        tail += 1
                    shares[slot] -= amount
                    shares[other] += amount
                    excess[u] -= amount
                    excess[v] += amount
            current[u] += excess[u] > 0
    return work
