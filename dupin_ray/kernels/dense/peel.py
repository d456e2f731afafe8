"""The steps of peeling on one worker, which has n vertices.

`alive` is the bitmap of S over all workers' vertex numbers. `members` is the bitmap of S over this worker's n local
indices, and `w` has their n peeling weights. Lists are given as `worker/graph/adjacency.py` describes: vertex u has the
vertex numbers neighbours[offsets[u]:stops[u]], and the edge at place e weighs what `weights` has for e times what
`list_weights` has for u. Either may be None, which stands for 1. Threads draw their vertices from `ticket`.
"""

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fetch_add, fixed, has, lowest_bit, place_in, prefetch


@kernel
def select(members: U32, w: I64, cut: int, leaving: U32) -> int:
    """Make `leaving` the bitmap of the members whose w is at most `cut`, and return their largest w."""
    heaviest = 0
    for at in range(len(members)):
        word, chosen = U(members[at]), U(0)
        while word:
            bit = lowest_bit(word)
            weight = w[U(32 * at + bit)]
            leaves = weight <= cut
            chosen |= U(leaves) << U(bit)
            heaviest = max(heaviest, weight * leaves)
            word &= word - U(1)
        leaving[at] = chosen
    return heaviest


@kernel
def measure(members: U32, w: I64, priors: I64 | None, out: I64) -> None:
    """Set the five values of `out` from the members' weights, and from their priors, which have the shape of `w`.

    They are the sums of w's high and low 32 bits, which cannot overflow, the sum of the priors, the least w, and the
    most of w + prior.
    """
    high = low = prior_sum = most = 0
    least = (1 << 63) - 1
    for at in range(len(members)):
        word = U(members[at])
        while word:
            u = U(32 * at + lowest_bit(word))
            prior = 0 if priors is None else priors[u]
            high += w[u] >> 32
            low += w[u] & 0xFFFFFFFF
            prior_sum += prior
            least = min(least, w[u])
            most = max(most, w[u] + prior)
            word &= word - U(1)
    out[0], out[1], out[2], out[3], out[4] = high, low, prior_sum, least, most


@kernel
def flip(bitmap: U32, vertices: U32, bits: int, rank: int) -> None:
    """Flip bit u << bits | rank for each u of `vertices`, a word at a time where they are in order."""
    at = word = U(0)
    for i in range(len(vertices)):
        v = U(vertices[i] << bits | rank)
        if v >> U(5) != at:
            bitmap[at] ^= word
            at, word = v >> U(5), U(0)
        word |= U(1) << (v & U(31))
    bitmap[at] ^= word


@kernel
def volume(vertices: U32, offsets: Array, stops: Array) -> int:
    """Return the total length of the vertices' lists."""
    total = 0
    for i in range(len(vertices)):
        total += stops[vertices[i]] - offsets[vertices[i]]
    return total


@kernel
def sample_inside(vertices: U32, offsets: Array, stops: Array, neighbours: U32, alive: U32, stride: int) -> int:
    """Look at one entry in `stride` of the vertices' lists, taken end to end, and return how many of those live."""
    found = skip = 0
    for i in range(len(vertices)):
        e, stop = offsets[vertices[i]] + skip, stops[vertices[i]]
        while e < stop:
            found += int(has(alive, neighbours[U(e)]))
            e += stride
        skip = e - stop
    return found


@kernel
def reset_weights(vertices: U32, priors: I64 | None, w: I64) -> None:
    """Set the w of each of the vertices to its prior, or to 0."""
    for u in vertices:
        w[u] = 0 if priors is None else priors[u]


@helper
def _look_ahead(vertices: U32, i: int, offsets: Array, stops: Array, neighbours: U32, weights: Array | None) -> None:
    """Fetch the bounds of a list that is far ahead of vertices[i], and the first edges of one that is nearer."""
    if i + 32 < len(vertices):
        far, near = vertices[U(i + 32)], vertices[U(i + 16)]
        prefetch(offsets, far)
        prefetch(stops, far)
        start = offsets[near]
        prefetch(neighbours, start)
        prefetch(neighbours, start + 16)
        if weights is not None:
            prefetch(weights, start)
            prefetch(weights, start + 16)


@kernel
def recount(
    ticket: I64,
    vertices: U32,
    offsets: Array,
    stops: Array,
    neighbours: U32,
    weights: Array | None,
    list_weights: Array | None,
    unit: Array,
    alive: U32,
    w: I64,
) -> None:
    """Add to w[u], for each u of `vertices`, the weight of its edges to living neighbours."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            if offsets[u] == stops[u]:  # as it is for most vertices, in one half of a two-sided graph
                continue
            total = U(0)
            for e in range(U(offsets[u]), U(stops[u])):
                total += has(alive, neighbours[e]) * U(fixed(weights, e, unit))
            w[u] += total * U(fixed(list_weights, u, unit))


@kernel
def count_inside(
    ticket: I64, vertices: U32, offsets: Array, stops: Array, neighbours: U32, alive: U32, counts: I64
) -> None:
    """Set counts[i] to the number of living neighbours of vertices[i]."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, None)
            total = U(0)
            for e in range(U(offsets[u]), U(stops[u])):
                total += has(alive, neighbours[e])
            counts[i] = total


@kernel
def edges_inside(
    ticket: I64,
    vertices: U32,
    offsets: Array,
    stops: Array,
    neighbours: U32,
    weights: Array | None,
    list_weights: Array | None,
    unit: Array,
    alive: U32,
    numbers: U32,
    starts: I64,
    near: int,
    ends: U32,
    out_weights: I64 | None,
) -> None:
    """List the m edges that `count_inside` counted in `ends`, of shape (m, 2), and their m weights.

    Those of vertices[i] go to the rows from starts[i] to starts[i + 1], with numbers[i] in column `near`.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            at, stop, e = U(starts[i]), U(starts[i + 1]), U(offsets[u])
            while at < stop:  # every entry is written, without a branch, and a dead one is then overwritten
                ends[at, U(near)], ends[at, U(1 - near)] = numbers[i], neighbours[e]
                if out_weights is not None:
                    out_weights[at] = fixed(weights, e, unit) * fixed(list_weights, u, unit)
                at += has(alive, neighbours[e])
                e += U(1)


@kernel
def push(
    ticket: I64,
    vertices: U32,
    offsets: Array,
    stops: Array,
    neighbours: U32,
    weights: Array | None,
    list_weights: Array | None,
    unit: Array,
    alive: U32,
    before: U32,
    shared: int,
    deltas: I64,
    hits: I64,
) -> None:
    """Add the weight of each edge of `vertices` to the delta of its far end, if that lives.

    `deltas` has a place for each bit of `alive`, found with `before` as `place_in` describes. If it is `shared` among
    threads, it is added to atomically. `hits` is scratch of any length.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            start, stop = int(offsets[u]), int(stops[u])
            while start < stop:
                # Filter first, without a branch: whether a neighbour lives cannot be predicted.
                found = U(0)
                for e in range(U(start), U(min(start + len(hits), stop))):
                    hits[found] = e
                    found += has(alive, neighbours[e])
                for j in range(found):
                    weight = fixed(weights, hits[j], unit) * fixed(list_weights, u, unit)
                    to = place_in(alive, before, neighbours[U(hits[j])])
                    if shared:
                        fetch_add(deltas, to, weight)
                    else:
                        deltas[to] += weight
                start += len(hits)


@kernel
def add_at(places: U32, amounts: I64, sign: int, w: I64) -> None:
    """Add sign * amounts[i] to w[places[i]], for each i."""
    for i in range(len(places)):
        w[places[i]] += sign * amounts[i]
