"""What the readers hand to the workers: a pinned plan of splits, each of which yields batches of rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, Array, Mask, to_arrow
from dupin_ray.read.parsing.amounts import Money
from dupin_ray.read.table.targets import TargetColumns

# This says how a run treats the weights.
# "ignore" never touches the weight column. "require" treats a bad weight as a bad row.
# "try" raises WeightError at a bad weight even when bad rows are skipped, so that the caller can do without weights.
Weights = Literal["ignore", "try", "require"]

# The names in `Rows.counts`, which are also fields of a summary's `input`.
FILTERED_ROWS = "filtered_rows"  # read, inside the window, and left out by --where
ROWS_WITHOUT_TARGET = "rows_without_target"  # good rows that are empty in each of several target columns


@dataclass(frozen=True)
class Rows:
    """One batch of good rows that the time window and `--where` keep. Self-loops and repeats are still in it.

    An id column is one array without nulls, of type int64, uint64, or (large) string or binary. Text is valid UTF-8,
    trimmed and never empty. A column of text may be a dictionary array. The workers treat the text `7` and the integer
    7 as one id, so a column may change its type from batch to batch. Weights are finite and not negative.

    Every array has one entry an edge. A row is one edge, unless there are several target columns. Then it gives an
    edge for each that it fills, and the target's id begins with a one-byte prefix that tells its column.
    """

    source: pa.Array
    target: pa.Array
    weight: F64 | None = None
    bad_rows: int = 0  # skipped since the batch before
    first_bad_row: str | None = None  # with `bad_rows`: the file, place and value of the split's first bad row
    currencies: frozenset[str] = frozenset()  # some that the weights are in, as their own text or a column says
    time: I64 | None = None  # in microseconds, if the window keeps them
    counts: Mapping[str, int] = field(default_factory=dict)  # of rows that gave no edge, since the batch before
    row_id: pa.Array | None = None  # an id column, but with a null for a row that has no id
    # With `row_id`: all that two rows must have in common to be one, beside their id and ends. These are the weight,
    # the time and the several targets, where the input has them, whatever the metric reads. They may hold nulls.
    compared: tuple[pa.Array, ...] = ()
    first_edge: Mask | None = None  # with several target columns: true for exactly one edge of each row
    money: Money | None = None  # if the plan has an `amount`, and the batch's table has one too
    shared: tuple[pa.Array, ...] = ()  # an id column for each of --shared, with a null for a row that has none

    def part(self, at: slice | I64) -> Rows:
        """The edges in a slice or at some indices. The counts, bad rows and currencies of the batch are left out."""

        def cut(column: Any) -> Any:
            if column is None:
                return None
            if isinstance(at, slice) or isinstance(column, np.ndarray):
                return column[at]
            return column.take(to_arrow(at))

        money = self.money
        if money is not None:
            money = Money(money.amounts[at], money.currencies._replace(codes=money.currencies.codes[at]))
        return Rows(
            source=cut(self.source),
            target=cut(self.target),
            weight=cut(self.weight),
            time=cut(self.time),
            row_id=cut(self.row_id),
            compared=tuple(map(cut, self.compared)),
            first_edge=cut(self.first_edge),
            money=money,
            shared=tuple(map(cut, self.shared)),
        )


class Split(Protocol):
    """A piece of the input that any worker can read by itself, any number of times. It can be pickled."""

    @property
    def size(self) -> int:
        """Roughly the work of reading it, in bytes."""

    def batches(self) -> Iterator[Rows]:
        """Yield its rows, at most about a million at a time."""


@dataclass(frozen=True)
class Plan:
    """The input as it was when it was listed."""

    splits: Sequence[Split]
    names: Sequence[str]  # the inputs as the user gave them, without credentials
    files: int  # how many files are read
    bipartite: bool  # by the option, or declared by the files
    weighted: bool  # whether batches carry weights; if so, all do
    id_type: pa.DataType  # the type in which results give ids; int64, uint64, string or binary ids cast to it
    columns: dict[str, Any] = field(default_factory=dict)  # role -> the name or position taken
    notes: Sequence[str] = ()  # lines for stderr: the columns taken, files passed over
    warnings: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)  # more fields of a summary's `input`, such as files skipped
    counted: Sequence[str] = ()  # the names that `Rows.counts` may have, which a summary shows even when they are 0
    targets: TargetColumns | None = None  # where there are several target columns
    dated: bool | None = None  # whether the times are dates, and not counts such as steps; None if none are read
    amount: str | int | None = None  # the name or position of the column of money, if batches carry money

    @property
    def shared(self) -> Sequence[str | int]:
        """The name or position of each column of --shared."""
        return self.columns.get("shared", ())


@dataclass(frozen=True)
class VertexList:
    """The ids of `--vertices` or `--benign`. The arrays all have one length."""

    ids: pa.Array  # as an id column of Rows
    side: npt.NDArray[np.int8]  # 0 for a source, 1 for a target, -1 where none is given
    weight: F64 | None  # each vertex's own weight, its prior, if the list has them
    warnings: tuple[str, ...] = ()
    # With several target columns, an entry of the user's list is in `ids` once for each column that it may mean, and a
    # target's id has that column's one-byte prefix. This then has, for each id, the place of its entry in the user's
    # list. Every entry is in `ids` at least once.
    entries: I64 | None = None

    @property
    def count(self) -> int:
        """How many entries the user's list has."""
        return len(self.ids) if self.entries is None else len(np.unique(self.entries))

    def count_known(self, found: Array) -> int:
        """How many entries of the user's list name a vertex, given the places in `ids` of those that the graph has."""
        return len(np.unique(found if self.entries is None else self.entries[found]))

    def spelled(self, place: int) -> Any:
        """The id at a place as the user gave it, for a message."""
        has_prefix = self.entries is not None and self.side[place] == 1
        spelling = self.ids[place].as_py()
        return spelling[1:] if has_prefix else spelling
