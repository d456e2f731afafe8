"""Ids that are written as text but are held as numbers: integers, UUIDs and strings of hex digits.

Only a spelling that can be given back exactly is taken. Hex digits must be of one case, and sixteen or more in eights.
Eight of them are handled at once, as the nibbles in the bytes of a word.

A column of n texts comes as Arrow has it: id i is text[offsets[i]:offsets[i + 1]]. `tags`, `low` and `high` have n
entries each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dupin_ray.base.arrays import I64, U8, U64, Array
from dupin_ray.kernels.constants import DASHED, HEX, LENGTH_BITS, LONG, PREFIXED, SHORT, TEXT, UNSIGNED, UPPER
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import HIGH_NIBBLES, ZEROS, U, copy_bytes, eight_digits, intrinsic, put_word, word_at

signed: Callable[[Any], Any] = np.int64  # as `U` is for unsigned words

ONES, LOW_NIBBLES, LOW_HALF = U(0x0101010101010101), U(0x0F0F0F0F0F0F0F0F), U(0xFFFFFFFF)
DASH, ZERO, LETTER_X, LOWER_A, UPPER_A = b"-0xaA"
MOST_DIGITS = 20  # of a 64-bit integer
UUID_LENGTH = 36
SPARE_BYTES = 24  # after the text in a buffer, which kernels may touch since they move whole words


@kernel
def parse_integers(offsets: Array, text: U8, side: int, low: U64, tags: U8) -> int:
    """Put the ids that are 64-bit integers written the one plain way in `low`. Tag the others TEXT, and count them."""
    others = 0
    for i in range(len(low)):
        at, stop = signed(offsets[i]), signed(offsets[i + 1])
        if stop - at > MOST_DIGITS + 1:
            tags[i] = side | TEXT
            others += 1
            continue
        negative = at < stop and text[U(at)] == DASH
        at += negative
        digits = stop - at
        plain = 0 < digits <= MOST_DIGITS and (text[U(at)] != ZERO or (digits == 1 and not negative))
        value = U(0)
        while plain and at + 8 <= stop:  # eight digits at once
            word = word_at(text, at) ^ ZEROS
            plain = (word | (word + U(6) * ONES)) & HIGH_NIBBLES == 0
            value = value * U(10**8) + eight_digits(word)
            at += 8
        while plain and at < stop:
            digit = U(text[U(at)]) - U(ZERO)
            plain = digit <= U(9) and value + U(digit > U(5)) <= U((2**64 - 1) // 10)
            value = value * U(10) + digit
            at += 1
        plain = plain and not (negative and value > U(2**63))
        low[i] = U(0) - value if negative else value
        tags[i] = side | (TEXT if not plain else UNSIGNED if value >> U(63) and not negative else 0)
        others += not plain
    return others


@helper
def _nibbles(word: Any) -> Any:
    """The values of eight hex digits of either case, one in each byte. Other characters give other values."""
    return ((word & LOW_NIBBLES) + (word >> U(6) & ONES) * U(9)) & LOW_NIBBLES


@helper
def _spell(nibbles: Any, upper: Any) -> Any:
    """The eight hex digits of these values."""
    is_letter = (nibbles + U(6) * ONES) >> U(4) & ONES
    return nibbles + ZEROS + is_letter * (U(7) if upper else U(39))


@helper
def _misspelled(word: Any, upper: Any) -> Any:
    """0 if the word is eight hex digits in that case."""
    return _spell(_nibbles(word), upper) ^ word


@intrinsic
def _hex_digits(_typing: Any, a: Any, b: Any, c: Any, d: Any, first_letter: Any) -> Any:
    """Read the 32 bytes of four words at once as hex digits, whose letters are the six from `first_letter` on.

    Return whether they all are such digits, and two words: a's values with b's in the high nibbles, and c's with d's.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, byte, index = ir.IntType(64), ir.IntType(8), ir.IntType(32)
        words, characters = ir.VectorType(word, 4), ir.VectorType(byte, 32)
        given = words(None)
        for place in range(4):
            given = builder.insert_element(given, args[place], index(place))
        text = builder.bitcast(given, characters)
        first = builder.insert_element(characters(None), builder.trunc(args[4], byte), index(0))
        first_letters = builder.shuffle_vector(first, characters(None), ir.VectorType(index, 32)(None))

        def each(value: int) -> Any:
            return characters([byte(value)] * 32)

        as_digit, as_letter = builder.sub(text, each(ord("0"))), builder.sub(text, first_letters)
        is_digit = builder.icmp_unsigned("<", as_digit, each(10))
        is_hex = builder.or_(is_digit, builder.icmp_unsigned("<", as_letter, each(6)))
        all_hex = builder.icmp_signed("==", builder.bitcast(is_hex, ir.IntType(32)), ir.IntType(32)(-1))
        nibbles = builder.bitcast(builder.select(is_digit, as_digit, builder.add(as_letter, each(10))), words)
        a, b, c, d = (builder.extract_element(nibbles, index(place)) for place in range(4))
        packed = (builder.or_(a, builder.shl(b, word(4))), builder.or_(c, builder.shl(d, word(4))))
        return context.make_tuple(builder, signature.return_type, (all_hex, *packed))

    result = types.Tuple((types.boolean, types.uint64, types.uint64))
    return result(types.uint64, types.uint64, types.uint64, types.uint64, types.int64), generate


@helper
def _pack_uuid(text: U8, start: int) -> Any:
    """The form of the 36 bytes at `start`, which is 0 unless they are a UUID, and its two words."""
    dashes = (text[U(start + 8)], text[U(start + 13)], text[U(start + 18)], text[U(start + 23)])
    a = word_at(text, start)
    b = word_at(text, start + 9) & LOW_HALF | word_at(text, start + 14) << U(32)
    c = word_at(text, start + 19) & LOW_HALF | word_at(text, start + 24) << U(32)
    d = word_at(text, start + 28)
    form = HEX | DASHED
    is_hex, low, high = _hex_digits(a, b, c, d, LOWER_A)
    if not is_hex:
        form |= UPPER
        is_hex, low, high = _hex_digits(a, b, c, d, UPPER_A)
    not_dashed = (dashes[0] ^ DASH) | (dashes[1] ^ DASH) | (dashes[2] ^ DASH) | (dashes[3] ^ DASH)
    return form if is_hex and not not_dashed else 0, low, high


@helper
def _pack_text(text: U8, start: int, stop: int, out: U8, to: int) -> Any:
    """Write text[start:stop] at out[to:], hex digits as half a byte each. Return its form, and its size there."""
    at, form = start, HEX
    if stop - start > 2 and text[U(start)] == ZERO and text[U(start + 1)] == LETTER_X:
        at, form = start + 2, HEX | PREFIXED
    if stop - at >= 16 and (stop - at) & 7 == 0:
        size, not_lower, not_upper = 0, U(0), U(0)
        while at < stop and not (not_lower and not_upper):
            word = word_at(text, at)
            not_lower |= _misspelled(word, False)
            not_upper |= _misspelled(word, True)
            put_word(out, to + size, _nibbles(word) | _nibbles(word) >> U(28))
            at, size = at + 8, size + 4
        if not (not_lower and not_upper):
            return form | (UPPER if not_lower else 0), size
    copy_bytes(text, start, stop - start, out, to)
    return 0, stop - start


@helper
def _first_bytes(word: Any, count: int) -> Any:
    """The word with all but its first `count` bytes cleared. Any count is allowed."""
    return word if count >= 8 else word & (U(1) << U(8 * max(count, 0))) - U(1)


@kernel
def pack(offsets: Array, text: U8, tags: U8, low: U64, high: U64, out: U8) -> int:
    """Give the ids tagged TEXT their two words, and their form in `tags`. The others, integers, get 0 for `high`.

    Once hex digits are packed, a text of 16 bytes fills both words. A SHORT one has its size in the last byte of
    `high`. A LONG one is appended to `out`, `high` is its span there, and `low` is left for its hash. Return how many
    bytes that took. `out` needs room for all of the text, and SPARE_BYTES.
    """
    to = 0
    for i in range(len(tags)):
        start, stop = signed(offsets[i]), signed(offsets[i + 1])
        if not tags[i] & TEXT:
            high[i] = 0
            continue
        if stop - start == UUID_LENGTH:
            form, low[i], high[i] = _pack_uuid(text, start)
            if form:
                tags[i] |= form
                continue
        form, size = _pack_text(text, start, stop, out, to)
        if size > 16:
            tags[i] |= form | LONG
            high[i] = to << LENGTH_BITS | size
            to += size
        else:
            tags[i] |= form | (SHORT if size < 16 else 0)
            low[i] = _first_bytes(word_at(out, to), size)
            high[i] = _first_bytes(word_at(out, to + 8), size - 8) | U(size & 15) << U(56)
    return to


@kernel
def measure_packed(high: U64, tags: U8, offsets: I64) -> None:
    """Set the n + 1 `offsets` between which the packed text of n ids would lie. An integer has none."""
    offsets[0] = 0
    for i in range(len(tags)):
        size = U(16)
        if not tags[i] & TEXT:
            size = U(0)
        elif tags[i] & LONG:
            size = high[i] & U((1 << LENGTH_BITS) - 1)
        elif tags[i] & SHORT:
            size = high[i] >> U(56)
        offsets[i + 1] = offsets[i] + signed(size)


@kernel
def copy_packed(low: U64, high: U64, tags: U8, long_text: U8, offsets: I64, out: U8) -> None:
    """Write each id's packed text between its offsets in `out`, which needs SPARE_BYTES. Clear SHORT and LONG."""
    for i in range(len(tags)):
        if not tags[i] & TEXT:
            continue
        if tags[i] & LONG:
            copy_bytes(long_text, signed(high[i] >> U(LENGTH_BITS)), offsets[i + 1] - offsets[i], out, offsets[i])
        else:  # The next id overwrites what is too much.
            put_word(out, offsets[i], low[i])
            put_word(out, offsets[i] + 8, high[i])
        tags[i] &= 255 - SHORT - LONG


@kernel
def unpack(offsets: I64, text: U8, tags: U8, out_offsets: I64, out: U8) -> None:
    """Spell packed texts as they were typed. `out` needs twice their bytes, and four more for each."""
    to = out_offsets[0] = 0
    for i in range(len(tags)):
        start, stop, upper = offsets[i], offsets[i + 1], tags[i] & UPPER
        if tags[i] & DASHED:
            first, last = word_at(text, start), word_at(text, start + 8)
            second, third = _spell(first >> U(4) & LOW_NIBBLES, upper), _spell(last & LOW_NIBBLES, upper)
            put_word(out, to, _spell(first & LOW_NIBBLES, upper))
            for at, word in ((8, second), (13, second >> U(32)), (18, third), (23, third >> U(32))):
                put_word(out, to + at, word << U(8) | U(DASH))
            put_word(out, to + 28, _spell(last >> U(4) & LOW_NIBBLES, upper))
            to += UUID_LENGTH
        elif tags[i] & HEX:
            if tags[i] & PREFIXED:
                out[to], out[to + 1] = ZERO, LETTER_X
                to += 2
            for at in range(start, stop, 4):
                word = word_at(text, stop - 8) >> U(32) if at + 8 > stop else word_at(text, at) & LOW_HALF
                put_word(out, to, _spell(word & LOW_NIBBLES | (word & HIGH_NIBBLES) << U(28), upper))
                to += 8
        else:
            copy_bytes(text, start, stop - start, out, to)
            to += stop - start
        out_offsets[i + 1] = to
