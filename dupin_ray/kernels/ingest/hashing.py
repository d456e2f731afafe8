"""From ids to dense codes.

An id is a 64-bit key and a tag. An integer is its own key, also when it is written as text. Other text has a hash
for its key, and its bytes are compared before it is given a code, so a collision cannot merge two ids. Fraudsters
choose their ids, so both that hash and the choice of a table's slot depend on a secret.
"""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array
from dupin_ray.kernels.constants import LENGTH_BITS, MISSING, TEXT
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import (
    U,
    claim,
    copy_bytes,
    fetch_add,
    observe,
    prefetch,
    publish,
    word_at,
)

AHEAD = 32  # how many ids ahead of their use table slots are fetched
GOLDEN = U(0x9E3779B97F4A7C15)


@helper
def _slot(key: Any, tag: Any, secret: U64, shift: int) -> Any:
    """Where the search for an id begins, and the mark of its entry, which is never 0."""
    x = (key ^ secret[0]) * (secret[1] | U(1))
    x = (x ^ (x >> U(32)) ^ U(tag)) * GOLDEN
    return x >> U(shift) << U(1), (x & U(0xFFFFFF00)) | U(256) | U(tag)


@helper
def _same(store: U8, span: Any, text: U8, start: int, length: int) -> bool:
    """Whether the stored text at `span` is text[start:start + length]."""
    at, differs = np.int64(span >> U(LENGTH_BITS)), U(0)
    if span & U((1 << LENGTH_BITS) - 1) != U(length):
        return False
    if length < 8:
        for j in range(length):
            differs |= U(store[U(at + j)] ^ text[U(start + j)])
        return differs == 0
    differs, j = word_at(store, at + length - 8) ^ word_at(text, start + length - 8), 0
    while j < length - 8 and not differs:
        differs, j = word_at(store, at + j) ^ word_at(text, start + j), j + 8
    return differs == 0


@kernel
def encode(
    keys: U64,
    tags: U8,
    offsets: I64 | None,
    text: U8 | None,
    secret: U64,
    table: U64,
    shift: int,
    known: U64,
    known_tags: U8,
    store: U8,
    used: I64,
    adding: int,
    labels: U32 | None,
    codes: U32,
) -> None:
    """Give each id its code. A new id gets the next code, or without `adding` gets MISSING.

    With `labels`, the table gives a new id its label in place of its code.

    known[code] is an integer id, or the span of a text in `store`, and `used` counts the codes and the bytes. There
    must be room for all. Threads share `table`: open addressing over pairs of words, which are known[code] and then
    0 (free), 1 (being filled), or the code below the id's tag and some bits of its hash.
    """
    last = U(len(table) - 1)
    for i in range(len(keys)):
        ahead = U(min(i + AHEAD, len(keys) - 1))
        at = _slot(keys[ahead], tags[ahead], secret, shift)[0]
        prefetch(table, at)
        prefetch(table, at + U(6))
        start = length = 0
        if offsets is not None:  # by now the slots of a nearer id have come, and tell where its text is
            ahead = U(min(i + AHEAD // 2, len(keys) - 1))
            at, mark = _slot(keys[ahead], tags[ahead], secret, shift)
            span = U(0)
            for step in range(6, -2, -2):
                near = (at + U(step)) & last
                span = table[near] if table[near + U(1)] >> U(32) == mark else span
            prefetch(store, span >> U(LENGTH_BITS))
            start, length = offsets[i], offsets[i + 1] - offsets[i]
        key, tag = keys[i], tags[i]
        at, mark = _slot(key, tag, secret, shift)
        while True:
            entry = observe(table, at + U(1))
            if entry >> U(32) == mark:
                same = table[at] == key
                if text is not None:  # noqa: SIM102
                    if tag & TEXT:
                        same = _same(store, table[at], text, start, length)
                if same:
                    break
            if entry > U(1):
                at = (at + U(2)) & last
            elif not adding:
                entry = U(MISSING)
                break
            elif claim(table, at + U(1)):
                value, code = key, U(fetch_add(used, 0, 1))
                entry = mark << U(32) | (code if labels is None else U(labels[i]))
                if text is not None:  # noqa: SIM102
                    if tag & TEXT:
                        to = fetch_add(used, 1, length)
                        copy_bytes(text, start, length, store, to)
                        value = U(to << LENGTH_BITS | length)
                table[at], known[code], known_tags[code] = value, value, tag
                publish(table, at + U(1), entry)
                break
        codes[i] = entry


@kernel
def enter(keys: U64, tags: U8, known: U64, first_code: int, secret: U64, table: U64, shift: int) -> None:
    """Put distinct ids, which have their codes already, into a new table."""
    for i in range(len(keys)):
        ahead = U(min(i + AHEAD, len(keys) - 1))
        at = _slot(keys[ahead], tags[ahead], secret, shift)[0]
        prefetch(table, at)
        prefetch(table, at + U(6))
        at, mark = _slot(keys[i], tags[i], secret, shift)
        while table[at + U(1)]:
            at = (at + U(2)) & U(len(table) - 1)
        table[at], table[at + U(1)] = known[i], mark << U(32) | U(first_code + i)


@helper
def _sip_round(a: Any, b: Any, c: Any, d: Any) -> Any:
    a, c = a + b, c + d
    b, d, a = (b << U(13) | b >> U(51)) ^ a, (d << U(16) | d >> U(48)) ^ c, a << U(32) | a >> U(32)
    a, c = a + d, c + b
    return a, (b << U(17) | b >> U(47)) ^ c, c << U(32) | c >> U(32), (d << U(21) | d >> U(43)) ^ a


@kernel
def hash_text(offsets: I64, text: U8, tags: U8, secret: U64, keys: U64) -> None:
    """Key the ids tagged TEXT by SipHash-1-3 (Aumasson and Bernstein, 2012) of their bytes."""
    for i in range(len(keys)):
        if tags[i] & TEXT:
            at, stop = offsets[i], offsets[i + 1]
            a, b = secret[0] ^ U(0x736F6D6570736575), secret[1] ^ U(0x646F72616E646F6D)
            c, d = secret[0] ^ U(0x6C7967656E657261), secret[1] ^ U(0x7465646279746573)
            tail = U(stop - at) << U(56)
            while at + 8 <= stop:
                word = word_at(text, at)
                a, b, c, d = _sip_round(a, b, c, d ^ word)
                a, at = a ^ word, at + 8
            for j in range(stop - at):
                tail |= U(text[U(at + j)]) << U(8 * j)
            a, b, c, d = _sip_round(a, b, c, d ^ tail)
            a, c = a ^ tail, c ^ U(255)
            for _ in range(3):
                a, b, c, d = _sip_round(a, b, c, d)
            keys[i] = a ^ b ^ c ^ d


@kernel
def route(
    keys: U64,
    tags: U8,
    offsets: I64 | None,
    text: U8 | None,
    which: Array | None,
    numbers: U32,
    first: int,
    start: int,
    counts: I64,
    out_keys: U64,
    out_tags: U8,
    out_offsets: I64,
    out_text: U8,
    out_places: U32,
) -> int:
    """From `start` on, append each id whose number is MISSING to its owner's row of `out`.

    Number i is that of id which[i], and has the place first + i. Return where it stopped, early if a row is full.
    """
    room, i = len(out_text) // len(counts), start - 1
    while True:
        i += 1
        while i < len(numbers) and numbers[U(i)] != MISSING:
            i += 1
        if i >= len(numbers):
            return i
        j = U(i) if which is None else U(which[U(i)])
        mixed = (keys[j] ^ keys[j] >> U(31)) * U(0xBF58476D1CE4E5B9)
        owner = ((mixed ^ mixed >> U(29)) * U(0x94D049BB133111EB) >> U(32)) * U(len(counts)) >> U(32)
        at = U(counts[owner])
        end = out_offsets[owner, at]
        if at == U(out_keys.shape[1]):
            return i
        if offsets is not None:
            length = offsets[j + U(1)] - offsets[j]
            if end + length > room:
                return i
            copy_bytes(text, offsets[j], length, out_text, np.int64(owner) * room + end)
            end += length
        out_keys[owner, at], out_tags[owner, at], out_places[owner, at] = keys[j], tags[j], first + i
        out_offsets[owner, at + U(1)] = end
        counts[owner] += 1


@kernel
def scatter(places: U32, values: U32, out: U32) -> None:
    for i in range(len(places)):
        out[places[i]] = values[i]
