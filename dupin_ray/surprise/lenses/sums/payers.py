"""The payees at which many payers have become heavy, as a colluding shop's customers do.

To be heavy at a payee in a period, a payer needs several rows there that are large for that payee (`size_kernels.py`).
One large purchase is no sign of anything. Rent and salaries are as large as they were in the past.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, U64, Array, concatenated
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.lenses.sums import size_kernels as sizes
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.rows import TimedRows, blocks_of
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.building.row_values import amounts_of
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

LEAST_HEAVY_ROWS = 2


class HeavyPayers(NamedTuple):
    """Each array has a value for each payer that is heavy at a payee in the window, and was not in the past."""

    payers: U32  # These two are vertex numbers.
    payees: U32
    rows: I64  # These two are of its large rows.
    amounts: F64
    payee_keys: U64
    usual_money: I64  # Nearly all of the payee's past rows were below this.
    expected: F64  # how many such payers the payee would be expected to have

    def part(self, at: Array) -> "HeavyPayers":
        return HeavyPayers._make(field[at] for field in self)


def evidence_of(payers: Array, expected: F64) -> F64:
    """Chernoff's bound on -ln of the chance that a Poisson variable with the mean `expected` reaches `payers`."""
    payers = np.maximum(payers, expected)
    return payers * np.log(payers / expected) - (payers - expected)


class HeavyPayerFinder:
    """A worker's part that looks at the rows which its accounts were paid."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._rows = worker.part(TimedRows)

    def find(self, margin: float) -> tuple[HeavyPayers, int]:
        """The heavy payers of the payees here whose evidence exceeds `margin`, and how many payees were looked at."""
        lengths = self._rows.by_target.lists.lengths()
        vertices = where((lengths > sizes.LEAST_LARGE_ROWS) & self._worker.part(Normal).eligible)
        found = self._worker.map(lambda at: self._find_at(vertices[at], margin), blocks_of(lengths[vertices]))
        return concatenated(found), len(vertices)

    def may_be_members(self, numbers: U32) -> I64:
        """For each of these accounts, 1 if it is here and may be in a ring, and otherwise 0."""
        worker = self._worker
        own = worker.by_owner(numbers)[worker.rank]
        answers = np.zeros(len(numbers), np.int64)
        answers[own] = worker.part(Normal).eligible[worker.own_vertices(numbers[own])]
        return answers

    def _find_at(self, vertices: U32, margin: float) -> HeavyPayers:
        worker, rows = self._worker, self._rows
        starts, stops, neighbours, times = rows.by_target.timed
        money = rows.by_target.columns["money"]
        payees = np.empty((len(vertices), sizes.PAYEE_COLUMNS), np.int64)
        room = int((stops[vertices] - starts[vertices]).sum())  # Only the pages that are written take memory.
        entries, holders = np.empty((2, room), np.int64)
        given = (vertices, starts, stops, times, money, rows.past_from, rows.since)
        listed, count = sizes.list_large(*given, np.zeros(sizes.BINS, np.int64), payees, entries, holders)
        order = np.argsort(money[entries[:count]])  # Sums are then made in an order that no team changes.
        payees, entries, holders = payees[:listed], entries[order], holders[order]
        accounts = payees[:, sizes.PAYEE].astype(np.uint32)

        pairs, places = np.unique(holders << 32 | neighbours[entries], return_inverse=True)
        holders, payers = pairs >> 32, pairs.astype(np.uint32)
        is_window = times[entries] >= rows.since
        window_rows, past_rows = (np.bincount(places[mask], minlength=len(pairs)) for mask in (is_window, ~is_window))
        was_heavy = past_rows >= LEAST_HEAVY_ROWS
        is_heavy = (window_rows >= LEAST_HEAVY_ROWS) & ~was_heavy & (payers != worker.numbers(accounts)[holders])

        # The past's heavy payers for each row, with one added, are applied to the window. A heavy payer counts once.
        tries = payees[:, sizes.WINDOW_ROWS] - np.bincount(holders, (window_rows - 1) * is_heavy, listed)
        expected = (np.bincount(holders, was_heavy, listed) + 1) * tries / (payees[:, sizes.PAST_ROWS] + 1)
        passes = evidence_of(np.bincount(holders, is_heavy, listed), expected) > margin
        found = HeavyPayers(
            payers=payers,
            payees=worker.numbers(accounts)[holders],
            rows=window_rows,
            amounts=np.bincount(places, amounts_of(money[entries]) * is_window, len(pairs)).astype(np.float64),
            payee_keys=account_keys(worker.part(Store), accounts)[holders],
            usual_money=payees[holders, sizes.USUAL_MONEY],
            expected=expected[holders],
        )
        return found.part(is_heavy & passes[holders])
