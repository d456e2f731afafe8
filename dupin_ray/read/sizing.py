"""How large a graph is, from footers, sizes and a sample, and the memory that it needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File, HeldFile
from dupin_ray.read.files.streams import HEAD_BYTES, Stream
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.ipc import Ipc
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.table.source import Source

ROW_BYTES = 20
WEIGHTED_ROW_BYTES = 40
VERTEX_BYTES = 100  # beside the text of its id
FIXED_BYTES = 1 << 28  # the interpreter, its libraries and the buffers of a load
USUAL_PACKING = 4


@dataclass(frozen=True)
class Size:
    rows: int  # before the window is applied to them
    vertices: int
    id_bytes: float  # the mean length of an id, of which an integer has none
    memory: int  # in bytes over all workers, for a metric without weights
    weighted_memory: int


def estimate(sources: Sequence[tuple[Source, File | None]], unopened: Sequence[File], ids: Sequence[object]) -> Size:
    """`ids` has both ends of the sampled rows. The files that were not opened are taken to be like the others."""
    counts = [(_rows(source), file) for source, file in sources if source.width]
    per_byte = sum(rows for rows, file in counts if file) / max(1, sum(file.size for _, file in counts if file))
    rows = round(sum(rows for rows, _ in counts) + per_byte * sum(file.size for file in unopened))
    seen = Counter(ids)
    times = Counter(seen.values())
    # Chao's estimate of the ids that the sample missed, as far as the remaining rows can hold them.
    unseen, remaining = times[1] ** 2 / (2 * times[2] + 2), max(0, 2 * rows / max(1, len(ids)) - 1)
    vertices = round(len(seen) + min(unseen, times[1] * remaining))
    id_bytes = sum(len(one) for one in seen if isinstance(one, str | bytes) and not one.isdigit()) / max(1, len(seen))
    base = FIXED_BYTES + round(vertices * (VERTEX_BYTES + id_bytes))
    return Size(rows, vertices, id_bytes, base + ROW_BYTES * rows, base + WEIGHTED_ROW_BYTES * rows)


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
