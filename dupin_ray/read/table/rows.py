"""What the readers hand to the workers: a pinned plan of splits, each of which yields batches of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
import numpy.typing as npt
import pyarrow as pa

# "ignore" never touches the weight column. "require" treats a bad weight as a bad row.
# "try" raises WeightError at a bad weight even when bad rows are skipped, so that the caller can do without weights.
Weights = Literal["ignore", "try", "require"]


@dataclass(frozen=True)
class Rows:
    """One batch of good rows inside the time window. Self-loops and repeats are still in it.

    An id column is one array without nulls, of type int64, uint64, or (large) string or binary. Text is valid UTF-8,
    trimmed and never empty. A column of text may be a dictionary array.
    The workers treat the text `7` and the integer 7 as one id, so a column may change its
    type from batch to batch. Weights are finite and not negative.
    """

    source: pa.Array
    target: pa.Array
    weight: npt.NDArray[np.float64] | None = None
    bad_rows: int = 0  # skipped since the batch before
    first_bad_row: str | None = None  # the file, place and value of the first of them
    currencies: frozenset[str] = frozenset()  # some of those in the column that names the weights' currency
    time: npt.NDArray[np.int64] | None = None  # in microseconds, if the window keeps them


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
    names: Sequence[str]  # the sources as the user gave them, without credentials
    files: int
    bipartite: bool  # by the option, or declared by the files
    weighted: bool  # whether batches carry weights; if so, all do
    id_type: pa.DataType  # the type in which results give ids; int64, uint64, string or binary ids cast to it
    columns: dict[str, Any] = field(default_factory=dict)  # role -> the name or position taken
    notes: Sequence[str] = ()  # lines for stderr: the columns taken, files passed over
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class VertexList:
    """The ids of `--vertices` or `--benign`."""

    ids: pa.Array  # as an id column of Rows
    side: npt.NDArray[np.int8]  # 0 for a source, 1 for a target, -1 where none is given
    weight: npt.NDArray[np.float64] | None  # the priors
