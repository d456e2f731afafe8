"""Finding the rows that were delivered twice, by two fingerprints of each: one of its id, and one of the whole row.

A fingerprint is two 32-bit hashes by pair-multiply-shift (Thorup, 2015), under a secret salt. So two different rows
have the same one with a chance of 2^-64, whoever chose them. `prints` has the shape (n, 2), with the columns OF_ID and
OF_ROW. A fingerprint is never 0, so callers write 0 for a row that has no id.

The rows seen so far are kept in several hash tables, or shards, and a row's id decides which. A table has the shape
(slots, 2) and is probed linearly. A slot has a key under OF_ID, or 0 if it is free, and a row's fingerprint under
OF_ROW.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.constants import DIFFERING_ROW, DUPLICATE_ROW, LONG, NEW_ROW
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import LOW_HALF, U, prefetch

OF_ID, OF_ROW = 0, 1  # the columns of `prints`
SALT_WORDS = 12  # for each column of the input
AHEAD = 64  # a slot is prefetched so many rows before it is needed


@helper
def _term(word: Any, first_salt: Any, second_salt: Any) -> Any:
    """What one word adds to a hash: the product of its two salted halves."""
    return (first_salt + (word >> U(32))) * (second_salt + (word & LOW_HALF))


@kernel
def absorb(low: U64, high: U64 | None, tags: U8, salt: U64, sums: U64) -> None:
    """Add one column of n rows to `sums`, of shape (n, 2), which has a running sum for each of a row's two hashes.

    Value i is tags[i], low[i] and high[i], as an id is in `hashing.py`. `salt` is the column's own SALT_WORDS words.
    """
    a0, a1, a2, a3, a4, a5 = salt[0], salt[1], salt[2], salt[3], salt[4], salt[5]  # for the first hash
    b0, b1, b2, b3, b4, b5 = salt[6], salt[7], salt[8], salt[9], salt[10], salt[11]  # for the second
    for i in range(len(low)):
        high_word = U(0)
        if high is not None:  # The `high` of a LONG text only says where the text lies, and its `low` is its hash.
            high_word = U(0) if tags[i] & LONG else high[i]
        sums[i, 0] += _term(low[i], a0, a1) + _term(high_word, a2, a3) + a4 * U(tags[i]) + a5
        sums[i, 1] += _term(low[i], b0, b1) + _term(high_word, b2, b3) + b4 * U(tags[i]) + b5


@kernel
def finish(sums: U64, column: int, prints: U64) -> None:
    """Set a column of `prints` from the sums that `absorb` has made so far.

    The high halves of a row's two sums are its two hashes. They are joined, and then mixed so that serial ids do not
    crowd in a table.
    """
    for i in range(len(sums)):
        mixed = (sums[i, 0] & ~LOW_HALF) | (sums[i, 1] >> U(32))
        mixed = (mixed ^ mixed >> U(31)) * U(0xBF58476D1CE4E5B9)
        prints[i, column] = max(mixed ^ mixed >> U(29), U(1))


@helper
def _shard(id_print: Any, shards: int) -> Any:
    """The shard of an id. The low half of its fingerprint chooses that, and the high half its slot there."""
    return (id_print & LOW_HALF) * U(shards) >> U(32)


@kernel
def count_by_shard(prints: U64, counts: I64) -> None:
    """Add to counts[s] the number of rows that belong to shard s. A row without an id belongs to none."""
    for i in range(len(prints)):
        counts[_shard(prints[i, OF_ID], len(counts))] += prints[i, OF_ID] != 0


@kernel
def sort_by_shard(prints: U64, cursors: I64, out: U64, places: U32) -> None:
    """Copy the fingerprints of the rows that have an id to `out`, and the rows' indices to `places`, shard by shard.

    Those of shard s are written from cursors[s] on, which moves with them.
    """
    for i in range(len(prints)):
        if prints[i, OF_ID]:
            shard = _shard(prints[i, OF_ID], len(cursors))
            at = U(cursors[shard])
            cursors[shard] += 1
            out[at, OF_ID], out[at, OF_ROW] = prints[i, OF_ID], prints[i, OF_ROW]
            places[at] = i


@helper
def _home(key: Any, table: U64) -> Any:
    """The slot at which the search for a key begins."""
    return (key >> U(32)) * U(len(table)) >> U(32)


@helper
def _slot(key: Any, table: U64) -> Any:
    """The slot that has the key, or else the free one where it belongs."""
    at = _home(key, table)
    while table[at, OF_ID] != key and table[at, OF_ID] != 0:
        at = U(0) if at + U(1) == U(len(table)) else at + U(1)
    return at


@kernel
def admit(prints: U64, table: U64, statuses: U8) -> int:
    """Enter n rows in a table, which must have room, and return how many slots they took.

    statuses[i] becomes DUPLICATE_ROW if the table has that very row, or else DIFFERING_ROW if it has another row with
    the same id, or else NEW_ROW.

    The key of an id's first row is the id's fingerprint. The key of a row that differs from the first is the row's own
    fingerprint, so that no search grows long when very many rows share an id.
    """
    entered = 0
    words = table.reshape(-1)
    for i in range(len(prints)):
        ahead = U(2) * _home(prints[U(min(i + AHEAD, len(prints) - 1)), OF_ID], table)
        prefetch(words, ahead)
        prefetch(words, ahead + U(6))  # A search may run into the next cache line.
        key = prints[i, OF_ID]
        row_print = prints[i, OF_ROW]
        status = NEW_ROW
        at = _slot(key, table)
        if table[at, OF_ID] and table[at, OF_ROW] != row_print:
            key = row_print
            status = DIFFERING_ROW
            at = _slot(key, table)
        if table[at, OF_ID]:
            status = DUPLICATE_ROW
        else:
            table[at, OF_ID], table[at, OF_ROW] = key, row_print
            entered += 1
        statuses[i] = status
    return entered


@kernel
def move_entries(old: U64, table: U64) -> None:
    """Enter all that the table `old` holds in `table`, which is larger and empty."""
    for i in range(len(old)):
        if old[i, OF_ID]:
            at = _slot(old[i, OF_ID], table)
            table[at, OF_ID], table[at, OF_ROW] = old[i, OF_ID], old[i, OF_ROW]
