"""Exact sums of money by group and by currency. `edges` are arrays of the type `EDGE`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array
from dupin_ray.base.record import Money
from dupin_ray.driver.transactions.sums import ExactSums, digits_of
from dupin_ray.read.parsing.numbers import currency_key, distinct_currencies


class CurrencyOrder:
    """Gives the currencies of a spool's `labels` places that no order of rows changes. `EUR` and `€` share one."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.names: list[str | None] = [*distinct_currencies(labels), None]  # by place. The last is for no currency
        place_of_key = {currency_key(name): place for place, name in enumerate(self.names) if name}
        place_of_name = {name: place for place, name in enumerate(self.names)}
        places = [place_of_name.get(label, place_of_key[currency_key(label)]) for label in labels]
        self._places = np.array([*places, len(self.names) - 1])  # NO_CURRENCY, which is -1, picks the last.

    def keys(self, groups: Array, edges: Array) -> I64:
        """One number for each edge's group and currency. `divmod(key, len(names))` gives both back."""
        return groups.astype(np.int64) * len(self.names) + self._places[edges["currency"]]


def sums_by_key(batches: Callable[[], Iterable[tuple[I64, F64]]]) -> tuple[I64, F64, I64]:
    """Return the distinct keys, and for each the sum and the count of its amounts that are not NaN.

    `batches` yields some keys and their amounts at a time, and is called twice.
    """
    distinct = np.unique(np.concatenate([np.empty(0, np.int64), *(np.unique(keys) for keys, _ in batches())]))
    sums = ExactSums(len(distinct))
    counts = np.zeros(len(distinct), np.int64)
    for keys, amounts in batches():
        is_readable = np.isfinite(amounts)
        places = np.searchsorted(distinct, keys[is_readable])
        sums.add(places, digits_of(amounts[is_readable]))
        np.add.at(counts, places, 1)
    return distinct, sums.totals(), counts


def money_by_group(
    batches: Callable[[], Iterable[tuple[Array, Array]]], currencies: CurrencyOrder
) -> dict[int, tuple[Money, ...]]:
    """Each group's money in each currency, the one with the most rows first. `batches` yields groups and edges."""
    keys, sums, counts = sums_by_key(
        lambda: ((currencies.keys(groups, edges), edges["amount"]) for groups, edges in batches())
    )
    money: dict[int, list[Money]] = defaultdict(list)
    for place in np.argsort(-counts, kind="stable").tolist():
        if counts[place] and np.isfinite(sums[place]):
            group, currency = divmod(int(keys[place]), len(currencies.names))
            money[group].append(Money(currencies.names[currency], float(sums[place]), int(counts[place])))
    return {group: tuple(own) for group, own in money.items()}
