"""Four weeks of honest payments with places, habits and change, and rings in the last week.

All the rows are made at once, since a customer's habits reach across the days.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, starts_of
from dupin_ray.base.errors import OptionError
from dupin_ray.generate import payments
from dupin_ray.generate.fraud import KINDS, Payments, Planted, Planter
from dupin_ray.generate.payments import DAY, FIRST_DAY
from dupin_ray.generate.shape import GROUP_ROWS, Shape

DAYS, PAST_DAYS = 28, 21
START = int(FIRST_DAY.astype("datetime64[us]").astype(np.int64))
SINCE, UNTIL = START + PAST_DAYS * DAY, START + DAYS * DAY  # the window
LEAST_ROWS = 5000
ROWS_A_CUSTOMER, ROWS_A_MERCHANT = 8, 150
DISTRICT_MERCHANTS, TOWN_DISTRICTS = 40, 8
IN_DISTRICT, IN_TOWN = 0.65, 0.25  # the shares of payments that are made at home. The rest go anywhere
HABIT = 0.4  # the share of payments that go back to a merchant that the customer has paid before
JOINING, OPENING, ON_SALE = 0.25, 0.08, 0.05  # the shares of customers, and of merchants, that do so in the period
SALE_APPEAL = 5
_SECONDS = 86_400


def town_graph(rows: int, rings: int, seed: int) -> Shape:
    """The rings are of the four kinds in turn."""
    if rows < LEAST_ROWS:
        raise OptionError(f"--rows must be at least {LEAST_ROWS:,} for towns, not {rows}.")
    honest = honest_payments(rows, seed)
    planter = Planter(honest, SINCE, UNTIL, np.random.default_rng([seed, 1]))
    kinds = list(islice(cycle(KINDS), rings))
    planted = [planter.plant(kind) for kind in kinds]
    everything = Payments._make(map(np.concatenate, zip(honest, *(ring.payments for ring in planted), strict=True)))
    days = ((everything.times - START) // DAY).astype(np.uint8)

    def part(day: int, file: int, files: int) -> Iterator[pa.Table]:
        own = np.flatnonzero(days == day)
        own = np.array_split(own[np.argsort(everything.times[own], kind="stable")], files)[file]
        ends = np.stack([everything.customers[own], everything.merchants[own]], axis=1)
        yield payments.timed_table(np.random.default_rng([seed, 2, day, file]), ends, seed, everything.times[own])

    files_a_day = -(-rows // (DAYS * GROUP_ROWS))
    makers = {
        f"dt={FIRST_DAY + day}/part-{day * files_a_day + file:05d}.parquet": partial(part, day, file, files_a_day)
        for day in range(DAYS)
        for file in range(files_a_day)
    }
    return Shape(makers, payments.SCHEMA, True, _truth(kinds, planted, seed))


def honest_payments(rows: int, seed: int) -> Payments:
    """Sorted by customer, and then by time."""
    rng = np.random.default_rng([seed, 0])
    merchant_count = rows // ROWS_A_MERCHANT
    sizes = rng.lognormal(0, 0.8, max(merchant_count // DISTRICT_MERCHANTS, 1))
    district_starts = np.rint(np.append(0, sizes.cumsum()) / sizes.sum() * merchant_count).astype(np.int64)
    customers, seconds = _visits(rng, rows)
    homes = np.searchsorted(district_starts, rng.integers(merchant_count, size=rows // ROWS_A_CUSTOMER), "right") - 1

    districts = homes[customers]
    reach = rng.random(rows, np.float32)
    width = np.where(reach < IN_DISTRICT, 1, np.where(reach < IN_DISTRICT + IN_TOWN, TOWN_DISTRICTS, len(sizes)))
    districts -= districts % width
    day_starts = seconds // _SECONDS * merchant_count  # in a table of every merchant on every day
    appeal_before = np.append(0, _appeal(rng, merchant_count).cumsum())
    low = appeal_before[day_starts + district_starts[districts]]
    high = appeal_before[day_starts + district_starts[np.minimum(districts + width, len(sizes))]]
    picks = np.searchsorted(appeal_before, low + rng.random(rows) * (high - low), "right") - 1
    merchants = picks % merchant_count
    times = START + seconds * 10**6 + rng.integers(10**6, size=rows)
    return Payments(customers, merchants[_habits(rng, customers)], times)


def _visits(rng: np.random.Generator, rows: int) -> tuple[I64, I64]:
    """Who pays, and at which second of the period. Payments peak at noon and in the evening."""
    count = rows // ROWS_A_CUSTOMER
    first_days = np.where(rng.random(count) < JOINING, rng.integers(DAYS, size=count), 0)
    activity = rng.lognormal(0, 0.7, count) * (DAYS - first_days)
    customers = np.repeat(np.arange(count), rng.multinomial(rows, activity / activity.sum()))
    days = rng.integers(first_days[customers], DAYS)
    hours = rng.normal(np.where(rng.random(rows, np.float32) < 0.45, 12.5, 19), 2) % 24
    period = DAYS * _SECONDS
    visits = np.sort(customers * period + days * _SECONDS + (hours * 3600).astype(np.int64))
    return visits // period, visits % period


def _appeal(rng: np.random.Generator, count: int) -> F64:
    """(DAYS, merchants) how likely each is to be picked among its neighbours."""
    days = np.arange(DAYS)[:, None]
    opens = np.where(rng.random(count) < OPENING, rng.integers(DAYS, size=count), 0)
    sale_days = np.where(rng.random(count) < ON_SALE, rng.integers(DAYS, size=count), -1)
    return rng.lognormal(0, 1, count) * (days >= opens) * np.where(days == sale_days, SALE_APPEAL, 1)


def _habits(rng: np.random.Generator, customers: I64) -> I64:
    """For each row, the row whose merchant it pays: its own, or an earlier one of the same customer."""
    rows = np.arange(len(customers))
    firsts = starts_of(np.bincount(customers))[customers]
    earlier = firsts + (rng.random(len(rows)) * (rows - firsts)).astype(np.int64)
    followed = np.where(rng.random(len(rows), np.float32) < HABIT, earlier, rows)
    while not np.array_equal(further := followed[followed], followed):
        followed = further
    return followed


def _truth(kinds: list[str], planted: list[Planted], seed: int) -> pa.Table:
    schema = pa.schema({"ring": pa.int32(), "id": pa.string(), "side": pa.string(), "kind": pa.string()})
    tables = [schema.empty_table()]
    for number, (kind, ring) in enumerate(zip(kinds, planted, strict=True), 1):
        for side, (name, members) in enumerate({"source": ring.customers, "target": ring.merchants}.items()):
            columns = [[number] * len(members), payments.uuids(members, side, seed)]
            tables.append(pa.table([*columns, [name] * len(members), [kind] * len(members)], schema=schema))
    return pa.concat_tables(tables)
