"""Constants that kernels share with their callers."""

# An id's tag has its side in bit 0. The other bits say how its words are to be read. With none, it is an int64.
TARGET = 1
UNSIGNED = 2  # without TEXT: an integer from 2^63 on
TEXT = 4
HEX = 8  # text that is held as the bytes of its hex digits
UPPER, PREFIXED, DASHED = 16, 32, 64  # how those digits were spelled: in capitals, after 0x, or as a UUID
SHORT = 2  # with TEXT: fewer than 16 bytes are held
LONG = 128  # with TEXT: more than 16 bytes are held

MISSING = 0xFFFFFFFF  # a code or index that stands for none
LENGTH_BITS = 24  # a LONG text's span is its position above its length
BUCKET_BITS = 12  # rows are sorted in buckets of 4096 vertices, which fit the cache
WHOLE_SHARE = 1 << 24  # the parts into which a clique is split among its vertices
HEAVIEST = 1 << 61  # fixed-point weights stop here, which only what a search excludes can reach
COUNT_LIMIT = 1 << 62  # clique counts stay below this

# What a row turns out to be under --row-id.
NEW_ROW, REPEATED_ROW, DIFFERING_ROW = 0, 1, 2
