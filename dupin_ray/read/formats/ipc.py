"""Arrow IPC: the file format, also known as Feather, and the stream format.

Both hold a schema and then record batches. Only the file format has an index of its batches, so only it can be cut into
several fragments. (A `Stream` is something else: the decompressed bytes of a file in either format.)
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.picking import RowCursor
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import BATCH_ROWS, Block, Fragment, InputTable, Request, Role, counting_from
from dupin_ray.read.text import lines

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


class IpcField(NamedTuple):
    """A column of the schema, or a field inside one."""

    position: int  # of the column in the schema
    inside: values.Path  # the names that lead from that column to the field, or none for the column itself


@dataclass(kw_only=True)
class Ipc(InputTable):
    """An Arrow file or stream."""

    stream: Stream
    fields: Sequence[tuple[values.Path, pa.DataType]]  # the path and type of each column, and then of structs' fields
    batches: int | None  # how many there are, or None for the stream format, which has no index

    def type_of(self, column: int) -> pa.DataType:
        _, kind = self.fields[column]
        return kind

    def own_columns(self) -> Sequence[int]:
        return [i for i, (path, _) in enumerate(self.fields) if len(path) == 1]

    def address(self, column: int) -> IpcField:
        paths = [path for path, _ in self.fields]
        top, *inside = paths[column]
        position = paths.index((top,)) if inside else column
        return IpcField(position, tuple(inside))

    def estimate_rows(self) -> float:
        """Take all the batches to be like the first."""
        with self.stream.open() as handle:
            if self.batches == 0:
                return 0
            if self.batches is not None:
                return self.batches * pa.ipc.open_file(handle).get_batch(0).num_rows
            # The stream format does not count its batches, so go by the bytes that the first one takes.
            first = next(iter(pa.ipc.open_stream(handle)), ())
            return len(first) * handle.size() / handle.tell()

    def fragments(self, request: Request) -> Sequence[Fragment]:
        size = self.stream.file.size
        columns = {role: self.address(column) for role, column in request.columns.items()}
        if self.batches is None:
            return [Batches(self.stream, columns, run=None, size=size)]
        count_by_size = math.ceil(size / lines.SPLIT_BYTES) if self.stream.seekable else 1
        count = min(self.batches, count_by_size)
        runs = [range(self.batches * i // count, self.batches * (i + 1) // count) for i in range(count)]
        return [Batches(self.stream, columns, run, size // count) for run in runs]


def open_ipc(stream: Stream, indexed: bool) -> InputTable:
    """Read the schema of Arrow IPC, which is in the file format if `indexed`, and else in the stream format."""
    with stream.open() as handle:
        reader = pa.ipc.open_file(handle) if indexed else pa.ipc.open_stream(handle)
        schema = reader.schema
        batches = reader.num_record_batches if indexed else None
        if not indexed:  # Arrow would read a stream that was cut between two batches without a word.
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
    columns: Mapping[Role, IpcField]
    run: range | None  # the numbers of the batches; None for a stream
    size: int  # its share of the file's bytes

    def blocks(self) -> Iterator[Block]:
        positions = sorted({field.position for field in self.columns.values()})
        with closing(self._tables(positions=None)) as whole_tables:
            # This second pass has all the columns. It reads nothing until a block's other columns are asked for.
            cursor = RowCursor(whole_tables)

            def others(first: int, indices: I64, fields: Sequence[Any]) -> list[pa.Array]:
                """Return some `IpcField`s at `indices`, which count from the row `first` of this fragment."""
                rows = cursor.take(first + indices)
                return [values.leaf(rows[position], inside).combine_chunks() for position, inside in fields]

            before = 0  # how many rows the earlier tables have
            for table in self._tables(positions):
                for start in range(0, table.num_rows, BATCH_ROWS):
                    rows = table.slice(start, BATCH_ROWS)
                    first = before + start
                    columns = {
                        role: values.plain(values.leaf(rows[positions.index(position)], inside))
                        for role, (position, inside) in self.columns.items()
                    }
                    yield Block(columns, partial(self._place, first), others=partial(others, first))
                before += table.num_rows

    def _tables(self, positions: list[int] | None) -> Generator[pa.Table, None, None]:
        """Yield this fragment's batches as tables, with the columns at the sorted `positions`, or with all for None."""
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=positions)
        with self.stream.open() as handle:
            if self.run is None:
                yield from _gathered(iter(pa.ipc.open_stream(handle, options=options)))
            else:
                yield from _gathered(map(pa.ipc.open_file(handle, options=options).get_batch, self.run))

    def _place(self, first: int, index: int) -> str:
        """Name a row of the block that starts at the row `first` of this fragment."""
        before = 0  # how many rows the earlier fragments have, which is counted only now that a message needs it
        if self.run and self.run.start:
            with self.stream.open() as handle:
                reader = pa.ipc.open_file(handle, options=pa.ipc.IpcReadOptions(included_fields=[0]))
                before = sum(reader.get_batch(i).num_rows for i in range(self.run.start))
        return counting_from(before + first)(index)


def _gathered(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Yield batches as tables, joining small ones.

    Each is checked first, since Arrow trusts the offsets that it finds in a file.
    """
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        batch.validate(full=True)
        held.append(batch)
        rows += batch.num_rows
        if rows >= BATCH_ROWS // 4:
            yield pa.Table.from_batches(held)
            held = []
            rows = 0
    if held:
        yield pa.Table.from_batches(held)
