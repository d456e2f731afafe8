"""Why each ring of a lens stands out from the past, in a moderator's words.

A lens's `reason` says what its edges are: the window's "links", its pairs with unusually many rows ("repeats"), or its
links with each target cut into *slots* of time ("timing"). Its *members* are the vertices of its rings, and each stands
for an account, which may thus be several members. `lens.rings` has the *label* of each member's ring, or -1 if it has
been taken out. An array with a value for each ring goes by label.
"""

import math

import numpy as np

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.base.durations import UNITS
from dupin_ray.search.assessment import LensRings
from dupin_ray.search.past import JudgedWindow
from dupin_ray.show.phrases import count
from dupin_ray.worker.unusual.assessing import Assessor
from dupin_ray.worker.unusual.period import Period

_NAMED_UNITS = (("day", UNITS["d"]), ("hour", UNITS["h"]), ("minute", UNITS["m"]))


def explanations(lens: LensRings, window: JudgedWindow, two_sided: bool) -> dict[int, str]:
    """A sentence for each ring that has members, by its label in the lens."""
    labels = np.unique(lens.rings[lens.rings >= 0]).tolist()
    payers, payees = _parties(lens, window, labels, two_sided)
    if lens.reason == "timing":
        spans = _typical_spans(lens, window)
        return {
            ring: f"{payers[ring]} paid the same {payees[ring]} within {spans[ring]} of each other" for ring in labels
        }
    if lens.reason == "repeats":
        rows = _sum_over_edges(lens, "rows")
        by_chance = lens.by_degrees() * window.counts.rows / window.counts.pairs
        by_habit = _sum_over_edges(lens, "past_rows") * window.rows_a_past_row
        expected = by_chance + by_habit
        return {
            ring: f"{payers[ring]} paid {payees[ring]} {rows[ring]:,} times, {_where_expected(expected[ring])}"
            for ring in labels
        }
    expected = lens.expected_edges()
    links = {ring: count(int(lens.edges[ring]), "link") for ring in labels}
    return {
        ring: f"{payers[ring]} have {links[ring]} to {payees[ring]}, {_where_expected(expected[ring])}"
        for ring in labels
    }


def _parties(
    lens: LensRings, window: JudgedWindow, labels: list[int], two_sided: bool
) -> tuple[dict[int, str], dict[int, str]]:
    """By label, the words for those who pay and for those who are paid, such as "12 new customers" and "3 merchants".

    `two_sided` is said of the graph. A lens of timing has two sides even if the graph has one.
    """
    is_new = _newcomers(lens, window)

    def in_words(side: Mask, noun: str) -> dict[int, str]:
        everyone = _account_counts(lens, side)
        new = _account_counts(lens, side & is_new)
        return {ring: _accounts_in_words(everyone[ring], new[ring], noun) for ring in labels}

    payers = in_words(~lens.is_target, "customer" if two_sided else "account")
    if not lens.chance.two_sided:
        return payers, dict.fromkeys(labels, "each other")
    return payers, in_words(lens.is_target, "merchant" if two_sided else "account")


def _newcomers(lens: LensRings, window: JudgedWindow) -> Mask:
    """Which members have no past. Where there is none at all, nobody is called new."""
    if not window.counts.past_pairs:
        return np.zeros(len(lens.rings), bool)
    return np.isin(lens.accounts, np.concatenate(lens.team.call(Period.newcomers, lens.accounts)))


def _account_counts(lens: LensRings, members: Mask) -> I64:
    """How many distinct accounts each ring has among these members."""
    members = members & (lens.rings >= 0)
    _, firsts = np.unique(lens.accounts[members], return_index=True)
    return np.bincount(lens.rings[members][firsts], minlength=lens.count)


def _sum_over_edges(lens: LensRings, fact: str) -> I64:
    """For each ring, the sum over its edges of a fact that the workers keep with them, such as "rows"."""
    return lens.by_ring(np.sum(lens.team.call(Assessor.sum_fact, lens.key, fact, len(lens.rings)), axis=0))


def _typical_spans(lens: LensRings, window: JudgedWindow) -> dict[int, str]:
    """By label, the time from the first to the last payer in a slot, in words, as the median over the ring's slots."""
    spreads = np.sum(lens.team.call(Assessor.spread_of_fact, lens.key, "time", len(lens.rings)), axis=0)  # by member
    slots = np.flatnonzero(lens.is_target & (lens.rings >= 0))
    slots = slots[np.lexsort((spreads[slots], lens.rings[slots]))]  # by ring, and then by rising spread
    rings, starts, sizes = np.unique(lens.rings[slots], return_index=True, return_counts=True)
    median_slots = slots[starts + sizes // 2]
    # Times that may be mere dates cannot show that payments were less than a day apart.
    has_hours = (window.counts.last - window.counts.first) % UNITS["d"] > 0
    least_span = UNITS["m"] if has_hours else UNITS["d"]
    medians = np.maximum(spreads[median_slots], least_span)
    return {ring: _span_in_words(median) for ring, median in zip(rings.tolist(), medians.tolist(), strict=True)}


def _span_in_words(microseconds: int) -> str:
    """Such as "90 minutes". The span is rounded up, in the largest unit of which it is exactly one, or at least two."""
    fitting = ((name, unit) for name, unit in _NAMED_UNITS if microseconds == unit or microseconds >= 2 * unit)
    name, unit = next(fitting, _NAMED_UNITS[-1])
    return count(math.ceil(microseconds / unit), name)


def _accounts_in_words(everyone: int, new: int, noun: str) -> str:
    """Such as "12 new customers", or "12 customers (7 of them new)" where most of them are."""
    if new and new == everyone:
        return count(int(everyone), f"new {noun}")
    if 2 * new > everyone:
        return f"{count(int(everyone), noun)} ({new:,} of them new)"
    return count(int(everyone), noun)


def _where_expected(expected: float) -> str:
    """The end of an explanation, such as "where 3 would be expected"."""
    how_many = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"where {how_many} would be expected"
