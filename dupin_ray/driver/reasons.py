"""Why each ring of a lens stands out from the past, in a moderator's words."""

import math

import numpy as np

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.base.durations import UNITS
from dupin_ray.search.assessment import LensRings
from dupin_ray.search.past import JudgedWindow
from dupin_ray.show.phrases import count
from dupin_ray.worker.unusual.assessing import Assessor
from dupin_ray.worker.unusual.period import Period

_SPANS = (("day", UNITS["d"]), ("hour", UNITS["h"]), ("minute", UNITS["m"]))


def explanations(lens: LensRings, window: JudgedWindow, two_sided: bool) -> dict[int, str]:
    """A sentence for each ring that has members, by its label in the lens."""
    labels = np.unique(lens.rings[lens.rings >= 0]).tolist()
    payer, payee = ("customer", "merchant") if two_sided else ("account", "account")
    is_new = _newcomers(lens, window)
    payers, payees = _accounts(lens, ~lens.is_target), _accounts(lens, lens.is_target)
    new_payers, new_payees = _accounts(lens, ~lens.is_target & is_new), _accounts(lens, lens.is_target & is_new)
    who = {ring: _some(payers[ring], new_payers[ring], payer) for ring in labels}
    whom = {ring: _some(payees[ring], new_payees[ring], payee) for ring in labels}
    if not lens.chance.two_sided:
        whom = dict.fromkeys(labels, "each other")

    if lens.reason == "timing":
        spans = _typical_spans(lens, window)
        return {ring: f"{who[ring]} paid the same {whom[ring]} within {spans[ring]} of each other" for ring in labels}
    if lens.reason == "repeats":
        rows = _summed(lens, "rows")
        by_chance = lens.by_degrees() * window.counts.rows / window.counts.pairs
        expected = by_chance + _summed(lens, "past_rows") * window.rows_a_past_row
        return {
            ring: f"{who[ring]} paid {whom[ring]} {rows[ring]:,} times, {_where(expected[ring])}" for ring in labels
        }
    expected = lens.expected_edges()
    return {
        ring: f"{who[ring]} have {count(int(lens.edges[ring]), 'link')} to {whom[ring]}, {_where(expected[ring])}"
        for ring in labels
    }


def _newcomers(lens: LensRings, window: JudgedWindow) -> Mask:
    """Which members have no past. Where there is none at all, nobody is called new."""
    if not window.counts.past_pairs:
        return np.zeros(len(lens.rings), bool)
    return np.isin(lens.accounts, np.concatenate(lens.team.call(Period.newcomers, lens.accounts)))


def _accounts(lens: LensRings, members: Mask) -> I64:
    """How many distinct accounts each ring has among these members."""
    members = members & (lens.rings >= 0)
    _, firsts = np.unique(lens.accounts[members], return_index=True)
    return np.bincount(lens.rings[members][firsts], minlength=lens.count)


def _summed(lens: LensRings, fact: str) -> I64:
    """For each ring, the sum over its edges of a fact that the workers keep with them, such as "rows"."""
    return lens.by_ring(np.sum(lens.team.call(Assessor.sum_fact, lens.key, fact, len(lens.rings)), axis=0))


def _typical_spans(lens: LensRings, window: JudgedWindow) -> dict[int, str]:
    """For each ring, the time from the first to the last of its payers in a slot, as the median over its slots."""
    spreads = np.sum(lens.team.call(Assessor.spread_of_fact, lens.key, "time", len(lens.rings)), axis=0)
    slots = np.flatnonzero(lens.is_target & (lens.rings >= 0))
    slots = slots[np.lexsort((spreads[slots], lens.rings[slots]))]
    rings, firsts, sizes = np.unique(lens.rings[slots], return_index=True, return_counts=True)
    has_hours = (window.counts.last - window.counts.first) % UNITS["d"] > 0
    least = UNITS["m"] if has_hours else UNITS["d"]
    medians = np.maximum(spreads[slots[firsts + sizes // 2]], least)
    return {ring: _span(median) for ring, median in zip(rings.tolist(), medians.tolist(), strict=True)}


def _span(microseconds: int) -> str:
    """Rounded up, in the largest unit of which it is exactly one, or at least two."""
    fitting = ((name, unit) for name, unit in _SPANS if microseconds == unit or microseconds >= 2 * unit)
    name, unit = next(fitting, _SPANS[-1])
    return count(math.ceil(microseconds / unit), name)


def _some(everyone: int, new: int, noun: str) -> str:
    """Such as "12 new customers", or "12 customers (7 of them new)" where most of them are."""
    if new and new == everyone:
        return count(int(everyone), f"new {noun}")
    return count(int(everyone), noun) + (f" ({new:,} of them new)" if 2 * new > everyone else "")


def _where(expected: float) -> str:
    """The end of an explanation, such as "where 3 would be expected"."""
    how_many = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"where {how_many} would be expected"
