"""Four weeks of honest payments with places, regular customers and change, and rings in the last week.

A district is a range of the merchants' numbers, and a town is a range of districts. Each customer has a home district,
and on each day picks among the merchants within reach in proportion to their appeal.

Customers go back to merchants of earlier days, so all the rows of a region of towns are made at once. A large graph has
many regions, which have the same plan of districts and appeals but their own accounts. So memory does not grow with it.
"""

import threading
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I32, I64, Array, starts_of
from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY, SECOND
from dupin_ray.generate import payments
from dupin_ray.generate.fraud import KINDS, Payments, Planted, Planter
from dupin_ray.generate.payments import FIRST_DAY, SOURCE_SIDE, TARGET_SIDE
from dupin_ray.generate.shape import Shape

DAYS = 28
PAST_DAYS = 21  # before the window, in which the rings are planted
START = int(FIRST_DAY.astype("datetime64[us]").astype(np.int64))  # These three are in microseconds since 1970.
SINCE = START + PAST_DAYS * DAY  # the window's start
UNTIL = START + DAYS * DAY  # and its stop
LEAST_ROWS = 5000
REGION_ROWS = 1 << 22  # at most
REGIONS_KEPT = 3  # in memory, for the threads that are still writing their files
ROWS_A_CUSTOMER = 8
ROWS_A_MERCHANT = 150
DISTRICT_MERCHANTS = 40  # on average
TOWN_DISTRICTS = 8
IN_DISTRICT = 0.65  # the share of payments that go to the customer's own district
IN_TOWN = 0.25  # the share that go anywhere in the customer's town. The rest go anywhere, in any region
RETURN_SHARE = 0.4  # the share of payments that go back to a merchant that the customer has paid before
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
    country = _Country(rows, seed)
    planter = Planter(country.region(0).payments, SINCE, UNTIL, np.random.default_rng([seed, 1]))
    kinds = list(islice(cycle(KINDS), rings))
    planted = [planter.plant(kind) for kind in kinds]

    def tables_of(region: int, day: int) -> Iterator[pa.Table]:
        """The payments of one region's customers on one day, in the order of time. The rings are in the first."""
        parts = [country.region(region)]
        if region == 0:
            parts += [_Region(ring.payments, np.zeros(len(ring.payments.times), np.int32)) for ring in planted]
        columns = [part.of_day(day) for part in parts]
        customers, merchants, times, merchant_regions = map(np.concatenate, zip(*columns, strict=True))
        ends = np.stack([country.numbers(customers, region), country.numbers(merchants, merchant_regions)], axis=1)
        order = np.argsort(times, kind="stable")
        yield payments.timed_table(np.random.default_rng([seed, 2, day, region]), ends[order], seed, times[order])

    # The files go region by region, so that each region is made once.
    makers = {
        f"dt={FIRST_DAY + day}/part-{day * country.regions + region:05d}.parquet": partial(tables_of, region, day)
        for region in range(country.regions)
        for day in range(DAYS)
    }
    return Shape(makers, payments.SCHEMA, dictionaries=True, truth=_truth(kinds, planted, country))


def honest_payments(rows: int, seed: int, day_count: int = DAYS) -> Payments:
    """Draw `rows` payments of one region, without any ring. They are sorted by customer, and then by time."""
    rng = np.random.default_rng([seed, 0])
    return _draw_region(rng, rng, rows, rows // ROWS_A_MERCHANT, region=0, regions=1, day_count=day_count).payments


class _Region(NamedTuple):
    """The payments of one region's customers. Accounts have their numbers within their own regions."""

    payments: Payments
    merchant_regions: I32

    def of_day(self, day: int) -> list[Array]:
        """The customer, the merchant, the time and the merchant's region of each of that day's payments."""
        times = self.payments.times
        own = np.flatnonzero((times >= START + day * DAY) & (times < START + (day + 1) * DAY))
        return [column[own] for column in (*self.payments, self.merchant_regions)]


class _Country:
    """Makes the regions when they are asked for, on any thread, and keeps the latest few."""

    def __init__(self, rows: int, seed: int) -> None:
        self.seed = seed
        self.regions = -(-rows // REGION_ROWS)  # rounded up
        self._rows = rows
        self._lock = threading.Lock()
        self._cached_region = lru_cache(REGIONS_KEPT)(self._make_region)

    def region(self, region: int) -> _Region:
        with self._lock:
            return self._cached_region(region)

    def numbers(self, accounts: I64, regions: I32 | int) -> I64:
        """Turn the numbers that accounts have within these regions into those of the whole country."""
        return accounts * self.regions + regions

    def _make_region(self, region: int) -> _Region:
        plan_rng = np.random.default_rng([self.seed, 0])
        rng = plan_rng if self.regions == 1 else np.random.default_rng([self.seed, 3, region])
        rows = len(range(region, self._rows, self.regions))
        merchant_count = self._rows // self.regions // ROWS_A_MERCHANT
        return _draw_region(rng, plan_rng, rows, merchant_count, region, self.regions)


def _draw_region(
    rng: np.random.Generator,
    plan_rng: np.random.Generator,
    rows: int,
    merchant_count: int,
    region: int,
    regions: int,
    day_count: int = DAYS,
) -> _Region:
    """Draw one region's payments. `plan_rng` draws the districts and the appeals, which all regions have alike."""
    district_starts = _district_starts(plan_rng, merchant_count)
    customers, seconds = _visits(rng, rows, day_count)
    # A customer lives in the district of a random merchant, so larger districts have more customers.
    homes = np.searchsorted(district_starts, rng.integers(merchant_count, size=rows // ROWS_A_CUSTOMER), "right") - 1
    reach = rng.random(rows, np.float32)
    appeal = _appeal(plan_rng, merchant_count, day_count)
    merchants = _picked_merchants(rng, appeal, district_starts, homes[customers], reach, seconds)
    times = START + seconds * SECOND + rng.integers(SECOND, size=rows)
    followed = _returns(rng, customers)
    merchant_regions = np.where(reach < IN_DISTRICT + IN_TOWN, region, rng.integers(regions, size=rows, dtype=np.int32))
    return _Region(Payments(customers, merchants[followed], times), merchant_regions[followed])


def _district_starts(rng: np.random.Generator, merchant_count: int) -> I64:
    """The first merchant of each district, and then `merchant_count`. The districts' sizes are log-normal."""
    sizes = rng.lognormal(0, 0.8, max(merchant_count // DISTRICT_MERCHANTS, 1))
    return np.rint(np.append(0, sizes.cumsum()) / sizes.sum() * merchant_count).astype(np.int64)


def _picked_merchants(
    rng: np.random.Generator, appeal: F64, district_starts: I64, districts: I64, reach: Array, seconds: I64
) -> I64:
    """For each payment, draw a merchant by its appeal. `reach`, from 0 to 1, says how far from home that may be.

    `districts` has the home of each payment's customer, and is overwritten. `seconds` has its time since START.
    """
    rows = len(districts)
    merchant_count = appeal.shape[1]
    district_count = len(district_starts) - 1

    # A payment reaches a run of `width` districts: its home, its town or all. `districts` becomes the run's first.
    width = np.full(rows, district_count)
    width[reach < IN_DISTRICT + IN_TOWN] = TOWN_DISTRICTS
    width[reach < IN_DISTRICT] = 1
    districts -= districts % width

    # The appeals of all merchants are laid out one day after another, and summed. The merchants within a payment's
    # reach on its day then cover the sums from `low` to `high`, and a uniform point between those picks one.
    day_starts = seconds // _SECONDS_A_DAY * merchant_count
    appeal_before = np.append(0, appeal.cumsum())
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


def _returns(rng: np.random.Generator, customers: I64) -> I64:
    """For each row, the row whose merchant it pays: its own, or an earlier one of the same customer.

    `customers` has each row's customer, and must be sorted.
    """
    rows = np.arange(len(customers))
    firsts = starts_of(np.bincount(customers))[customers]  # the first row of each row's customer
    earlier = firsts + (rng.random(len(rows)) * (rows - firsts)).astype(np.int64)
    followed = np.where(rng.random(len(rows), np.float32) < RETURN_SHARE, earlier, rows)
    # The row that is followed may itself follow another, so jump along those chains until all are at their starts.
    while True:
        further = followed[followed]
        if np.array_equal(further, followed):
            return followed
        followed = further


def _truth(kinds: list[str], planted: list[Planted], country: _Country) -> pa.Table:
    """The table of the planted rings' members. `kinds` goes with `planted`, and the rings are numbered from 1."""
    schema = pa.schema({"ring": pa.int32(), "id": pa.string(), "side": pa.string(), "kind": pa.string()})
    tables = [schema.empty_table()]
    for number, (kind, ring) in enumerate(zip(kinds, planted, strict=True), 1):
        sides = ((SOURCE_SIDE, "source", ring.customers), (TARGET_SIDE, "target", ring.merchants))
        for side, side_name, members in sides:
            count = len(members)
            columns = {
                "ring": [number] * count,
                "id": payments.uuids(country.numbers(members, 0), side, country.seed),
                "side": [side_name] * count,
                "kind": [kind] * count,
            }
            tables.append(pa.table(columns, schema=schema))
    return pa.concat_tables(tables)
