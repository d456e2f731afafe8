"""Peeling the eight nested levels of `thinning.py` at once.

Level i has the edges whose product (`base/chance.py`) is at most its threshold, a power of two. A byte masks the
levels, with one bit for each. An edge is left in the levels that allow its product and have both its ends.

- `vertices` are the local indices of the vertices to work on.
- `offsets`, `stops` and `neighbours` are one half of the graph. Vertex u has the entries from offsets[u] to stops[u].
- `product_bits` has each entry's product, as the bits of a 32-bit float.
- `masks_by_exponent` (256,) has the levels that allow a product, by the exponent field of that float.
- `masks` has the levels that each vertex is in by vertex number, and `own_masks` has the same by local index.
- `degrees` has a word for each local vertex, whose byte i is its degree at level i, up to MOST_COUNTED.
- `ticket` is the counter from which the threads draw their work.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw

LEVELS = 8
MOST_COUNTED = 63  # a degree is counted up to here
_STRIDE = 128  # edges after which the counts are capped, so that none runs over its byte


@helper
def _levels_of(product_bits: Any, masks_by_exponent: U8) -> Any:
    """Return the mask of the levels that allow one product."""
    # A float's exponent lies above its 23 bits of mantissa. Taking one off the bits first puts an exact power of two
    # with the numbers below it.
    exponent = ((U(product_bits) - U(1)) >> U(23)) & U(255)
    return masks_by_exponent[exponent]


@helper
def _capped(counts: Any) -> Any:
    """Return the word `counts` with each of its eight bytes lowered to MOST_COUNTED, if it is above that."""
    # A byte is above 63 if one of its top two bits is set. Its low six bits are then set, and the top two cleared.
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
    masks_by_exponent: U8,
    own_masks: U8,
    masks: U8,
    spread: U64,
    degrees: U64,
    entries_by_mask: I64,
) -> None:
    """Add each vertex's edges in this half to its degree at each level.

    `spread` (256,) has for each mask a word whose byte i is bit i of the mask, so one addition counts an edge at all
    its levels. `entries_by_mask` (256,) is this thread's own, and counts the entries by the levels that they are left
    in.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = vertices[i]
            own_mask = own_masks[u]
            counts = degrees[u]
            for start in range(offsets[u], stops[u], _STRIDE):
                for e in range(U(start), U(min(start + _STRIDE, stops[u]))):
                    mask = own_mask & masks[neighbours[e]]
                    if mask:
                        mask &= _levels_of(product_bits[e], masks_by_exponent)
                        counts += spread[mask]
                        entries_by_mask[mask] += 1
                counts = _capped(counts)
            degrees[u] = counts


@kernel
def tally_degrees(vertices: U32, degrees: U64, histogram: I64) -> None:
    """Count the vertices in `histogram` (LEVELS, MOST_COUNTED + 1) by their degree at each level."""
    for u in vertices:
        for level in range(LEVELS):
            degree = (degrees[u] >> U(8 * level)) & U(255)
            histogram[level, degree] += 1


@kernel
def drop_light(vertices: U32, degrees: U64, least: I64, own_masks: U8) -> None:
    """Take each vertex out of the levels at which its degree is below `least` (LEVELS,)."""
    for u in vertices:
        mask = 0
        for level in range(LEVELS):
            degree = (degrees[u] >> U(8 * level)) & U(255)
            mask |= (degree >= U(least[level])) << level
        own_masks[u] &= mask


@kernel
def list_edges(
    vertices: U32,
    numbers: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    product_bits: U32,
    masks_by_exponent: U8,
    masks: U8,
    ends: U32,
    found_bits: U32,
    found_masks: U8,
) -> int:
    """List the vertices' edges that are left in any level, and return how many there are.

    `numbers` are the vertex numbers of `vertices`. Each edge gets a row of `ends` (room, 2), with the holder's number
    first. The bits of its product go to `found_bits` (room,), and its mask to `found_masks` (room,).
    """
    found = 0
    for i in range(len(vertices)):
        for e in range(U(offsets[vertices[i]]), U(stops[vertices[i]])):
            mask = masks[numbers[i]] & masks[neighbours[e]] & _levels_of(product_bits[e], masks_by_exponent)
            if mask:
                ends[found, 0], ends[found, 1] = numbers[i], neighbours[e]
                found_bits[found] = product_bits[e]
                found_masks[found] = mask
                found += 1
    return found
