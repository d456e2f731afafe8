"""The steps of peeling on one worker, which has n vertices. The kernels share these arguments:

- `alive` is the bitmap of S over all workers' vertex numbers: the vertices that are still living.
- `members` is the bitmap of S over this worker's n local indices.
- `priors` has the n vertices' own weights, or is None if they have none.
- `w` has the n peeling weights: what the weight inside S would lose with each vertex, its prior included.
- Local vertex u has the vertex numbers neighbours[offsets[u]:stops[u]]. `vertices` are local indices.
- Entry e in the list of u weighs fixed(weights, e, unit) * fixed(list_weights, u, unit), which is an integer. At most
  one of `weights` and `list_weights` is given, and None stands for 1. `unit` turns stored weights into fixed point.
- A kernel that takes a `ticket` runs on several threads at once, which draw their work from that shared counter.

A bitmap has 32 bits to a word. `word &= word - U(1)` clears a word's lowest set bit.
"""

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fetch_add, fixed, has, lowest_bit, place_in, prefetch

# `_look_ahead` fetches where a list lies FAR_AHEAD vertices before it is read, and its entries NEAR_AHEAD before.
FAR_AHEAD, NEAR_AHEAD = 32, 16
LINE_ENTRIES = 16  # So many neighbours fill a line of the cache.


@kernel
def select(members: U32, w: I64, cut: int, leaving: U32) -> int:
    """Make `leaving` the bitmap of the members whose w is at most `cut`, and return the largest w among them, or 0."""
    heaviest = 0
    for at in range(len(members)):
        word = U(members[at])
        chosen = U(0)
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
    """Sum up the members in the five values of `out`.

    In order, they are the sum of w's high 32 bits, that of its low 32 bits, the sum of the priors, the least w, and the
    largest w + prior. The sum of w is taken in two parts because it could overflow as one.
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
    """Flip the bit u << bits | rank for each u of `vertices`, which are distinct.

    That is the number of the local vertex u of the worker `rank`. With `bits` and `rank` 0, it is u itself.
    """
    at = word = U(0)  # `word` collects the flips for bitmap[at], until a vertex falls in another word.
    for i in range(len(vertices)):
        v = U(vertices[i] << bits | rank)
        if v >> U(5) != at:
            bitmap[at] ^= word
            at = v >> U(5)
            word = U(0)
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
    """Sample one entry in `stride` of the vertices' lists, as if they were one list. Return how many are living."""
    found = 0
    skip = 0  # how far the last stride reached beyond its list
    for i in range(len(vertices)):
        e = offsets[vertices[i]] + skip
        stop = stops[vertices[i]]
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
    """Prefetch the start and stop of a list that is far ahead of vertices[i], and the first entries of a nearer one."""
    if i + FAR_AHEAD < len(vertices):
        far, near = vertices[U(i + FAR_AHEAD)], vertices[U(i + NEAR_AHEAD)]
        prefetch(offsets, far)
        prefetch(stops, far)
        start = offsets[near]
        prefetch(neighbours, start)
        prefetch(neighbours, start + LINE_ENTRIES)
        if weights is not None:
            prefetch(weights, start)
            prefetch(weights, start + LINE_ENTRIES)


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
            if offsets[u] == stops[u]:  # Most lists are empty in one half of a two-sided graph.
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
    holder_column: int,
    ends: U32,
    out_weights: I64 | None,
) -> None:
    """Write the m edges that `count_inside` counted to `ends`, of shape (m, 2), and their weights to `out_weights`.

    The edges of vertices[i] go to ends[starts[i]:starts[i + 1]]. Its own number, numbers[i], goes in `holder_column`,
    which is 0 or 1, and the neighbour's in the other column.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = U(vertices[U(i)])
            _look_ahead(vertices, i, offsets, stops, neighbours, weights)
            at, stop = U(starts[i]), U(starts[i + 1])
            e = U(offsets[u])
            while at < stop:  # Every entry is written, which spares a branch. One that is not living is overwritten.
                ends[at, U(holder_column)], ends[at, U(1 - holder_column)] = numbers[i], neighbours[e]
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
    sums: I64,
    hits: I64,
) -> None:
    """For each edge from one of `vertices` to a living neighbour, add its weight to that neighbour's sum.

    `sums` has a value for each set bit of `alive`, in order. before[i] counts the set bits in the words before word i.
    If `sums` is `shared` among threads, it is added to atomically. `hits` is this thread's scratch, of any length.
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
                        fetch_add(sums, to, weight)
                    else:
                        sums[to] += weight
                start += len(hits)


@kernel
def add_at(places: U32, amounts: I64, sign: int, w: I64) -> None:
    """Add sign * amounts[i] to w[places[i]], for each i."""
    for i in range(len(places)):
        w[places[i]] += sign * amounts[i]
