"""Picking some rows out of what a format has read, for `Block.others`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, offsets_of, to_arrow
from dupin_ray.read.table.columns import taken

T = TypeVar("T")


def remembering(read: Callable[[I64], T]) -> Callable[[I64], T]:
    """`read`, but it gives its last answer again if it is asked for the same rows."""
    last_rows: I64 | None = None
    answer: T

    def read_once(rows: I64) -> T:
        nonlocal last_rows, answer
        if last_rows is None or not np.array_equal(rows, last_rows):
            last_rows, answer = rows, read(rows)
        return answer

    return read_once


def chosen_lines(text: bytes, rows: int, indices: I64) -> bytes | None:
    """The lines at some indices, if `text` has exactly one line for each of its `rows`."""
    if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
        return None
    stops = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], stops] if text.endswith(b"\n") else [[0], stops, [len(text)]])
    if len(offsets) != rows + 1:
        return None
    lines = pa.Array.from_buffers(pa.large_binary(), rows, [None, pa.py_buffer(offsets), pa.py_buffer(text)])
    chosen = lines.take(to_arrow(indices))
    return bytes(chosen.buffers()[2][: offsets_of(chosen)[-1]])


class RowCursor:
    """Moves forward through `tables`, and reads no further than the last row that has been asked for."""

    def __init__(self, tables: Iterator[pa.Table]) -> None:
        self._tables = tables
        self._table: pa.Table | None = None  # the one that was read last
        self._start = self._stop = 0  # the numbers of its first row and of the row after it, among all the tables'
        # Gives the rows with some ascending numbers. They are those of the call before, or all come after them.
        self.take = remembering(lambda rows: pa.concat_tables(self._pieces(rows)))

    def _pieces(self, rows: I64) -> Iterator[pa.Table]:
        while len(rows):
            while self._table is None or rows[0] >= self._stop:
                self._table = next(self._tables)
                self._start, self._stop = self._stop, self._stop + self._table.num_rows
            inside, rows = np.split(rows, [np.searchsorted(rows, self._stop)])
            columns = [taken(column, inside - self._start) for column in self._table.columns]
            yield pa.Table.from_arrays(columns, self._table.column_names)
