"""The words and numbers in which a result is told, the same in a terminal, a notebook and the report.

The templates in `page/` call these functions too. An argument called `read` is a result's `input`, the dict that
describes what was read.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import Dealings, Money, Record, Ring

_SMALLEST_SHORTFALL = Fraction(1, 1000)  # No smaller percentage is shown.
CHANGES = ("new", "returned", "grown", "shrunk", "unchanged")  # what can have become of a case since the run before
CASES_NAMED = 20  # in one sentence
CURRENCIES_NAMED = 4


def count(n: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun, as in "1 ring" and "1,200 rings"."""
    plural = plural or f"{noun}s"
    return f"{n:,} {noun if n == 1 else plural}"


def first_few(names: Collection[str], most: int) -> str:
    """List at most so many of the names, and count the rest, as in "a, b and 7 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + more


def number(value: float) -> str:
    """Return `value` to about five significant digits, without an exponent unless it is very small or very large."""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.5g}"
    exponent = math.floor(math.log10(abs(value)))
    decimals = max(0, 4 - exponent)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(amount: float | None, currency: str | None = None) -> str:
    """Return an amount and its currency, with two decimals unless it is too small or too large. None gives no text."""
    if amount is None:
        return ""
    fits = amount == 0 or 0.01 <= abs(amount) < 1e15
    text = f"{amount:,.2f}" if fits else number(amount)
    return f"{text} {harmless(currency, 24)}" if currency else text


def sums(amounts: Sequence[Money]) -> str:
    """Return the money in each of the first few currencies, as in "5.00 EUR + 2.00 GBP"."""
    named = [money(one.amount, one.currency) for one in amounts[:CURRENCIES_NAMED]]
    rest = len(amounts) - len(named)
    return " + ".join([*named, count(rest, "more currency", "more currencies")] if rest else named)


def money_of(ring: Ring) -> str:
    """Return the money between a ring's members, or no text if there is none."""
    return money(ring.amount, ring.currency) if ring.amount is not None else sums(ring.money or ())


def money_paid_out(ring: Ring) -> str:
    """Return what the members of a ring paid to others if they have no row with each other, or else no text."""
    return sums(ring.outgoing.money) if ring.outgoing and not ring.rows else ""


def percent(share: float) -> str:
    """Return a share from 0 to 1 as a percentage. Only all is "100%", and only none is "0%"."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0 < share < 0.0095:
        return f"{share:.1%}"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def moment(text: str) -> str:
    """Shorten a time in ISO 8601 to the minute, or at midnight to its date. Text without a "T" stays as it is."""
    day, _, clock = text.partition("T")
    if not clock or clock.startswith("00:00:00"):
        return day
    hour_and_minute = clock[:5]
    return f"{day} {hour_and_minute}"


def dates_of(ring: Ring) -> str:
    """Return the times of a ring's first and last transaction, as "A to B". It is empty if the ring has no times."""
    if ring.first is None or ring.last is None:
        return ""
    first, last = moment(ring.first), moment(ring.last)
    return first if first == last else f"{first} to {last}"


def days_of(ring: Ring) -> str:
    """Return the days of a ring's first and last transaction, as "A to B", or the one day that they share."""
    days = dict.fromkeys(time.partition("T")[0] for time in (ring.first, ring.last) if time is not None)
    return " to ".join(days)


def _shortfall(density: float, bound: float) -> str:
    """Return how far `density` is below `bound`, as a percentage that is rounded up to two significant digits."""
    if not math.isfinite(bound):
        return "100%"
    percent = max(100 * (1 - Fraction(density) / Fraction(bound)), _SMALLEST_SHORTFALL)
    rounded = Context(prec=2, rounding=ROUND_CEILING).divide(Decimal(percent.numerator), Decimal(percent.denominator))
    return f"{rounded.normalize():f}%"


def against_chance(ring: Ring) -> str:
    """Say why a ring is a surprise, in a moderator's words."""
    if ring.explanation:
        return harmless(ring.explanation, 400)
    expected = ring.expected_edges or 0
    expected_text = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"{count(ring.edges or 0, 'link')} among these accounts, where {expected_text} would be expected"


def closeness(result: Record, ring: Ring) -> str:
    """Say how close to the best possible a ring is proved to be. Under `surprise`, say how far it exceeds chance."""
    if ring.upper_bound is None:
        return f"surprise {ring.surprise or 0:,.0f}: {against_chance(ring)}"
    if ring.upper_bound <= ring.density:
        return "the best possible"
    within = f"within {_shortfall(ring.density, ring.upper_bound)} of the best possible"
    refinement_gave_up = not ring.converged and result.settings.get("refine", True)
    return f"{within} (not converged)" if refinement_gave_up else within


def case_of(ring: Ring) -> str | None:
    """Say which case a ring is, when that was opened, and how it has changed. Return None if it has no case."""
    if ring.case is None:
        return None
    states = ", ".join(state for state in (ring.change, verdict_of(ring)) if state) or "open"
    return f"Case {ring.case}, opened {moment(ring.opened or 'earlier')}: {states}"


def verdict_of(ring: Ring) -> str | None:
    """Say how a ring's case was closed, or return None if it was not."""
    return {"fraud": "confirmed as fraud and still active", "honest": "closed as honest"}.get(ring.verdict or "")


def transactions_of(ring: Ring, *, with_remark: bool = True) -> str | None:
    """Give the count, sum and times of a ring's transactions, or None if they were not asked for."""
    if ring.rows is None:
        return None
    total = f"{money_of(ring)} in all" if money_of(ring) else ""
    rows = count(ring.rows, "transaction") if ring.rows else "No transaction between members"
    text = ", ".join(fact for fact in (rows, total, dates_of(ring)) if fact)
    return f"{text}. {ring.remark}" if ring.remark and with_remark else text


def dealings_of(ring: Ring) -> str | None:
    """Give what came into a ring from outside and what left it, or None if nothing did or that is not known."""
    told = []
    for way, towards, dealings in (("In", "from", ring.incoming), ("Out", "to", ring.outgoing)):
        if dealings and dealings.rows:
            largest = dealings.largest[0]
            is_main = largest.rows > 1 and 2 * largest.rows >= dealings.rows
            how_many = "all" if largest.rows == dealings.rows else f"{largest.rows:,} of them"
            who = f", {how_many} {towards} {harmless(largest.name or largest.id, 48)}" if is_main else ""
            told.append(f"{way} {towards} {dealings_in_all(dealings)}{who}")
    return ". ".join(told) or None


def dealings_in_all(dealings: Dealings) -> str:
    """Return a text such as "3 outsiders: 12.00 EUR in 4 rows"."""
    total = f"{sums(dealings.money)} in " if dealings.money else ""
    return f"{count(dealings.accounts, 'outsider')}: {total}{count(dealings.rows, 'row')}"


def counterparties_in_words(result: Record, ring: Ring) -> str | None:
    """Name the first of the accounts that are a ring's evidence but not its members, or return None if it has none."""
    if result.counterparties is None:
        return None
    parties = rows_of(result.counterparties, ring)
    directions = parties["direction"].to_pylist()
    told = []
    for direction, verb in (("in", "paid by"), ("out", "pays")):
        if size := directions.count(direction):
            first = harmless(parties["id"][directions.index(direction)].as_py(), 48)
            told.append(f"{verb} {first}" + (f" and {size - 1:,} more" if size > 1 else ""))
    return f"Counterparties: {'; '.join(told)}" if told else None


def known_of(ring: Ring) -> str | None:
    """Say how many of a ring's members are known, or return None without a list of known accounts."""
    if ring.known is None:
        return None
    return f"{ring.known:,} of its {count(ring.size, 'member')} {'is' if ring.known == 1 else 'are'} known fraud"


def what_is_known(read: Mapping[str, Any]) -> str | None:
    """Say how many known accounts were given and found, or return None if none were given."""
    if "known" not in read:
        return None
    return f"The graph has {read['known_found']:,} of the {count(read['known'], 'known account')}."


def ties_of(account: Mapping[str, Any]) -> str:
    """Say how a row of the result's `nearest` is tied to the known accounts."""
    if account["known_neighbours"]:
        return f"{account['known_neighbours']:,} of its {count(account['degree'], 'link')} to known accounts"
    return f"{account['hops']} links away from a known account"


def name_of(account: Mapping[str, Any], read: Mapping[str, Any]) -> str:
    """Join what `--names` says of an account, which is a row of one of the result's tables."""
    given = (account.get(column) for column in read.get("names", ()))
    return harmless(", ".join(str(value) for value in given if value not in (None, "")), 80)


def metric_name(settings: Mapping[str, Any]) -> str:
    metric = settings.get("metric")
    return f"kclids, k = {settings.get('k')}" if metric == "kclids" else str(metric)


def harmless(value: object, limit: int | None = None) -> str:
    """Return `value` as text, with each character that could steer a terminal or cannot be seen spelt as an escape.

    Bytes are given in hexadecimal. Text that would be longer than `limit` loses its middle.
    """
    text = f"0x{value.hex()}" if isinstance(value, bytes) else str(value)
    text = _shortened(text, limit)
    escaped = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return _shortened(escaped, limit)


def _shortened(text: str, limit: int | None) -> str:
    """Cut `text` down to `limit` characters by putting "..." for some of those before its last ten."""
    if limit is None or len(text) <= limit:
        return text
    ending = f"...{text[-10:]}"
    return text[: limit - len(ending)] + ending


def members_of(result: Record, ring: Ring) -> pa.Table:
    """Return the ring's rows of `result.members`."""
    return rows_of(result.members, ring)


def rows_of(table: pa.Table, ring: Ring) -> pa.Table:
    """Return the ring's rows of a table that is sorted by ring. They are found by bisection."""
    rings = table["ring"]
    start = bisect_left(rings, ring.ring, key=lambda scalar: scalar.as_py())
    stop = bisect_left(rings, ring.ring + 1, key=lambda scalar: scalar.as_py())
    return table.slice(start, stop - start)


def headline(result: Record) -> str:
    """Say in one line how many rings were found, or why none was."""
    if result.rings:
        return f"Found {count(len(result.rings), 'ring')} by {metric_name(result.settings)}."
    return f"No ring was found: {why_no_ring(result)}."


def why_no_ring(result: Record) -> str:
    """Give the reason that a result has no ring, to follow a colon. It has no full stop at its end."""
    settings = result.settings
    metric = settings.get("metric")
    if result.input.get("cases", {}).get("cleared"):
        return "all that the search found belongs to cases that were closed as honest"
    without_benign = " once the benign vertices are left out" if result.input.get("benign") else ""
    if metric == "surprise":
        signs = "links" if settings.get("history") is None else "links, repeats or lockstep"
        found = f"The search found no group with more {signs} than chance explains"
        return f"nothing unusual{_between_columns(result.input)}. {found}{without_benign}"
    if metric in ("dg", "fd"):
        return f"no edge is left{without_benign}"
    if metric not in ("tds", "kclids"):
        return f"no edge weighs more than 0{without_benign}"
    clique = "triangle" if metric == "tds" else f"{settings.get('k')}-clique"
    if settings.get("bipartite"):
        return f"a bipartite graph has no {clique}. Try --metric fd"
    return f"the graph has no {clique}{without_benign}"


def _between_columns(read: Mapping[str, Any]) -> str:
    """Name the columns that were read, as " between 'a' and 'b'", or return "" if they are not known.

    The wrong columns give "nothing unusual" too, so the reader must be able to tell.
    """
    columns = read.get("columns") or {}
    if "source" not in columns or "target" not in columns:
        return ""
    dated = f", dated by {column_names(columns['time'])}" if columns.get("time") is not None else ""
    return f" between {column_names(columns['source'])} and {column_names(columns['target'])}{dated}"


def column_names(columns: str | int | Sequence[str | int]) -> str:
    """Name one column or several, each by its name in quotes, or by its position where it has none."""
    if isinstance(columns, int):
        return f"column {columns}"
    if isinstance(columns, str):
        return f"'{harmless(columns, 80)}'"
    return " or ".join(map(column_names, columns))


def what_was_read(read: Mapping[str, Any]) -> str:
    """Say how many rows and files were read, and how many vertices and edges they gave."""
    files = f" from {count(read['files'], 'file')}" if read.get("files") else ""
    rows = count(read.get("rows", 0), "row")
    vertices = count(read.get("vertices", 0), "vertex", "vertices")
    edges = count(read.get("edges", 0), "edge")
    return f"Read {rows}{files}: {vertices} and {edges}."


def what_was_skipped(read: Mapping[str, Any]) -> str | None:
    """Say how many rows and listed ids of each kind were skipped, or return None if none was."""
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
    """Say how often the run recovered from losing workers, or return None if it lost none."""
    recoveries = cluster.get("recoveries")
    times = len(recoveries) if isinstance(recoveries, list) else recoveries
    return f"Recovered from lost workers {count(times, 'time')}; the answer is not affected." if times else None


def what_is_new(schedule: Mapping[str, Any] | None) -> str | None:
    """Say how many members are new and gone since the run before, or return None if there is no `schedule`."""
    if schedule is None:
        return None
    if schedule.get("previous") is None:
        return "There is no earlier complete run, so every member is new."
    return f"Since the run {schedule['previous']}: {count(schedule['new'], 'new member')}, {schedule['gone']:,} gone."


def which_cases_changed(rings: Sequence[Ring]) -> str | None:
    """Say how many cases have changed in each way, or return None if the rings have no cases."""
    changes = Counter(ring.change for ring in rings)
    counts = [f"{changes[change]:,} {change}" for change in CHANGES if changes[change]]
    return f"Cases: {', '.join(counts)}." if counts else None


def other_cases(result: Record) -> str | None:
    """Name the cases that fell quiet, were left out as honest, or were raised again. Return None if there are none."""
    schedule = result.schedule or {}
    kinds = {
        "Fell quiet": schedule.get("quiet"),
        "Left out as honest": result.input.get("cases", {}).get("cleared"),
        "Closed as honest before, and open again": schedule.get("reopened"),
    }
    return " ".join(f"{kind}: {first_few(cases, CASES_NAMED)}." for kind, cases in kinds.items() if cases) or None
