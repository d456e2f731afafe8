"""The rule of `--row-id`: two rows are duplicates if they have an id, and their fingerprints are equal.

A row has two 64-bit fingerprints under the graph's secret. One is of its id (OF_ID). The other (OF_ROW) is of its id,
its ends and all that is in `Rows.compared`. Both are 0 for a row without an id, which is never a duplicate. The load, a
live graph and the second reading for `--transactions` all compare these, so they agree on which rows count.

A row with several targets is judged edge by edge. Only its first edge bears its id, so that the others are not taken
for rows that differ from it.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I32, U64, Mask, to_numpy
from dupin_ray.kernels.ingest import duplicates
from dupin_ray.kernels.ingest.duplicates import OF_ID, OF_ROW
from dupin_ray.read.parsing import values
from dupin_ray.read.table.rows import Rows
from dupin_ray.worker.graph.ids import Keys, from_arrow, salt_of

NULL_TAG = 0x7E  # the tag of a null. No id has it, since none is both PREFIXED and DASHED


def fingerprints(rows: Rows, ends: Sequence[Keys], secret: U64, out: U64) -> None:
    """Write the fingerprints of a batch's n edges in `out`, of shape (n, 2). Both are 0 for a row without an id.

    `ends` has the keys of the edges' sources, and those of their targets.
    """
    assert rows.row_id is not None
    sums = np.zeros((len(out), 2), np.uint64)
    columns = [_keys_of(rows.row_id, secret), *ends]
    columns += [_keys_of(column, secret) for column in rows.compared]
    for place, keys in enumerate(columns):
        salt = salt_of(secret, f"column {place}", duplicates.SALT_WORDS)
        duplicates.absorb(keys.low, keys.high, keys.tags, salt, sums)
        if place == 0:  # So far the sums have only the row's id.
            duplicates.finish(sums, OF_ID, out)
    duplicates.finish(sums, OF_ROW, out)
    if rows.first_edge is not None:  # A further edge has its whole fingerprint in place of an id.
        out[:, OF_ID] = np.where(rows.first_edge, out[:, OF_ID], out[:, OF_ROW])
    without_id = values.nulls(rows.row_id)
    if without_id is not None:
        out[without_id] = 0


def row_fingerprints(rows: Rows, secret: U64) -> U64:
    """The fingerprint OF_ROW of each of a batch's edges."""
    both = np.empty((len(rows.source), 2), np.uint64)
    fingerprints(rows, [_keys_of(rows.source, secret), _keys_of(rows.target, secret)], secret, both)
    return both[:, OF_ROW].copy()


def duplicates_of(prints: U64, held: U64) -> Mask:
    """Which rows are duplicates of one that is `held`. Both are given by their fingerprints OF_ROW."""
    return np.isin(prints, held) & (prints != 0)


def duplicates_within(prints: U64, groups: I32) -> Mask:
    """Which rows are duplicates of an earlier one in their own group, given their fingerprints OF_ROW."""
    order = np.lexsort((prints, groups))  # The sort is stable, so the first of equal rows stays first.
    later, earlier = order[1:], order[:-1]
    is_duplicate = np.zeros(len(prints), np.bool_)
    is_duplicate[later] = (prints[later] == prints[earlier]) & (groups[later] == groups[earlier])
    return is_duplicate & (prints != 0)


def _keys_of(column: pa.Array, secret: U64) -> Keys:
    """Keys that are equal just where the values are. A column has ids, weights or times, and may have nulls."""
    column = values.plain(column)
    if pa.types.is_floating(column.type):
        numbers = to_numpy(column, np.float64) + 0.0  # This makes a copy, in which -0 is 0.
        numbers[np.isnan(numbers)] = np.nan  # Every NaN gets the same bits.
        keys = Keys(low=numbers.view(np.uint64), high=None, tags=np.zeros(len(column), np.uint8))
    else:
        keys = from_arrow(column, side=0, secret=secret)
    is_null = values.nulls(column)
    if is_null is None:
        return keys
    return Keys(  # Arrow may have any bytes under a null, so the products make its words 0.
        low=keys.low * ~is_null,
        high=None if keys.high is None else keys.high * ~is_null,
        tags=np.where(is_null, np.uint8(NULL_TAG), keys.tags),
    )
