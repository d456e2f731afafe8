"""How large a graph is, from footers, sizes and a sample, and the memory that it needs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import HeldFile
from dupin_ray.read.files.streams import HEAD_BYTES, Stream
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.ipc import Ipc
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.inputs import spread
from dupin_ray.read.planning import PinnedPlan
from dupin_ray.read.splits import RowSplit, check
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Plan, Rows
from dupin_ray.read.table.source import Source

# Fitted to the peaks that the benchmark's `memory` part measures.
ROW_BYTES = {"dg": 9, "fd": 13, "dw": 26}
VERTEX_BYTES = 46  # beside the bytes of its id
WORKER_BYTES, RAY_BYTES = 400 << 20, 500 << 20
REACH = 0.4  # how far the count of vertices lies from its least possible value towards its greatest, in logarithms
SPLITS = 6
USUAL_PACKING = 4
_INTEGER, _HEX = re.compile(rb"-?\d{1,19}"), re.compile(rb"(0x)?[0-9a-f-]{32,}|(0x)?[0-9A-F-]{32,}")


@dataclass(frozen=True)
class Size:
    rows: int  # before the window is applied to them
    vertices: int
    id_bytes: float  # that an id takes on average, beside its key

    def memory(self, metric: str, workers: int) -> int:
        """Bytes in all, on so many Ray workers, or with 0 in one process. A custom metric is like `dw`."""
        row = ROW_BYTES.get({"surprise": "fd", "custom": "dw"}.get(metric, metric), ROW_BYTES["dg"])
        fixed = workers * WORKER_BYTES + RAY_BYTES if workers else WORKER_BYTES
        return fixed + self.rows * row + round(self.vertices * (VERTEX_BYTES + self.id_bytes))


def sample(plan: Plan) -> list[Rows]:
    """The good rows of the first block of a few splits, even if the window leaves none."""
    batches = []
    for split in spread(plan.splits, SPLITS):
        assert isinstance(split, RowSplit)
        rules = replace(split.rules, skip_bad_rows=True, weights="require")
        with rules.file.guarded() if rules.file else nullcontext():
            batches += [check(block, rules).rows for block in islice(split.part.blocks(), 1)]
    return batches


def estimate(plan: Plan, batches: Sequence[Rows]) -> Size:
    """Files that were not opened are taken to be like the others."""
    assert isinstance(plan, PinnedPlan)
    inputs = plan.pinned.inputs
    counts = [(_rows(source), file) for source, file in inputs.sources if source.width]
    per_byte = sum(rows for rows, file in counts if file) / max(1, sum(file.size for _, file in counts if file))
    rows = round(sum(rows for rows, _ in counts) + per_byte * sum(file.size for file in inputs.unopened))
    if not (sampled := sum(len(batch.source) for batch in batches)):
        return Size(rows, 0, 0)
    sides = [["source"], ["target"]] if plan.bipartite else [["source", "target"]]
    found = [_distinct([getattr(batch, end) for batch in batches for end in ends], rows / sampled) for ends in sides]
    vertices = sum(count for count, _ in found)
    return Size(rows, round(vertices), sum(count * size for count, size in found) / vertices)


def _distinct(columns: list[pa.Array], times: float) -> tuple[float, float]:
    """How many ids there are in `times` as many rows, and their mean bytes.

    Chao's estimate of those unseen is too low where a few ids are very busy. That every id seen once stands for
    `times` others is too high.
    """
    import pyarrow.compute as pc

    columns = [values.plain(column) for column in columns]
    texts = [ids.cast(pa.large_string()) if pa.types.is_integer(ids.type) else ids for ids in columns]
    ids, counts = pc.value_counts(pa.chunked_array([text.cast(pa.large_binary()) for text in texts])).flatten()
    once, twice = (np.count_nonzero(values.numbers(counts) == n) for n in (1, 2))
    most = once * max(0, times - 1)
    unseen = min(most, once**2 / (2 * twice + 2)) ** (1 - REACH) * most**REACH
    some = spread(ids[: 1 << 12].to_pylist(), 500)
    sizes = [0 if _INTEGER.fullmatch(one) else len(one) // 2 - 2 if _HEX.fullmatch(one) else len(one) for one in some]
    return len(ids) + unseen, sum(sizes) / len(some)


def _rows(source: Source) -> float:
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
    with source.stream.open() as handle:
        if source.batches is not None:
            return source.batches and source.batches * pa.ipc.open_file(handle).get_batch(0).num_rows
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
