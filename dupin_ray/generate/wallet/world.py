"""Who is who in the wallet: people, their households, friends, employers and shops, and the calendar.

Every trait is a hash of an account's number and the seed, so nothing is kept for an account, and any day of any people
can be made by itself. Households, circles of friends and towns are runs of people's numbers.
"""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I64, Mask
from dupin_ray.base.moments import DAY
from dupin_ray.generate.payments import FIRST_DAY
from dupin_ray.generate.wallet.rows import Currency
from dupin_ray.kernels.ingest import draws

DAYS = 42
PAST_DAYS = 34  # before the window, in which the schemes are planted
SALE_DAY = 37  # It lies in the window, where it must not be taken for a scheme.
START = int(FIRST_DAY.astype("datetime64[us]").astype(np.int64))  # These three are in microseconds since 1970.
SINCE = START + PAST_DAYS * DAY
UNTIL = START + DAYS * DAY
HOUR = DAY // 24

HOUSEHOLD_PEOPLE = 3
CIRCLE_PEOPLE = 8
TOWN_PEOPLE = 408  # whole households and whole circles
TOWN_SHOPS = 20
TOWN_EMPLOYERS = 5
TOWN_LANDLORDS = 15
LEAST_CHAINS = 8  # Chains are merchants that people of every town pay. There is one more for each town.
JOINING = 0.15  # the share of people who sign up on a random day, and not before the first
BONUS = 10.0  # what the wallet pays for signing up

# What a number stands for. `numbered` keeps the accounts of different kinds apart, and so the devices and the cards.
Kind = IntEnum(
    "Kind", ["PERSON", "SHOP", "CHAIN", "EMPLOYER", "LANDLORD", "WALLET", "HOUSEHOLD", "SPARE", "FRAUDSTER"], start=0
)


def numbered(kind: Kind, serials: Any) -> Any:
    """The numbers of the accounts, devices or cards of this kind that have these serial numbers."""
    return serials * len(Kind) + kind


PROMOTIONS = numbered(Kind.WALLET, 0)  # the account that pays the bonuses
BANK = numbered(Kind.WALLET, 1)  # the account from which top-ups come


@dataclass(frozen=True)
class World:
    """A wallet of so many people. Its methods take people by their serial numbers, from 0."""

    people: int
    seed: int

    def trait(self, name: str, numbers: I64) -> F64:
        """A value in [0, 1) for each number, which is the same whenever it is asked for by this name."""
        words = np.empty((len(numbers), 2), np.uint64)
        draws.random_words(np.ascontiguousarray(numbers), self.seed ^ zlib.crc32(name.encode()) << 24, words)
        return (words[:, 0] >> np.uint64(11)) / 2.0**53

    def spread(self, name: str, numbers: I64, low: float, high: float) -> F64:
        """A trait between `low` and `high`, whose logarithm is uniform."""
        return low * (high / low) ** self.trait(name, numbers)

    def pick(self, name: str, numbers: I64, count: int) -> I64:
        """A trait that is a whole number below `count`."""
        return (self.trait(name, numbers) * count).astype(np.int64)

    def first_day(self, people: I64) -> I64:
        """The day on which each signs up, or -1 for one who did so before the first."""
        return np.where(self.trait("joins", people) < JOINING, self.pick("first day", people, DAYS), -1)

    def activity(self, people: I64) -> F64:
        """How often each pays, as a multiple of the average."""
        return self.spread("activity", people, 0.15, 3.24)

    def currency(self, people: I64) -> I64:
        """Every third town pays in pounds."""
        return np.where(people // TOWN_PEOPLE % 3 == 1, Currency.GBP, Currency.EUR)

    def is_employed(self, people: I64) -> Mask:
        return self.trait("employed", people) < 0.5

    def employer(self, people: I64) -> I64:
        serials = people // TOWN_PEOPLE * TOWN_EMPLOYERS + self.pick("employer", people, TOWN_EMPLOYERS)
        return numbered(Kind.EMPLOYER, serials)

    def landlord(self, people: I64) -> I64:
        ranks = _zipf(self.trait("landlord", people), TOWN_LANDLORDS)
        return numbered(Kind.LANDLORD, people // TOWN_PEOPLE * TOWN_LANDLORDS + ranks)

    def shop(self, people: I64, dice: F64) -> I64:
        """The shop in each one's town that a value in [0, 1) picks. The highest values pick the smallest shop."""
        return numbered(Kind.SHOP, people // TOWN_PEOPLE * TOWN_SHOPS + _zipf(dice, TOWN_SHOPS))

    def chain(self, dice: F64) -> I64:
        """The chain that each value in [0, 1) picks."""
        return numbered(Kind.CHAIN, _zipf(dice, LEAST_CHAINS + self.people // TOWN_PEOPLE))

    def phone(self, people: I64, day: Any) -> I64:
        """Each one's own device on that day. One in twenty gets a new phone during the six weeks."""
        is_replaced = self.pick("new phone", people, 20 * DAYS) < day
        return np.where(is_replaced, numbered(Kind.SPARE, people), numbered(Kind.PERSON, people))


def _zipf(dice: F64, count: int) -> I64:
    """Turn values in [0, 1) into ranks below `count`, where rank r comes in proportion to about 1 / (r + 2)."""
    return np.minimum((2 * (count / 2 + 1) ** dice - 2).astype(np.int64), count - 1)
