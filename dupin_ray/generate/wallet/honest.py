"""One day of the wallet's honest rows, for a run of whole towns.

Much of it looks like a scheme to a careless search: an office's staff share a device, a partner passes a salary on
within hours, friends pay one person at once, rents are large and round, and everyone rushes to a sale.
"""

from datetime import date

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, Mask, concatenated
from dupin_ray.base.moments import DAY
from dupin_ray.generate.payments import FIRST_DAY
from dupin_ray.generate.wallet.rows import NONE, Rows, Status, Type, make_rows
from dupin_ray.generate.wallet.world import (
    BANK,
    BONUS,
    CIRCLE_PEOPLE,
    HOUR,
    HOUSEHOLD_PEOPLE,
    PROMOTIONS,
    SALE_DAY,
    START,
    Kind,
    World,
    numbered,
)

ROWS_A_PERSON = 30  # in the six weeks, on average. It is the outcome of the rates below
# How often a person of average activity does each thing in a day.
PURCHASES = 0.547
RETURNED_PURCHASES = 0.008
SALE_PURCHASES = 0.6
BILLS = 0.02
GIFTS = 0.035
TOP_UPS = 0.04

FAVOURITES = 5  # the merchants that a person keeps going back to
AT_FAVOURITE = 0.75  # the share of purchases that go to one of them
IN_TOWN = 0.65  # the share of merchants that are picked among the town's shops, and not among the chains
DECLINED = 0.035  # the share of purchases
LONGEST_RETURN = 4  # days from a purchase to its refund
PAYDAYS = np.array([5, 10, 15, 25, 28])  # days of the month
RENT_DAYS = np.array([1, 1, 1, 5, 6, 11, 15, 26])
GIFT_AMOUNTS = np.array([5, 10, 10, 15, 20, 20, 25, 30, 50, 100])
TOP_UP_AMOUNTS = np.array([20, 50, 50, 100, 100, 200, 500])


def honest_rows(world: World, people: range, day: int) -> Rows:
    """All that these people pay and are paid on this day, in no order."""
    today = _Day(world, people, day)
    batches = [today.returned_purchases(), today.purchases(), today.sale(), today.split_bills(), today.gifts()]
    batches += [today.top_ups(), today.bonuses(), today.salaries(), today.rents()]
    for earlier in range(max(day - LONGEST_RETURN, 0), day):
        batches.append(today.refunds(_Day(world, people, earlier).returned_purchases()))
    return concatenated(batches)


class _Day:
    """Draws the rows of one day. The first thing that is drawn is the same whenever the day is made again."""

    def __init__(self, world: World, people: range, day: int) -> None:
        self._world = world
        self._day = day
        self._rng = np.random.default_rng([world.seed, 0, day, people.start])
        self._midnight = START + day * DAY
        self._date = date.fromisoformat(str(FIRST_DAY + day))
        everyone = np.arange(people.start, people.stop)
        first_days = world.first_day(everyone)
        self._newcomers = everyone[first_days == day]
        self._people = everyone[first_days <= day]
        self._activity_sums = world.activity(self._people).cumsum()

    def purchases(self) -> Rows:
        people = self._who(PURCHASES)
        # A favourite is picked by dice that are the person's own, and so fall the same way every time.
        favourites = people * FAVOURITES + (self._dice(people) ** 2 * FAVOURITES).astype(np.int64)
        is_at_favourite = self._dice(people) < AT_FAVOURITE
        reach = np.where(is_at_favourite, self._world.trait("reach", favourites), self._dice(people))
        dice = np.where(is_at_favourite, self._world.trait("favourite", favourites), self._dice(people))
        merchants = np.where(reach < IN_TOWN, self._world.shop(people, dice), self._world.chain(dice))
        return self._with_declines(self._bought(people, merchants, self._times(people)))

    def sale(self) -> Rows:
        """On the day of the sale, people rush to the largest chains within a few hours."""
        people = self._who(SALE_PURCHASES if self._day == SALE_DAY else 0)
        times = self._midnight + (self._rng.triangular(9, 9.5, 16, len(people)) * HOUR).astype(np.int64)
        return self._with_declines(self._bought(people, self._world.chain(self._dice(people) / 2), times))

    def returned_purchases(self) -> Rows:
        people = self._who(RETURNED_PURCHASES)
        rows = self._bought(people, self._world.chain(self._dice(people)), self._times(people))
        return rows._replace(statuses=np.full(len(people), Status.refunded))

    def refunds(self, returned: Rows) -> Rows:
        """The refunds that fall on this day, of the `returned` purchases of an earlier one."""
        days = (returned.times - START) // DAY + 1 + self._world.pick("return", returned.times, LONGEST_RETURN)
        due = returned.take(days == self._day)
        times = self._times(due.times)
        return make_rows(Type.refund, times, due.targets, due.sources, due.amounts, due.currencies, cards=due.cards)

    def split_bills(self) -> Rows:
        """One pays for the table, and within two hours the friends who were there each send an equal share."""
        hosts = self._who(BILLS)
        circles = (hosts - hosts % CIRCLE_PEOPLE)[:, None] + np.arange(CIRCLE_PEOPLE)
        is_guest = (self._rng.random(circles.shape) < 0.4) & (circles != hosts[:, None]) & self._has_account(circles)
        shares = self._rng.lognormal(3, 0.4, len(hosts)).round(2)
        times = self._midnight + self._rng.integers(12 * HOUR, 22 * HOUR, len(hosts))
        bills = self._bought(hosts, self._world.shop(hosts, self._dice(hosts)), times)
        bills = bills._replace(amounts=(shares * (is_guest.sum(axis=1) + 1)).round(2))
        tables, _ = np.nonzero(is_guest)
        later = times[tables] + self._rng.integers(2 * HOUR, size=len(tables))
        return concatenated(
            [bills, self._sent(circles[is_guest], numbered(Kind.PERSON, hosts[tables]), shares[tables], later)]
        )

    def gifts(self) -> Rows:
        """Small round sums, each to a friend."""
        people = self._who(GIFTS)
        places = (people + self._rng.integers(1, CIRCLE_PEOPLE, len(people))) % CIRCLE_PEOPLE
        friends = people - people % CIRCLE_PEOPLE + places
        amounts = self._rng.choice(GIFT_AMOUNTS, len(people))
        rows = self._sent(people, numbered(Kind.PERSON, friends), amounts, self._times(people))
        return rows.take(self._has_account(friends))

    def top_ups(self) -> Rows:
        people = self._who(TOP_UPS)
        return self._received(Type.top_up, BANK, people, self._rng.choice(TOP_UP_AMOUNTS, len(people)))

    def bonuses(self) -> Rows:
        return self._received(Type.bonus, PROMOTIONS, self._newcomers, BONUS)

    def salaries(self) -> Rows:
        """An employer pays all its staff in one morning's batch, monthly or every other week.

        One in twelve of them sends nearly all of it on to a partner in the household, on the same day.
        """
        world = self._world
        staff = self._people[world.is_employed(self._people)]
        employers = world.employer(staff)
        is_monthly = world.trait("monthly", employers) < 0.7
        is_monthly_payday = PAYDAYS[world.pick("payday", employers, len(PAYDAYS))] == self._date.day
        is_due = np.where(is_monthly, is_monthly_payday, world.pick("payday", employers, 14) == self._day % 14)
        staff, employers, is_monthly = staff[is_due], employers[is_due], is_monthly[is_due]
        amounts = world.spread("salary", staff, 1200, 5000) * np.where(is_monthly, 1, 12 / 26)
        batch_times = self._midnight + (5 + world.pick("payroll", employers, 5)) * HOUR
        times = batch_times + self._rng.integers(HOUR // 60, size=len(staff))
        paid = make_rows(Type.salary, times, employers, numbered(Kind.PERSON, staff), amounts, world.currency(staff))

        partners = staff - staff % HOUSEHOLD_PEOPLE + (staff + 1) % HOUSEHOLD_PEOPLE
        passed = (amounts * world.spread("passed", staff, 0.8, 1) / 10).astype(np.int64) * 10
        later = times + self._rng.integers(HOUR, 12 * HOUR, len(staff))
        passes_on = (world.pick("passes on", staff, 12) == 0) & self._has_account(partners)
        return concatenated([paid, self._sent(staff, numbered(Kind.PERSON, partners), passed, later).take(passes_on)])

    def rents(self) -> Rows:
        world = self._world
        tenants = self._people[world.trait("tenant", self._people) < 0.3]
        tenants = tenants[RENT_DAYS[world.pick("rent day", tenants, len(RENT_DAYS))] == self._date.day]
        amounts = (world.spread("rent", tenants, 400, 1600) / 25).round() * 25
        return self._sent(tenants, world.landlord(tenants), amounts, self._times(tenants))

    def _who(self, rate: float) -> I64:
        """Draw a person for each time that a thing is done today, which one of average activity does at this rate."""
        total = self._activity_sums[-1]
        points = np.sort(self._rng.random(self._rng.poisson(rate * total))) * total
        return self._people[np.searchsorted(self._activity_sums, points)]

    def _has_account(self, people: I64) -> Mask:
        has_joined = self._world.first_day(people.ravel()).reshape(people.shape) <= self._day
        return has_joined & (people < self._world.people)

    def _dice(self, rows: I64) -> F64:
        return self._rng.random(len(rows))

    def _times(self, rows: I64) -> I64:
        """A time of today for each row, around noon or in the evening."""
        hours = self._rng.normal(np.where(self._dice(rows) < 0.45, 12.5, 18.5), scale=2.3) % 24
        return self._midnight + (hours * HOUR).astype(np.int64)

    def _bought(self, people: I64, merchants: I64, times: I64) -> Rows:
        """Purchases at about each merchant's usual price. One merchant in ten has a single price, such as 9.99."""
        usual = self._world.spread("price", merchants, 5, 60)
        has_one_price = self._world.trait("one price", merchants) < 0.1
        amounts = np.where(has_one_price, usual.round() - 0.01, usual * self._rng.lognormal(0, 0.7, len(people)))
        rows = self._sent(people, merchants, amounts, times)
        return rows._replace(types=np.full(len(people), Type.purchase), cards=self._cards(people))

    def _with_declines(self, rows: Rows) -> Rows:
        return rows._replace(statuses=np.where(self._dice(rows.times) < DECLINED, Status.declined, Status.completed))

    def _sent(self, people: I64, targets: I64, amounts: Array, times: I64) -> Rows:
        sources = numbered(Kind.PERSON, people)
        currencies = self._world.currency(people)
        devices = self._devices(people, times)
        return make_rows(Type.transfer, times, sources, targets, amounts, currencies, devices=devices)

    def _received(self, kind: Type, source: int, people: I64, amounts: Array | float) -> Rows:
        targets = numbered(Kind.PERSON, people)
        return make_rows(kind, self._times(people), source, targets, amounts, self._world.currency(people))

    def _devices(self, people: I64, times: I64) -> I64:
        """Mostly a person's phone. Some households have a tablet, and some offices a computer that the staff use."""
        world = self._world
        households = people // HOUSEHOLD_PEOPLE
        on_tablet = (world.trait("tablet", households) < 0.35) & (self._dice(people) < 0.3)
        devices = np.where(on_tablet, numbered(Kind.HOUSEHOLD, households), world.phone(people, self._day))

        employers = world.employer(people)
        hours = (times - self._midnight) // HOUR
        at_work = world.is_employed(people) & (hours >= 9) & (hours < 17) & (self._date.weekday() < 5)
        on_computer = at_work & (world.trait("computer", employers) < 0.3) & (self._dice(people) < 0.4)
        return np.where(on_computer, employers, devices)

    def _cards(self, people: I64) -> I64:
        """A person's own card, a second one, the household's, or none when the wallet's balance pays."""
        households = people // HOUSEHOLD_PEOPLE
        dice = self._dice(people)
        is_joint = (dice < 0.6) & (self._world.trait("joint card", households) < 0.25)
        is_second = (dice > 0.8) & (self._world.trait("two cards", people) < 0.3)
        own = np.where(is_second, numbered(Kind.SPARE, people), numbered(Kind.PERSON, people))
        cards = np.where(is_joint, numbered(Kind.HOUSEHOLD, households), own)
        return np.where(dice < 0.3, NONE, cards)
