"""What the reader of a format provides: an `InputTable`, cut into `Fragment`s that yield `Block`s of raw rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask, to_arrow
from dupin_ray.read.parsing import names, values
from dupin_ray.read.parsing.times import Window
from dupin_ray.read.table.bounds import Bounds

BATCH_ROWS = 1 << 17
FIRST_ROWS = 1000  # the most that a sample takes from the start of a table

# What a column is read for: "source", "target", "weight", "time", "currency" or "row_id", and in a list of vertices
# "id", "side" or "column". Where a role has several columns they are numbered, as in "target:1" and "where:0".
Role = str
Column = int | str  # a position in the table, or the key of a Hive partition in its path, as `dt` in `dt=2024-01-31/`


# Given some ascending indices into a block and the addresses of some columns, those columns' values in those rows.
Others = Callable[[I64, Sequence[Hashable]], list[pa.Array]]


class FragmentFilter(Protocol):
    """What a format needs of `--where`."""

    def may_match(self, bounds: Mapping[Role, Bounds]) -> bool:
        """Whether rows may be wanted, given the bounds of some of the requested columns."""


@dataclass(frozen=True)
class Request:
    """What is wanted of a table."""

    columns: Mapping[Role, int]  # the position of the column that is read for each role
    window: Window | None = None  # fragments that lie wholly outside it may be left out
    reach: int = 0  # a whole row has at least this many fields
    decimal_mark: str = "."  # the decimal mark of weights in text, as `numbers.parse_number` takes it
    where: FragmentFilter | None = None  # fragments in which it can match no row may be left out


def _no_others(indices: I64, addresses: Sequence[Hashable]) -> list[pa.Array]:
    """The default of `Block.others`. Only `--transactions` needs more."""
    raise NotImplementedError("This block cannot give the columns that were not requested.")


class Failure(NamedTuple):
    """The rows of a block on which the SQL of a `--column` fails."""

    rows: Mask
    why: Callable[[int], str]  # for the index of such a row: the fault, and then the remedy without its full stop

    def at(self, places: I64) -> Failure:
        """The same for a block that has only the rows at `places`."""
        return Failure(self.rows[places], lambda index: self.why(int(places[index])))


@dataclass(frozen=True)
class Block:
    """Some rows as the format holds them, with their values not yet checked."""

    columns: Mapping[Role, pa.Array]
    place: Callable[[int], str]  # "line 7" or "row 7" for an index into the columns; may be slow
    broken: int = 0  # rows that could not be cut into columns, and are not in them
    first_broken: Callable[[], str] | None = None  # the place and fault of the first of those
    before_broken: int = 0  # how many rows of the columns come before it
    others: Others = _no_others  # reads any column of the table; it works only until the next block is asked for
    failures: Mapping[str, Failure] = field(default_factory=dict)  # by the name of a column that --column makes

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def narrowed(self, kept: Mask) -> Block:
        """The rows that `kept` is true of. Each still knows its place in the table."""
        places = np.flatnonzero(kept)
        flags = to_arrow(kept)
        return replace(
            self,
            columns={role: column.filter(flags) for role, column in self.columns.items()},
            place=lambda index: self.place(int(places[index])),
            before_broken=int(np.searchsorted(places, self.before_broken)),
            others=lambda indices, addresses: self.others(places[indices], addresses),
            failures={name: failure.at(places) for name, failure in self.failures.items()},
        )


class Fragment(Protocol):
    """A piece of a table. It can be pickled. If it has `ranges`, those bytes of a remote file are fetched ahead."""

    @property
    def size(self) -> int:
        """Roughly the work of reading it, in bytes."""

    def blocks(self) -> Iterator[Block]:
        """Yield its rows in order."""


@dataclass(kw_only=True)
class InputTable:
    """One file or Python object of rows, after a look at its head. A method's `column` is a position in it.

    A format's subclass must give `fragments`, and `type_of` unless every column is text. The rest have defaults.
    """

    label: str  # its name in messages
    names: Sequence[str] | None  # None where there is no header
    width: int  # 0 where it is empty
    bipartite: bool = False  # whether the table itself says that its sources and targets are two sides
    partitions: Mapping[str, str] = field(default_factory=dict)  # the hive columns in its path
    # Those of them that are columns of a lake table, in their own types.
    partition_values: Mapping[str, pa.Scalar] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    count: int | None = None  # its rows, where that is known without reading them
    index: Sequence[int] = ()  # the columns of a frame's index, which come first in a guess by position
    ordered: bool = True  # whether the position of a column after the ends means anything
    _samples: dict[int, list[str]] = field(default_factory=dict, repr=False)

    @property
    def stored_table(self) -> InputTable:
        """The table as its format has it, which is without the columns that `--column` makes."""
        return self

    @property
    def computed(self) -> Mapping[str, int]:
        """The position of each column that `--column` makes, by its name."""
        return {}

    @property
    def sql_inputs(self) -> Sequence[Column]:
        """The stored columns and the partitions that those are computed from."""
        return ()

    def named(self, name: str) -> list[int]:
        """The positions of the columns that are called `name`, as `names.named` compares. Computed ones have names."""
        if self.names is not None:
            return names.named(self.names, name)
        positions = list(self.computed.values())
        return [positions[i] for i in names.named(list(self.computed), name)]

    def name(self, column: int) -> str:
        """A column's name, or "" where there is no header."""
        return self.names[column] if self.names else ""

    def path_columns(self) -> list[str]:
        """The keys of the partitions in its path that it has no column of the same name for."""
        return [key for key in self.partitions if key not in (self.names or ())]

    def words(self, column: Column) -> set[str]:
        """The words that the name of a column or a partition is made of."""
        return set(names.words(column if isinstance(column, str) else self.name(column)))

    def key(self, column: Column) -> str | int:
        """The name of a column, or its position where it has none."""
        return column if isinstance(column, str) or self.names is None else self.names[column]

    def title(self, column: Column) -> str:
        """A column as messages call it."""
        key = self.key(column)
        return f"column {key}" if isinstance(key, int) else shown(key)

    def type_of(self, column: int) -> pa.DataType:
        """The type that a column is stored in."""
        return pa.string()

    def has_text(self, column: int) -> bool:
        return values.is_text(values.plain_type(self.type_of(column)))

    def sample(self, column: int) -> Sequence[str]:
        """The first values of a column as text, unless they are typed times or nested."""
        if column not in self._samples:
            kind = values.plain_type(self.type_of(column))
            self._samples[column] = []
            if not (pa.types.is_temporal(kind) or pa.types.is_nested(kind)):
                with suppress(pa.ArrowException, OSError, ValueError):  # reading the rows will say what is wrong
                    self._samples[column] = values.spelled(self.first(column)[:FIRST_ROWS])
        return self._samples[column]

    def wider_sample(self, column: int) -> Sequence[str]:
        """The sample, and more values where they are cheap to reach. The last rows come last."""
        return self.sample(column)

    def first(self, column: int) -> pa.Array:
        """The first values of a column, as a plain array."""
        blocks = (block for fragment in self.fragments(Request({"id": column})) for block in fragment.blocks())
        return next((block.columns["id"] for block in blocks), pa.nulls(0))

    def own_columns(self) -> Sequence[int]:
        """The columns of a whole row, which are all but the fields of structs."""
        return range(self.width)

    def address(self, column: int) -> Hashable:
        """What `Block.others` finds a column by, or None if the table stores no values for it."""
        return column

    def detach(self, columns: Sequence[int]) -> None:
        """Make sure that these columns read the same later, whatever their owner does with them."""

    def greatest(self, column: int) -> float:
        """A number that no value in a column of integers exceeds. It is infinite if nothing better is known."""
        return math.inf

    def decimal_mark(self) -> str:
        """The decimal mark that its format suggests."""
        return "."

    def estimate_rows(self) -> float:
        """Estimate the rows of a table that has no `count`.

        This reads a column of the first fragment, and takes the others to be like it. A format may know a cheaper way.
        """
        fragments = self.fragments(Request({"id": 0}))
        if not fragments:
            return 0
        rows_of_first = sum(block.rows for block in fragments[0].blocks())
        return rows_of_first * sum(fragment.size for fragment in fragments) / max(1, fragments[0].size)

    def fragments(self, request: Request) -> Sequence[Fragment]:
        """Cut it into pieces that can be read apart."""
        raise NotImplementedError


def counting_from(first: int) -> Callable[[int], str]:
    """Name the rows of a block that has `first` rows before it. The first row of a table is row 1."""
    return lambda index: f"row {first + index + 1}"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value.decode(errors="replace") if isinstance(value, bytes) else value)
    return text if len(text) <= 100 else f"{text[:96]}...{text[-1]}"
