"""What the reader of a format provides: a source with columns, cut into parts that yield raw blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pyarrow as pa

from dupin_ray.read.table.times import Window

BATCH_ROWS = 1 << 17

Role = Literal["source", "target", "weight", "time", "id", "side"]


@dataclass(frozen=True)
class Request:
    """What is wanted of a source."""

    columns: Mapping[Role, int]
    window: Window | None = None  # parts that lie wholly outside it may be left out
    reach: int = 0  # a whole row has at least this many fields
    mark: str = "."  # the decimal mark of weights in text, or "" if the head did not show it


@dataclass(frozen=True)
class Block:
    """Some rows as the format holds them, with their values not yet checked."""

    columns: Mapping[Role, pa.Array]
    place: Callable[[int], str]  # "line 7" or "row 7" for an index into the columns; may be slow
    broken: int = 0  # rows that could not be cut into columns, and are not in them
    first_broken: Callable[[], str] | None = None  # the place and fault of the first of those
    before_broken: int = 0  # how many rows of the columns come before it


class Part(Protocol):
    """A piece of a source. It can be pickled."""

    @property
    def size(self) -> int:
        """Roughly the work of reading it, in bytes."""

    def blocks(self) -> Iterator[Block]:
        """Yield its rows in order."""


@dataclass(kw_only=True)
class Source:
    """One file or table, after a look at its head."""

    label: str  # its name in messages
    names: Sequence[str] | None  # None where there is no header
    width: int  # 0 where it is empty
    bipartite: bool = False
    partitions: Mapping[str, str] = field(default_factory=dict)  # the hive columns in its path
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def type_of(self, column: int) -> pa.DataType:
        """The type that a column is stored in."""
        return pa.string()

    def sample(self, column: int) -> Sequence[str]:
        """The first values of a column of text, where they are at hand."""
        return ()

    def decimal_mark(self) -> str:
        """The decimal mark that its format suggests."""
        return "."

    def parts(self, request: Request) -> Sequence[Part]:
        """Cut it into pieces that can be read apart."""
        raise NotImplementedError


def counting_from(first: int) -> Callable[[int], str]:
    """Name the rows of a block that has `first` rows before it. The first row of a table is row 1."""
    return lambda index: f"row {first + index + 1}"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = repr(value.decode(errors="replace") if isinstance(value, bytes) else value)
    return text if len(text) <= 100 else f"{text[:96]}...{text[-1]}"
