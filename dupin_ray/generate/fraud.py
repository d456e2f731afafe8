"""Four kinds of ring, planted in the window of any honest payments that have a past."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64

BUSY_SHARE = 0.02  # the busy merchants are this share of those that the past knows, and the quiet ones the lower half


class Payments(NamedTuple):
    """Customers and merchants are each numbered from 0. Times are in microseconds."""

    customers: I64
    merchants: I64
    times: I64


class Planted(NamedTuple):
    payments: Payments  # cover included
    customers: I64  # these two are the ring's members
    merchants: I64


class Planter:
    """Plants rings between `since` and `until`. No account is in two of them."""

    def __init__(self, honest: Payments, since: int, until: int, rng: np.random.Generator) -> None:
        self._rng, self._since, self._until = rng, since, until
        is_past = honest.times < since
        self._popular = honest.merchants[~is_past]  # one entry for each payment, to draw cover from
        self._known = np.flatnonzero(np.bincount(honest.customers[is_past]))
        rows = np.bincount(honest.merchants[is_past])
        ranked = np.argsort(rows, kind="stable")[np.count_nonzero(rows == 0) :]
        self._quiet = ranked[: len(ranked) // 2]
        self._busy = ranked[len(ranked) // 2 :][-max(int(BUSY_SHARE * len(ranked)), 12) :]
        self._next_customer = int(honest.customers.max(initial=0)) + 1
        self._next_merchant = int(honest.merchants.max(initial=0)) + 1

    def plant(self, kind: str) -> Planted:
        return KINDS[kind](self)

    def block(self) -> Planted:
        """50 new customers pay 40% of 20 new merchants, and as many honest ones for cover."""
        customers, merchants = self._pairs(self._new_customers(50), self._new_merchants(20), 0.4)
        cover = self._rng.choice(self._popular, len(customers))
        payments = Payments(np.tile(customers, 2), np.append(merchants, cover), self._times(2 * len(customers)))
        return Planted(payments, np.unique(customers), np.unique(merchants))

    def sparse(self) -> Planted:
        """200 known customers, taken over, pay 4% of 200 new merchants."""
        taken_over, self._known = self._drawn(self._known, 200)
        customers, merchants = self._pairs(taken_over, self._new_merchants(200), 0.04)
        return _without_cover(customers, merchants, self._times(len(customers)))

    def repeat(self) -> Planted:
        """The paper's collusion: 12 new customers pay 3 quiet, known merchants about 8 times each."""
        quiet, self._quiet = self._drawn(self._quiet, 3)
        customers, merchants = self._pairs(self._new_customers(12), quiet, 1)
        rows = self._rng.poisson(8, len(customers))
        return _without_cover(customers.repeat(rows), merchants.repeat(rows), self._times(int(rows.sum())))

    def lockstep(self) -> Planted:
        """60 known customers pay 80% of 6 busy, known merchants, each merchant within 1% of the window."""
        taken_over, self._known = self._drawn(self._known, 60)
        busy, self._busy = self._drawn(self._busy, 6)
        customers, which = self._pairs(taken_over, np.arange(len(busy)), 0.8)
        burst = (self._until - self._since) // 100
        starts = self._rng.integers(self._since, self._until - burst, len(busy))
        return _without_cover(customers, busy[which], starts[which] + self._rng.integers(0, burst, len(which)))

    def _new_customers(self, count: int) -> I64:
        self._next_customer += count
        return np.arange(self._next_customer - count, self._next_customer)

    def _new_merchants(self, count: int) -> I64:
        self._next_merchant += count
        return np.arange(self._next_merchant - count, self._next_merchant)

    def _drawn(self, pool: I64, count: int) -> tuple[I64, I64]:
        """So many of the pool, as far as it reaches, and the rest of it."""
        places = self._rng.choice(len(pool), min(count, len(pool)), replace=False)
        return pool[places], np.delete(pool, places)

    def _pairs(self, customers: I64, merchants: I64, share: float) -> tuple[I64, I64]:
        rows, columns = np.nonzero(self._rng.random((len(customers), len(merchants))) < share)
        return customers[rows], merchants[columns]

    def _times(self, count: int) -> I64:
        return self._rng.integers(self._since, self._until, count)


def _without_cover(customers: I64, merchants: I64, times: I64) -> Planted:
    return Planted(Payments(customers, merchants, times), np.unique(customers), np.unique(merchants))


KINDS: dict[str, Callable[[Planter], Planted]] = {
    "block": Planter.block,
    "sparse": Planter.sparse,
    "repeat": Planter.repeat,
    "lockstep": Planter.lockstep,
}
