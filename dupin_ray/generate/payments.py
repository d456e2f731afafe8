"""Eight days of payments between UUIDs: five rows a customer, merchants by Zipf's law, and rings of new accounts.

Like real fraud, a ring is sparser than the honest centre of big merchants and their regulars.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, to_arrow
from dupin_ray.base.moments import DAY
from dupin_ray.generate.shape import GROUP_ROWS, Shape
from dupin_ray.kernels.constants import DASHED
from dupin_ray.kernels.ingest import draws, spelling

FIRST_DAY = np.datetime64("2026-01-01")
DAYS = 8
ROWS_A_CUSTOMER = 5
ROWS_A_MERCHANT = 500
ZIPF_OFFSET = 10  # merchant m is paid in proportion to 1 / (m + ZIPF_OFFSET)
RING_NUMBERS = 1000  # the members of ring r, from 1, have the numbers from -r times this up, on each side
SOURCE_SIDE, TARGET_SIDE = 0, 1
RINGS = ((200, 200, 0.04), (50, 20, 0.4), (100, 40, 0.15))  # customers, merchants, and the share of pairs with a row
SCHEMA = pa.schema({"source": pa.string(), "target": pa.string(), "amount": pa.float64(), "time": pa.timestamp("us")})


def payment_graph(rows: int, rings: int, seed: int) -> Shape:
    """A graph of `rows` honest payments, with `rings` rings of the sizes in RINGS, in turn, and a folder a day."""
    files_a_day = -(-rows // (DAYS * GROUP_ROWS))  # rounded up
    files = DAYS * files_a_day
    planted = _ring_payments(rings, seed)

    def day_of(file: int) -> np.datetime64:
        return FIRST_DAY + file // files_a_day

    def tables_of(file: int) -> Iterator[pa.Table]:
        """The file's even share of the honest payments and of the planted ones, shuffled."""
        rng = np.random.default_rng([seed, 0, file])
        honest_count = len(range(file, rows, files))
        ends = np.concatenate([honest_ends(rng, honest_count, rows), planted[file::files]])
        yield table_of_day(rng, ends.take(rng.permutation(len(ends)), axis=0), seed, day_of(file))

    makers = {f"dt={day_of(file)}/part-{file:05d}.parquet": partial(tables_of, file) for file in range(files)}
    return Shape(makers, SCHEMA, dictionaries=True, truth=_truth(planted, seed))


def _ring_payments(rings: int, seed: int) -> I64:
    """The customer and the merchant (rows, 2) of every payment within a ring, in random order."""
    rng = np.random.default_rng([seed, 1])
    ends_by_ring = [np.zeros((0, 2), int)]
    for ring in range(rings):
        customers, merchants, fill = RINGS[ring % len(RINGS)]
        has_row = rng.random((customers, merchants)) < fill
        ends_by_ring.append(np.argwhere(has_row) - RING_NUMBERS * (ring + 1))
    return rng.permutation(np.concatenate(ends_by_ring))


def _truth(planted: I64, seed: int) -> pa.Table:
    """The ring, id and side of each account that occurs in the `planted` payments (rows, 2), sorted by ring."""
    customers = np.unique(planted[:, SOURCE_SIDE])
    merchants = np.unique(planted[:, TARGET_SIDE])
    columns = {
        "ring": (-(np.concatenate([customers, merchants]) // RING_NUMBERS)).astype(np.int32),
        "id": pa.concat_arrays([uuids(customers, SOURCE_SIDE, seed), uuids(merchants, TARGET_SIDE, seed)]),
        "side": pa.array(np.repeat(["source", "target"], [len(customers), len(merchants)]), pa.string()),
    }
    return pa.table(columns).sort_by("ring")


def honest_ends(rng: np.random.Generator, count: int, rows: int) -> I64:
    """The numbers (count, 2) of the customer and the merchant of `count` honest payments, in a graph of `rows` rows."""
    customer_count = max(rows // ROWS_A_CUSTOMER, 1)
    merchant_count = max(rows // ROWS_A_MERCHANT, 1)
    u, v = rng.random((2, count))
    # A merchant's number plus the offset has a uniform logarithm. Squaring u favours the customers with low numbers.
    merchants = (merchant_count + ZIPF_OFFSET) ** v * ZIPF_OFFSET ** (1 - v) - ZIPF_OFFSET
    return np.stack([u * u * customer_count, merchants], axis=1).astype(np.int64)


def table_of_day(rng: np.random.Generator, ends: I64, seed: int, day: np.datetime64) -> pa.Table:
    """Payments between the customers and merchants in `ends` (rows, 2), at random, rising times of one day."""
    times = day + np.sort(rng.integers(DAY, size=len(ends))).astype("timedelta64[us]")
    return timed_table(rng, ends, seed, times.view(np.int64))


def timed_table(rng: np.random.Generator, ends: I64, seed: int, times: I64) -> pa.Table:
    """Payments of random amounts between the customers and merchants in `ends` (rows, 2), at `times` in microseconds.

    `seed` settles which UUID each account's number stands for.
    """
    amounts = rng.lognormal(3, 1, len(ends)).round(2)
    columns = [
        uuids(ends[:, SOURCE_SIDE], SOURCE_SIDE, seed),
        uuids(ends[:, TARGET_SIDE], TARGET_SIDE, seed),
        to_arrow(amounts),
        to_arrow(times),
    ]
    return pa.table(columns, SCHEMA.names).cast(SCHEMA)


def uuids(numbers: I64, side: int, seed: int) -> pa.Array:
    """The id of each account with these numbers on one side: a UUID that depends only on its number, side and seed."""
    count = len(numbers)
    words = np.empty((count, 2), np.uint64)
    draws.random_words(2 * numbers + side, seed, words)

    # Spell each account's 16 random bytes as 36 characters of hex digits and dashes.
    byte_offsets = 16 * np.arange(count + 1)
    tags = np.full(count, DASHED, np.uint8)
    offsets = np.empty(count + 1, np.int64)
    text = np.empty(36 * count, np.uint8)
    spelling.unpack(byte_offsets, words.view(np.uint8).ravel(), tags, offsets, text)

    # A random UUID has the version digit 4, and a variant digit such as 8 or 9.
    text[14::36] = ord("4")
    text[19::36] = ord("8") + (text[19::36] & 1)
    return pa.Array.from_buffers(pa.string(), count, [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(text)])
