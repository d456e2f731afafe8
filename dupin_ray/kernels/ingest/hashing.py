"""From ids to dense codes, by a hash table that threads share, and from ids to the workers that own them.

An id comes as a tag and two words, `low` and `high`, which `spelling.pack` describes. A batch of only integers has no
`high`, since that would be 0. Words, tags and the bytes of a LONG text are all compared before an id is given a code,
so no collision of hashes can merge two ids. Fraudsters choose their ids, so every hash depends on a secret. `salt` is
three random words that are made from it.

The table is probed linearly. A slot has `width` words: the id's `low`, an entry, and for a table with text its `high`.
An entry is FREE, or CLAIMED while a thread fills the slot, or else the id's mark above its 32-bit code.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array
from dupin_ray.kernels.constants import LENGTH_BITS, LONG, MISSING, TEXT
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, claim, copy_bytes, fetch_add, observe, prefetch, publish, word_at

signed: Callable[[Any], Any] = np.int64  # as `U` is for unsigned words

AHEAD = 64  # how many ids ahead of their use table slots are fetched
LOW_HALF = U(0xFFFFFFFF)
LENGTH_MASK = U((1 << LENGTH_BITS) - 1)
ENTRY, HIGH = U(1), U(2)  # the places of these words in a slot
FREE, CLAIMED = U(0), U(1)


@helper
def _hashed_high(high: U64 | None, tags: U8, i: Any) -> Any:
    """What a hash takes of `high`. That of a LONG text only says where the text lies."""
    if high is None:
        return U(0)
    return U(0) if tags[i] & LONG else high[i]


@helper
def _salted_product(word: Any, salt: Any) -> Any:
    """The product of a word's salted halves: a term of the hash NH (Black et al., 1999), which vectorizes well."""
    return ((word + salt) & LOW_HALF) * (((word >> U(32)) + (salt >> U(32))) & LOW_HALF)


@kernel
def make_digests(low: U64, high: U64 | None, tags: U8, salt: U64, marks: U32) -> None:
    """Give each of n ids its mark, an odd 32-bit hash that chooses its slot. All arrays but `salt` have length n.

    Ids with the same words but different tags always get different marks, so a slot need not hold the tag.
    """
    low_salt, high_salt, last_salt = salt[0], salt[1], salt[2]
    for i in range(len(low)):
        mixed = _salted_product(low[i], low_salt) + _salted_product(_hashed_high(high, tags, i), high_salt)
        mixed = _salted_product(mixed, last_salt)
        marks[i] = (mixed ^ mixed >> U(32)) + U(tags[i]) * U(0x9E3779B2) | U(1)


@helper
def _home(mark: Any, slots: Any, width: Any) -> Any:
    """Where in the table the search for a mark begins."""
    return ((U(mark) >> U(1)) * slots >> U(31)) * width


@helper
def _next(at: Any, width: Any, table: U64) -> Any:
    return U(0) if at + width == U(len(table)) else at + width


@helper
def _same_text(store: U8, stored_span: Any, text: U8, span: Any) -> bool:
    """Whether two LONG texts are equal. They have more than eight bytes, so they are compared a word at a time."""
    if (stored_span ^ span) & LENGTH_MASK:
        return False
    stored, given = signed(stored_span >> U(LENGTH_BITS)), signed(span >> U(LENGTH_BITS))
    last = signed(span & LENGTH_MASK) - 8
    differs = word_at(store, stored + last) ^ word_at(text, given + last)
    j = 0
    while j < last and not differs:
        differs = word_at(store, stored + j) ^ word_at(text, given + j)
        j += 8
    return differs == 0


@helper
def _is_in_slot(low: U64, high: U64 | None, tags: U8, text: U8 | None, i: Any, table: U64, at: Any, store: U8) -> bool:
    """Whether the slot at `at`, which has the mark of id i, holds that id."""
    if table[at] != low[i]:
        return False
    if text is not None:  # noqa: SIM102
        if tags[i] & LONG:
            return _same_text(store, table[at + HIGH], text, high[i])  # type: ignore[index]
    if high is not None:
        return table[at + HIGH] == high[i]
    return True


@helper
def _prefetch_text(mark: Any, table: U64, slots: Any, width: Any, store: U8) -> None:
    """Start loading the stored text of the id with this mark, if it is in one of the first slots of its search."""
    at, span = _home(mark, slots, width), U(0)
    for _ in range(3):
        span = table[at + HIGH] if table[at + ENTRY] >> U(32) == mark else span
        at = _next(at, width, table)
    prefetch(store, span >> U(LENGTH_BITS))


@kernel
def encode(
    low: U64,
    high: U64 | None,
    tags: U8,
    text: U8 | None,
    labels: U32 | None,
    adding: int,
    table: U64,
    slot_width: int,
    known_low: U64,
    known_high: U64,
    known_tags: U8,
    known_labels: U32,
    store: U8,
    used: I64,
    codes: U32,
) -> None:
    """Replace each of n ids' marks in `codes` by its code. A new id gets the next code, or without `adding` MISSING.

    With `labels`, one for each id, the table answers with a new id's label in place of its code.

    The `known_` arrays hold the ids by code, and `store` the bytes of the LONG ones. `used` counts the codes and those
    bytes. There must be room for all, and the table must be three words wide if there is a `high`.
    """
    width = U(slot_width)
    slots, last = U(len(table)) // width, len(low) - 1
    for i in range(len(low)):
        ahead = _home(codes[U(min(i + AHEAD, last))], slots, width)
        prefetch(table, ahead)
        prefetch(table, ahead + U(7))
        if text is not None:
            _prefetch_text(U(codes[U(min(i + AHEAD // 2, last))]), table, slots, width, store)
        mark = U(codes[i])
        at = _home(mark, slots, width)
        while True:
            entry = observe(table, at + ENTRY)
            if entry >> U(32) == mark and _is_in_slot(low, high, tags, text, i, table, at, store):
                break
            if entry > CLAIMED:
                at = _next(at, width, table)
            elif not adding:
                entry = U(MISSING)
                break
            elif claim(table, at + ENTRY):
                code = U(fetch_add(used, 0, 1))
                entry = mark << U(32) | code
                if labels is not None:
                    known_labels[code] = labels[i]
                    entry = mark << U(32) | U(labels[i])
                if high is not None:
                    word = high[i]
                    if text is not None:  # noqa: SIM102
                        if tags[i] & LONG:
                            word = _copy_text(text, word, store, fetch_add(used, 1, word & LENGTH_MASK))
                    table[at + HIGH] = known_high[code] = word
                table[at] = known_low[code] = low[i]
                known_tags[code] = tags[i]
                publish(table, at + ENTRY, entry)
                break
        codes[i] = entry


@helper
def _copy_text(text: U8, span: Any, out: U8, to: Any) -> Any:
    """Copy a LONG text to out[to:], and return its span there."""
    length = span & LENGTH_MASK
    copy_bytes(text, signed(span >> U(LENGTH_BITS)), signed(length), out, signed(to))
    return U(to) << U(LENGTH_BITS) | length


@kernel
def enter(low: U64, high: U64 | None, marks: U32, codes: U32, table: U64, slot_width: int) -> None:
    """Put n distinct ids, with their marks and codes, into a table that lacks them. Only one thread may be at work."""
    width = U(slot_width)
    slots, last = U(len(table)) // width, len(low) - 1
    for i in range(len(low)):
        ahead = _home(marks[U(min(i + AHEAD, last))], slots, width)
        prefetch(table, ahead)
        prefetch(table, ahead + U(7))
        at = _home(marks[i], slots, width)
        while table[at + ENTRY] != FREE:
            at = _next(at, width, table)
        table[at] = low[i]
        table[at + ENTRY] = U(marks[i]) << U(32) | U(codes[i])
        if high is not None:
            table[at + HIGH] = high[i]


@helper
def _sip_round(a: Any, b: Any, c: Any, d: Any) -> Any:
    a, c = a + b, c + d
    b, d, a = (b << U(13) | b >> U(51)) ^ a, (d << U(16) | d >> U(48)) ^ c, a << U(32) | a >> U(32)
    a, c = a + d, c + b
    return a, (b << U(17) | b >> U(47)) ^ c, c << U(32) | c >> U(32), (d << U(21) | d >> U(43)) ^ a


@helper
def _sip_hash(text: U8, at: int, stop: int, secret: U64) -> Any:
    """SipHash-1-3 (Aumasson and Bernstein, 2012) of text[at:stop]."""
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
    return a ^ b ^ c ^ d


@kernel
def hash_long(high: U64, tags: U8, text: U8, secret: U64, low: U64) -> None:
    """Set `low` to the hash of the text, for those of n ids that are LONG."""
    for i in range(len(low)):
        if tags[i] & LONG:
            start = signed(high[i] >> U(LENGTH_BITS))
            low[i] = _sip_hash(text, start, start + signed(high[i] & LENGTH_MASK), secret)


@kernel
def hash_text(offsets: I64, text: U8, tags: U8, secret: U64, keys: U64) -> None:
    """Set keys[i] to the hash of the text from offsets[i] to offsets[i + 1], for the ids that are tagged TEXT."""
    for i in range(len(keys)):
        if tags[i] & TEXT:
            keys[i] = _sip_hash(text, offsets[i], offsets[i + 1], secret)


@helper
def _owner(low: Any, high: Any, factor: Any, workers: int) -> Any:
    """The rank that owns an id. That of an integer is the same in every run."""
    mixed = low + high * factor
    mixed = (mixed ^ mixed >> U(31)) * U(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> U(29)) * U(0x94D049BB133111EB)
    return (mixed >> U(32)) * U(workers) >> U(32)


@kernel
def route(
    low: U64,
    high: U64 | None,
    tags: U8,
    text: U8 | None,
    which: Array | None,
    numbers: U32,
    first_place: int,
    start: int,
    secret: U64,
    counts: I64,
    text_sizes: I64,
    out_low: U64,
    out_high: U64,
    out_tags: U8,
    out_places: U32,
    out_text: U8,
) -> int:
    """From `start` on, append each id whose number is MISSING to its owner's row of the `out_` arrays.

    Number i is that of id which[i], or without `which` of id i, and it has the place first_place + i. The `out_` arrays
    have a row for each worker, of which `counts` entries and `text_sizes` bytes are in use. Return where it stopped,
    which is early if a row is full.
    """
    factor = secret[0] | U(1)
    for i in range(U(start), U(len(numbers))):
        if numbers[i] != MISSING:
            continue
        j = i if which is None else U(which[i])
        owner = _owner(low[j], _hashed_high(high, tags, j), factor, len(counts))
        at = U(counts[owner])
        if at == U(out_low.shape[1]):
            return signed(i)
        if high is not None:
            word = high[j]
            if text is not None:  # noqa: SIM102
                if tags[j] & LONG:
                    size = text_sizes[owner] + signed(word & LENGTH_MASK)
                    if size > out_text.shape[1]:
                        return signed(i)
                    word = _copy_text(text, word, out_text[owner], text_sizes[owner])
                    text_sizes[owner] = size
            out_high[owner, at] = word
        out_low[owner, at] = low[j]
        out_tags[owner, at] = tags[j]
        out_places[owner, at] = U(first_place) + i
        counts[owner] += 1
    return len(numbers)


@kernel
def scatter(places: U32, values: Array, out: Array) -> None:
    """Set out[places[i]] to values[i]."""
    for i in range(len(places)):
        out[places[i]] = values[i]
