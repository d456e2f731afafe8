"""How large a graph is, from footers, sizes and a sample, and the memory that it needs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import HeldFile
from dupin_ray.read.files.packing import USUAL_PACKING
from dupin_ray.read.files.streams import HEAD_BYTES, Stream
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.ipc import Ipc
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import spread
from dupin_ray.read.planning import PinnedPlan
from dupin_ray.read.splits import RowSplit, check
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import FILTERED_ROWS, ROWS_WITHOUT_TARGET, Plan, Rows, Weights
from dupin_ray.read.table.source import Source

# These follow the sizes of the workers' arrays. The benchmark's `memory` part compares them with measured peaks.
ROW_BYTES = {"dg": 9, "fd": 11, "dw": 26}
ROW_ID_BYTES = 25  # more for each row under --row-id, while it loads
VERTEX_BYTES = 32  # beside the bytes of its id
SHORT_ID_BYTES = 16  # an id of text takes so many, and its own length too if it does not pack into them
WORKER_BYTES, RAY_BYTES = 400 << 20, 500 << 20
REACH = 0.4  # how far the count of vertices lies from its least possible value towards its greatest, in logarithms
SPLITS = 6  # that are sampled
_LIKE = {"surprise": "fd", "custom": "dw"}  # the metrics that need as much memory as another
_INTEGER, _HEX = re.compile(rb"-?\d{1,19}"), re.compile(rb"(0x)?[0-9a-f-]{32,}|(0x)?[0-9A-F-]{32,}")


@dataclass(frozen=True)
class Size:
    """An estimate of a graph's size."""

    rows: int = 0  # that --where keeps, before the window is applied to them
    vertices: int = 0
    id_bytes: float = 0  # that an id takes on average
    edges_per_row: float = 1  # which is more with several target columns
    has_row_ids: bool = False

    def memory(self, metric: str, workers: int) -> int:
        """Bytes in all, on so many Ray workers, or with 0 in one process."""
        edge_bytes = ROW_BYTES.get(_LIKE.get(metric, metric), ROW_BYTES["dg"])
        if self.has_row_ids:
            edge_bytes += ROW_ID_BYTES
        fixed = workers * WORKER_BYTES + RAY_BYTES if workers else WORKER_BYTES
        edges = self.rows * self.edges_per_row
        return fixed + round(edges * edge_bytes + self.vertices * (VERTEX_BYTES + self.id_bytes))


class DistinctIds(NamedTuple):
    """An estimate of the ids on one side of a graph."""

    number: float
    mean_bytes: float


def sample(plan: Plan) -> list[Rows]:
    """The good rows of the first block of a few splits, even if the window leaves none."""
    batches = []
    for split in spread(plan.splits, SPLITS):
        assert isinstance(split, RowSplit)
        weights: Weights = "require" if plan.weighted else "ignore"
        rules = replace(split.rules, skip_bad_rows=True, weights=weights)
        with rules.file.guarded() if rules.file else nullcontext():
            batches += [check(block, rules).rows for block in islice(split.part.blocks(), 1)]
    return batches


def estimate(plan: Plan, batches: Sequence[Rows]) -> Size:
    """Estimate the size of an input, of which `batches` are a sample. Without any, only the rows are estimated."""
    assert isinstance(plan, PinnedPlan)
    edges = sum(len(batch.source) for batch in batches)
    good_rows = sum(map(_good_rows, batches))
    kept_rows = good_rows + sum(batch.bad_rows for batch in batches)
    rows = _stored_rows(plan)
    if filtered := sum(batch.counts.get(FILTERED_ROWS, 0) for batch in batches):
        rows *= kept_rows / (kept_rows + filtered)
    size = Size(round(rows), has_row_ids="row_id" in plan.columns)
    if not edges:
        return replace(size, edges_per_row=len(plan.targets.names) if plan.targets else 1)

    # A source that stands in several edges of one row has been seen only once.
    sources = [b.source if b.first_edge is None else b.source.filter(to_arrow(b.first_edge)) for b in batches]
    targets = [batch.target for batch in batches]
    sides = [sources, targets] if plan.bipartite else [sources + targets]
    found = [_distinct(columns, growth=size.rows / good_rows) for columns in sides]
    vertices = sum(side.number for side in found)
    id_bytes = sum(side.number * side.mean_bytes for side in found) / vertices
    return replace(size, vertices=round(vertices), id_bytes=id_bytes, edges_per_row=edges / good_rows)


def _good_rows(batch: Rows) -> int:
    with_edges = len(batch.source) if batch.first_edge is None else int(np.count_nonzero(batch.first_edge))
    return with_edges + batch.counts.get(ROWS_WITHOUT_TARGET, 0)


def _stored_rows(plan: PinnedPlan) -> float:
    """The rows that a run would read. Files that were not opened are taken to be like the others."""
    inputs = plan.pinned.inputs
    in_memory = sum(_rows(source) for source, file in inputs.sources if source.width and not file)
    in_file = {file: _rows(source) for source, file in inputs.sources if source.width and file}
    if plan.pinned.reading.where is not None:
        parts = defaultdict(list)
        for split in plan.splits:
            assert isinstance(split, RowSplit)
            parts[split.rules.file].append(split.part)
        for file in in_file:  # whose row groups, or all of which, may have been skipped
            if all(hasattr(part, "rows") for part in parts[file]):
                in_file[file] = sum(getattr(part, "rows", 0) for part in parts[file])
    rows_per_byte = sum(in_file.values()) / max(1, sum(file.size for file in in_file))
    return in_memory + sum(in_file.values()) + rows_per_byte * sum(file.size for file in inputs.unopened)


def _distinct(columns: list[pa.Array], growth: float) -> DistinctIds:
    """The ids that there would be in `growth` times as many rows as `columns` have.

    Chao's estimate of those unseen is too low where a few ids are very busy. That every id seen once stands for
    `growth` others is too high. The answer lies between the two.
    """
    import pyarrow.compute as pc

    columns = [values.plain(column) for column in columns]
    texts = [ids.cast(pa.large_string()) if pa.types.is_integer(ids.type) else ids for ids in columns]
    ids, counts = pc.value_counts(pa.chunked_array([text.cast(pa.large_binary()) for text in texts])).flatten()
    seen_once, seen_twice = (np.count_nonzero(values.numbers(counts) == n) for n in (1, 2))
    most_unseen = seen_once * max(0, growth - 1)
    least_unseen = min(most_unseen, seen_once**2 / (2 * seen_twice + 2))
    unseen = least_unseen ** (1 - REACH) * most_unseen**REACH
    sizes = [_held_bytes(one) for one in spread(ids[: 1 << 12].to_pylist(), 500)]
    return DistinctIds(len(ids) + unseen, sum(sizes) / len(sizes))


def _held_bytes(spelling: bytes) -> int:
    """What a worker keeps of an id. An integer is its own key, and two hexadecimal digits pack into a byte."""
    if _INTEGER.fullmatch(spelling):
        return 0
    packed = len(spelling.removeprefix(b"0x").replace(b"-", b"")) // 2 if _HEX.fullmatch(spelling) else len(spelling)
    return SHORT_ID_BYTES if packed <= SHORT_ID_BYTES else SHORT_ID_BYTES + packed


def _rows(source: Source) -> float:
    """The rows of a source, as its footer says or as its first lines suggest."""
    if source.count is not None:
        return source.count
    if isinstance(source, Ipc):
        return _batch_rows(source)
    assert isinstance(source, Text | JsonLines)
    stream = source.stream
    head = stream.head()
    body = head[source.layout.start :] if isinstance(source, Text) else head
    lines = max(len(body.splitlines()), body.count(b"}{") + 1)
    return lines if len(head) < HEAD_BYTES else lines * _unpacked_size(stream) / max(1, len(body))


def _batch_rows(source: Ipc) -> float:
    """The rows of an Arrow file, if all its batches are like the first."""
    with source.stream.open() as handle:
        if source.batches is not None:
            return source.batches * pa.ipc.open_file(handle).get_batch(0).num_rows if source.batches else 0
        first = next(iter(pa.ipc.open_stream(handle)), ())
        return len(first) * handle.size() / handle.tell()


def _unpacked_size(stream: Stream) -> float:
    """The length of a stream, by how far the start of its file unpacks."""
    if stream.seekable:
        return stream.file.size
    start, length = stream.file.read(0, 4 * HEAD_BYTES), 0
    with suppress(InputError, OSError):  # it ends in the middle
        for piece in replace(stream, file=HeldFile("", "", len(start), content=start)).pieces(size=1 << 16):
            length += len(piece)
    return (length / len(start) or USUAL_PACKING) * stream.file.size
