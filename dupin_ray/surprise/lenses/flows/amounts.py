"""How common each amount is in its currency, in the window and its past together."""

from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import F32, F64, I64, starts_of
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import AMOUNT_BITS
from dupin_ray.surprise.lenses.flows import matching_kernels
from dupin_ray.surprise.lenses.flows.matching_kernels import BIN_SHIFT
from dupin_ray.surprise.rows import TimedRows, blocks_of
from dupin_ray.worker.worker import Worker

NEAR_BINS, WIDE_BINS = 1, 20  # to either side: about 1% of an amount, and about the loosest match


@dataclass(frozen=True)
class AmountShares:
    """Each array has a value for each bin that has rows. A share is of the rows in the bin's currency."""

    bins: I64  # sorted
    close: F32  # (bins, 2) the shares within NEAR_BINS, and within WIDE_BINS
    as_large: F64  # the share in this bin and above it


class AmountCounter:
    """A worker's part that counts its rows by their bins."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def count(self) -> tuple[I64, I64]:
        """The bins that have rows here, and the rows of each."""
        rows = self._worker.part(TimedRows)
        starts, stops, _, times = rows.by_target.timed
        money, lengths = rows.by_target.columns["money"], rows.by_target.lists.lengths()

        def count_some(at: slice) -> tuple[I64, I64]:
            bins = np.empty(lengths[at].sum(), np.int64)
            found = matching_kernels.list_bins(starts[at], stops[at], times, money, rows.past_from, bins)
            return np.unique(bins[:found], return_counts=True)

        return _added_up(self._worker.map(count_some, blocks_of(lengths)))


def count_amounts(team: Team) -> AmountShares:
    team.defer(Worker.create, AmountCounter)
    bins, counts = _added_up(team.call(AmountCounter.count))
    rows_before = starts_of(counts)
    bins_a_currency = 1 << AMOUNT_BITS - BIN_SHIFT
    lowest = bins - bins % bins_a_currency  # the first bin of each one's currency

    def rows_in(first: I64, last: I64) -> I64:
        first, last = np.maximum(first, lowest), np.minimum(last, lowest + bins_a_currency - 1)
        return rows_before[np.searchsorted(bins, last, "right")] - rows_before[np.searchsorted(bins, first)]

    totals = rows_in(lowest, bins + bins_a_currency)
    close = np.stack([rows_in(bins - reach, bins + reach) / totals for reach in (NEAR_BINS, WIDE_BINS)], axis=1)
    return AmountShares(bins, close.astype(np.float32), rows_in(bins, bins + bins_a_currency) / totals)


def _added_up(counted: list[tuple[I64, I64]]) -> tuple[I64, I64]:
    bins, counts = map(np.concatenate, zip(*counted, strict=True))
    distinct, places = np.unique(bins, return_inverse=True)
    return distinct, np.bincount(places, counts, len(distinct)).astype(np.int64)
