"""Cutting a level into pieces that can be searched apart, since no edge joins them.

Thinning may hand over a level as it was before its last round. That round then applies only to the components that are
too large, and any number of small ones are searched whole.
"""

from collections.abc import Sequence

import numpy as np

from dupin_ray.base.arrays import U32, Mask, concatenated
from dupin_ray.kernels.dense import lists
from dupin_ray.surprise.blocks.thinning import Piece


def joined(shares: Sequence[Piece], span: int) -> Piece:
    """All the workers' shares of a level as one. `span` is above every vertex number.

    Its vertices are in the order of their keys, which no team changes, and its edges name them by those places.
    """
    whole = concatenated(shares)
    order = np.argsort(whole.keys)
    numbers = whole.numbers[order]
    places = np.empty(span, np.uint32)  # Only the pages that are written take memory.
    places[numbers] = np.arange(len(numbers))
    return Piece(places[whole.ends], whole.products, numbers, whole.keys[order], whole.bands[order], whole.stays[order])


def cut_into_pieces(level: Piece, most_edges: int) -> tuple[list[Piece], bool]:
    """Cut a level that `joined` has made into pieces of about `most_edges`. Say too whether they have all of it."""
    if level.stays.all():
        return [level], True
    roots = np.arange(len(level.numbers), dtype=np.uint32)
    lists.connect(level.ends, roots)
    edges_by_root = np.bincount(roots[level.ends[:, 0]], minlength=len(roots))
    is_small = edges_by_root <= most_edges
    piece_by_root = np.cumsum(edges_by_root * is_small) // most_edges
    small_pieces = np.where(is_small[roots], piece_by_root[roots], -1)
    masks = [level.stays & (small_pieces < 0), *(small_pieces == piece for piece in range(piece_by_root[-1] + 1))]
    pieces = [_among(level, mask) for mask in masks]
    return [piece for piece in pieces if len(piece.ends)], bool(is_small.all())


def _among(level: Piece, is_kept: Mask) -> Piece:
    """The kept vertices and the edges between them."""
    places: U32 = np.cumsum(is_kept, dtype=np.uint32) - np.uint32(1)
    inside = np.flatnonzero(is_kept[level.ends[:, 0]] & is_kept[level.ends[:, 1]])
    return Piece(
        ends=places[level.ends[inside]],
        products=level.products[inside],
        numbers=level.numbers[is_kept],
        keys=level.keys[is_kept],
        bands=level.bands[is_kept],
        stays=level.stays[is_kept],
    )
