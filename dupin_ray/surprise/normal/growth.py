"""Whether far more of the window is new than its past predicts, as when a region has opened or bills are monthly.

The past's last stretch stands in for the window: an account is new there if it has no earlier row. That stretch has
a shorter past than the window has, so it predicts too many new accounts rather than too few.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, Array, Mask
from dupin_ray.surprise.window import JudgedWindow

SURGE_FACTOR = 2  # There must be so many times the new accounts, or links of new accounts, that are predicted.
SURGE_ACCOUNTS = 0.05  # The excess must also be this share of the window's accounts,
SURGE_LINKS = 0.15  # or this share of the ends of links on one side.
NOTABLE_LINKS = 0.05  # A smaller excess of links than this share hides no ring by inflating degrees.
KNOWN_FACTOR = 2  # A side is mostly known if its known accounts have so many times the links predicted for new ones.


class Growth(NamedTuple):
    """Counts of accounts, and then of their ends of links among the sources and among the targets: three each."""

    everyone: I64  # in the window
    new: I64  # in the window
    lately_new: I64  # in the past's last stretch


def count_growth(degrees: Array, past_degrees: Array, is_early: Mask, is_target: Mask) -> Growth:
    """Count some accounts, given their links in the window and in the past, and which are in the past's early part."""

    def counts(links: Array) -> I64:
        return np.array([np.count_nonzero(links), links[~is_target].sum(), links[is_target].sum()], np.int64)

    return Growth(counts(degrees), counts(degrees * (past_degrees == 0)), counts(past_degrees * ~is_early))


def surging_sides(growth: Growth, window: JudgedWindow) -> Mask:
    """For sources and for targets, whether the new ones have notably more links than the past predicts.

    That is never so where a side is largely new in any window, as reviewers are. The known accounts are then too few to
    say what a degree should be.
    """
    everyone, new, predicted = growth.everyone[1:], growth.new[1:], _predicted(growth, window)[1:]
    is_mostly_known = (everyone - new >= KNOWN_FACTOR * predicted).all()
    return is_mostly_known & (new - predicted > NOTABLE_LINKS * everyone)


def growth_warnings(growth: Growth, window: JudgedWindow) -> list[str]:
    """A warning if the whole graph's `growth` is far above what the past predicts."""
    predicted = _predicted(growth, window)
    least_excess = growth.everyone * np.array([SURGE_ACCOUNTS, SURGE_LINKS, SURGE_LINKS])
    is_surge = (growth.new > SURGE_FACTOR * predicted) & (growth.new - predicted > least_excess)
    if not is_surge.any():
        return []
    if is_surge[0]:
        found = f"{growth.new[0]:,} of the window's {growth.everyone[0]:,} accounts are new, where its past predicts "
        found += f"{predicted[0]:,.0f}"
    else:
        side = int(np.argmax(is_surge))
        found = f"New accounts have {growth.new[side] / growth.everyone[side]:.0%} of the window's links, where its "
        found += f"past predicts {predicted[side] / growth.everyone[side]:.0%}"
    return [
        f"{found}. A newly opened region or a monthly bill gives honest rings. Where anything is monthly, give a past "
        "of five weeks: --history 35d."
    ]


def _predicted(growth: Growth, window: JudgedWindow) -> Array:
    """What `growth.new` would be if the window grew as the past's last stretch did."""
    return growth.lately_new * ((window.times.stop - window.since) / max(window.since - window.lately, 1))
