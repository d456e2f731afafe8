"""Four weeks of honest payments with places, habits and change, and rings in the last week.

Merchants lie in *districts*, which are runs of their numbers, and a *town* is a run of districts. Each customer has a
home district. A merchant's *appeal* is how likely it is to be picked on a given day, among those within reach.

All the rows are made at once, since a customer's habits reach across the days.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, starts_of
from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY, SECOND
from dupin_ray.generate import payments
from dupin_ray.generate.fraud import KINDS, Payments, Planted, Planter
from dupin_ray.generate.payments import FIRST_DAY, SOURCE_SIDE, TARGET_SIDE
from dupin_ray.generate.shape import GROUP_ROWS, Shape

DAYS = 28
PAST_DAYS = 21  # before the window, in which the rings are planted
START = int(FIRST_DAY.astype("datetime64[us]").astype(np.int64))  # These three are in microseconds since 1970.
SINCE = START + PAST_DAYS * DAY  # the window's start
UNTIL = START + DAYS * DAY  # and its stop
LEAST_ROWS = 5000
ROWS_A_CUSTOMER = 8
ROWS_A_MERCHANT = 150
DISTRICT_MERCHANTS = 40  # on average
TOWN_DISTRICTS = 8
IN_DISTRICT = 0.65  # the share of payments that go to the customer's own district
IN_TOWN = 0.25  # the share that go anywhere in the customer's town. The rest go anywhere at all
HABIT = 0.4  # the share of payments that go back to a merchant that the customer has paid before
JOINING = 0.25  # the share of customers that begin to pay on a random day, and not on the first
OPENING = 0.08  # the share of merchants that open on a random day
ON_SALE = 0.05  # the share of merchants that hold a sale of one day
SALE_APPEAL = 5  # the factor by which a sale raises a merchant's appeal
AT_NOON = 0.45  # the share of payments that are made around NOON_HOUR. The rest are around EVENING_HOUR
NOON_HOUR = 12.5
EVENING_HOUR = 19
_SECONDS_A_DAY = 86_400


def town_graph(rows: int, rings: int, seed: int) -> Shape:
    """A graph of `rows` honest payments, with `rings` rings of the four KINDS in turn, and a folder a day."""
    if rows < LEAST_ROWS:
        raise OptionError(f"--rows must be at least {LEAST_ROWS:,} for towns, not {rows}.")
    honest = honest_payments(rows, seed)
    planter = Planter(honest, SINCE, UNTIL, np.random.default_rng([seed, 1]))
    kinds = list(islice(cycle(KINDS), rings))
    planted = [planter.plant(kind) for kind in kinds]
    batches = [honest, *(ring.payments for ring in planted)]
    everything = Payments._make(map(np.concatenate, zip(*batches, strict=True)))
    days = ((everything.times - START) // DAY).astype(np.uint8)
    files_a_day = -(-rows // (DAYS * GROUP_ROWS))  # rounded up

    def tables_of(day: int, file: int) -> Iterator[pa.Table]:
        """One file's even share of the day's payments, in the order of time."""
        own = np.flatnonzero(days == day)
        own = own[np.argsort(everything.times[own], kind="stable")]
        own = np.array_split(own, files_a_day)[file]
        ends = np.stack([everything.customers[own], everything.merchants[own]], axis=1)
        rng = np.random.default_rng([seed, 2, day, file])
        yield payments.timed_table(rng, ends, seed, everything.times[own])

    makers = {
        f"dt={FIRST_DAY + day}/part-{day * files_a_day + file:05d}.parquet": partial(tables_of, day, file)
        for day in range(DAYS)
        for file in range(files_a_day)
    }
    return Shape(makers, payments.SCHEMA, dictionaries=True, truth=_truth(kinds, planted, seed))


def honest_payments(rows: int, seed: int, day_count: int = DAYS) -> Payments:
    """Draw `rows` payments without any ring. They are sorted by customer, and then by time, to the second."""
    rng = np.random.default_rng([seed, 0])
    merchant_count = rows // ROWS_A_MERCHANT
    district_starts = _district_starts(rng, merchant_count)
    customers, seconds = _visits(rng, rows, day_count)
    # A customer lives in the district of a random merchant, so larger districts have more customers.
    homes = np.searchsorted(district_starts, rng.integers(merchant_count, size=rows // ROWS_A_CUSTOMER), "right") - 1
    merchants = _picked_merchants(rng, merchant_count, district_starts, homes[customers], seconds, day_count)
    times = START + seconds * SECOND + rng.integers(SECOND, size=rows)
    return Payments(customers, merchants[_habits(rng, customers)], times)


def _district_starts(rng: np.random.Generator, merchant_count: int) -> I64:
    """The first merchant of each district, and then `merchant_count`. The districts' sizes are log-normal."""
    sizes = rng.lognormal(0, 0.8, max(merchant_count // DISTRICT_MERCHANTS, 1))
    return np.rint(np.append(0, sizes.cumsum()) / sizes.sum() * merchant_count).astype(np.int64)


def _picked_merchants(
    rng: np.random.Generator, merchant_count: int, district_starts: I64, districts: I64, seconds: I64, day_count: int
) -> I64:
    """For each payment, draw how far it reaches from home, and then a merchant within that reach, by its appeal.

    `districts` has the home of each payment's customer, and is overwritten. `seconds` has its time since START.
    """
    rows = len(districts)
    district_count = len(district_starts) - 1

    # A payment reaches a run of `width` districts: its home, its town or all. `districts` becomes the run's first.
    reach = rng.random(rows, np.float32)
    width = np.full(rows, district_count)
    width[reach < IN_DISTRICT + IN_TOWN] = TOWN_DISTRICTS
    width[reach < IN_DISTRICT] = 1
    districts -= districts % width

    # The appeals of all merchants are laid out one day after another, and summed. The merchants within a payment's
    # reach on its day then cover the sums from `low` to `high`, and a uniform point between those picks one.
    day_starts = seconds // _SECONDS_A_DAY * merchant_count
    appeal_before = np.append(0, _appeal(rng, merchant_count, day_count).cumsum())
    low = appeal_before[day_starts + district_starts[districts]]
    high = appeal_before[day_starts + district_starts[np.minimum(districts + width, district_count)]]
    picks = np.searchsorted(appeal_before, low + rng.random(rows) * (high - low), "right") - 1
    return picks % merchant_count


def _visits(rng: np.random.Generator, rows: int, day_count: int) -> tuple[I64, I64]:
    """Draw the customer of each payment, and its time in seconds since START. They are sorted by customer and time."""
    customer_count = rows // ROWS_A_CUSTOMER
    joins_late = rng.random(customer_count) < JOINING
    first_days = np.where(joins_late, rng.integers(day_count, size=customer_count), 0)
    activity = rng.lognormal(0, 0.7, customer_count) * (day_count - first_days)
    customers = np.repeat(np.arange(customer_count), rng.multinomial(rows, activity / activity.sum()))
    days = rng.integers(first_days[customers], day_count)
    hours = rng.normal(np.where(rng.random(rows, np.float32) < AT_NOON, NOON_HOUR, EVENING_HOUR), scale=2) % 24
    # The customer and the second are packed into one number, so that one sort orders by both.
    period = day_count * _SECONDS_A_DAY
    visits = np.sort(customers * period + days * _SECONDS_A_DAY + (hours * 3600).astype(np.int64))
    return visits // period, visits % period


def _appeal(rng: np.random.Generator, count: int, day_count: int) -> F64:
    """Draw the appeal (day_count, count) of `count` merchants on each day. It is 0 until a merchant opens."""
    days = np.arange(day_count)[:, None]
    opening_days = np.where(rng.random(count) < OPENING, rng.integers(day_count, size=count), 0)
    sale_days = np.where(rng.random(count) < ON_SALE, rng.integers(day_count, size=count), -1)  # -1 is never
    return rng.lognormal(0, 1, count) * (days >= opening_days) * np.where(days == sale_days, SALE_APPEAL, 1)


def _habits(rng: np.random.Generator, customers: I64) -> I64:
    """For each row, the row whose merchant it pays: its own, or an earlier one of the same customer.

    `customers` has each row's customer, and must be sorted.
    """
    rows = np.arange(len(customers))
    firsts = starts_of(np.bincount(customers))[customers]  # the first row of each row's customer
    earlier = firsts + (rng.random(len(rows)) * (rows - firsts)).astype(np.int64)
    followed = np.where(rng.random(len(rows), np.float32) < HABIT, earlier, rows)
    # The row that is followed may itself follow another, so jump along those chains until all are at their starts.
    while True:
        further = followed[followed]
        if np.array_equal(further, followed):
            return followed
        followed = further


def _truth(kinds: list[str], planted: list[Planted], seed: int) -> pa.Table:
    """The table of the planted rings' members. `kinds` goes with `planted`, and the rings are numbered from 1."""
    schema = pa.schema({"ring": pa.int32(), "id": pa.string(), "side": pa.string(), "kind": pa.string()})
    tables = [schema.empty_table()]
    for number, (kind, ring) in enumerate(zip(kinds, planted, strict=True), 1):
        sides = ((SOURCE_SIDE, "source", ring.customers), (TARGET_SIDE, "target", ring.merchants))
        for side, side_name, members in sides:
            count = len(members)
            columns = {
                "ring": [number] * count,
                "id": payments.uuids(members, side, seed),
                "side": [side_name] * count,
                "kind": [kind] * count,
            }
            tables.append(pa.table(columns, schema=schema))
    return pa.concat_tables(tables)
