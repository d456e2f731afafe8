"""Finding the rows that were delivered twice, by two fingerprints of each: one of its id, and one of all that it has.

A fingerprint is two 32-bit hashes by pair-multiply-shift (Thorup, 2015), under a secret salt. So two different rows
have the same one with a chance of 2^-64, whoever chose them. A fingerprint is never 0. `prints` has the shape (n, 2).
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.constants import DIFFERING_ROW, LONG, NEW_ROW, REPEATED_ROW
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, prefetch

OF_ID, OF_ROW = 0, 1  # the columns of `prints`
SALT_WORDS = 12  # for each column of the input
AHEAD = 64  # how many rows ahead of their use table slots are fetched
LOW_HALF = U(0xFFFFFFFF)


@helper
def _term(word: Any, first: Any, second: Any) -> Any:
    return (first + (word >> U(32))) * (second + (word & LOW_HALF))


@kernel
def absorb(low: U64, high: U64 | None, tags: U8, salt: U64, sums: U64) -> None:
    """Add a column of n values, given as keys, to the (n, 2) sums from which their rows' fingerprints are made."""
    a, b, c, d, e, f = salt[0], salt[1], salt[2], salt[3], salt[4], salt[5]
    g, h, j, k, m, n = salt[6], salt[7], salt[8], salt[9], salt[10], salt[11]
    for i in range(len(low)):
        word = U(0)
        if high is not None:  # That of a LONG text only says where the text lies, and `low` is its hash.
            word = U(0) if tags[i] & LONG else high[i]
        sums[i, 0] += _term(low[i], a, b) + _term(word, c, d) + e * U(tags[i]) + f
        sums[i, 1] += _term(low[i], g, h) + _term(word, j, k) + m * U(tags[i]) + n


@kernel
def finish(sums: U64, column: int, prints: U64) -> None:
    """Set a column of `prints` from the (n, 2) sums. They are mixed, so that serial ids do not crowd in a table."""
    for i in range(len(sums)):
        mixed = sums[i, 0] & ~LOW_HALF | sums[i, 1] >> U(32)
        mixed = (mixed ^ mixed >> U(31)) * U(0xBF58476D1CE4E5B9)
        prints[i, column] = max(mixed ^ mixed >> U(29), U(1))


@helper
def _shard(id_print: Any, shards: int) -> Any:
    """The low half of an id's fingerprint chooses its table, and the high half its slot there."""
    return (id_print & LOW_HALF) * U(shards) >> U(32)


@kernel
def count_by_shard(prints: U64, counts: I64) -> None:
    """Count the rows that belong to each of len(counts) tables. A row without an id has 0, and belongs to none."""
    for i in range(len(prints)):
        counts[_shard(prints[i, OF_ID], len(counts))] += prints[i, OF_ID] != 0


@kernel
def sort_by_shard(prints: U64, cursors: I64, out: U64, places: U32) -> None:
    """Copy the fingerprints of each row with an id to its table's cursor in `out`, and its index to `places`."""
    for i in range(len(prints)):
        if prints[i, OF_ID]:
            shard = _shard(prints[i, OF_ID], len(cursors))
            at = U(cursors[shard])
            cursors[shard] += 1
            out[at, OF_ID], out[at, OF_ROW] = prints[i, OF_ID], prints[i, OF_ROW]
            places[at] = i


@helper
def _home(key: Any, table: U64) -> Any:
    return (key >> U(32)) * U(len(table)) >> U(32)


@helper
def _slot(key: Any, table: U64) -> Any:
    """The slot that has the key, or else the free one where it belongs."""
    at = _home(key, table)
    while table[at, OF_ID] != key and table[at, OF_ID] != 0:
        at = U(0) if at + U(1) == U(len(table)) else at + U(1)
    return at


@kernel
def admit(prints: U64, table: U64, verdicts: U8) -> int:
    """Enter n rows in a table of shape (slots, 2), which must have room, and say what each is. Return how many are new.

    The first row of an id is kept under the id's fingerprint. A row that differs from it is kept under its own, so
    that no search grows long when very many rows share an id.
    """
    entered, words = 0, table.reshape(-1)
    for i in range(len(prints)):
        ahead = U(2) * _home(prints[U(min(i + AHEAD, len(prints) - 1)), OF_ID], table)
        prefetch(words, ahead)
        prefetch(words, ahead + U(6))
        key, row, verdict = prints[i, OF_ID], prints[i, OF_ROW], NEW_ROW
        at = _slot(key, table)
        if table[at, OF_ID] and table[at, OF_ROW] != row:
            key, verdict = row, DIFFERING_ROW
            at = _slot(key, table)
        if table[at, OF_ID]:
            verdict = REPEATED_ROW
        else:
            table[at, OF_ID], table[at, OF_ROW] = key, row
            entered += 1
        verdicts[i] = verdict
    return entered


@kernel
def move_entries(old: U64, table: U64) -> None:
    """Enter all that the table `old` holds in a larger one."""
    for i in range(len(old)):
        if old[i, OF_ID]:
            at = _slot(old[i, OF_ID], table)
            table[at, OF_ID], table[at, OF_ROW] = old[i, OF_ID], old[i, OF_ROW]
