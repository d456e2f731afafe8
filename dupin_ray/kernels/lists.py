"""Filters and sums over adjacency lists, and connected components."""

from typing import Any

from dupin_ray.base.arrays import F64, I64, U8, U32, Array
from dupin_ray.kernels.constants import HEAVIEST, MISSING
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw, fixed, has


@kernel
def edges_inside(
    ticket: I64,
    vertices: U32,
    places: U32,
    offsets: I64,
    neighbours: U32,
    weights: F64 | None,
    unit: F64,
    alive: U32,
    index: U32,
    starts: I64,
    ends: U32,
    out_weights: I64 | None,
) -> None:
    """List the vertices' edges to living neighbours from `starts` on, as pairs (places[i], index[neighbour])."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            at, stop, e = U(starts[i]), U(starts[i + 1]), U(offsets[vertices[i]])
            while at < stop:
                ends[at, 1] = neighbours[e]
                if out_weights is not None:
                    out_weights[at] = fixed(weights, e, unit)
                at += has(alive, neighbours[e])
                e += U(1)
            for at in range(U(starts[i]), stop):
                ends[at, 0], ends[at, 1] = places[i], index[ends[at, 1]]


@kernel
def weigh_rows(vertices: U32, offsets: I64, weights: F64 | None, unit: F64, totals: I64) -> None:
    """Add the weight of each vertex's row to its total, up to HEAVIEST."""
    for i in range(len(vertices)):
        total = totals[i]
        for e in range(offsets[vertices[i]], offsets[U(vertices[i]) + U(1)]):
            total = min(total + fixed(weights, e, unit), HEAVIEST)
        totals[i] = total


@kernel
def count_exponents(vertices: U32, offsets: I64, neighbours: U32, bits: I64, alive: U32 | None, counts: I64) -> None:
    """Count the weights above 0, given as their bits, of the vertices' edges into `alive`, by exponent."""
    for u in vertices:
        for e in range(U(offsets[u]), U(offsets[U(u) + U(1)])):
            counts[U(bits[e] >> 52) & U(2047)] += (bits[e] > 0) & (
                True if alive is None else has(alive, neighbours[e]) > 0
            )


@kernel
def count_above(ticket: I64, vertices: U32, bars: I64, offsets: I64, neighbours: U32, grades: U8, counts: I64) -> None:
    """Count each vertex's neighbours v that pass its bar: grades[v] << 32 | v > bar."""
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            total, bar = 0, bars[i]
            for e in range(U(offsets[vertices[i]]), U(offsets[U(vertices[i]) + U(1)])):
                total += U(grades[neighbours[e]]) << U(32) | U(neighbours[e]) > U(bar)
            counts[i] = total


@kernel
def copy_above(
    ticket: I64, vertices: U32, bars: I64, offsets: I64, neighbours: U32, grades: U8, starts: I64, counts: I64, out: U32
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
def count_shared(offsets: I64, neighbours: U32, other_offsets: I64, others: U32, marks: U8, counts: I64) -> None:
    """Count the neighbours that each vertex has in both lists. `marks` is zero before and after."""
    for u in range(len(counts)):
        for e in range(U(offsets[u]), U(offsets[u + 1])):
            marks[neighbours[e]] = 1
        for e in range(U(other_offsets[u]), U(other_offsets[u + 1])):
            counts[u] += marks[others[e]]
        for e in range(U(offsets[u]), U(offsets[u + 1])):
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
