"""Eight days of payments between UUIDs: five rows a customer, merchants by Zipf's law, and rings of new accounts.

Like real fraud, a ring is sparser than the honest centre of big merchants and their regulars.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, to_arrow
from dupin_ray.generate.shape import GROUP_ROWS, Shape
from dupin_ray.kernels.constants import DASHED
from dupin_ray.kernels.ingest import draws, spelling

FIRST_DAY, DAYS, DAY = np.datetime64("2026-01-01"), 8, 86_400_000_000
RINGS = ((200, 200, 0.04), (50, 20, 0.4), (100, 40, 0.15))  # customers, merchants, and the share of pairs with a row
SCHEMA = pa.schema({"source": pa.string(), "target": pa.string(), "amount": pa.float64(), "time": pa.timestamp("us")})


def payment_graph(rows: int, rings: int, seed: int) -> Shape:
    """Members of ring r have the numbers from -1000 r up, on each side."""
    rng = np.random.default_rng([seed, 1])
    files_a_day = -(-rows // (DAYS * GROUP_ROWS))  # rounded up
    files = DAYS * files_a_day
    ends_by_ring = [np.zeros((0, 2), int)]  # Each row is a customer and a merchant.
    for ring in range(rings):
        customers, merchants, fill = RINGS[ring % len(RINGS)]
        has_row = rng.random((customers, merchants)) < fill
        ends_by_ring.append(np.argwhere(has_row) - 1000 * (ring + 1))
    planted = rng.permutation(np.concatenate(ends_by_ring))

    def part(file: int) -> Iterator[pa.Table]:
        rng, count = np.random.default_rng([seed, 0, file]), len(range(file, rows, files))
        ends = np.concatenate([ordinary(rng, count, rows), planted[file::files]])
        yield table(rng, ends.take(rng.permutation(len(ends)), axis=0), seed, FIRST_DAY + file * DAYS // files)

    paths = (f"dt={FIRST_DAY + file * DAYS // files}/part-{file:05d}.parquet" for file in range(files))
    sides = [np.unique(planted[:, side]) for side in (0, 1)]
    truth = {
        "ring": (-(np.concatenate(sides) // 1000)).astype(np.int32),
        "id": pa.concat_arrays([uuids(members, side, seed) for side, members in enumerate(sides)]),
        "side": pa.array(np.repeat(["source", "target"], list(map(len, sides))), pa.string()),
    }
    makers = {path: partial(part, file) for file, path in enumerate(paths)}
    return Shape(makers, SCHEMA, True, pa.table(truth).sort_by("ring"))


def ordinary(rng: np.random.Generator, count: int, rows: int) -> I64:
    """The customer and merchant of `count` honest payments, in a graph of so many rows."""
    u, v = rng.random((2, count))
    merchants = (max(rows // 500, 1) + 10) ** v * 10 ** (1 - v) - 10
    return np.stack([u * u * max(rows // 5, 1), merchants], axis=1).astype(np.int64)


def table(rng: np.random.Generator, ends: I64, seed: int, day: np.datetime64) -> pa.Table:
    times = day + np.sort(rng.integers(DAY, size=len(ends))).astype("timedelta64[us]")
    return timed_table(rng, ends, seed, times.view(np.int64))


def timed_table(rng: np.random.Generator, ends: I64, seed: int, times: I64) -> pa.Table:
    """Payments of random amounts between the customers and merchants in `ends` (rows, 2)."""
    amounts = rng.lognormal(3, 1, len(ends)).round(2)
    columns = [
        uuids(ends[:, 0], 0, seed),
        uuids(ends[:, 1], 1, seed),
        to_arrow(amounts),
        to_arrow(times),
    ]
    return pa.table(columns, SCHEMA.names).cast(SCHEMA)


def uuids(numbers: I64, side: int, seed: int) -> pa.Array:
    count = len(numbers)
    words, offsets, text = (
        np.empty((count, 2), np.uint64),
        np.empty(count + 1, np.int64),
        np.empty(36 * count, np.uint8),
    )
    draws.random_words(2 * numbers + side, seed, words)
    spelling.unpack(
        16 * np.arange(count + 1), words.view(np.uint8).ravel(), np.full(count, DASHED, np.uint8), offsets, text
    )
    text[14::36], text[19::36] = ord("4"), ord("8") + (text[19::36] & 1)  # the marks of a random UUID
    return pa.Array.from_buffers(pa.string(), count, [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(text)])
