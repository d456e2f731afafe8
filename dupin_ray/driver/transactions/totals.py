"""The rows, money and dates of each ring and each member, added up from the spool."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, I32, Array, Mask, to_arrow
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.sums import Digits, ExactSums, digits_of
from dupin_ray.read.table.times import DAY, NO_TIME
from dupin_ray.show.phrases import count, harmless
from dupin_ray.worker.transactions.finder import NO_CURRENCY

NEVER = np.iinfo(np.int64).max
CURRENCIES_NAMED = 4


class _Amounts:
    """The amounts of some edges, ready to be added up."""

    def __init__(self, edges: Array) -> None:
        self.missing: Mask = ~np.isfinite(edges["amount"])
        self.digits: Digits = digits_of(np.where(self.missing, 0, edges["amount"]))


class _Tallies:
    """The rows and the amount of each of some owners, which are rings or members."""

    def __init__(self, owner_count: int) -> None:
        self.rows = np.zeros(owner_count, np.int64)
        self.unpriced = np.zeros(owner_count, np.int64)  # rows without an amount
        self._sums = ExactSums(owner_count)

    def add(self, owners: Array, amounts: _Amounts) -> None:
        np.add.at(self.rows, owners, 1)
        np.add.at(self.unpriced, owners[amounts.missing], 1)
        self._sums.add(owners, amounts.digits)

    def amounts(self) -> F64:
        """As in SQL, an owner with no amount at all has no sum. It is then NaN."""
        return np.where(self.unpriced < self.rows, self._sums.totals(), np.nan)


class Totals:
    """The sums of a whole spool, by ring and by member. Both are numbered from 0.

    `member_rings` has the ring of each member. `no_amount` says why the input has no amounts, if it has none.
    """

    def __init__(self, spool: Spool, member_rings: I32, ring_count: int, no_amount: str | None) -> None:
        self._member_rings = member_rings
        self._no_amount = no_amount
        self._rings = _Tallies(ring_count)
        self._members = _Tallies(len(member_rings))
        self.first = np.full(ring_count, NEVER)
        self.last = np.full(ring_count, NO_TIME)  # It stays so for a ring without times.
        self.has_hours = np.zeros(ring_count, bool)  # whether any time is not midnight
        self._undated = np.zeros(ring_count, np.int64)
        self._currencies: dict[int, set[str]] = defaultdict(set)  # by ring
        for chunk in spool.chunks:
            self._add(spool.edges(chunk), chunk.currencies)
        self._amounts = self._rings.amounts()

    def ring_fields(self, ring: int) -> dict[str, Any]:
        """The fields of a Ring that its transactions fill."""
        no_sum = self._why_no_sum(ring)
        dated = self.last[ring] != NO_TIME
        remarks = []
        if no_sum:
            remarks.append(no_sum)
        elif unpriced := int(self._rings.unpriced[ring]):
            remarks.append(f"The sum leaves out {count(unpriced, 'transaction')} without a readable amount.")
        if dated and (undated := int(self._undated[ring])):
            remarks.append(f"The dates leave out {count(undated, 'transaction')} without a readable time.")
        return {
            "rows": int(self._rings.rows[ring]),
            "amount": None if no_sum else float(self._amounts[ring]),
            "currency": None if no_sum else min(self._currencies[ring], default=None),
            "first": moments.as_text(int(self.first[ring])) if dated else None,
            "last": moments.as_text(int(self.last[ring])) if dated else None,
            "remark": " ".join(remarks) or None,
        }

    def added_to(self, members: pa.Table) -> pa.Table:
        """The members with their own `rows` and `amount`. In a ring that has no sum, no member has one."""
        has_sum = np.array([self._why_no_sum(ring) is None for ring in range(len(self._amounts))], bool)
        amounts = self._members.amounts()
        known = has_sum[self._member_rings] & np.isfinite(amounts)
        members = members.append_column("rows", to_arrow(self._members.rows))
        return members.append_column("amount", _with_nulls(amounts, known))

    def _add(self, edges: Array, currencies: list[str]) -> None:
        rows = edges if edges["is_row"].all() else edges[edges["is_row"]]
        rings, times = rows["ring"], rows["time"]
        amounts = _Amounts(rows)
        self._rings.add(rings, amounts)
        self._members.add(rows["source"], amounts)
        # Each of a row's several targets has the whole row.
        self._members.add(edges["target"], amounts if rows is edges else _Amounts(edges))

        dated = times != NO_TIME
        np.add.at(self._undated, rings[~dated], 1)
        np.minimum.at(self.first, rings, np.where(dated, times, NEVER))
        np.maximum.at(self.last, rings, times)
        self.has_hours[rings[dated & (times % DAY != 0)]] = True

        named = rows["currency"] != NO_CURRENCY
        for pair in np.unique(rings[named].astype(np.int64) * len(currencies) + rows["currency"][named]).tolist():
            ring, currency = divmod(pair, len(currencies))
            self._currencies[ring].add(currencies[currency])

    def _why_no_sum(self, ring: int) -> str | None:
        if self._rings.unpriced[ring] == self._rings.rows[ring]:
            return self._no_amount or "None of its transactions has a readable amount."
        if len(currencies := sorted(self._currencies[ring])) > 1:
            some = ", ".join(harmless(currency, 24) for currency in currencies[:CURRENCIES_NAMED])
            more = " and more" if len(currencies) > CURRENCIES_NAMED else ""
            return f"It mixes currencies ({some}{more}), so its amounts are not added up."
        if not np.isfinite(self._amounts[ring]):
            return "Its amounts add up to more than a 64-bit float holds."
        return None


def _with_nulls(numbers: F64, known: Mask) -> pa.Array:
    _, validity = to_arrow(known).buffers()  # The values of a boolean array are a bitmap, as a validity buffer is.
    buffers = [validity, pa.py_buffer(np.where(known, numbers, 0))]
    return pa.Array.from_buffers(pa.float64(), len(numbers), buffers)
