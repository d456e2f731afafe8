"""The rows of a backtest's labelled accounts, which are summed up while the input is being read.

Labels are numbered by their place in the user's list. Times are in microseconds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import I64, ids_as_bytes, to_arrow
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.numbers import currency_key
from dupin_ray.read.splits.row_split import Checked
from dupin_ray.read.splits.whole_rows import WholeSplit
from dupin_ray.read.table.input_table import Block
from dupin_ray.read.table.rows import VertexList

NO_LABEL = -1
SOURCE, TARGET = 0, 1  # as in `VertexList.side`
# A table of sums has a row for each two labels, first run whose window has the rows, and currency.
SUMMED_BY = ["source", "target", "run", "currency"]
SUMS = pa.schema(
    [
        *((name, pa.int64()) for name in ("source", "target", "run")),
        ("currency", pa.string()),
        ("rows", pa.int64()),
        ("money", pa.float64()),
        ("first", pa.int64()),  # the earliest time
    ]
)


@dataclass(frozen=True)
class LabelIndex:
    """Tells which label an id has."""

    listed: VertexList

    @property
    def of_place(self) -> I64:
        """The label of each of the list's ids."""
        return np.arange(len(self.listed.ids)) if self.listed.entries is None else self.listed.entries

    def of(self, ids: pa.Array, side: int) -> I64:
        """The label of each id, as the readers give them, on one side. An id that is listed twice has the first."""
        if pa.types.is_dictionary(ids.type) and len(ids.dictionary) < len(ids):
            return self.of(ids.dictionary, side)[values.numbers(ids.indices)]
        places = np.flatnonzero(self.listed.side != TARGET - side)  # An entry without a side is on both.
        listed = ids_as_bytes(values.plain(self.listed.ids)).take(to_arrow(places))
        found = pc.index_in(ids_as_bytes(values.plain(ids)), listed)
        return np.append(self.of_place[places], NO_LABEL)[found.fill_null(-1).to_numpy()]


@dataclass(frozen=True)
class LabelledRows:
    """Which rows to sum: those of `labels`, from `since` on. `ends` has the times at which the runs' windows end."""

    labels: LabelIndex
    since: int
    ends: I64


@dataclass(frozen=True)
class LabelledSplit(WholeSplit):
    """A split that adds a table to `sums` for each block with labelled rows, while its batches are being read."""

    labelled: LabelledRows | None = None
    sums: list[pa.Table] = field(default_factory=list)

    def checked_blocks(self) -> Iterator[tuple[Block, Checked]]:
        for block, checked in super().checked_blocks():
            if self.labelled and len(checked.rows.source):
                self._sum_up(block, checked, self.labelled)
            yield block, checked

    def _sum_up(self, block: Block, checked: Checked, labelled: LabelledRows) -> None:
        edges, row_of_edge = checked
        assert edges.time is not None
        source = labelled.labels.of(edges.source, SOURCE)
        target = labelled.labels.of(edges.target, TARGET)
        wanted = np.flatnonzero(((source != NO_LABEL) | (target != NO_LABEL)) & (edges.time >= labelled.since))
        if not len(wanted):
            return
        # With several target columns, edges may share a row.
        places, row = np.unique(wanted if row_of_edge is None else row_of_edge[wanted], return_inverse=True)
        money = self.money(block, places)
        currencies = pa.array([*map(currency_key, money.currencies.labels), ""])  # The last is for a row without one.
        time = edges.time[wanted]
        columns = {
            "source": source[wanted],
            "target": target[wanted],
            "run": np.searchsorted(labelled.ends, time, side="right"),
            "currency": currencies.take(money.currencies.codes[row] % len(currencies)),
            "rows": np.ones(len(wanted), np.int64),
            "money": np.abs(np.nan_to_num(money.amounts[row], posinf=0, neginf=0)),
            "first": time,
        }
        self.sums.append(summed(pa.table(columns, SUMS)))


def summed(sums: pa.Table) -> pa.Table:
    """Merge the rows of a table of SUMS that are alike in SUMMED_BY, in an order that no team changes."""
    ordered = sums.sort_by([(name, "ascending") for name in SUMS.names])
    totals = [("rows", "sum"), ("money", "sum"), ("first", "min")]
    merged = ordered.group_by(SUMMED_BY, use_threads=False).aggregate(totals)
    return merged.select([*SUMMED_BY, "rows_sum", "money_sum", "first_min"]).rename_columns(SUMS.names)
