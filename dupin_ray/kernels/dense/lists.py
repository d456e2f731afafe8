"""Filters and sums over adjacency lists, and connected components."""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U16, U32, Array
from dupin_ray.kernels.constants import HEAVIEST, MISSING
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fixed, has, mark


@kernel
def edges_inside(
    ticket: I64,
    vertices: U32,
    numbers: U32,
    offsets: I64,
    _stops: I64,
    neighbours: U32,
    weights: Array | None,
    unit: Array,
    alive: U32,
    starts: I64,
    ends: U32,
    out_weights: I64 | None,
) -> None:
    """List the vertices' edges to living neighbours from `starts` on, as pairs (numbers[i], neighbour)."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            at, stop, e = U(starts[i]), U(starts[i + 1]), U(offsets[vertices[i]])
            while at < stop:
                ends[at, 0], ends[at, 1] = numbers[i], neighbours[e]
                if out_weights is not None:
                    out_weights[at] = fixed(weights, e, unit)
                at += has(alive, neighbours[e])
                e += U(1)


@kernel
def keep_inside(
    vertices: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    weights: Array | None,
    alive: U32,
    at: int,
    new_offsets: I64,
    new_stops: I64,
    new_neighbours: U32,
    new_weights: Array,
) -> None:
    """Copy the vertices' lists of living neighbours, one after the other from `at` on."""
    for u in vertices:
        to = U(at)
        for e in range(U(offsets[u]), U(stops[u])):
            v = new_neighbours[to] = neighbours[e]
            if weights is not None:
                new_weights[to] = weights[e]
            to += has(alive, v)
        if to > U(at):
            new_offsets[u], new_stops[u], at = at, to, int(to)


@kernel
def weigh_rows(
    vertices: U32, offsets: I64, stops: I64, weights: Array | None, unit: Array, even: int, totals: I64
) -> None:
    """Add the weight of each vertex's row to its total, up to HEAVIEST. If `even`, a row has one weight throughout."""
    for i in range(len(vertices)):
        total, start, stop = totals[i], offsets[vertices[i]], stops[vertices[i]]
        if weights is None:
            total += stop - start
        elif not even:
            for e in range(U(start), U(stop)):
                total = min(total + fixed(weights, e, unit), HEAVIEST)
        elif start < stop:
            each = fixed(weights, start, unit)
            total = HEAVIEST if each > (HEAVIEST - total) // (stop - start) else total + each * (stop - start)
        totals[i] = total


@kernel
def count_keys(
    vertices: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    keys: Array,
    shift: int,
    even: int,
    alive: U32 | None,
    counts: I64,
) -> None:
    """Count the vertices' edges into `alive` by key >> shift, but for floats, given as bits, that are 0.

    If `even`, the first edge of a row stands for all.
    """
    for u in vertices:
        start, stop = offsets[u], stops[u]
        for e in range(U(start), U(min(start + 1, stop) if even else stop)):
            inside = True if alive is None else has(alive, neighbours[e]) > 0
            times = stop - start if even else 1
            counts[U(max(int(keys[e]), 0) >> shift)] += times * ((keys[e] > 0 or not shift) & inside)


@kernel
def pair_classes(ticket: I64, offsets: I64, stops: I64, neighbours: U32, own: U8, classes: U8, codes: U16) -> None:
    """Give each edge the code of its ends' classes, which are the low seven bits of `own` and `classes`."""
    while ticket[0] < len(own):
        for u in draw(ticket, len(own)):
            for e in range(U(offsets[u]), U(stops[u])):
                codes[e] = (own[u] & 127) << 7 | classes[neighbours[e]] & 127


@kernel
def mark_neighbours(
    ticket: I64, vertices: U32, offsets: I64, stops: I64, neighbours: U32, alive: U32, reached: U32
) -> None:
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
                if has(alive, neighbours[e]) > has(reached, neighbours[e]):
                    mark(reached, neighbours[e])


@kernel
def count_above(
    ticket: I64, vertices: U32, bars: I64, offsets: I64, stops: I64, neighbours: U32, grades: Array, counts: I64
) -> None:
    """Count each vertex's neighbours v that pass its bar: grades[v] << 32 | v > bar."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            total, bar = 0, bars[i]
            for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
                total += U(grades[neighbours[e]]) << U(32) | U(neighbours[e]) > U(bar)
            counts[i] = total


@kernel
def copy_above(
    ticket: I64,
    vertices: U32,
    bars: I64,
    offsets: I64,
    _stops: I64,
    neighbours: U32,
    grades: Array,
    starts: I64,
    counts: I64,
    out: U32,
) -> None:
    """Copy the neighbours that `count_above` counted to `out`, each vertex's from its start on."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            at, stop, e, bar = U(starts[i]), U(starts[i] + counts[i]), U(offsets[vertices[i]]), bars[i]
            while at < stop:
                v = out[at] = neighbours[e]
                at += U(U(grades[v]) << U(32) | U(v) > U(bar))
                e += U(1)


@kernel
def reindex(ticket: I64, starts: I64, stops: I64, entries: U32, index: U32) -> None:
    """Replace each list's entries by their index, dropping those that have none, and move `stops` to match."""
    while ticket[0] < len(starts):
        for i in draw(ticket, len(starts)):
            at = U(starts[i])
            for e in range(at, U(stops[i])):
                place = entries[at] = index[entries[e]]
                at += U(place != MISSING)
            stops[i] = at


@kernel
def gather(source: Array, starts: I64, offsets: I64, out: Array) -> None:
    """Copy the pieces of `source` at `starts` to their places in `out`."""
    for i in range(len(starts)):
        start, to = U(starts[i]), U(offsets[i])
        for j in range(U(offsets[i + 1]) - to):
            out[to + j] = source[start + j]


@kernel
def count_shared(
    offsets: I64, stops: I64, neighbours: U32, other_offsets: I64, other_stops: I64, others: U32, marks: U8, counts: I64
) -> None:
    """Count the neighbours that each vertex has in both lists. `marks` is zero before and after."""
    for u in range(len(counts)):
        for e in range(U(offsets[u]), U(stops[u])):
            marks[neighbours[e]] = 1
        for e in range(U(other_offsets[u]), U(other_stops[u])):
            counts[u] += marks[others[e]]
        for e in range(U(offsets[u]), U(stops[u])):
            marks[neighbours[e]] = 0


@helper
def _root(parents: U32, v: Any) -> Any:
    while parents[v] != v:
        parents[v] = parents[parents[v]]
        v = parents[v]
    return v


@kernel
def connect(ends: U32, parents: U32) -> None:
    """Join the two ends of each edge by union-find, and leave every vertex pointing at the first of its component."""
    for e in range(len(ends)):
        u, v = _root(parents, ends[e, 0]), _root(parents, ends[e, 1])
        if u != v:
            parents[max(u, v)] = min(u, v)
    for v in range(len(parents)):
        parents[v] = parents[parents[v]]
