"""Judging a window against its past: what the past makes chance expect, and the search through three lenses.

The *window* is the rows that are searched, and its *past* the rows before them. The lenses are the window's *links*,
which are its distinct pairs, the links that *repeat* far more often than before, and the links by their *timing*, in
which each target is cut into slots of time. The past makes chance expect more of a pair that it has, and of a pair
within one of its *groups*, which are communities of accounts. `docs/detection.md` has the formulas.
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
VOTING_TURNS = 6  # in each, one of two sets of vertices moves to the groups that suit them best
MOST_LINKS = 1 << 21  # between groups, that one worker clusters. Beyond that the lightest are left out


class JudgedWindow:
    """The rows of a live graph from `since` on, and their past, which begins at `past_from`."""

    def __init__(self, team: Team, two_sided: bool, past_from: int, since: int) -> None:
        self._team = team
        self._two_sided = two_sided
        self._past_from = past_from
        self._since = since
        # These are the whole team's counts, once `build_view` has run.
        self.counts = PeriodCounts(rows=0, pairs=0, past_rows=0, past_pairs=0, returning_pairs=0, first=0, last=0)

    @property
    def rows_a_past_row(self) -> float:
        """The window's rows for each row of the past, which scales a count in the past to the window."""
        return self.counts.rows / max(self.counts.past_rows, 1)

    def build_view(self) -> ViewFacts:
        """Give the workers the window's pairs as their view, and set `counts`."""
        team = self._team
        team.create(Period, self._past_from, self._since)
        if not self._two_sided:
            self._turn(Period.turn_rows)
        shares: list[PeriodCounts] = self._turn(Period.turn_pairs)
        sums = PeriodCounts._make(map(sum, zip(*shares, strict=True)))
        first = min(own.first for own in shares)
        last = max(own.last for own in shares)
        self.counts = sums._replace(first=first, last=last)
        ends_by_rank = team.call(Period.show_window)
        largest_share = max(ends_by_rank) / max(sum(ends_by_rank), 1)
        return ViewFacts("window", self.counts.pairs, largest_share)

    def lenses(self, links: Chance) -> Iterator[tuple[str, Chance]]:
        """Make each lens the workers' current one in turn, and yield its name and its model of chance.

        `links` is the model of the window's links. A lens must be searched before the next is asked for. `timing` comes
        twice, with different slots. `repeats` is left out if no pair repeats, and `timing` if all the window's pairs
        first occur at the same time.
        """
        team, counts = self._team, self.counts
        if counts.past_pairs:
            self._lift_groups(links.scale)
        # The share of the past's pairs that came back is added to the rate of each. Edges hold rates times the scale.
        habit = links.scale * counts.returning_pairs / max(counts.past_pairs, 1)
        team.call(Period.apply_past, habit)
        yield "links", links

        repeats = sum(team.call(Period.count_repeats, self.rows_a_past_row))
        if repeats:
            repeating_share = repeats / counts.pairs
            self._turn(Period.turn_repeats, repeating_share)
            team.call(Period.show_repeats)
            yield "repeats", replace(links, rarity=repeating_share)

        if counts.first < counts.last:
            slot_length = (counts.last - counts.first) // SLOTS + 1
            for offset in (0, slot_length // 2):  # so that a short burst lies whole in a slot of one of them
                vertices_by_rank = self._turn(Period.turn_slots, counts.first - offset, slot_length)
                population = np.sum(team.call(Period.show_slots, max(vertices_by_rank)), axis=0)
                yield "timing", Chance(counts.pairs, two_sided=True, population=population)

    def _lift_groups(self, window_scale: int) -> None:
        """Find the past's groups, and give the window's edges within each a *lift*: a factor on what chance expects.

        A graph's scale is M, its number of edges, or twice that if it is one-sided.
        """
        team = self._team
        self._turn(Period.turn_past)
        past_scale = self.counts.past_pairs * (1 if self._two_sided else 2)
        team.create(Grouper, past_scale, window_scale)
        self._vote_for_groups()
        levels = self._cluster_groups()
        steps: Any = (Grouper.enter_level, Grouper.place_targets, Grouper.place_sources, Grouper.count_inside)
        for level in range(levels):
            team.relay(*steps, Grouper.lift, args=[level])
        team.drop(Grouper)

    def _vote_for_groups(self) -> None:
        """Start groups of one vertex each, and let the past's vertices move to the groups of their neighbours."""
        self._team.relay(Grouper.announce, Grouper.start_groups)
        for turn in range(VOTING_TURNS):
            self._team.relay(Grouper.open_vote, Grouper.vote, args=[turn])

    def _cluster_groups(self) -> int:
        """Merge the groups into ever larger ones. Return how many levels of groups there then are.

        Two groups are linked if the past has edges between them, and the link's weight is the number of those edges.
        """
        team = self._team
        by_weight = np.sum(team.relay(Grouper.tell, Grouper.link, Grouper.merge), axis=0)
        at_least = np.cumsum(by_weight[::-1])[::-1]  # how many links have each weight, or more
        # The last count is of all the heavy links, which are kept however many they are.
        least_weight = int(np.count_nonzero(at_least[:-1] > MOST_LINKS))
        levels, *_ = team.relay(Grouper.share, Grouper.cluster, args=[least_weight])
        return levels

    def _turn(self, begin: Callable[..., Any], *args: Any) -> list[Any]:
        """Mirror some lists: send each entry to the owner of its far end, a wave at a time.

        `begin` is the method that takes `args` and gives each worker's Turner its lists. Return its results by rank.
        """
        results = self._team.call(begin, *args)
        while any(self._team.relay(Turner.send, Turner.take)):
            pass
        return results
