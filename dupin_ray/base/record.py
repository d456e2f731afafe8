"""The fields of a result. `Result` adds the methods that show and store them."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dupin_ray.base.scratch import ScratchFile

RINGS_DRAWN = 20  # The report has a section for so many rings, and only they need a Picture and an Activity.


@dataclass(frozen=True)
class Step:
    """The set that was left at one point of the search."""

    kind: str  # "start", "round", "trim" or "refine"
    size: int
    density: float


@dataclass(frozen=True)
class Picture:
    """A ring's block of the adjacency matrix beside its surroundings, in at most 96 x 96 cells.

    Rows are sources and columns targets; in a one-sided graph both are the same vertices and `edges` is symmetric.
    Each axis has the members first, by component and falling score, then the outsiders most tied to the ring.
    """

    edges: list[list[int]]  # edges in each cell
    row_sizes: list[int]  # vertices in each row
    column_sizes: list[int]
    ring_rows: int  # how many of the first rows hold members
    ring_columns: int


@dataclass(frozen=True)
class Payment:
    """One transaction, as the report lists it. Its ends are places in the ring's rows of the members."""

    source: int
    target: int
    time: int | None  # in microseconds
    amount: float | None
    currency: str | None


@dataclass(frozen=True)
class Timeline:
    """How many of a ring's transactions fall in each of some equal periods. Times are in microseconds."""

    start: int
    period: int
    counts: list[int]


@dataclass(frozen=True)
class Activity:
    """What the report shows of a ring's transactions."""

    timeline: Timeline | None
    largest: list[Payment]  # or the earliest, where there are no amounts
    flows: list[list[int]] | None  # in a small ring, the transactions from each member to each other


@dataclass(frozen=True)
class Ring:
    """One dense group. No set of the graph that was searched is denser than `upper_bound`."""

    ring: int
    size: int
    density: float
    upper_bound: float | None  # these two are None for `surprise`, which proves nothing
    converged: bool | None  # upper_bound <= density * (1 + gap)
    rounds: int
    trims: int
    passes: int  # of refinement
    components: int
    trace: tuple[Step, ...] = field(default=(), repr=False)
    picture: Picture | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored
    surprise: float | None = None  # these three are for that metric only
    edges: int | None = None
    expected_edges: float | None = None
    reason: str | None = None  # with `history`: "links", "repeats" or "timing"
    explanation: str | None = None  # the reason in a moderator's words
    rows: int | None = None  # these four are of its transactions, if they were asked for
    amount: float | None = None
    first: str | None = None  # a time in ISO 8601
    last: str | None = None
    case: str | None = None  # these three are of scheduled runs and `watch`
    opened: str | None = None  # when the case was, in ISO 8601
    change: str | None = None  # "new", "grown", "shrunk" or "unchanged"
    currency: str | None = None  # of `amount`, where the input names one
    remark: str | None = None  # why `amount` is None, or which rows it and the dates leave out
    activity: Activity | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored


@dataclass(frozen=True, repr=False)
class Record:
    """The rings of one detection, their members, and how they were found."""

    rings: list[Ring]
    members: pa.Table  # ring int32, id, side string, score float64, share float64, component int32
    edges: pa.Table | None  # with `evidence`: ring int32, source, target, weight float64
    settings: dict[str, Any]
    input: dict[str, Any]
    seconds: dict[str, float]
    cluster: dict[str, Any]
    warnings: list[str]
    schedule: dict[str, Any] | None = None  # of a scheduled run: its window, and what changed since the run before
    # With `transactions`: the content of transactions.parquet, which may be too large for memory.
    transactions_file: ScratchFile | None = field(default=None, compare=False)
