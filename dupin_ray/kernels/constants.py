"""Constants that kernels share with their callers."""

# An id's tag: its side in bit 0, and how its key is to be read. With neither kind bit, the key is an int64.
TARGET, UNSIGNED, TEXT = 1, 2, 4
HEX, UPPER, PREFIXED, DASHED = 8, 16, 32, 64  # text that is held as the bytes of its hex digits, and how it was spelled
MISSING = 0xFFFFFFFF  # a code or index that stands for none
LENGTH_BITS = 24  # a stored text's span is its position above its length
BUCKET_BITS = 12  # rows are sorted in buckets of 4096 vertices, which fit the cache
WHOLE_SHARE = 1 << 24  # the parts into which a clique is split among its vertices
HEAVIEST = 1 << 61  # fixed-point weights stop here, which only what a search excludes can reach
COUNT_LIMIT = 1 << 62  # clique counts stay below this
