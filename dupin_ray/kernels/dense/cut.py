"""A minimum cut by push-relabel (Goldberg and Tarjan, 1988), on the vertices of a hypergraph.

Edge e has the ends e * k to e * k + k - 1, each with a vertex in `ends` and that vertex's part of the edge's weight in
`shares`. Weight flows from one end to another of the same edge. Vertex v's ends are incident[first[v]:first[v + 1]].

A vertex's `excess` is the sum of its shares and its own weight, less the density being tried. One below 0 is a deficit.
Weight flows only downhill in `heights`, and the height n means that it cannot reach any deficit. The caller alternates
`measure_heights` and `discharge` until there is no more work. The vertices of height n are then one side of the cut.

With m edges and n vertices, `ends`, `shares` and `incident` have the length m * k, `first` n + 1, and all others n.
"""

from dupin_ray.base.arrays import I64, U32
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U


@kernel
def list_incident(ends: U32, shares: I64, cursors: I64, incident: U32, excess: I64) -> None:
    """Fill `incident`, and add each vertex's shares to its excess. `cursors` is a copy of first[:n], and is used up."""
    for end in range(len(ends)):
        v = ends[end]
        incident[U(cursors[v])] = end
        cursors[v] += 1
        excess[v] += shares[end]


@kernel
def measure_heights(
    k: int, ends: U32, shares: I64, first: I64, incident: U32, excess: I64, heights: I64, queue: U32
) -> int:
    """Set each vertex's height to its distance from a vertex with a deficit, or to n if weight cannot reach one.

    Return how many vertices can reach one. They are left in `queue`, nearest first.
    """
    n = len(excess)
    queued = done = 0
    for v in range(n):
        heights[v] = 0 if excess[v] < 0 else n
        if excess[v] < 0:
            queue[queued] = v
            queued += 1
    # Search breadth first, against the flow: a vertex can pass weight to u if it has a share of one of u's edges.
    while done < queued < n:
        u = queue[done]
        done += 1
        for at in range(first[u], first[u + 1]):
            edge_start = U(incident[U(at)]) // U(k) * U(k)
            for end in range(edge_start, edge_start + U(k)):
                if heights[ends[end]] == n and shares[end] > 0:
                    heights[ends[end]] = heights[u] + 1
                    queue[queued] = ends[end]
                    queued += 1
    return queued


@kernel
def discharge(
    k: int,
    ends: U32,
    shares: I64,
    first: I64,
    incident: U32,
    excess: I64,
    heights: I64,
    order: U32,
    queue: U32,
    current: I64,
) -> int:
    """Push excess downhill until the heights are due to be measured again. Return the work, 0 if there was none.

    `order` has the vertices that `measure_heights` left in its queue. The other two arrays are scratch: `queue` is a
    circular queue of the vertices with excess, and current[v] is where in `incident` v will next try to push.
    """
    n = len(excess)
    head = tail = work = 0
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
            if current[u] == first[u + 1]:
                # No end leads downhill, so lift u above the lowest vertex to which it can pass weight.
                lowest = n - 1
                for at in range(first[u], first[u + 1]):
                    if shares[incident[U(at)]] > 0:
                        edge_start = U(incident[U(at)]) // U(k) * U(k)
                        for other in range(edge_start, edge_start + U(k)):
                            if ends[other] != u:
                                lowest = min(lowest, heights[ends[other]])
                heights[u] = lowest + 1
                current[u] = first[u]
                work += first[u + 1] - first[u]
                continue

            # Push from u's current end to the lower vertices of the same edge.
            end = incident[current[u]]
            edge_start = U(end) // U(k) * U(k)
            for other in range(edge_start, edge_start + U(k)):
                v = ends[other]
                amount = min(excess[u], shares[end])
                if amount > 0 and heights[v] < heights[u]:
                    if excess[v] <= 0 < excess[v] + amount:  # v is about to have excess of its own.
                        queue[tail % n] = v
                        tail += 1
                    shares[end] -= amount
                    shares[other] += amount
                    excess[u] -= amount
                    excess[v] += amount
            current[u] += excess[u] > 0  # If excess is left, this end can take no more of it.
    return work
