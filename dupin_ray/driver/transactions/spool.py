"""The rows that the workers found, kept in a temporary file so that the driver's memory does not grow with them.

They come in chunks, each from one split. A chunk has an array of `EDGE` records that is sorted by ring, and a table
with the input's row for each edge. A row with several targets may give several edges, and `is_row` is true for one of
them. Rings are counted from 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, to_arrow, to_numpy
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.worker.transactions.finder import EDGE, Found

BATCH_EDGES = 1 << 18  # `by_ring` holds so many at a time, or as many as take BATCH_BYTES.
BATCH_BYTES = 1 << 25


@dataclass(frozen=True)
class Chunk:
    """Where one chunk lies in the file, in bytes: its edges, and right after them its rows as an Arrow stream."""

    place: int  # of the split that it came from
    currencies: list[str]  # to which its edges' field `currency` refers
    first_ring: int  # its edges' least and greatest ring
    last_ring: int
    edges_start: int
    rows_start: int
    stop: int


class Spool:
    """The file, and an index of its `chunks`.

    The chunks of one ring from one split must be added in their order. Those of different splits may mingle.
    """

    def __init__(self, ring_count: int) -> None:
        self._file = ScratchFile()
        self.chunks: list[Chunk] = []
        self.row_count = 0
        self._edges_of_ring: I64 = np.zeros(ring_count, np.int64)

    def add(self, found: Found) -> None:
        """Append a chunk, which must not be empty."""
        file = self._file
        rings = found.edges["ring"]
        edges_start = file.size
        file.write(found.edges.tobytes())
        rows_start = file.size
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, found.rows.schema) as writer:
            writer.write_table(found.rows)
        file.write(stream.getvalue())
        chunk = Chunk(
            place=found.place,
            currencies=found.currencies,
            first_ring=int(rings[0]),
            last_ring=int(rings[-1]),
            edges_start=edges_start,
            rows_start=rows_start,
            stop=file.size,
        )
        self.chunks.append(chunk)
        np.add.at(self._edges_of_ring, rings, 1)
        self.row_count += int(found.edges["is_row"].sum())

    def edges(self, chunk: Chunk) -> Array:
        """The chunk's edges, in the type EDGE."""
        return np.frombuffer(self._file.read_at(chunk.edges_start, chunk.rows_start - chunk.edges_start), EDGE)

    def rows(self, chunk: Chunk) -> pa.Table:
        """The input's row for each of the chunk's edges."""
        return pa.ipc.open_stream(self._file.read_at(chunk.rows_start, chunk.stop - chunk.rows_start)).read_all()

    def by_ring(self) -> Iterator[pa.Table]:
        """Yield every row once, by ring and then in the order of the input. A new first column has the ring, from 1.

        Neighbouring small rings are read together and sorted. A large ring is read by itself, and needs no sorting.
        """
        bytes_an_edge = 1 + self._file.size // max(int(self._edges_of_ring.sum()), 1)
        most_edges = max(1, min(BATCH_EDGES, BATCH_BYTES // bytes_an_edge))
        in_order = sorted(self.chunks, key=lambda chunk: chunk.place)
        for rings in _ranges_up_to(self._edges_of_ring, most_edges):
            holding = (chunk for chunk in in_order if chunk.first_ring < rings.stop and chunk.last_ring >= rings.start)
            tables = (self._numbered_rows(chunk, rings) for chunk in holding)
            # Several rings have at most `most_edges` together, so they come as one table and are sorted as a whole.
            for table in _joined(tables, most_edges):
                yield table if len(rings) == 1 else _sorted_by_ring(table)

    def _numbered_rows(self, chunk: Chunk, rings: range) -> pa.Table:
        """The chunk's rows that are in these rings, each once, with the column `ring` put first."""
        edges = self.edges(chunk)
        wanted = edges["is_row"] & (edges["ring"] >= rings.start) & (edges["ring"] < rings.stop)
        table = self.rows(chunk).add_column(0, "ring", to_arrow(edges["ring"] + 1))
        return table if wanted.all() else table.filter(to_arrow(wanted))


def _ranges_up_to(sizes: I64, most: int) -> Iterator[range]:
    """Cut the places of `sizes` into ranges whose sizes add up to `most` at most, or else are one place long."""
    stops = np.cumsum(sizes)
    start = 0
    while start < len(sizes):
        before = stops[start] - sizes[start]
        stop = max(start + 1, int(np.searchsorted(stops, before + most, side="right")))
        yield range(start, stop)
        start = stop


def _joined(tables: Iterable[pa.Table], most: int) -> Iterator[pa.Table]:
    """Yield the tables joined, each time that they reach `most` rows together, and then the rest if it has any."""
    held: list[pa.Table] = []
    rows = 0
    for table in tables:
        held.append(table)
        rows += table.num_rows
        if rows >= most:
            yield pa.concat_tables(held)
            held, rows = [], 0
    if rows:
        yield pa.concat_tables(held)


def _sorted_by_ring(table: pa.Table) -> pa.Table:
    rings = to_numpy(table.column(0).combine_chunks(), np.int32)
    return table.take(to_arrow(np.argsort(rings, kind="stable")))
