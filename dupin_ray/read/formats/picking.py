"""Picking some rows out of what a format has read, for `Block.others`.

A block holds only the requested columns. Its `others` gives any further columns of some of its rows, on demand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, offsets_of, to_arrow
from dupin_ray.read.parsing.columns import taken

T = TypeVar("T")


def remembering(read: Callable[[I64], T]) -> Callable[[I64], T]:
    """Return a function like `read` that gives its last answer again if it is asked for the same rows."""
    last_rows: I64 | None = None
    answer: T

    def read_once(rows: I64) -> T:
        nonlocal last_rows, answer
        if last_rows is None or not np.array_equal(rows, last_rows):
            last_rows, answer = rows, read(rows)
        return answer

    return read_once


def chosen_lines(text: bytes, row_count: int, indices: I64) -> bytes | None:
    """Return the lines of `text` at some indices, joined, with their line breaks.

    Return None unless it has exactly `row_count` lines, so that each is a row, and no line ends in a bare CR.
    """
    if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
        return None
    stops = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n")) + 1
    offsets = np.concatenate([[0], stops] if text.endswith(b"\n") else [[0], stops, [len(text)]])
    if len(offsets) != row_count + 1:
        return None
    # Arrow sees the text as an array of lines without a copy, and `take` lays the chosen ones end to end.
    lines = pa.Array.from_buffers(pa.large_binary(), row_count, [None, pa.py_buffer(offsets), pa.py_buffer(text)])
    chosen = lines.take(to_arrow(indices))
    _validity, _offsets, content = chosen.buffers()
    return bytes(content[: offsets_of(chosen)[-1]])


class RowCursor:
    """Moves forward through `tables`, and reads no further than the last row that has been asked for.

    `take(rows)` returns one table of the rows with these ascending numbers, counted through all the tables. They must
    be the same as in the call before, or all come after those.
    """

    def __init__(self, tables: Iterator[pa.Table]) -> None:
        self._tables = tables
        self._table: pa.Table | None = None  # the one that was read last
        self._start = self._stop = 0  # the numbers of its first row and of the row after it, among all the tables'
        self.take = remembering(lambda rows: pa.concat_tables(self._pieces(rows)))

    def _pieces(self, rows: I64) -> Iterator[pa.Table]:
        """Yield the wanted `rows` of each table that has some, reading on as far as is needed."""
        while len(rows):
            while self._table is None or rows[0] >= self._stop:
                self._table = next(self._tables)
                self._start, self._stop = self._stop, self._stop + self._table.num_rows
            inside, rows = np.split(rows, [np.searchsorted(rows, self._stop)])
            columns = [taken(column, inside - self._start) for column in self._table.columns]
            yield pa.Table.from_arrays(columns, self._table.column_names)
