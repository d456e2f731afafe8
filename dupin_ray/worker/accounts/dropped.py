"""A worker's part in `explain`: finding which rule dropped the rows of an id that the graph does not have."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace

from dupin_ray.read.splits.row_split import RowSplit, check
from dupin_ray.read.splits.rules import Rules
from dupin_ray.read.table.input_table import Block
from dupin_ray.read.table.rows import VertexList
from dupin_ray.worker.backtest.labelled import NO_LABEL, SOURCE, TARGET, LabelIndex
from dupin_ray.worker.worker import Worker


class DroppedRows:
    """Reads its `splits` again, with their rules lifted one after another."""

    def __init__(self, worker: Worker, splits: Mapping[int, RowSplit]) -> None:
        self._worker = worker
        self._splits = list(splits.values())

    def rules_against(self, account: VertexList) -> set[str]:
        """Which of "removed", "bad rows", "where" and "window" have kept a row with this id out of the graph."""
        labels = LabelIndex(account)

        def has_account(block: Block, rules: Rules) -> bool:
            rows = check(block, rules).rows
            ends = ((rows.source, SOURCE), (rows.target, TARGET))
            return len(rows.source) > 0 and any((labels.of(ids, side) != NO_LABEL).any() for ids, side in ends)

        def search(split: RowSplit) -> set[str]:
            lifted = {"removed": replace(split.rules, skip_bad_rows=True)}
            lifted["bad rows"] = replace(lifted["removed"], weights="ignore")
            lifted["where"] = replace(lifted["bad rows"], where=None)
            lifted["window"] = replace(lifted["where"], window=None)
            with split.rules.file.guarded() if split.rules.file else nullcontext():
                return {
                    next(rule for rule, rules in lifted.items() if has_account(block, rules))
                    for block in split.fragment.blocks()
                    if has_account(block, lifted["window"])
                }

        return set().union(*self._worker.map(search, self._splits))
