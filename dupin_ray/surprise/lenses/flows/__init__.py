"""The lens `flows`: money that comes into accounts and soon leaves them, through mules, chains and cycles."""

from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, Mask
from dupin_ray.base.chance import NAT
from dupin_ray.show.phrases import count
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.lenses.flows.amounts import count_amounts
from dupin_ray.surprise.lenses.flows.handovers import LINK_COST, HandoverFinder
from dupin_ray.surprise.lenses.flows.joining import Joined, Joiner, surprises
from dupin_ray.surprise.lenses.flows.story import Story
from dupin_ray.surprise.scene import MoneyLens, Scene
from dupin_ray.surprise.words import currency_names, duration_in_words
from dupin_ray.worker.worker import Worker

DELAYS_A_WINDOW = 1000  # No delay counts as shorter than the window divided by this.
NOTABLY_UNUSABLE = 0.1  # If more of the window's rows than this have no usable amount, a warning says so.


class FlowRings(FoundRings):
    """Rings whose actors are the passers. Their outside parties are those by whom the money came in and left."""

    def __init__(self, scene: Scene, key: int, joined: Joined) -> None:
        super().__init__(key, joined.ring_count, joined.parties)
        self._scene = scene
        self._joined = joined
        self._stories: dict[int, Story] = {}

    def score(self, is_kept: Mask) -> None:
        joined = self._joined
        self.party_edges = np.sum(self._scene.team.call(RingEdges.count, self.key, is_kept), axis=0)
        self.is_kept = self.party_edges > 0
        self.party_evidence = 2 * joined.evidence
        self.edges = self.by_ring(self.party_edges) // 2
        passers = self.is_kept & self.parties.is_actor
        rings = self.parties.rings[passers]
        self.surprise = surprises(rings, joined.evidence[passers], joined.naming[passers], self.count)

    def expected_edges(self) -> F64:
        """Each passer's edges, times the chance of its hand-overs."""
        chances = np.exp(-self._joined.evidence / NAT - LINK_COST) * self.parties.is_actor
        return self.by_ring(np.rint(chances * self.party_edges * NAT)) / NAT

    def sentences(self, labels: list[int]) -> list[str]:
        self._stories = Story.of_rings(self._joined, self.is_kept, labels, currency_names(self._scene.team))
        times = self._scene.judged.times
        return [story.sentence(duration_in_words(story.delay, times)) for story in self._stories.values()]

    def details(self, label: int) -> dict[str, Any]:
        return {"flow": self._stories[label].flow}


class FlowsLens(MoneyLens):
    name = "flows"
    by_source = ("time", "money")

    def find(self, scene: Scene) -> list[FoundRings]:
        team, times = scene.team, scene.judged.times
        duration = max(times.stop - times.start, times.precision)
        least_delay = max(duration // DELAYS_A_WINDOW, times.precision)
        team.defer(Worker.create, HandoverFinder, count_amounts(team), duration, least_delay)
        counted = team.relay(HandoverFinder.ask, HandoverFinder.answer, HandoverFinder.count_past)
        by_step, rows = (np.sum(field, axis=0) for field in zip(*counted, strict=True))
        past_rows, window_rows, unusable = map(int, rows)
        scene.counts["rows_without_amount"] = unusable
        if unusable > NOTABLY_UNUSABLE * (window_rows + unusable):
            scene.warnings.append(
                f"{count(unusable, 'row')} of the window have no amount above 0, and the lens flows left them out. "
                "Check --amount, or give --absolute if amounts have a sign."
            )

        as_close = np.cumsum(by_step[::-1])[::-1]
        key = next(scene.keys)
        team.defer(Worker.create, Joiner, key, scene.margin)
        joined, *_ = team.relay(Joiner.send, Joiner.join, args=[as_close / max(past_rows, 1), window_rows])
        if not joined.ring_count:
            return []
        rings = FlowRings(scene, key, joined)
        rings.score(rings.is_kept)
        return [rings]
