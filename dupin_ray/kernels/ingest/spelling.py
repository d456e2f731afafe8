"""Ids that are written as text but are held as numbers: integers, UUIDs and strings of hex digits.

Only a spelling that can be given back exactly is taken. Hex digits must be of one case, and sixteen or more in eights.
Eight of them are handled at once, as the nibbles in the bytes of a word.
"""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import I64, U8, U64, Array
from dupin_ray.kernels.constants import DASHED, HEX, PREFIXED, TEXT, UNSIGNED, UPPER
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import HIGH_NIBBLES, ZEROS, U, copy_bytes, eight_digits, put_word, word_at

ONES, LOW_NIBBLES, LOW_HALF = U(0x0101010101010101), U(0x0F0F0F0F0F0F0F0F), U(0xFFFFFFFF)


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


@helper
def _spell(nibbles: Any, upper: Any) -> Any:
    return nibbles + ZEROS + ((nibbles + U(6) * ONES) >> U(4) & ONES) * (U(7) if upper else U(39))


@helper
def _read(word: Any, lower: Any, upper: Any) -> Any:
    """The nibbles of eight digits, and `lower` and `upper` with bits added unless they are spelled in that case."""
    nibbles = ((word & LOW_NIBBLES) + (word >> U(6) & ONES) * U(9)) & LOW_NIBBLES
    return nibbles, lower | (_spell(nibbles, False) ^ word), upper | (_spell(nibbles, True) ^ word)


@kernel
def pack(offsets: Array, text: U8, tags: U8, out_offsets: I64, out: U8) -> None:
    """Copy the ids tagged TEXT to `out`, which needs eight spare bytes. Hex digits take half a byte each."""
    to = out_offsets[0] = 0
    for i in range(len(tags)):
        start, stop = offsets[i] + 0, offsets[i + 1] + 0  # as 64 bits
        at, form, lower, upper = start, HEX, U(0), U(0)
        if stop - start > 2 and text[U(start)] == 48 and text[U(start + 1)] == 120:  # 0x
            at, form = start + 2, HEX | PREFIXED
        size = (stop - at) >> 1
        if stop - start == 36 and text[U(start + 8)] == 45 and text[U(start + 13)] == 45:
            form, size = HEX | DASHED, 16
            lower = upper = U(text[U(start + 18)] != 45 or text[U(start + 23)] != 45)
            second = word_at(text, start + 9) & LOW_HALF | word_at(text, start + 14) << U(32)
            third = word_at(text, start + 19) & LOW_HALF | word_at(text, start + 24) << U(32)
            a, lower, upper = _read(word_at(text, start), lower, upper)
            b, lower, upper = _read(second, lower, upper)
            c, lower, upper = _read(third, lower, upper)
            d, lower, upper = _read(word_at(text, start + 28), lower, upper)
            put_word(out, to, a | b << U(4))
            put_word(out, to + 8, c | d << U(4))
        elif stop - at >= 16 and (stop - at) & 7 == 0:
            while at < stop and not (lower and upper):
                a, lower, upper = _read(word_at(text, at), lower, upper)
                put_word(out, to + size - ((stop - at) >> 1), a | a >> U(28))
                at += 8
        else:
            lower = upper = U(1)
        if not tags[i] & TEXT:
            size = 0
        elif lower and upper:
            size = stop - start
            copy_bytes(text, start, size, out, to)
        else:
            tags[i] |= form | (UPPER if lower else 0)
        to = out_offsets[i + 1] = to + size


@kernel
def unpack(offsets: I64, text: U8, tags: U8, out_offsets: I64, out: U8) -> None:
    """Spell the ids as they were typed. `out` needs twice their bytes, and four more for each."""
    to = out_offsets[0] = 0
    for i in range(len(tags)):
        start, stop, upper = offsets[i], offsets[i + 1], tags[i] & UPPER
        if tags[i] & DASHED:
            first, last = word_at(text, start), word_at(text, start + 8)
            second, third = _spell(first >> U(4) & LOW_NIBBLES, upper), _spell(last & LOW_NIBBLES, upper)
            put_word(out, to, _spell(first & LOW_NIBBLES, upper))
            for at, word in ((8, second), (13, second >> U(32)), (18, third), (23, third >> U(32))):
                put_word(out, to + at, word << U(8) | U(45))
            put_word(out, to + 28, _spell(last >> U(4) & LOW_NIBBLES, upper))
            to += 36
        elif tags[i] & HEX:
            if tags[i] & PREFIXED:
                out[to], out[to + 1], to = 48, 120, to + 2
            for at in range(start, stop, 4):
                word = word_at(text, stop - 8) >> U(32) if at + 8 > stop else word_at(text, at) & LOW_HALF
                put_word(out, to, _spell(word & LOW_NIBBLES | (word & HIGH_NIBBLES) << U(28), upper))
                to += 8
        else:
            copy_bytes(text, start, stop - start, out, to)
            to += stop - start
        out_offsets[i + 1] = to
