"""The data of a result: a Record, its Rings, and what the report draws of each ring.

`Result`, in `result.py`, is a Record with the methods that show and store it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dupin_ray.base.scratch import ScratchFile

RINGS_DRAWN = 20  # The report has a section for this many rings, and only they need a Picture and an Activity.


@dataclass(frozen=True)
class Step:
    """The size and density of the set of vertices that was left after one step of the search."""

    kind: str  # "start", a "round" of peeling, a "trim" of the lightest vertices after one, or "refine"
    size: int
    density: float


@dataclass(frozen=True)
class Picture:
    """A ring's block of the adjacency matrix beside its surroundings, in at most 96 x 96 cells.

    Rows are sources and columns targets; in a one-sided graph both are the same vertices and `edges` is symmetric.
    Each axis has the members first, by component and falling score, then the outsiders most tied to the ring.
    A row or column of cells may stand for several vertices.
    """

    edges: list[list[int]]  # edges in each cell
    row_sizes: list[int]  # vertices in each row
    column_sizes: list[int]  # vertices in each column
    ring_rows: int  # how many of the first rows hold members
    ring_columns: int  # how many of the first columns do


@dataclass(frozen=True)
class Payment:
    """One transaction, as the report lists it.

    `source` and `target` count from 0 among the ring's members, and then on among its counterparties.
    """

    source: int
    target: int
    time: int | None  # in microseconds
    amount: float | None
    currency: str | None


@dataclass(frozen=True)
class Pair:
    """How many transactions led from one account to another. They are counted as in a Payment."""

    source: int
    target: int
    rows: int


@dataclass(frozen=True)
class Timeline:
    """How many of a ring's transactions fall in each of some equal periods. Times are in microseconds."""

    start: int  # of the first period
    period: int  # the length of each
    counts: list[int]
    past_periods: int = 0  # how many of the first periods lie before the window
    dated: bool = True  # whether the times are dates, and not counts such as steps


@dataclass(frozen=True)
class Activity:
    """What the report shows of a ring's transactions."""

    timeline: Timeline | None  # None if no transaction has a time
    largest: list[Payment]  # the few largest, or the earliest where there are no amounts
    flows: list[list[int]] | None  # In a small ring, flows[i][j] counts the transactions from account i to account j.
    busiest: list[Pair] | None = None  # the pairs with the most transactions; None if there are too many to count
    with_past: Timeline | None = None  # with `history`: of the whole past and the whole window


@dataclass(frozen=True)
class Money:
    """The sum of the amounts of some rows in one currency, which is None where the input names none."""

    currency: str | None
    amount: float
    rows: int


@dataclass(frozen=True)
class Outsider:
    """An account outside a ring, and its rows in one currency with the ring's members."""

    id: str  # as text, whatever the type of the ids
    rows: int
    amount: float | None
    currency: str | None
    name: str | None = None  # what `names` says of it


@dataclass(frozen=True)
class Dealings:
    """The rows between a ring's members and all other accounts, in one direction."""

    rows: int
    accounts: int  # how many outsiders they are with
    money: tuple[Money, ...]
    largest: tuple[Outsider, ...]  # the first few by amount, or else by rows


@dataclass(frozen=True)
class Transfer:
    """The rows that lead from one stage of a Flow to another, or within one. Stages count from 0."""

    source: int
    target: int
    rows: int
    amount: float


@dataclass(frozen=True)
class Flow:
    """How money went through a ring. The first stage is its outside payers, and the last its outside payees.

    Between them are the members, by the hops after which the money first reached them. Either outer stage may be empty.
    """

    stages: list[int]  # how many accounts each has
    transfers: list[Transfer]
    currency: str | None


@dataclass(frozen=True)
class Ring:
    """One dense group. No set of the graph that was searched is denser than `upper_bound`."""

    ring: int  # its place among the result's rings, from 1
    size: int  # its number of members
    density: float
    upper_bound: float | None  # This and `converged` are None for `surprise`, which proves nothing.
    converged: bool | None  # whether upper_bound <= density * (1 + gap)
    rounds: int  # of peeling
    trims: int  # the steps of peeling, between rounds, that removed the lightest vertices
    passes: int  # of refinement
    components: int  # how many connected parts it has
    trace: tuple[Step, ...] = field(default=(), repr=False)  # the steps of its search
    picture: Picture | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored

    # These are for the metric `surprise` only.
    surprise: float | None = None
    edges: int | None = None  # between its members
    expected_edges: float | None = None  # how many chance would give
    reason: str | None = None  # with `history`: the lens that found it, such as "links"
    explanation: str | None = None  # the reason in a moderator's words

    # These describe its transactions, the input's rows between its members, if those were asked for.
    rows: int | None = None
    amount: float | None = None  # their sum
    first: str | None = None  # the earliest time, in ISO 8601
    last: str | None = None  # the latest

    # These are for scheduled runs and `watch`, where a case follows a ring from one run to the next.
    case: str | None = None
    opened: str | None = None  # when the case was opened, in ISO 8601
    change: str | None = None  # since the run before: "new", "returned", "grown", "shrunk" or "unchanged"

    # These describe its transactions too.
    currency: str | None = None  # of `amount`, where the input names one
    remark: str | None = None  # why `amount` is None, or which rows the amount and the dates leave out
    activity: Activity | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored

    verdict: str | None = None  # "fraud" or "honest", if its case is closed
    reasons: tuple[str, ...] | None = None  # with `history`: every lens that saw it. The first is `reason`
    flow: Flow | None = field(default=None, repr=False, compare=False)  # for the report; it is not stored

    known: int | None = None  # with `known`: how many of its members are
    # These come with `transactions`.
    money: tuple[Money, ...] | None = None  # between its members, in each currency
    incoming: Dealings | None = field(default=None, repr=False)  # who pays its members
    outgoing: Dealings | None = field(default=None, repr=False)  # whom they pay
    stands_out: tuple[str, ...] | None = None  # sentences on how its rows differ from the window's
    # Where no rows tie the members together, all their rows are its transactions. This is not stored.
    with_all_rows: bool = field(default=False, repr=False, compare=False)


@dataclass
class AccountFiles:
    """Where a result's table of accounts is stored, which may be too large for memory. Publishing moves it."""

    url: str = field(repr=False)  # of the result's folder
    storage_options: Mapping[str, Any] | None = field(repr=False)
    token: str | None = None  # Until the files are published, their names in the work folder have this.
    fingerprints: dict[str, Any] = field(default_factory=dict)  # of each file, by its name in the result


@dataclass(frozen=True, repr=False)
class Record:
    """The rings of one detection, their members, and how they were found."""

    rings: list[Ring]
    # The members are sorted by ring, falling score and id.
    members: pa.Table  # ring int32, id, side string, score float64, share float64, component int32
    edges: pa.Table | None  # with `evidence`: ring int32, source, target, weight float64
    settings: dict[str, Any]  # the options with which it ran
    input: dict[str, Any]  # what was read: the sources, their columns, and counts of rows, vertices and edges
    seconds: dict[str, float]  # how long each phase took
    cluster: dict[str, Any]  # facts about the workers, such as the recoveries from losing one
    warnings: list[str]
    schedule: dict[str, Any] | None = None  # of a scheduled run: its window, and what changed since the run before
    # With `transactions`: the content of transactions.parquet, which may be too large for memory.
    transactions_file: ScratchFile | None = field(default=None, compare=False)
    # These accounts are a ring's evidence but not its members. It is None if no ring has any.
    counterparties: pa.Table | None = None  # ring int32, id, side string, direction string ("in" or "out")
    nearest: pa.Table | None = None  # with `known`: the accounts that are nearest to those, and are not known
    account_files: AccountFiles | None = field(default=None, compare=False)  # with `accounts`
