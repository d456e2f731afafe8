"""A sample of the window's rows, against which a ring's rows can stand out.

Each row has a random key in [0, 1), which follows from its place in its file, and is taken if that is below a rate. So
any team takes the same rows, and the sample at a lower rate is a part of that at a higher one.
"""

import posixpath
import zlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U64, Array, Mask, to_arrow
from dupin_ray.kernels.ingest import draws
from dupin_ray.read.splits.whole_rows import WholeSplit


class Sampled(NamedTuple):
    """Some rows of one split. Each array has an entry for each row."""

    place: int  # of the split in the input
    rows: pa.Table
    random_keys: F64
    times: I64
    amounts: F64
    sources: U64  # These two are hashes of the ids.
    targets: U64

    def only(self, chosen: Mask) -> "Sampled":
        arrays: list[Array] = [self.random_keys, self.times, self.amounts, self.sources, self.targets]
        return Sampled(self.place, self.rows.filter(to_arrow(chosen)), *(array[chosen] for array in arrays))


def random_keys_of(split: WholeSplit, rows: I64) -> F64:
    """The random keys of the rows with these indices in the whole split."""
    rules = split.rules
    name = posixpath.basename(rules.file.label) if rules.file else ""
    seed = zlib.crc32(ascii((name, sorted(rules.partitions.items()), split.size)).encode())
    words = np.empty((len(rows), 2), np.uint64)
    draws.random_words(rows, seed, words)
    return (words[:, 0] >> np.uint64(11)) / 2.0**53
