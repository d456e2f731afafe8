"""From ids to dense codes, by a hash table that threads share, and from ids to the workers that own them.

A batch of n ids comes as `tags`, `low` and `high`, which have n values each. An integer is its own `low`, and a batch
of only integers has None for `high`, which would be all 0. A text of up to 16 bytes lies in the two words. A longer one
is tagged LONG. Its bytes lie in `text`, its `low` is their hash, and its `high` is their extent: their position, above
LENGTH_BITS bits of their length. `text` is None if no id is LONG.

An odd 32-bit digest of an id chooses its slot in the table. Words, tags and the bytes of a LONG text must all agree
before two ids get one code, so no collision of hashes can merge them. Fraudsters choose their ids, so every hash
depends on a `secret` of two words. `salt` is three random words that are made from the secret.

The table is probed linearly. A slot has `width` words: the id's `low`, the word ENTRY, and in a table with text its
`high`. ENTRY is FREE, or CLAIMED while a thread fills the slot, or else the id's digest above its 32-bit code. `at` is
the index of a slot's first word.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64, Array
from dupin_ray.kernels.constants import LENGTH_BITS, LONG, MISSING, TEXT
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import (
    LOW_HALF,
    U,
    claim,
    copy_bytes,
    fetch_add,
    observe,
    prefetch,
    publish,
    signed,
    word_at,
)

AHEAD = 64  # a slot is prefetched so many ids before it is needed
NEXT_LINE = U(7)  # so is the word this far on, since a search may run into the next cache line
LENGTH_MASK = U((1 << LENGTH_BITS) - 1)
ENTRY, HIGH = U(1), U(2)  # the places of these words in a slot
FREE, CLAIMED = U(0), U(1)
USED_CODES, USED_BYTES = 0, 1  # the places of the two counts in `used`


@helper
def _hashed_high(high: U64 | None, tags: U8, i: Any) -> Any:
    """The second word of id i, for a hash. It is 0 for a LONG text, whose `high` only says where the text lies."""
    if high is None:
        return U(0)
    return U(0) if tags[i] & LONG else high[i]


@helper
def _salted_product(word: Any, salt: Any) -> Any:
    """The product of a word's salted halves: a term of the hash NH (Black et al., 1999), which vectorizes well."""
    return ((word + salt) & LOW_HALF) * (((word >> U(32)) + (salt >> U(32))) & LOW_HALF)


@kernel
def make_digests(low: U64, high: U64 | None, tags: U8, salt: U64, digests: U32) -> None:
    """Write the digest of each id in `digests`.

    Ids with the same words but different tags always get different digests, so a slot need not hold the tag.
    """
    low_salt, high_salt, last_salt = salt[0], salt[1], salt[2]
    for i in range(len(low)):
        mixed = _salted_product(low[i], low_salt) + _salted_product(_hashed_high(high, tags, i), high_salt)
        mixed = _salted_product(mixed, last_salt)
        # The tag's factor is twice an odd number, so different tags still differ once the lowest bit is set.
        digests[i] = ((mixed ^ mixed >> U(32)) + U(tags[i]) * U(0x9E3779B2)) | U(1)


@helper
def _home(digest: Any, slots: Any, width: Any) -> Any:
    """The slot at which the search for a digest begins: its upper 31 bits, scaled to the number of slots."""
    return ((U(digest) >> U(1)) * slots >> U(31)) * width


@helper
def _next_slot(at: Any, width: Any, table: U64) -> Any:
    """The slot after the one at `at`. The first follows the last."""
    return U(0) if at + width == U(len(table)) else at + width


@helper
def _same_text(store: U8, stored_extent: Any, text: U8, extent: Any) -> bool:
    """Whether the LONG text at `stored_extent` in `store` equals the one at `extent` in `text`.

    They are compared a word at a time, the last word first, which may overlap the word before it.
    """
    if (stored_extent ^ extent) & LENGTH_MASK:
        return False
    stored_start = signed(stored_extent >> U(LENGTH_BITS))
    start = signed(extent >> U(LENGTH_BITS))
    last = signed(extent & LENGTH_MASK) - 8
    differs = word_at(store, stored_start + last) ^ word_at(text, start + last)
    j = 0
    while j < last and not differs:
        differs = word_at(store, stored_start + j) ^ word_at(text, start + j)
        j += 8
    return differs == 0


@helper
def _is_in_slot(low: U64, high: U64 | None, tags: U8, text: U8 | None, i: Any, table: U64, at: Any, store: U8) -> bool:
    """Whether the slot at `at`, which has the digest of id i, holds that id."""
    if table[at] != low[i]:
        return False
    if text is not None:  # noqa: SIM102
        if tags[i] & LONG:
            return _same_text(store, table[at + HIGH], text, high[i])  # type: ignore[index]
    if high is not None:
        return table[at + HIGH] == high[i]
    return True


@helper
def _prefetch_text(digest: Any, table: U64, slots: Any, width: Any, store: U8) -> None:
    """Start loading the stored text of the id with this digest, if it is in one of the first slots of its search."""
    at = _home(digest, slots, width)
    extent = U(0)
    for _ in range(3):
        extent = table[at + HIGH] if table[at + ENTRY] >> U(32) == digest else extent
        at = _next_slot(at, width, table)
    prefetch(store, extent >> U(LENGTH_BITS))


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
    """Look up n ids, whose digests are in `codes`, and replace each digest by the id's code.

    A new id is entered under the next code, or without `adding` is given MISSING. With `labels`, one for each id, a
    new id's entry has its label in place of its code, so the table answers with the label from then on.

    The `known_` arrays hold the table's ids by code, and `store` the bytes of the LONG ones. `used` counts the codes
    and those bytes. All must have room for every new id, and the slots must be three words wide if there is a `high`.
    """
    width = U(slot_width)
    slots = U(len(table)) // width
    last = len(low) - 1
    for i in range(len(low)):
        ahead = _home(codes[U(min(i + AHEAD, last))], slots, width)
        prefetch(table, ahead)
        prefetch(table, ahead + NEXT_LINE)
        if text is not None:  # The slots of an id half as far ahead have arrived by now, and say where its text is.
            _prefetch_text(U(codes[U(min(i + AHEAD // 2, last))]), table, slots, width, store)
        digest = U(codes[i])
        at = _home(digest, slots, width)
        while True:
            entry = observe(table, at + ENTRY)
            if entry >> U(32) == digest and _is_in_slot(low, high, tags, text, i, table, at, store):
                break
            if entry > CLAIMED:  # Another id has this slot.
                at = _next_slot(at, width, table)
            elif not adding:
                entry = U(MISSING)
                break
            elif claim(table, at + ENTRY):  # If another thread was first, the loop reads this slot again.
                code = U(fetch_add(used, USED_CODES, 1))
                entry = digest << U(32) | code
                if labels is not None:
                    known_labels[code] = labels[i]
                    entry = digest << U(32) | U(labels[i])
                if high is not None:
                    word = high[i]
                    if text is not None:  # noqa: SIM102
                        if tags[i] & LONG:
                            word = _copy_text(text, word, store, fetch_add(used, USED_BYTES, word & LENGTH_MASK))
                    table[at + HIGH] = known_high[code] = word
                table[at] = known_low[code] = low[i]
                known_tags[code] = tags[i]
                publish(table, at + ENTRY, entry)  # This comes last, so no thread sees a slot that is half filled.
                break
        codes[i] = entry  # The 32 bits that fit are the code.


@helper
def _copy_text(text: U8, extent: Any, out: U8, to: Any) -> Any:
    """Copy the LONG text at `extent` in `text` to out[to:], and return its extent there."""
    length = extent & LENGTH_MASK
    copy_bytes(text, signed(extent >> U(LENGTH_BITS)), signed(length), out, signed(to))
    return U(to) << U(LENGTH_BITS) | length


@kernel
def enter(low: U64, high: U64 | None, digests: U32, codes: U32, table: U64, slot_width: int) -> None:
    """Put n distinct ids, with their digests and codes, into a table that lacks them. No other thread may use it."""
    width = U(slot_width)
    slots = U(len(table)) // width
    last = len(low) - 1
    for i in range(len(low)):
        ahead = _home(digests[U(min(i + AHEAD, last))], slots, width)
        prefetch(table, ahead)
        prefetch(table, ahead + NEXT_LINE)
        at = _home(digests[i], slots, width)
        while table[at + ENTRY] != FREE:
            at = _next_slot(at, width, table)
        table[at] = low[i]
        table[at + ENTRY] = U(digests[i]) << U(32) | U(codes[i])
        if high is not None:
            table[at + HIGH] = high[i]


@helper
def _sip_round(a: Any, b: Any, c: Any, d: Any) -> Any:
    """One round of SipHash on its four words of state. Each pair of shifts is a rotation."""
    a = a + b
    c = c + d
    b = (b << U(13) | b >> U(51)) ^ a
    d = (d << U(16) | d >> U(48)) ^ c
    a = a << U(32) | a >> U(32)

    a = a + d
    c = c + b
    b = (b << U(17) | b >> U(47)) ^ c
    d = (d << U(21) | d >> U(43)) ^ a
    c = c << U(32) | c >> U(32)
    return a, b, c, d


@helper
def _sip_hash(text: U8, at: int, stop: int, secret: U64) -> Any:
    """SipHash-1-3 (Aumasson and Bernstein, 2012) of text[at:stop]."""
    a = secret[0] ^ U(0x736F6D6570736575)
    b = secret[1] ^ U(0x646F72616E646F6D)
    c = secret[0] ^ U(0x6C7967656E657261)
    d = secret[1] ^ U(0x7465646279746573)
    tail = U(stop - at) << U(56)  # The last word has the length in its top byte, and the bytes that are left over.
    while at + 8 <= stop:
        word = word_at(text, at)
        a, b, c, d = _sip_round(a, b, c, d ^ word)
        a = a ^ word
        at = at + 8
    for j in range(stop - at):
        tail |= U(text[U(at + j)]) << U(8 * j)
    a, b, c, d = _sip_round(a, b, c, d ^ tail)
    a = a ^ tail
    c = c ^ U(255)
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
    """The rank that owns an id. An integer's `high` is 0, so its owner does not depend on the secret `factor`."""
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

    numbers[i] is the vertex number of id which[i], or without `which` of id i. `out_places` gets first_place + i, so
    that the owner's answer can be put where it belongs. The `out_` arrays have a row for each worker, of which `counts`
    ids and `text_sizes` bytes of LONG text are in use.

    Return len(numbers), or else the i at which a row was full. The caller then makes room, and starts again from there.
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
