"""Judging a window against its past: what the past makes chance expect, and the search through three lenses.

The lenses are the window's *links*, the links that *repeat*, and the links by their *timing*. `docs/detection.md` has
their formulas.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dupin_ray.base.chance import Chance
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.unusual.pairs import SLOTS
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.worker.unusual.grouping import Grouper
from dupin_ray.worker.unusual.period import Period, PeriodCounts
from dupin_ray.worker.unusual.turning import Turner

MARGIN = 10.0  # the surprise that a ring must exceed. Most of what honest data gives by luck is below half of it
VOTING_TURNS = 6
MOST_LINKS = 1 << 21  # between groups, that one worker clusters. Beyond that the lightest are left out


class JudgedWindow:
    """The rows of a live graph from `since` on, and their past, which begins at `past_from`."""

    def __init__(self, team: Team, two_sided: bool, past_from: int, since: int) -> None:
        self._team, self._two_sided, self._bounds = team, two_sided, (past_from, since)
        self.counts = PeriodCounts(rows=0, pairs=0, past_rows=0, past_pairs=0, returning_pairs=0, first=0, last=0)

    @property
    def rows_a_past_row(self) -> float:
        """The window's rows for each row of the past, which scales a count in the past to the window."""
        return self.counts.rows / max(self.counts.past_rows, 1)

    def build_view(self) -> ViewFacts:
        """Give the workers the window's pairs as their view."""
        team = self._team
        team.create(Period, *self._bounds)
        if not self._two_sided:
            self._turn(Period.turn_rows)
        shares: list[PeriodCounts] = self._turn(Period.turn_pairs)
        sums = PeriodCounts._make(map(sum, zip(*shares, strict=True)))
        self.counts = sums._replace(first=min(own.first for own in shares), last=max(own.last for own in shares))
        held = team.call(Period.show_window)
        return ViewFacts("window", self.counts.pairs, max(held) / max(sum(held), 1))

    def lenses(self, links: Chance) -> Iterator[tuple[str, Chance]]:
        """Make each lens the workers' current one in turn, and yield its name and its model."""
        team, counts = self._team, self.counts
        if counts.past_pairs:
            self._lift_groups(links.scale)
        team.call(Period.apply_past, links.scale * counts.returning_pairs / max(counts.past_pairs, 1))
        yield "links", links

        if repeats := sum(team.call(Period.count_repeats, self.rows_a_past_row)):
            self._turn(Period.turn_repeats, repeats / counts.pairs)
            team.call(Period.show_repeats)
            yield "repeats", replace(links, rarity=repeats / counts.pairs)

        if counts.first < counts.last:
            slot_length = (counts.last - counts.first) // SLOTS + 1
            for offset in (0, slot_length // 2):  # so that a short burst lies whole in a slot of one of them
                vertices = self._turn(Period.turn_slots, counts.first - offset, slot_length)
                population = np.sum(team.call(Period.show_slots, max(vertices)), axis=0)
                yield "timing", Chance(counts.pairs, two_sided=True, population=population)

    def _lift_groups(self, scale: int) -> None:
        team = self._team
        self._turn(Period.turn_past)
        team.create(Grouper, self.counts.past_pairs * (1 if self._two_sided else 2), scale)
        team.relay(Grouper.announce, Grouper.found)
        for turn in range(VOTING_TURNS):
            team.relay(Grouper.tell, Grouper.vote, args=[turn])
        by_weight = np.sum(team.relay(Grouper.tell, Grouper.link, Grouper.merge, args=[0]), axis=0)
        heavier = np.cumsum(by_weight[::-1])[::-1]  # how many links have each weight, or more
        least_weight = int(np.count_nonzero(heavier[:-1] > MOST_LINKS))
        levels = team.relay(Grouper.share, Grouper.cluster, args=[least_weight])[0]
        steps: Any = (Grouper.enter_level, Grouper.place_targets, Grouper.place_sources, Grouper.count_inside)
        for level in range(levels):
            team.relay(*steps, Grouper.lift, args=[level])
        team.drop(Grouper)

    def _turn(self, begin: Callable[..., Any], *args: Any) -> list[Any]:
        """Call a method that starts a Turner, and run that to its end. Return what the method returned."""
        results = self._team.call(begin, *args)
        while any(self._team.relay(Turner.send, Turner.take)):
            pass
        return results
