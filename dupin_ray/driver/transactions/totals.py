"""The rows, money and dates of each ring and each member, added up from the spool.

The spool is the file of the rings' rows, and gives them a chunk at a time as `edges`, an array of the type `EDGE` in
`worker/transactions/finder.py`. There a ring is a place in the result's list of rings, and a source or target is a
place in its table of members. A row gives several edges if it has several targets, and `is_row` is true for just one.

Rows and money count only between members. The dates also cover the rows with a ring's counterparties.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, I32, Array, Mask, to_arrow
from dupin_ray.base.moments import DAY
from dupin_ray.driver.transactions.money import CurrencyOrder, money_by_group
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.sums import Digits, ExactSums, digits_of
from dupin_ray.read.parsing.amounts import NO_CURRENCY
from dupin_ray.read.parsing.columns import nulled
from dupin_ray.read.parsing.numbers import distinct_currencies
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.show.phrases import count, harmless
from dupin_ray.worker.transactions.membership import INSIDE

NEVER = np.iinfo(np.int64).max  # later than any time
CURRENCIES_NAMED = 4  # at most, in a remark
CURRENCY_LENGTH = 24  # to which a remark cuts the name of a currency


class _Amounts:
    """The amounts of some edges, ready to be added up."""

    def __init__(self, edges: Array) -> None:
        self.missing: Mask = ~np.isfinite(edges["amount"])
        self.digits: Digits = digits_of(np.where(self.missing, 0, edges["amount"]))


class _Tallies:
    """The number of rows and the sum of their amounts, for each of `size` rings or members."""

    def __init__(self, size: int) -> None:
        self.rows = np.zeros(size, np.int64)
        self.without_amount = np.zeros(size, np.int64)  # among those rows
        self._sums = ExactSums(size)

    def add(self, which: Array, amounts: _Amounts) -> None:
        """Count row i, whose amount is the i-th, for the ring or member which[i]."""
        np.add.at(self.rows, which, 1)
        np.add.at(self.without_amount, which[amounts.missing], 1)
        self._sums.add(which, amounts.digits)

    def amounts(self) -> F64:
        """The sums. As in SQL, there is none where no row has an amount, and NaN stands for it."""
        return np.where(self.without_amount < self.rows, self._sums.totals(), np.nan)


class Totals:
    """The sums of a whole spool, by ring and by member. Both are numbered from 0.

    `member_rings` has the ring of each member. `no_amount` says why the input has no amounts, if it has none.
    `dated` says that the times are dates, and not counts.
    """

    def __init__(self, spool: Spool, member_rings: I32, ring_count: int, no_amount: str | None, dated: bool) -> None:
        self.dated = dated
        self._member_rings = member_rings
        self._no_amount = no_amount
        self._rings = _Tallies(ring_count)
        self._members = _Tallies(len(member_rings))
        # These go by ring. Times are in microseconds.
        self.first = np.full(ring_count, NEVER)
        self.last = np.full(ring_count, NO_TIME)  # It stays so for a ring without times.
        self.has_hours = np.zeros(ring_count, bool)  # whether any time is not midnight
        self._undated = np.zeros(ring_count, np.int64)  # rows without a time
        self._currencies: dict[int, set[str]] = defaultdict(set)
        for chunk in spool.chunks:
            self._add(spool.edges(chunk), spool.currencies)
        self._amounts = self._rings.amounts()

        def rows_inside() -> Iterator[tuple[Array, Array]]:
            for edges in map(spool.edges, spool.chunks):
                rows = edges[edges["is_row"] & (edges["direction"] == INSIDE)]
                yield rows["ring"], rows

        self._money = money_by_group(rows_inside, CurrencyOrder(spool.currencies))

    def ring_fields(self, ring: int) -> dict[str, Any]:
        """The fields of a Ring that its transactions fill."""
        no_sum = self._why_no_sum(ring)
        has_times = self.last[ring] != NO_TIME
        without_amount = int(self._rings.without_amount[ring])
        undated = int(self._undated[ring])
        remarks = []
        if no_sum and self._rings.rows[ring]:
            remarks.append(no_sum)
        elif without_amount:
            remarks.append(f"The sum leaves out {count(without_amount, 'transaction')} without a readable amount.")
        if has_times and undated:
            remarks.append(f"The dates leave out {count(undated, 'transaction')} without a readable time.")
        return {
            "rows": int(self._rings.rows[ring]),
            "amount": None if no_sum else float(self._amounts[ring]),
            "currency": None if no_sum else min(distinct_currencies(self._currencies[ring]), default=None),
            "money": self._money.get(ring, ()),
            "first": moments.as_text(int(self.first[ring]), self.dated) if has_times else None,
            "last": moments.as_text(int(self.last[ring]), self.dated) if has_times else None,
            "remark": " ".join(remarks) or None,
        }

    def added_to(self, members: pa.Table) -> pa.Table:
        """The members with their own `rows` and `amount`. In a ring that has no sum, no member has one."""
        has_sum = np.array([self._why_no_sum(ring) is None for ring in range(len(self._amounts))], bool)
        amounts = self._members.amounts()
        known = has_sum[self._member_rings] & np.isfinite(amounts)
        members = members.append_column("rows", to_arrow(self._members.rows))
        return members.append_column("amount", nulled(to_arrow(amounts), ~known))

    def _add(self, edges: Array, currencies: list[str]) -> None:
        """Count one chunk. Its edges' field `currency` is a place in `currencies`."""
        self._add_times(edges["ring"][edges["is_row"]], edges["time"][edges["is_row"]])
        is_inside = edges["direction"] == INSIDE
        edges = edges if is_inside.all() else edges[is_inside]
        rows = edges if edges["is_row"].all() else edges[edges["is_row"]]
        rings = rows["ring"]
        amounts = _Amounts(rows)
        self._rings.add(rings, amounts)
        self._members.add(rows["source"], amounts)
        # A row with several targets counts in full for each of them.
        self._members.add(edges["target"], amounts if rows is edges else _Amounts(edges))

        named = rows["currency"] != NO_CURRENCY
        pairs = rings[named].astype(np.int64) * len(currencies) + rows["currency"][named]  # (ring, currency) in one
        for pair in np.unique(pairs).tolist():
            ring, currency = divmod(pair, len(currencies))
            self._currencies[ring].add(currencies[currency])

    def _add_times(self, rings: Array, times: Array) -> None:
        dated = times != NO_TIME
        np.add.at(self._undated, rings[~dated], 1)
        np.minimum.at(self.first, rings, np.where(dated, times, NEVER))
        np.maximum.at(self.last, rings, times)
        self.has_hours[rings[dated & (times % DAY != 0)]] = True

    def _why_no_sum(self, ring: int) -> str | None:
        """The remark that says why the ring's amounts have no sum, or None if they have one."""
        if self._rings.without_amount[ring] == self._rings.rows[ring]:
            return self._no_amount or "None of its transactions has a readable amount."
        currencies = distinct_currencies(self._currencies[ring])
        if len(currencies) > 1:
            some = ", ".join(harmless(currency, CURRENCY_LENGTH) for currency in currencies[:CURRENCIES_NAMED])
            more = " and more" if len(currencies) > CURRENCIES_NAMED else ""
            return f"It mixes currencies ({some}{more}), so its amounts are not added up."
        if not np.isfinite(self._amounts[ring]):
            return "Its amounts add up to more than a 64-bit float holds."
        return None
