"""Arrow IPC: the file format, also known as Feather, and the stream format."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from dupin_ray.read.files.streams import Stream
from dupin_ray.read.table import values
from dupin_ray.read.table.source import BATCH_ROWS, Block, Part, Request, Role, Source, counting_from
from dupin_ray.read.text import lines

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


@dataclass(kw_only=True)
class Ipc(Source):
    """An Arrow file or stream."""

    stream: Stream
    fields: Sequence[tuple[values.Path, pa.DataType]]
    batches: int | None  # None for the stream format, which has no index

    def type_of(self, column: int) -> pa.DataType:
        return self.fields[column][1]

    def parts(self, request: Request) -> Sequence[Part]:
        size, paths = self.stream.file.size, [path for path, _ in self.fields]
        columns = {
            role: (paths.index(paths[i][:1]) if paths[i][1:] else i, paths[i][1:])
            for role, i in request.columns.items()
        }
        if self.batches is None:
            return [Batches(self.stream, columns, None, size)]
        count = min(self.batches, -(-size // lines.SPLIT_BYTES) if self.stream.seekable else 1)
        runs = [range(self.batches * i // count, self.batches * (i + 1) // count) for i in range(count)]
        return [Batches(self.stream, columns, run, size // count) for run in runs]


def open_ipc(stream: Stream, indexed: bool) -> Source:
    """Read the schema."""
    with stream.open() as handle:
        reader = pa.ipc.open_file(handle) if indexed else pa.ipc.open_stream(handle)
        schema, batches = reader.schema, reader.num_record_batches if indexed else None
        if not indexed:
            handle.seek(handle.size() - len(_END_OF_STREAM))
            if handle.read(len(_END_OF_STREAM)) != _END_OF_STREAM:
                raise stream.file.corrupt("the Arrow stream has no end mark")
    fields = values.columns_of(schema)
    names = [".".join(path) for path, _ in fields]
    return Ipc(label=stream.file.label, names=names, width=len(names), stream=stream, fields=fields, batches=batches)


@dataclass(frozen=True)
class Batches:
    """Some neighbouring record batches, or all those of a stream."""

    stream: Stream
    columns: Mapping[Role, tuple[int, values.Path]]  # a column, and the way to a field in it
    run: range | None
    size: int

    def blocks(self) -> Iterator[Block]:
        fields = sorted({i for i, _ in self.columns.values()})
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=fields)
        with self.stream.open() as handle:
            if self.run is None:
                batches = iter(pa.ipc.open_stream(handle, options=options))
            else:
                batches = map(pa.ipc.open_file(handle, options=options).get_batch, self.run)
            at = 0
            for table in _gathered(batches):
                for start in range(0, table.num_rows, BATCH_ROWS):
                    rows = table.slice(start, BATCH_ROWS)
                    columns = {
                        role: values.plain(values.leaf(rows.column(fields.index(i)), path))
                        for role, (i, path) in self.columns.items()
                    }
                    yield Block(columns, lambda index, at=at + start: self._place(at + index))  # type: ignore[misc]
                at += table.num_rows

    def _place(self, index: int) -> str:
        before = 0
        if self.run and self.run.start:
            with self.stream.open() as handle:
                reader = pa.ipc.open_file(handle, options=pa.ipc.IpcReadOptions(included_fields=[0]))
                before = sum(reader.get_batch(i).num_rows for i in range(self.run.start))
        return counting_from(before)(index)


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Join small batches. Each is checked first, since Arrow trusts the offsets that it finds in a file."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        batch.validate(full=True)
        held.append(batch)
        rows += batch.num_rows
        if rows >= BATCH_ROWS // 4:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if held:
        yield pa.Table.from_batches(held)
