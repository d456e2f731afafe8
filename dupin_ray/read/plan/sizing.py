"""This module estimates a graph's size, from files' footers and sizes and a sample, and the memory that it needs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import ids_as_bytes, to_arrow
from dupin_ray.read.parsing import values
from dupin_ray.read.plan.planning import PinnedPlan
from dupin_ray.read.splits.row_split import RowSplit, check
from dupin_ray.read.table.input_table import InputTable
from dupin_ray.read.table.rows import FILTERED_ROWS, ROWS_WITHOUT_TARGET, Plan, Rows, Weights
from dupin_ray.read.table.samples import spread

# These follow the sizes of the workers' arrays. The benchmark's `memory` part compares them with measured peaks.
EDGE_BYTES = {"dg": 9, "fd": 11, "dw": 26}  # for each edge, by metric
ROW_ID_BYTES = 25  # more for each edge under --row-id, while it loads
HISTORY_BYTES = 16  # more for each edge under --history, for its time and the pairs of the past
BY_SOURCE_BYTES = 24  # and if the graph is one-sided, since the row is then held at its source too
MONEY_BYTES = 33  # and if its amount is followed
SHARED_BYTES = 14  # and for each column of --shared
KEPT_ROW_ID_BYTES = 16  # and under --row-id, whose fingerprints stay with the row
VERTEX_BYTES = 32  # for each vertex, beside the bytes of its id
SHORT_ID_BYTES = 16  # an id of text takes so many, and its own length too if it does not pack into them
WORKER_BYTES = 400 << 20  # for each worker's process, before it holds a graph
IDLE_WORKER_BYTES = 200 << 20  # of those, what it keeps once it has read its rows
REPLICATED_BYTES = 16  # under --history, on every worker for each vertex of the whole graph, once the rows are read
RAY_BYTES = 500 << 20  # for Ray's own processes
UNSEEN_BLEND = 0.4  # how far the count of unseen ids lies from its low estimate towards its high one, in logarithms
SPLITS = 6  # how many splits are sampled
_SAME_MEMORY_AS = {"surprise": "fd", "custom": "dw"}  # the metrics that need as much memory as another
_INTEGER = re.compile(rb"-?\d{1,19}")
_HEX = re.compile(rb"(0x)?[0-9a-f-]{32,}|(0x)?[0-9A-F-]{32,}")


@dataclass(frozen=True)
class Size:
    """An estimate of a graph's size."""

    rows: int = 0  # that --where keeps, in the files and row groups that may reach into the window
    vertices: int = 0
    id_bytes: float = 0  # that an id takes on average
    edges_per_row: float = 1  # more than 1 only with several target columns
    has_history: bool = False
    option_bytes: int = 0  # that --row-id and --history add for each edge

    def memory(self, metric: str, workers: int) -> int:
        """The bytes that the graph needs in all on `workers` Ray workers, or in this process if that is 0."""
        edge_bytes = EDGE_BYTES.get(_SAME_MEMORY_AS.get(metric, metric), EDGE_BYTES["dg"])
        edge_bytes += self.option_bytes
        each_worker = max(WORKER_BYTES, IDLE_WORKER_BYTES + self.has_history * self.vertices * REPLICATED_BYTES)
        fixed = workers * each_worker + RAY_BYTES if workers else each_worker
        edges = self.rows * self.edges_per_row
        return fixed + round(edges * edge_bytes + self.vertices * (VERTEX_BYTES + self.id_bytes))


class DistinctIds(NamedTuple):
    """An estimate of the ids on one side of a graph."""

    number: float  # how many distinct ids there are
    mean_bytes: float  # what a worker keeps of one


def sample(plan: Plan) -> list[Rows]:
    """One batch from each of a few splits, with the good rows of its first block. A batch may be empty."""
    batches = []
    for split in spread(plan.splits, SPLITS):
        assert isinstance(split, RowSplit)
        weights: Weights = "require" if plan.weighted else "ignore"
        rules = replace(split.rules, skip_bad_rows=True, weights=weights)
        with rules.file.guarded() if rules.file else nullcontext():
            batches += [check(block, rules).rows for block in islice(split.fragment.blocks(), 1)]
    return batches


def estimate(plan: Plan, batches: Sequence[Rows]) -> Size:
    """Estimate the size of an input, of which `batches` are a sample. Without any, only the rows are estimated."""
    assert isinstance(plan, PinnedPlan)
    edges = sum(len(batch.source) for batch in batches)
    good_rows = sum(map(_good_rows, batches))
    kept_rows = good_rows + sum(batch.bad_rows for batch in batches)
    rows = _stored_rows(plan)
    filtered = sum(batch.counts.get(FILTERED_ROWS, 0) for batch in batches)
    if filtered:  # --where is taken to keep the same share of the input as of the sample.
        rows *= kept_rows / (kept_rows + filtered)
    size = Size(round(rows), has_history=plan.pinned.reading.history is not None, option_bytes=_option_bytes(plan))
    if not edges:
        return replace(size, edges_per_row=len(plan.targets.names) if plan.targets else 1)

    sources = [_source_of_each_row(batch) for batch in batches]
    targets = [batch.target for batch in batches]
    sides = [sources, targets] if plan.bipartite else [sources + targets]
    found = [_distinct_ids(columns, growth=size.rows / good_rows) for columns in sides]
    vertices = sum(side.number for side in found)
    id_bytes = sum(side.number * side.mean_bytes for side in found) / vertices
    return replace(size, vertices=round(vertices), id_bytes=id_bytes, edges_per_row=edges / good_rows)


def _option_bytes(plan: PinnedPlan) -> int:
    """The bytes that each edge takes beyond those of its metric."""
    has_row_ids = "row_id" in plan.columns
    if plan.pinned.reading.history is None:
        return has_row_ids * ROW_ID_BYTES
    return (
        HISTORY_BYTES
        + (not plan.bipartite) * BY_SOURCE_BYTES
        + (plan.amount is not None) * MONEY_BYTES
        + len(plan.shared) * SHARED_BYTES
        + has_row_ids * (ROW_ID_BYTES + KEPT_ROW_ID_BYTES)
    )


def _source_of_each_row(batch: Rows) -> pa.Array:
    """The ids at the source end of a batch's edges. A row with several targets gives its id only once."""
    return batch.source if batch.first_edge is None else batch.source.filter(to_arrow(batch.first_edge))


def _good_rows(batch: Rows) -> int:
    """How many good rows of the input a batch stands for, however many edges each gave."""
    with_edges = len(batch.source) if batch.first_edge is None else int(np.count_nonzero(batch.first_edge))
    return with_edges + batch.counts.get(ROWS_WITHOUT_TARGET, 0)


def _stored_rows(plan: PinnedPlan) -> float:
    """The rows that a run would read. Files that were not opened are taken to be like the others."""
    inputs = plan.pinned.inputs
    in_memory = sum(_table_rows(table) for table, file in inputs.tables if table.width and not file)
    in_file = {file: _table_rows(table) for table, file in inputs.tables if table.width and file}
    if plan.pinned.reading.where is not None or plan.pinned.window is not None:
        fragments = defaultdict(list)
        for split in plan.splits:
            assert isinstance(split, RowSplit)
            fragments[split.rules.file].append(split.fragment)
        # --where or the window may have skipped a whole file, or some of its row groups. So count the rows of the
        # fragments that are left, if they all know their `rows`.
        for file in in_file:
            if all(hasattr(fragment, "rows") for fragment in fragments[file]):
                in_file[file] = sum(getattr(fragment, "rows", 0) for fragment in fragments[file])
    rows_per_byte = sum(in_file.values()) / max(1, sum(file.size for file in in_file))
    unopened_bytes = sum(file.size for file in inputs.unopened)
    return in_memory + sum(in_file.values()) + rows_per_byte * unopened_bytes


def _distinct_ids(columns: list[pa.Array], growth: float) -> DistinctIds:
    """Estimate the distinct ids that there would be in `growth` times as many rows as `columns` have.

    Chao's estimate of the ids not yet seen is too low where a few ids are very busy. To let every id that was seen once
    stand for `growth` ids is too high. The answer lies between the two.
    """
    import pyarrow.compute as pc

    columns = [values.plain(column) for column in columns]
    spellings = pa.chunked_array([ids_as_bytes(column) for column in columns])
    ids, counts = pc.value_counts(spellings).flatten()
    seen_once = np.count_nonzero(values.numbers(counts) == 1)
    seen_twice = np.count_nonzero(values.numbers(counts) == 2)
    most_unseen = seen_once * max(0, growth - 1)
    least_unseen = min(most_unseen, seen_once**2 / (2 * seen_twice + 2))
    unseen = least_unseen ** (1 - UNSEEN_BLEND) * most_unseen**UNSEEN_BLEND
    some_ids = spread(ids[:4096].to_pylist(), 500)  # These are enough for a mean.
    sizes = [_held_bytes(one) for one in some_ids]
    return DistinctIds(len(ids) + unseen, sum(sizes) / len(sizes))


def _held_bytes(spelling: bytes) -> int:
    """The bytes that a worker keeps of an id. An integer takes none, and two hexadecimal digits take one."""
    if _INTEGER.fullmatch(spelling):
        return 0
    packed = len(spelling)
    if _HEX.fullmatch(spelling):
        digits = spelling.removeprefix(b"0x").replace(b"-", b"")
        packed = len(digits) // 2
    return SHORT_ID_BYTES if packed <= SHORT_ID_BYTES else SHORT_ID_BYTES + packed


def _table_rows(table: InputTable) -> float:
    """The rows of a table: those that its footer counts, or else its own estimate."""
    return table.estimate_rows() if table.count is None else table.count
