"""Every option with its one default, in small frozen groups that check themselves."""

from __future__ import annotations

import difflib
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from datetime import date, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, TypeVar

from dupin_ray.base.durations import parse_duration
from dupin_ray.base.errors import OptionError
from dupin_ray.base.metrics import METRICS, WEIGHTED, Metric, has_shortcut

PRUNINGS = ("none", "gpo", "lpo")
DATE_ORDERS = ("dmy", "mdy")
DECIMALS = (".", ",")
MAX_K = 64
MAX_WORKERS = 4096


@dataclass(frozen=True)
class Reading:
    """How rows are taken from the input. A column is a name, or a position from 0."""

    source: str | int | None = None
    target: str | int | tuple[str | int, ...] | None = None  # a tuple always has two columns or more
    weight: str | int | None = None
    bipartite: bool = False
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    time: str | int | None = None
    since: str | float | date | None = None
    until: str | float | date | None = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    absolute: bool = False
    decimal: str | None = None
    date_order: str | None = None
    where: Any = None  # SQL as text, or a pyarrow expression
    row_id: str | int | None = None
    history: str | int | timedelta | None = None  # how far before `since` the past reaches

    def __post_init__(self) -> None:
        if isinstance(self.target, list | tuple):
            self._settle_targets(tuple(dict.fromkeys(self.target)))
        if self.history is not None:
            parse_duration("history", self.history, may_be_zero=True)
        if self.decimal is not None and self.decimal not in DECIMALS:
            raise OptionError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_order is not None:
            _check_choice("date-order", self.date_order, DATE_ORDERS)

    @property
    def past(self) -> int | None:
        """The length of `history` in microseconds."""
        if self.history is None:
            return None
        return parse_duration("history", self.history, may_be_zero=True).microseconds

    def _settle_targets(self, columns: tuple[str | int, ...]) -> None:
        """A list of one column is that column. Several are things that sources share, so there are two sides."""
        if len(columns) > 1:
            object.__setattr__(self, "target", columns)
            object.__setattr__(self, "bipartite", True)
        else:
            object.__setattr__(self, "target", columns[0] if columns else None)


@dataclass(frozen=True)
class Search:
    """What one detection looks for."""

    metric: str | Metric = "dg"
    k: int = 4
    epsilon: float = 0.1
    pruning: str = "lpo"
    refine: bool = True
    gap: float = 0.001
    top: int | str = 1  # or "all"
    directed: bool = False
    vertices: Any = None
    benign: Any = None
    is_benign: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.metric, Metric):
            _check_choice("metric", self.metric, METRICS)
        _check_choice("pruning", self.pruning, PRUNINGS)
        check_count("k", self.k, 3, MAX_K)
        self._check_top()
        _check_amount("epsilon", self.epsilon)
        _check_amount("gap", self.gap)
        if self.is_benign is not None and not callable(self.is_benign):
            raise OptionError("is_benign must be a function of a batch of vertices; give a list of ids as benign.")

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
        return sys.maxsize if self.top == "all" else int(self.top)

    @property
    def arity(self) -> int:
        """The paper's k: how many vertices an edge or a counted clique has."""
        return 3 if self.metric == "tds" else int(self.k) if self.metric == "kclids" else 2

    @property
    def callbacks(self) -> Metric | None:
        """The metric, if its weights can only be had by calling it. That is so for every custom one."""
        if isinstance(self.metric, Metric):
            return self.metric
        named = WEIGHTED.get(self.metric)
        return None if named is None or has_shortcut(named) else named

    @property
    def name(self) -> str:
        return "custom" if isinstance(self.metric, Metric) else self.metric


@dataclass(frozen=True)
class Resources:
    """Where the work runs. None leaves the choice to the cluster's shape."""

    workers: int | None = None
    threads: int | None = None
    address: str | None = None
    wait: float = 600.0
    retries: int = 3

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

    output: Any = None
    overwrite: bool = False
    evidence: bool = False
    report: bool = False
    transactions: bool = False


Group = TypeVar("Group", Reading, Search, Resources, Output)


def pick(group: type[Group], options: Mapping[str, Any], base: Group | None = None) -> Group:
    """Build `group` from those of `options` that belong to it, and the rest from `base` or the defaults."""
    given = {f.name: _plain(f, options[f.name]) for f in fields(group) if f.name in options}
    return group(**given) if base is None else replace(base, **given)


def _plain(option: Field[Any], value: Any) -> Any:
    """Check a flag, and unwrap a NumPy number, whose arithmetic could overflow."""
    if type(value).__module__ == "numpy" and getattr(value, "shape", None) == () and value.dtype.kind in "biuf":
        value = value.item() if value.dtype.kind != "f" else float(str(value))
    if str(option.type).startswith("bool") and value not in (True, False, option.default):
        raise OptionError(f"{option.name} must be True or False, not {value!r}.")
    return value


def refuse_unknown(caller: str, options: Mapping[str, Any], *groups: type[Any]) -> None:
    """Raise if one of `options` belongs to none of `groups`."""
    known = [f.name for group in groups for f in fields(group)]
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


def as_decimal(value: float) -> Fraction:
    """The number as it was typed: 0.1 is a tenth."""
    return Fraction(repr(float(value)))


def _check_amount(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or value < 0 or not value < 1e300:
        raise OptionError(f"--{name} must be a finite number of at least 0, not {value!r}.")


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"--{name} must be one of {', '.join(choices)}, not {value!r}.")
