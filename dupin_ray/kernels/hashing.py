"""From ids to dense codes.

An id is a 64-bit key and a tag. An integer is its own key, also when it is written as text. Other text has a hash
for its key, and its bytes are compared before it is given a code, so a collision cannot merge two ids.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array
from dupin_ray.kernels.constants import LENGTH_BITS, MISSING, TEXT, UNSIGNED
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import (
    HIGH_NIBBLES,
    ZEROS,
    U,
    claim,
    eight_digits,
    fetch_add,
    observe,
    prefetch,
    publish,
    word_at,
)

AHEAD = 32  # how many ids ahead of their use table slots are fetched
GOLDEN = U(0x9E3779B97F4A7C15)


@helper
def _slot(key: Any, tag: Any, shift: Any) -> Any:
    return ((key ^ (key >> U(32)) ^ (U(tag) << U(40))) * GOLDEN >> shift) << U(1)


@kernel
def encode(
    table: U64, shift: int, keys: U64, tags: U8, codes: U32, known: U64, known_tags: U8, count: I64, limit: int
) -> int:
    """Give each id its code. Return how many were done, which is not all once `limit` codes are taken.

    Threads share `table`: open addressing over pairs of words, a key and then 0 (free), 1 (being filled) or
    tag + 1 above the code. New ids are appended to `known`. With a negative limit they get MISSING instead.
    """
    last = U(len(table) - 1)
    for i in range(len(keys)):
        ahead = U(min(i + AHEAD, len(keys) - 1))
        prefetch(table, _slot(keys[ahead], tags[ahead], U(shift)))
        key, mark = keys[i], U(tags[i]) + U(1)
        at = _slot(key, tags[i], U(shift))
        while True:
            entry = observe(table, at + U(1))
            if entry >> U(32) == mark and table[at] == key:
                break
            if entry > U(1):
                at = (at + U(2)) & last
            elif limit < 0:
                entry = U(MISSING)
                break
            elif count[0] >= limit:
                return i
            elif claim(table, at + U(1)):
                code = U(fetch_add(count, 0, 1))
                table[at], known[code], known_tags[code] = key, key, tags[i]
                publish(table, at + U(1), mark << U(32) | code)
        codes[i] = entry
    return len(keys)


@kernel
def parse_integers(offsets: Array, text: U8, side: int, keys: U64, tags: U8) -> int:
    """Key the ids that are 64-bit integers written the one plain way. Tag the others TEXT and return their number."""
    others = 0
    for i in range(len(keys)):
        at, stop = np.int64(offsets[i]), np.int64(offsets[i + 1])
        negative = at < stop and text[U(at)] == 45
        at += negative
        digits = stop - at
        plain = 0 < digits <= 20 and (text[U(at)] != 48 or (digits == 1 and not negative))
        value = U(0)
        while plain and at + 8 <= stop:  # eight digits at once
            word = word_at(text, at) ^ ZEROS
            plain = (word | (word + U(0x0606060606060606))) & HIGH_NIBBLES == 0
            value = value * U(10**8) + eight_digits(word)
            at += 8
        while plain and at < stop:
            digit = U(text[U(at)]) - U(48)
            plain = digit <= U(9) and value + U(digit > U(5)) <= U((2**64 - 1) // 10)
            value = value * U(10) + digit
            at += 1
        plain = plain and not (negative and value > U(2**63))
        keys[i] = U(0) - value if negative else value
        tags[i] = side | (TEXT if not plain else UNSIGNED if value >> U(63) and not negative else 0)
        others += not plain
    return others


@kernel
def hash_text(offsets: Array, text: U8, tags: U8, salt: int, keys: U64) -> None:
    """Key the ids tagged TEXT by a hash of their bytes."""
    for i in range(len(keys)):
        if tags[i] & TEXT:
            start, stop = np.int64(offsets[i]), np.int64(offsets[i + 1])
            key = U(salt << 32 | (stop - start)) * GOLDEN
            for at in range(start, stop - 8, 8):
                key = (key ^ word_at(text, at)) * GOLDEN
                key ^= key >> U(29)
            tail = U(0)
            if stop - start >= 8:
                tail = word_at(text, stop - 8)
            else:
                for at in range(start, stop):
                    tail = tail << U(8) | U(text[U(at)])
            keys[i] = (key ^ tail) * GOLDEN


@kernel
def match_text(offsets: Array, text: U8, tags: U8, codes: U32, spans: U64, store: U8, used: I64, clashes: U8) -> int:
    """Store the text of new codes, and compare that of known ones. Mark the ids that differ and return their number.

    Threads share `spans`, which holds 0 for a code without text and 1 while its text is being stored.
    """
    found, last = 0, len(codes) - 1
    for i in range(len(codes)):
        prefetch(spans, codes[U(min(i + AHEAD, last))])
        soon = codes[U(min(i + AHEAD // 2, last))]
        if soon != MISSING:
            prefetch(store, spans[soon] >> U(LENGTH_BITS))
            prefetch(store, (spans[soon] >> U(LENGTH_BITS)) + (spans[soon] & U((1 << LENGTH_BITS) - 1)))
        if not tags[i] & TEXT or codes[i] == MISSING:
            continue
        start, length = np.int64(offsets[i]), np.int64(offsets[i + 1] - offsets[i])
        span = observe(spans, codes[i])
        while span <= U(1):
            if claim(spans, codes[i]):
                at = fetch_add(used, 0, length)
                for j in range(length):
                    store[U(at + j)] = text[U(start + j)]
                publish(spans, codes[i], at << LENGTH_BITS | length)
            span = observe(spans, codes[i])
        at = np.int64(span >> U(LENGTH_BITS))
        differs = U(np.int64(span) & ((1 << LENGTH_BITS) - 1) != length)
        if not differs and length >= 8:
            differs = word_at(store, at + length - 8) ^ word_at(text, start + length - 8)
            j = 0
            while j < length - 8 and not differs:
                differs = word_at(store, at + j) ^ word_at(text, start + j)
                j += 8
        elif not differs:
            for j in range(length):
                differs |= U(store[U(at + j)] ^ text[U(start + j)])
        if differs:
            clashes[i] = 1
            found += 1
    return found
