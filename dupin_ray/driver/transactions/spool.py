"""The rows that the workers found, kept in a temporary file so that the driver's memory does not grow with them.

They come in chunks, each from one split. A chunk has an array of `EDGE` records that is sorted by ring, and a table
with a row for each edge. An input row with several targets may give several edges, and `is_row` is true for one of
them. Rings are counted from 0.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, Mask, places_in_groups, to_arrow
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.read.parsing.amounts import NO_CURRENCY
from dupin_ray.worker.transactions.finder import EDGE, Found

BATCH_EDGES = 1 << 18  # A batch of several rings has so many at most, or as many as take BATCH_BYTES.
BATCH_BYTES = 1 << 25


@dataclass(frozen=True)
class Chunk:
    """Where one chunk lies in the file, in bytes: its edges, and right after them its rows as an Arrow stream."""

    place: int  # of the split that it came from
    first_ring: int  # its edges' least and greatest ring
    last_ring: int
    edges_start: int
    rows_start: int
    stop: int


class Batch(NamedTuple):
    """Some rows, each once, with the edge that stands for it."""

    edges: Array
    rows: pa.Table

    def take(self, places: I64) -> "Batch":
        return Batch(self.edges[places], self.rows.take(to_arrow(places)))


class Spool:
    """The file, and an index of its `chunks`. An edge's field `currency` is a place in `currencies`.

    The chunks of one ring from one split must be added in their order. Those of different splits may mingle.
    """

    def __init__(self, ring_count: int) -> None:
        self._file = ScratchFile()
        self.chunks: list[Chunk] = []
        self.rows_of_ring: I64 = np.zeros(ring_count, np.int64)
        self._code_of_currency: dict[str, int] = {}

    @property
    def row_count(self) -> int:
        return int(self.rows_of_ring.sum())

    @property
    def currencies(self) -> list[str]:
        return list(self._code_of_currency)

    def add(self, found: Found) -> None:
        """Append a chunk, which must not be empty."""
        file = self._file
        known = self._code_of_currency
        codes = np.array([*(known.setdefault(label, len(known)) for label in found.currencies), NO_CURRENCY])
        edges = found.edges.copy()
        edges["currency"] = codes[edges["currency"]]  # NO_CURRENCY, which is -1, picks the last.
        edges_start = file.size
        file.write(edges.tobytes())
        rows_start = file.size
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, found.rows.schema) as writer:
            writer.write_table(found.rows)
        file.write(stream.getvalue())
        rings = edges["ring"]
        self.chunks.append(Chunk(found.place, int(rings[0]), int(rings[-1]), edges_start, rows_start, file.size))
        np.add.at(self.rows_of_ring, rings[edges["is_row"]], 1)

    def edges(self, chunk: Chunk) -> Array:
        """The chunk's edges, in the type EDGE."""
        return np.frombuffer(self._file.read_at(chunk.edges_start, chunk.rows_start - chunk.edges_start), EDGE)

    def rows(self, chunk: Chunk) -> pa.Table:
        """The row for each of the chunk's edges."""
        return pa.ipc.open_stream(self._file.read_at(chunk.rows_start, chunk.stop - chunk.rows_start)).read_all()

    def by_ring(self) -> Iterator[Batch]:
        """Yield every row, by ring and then in the order of the input. A large ring comes in several batches."""
        for rings in self._ranges():
            # Several rings are small enough to come as one batch, which is sorted as a whole.
            yield from _joined(self._parts(rings), self._most_edges)

    def whole_rings(self, wanted: Mask, strides: I64 | None = None) -> Iterator[Batch]:
        """Yield the rows of the wanted rings as `by_ring` does, but never one ring in two batches.

        With `strides`, only every strides[ring]-th row of a ring is taken.
        """
        for rings in self._ranges():
            if not wanted[rings].any():
                continue
            parts = []
            seen = np.zeros(len(wanted), np.int64)  # the rows of each ring in the parts so far
            for part in self._parts(rings):
                own_rings = part.edges["ring"]
                is_taken = wanted[own_rings]
                if strides is not None:
                    places = seen[own_rings] + places_in_groups(own_rings)
                    is_taken &= places % strides[own_rings] == 0
                    np.add.at(seen, own_rings, 1)
                parts.append(part if is_taken.all() else part.take(np.flatnonzero(is_taken)))
            yield from _joined(parts, most=self.row_count)

    @property
    def _most_edges(self) -> int:
        bytes_a_row = 1 + self._file.size // max(self.row_count, 1)
        return max(1, min(BATCH_EDGES, BATCH_BYTES // bytes_a_row))

    def _ranges(self) -> Iterator[range]:
        """Cut the rings into ranges whose rows together fit a batch, or that are one ring long."""
        stops = np.cumsum(self.rows_of_ring)
        start = 0
        while start < len(stops):
            before = stops[start] - self.rows_of_ring[start]
            stop = max(start + 1, int(np.searchsorted(stops, before + self._most_edges, side="right")))
            yield range(start, stop)
            start = stop

    def _parts(self, rings: range) -> Iterator[Batch]:
        """Yield each chunk's rows of these rings, in the order of the input."""
        for chunk in sorted(self.chunks, key=lambda chunk: chunk.place):
            if chunk.first_ring < rings.stop and chunk.last_ring >= rings.start:
                edges = self.edges(chunk)
                is_wanted = edges["is_row"] & (edges["ring"] >= rings.start) & (edges["ring"] < rings.stop)
                whole = Batch(edges, self.rows(chunk))
                yield whole if is_wanted.all() else whole.take(np.flatnonzero(is_wanted))


def _joined(parts: Iterable[Batch], most: int) -> Iterator[Batch]:
    """Join the parts and sort them by ring, each time that they reach `most` rows together, and then the rest."""

    def join(held: list[Batch]) -> Batch:
        batch = Batch(np.concatenate([part.edges for part in held]), pa.concat_tables(part.rows for part in held))
        rings = batch.edges["ring"]
        return batch if (rings[:-1] <= rings[1:]).all() else batch.take(np.argsort(rings, kind="stable"))

    held: list[Batch] = []
    rows = 0
    for part in parts:
        held.append(part)
        rows += len(part.edges)
        if rows >= most:
            yield join(held)
            held, rows = [], 0
    if rows:
        yield join(held)
