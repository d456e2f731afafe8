"""Eight nested graphs at once: level i has the edges whose product is at most its threshold.

A *mask* is a byte with one bit for each level. `edge_masks` (256,) gives the levels that an edge is in by the exponent
of its product, which comes as the bits of a 32-bit float. `masks` (span,) has the levels that each vertex is in,
by vertex number.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw

LEVELS = 8
MOST_COUNTED = 63  # a degree is counted up to here
_STRIDE = 128  # edges after which the counts are capped, so that none runs over its byte


@helper
def _levels_of(product_bits: Any, edge_masks: U8) -> Any:
    """Taking one off the bits puts an exact power of two with the numbers below it."""
    return edge_masks[(U(product_bits) - U(1)) >> U(23) & U(255)]


@helper
def _capped(counts: Any) -> Any:
    """Each of the eight bytes, but no more than MOST_COUNTED."""
    over = (counts >> U(6) | counts >> U(7)) & U(0x0101010101010101)
    return (counts | over * U(MOST_COUNTED)) & U(0x3F3F3F3F3F3F3F3F)


@kernel
def count_degrees(
    ticket: I64,
    vertices: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    product_bits: U32,
    edge_masks: U8,
    own_masks: U8,
    masks: U8,
    spread: U64,
    degrees: U64,
    ends: I64,
) -> None:
    """Add each vertex's edges in this half to its degree at each level.

    `degrees` (local vertices,) has one byte for each level, and `spread` (256,) turns each bit of a mask into such a
    byte. `ends` (256,) is this thread's own, and counts the edges by the mask of levels that they are left in.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = vertices[i]
            own, counts = own_masks[u], degrees[u]
            for start in range(offsets[u], stops[u], _STRIDE):
                for e in range(U(start), U(min(start + _STRIDE, stops[u]))):
                    mask = own & masks[neighbours[e]]
                    if mask:
                        mask &= _levels_of(product_bits[e], edge_masks)
                        counts += spread[mask]
                        ends[mask] += 1
                counts = _capped(counts)
            degrees[u] = counts


@kernel
def tally_degrees(vertices: U32, degrees: U64, histogram: I64) -> None:
    """Count the vertices in `histogram` (LEVELS, MOST_COUNTED + 1) by their degree at each level."""
    for u in vertices:
        for level in range(LEVELS):
            histogram[level, degrees[u] >> U(8 * level) & U(255)] += 1


@kernel
def drop_light(vertices: U32, degrees: U64, least: I64, own_masks: U8) -> None:
    """Take each vertex out of the levels at which its degree is below `least` (LEVELS,)."""
    for u in vertices:
        mask = 0
        for level in range(LEVELS):
            mask |= (degrees[u] >> U(8 * level) & U(255) >= U(least[level])) << level
        own_masks[u] &= mask


@kernel
def list_edges(
    vertices: U32,
    numbers: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    product_bits: U32,
    edge_masks: U8,
    masks: U8,
    ends: U32,
    found_bits: U32,
    found_masks: U8,
) -> int:
    """List the vertices' edges that are left in any level, and return how many there are.

    `numbers` are those of `vertices`. Each edge gets a row of `ends` (room, 2), the bits of its product, and its mask.
    """
    found = 0
    for i in range(len(vertices)):
        for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
            mask = masks[numbers[i]] & masks[neighbours[e]] & _levels_of(product_bits[e], edge_masks)
            if mask:
                ends[found, 0], ends[found, 1] = numbers[i], neighbours[e]
                found_bits[found] = product_bits[e]
                found_masks[found] = mask
                found += 1
    return found
