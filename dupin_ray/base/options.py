"""Every option with its one default, in four small frozen groups that check their values when they are made.

A field has the name of a keyword of `detect`. `pick` makes a group from such keywords.
"""

from __future__ import annotations

import difflib
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from datetime import date, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, TypeVar

from dupin_ray.base.durations import Duration, parse_duration
from dupin_ray.base.errors import OptionError
from dupin_ray.base.metrics import METRICS, WEIGHTED, Metric, has_shortcut

PRUNINGS = ("none", "gpo", "lpo")
DATE_ORDERS = ("dmy", "mdy")
DECIMALS = (".", ",")
MAX_K = 64
MAX_WORKERS = 4096
WINDOW = "7d"  # how far back a scheduled run looks
EVERY = "1d"  # the time between two runs of a backtest


@dataclass(frozen=True)
class Reading:
    """How rows are taken from the input. A column is a name, or a position from 0."""

    source: str | int | None = None  # The source, target and weight columns are guessed where they are None.
    target: str | int | tuple[str | int, ...] | None = None  # A tuple always has two columns or more.
    weight: str | int | None = None
    bipartite: bool = False  # whether sources and targets are separate kinds of id
    header: bool | None = None  # The header, delimiter and encoding of text are detected where they are None.
    delimiter: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    time: str | int | None = None  # the column or hive partition that holds each row's time
    since: str | float | date | None = None  # The window has the rows with since <= time < until.
    until: str | float | date | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)  # for fsspec; they may hold secrets
    absolute: bool = False  # whether to drop the sign of each weight
    decimal: str | None = None  # the decimal mark of weights in text
    date_order: str | None = None  # how to read 01/02/2024
    where: Any = None  # which rows to keep: SQL as text, or a pyarrow expression
    row_id: str | int | None = None  # the column that names each row, so that one delivered twice counts once
    history: str | int | timedelta | None = None  # how far before `since` the past reaches, for `surprise`
    amount: str | int | None = None  # The columns of money and of its currency are guessed where they are None.
    currency: str | int | None = None
    shared: str | int | Sequence[str | int] | None = None  # columns of things that sources share. They become a tuple
    columns: Mapping[str, str] | None = None  # the SQL that makes each further column, by the column's name

    def __post_init__(self) -> None:
        if isinstance(self.target, list | tuple):
            distinct_targets = tuple(dict.fromkeys(self.target))
            self._settle_targets(distinct_targets)
        if self.shared is not None:
            columns = self.shared if isinstance(self.shared, list | tuple) else [self.shared]
            object.__setattr__(self, "shared", tuple(dict.fromkeys(columns)) or None)
        if self.history is not None:
            parse_duration("history", self.history, may_be_zero=True, may_be_count=True)  # This only checks it.
        if self.decimal is not None and self.decimal not in DECIMALS:
            raise OptionError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order is not None:
            _check_choice("date-order", self.date_order, DATE_ORDERS)
        if self.columns is not None:
            self._settle_columns()

    @property
    def past(self) -> Duration | None:
        """The length of `history`, or None if it is not given."""
        if self.history is None:
            return None
        return parse_duration("history", self.history, may_be_zero=True, may_be_count=True)

    @property
    def past_microseconds(self) -> int | None:
        """The length of `history` in microseconds, or None if it is not given."""
        return None if self.past is None else self.past.microseconds

    def _settle_columns(self) -> None:
        """Check `columns`, and keep a copy of it that the caller cannot change. An empty one becomes None."""
        items = self.columns.items() if isinstance(self.columns, Mapping) else [(None, None)]
        if not all(isinstance(name, str) and name.strip() and isinstance(sql, str) for name, sql in items):
            raise OptionError('columns must be a dict from names to SQL, such as {"paid": "cents / 100"}.')
        object.__setattr__(self, "columns", dict(items) or None)

    def _settle_targets(self, columns: tuple[str | int, ...]) -> None:
        """Set `target` from a list of columns. A list of one becomes that column, and an empty one None.

        Several columns hold things that sources share, such as devices and cards, so they make the graph bipartite.
        """
        if len(columns) > 1:
            object.__setattr__(self, "target", columns)
            object.__setattr__(self, "bipartite", True)
        else:
            object.__setattr__(self, "target", columns[0] if columns else None)


@dataclass(frozen=True)
class Search:
    """What one detection looks for."""

    metric: str | Metric = "dg"
    k: int = 4  # the size of a clique, for `kclids`
    epsilon: float = 0.1  # A larger one peels in fewer rounds, with a weaker guarantee.
    pruning: str = "lpo"  # the Dupin paper's variant of peeling
    refine: bool = True  # whether to improve each ring until it is proved to be within `gap` of the best
    gap: float = 0.001  # as a fraction of the ring's density; 0 is exact
    top: int | str = 1  # how many disjoint rings to find, or "all"
    directed: bool = False  # whether `dg` counts a->b and b->a as two edges
    vertices: Any = None  # a file or table with weights of vertices, their "priors"
    benign: Any = None  # the ids to leave out of every ring
    is_benign: Callable[[Any], Any] | None = None  # says which of a batch of vertices to leave out
    cases: Any = None  # the output of a schedule or a watch, whose cases and verdicts the detection goes by
    known: Any = None  # the ids of confirmed fraud
    names: Any = None  # a file or table with an id and the user's own columns, which the result's accounts get
    lenses: str | Sequence[str] | None = None  # the only ones through which `surprise` looks. They become a tuple

    def __post_init__(self) -> None:
        if not isinstance(self.metric, Metric):
            _check_choice("metric", self.metric, METRICS)
        _check_choice("pruning", self.pruning, PRUNINGS)
        check_count("k", self.k, 3, MAX_K)
        self._check_top()
        self._settle_lenses()
        _check_amount("epsilon", self.epsilon)
        _check_amount("gap", self.gap)
        if self.is_benign is not None and not callable(self.is_benign):
            raise OptionError("is_benign must be a function of a batch of vertices; give a list of ids as benign.")

    def _settle_lenses(self) -> None:
        """Make `lenses` a tuple of names, from a list of them or from text in which commas part them."""
        if self.lenses is None:
            return
        texts = self.lenses if isinstance(self.lenses, list | tuple) else [self.lenses]
        names = tuple(name.strip() for text in texts for name in str(text).split(",") if name.strip())
        if not names:
            raise OptionError("--lenses names no lens. Give some, such as links,timing, or leave it out for all.")
        if self.metric != "surprise":
            raise OptionError(f"--lenses is for --metric surprise, and the metric {self.name} has none.")
        object.__setattr__(self, "lenses", names)

    def _check_top(self) -> None:
        if self.top != "all":
            check_count("top", self.top, 1)
        elif self.metric != "surprise":
            raise OptionError(
                "--top all is for --metric surprise, whose rings end where chance explains the rest. Under "
                f"{self.name} there is a next densest group until no edge is left, so give --top a number."
            )

    @property
    def most_rings(self) -> int:
        """`top` as a number, which for "all" is one that is never reached."""
        return sys.maxsize if self.top == "all" else int(self.top)

    @property
    def arity(self) -> int:
        """The paper's k: how many vertices an edge or a counted clique has."""
        if self.metric == "tds":
            return 3
        if self.metric == "kclids":
            return int(self.k)
        return 2

    @property
    def callback_metric(self) -> Metric | None:
        """The metric if its weights can only be had by calling its callbacks, as for every custom one, or else None."""
        if isinstance(self.metric, Metric):
            return self.metric
        named = WEIGHTED.get(self.metric)
        return None if named is None or has_shortcut(named) else named

    @property
    def name(self) -> str:
        """The metric's name, which is "custom" for a Metric."""
        return "custom" if isinstance(self.metric, Metric) else self.metric


@dataclass(frozen=True)
class Resources:
    """Where the work runs. None leaves the choice to the cluster's shape."""

    workers: int | None = None
    threads: int | None = None  # of each worker
    address: str | None = None  # of the Ray cluster to join
    wait: float = 600.0  # seconds to wait for the cluster to have room
    retries: int = 3  # how often to rebuild the graph after losing a worker

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("workers", self.workers, 1, MAX_WORKERS)
        if self.threads is not None:
            check_count("threads", self.threads, 1)
        check_count("retries", self.retries, 0)
        _check_amount("wait", self.wait)


@dataclass(frozen=True)
class Output:
    """What a detection keeps beyond the members, and where it is written."""

    output: Any = None  # the path or URL of the result's folder; with None, nothing is written
    overwrite: bool = False
    evidence: bool = False  # whether to keep the edges inside each ring
    report: bool = False  # whether to write report.html
    transactions: bool = False  # whether to keep the input's rows inside each ring
    accounts: bool = False  # whether the workers write a row for every account


Group = TypeVar("Group", Reading, Search, Resources, Output)


def pick(group: type[Group], options: Mapping[str, Any], base: Group | None = None) -> Group:
    """Build `group` from those of `options` that belong to it, and the rest from `base` or the defaults."""
    given: dict[str, Any] = {}
    for option in fields(group):
        if option.name in options:
            value = _as_python_number(options[option.name])
            _check_flag(option, value)
            given[option.name] = value
    return group(**given) if base is None else replace(base, **given)


def _as_python_number(value: Any) -> Any:
    """Unwrap a NumPy number or boolean, whose arithmetic could overflow. Any other value is returned as it is."""
    # NumPy is not imported for this, so that --help answers at once.
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "shape", None) == ()
    if not is_numpy_scalar:
        return value
    if value.dtype.kind == "f":
        return float(str(value))  # By way of its text, a 32-bit 0.1 stays 0.1.
    if value.dtype.kind in "biu":  # a boolean, or a signed or unsigned integer
        return value.item()
    return value


def _check_flag(option: Field[Any], value: Any) -> None:
    """Raise if `option` is a flag, and `value` is neither True, False nor its default, which may be None."""
    is_flag = str(option.type).startswith("bool")  # The annotation is the text "bool" or "bool | None".
    if is_flag and value not in (True, False, option.default):
        raise OptionError(f"{option.name} must be True or False, not {value!r}.")


def refuse_unknown(caller: str, options: Mapping[str, Any], *groups: type[Any]) -> None:
    """Raise if one of `options` belongs to none of `groups`. `caller` is the function that the message names."""
    known = [option.name for group in groups for option in fields(group)]
    for name in options:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
            raise OptionError(f"{caller} has no option {name!r}. {remedy}")


def check_count(name: str, value: Any, least: int, most: float = math.inf) -> None:
    """Raise unless `value` is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise OptionError(f"--{name} must be a whole number {span}, not {value!r}.")


def as_typed_fraction(value: float) -> Fraction:
    """Return the number as it was typed: 0.1 gives exactly a tenth, which the float is not."""
    return Fraction(repr(float(value)))


def _check_amount(name: str, value: Any) -> None:
    """Raise unless `value` is a number from 0 to below 1e300. NaN is none."""
    if isinstance(value, bool) or not isinstance(value, Real) or value < 0 or not value < 1e300:
        raise OptionError(f"--{name} must be a finite number of at least 0, not {value!r}.")


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"--{name} must be one of {', '.join(choices)}, not {value!r}.")
