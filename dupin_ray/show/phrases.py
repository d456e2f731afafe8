"""The words and numbers in which a result is told, the same in a terminal, a notebook and the report."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import Record, Ring

_SMALLEST_GAP = Fraction(1, 1000)  # per cent


def count(n: int, noun: str, plural: str | None = None) -> str:
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"


def number(value: float) -> str:
    """About five significant digits, in plain notation wherever that is short."""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.5g}"
    text = f"{value:,.{max(0, 4 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def as_bytes(size: float) -> str:
    power = min(4, max(0, int(size).bit_length() - 1) // 10)
    return f"{size / 1024**power:,.{min(power, 1)}f} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def _shortfall(density: float, bound: float) -> str:
    """The most by which the density can be below the optimum, as a percentage that is only ever rounded up."""
    if not math.isfinite(bound):
        return "100%"
    gap = max(100 * (1 - Fraction(density) / Fraction(bound)), _SMALLEST_GAP)
    rounded = Context(prec=2, rounding=ROUND_CEILING).divide(Decimal(gap.numerator), Decimal(gap.denominator))
    return f"{rounded.normalize():f}%"


def against_chance(ring: Ring) -> str:
    expected = ring.expected_edges or 0
    few = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"{count(ring.edges or 0, 'link')} among these accounts, where {few} would be expected"


def closeness(result: Record, ring: Ring) -> str:
    """What stands behind a ring: its proof, or its surprise."""
    if ring.upper_bound is None:
        return f"surprise {ring.surprise or 0:,.0f}: {against_chance(ring)}"
    if ring.upper_bound <= ring.density:
        return "the best possible"
    ran_out = not ring.converged and result.settings.get("refine", True)
    return f"within {_shortfall(ring.density, ring.upper_bound)} of the best possible" + (
        " (not converged)" if ran_out else ""
    )


def metric_name(settings: Mapping[str, Any]) -> str:
    metric = settings.get("metric")
    return f"kclids, k = {settings.get('k')}" if metric == "kclids" else str(metric)


def harmless(value: object, limit: int | None = None) -> str:
    """`value` with every character that could steer a terminal, or that cannot be seen, spelt as an escape."""
    text = f"0x{value.hex()}" if isinstance(value, bytes) else str(value)
    if limit and len(text) > limit:
        text = f"{text[: limit - 13]}...{text[-10:]}"
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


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
    settings = result.settings
    rest = " once the benign vertices are left out" if result.input.get("benign") else ""
    if settings.get("metric") == "surprise":
        return f"nothing unusual. The search found no group with more links than chance explains{rest}"
    if settings.get("metric") not in ("tds", "kclids"):
        return f"no {'edge is left' if settings.get('metric') in ('dg', 'fd') else 'edge weighs more than 0'}{rest}"
    clique = "triangle" if settings["metric"] == "tds" else f"{settings.get('k')}-clique"
    if settings.get("bipartite"):
        return f"a bipartite graph has no {clique}. Try --metric fd"
    return f"the graph has no {clique}{rest}"


def what_was_read(read: Mapping[str, Any]) -> str:
    files = f" from {count(read['files'], 'file')}" if read.get("files") else ""
    graph = f"{count(read.get('vertices', 0), 'vertex', 'vertices')} and {count(read.get('edges', 0), 'edge')}"
    return f"Read {count(read.get('rows', 0), 'row')}{files}: {graph}."


def what_was_skipped(read: Mapping[str, Any]) -> str | None:
    nouns = {
        "self_loops": "self-loop",
        "bad_rows": "bad row",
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
