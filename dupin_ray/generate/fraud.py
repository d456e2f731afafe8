"""Four kinds of ring, planted in the window of any honest payments that have a past.

Rings are sought in the window, and the past is all before it. A ring takes either known accounts, which have a payment
in the past, or new ones, which have no honest payment at all. As cover, it may also pay honest merchants.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64

BUSY_SHARE = 0.02  # the busy merchants are this share of those that the past knows, and the quiet ones the lower half
LEAST_BUSY = 12  # merchants that count as busy, if the upper half has so many


class Payments(NamedTuple):
    """Columns of payments. Customers and merchants are each numbered from 0. Times are in microseconds."""

    customers: I64
    merchants: I64
    times: I64


class Planted(NamedTuple):
    """One ring."""

    payments: Payments  # cover included
    customers: I64  # these two are the ring's members
    merchants: I64


class Planter:
    """Plants rings in the window from `since` to `until`, among the `honest` payments. No account is in two of them."""

    def __init__(self, honest: Payments, since: int, until: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._since = since
        self._until = until
        is_past = honest.times < since
        self._popular = honest.merchants[~is_past]  # one entry for each payment, to draw cover from
        # Members are drawn from three pools, which they then leave: known customers, and quiet and busy merchants.
        self._known = np.flatnonzero(np.bincount(honest.customers[is_past]))
        past_rows = np.bincount(honest.merchants[is_past])
        unknown_count = np.count_nonzero(past_rows == 0)
        quietest_first = np.argsort(past_rows, kind="stable")[unknown_count:]
        middle = len(quietest_first) // 2
        busy_count = max(int(BUSY_SHARE * len(quietest_first)), LEAST_BUSY)
        self._quiet = quietest_first[:middle]
        self._busy = quietest_first[middle:][-busy_count:]
        self._next_customer = int(honest.customers.max(initial=0)) + 1
        self._next_merchant = int(honest.merchants.max(initial=0)) + 1

    def plant(self, kind: str) -> Planted:
        """Make one more ring, of a kind that is named in KINDS."""
        return KINDS[kind](self)

    def block(self) -> Planted:
        """50 new customers pay 40% of 20 new merchants, and as many honest ones for cover."""
        customers, merchants = self._pairs(self._new_customers(50), self._new_merchants(20), share=0.4)
        cover = self._rng.choice(self._popular, len(customers))
        payments = Payments(np.tile(customers, 2), np.append(merchants, cover), self._times(2 * len(customers)))
        return Planted(payments, np.unique(customers), np.unique(merchants))

    def sparse(self) -> Planted:
        """200 known customers, taken over, pay 4% of 200 new merchants."""
        taken_over, self._known = self._drawn(self._known, 200)
        customers, merchants = self._pairs(taken_over, self._new_merchants(200), share=0.04)
        return _without_cover(customers, merchants, self._times(len(customers)))

    def repeat(self) -> Planted:
        """The paper's collusion: 12 new customers pay 3 quiet, known merchants about 8 times each."""
        quiet, self._quiet = self._drawn(self._quiet, 3)
        customers, merchants = self._pairs(self._new_customers(12), quiet, share=1)
        rows = self._rng.poisson(8, len(customers))
        return _without_cover(customers.repeat(rows), merchants.repeat(rows), self._times(int(rows.sum())))

    def lockstep(self) -> Planted:
        """60 known customers pay 80% of 6 busy, known merchants, each merchant within 1% of the window."""
        taken_over, self._known = self._drawn(self._known, 60)
        busy, self._busy = self._drawn(self._busy, 6)
        customers, places = self._pairs(taken_over, np.arange(len(busy)), share=0.8)  # The places are in `busy`.
        burst = (self._until - self._since) // 100
        starts = self._rng.integers(self._since, self._until - burst, len(busy))
        times = starts[places] + self._rng.integers(0, burst, len(places))
        return _without_cover(customers, busy[places], times)

    def _new_customers(self, count: int) -> I64:
        self._next_customer += count
        return np.arange(self._next_customer - count, self._next_customer)

    def _new_merchants(self, count: int) -> I64:
        self._next_merchant += count
        return np.arange(self._next_merchant - count, self._next_merchant)

    def _drawn(self, pool: I64, count: int) -> tuple[I64, I64]:
        """Return `count` accounts drawn from the pool, or all if it has fewer, and the pool without them."""
        places = self._rng.choice(len(pool), min(count, len(pool)), replace=False)
        return pool[places], np.delete(pool, places)

    def _pairs(self, customers: I64, merchants: I64, share: float) -> tuple[I64, I64]:
        """Pick each pair of a customer and a merchant with the chance `share`. Return the two ends of those picked."""
        is_picked = self._rng.random((len(customers), len(merchants))) < share
        customer_places, merchant_places = np.nonzero(is_picked)
        return customers[customer_places], merchants[merchant_places]

    def _times(self, count: int) -> I64:
        """Draw so many times, evenly over the window."""
        return self._rng.integers(self._since, self._until, count)


def _without_cover(customers: I64, merchants: I64, times: I64) -> Planted:
    """The ring whose members are all the accounts of these payments."""
    return Planted(Payments(customers, merchants, times), np.unique(customers), np.unique(merchants))


KINDS: dict[str, Callable[[Planter], Planted]] = {
    "block": Planter.block,
    "sparse": Planter.sparse,
    "repeat": Planter.repeat,
    "lockstep": Planter.lockstep,
}
