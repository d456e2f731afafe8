"""Scoring a backtest against the user's labelled accounts.

Labels are numbered by their place in the user's list, and runs by their order. An account is alerted on by the first
run that has it in a ring. Times are in microseconds.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.arrays import F64, I64, Mask, to_arrow
from dupin_ray.base.options import Reading
from dupin_ray.driver.detection import read_list
from dupin_ray.read.table.rows import Plan, VertexList
from dupin_ray.show import tables
from dupin_ray.worker.backtest.labelled import NO_LABEL, SOURCE, TARGET, LabelIndex

NEVER = np.iinfo(np.int64).max  # the alert, or the first row, of an account that has none


class Scores:
    """Notes the members of each run's rings, and then sums up. `ends` has the time of each run."""

    def __init__(self, labels: Any, reading: Reading, plan: Plan, ends: I64) -> None:
        self._reading = reading
        self._plan = plan
        self._ends = ends
        self.labels = LabelIndex(self._read(labels))
        # There is a last entry for NO_LABEL, which stays NEVER.
        self._alerts = np.full(self.labels.listed.count + 1, NEVER)
        self._alerted = 0
        self._rightly_alerted = 0

    def note(self, run: int, members: pa.Table, is_first_alert: Mask) -> Mask:
        """Record the members of a run's rings, and return which of them are labelled."""
        listed = self._read(members.select([name for name in ("id", "side", "column") if name in members.column_names]))
        label = np.full(len(members), NO_LABEL)
        label[LabelIndex(listed).of_place] = self._labels_of(listed)
        is_labelled = label != NO_LABEL
        np.minimum.at(self._alerts, label[is_labelled], run)
        self._alerted += int(is_first_alert.sum())
        self._rightly_alerted += int((is_first_alert & is_labelled).sum())
        return is_labelled

    def summary(self, sums: pa.Table) -> tuple[dict[str, Any], list[str]]:
        """Return the fields of a Backtest that need labels, and warnings. `sums` are those of the labelled rows."""
        sums = self._own_rows(sums)
        source, target, run, rows, money, first = (
            sums[name].to_numpy() for name in ("source", "target", "run", "rows", "money", "first")
        )
        # A row can be stopped once either of its ends has had its alert.
        is_after = run > np.minimum(self._alerts[source], self._alerts[target])

        def by_label(values: F64 | I64) -> F64:
            totals = np.zeros(len(self._alerts))
            np.add.at(totals, source, values)
            np.add.at(totals, target, np.where(target == source, 0, values))
            return totals[:-1]

        first_rows = np.full(len(self._alerts), NEVER)
        np.minimum.at(first_rows, np.concatenate([source, target]), np.tile(first, 2))
        first_rows = first_rows[:-1]
        alerts = self._alerts[:-1]
        has_rows = first_rows != NEVER
        was_found = has_rows & (alerts != NEVER)
        alert_times = np.where(was_found, self._ends.take(alerts, mode="clip"), NEVER)
        # An account may be in a ring, for other rows, before its first row with a labelled one.
        delays = np.maximum(alert_times - np.where(was_found, first_rows, NEVER), 0) / moments.HOUR

        columns = {
            "first_row": _as_times(first_rows),
            "alert": _as_times(alert_times),
            "delay_hours": pa.array(delays, mask=~was_found),
            "rows": by_label(rows).astype(np.int64),
            "rows_after_alert": by_label(rows * is_after).astype(np.int64),
            "money": by_label(money),
            "money_after_alert": by_label(money * is_after),
        }
        accounts, is_first_listing = self._accounts()
        table = pa.table(dict(zip(accounts.column_names, accounts.columns, strict=True)) | columns)
        scores = {
            "precision": _share(self._rightly_alerted, self._alerted),
            "recall": _share(was_found.sum(), has_rows.sum()),
            "delay_hours": float(np.median(delays[was_found])) if was_found.any() else None,
            "money_after_alert": _share_of_money(sums["currency"], rows, money, is_after),
            "rows_after_alert": _share(rows[is_after].sum(), rows.sum()),
            "missed": accounts.filter(to_arrow(has_rows & ~was_found)).to_pylist(),
            "labels": table.filter(to_arrow(is_first_listing)),
        }
        return scores, _warnings(int((is_first_listing & ~has_rows).sum()), int(is_first_listing.sum()))

    def _read(self, accounts: Any) -> VertexList:
        return read_list(accounts, self._reading, self._plan)

    def _labels_of(self, listed: VertexList) -> I64:
        """The label of each id of a list. One without a side may have that of a source or of a target."""
        as_source = np.where(listed.side == TARGET, NO_LABEL, self.labels.of(listed.ids, SOURCE))
        as_target = np.where(listed.side == SOURCE, NO_LABEL, self.labels.of(listed.ids, TARGET))
        return np.maximum(as_source, as_target)

    def _own_rows(self, sums: pa.Table) -> pa.Table:
        """The sums that count: those between two labelled accounts, and all of an account that has none such.

        So a labelled shop's honest customers, and the shopping of an account before it was taken over, are left out.
        """
        source, target = sums["source"].to_numpy(), sums["target"].to_numpy()
        is_between = (source != NO_LABEL) & (target != NO_LABEL) & (source != target)
        has_partner = np.isin(np.maximum(source, target), np.concatenate([source[is_between], target[is_between]]))
        return sums.filter(to_arrow(is_between | ~has_partner))

    def _accounts(self) -> tuple[pa.Table, Mask]:
        """The `id` and `side` of each label, and whether it is the first entry of the list to name its account."""
        listed = self.labels.listed
        labels, places = np.unique(self.labels.of_place, return_index=True)
        ids = listed.ids.take(to_arrow(places))
        is_target = listed.side[places] == TARGET
        if self._plan.targets:
            ids, _ = self._plan.targets.unprefixed(ids, is_target)
        has_both_sides = np.isin(labels, self.labels.of_place[listed.side == TARGET]) & ~is_target
        no_side = (listed.side[places] < 0) | has_both_sides
        sides = pa.array(np.where(is_target, "target", "source"), pa.string(), mask=no_side)
        accounts = pa.table({"id": tables.as_text(pa.chunked_array([ids])).cast(pa.string()), "side": sides})
        return accounts, np.isin(labels, self._labels_of(listed))


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _share_of_money(currency: pa.ChunkedArray, rows: I64, money: F64, is_after: Mask) -> float | None:
    """The share of the money that moved after an alert. Each currency has its own, and counts by its rows."""
    code = currency.combine_chunks().dictionary_encode().indices.to_numpy()
    total, after, weight = (np.bincount(code, values) for values in (money, money * is_after, rows))
    has_money = total > 0
    if not has_money.any():
        return None
    return float(np.average(after[has_money] / total[has_money], weights=weight[has_money]))


def _as_times(times: I64) -> pa.Array:
    return pa.array(times, pa.timestamp("us", "UTC"), mask=times == NEVER)


def _warnings(absent: int, listed: int) -> list[str]:
    if not listed:
        return ["--labels has no ids. Check the list."]
    if not absent:
        return []
    return [f"{absent:,} of the {listed:,} accounts in --labels have no row in the replayed days, and do not count."]
