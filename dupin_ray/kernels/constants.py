"""Constants that kernels share with their callers."""

# An id is held as two 64-bit words and a tag, which is a byte of flags. With no flag but TARGET, the id is an int64.
TARGET = 1  # The id is on the targets' side of a two-sided graph.
UNSIGNED = 2  # Without TEXT: the id is an integer from 2^63 on.
TEXT = 4  # The id is text.
SHORT = 2  # With TEXT: fewer than 16 bytes are held.
LONG = 128  # With TEXT: more than 16 bytes are held, so they lie in a separate array.
HEX = 8  # The text is held as the bytes that its hex digits spell. The next three flags say how to spell it again.
UPPER = 16  # The digits were in capitals.
PREFIXED = 32  # The digits came after 0x.
DASHED = 64  # The digits had the dashes of a UUID.

LENGTH_BITS = 24  # A LONG text is found by its extent, the one word start << LENGTH_BITS | length.

MISSING = 0xFFFFFFFF  # This code or index stands for none.
BUCKET_BITS = 12  # Rows are sorted in buckets of 2^12 vertices, which fit the cache.
WHOLE_SHARE = 1 << 24  # A clique is split among its vertices in this many parts.
HEAVIEST = 1 << 61  # Fixed-point weights are capped here. Only what a search excludes can be so heavy.
COUNT_LIMIT = 1 << 62  # Counts of cliques stay below this.

# What a row turns out to be under --row-id.
NEW_ROW = 0  # No earlier row had its id.
DUPLICATE_ROW = 1  # An earlier row had its id and the same values.
DIFFERING_ROW = 2  # An earlier row had its id and other values.

# A row's money is the code of its currency << AMOUNT_BITS | the bits of its amount as a float32, which has no sign.
AMOUNT_BITS = 31
AMOUNT_MASK = (1 << AMOUNT_BITS) - 1
