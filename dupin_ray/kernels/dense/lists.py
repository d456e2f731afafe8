"""Filters and sums over adjacency lists, and connected components.

The kernels share these arguments:

- Local vertex u has the vertex numbers neighbours[offsets[u]:stops[u]]. `vertices` are local indices.
- Entry e in the list of u weighs fixed(weights, e, unit) * fixed(list_weights, u, unit), which is an integer. At most
  one of `weights` and `list_weights` is given, and None stands for 1. `unit` turns stored weights into fixed point.
- `alive` is a bitmap over all vertex numbers, with a bit set for each living one.
- A kernel that takes a `ticket` runs on several threads at once, which draw their work from that shared counter.
"""

from typing import Any

from dupin_ray.base.arrays import F64, I64, U8, U32, Array
from dupin_ray.kernels.constants import HEAVIEST, MISSING
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fixed, has, mark


@kernel
def weigh_lists(
    vertices: U32,
    offsets: Array,
    stops: Array,
    weights: Array | None,
    list_weights: Array | None,
    unit: Array,
    totals: I64,
) -> None:
    """Add to totals[i] the weight of the whole list of vertices[i]. A total is capped at HEAVIEST."""
    for i in range(len(vertices)):
        u = vertices[i]
        total = totals[i]
        length = stops[u] - offsets[u]
        if weights is not None:
            for e in range(U(offsets[u]), U(stops[u])):
                total = min(total + fixed(weights, e, unit), HEAVIEST)
        elif list_weights is None:
            total += length
        elif length:
            each = fixed(list_weights, u, unit)
            total = HEAVIEST if each > (HEAVIEST - total) // length else total + each * length
        totals[i] = total


@kernel
def count_keys(
    vertices: U32,
    offsets: Array,
    stops: Array,
    neighbours: U32,
    keys: Array,
    shift: int,
    alive: U32 | None,
    counts: I64,
) -> None:
    """Make a histogram of weights: add 1 to counts[keys[e] >> shift] for each entry e in the vertices' lists.

    With a shift of 0, the keys are the codes of weights. Otherwise they are floats viewed as integers, of which the
    shift leaves the exponent, and only those above 0 count. With `alive`, only living neighbours count.
    """
    for u in vertices:
        for e in range(U(offsets[u]), U(stops[u])):
            inside = True if alive is None else has(alive, neighbours[e]) > 0
            bucket = max(int(keys[e]), 0) >> shift
            is_counted = keys[e] > 0 or not shift
            counts[U(bucket)] += is_counted & inside


@kernel
def count_list_codes(
    vertices: U32, offsets: Array, stops: Array, neighbours: U32, codes: Array, alive: U32 | None, counts: I64
) -> None:
    """Make a histogram of weights where the whole list of u has the code codes[u]: add its length to that count.

    With `alive`, only living neighbours count.
    """
    for u in vertices:
        found = U(stops[u] - offsets[u])
        if alive is not None:
            found = U(0)
            for e in range(U(offsets[u]), U(stops[u])):
                found += has(alive, neighbours[e])
        if found:
            counts[codes[u]] += int(found)


@kernel
def sort_into_lists(ends: U32, side: int, weights: I64 | None, cursors: I64, neighbours: U32, out_weights: F64) -> None:
    """Put each of the m edges of `ends`, of shape (m, 2), in the list of its end in column `side`.

    The lists are written to `neighbours`, and with `weights` also to `out_weights`. Both have the length m. cursors[u]
    is where the list of u starts, and is left where it stops.
    """
    for e in range(len(ends)):
        u = ends[e, side]
        at = U(cursors[u])
        cursors[u] += 1
        neighbours[at] = ends[e, 1 - side]
        if weights is not None:
            out_weights[at] = weights[e]


@kernel
def mark_neighbours(
    ticket: I64, vertices: U32, offsets: Array, stops: Array, neighbours: U32, alive: U32, reached: U32
) -> None:
    """Set the bit of each living neighbour of the vertices in `reached`, a bitmap of the shape of `alive`."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
                if has(alive, neighbours[e]) > has(reached, neighbours[e]):  # It is living, and not yet reached.
                    mark(reached, neighbours[e])


@kernel
def count_above(
    ticket: I64, vertices: U32, bars: I64, offsets: Array, stops: Array, neighbours: U32, grades: Array, counts: I64
) -> None:
    """Set counts[i] to the number of neighbours of vertices[i] whose key is above bars[i].

    The key of the vertex number v is grades[v] << 32 | v, which orders vertices by grade and then by number.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            total = 0
            bar = bars[i]
            for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
                key = U(grades[neighbours[e]]) << U(32) | U(neighbours[e])
                total += key > U(bar)
            counts[i] = total


@kernel
def copy_above(
    ticket: I64,
    vertices: U32,
    bars: I64,
    offsets: Array,
    _stops: Array,
    neighbours: U32,
    grades: Array,
    starts: I64,
    counts: I64,
    out: U32,
) -> None:
    """Copy the neighbours that `count_above` counted to `out`, those of vertices[i] from starts[i] on."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            at, stop = U(starts[i]), U(starts[i] + counts[i])
            e = U(offsets[vertices[i]])
            bar = bars[i]
            while at < stop:
                v = neighbours[e]
                out[at] = v  # It is overwritten unless it is above the bar, which spares a branch.
                key = U(grades[v]) << U(32) | U(v)
                at += U(key > U(bar))
                e += U(1)


@kernel
def reindex(ticket: I64, starts: I64, stops: I64, entries: U32, index: U32) -> None:
    """Replace each v in the lists entries[starts[i]:stops[i]] by index[v].

    Entries whose index is MISSING are dropped. Their list closes up, and stops[i] is lowered to match.
    """
    while ticket[0] < len(starts):
        for i in draw(ticket, len(starts)):
            at = U(starts[i])
            for e in range(at, U(stops[i])):
                renamed = index[entries[e]]
                entries[at] = renamed  # It is overwritten if it is MISSING, which spares a branch.
                at += U(renamed != MISSING)
            stops[i] = at


@kernel
def gather(values: Array, starts: I64, offsets: I64, out: Array) -> None:
    """Fill out[offsets[i]:offsets[i + 1]] with the `values` from starts[i] on, for each i."""
    for i in range(len(starts)):
        start, to = U(starts[i]), U(offsets[i])
        for j in range(U(offsets[i + 1]) - to):
            out[to + j] = values[start + j]


@kernel
def count_shared(
    offsets: Array,
    stops: Array,
    neighbours: U32,
    other_offsets: Array,
    other_stops: Array,
    others: U32,
    is_neighbour: U8,
    counts: I64,
) -> None:
    """Add to counts[u], for every local vertex u, how many vertices are in both its list and its list in `others`.

    `is_neighbour` is scratch by vertex number, and is zero before and after.
    """
    for u in range(len(counts)):
        for e in range(U(offsets[u]), U(stops[u])):
            is_neighbour[neighbours[e]] = 1
        for e in range(U(other_offsets[u]), U(other_stops[u])):
            counts[u] += is_neighbour[others[e]]
        for e in range(U(offsets[u]), U(stops[u])):
            is_neighbour[neighbours[e]] = 0


@helper
def _root(parents: U32, v: Any) -> Any:
    """Follow the parents from v to the vertex that is its own parent, and halve the path on the way."""
    while parents[v] != v:
        parents[v] = parents[parents[v]]
        v = parents[v]
    return v


@kernel
def connect(ends: U32, parents: U32) -> None:
    """Join the two ends of each edge by union-find, and leave every vertex pointing at the least of its component.

    `ends` has the shape (m, 2), and holds indices into `parents`, where each vertex at first points at itself.
    """
    for e in range(len(ends)):
        u, v = _root(parents, ends[e, 0]), _root(parents, ends[e, 1])
        if u != v:
            parents[max(u, v)] = min(u, v)
    # No parent is above its child, so in rising order each parent already points at its root.
    for v in range(len(parents)):
        parents[v] = parents[parents[v]]
