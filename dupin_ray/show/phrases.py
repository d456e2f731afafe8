"""The words and numbers in which a result is told, the same in a terminal, a notebook and the report."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import Record, Ring

_SMALLEST_GAP = Fraction(1, 1000)  # per cent
CHANGES = ("new", "grown", "shrunk", "unchanged")


def count(n: int, noun: str, plural: str | None = None) -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def number(value: float) -> str:
    """About five significant digits, in plain notation wherever that is short."""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.5g}"
    text = f"{value:,.{max(0, 4 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(amount: float | None, currency: str | None = None) -> str:
    """An amount with two decimals, unless it is too small or too large for them. Nothing where there is none."""
    if amount is None:
        return ""
    fits = amount == 0 or 0.01 <= abs(amount) < 1e15
    text = f"{amount:,.2f}" if fits else number(amount)
    return f"{text} {harmless(currency, 24)}" if currency else text


def moment(text: str) -> str:
    """A time in ISO 8601, to the minute, and as a date alone at midnight. A count stays as it is."""
    day, _, clock = text.partition("T")
    return day if not clock or clock.startswith("00:00:00") else f"{day} {clock[:5]}"


def dates_of(ring: Ring) -> str:
    """From its first transaction to its last."""
    if ring.first is None or ring.last is None:
        return ""
    first, last = moment(ring.first), moment(ring.last)
    return first if first == last else f"{first} to {last}"


def days_of(ring: Ring) -> str:
    """The same without the hours."""
    days = dict.fromkeys(time.partition("T")[0] for time in (ring.first, ring.last) if time is not None)
    return " to ".join(days)


def as_bytes(size: float) -> str:
    units = ("bytes", "KiB", "MiB", "GiB", "TiB")
    power = min(len(units) - 1, max(0, int(size).bit_length() - 1) // 10)
    decimals = 1 if power else 0
    return f"{size / 1024**power:,.{decimals}f} {units[power]}"


def _shortfall(density: float, bound: float) -> str:
    """The most by which the density can be below the optimum, as a percentage that is only ever rounded up."""
    if not math.isfinite(bound):
        return "100%"
    gap = max(100 * (1 - Fraction(density) / Fraction(bound)), _SMALLEST_GAP)
    rounded = Context(prec=2, rounding=ROUND_CEILING).divide(Decimal(gap.numerator), Decimal(gap.denominator))
    return f"{rounded.normalize():f}%"


def against_chance(ring: Ring) -> str:
    """Why a ring is a surprise, in a moderator's words."""
    if ring.explanation:
        return harmless(ring.explanation, 400)
    expected = ring.expected_edges or 0
    few = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"{count(ring.edges or 0, 'link')} among these accounts, where {few} would be expected"


def closeness(result: Record, ring: Ring) -> str:
    """What stands behind a ring: its proof, or its surprise."""
    if ring.upper_bound is None:
        return f"surprise {ring.surprise or 0:,.0f}: {against_chance(ring)}"
    if ring.upper_bound <= ring.density:
        return "the best possible"
    within = f"within {_shortfall(ring.density, ring.upper_bound)} of the best possible"
    ran_out = not ring.converged and result.settings.get("refine", True)
    return f"{within} (not converged)" if ran_out else within


def case_of(ring: Ring) -> str | None:
    if ring.case is None:
        return None
    return f"Case {ring.case}, opened {moment(ring.opened or 'earlier')}: {ring.change}"


def transactions_of(ring: Ring) -> str | None:
    if ring.rows is None:
        return None
    total = "" if ring.amount is None else f"{money(ring.amount, ring.currency)} in all"
    told = ", ".join(part for part in (count(ring.rows, "transaction"), total, dates_of(ring)) if part)
    return f"{told}. {ring.remark}" if ring.remark else told


def metric_name(settings: Mapping[str, Any]) -> str:
    metric = settings.get("metric")
    return f"kclids, k = {settings.get('k')}" if metric == "kclids" else str(metric)


def harmless(value: object, limit: int | None = None) -> str:
    """`value` with every character that could steer a terminal, or that cannot be seen, spelt as an escape.

    Text that would then be longer than `limit` loses its middle.
    """
    text = f"0x{value.hex()}" if isinstance(value, bytes) else str(value)
    text = _shortened(text, limit)
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return _shortened(escaped, limit)


def _shortened(text: str, limit: int | None) -> str:
    if limit is None or len(text) <= limit:
        return text
    ending = f"...{text[-10:]}"
    return text[: limit - len(ending)] + ending


def members_of(result: Record, ring: Ring) -> pa.Table:
    """The ring's rows of the members, which are sorted by ring."""
    rings = result.members["ring"]
    first, end = (bisect_left(rings, n, key=lambda scalar: scalar.as_py()) for n in (ring.ring, ring.ring + 1))
    return result.members.slice(first, end - first)


def headline(result: Record) -> str:
    if result.rings:
        return f"Found {count(len(result.rings), 'ring')} by {metric_name(result.settings)}."
    return f"No ring was found: {why_no_ring(result)}."


def why_no_ring(result: Record) -> str:
    settings, metric = result.settings, result.settings.get("metric")
    rest = " once the benign vertices are left out" if result.input.get("benign") else ""
    if metric == "surprise":
        signs = "links" if settings.get("history") is None else "links, repeats or lockstep"
        found = f"The search found no group with more {signs} than chance explains"
        return f"nothing unusual{_between_columns(result.input)}. {found}{rest}"
    if metric in ("dg", "fd"):
        return f"no edge is left{rest}"
    if metric not in ("tds", "kclids"):
        return f"no edge weighs more than 0{rest}"
    clique = "triangle" if metric == "tds" else f"{settings.get('k')}-clique"
    if settings.get("bipartite"):
        return f"a bipartite graph has no {clique}. Try --metric fd"
    return f"the graph has no {clique}{rest}"


def _between_columns(read: Mapping[str, Any]) -> str:
    """Which columns were read. The wrong ones give "nothing unusual" too, so the reader must be able to tell."""
    columns = read.get("columns") or {}
    if "source" not in columns or "target" not in columns:
        return ""
    dated = f", dated by {column_names(columns['time'])}" if columns.get("time") is not None else ""
    return f" between {column_names(columns['source'])} and {column_names(columns['target'])}{dated}"


def column_names(columns: str | int | Sequence[str | int]) -> str:
    """One column or several, each by its name in quotes, or by its position where it has none."""
    if isinstance(columns, int):
        return f"column {columns}"
    if isinstance(columns, str):
        return f"'{harmless(columns, 80)}'"
    return " or ".join(map(column_names, columns))


def what_was_read(read: Mapping[str, Any]) -> str:
    files = f" from {count(read['files'], 'file')}" if read.get("files") else ""
    graph = f"{count(read.get('vertices', 0), 'vertex', 'vertices')} and {count(read.get('edges', 0), 'edge')}"
    return f"Read {count(read.get('rows', 0), 'row')}{files}: {graph}."


def what_was_skipped(read: Mapping[str, Any]) -> str | None:
    nouns = {
        "self_loops": "self-loop",
        "bad_rows": "bad row",
        "filtered_rows": "filtered row",
        "duplicate_rows": "duplicate row",
        "rows_without_target": "targetless row",
        "unknown_priors": "unknown prior id",
        "unknown_benign": "unknown benign id",
    }
    skipped = [count(read[name], noun) for name, noun in nouns.items() if read.get(name)]
    return f"Skipped {', '.join(skipped)}." if skipped else None


def what_was_lost(cluster: Mapping[str, Any]) -> str | None:
    recoveries = cluster.get("recoveries")
    times = len(recoveries) if isinstance(recoveries, list) else recoveries
    return f"Recovered from lost workers {count(times, 'time')}; the answer is not affected." if times else None


def what_is_new(schedule: Mapping[str, Any] | None) -> str | None:
    if schedule is None:
        return None
    if schedule.get("previous") is None:
        return "There is no earlier complete run, so every member is new."
    return f"Since the run {schedule['previous']}: {count(schedule['new'], 'new member')}, {schedule['gone']:,} gone."


def which_cases_changed(rings: Sequence[Ring]) -> str | None:
    changes = Counter(ring.change for ring in rings)
    told = [f"{changes[change]:,} {change}" for change in CHANGES if changes[change]]
    return f"Cases: {', '.join(told)}." if told else None
