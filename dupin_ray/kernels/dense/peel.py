"""The steps of peeling. `alive` is a bitmap over all vertex numbers; other vertex arrays go by the local index."""

from dupin_ray.base.arrays import I32, I64, U32, Array
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fetch_add, fixed, has, prefetch, rank_in


@kernel
def select(members: U32, values: I64, cut: int, leaving: U32) -> int:
    """Move the members whose value is at most `cut` to `leaving`, closing the gaps. Return how many stay."""
    staying = gone = U(0)
    for i in range(len(members)):
        u = members[i]
        members[staying] = leaving[gone] = u
        staying += U(values[u] > cut)
        gone += U(values[u] <= cut)
    return staying


@kernel
def stamp(leaving: U32, w: I64, step: int, left: I32) -> int:
    """Record the step at which the vertices leave, and return their largest w."""
    heaviest = 0
    for i in range(len(leaving)):
        left[leaving[i]] = step
        heaviest = max(heaviest, w[leaving[i]])
    return heaviest


@kernel
def volume(vertices: U32, offsets: I64, stops: I64) -> int:
    """The total length of the vertices' rows."""
    total = 0
    for i in range(len(vertices)):
        total += stops[vertices[i]] - offsets[vertices[i]]
    return total


@kernel
def flip(bitmap: U32, vertices: U32, bits: int, rank: int) -> None:
    """Flip the bits of one worker's vertices, a word at a time where they are in order."""
    at = word = U(0)
    for i in range(len(vertices)):
        v = U(vertices[i] << bits | rank)
        if v >> U(5) != at:
            bitmap[at] ^= word
            at, word = v >> U(5), U(0)
        word |= U(1) << (v & U(31))
    bitmap[at] ^= word


@helper
def _look_ahead(vertices: U32, i: int, offsets: I64, stops: I64, neighbours: U32, weights: Array | None) -> None:
    """Fetch the bounds of a row that is far ahead, and the first edges of one that is nearer."""
    if i + 16 < len(vertices):
        prefetch(offsets, vertices[U(i + 16)])
        prefetch(stops, vertices[U(i + 16)])
        start = offsets[vertices[U(i + 6)]]
        prefetch(neighbours, start)
        prefetch(neighbours, start + 16)
        if weights is not None:
            prefetch(weights, start)


@kernel
def recount(
    ticket: I64,
    vertices: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    weights: Array | None,
    unit: Array,
    alive: U32,
    w: I64,
) -> None:
    """Add to each vertex's w the weight of its edges to living neighbours."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            total = U(0)
            for e in range(U(offsets[u]), U(stops[u])):
                total += has(alive, neighbours[e]) * U(fixed(weights, e, unit))
            w[u] += total


@kernel
def push(
    ticket: I64,
    vertices: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    weights: Array | None,
    unit: Array,
    alive: U32,
    before: U32,
    shared: int,
    deltas: I64,
    hits: I64,
) -> None:
    """Add each edge's weight to the delta at the rank of its far end, if that lives. `hits` is scratch."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            start, stop = offsets[u], stops[u]
            while start < stop:
                # Filter first, without a branch: whether a neighbour lives cannot be predicted.
                found = U(0)
                for e in range(U(start), U(min(start + len(hits), stop))):
                    hits[found] = e
                    found += has(alive, neighbours[e])
                for j in range(found):
                    weight = fixed(weights, hits[j], unit)
                    to = rank_in(alive, before, neighbours[U(hits[j])])
                    if shared:
                        fetch_add(deltas, to, weight)
                    else:
                        deltas[to] += weight
                start += len(hits)


@kernel
def add_at(places: U32, amounts: I64, sign: int, w: I64) -> None:
    for i in range(len(places)):
        w[places[i]] += sign * amounts[i]


@kernel
def measure(vertices: U32, w: I64, priors: I64 | None, out: I64) -> None:
    """Set `out` to the sums of w's high and low halves, the sum of priors, the least w, and the most w + prior."""
    high = low = prior_sum = most = 0
    least = (1 << 63) - 1
    for i in range(len(vertices)):
        weight = w[vertices[i]]
        prior = 0 if priors is None else priors[vertices[i]]
        high += weight >> 32
        low += weight & 0xFFFFFFFF
        prior_sum += prior
        least, most = min(least, weight), max(most, weight + prior)
    out[0], out[1], out[2], out[3], out[4] = high, low, prior_sum, least, most
