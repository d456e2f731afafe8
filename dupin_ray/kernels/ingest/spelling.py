"""Packing the ids that come as text into numbers, and spelling them again: integers, UUIDs and strings of hex digits.

Only a spelling that can be given back exactly is packed, and any other text keeps its bytes. Hex digits must be of one
case, and outside a UUID their number must be a multiple of eight, from sixteen on. Eight of them are handled at once,
as the nibbles in the bytes of a word. `form` has the bits of an id's tag that say how it was spelled: HEX, UPPER,
PREFIXED and DASHED, or none.

A column of n texts comes as Arrow has it: id i is text[offsets[i]:offsets[i + 1]]. `tags`, `low` and `high` have n
values each. `parse_integers` and then `pack` fill them. The way back is `measure_packed`, `copy_packed` and `unpack`.
"""

from typing import Any

from llvmlite import ir
from numba import types

from dupin_ray.base.arrays import I64, U8, U64, Array
from dupin_ray.kernels.constants import DASHED, HEX, LENGTH_BITS, LONG, PREFIXED, SHORT, TEXT, UNSIGNED, UPPER
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import (
    HIGH_NIBBLES,
    LOW_HALF,
    ZEROS,
    U,
    copy_bytes,
    eight_digits,
    intrinsic,
    put_word,
    signed,
    word_at,
)

ONES = U(0x0101010101010101)
LOW_NIBBLES = U(0x0F0F0F0F0F0F0F0F)
DASH, ZERO, LETTER_X, LOWER_A, UPPER_A = b"-0xaA"
MOST_DIGITS = 20  # of a 64-bit integer
UUID_LENGTH = 36
SPARE_BYTES = 24  # after the text in a buffer, which kernels may touch since they move whole words


@kernel
def parse_integers(offsets: Array, text: U8, side: int, low: U64, tags: U8) -> int:
    """Put in `low` the ids that are plain integers, tag the others TEXT, and return how many others there are.

    A plain integer lies from -2^63 to 2^64 - 1, and is written as Python prints it. One from 2^63 on is tagged
    UNSIGNED. Every tag also gets `side`, which is TARGET or 0.
    """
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
        while plain and at + 8 <= stop:  # Take eight digits at once. Sixteen cannot overflow.
            word = word_at(text, at) ^ ZEROS
            plain = (word | (word + U(6) * ONES)) & HIGH_NIBBLES == 0  # That is, no byte is above 9.
            value = value * U(10**8) + eight_digits(word)
            at += 8
        while plain and at < stop:
            digit = U(text[U(at)]) - U(ZERO)
            # The second test is that 10 * value + digit fits 64 bits. The last digit of 2^64 - 1 is 5.
            plain = digit <= U(9) and value + U(digit > U(5)) <= U((2**64 - 1) // 10)
            value = value * U(10) + digit
            at += 1
        plain = plain and not (negative and value > U(2**63))
        low[i] = U(0) - value if negative else value
        if not plain:
            kind = TEXT
        elif value >> U(63) and not negative:
            kind = UNSIGNED
        else:
            kind = 0
        tags[i] = side | kind
        others += not plain
    return others


@helper
def _nibbles(word: Any) -> Any:
    """The values of eight hex digits of either case, one in each byte. Any other character gives some value too."""
    # Only a letter has bit 6 set, and its low nibble is 9 less than its value.
    return ((word & LOW_NIBBLES) + (word >> U(6) & ONES) * U(9)) & LOW_NIBBLES


@helper
def _spell(nibbles: Any, upper: Any) -> Any:
    """The eight hex digits of the values in a word's bytes, in capitals if `upper`."""
    is_letter = (nibbles + U(6) * ONES) >> U(4) & ONES
    return nibbles + ZEROS + is_letter * (U(7) if upper else U(39))  # So many characters lie between 9 and A, or a.


@helper
def _misspelled(word: Any, upper: Any) -> Any:
    """0 if the word is eight hex digits, in capitals if `upper` and else in small letters. Otherwise it is not 0."""
    return _spell(_nibbles(word), upper) ^ word


@intrinsic
def _hex_digits(_typing: Any, a: Any, b: Any, c: Any, d: Any, first_letter: Any) -> Any:
    """Read the 32 bytes of four words at once as hex digits, whose letters are the six from `first_letter` on.

    Return whether they all are such digits, and two words: a's values with b's in the high nibbles, and c's with d's.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, byte, index = ir.IntType(64), ir.IntType(8), ir.IntType(32)
        words, characters = ir.VectorType(word, 4), ir.VectorType(byte, 32)

        # Make one vector of the 32 characters, and one that has `first_letter` 32 times.
        given = words(None)
        for place in range(4):
            given = builder.insert_element(given, args[place], index(place))
        text = builder.bitcast(given, characters)
        first = builder.insert_element(characters(None), builder.trunc(args[4], byte), index(0))
        first_letters = builder.shuffle_vector(first, characters(None), ir.VectorType(index, 32)(None))

        def each(value: int) -> Any:
            return characters([byte(value)] * 32)

        # Test every character, as a digit and as a letter.
        as_digit = builder.sub(text, each(ord("0")))
        as_letter = builder.sub(text, first_letters)
        is_digit = builder.icmp_unsigned("<", as_digit, each(10))
        is_hex = builder.or_(is_digit, builder.icmp_unsigned("<", as_letter, each(6)))
        all_hex = builder.icmp_signed("==", builder.bitcast(is_hex, ir.IntType(32)), ir.IntType(32)(-1))

        # Take the characters' values, and fold the four words into two.
        nibbles = builder.bitcast(builder.select(is_digit, as_digit, builder.add(as_letter, each(10))), words)
        a, b, c, d = (builder.extract_element(nibbles, index(place)) for place in range(4))
        packed = (builder.or_(a, builder.shl(b, word(4))), builder.or_(c, builder.shl(d, word(4))))
        return context.make_tuple(builder, signature.return_type, (all_hex, *packed))

    result = types.Tuple((types.boolean, types.uint64, types.uint64))
    return result(types.uint64, types.uint64, types.uint64, types.uint64, types.int64), generate


@helper
def _pack_uuid(text: U8, start: int) -> Any:
    """Return the form of the 36 bytes at `start`, which is 0 unless they are a UUID, and the UUID's two words."""
    dashes = (text[U(start + 8)], text[U(start + 13)], text[U(start + 18)], text[U(start + 23)])
    # The digits come in groups of 8, 4, 4, 4 and 12. Each of these words takes the next eight.
    a = word_at(text, start)
    b = word_at(text, start + 9) & LOW_HALF | word_at(text, start + 14) << U(32)
    c = word_at(text, start + 19) & LOW_HALF | word_at(text, start + 24) << U(32)
    d = word_at(text, start + 28)
    form = HEX | DASHED
    is_hex, low, high = _hex_digits(a, b, c, d, LOWER_A)
    if not is_hex:
        form |= UPPER
        is_hex, low, high = _hex_digits(a, b, c, d, UPPER_A)
    wrong_dashes = (dashes[0] ^ DASH) | (dashes[1] ^ DASH) | (dashes[2] ^ DASH) | (dashes[3] ^ DASH)
    return (form if is_hex and not wrong_dashes else 0), low, high


@helper
def _pack_text(text: U8, start: int, stop: int, out: U8, to: int) -> Any:
    """Write text[start:stop] at out[to:], and return its form and its size there.

    A string of hex digits takes half a byte for each, without its 0x. Any other text is copied, and has the form 0.
    """
    at = start
    form = HEX
    if stop - start > 2 and text[U(start)] == ZERO and text[U(start + 1)] == LETTER_X:
        at = start + 2
        form = HEX | PREFIXED
    if stop - at >= 16 and (stop - at) & 7 == 0:
        size = 0
        not_lower = not_upper = U(0)  # Each stays 0 while the text can be hex digits of that case.
        while at < stop and not (not_lower and not_upper):
            word = word_at(text, at)
            not_lower |= _misspelled(word, False)
            not_upper |= _misspelled(word, True)
            # The last four digits go to the high nibbles of the first four bytes, and only those bytes count.
            put_word(out, to + size, _nibbles(word) | _nibbles(word) >> U(28))
            at += 8
            size += 4
        if not (not_lower and not_upper):
            return form | (UPPER if not_lower else 0), size
    copy_bytes(text, start, stop - start, out, to)
    return 0, stop - start


@helper
def _first_bytes(word: Any, count: int) -> Any:
    """The word with all but its first `count` bytes cleared. Any count is allowed."""
    return word if count >= 8 else word & ((U(1) << U(8 * max(count, 0))) - U(1))


@kernel
def pack(offsets: Array, text: U8, tags: U8, low: U64, high: U64, out: U8) -> int:
    """Give the ids tagged TEXT their two words, and their form in `tags`. The others, integers, get 0 for `high`.

    What the words hold depends on the size of the text once its hex digits are packed:
    - Exactly 16 bytes, as a UUID has, fill both words.
    - Fewer are tagged SHORT. Zeros follow them, and the last byte of `high` has their size.
    - More are tagged LONG, and are appended to `out`. `high` is their position there, above LENGTH_BITS bits of their
      size, and `low` is left for their hash.

    Return how many bytes of `out` the LONG ids took. It needs room for all of the text, and SPARE_BYTES.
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
            high[i] = _first_bytes(word_at(out, to + 8), size - 8) | U(size & 15) << U(56)  # A size of 16 adds nothing.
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
    """Write each id's packed text in `out`, between the offsets from `measure_packed`, and untag it SHORT and LONG.

    `long_text` has the bytes of the LONG ids. `out` needs SPARE_BYTES after the last offset.
    """
    for i in range(len(tags)):
        if not tags[i] & TEXT:
            continue
        if tags[i] & LONG:
            copy_bytes(long_text, signed(high[i] >> U(LENGTH_BITS)), offsets[i + 1] - offsets[i], out, offsets[i])
        else:  # Both words are written whole, and later ids overwrite the bytes that are too many.
            put_word(out, offsets[i], low[i])
            put_word(out, offsets[i] + 8, high[i])
        tags[i] &= 255 - SHORT - LONG


@kernel
def unpack(offsets: I64, text: U8, tags: U8, out_offsets: I64, out: U8) -> None:
    """Spell n packed texts as they were typed, into `out`, and set the n + 1 `out_offsets` between which they lie.

    `out` needs twice their bytes, and four more for each.
    """
    to = out_offsets[0] = 0
    for i in range(len(tags)):
        start, stop = offsets[i], offsets[i + 1]
        upper = tags[i] & UPPER
        if tags[i] & DASHED:  # This undoes `_pack_uuid`, whose words a, b, c and d have eight digits each.
            low, high = word_at(text, start), word_at(text, start + 8)
            b = _spell(low >> U(4) & LOW_NIBBLES, upper)
            c = _spell(high & LOW_NIBBLES, upper)
            put_word(out, to, _spell(low & LOW_NIBBLES, upper))
            # Each of these writes a dash and four digits, and the next write covers its three other bytes.
            for at, word in ((8, b), (13, b >> U(32)), (18, c), (23, c >> U(32))):
                put_word(out, to + at, word << U(8) | U(DASH))
            put_word(out, to + 28, _spell(high >> U(4) & LOW_NIBBLES, upper))
            to += UUID_LENGTH
        elif tags[i] & HEX:
            if tags[i] & PREFIXED:
                out[to], out[to + 1] = ZERO, LETTER_X
                to += 2
            for at in range(start, stop, 4):
                # Four bytes give eight digits. The last four are read from before, so that no read passes `stop`.
                word = word_at(text, stop - 8) >> U(32) if at + 8 > stop else word_at(text, at) & LOW_HALF
                put_word(out, to, _spell((word & LOW_NIBBLES) | (word & HIGH_NIBBLES) << U(28), upper))
                to += 8
        else:
            copy_bytes(text, start, stop - start, out, to)
            to += stop - start
        out_offsets[i + 1] = to
