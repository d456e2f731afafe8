"""The lens `links`: accounts that have far more distinct pairs among them than chance gives."""

import numpy as np

from dupin_ray.base.arrays import Array, Mask
from dupin_ray.read.table.rows import Plan
from dupin_ray.show.phrases import count
from dupin_ray.surprise.blocks import drafts
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.blocks.search import find_blocks, links_chance
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.lenses.links import newcomers
from dupin_ray.surprise.lenses.links.newcomers import Newcomers
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.words import where_expected
from dupin_ray.worker.worker import Worker

STAR_FACTOR = 3  # A star must have so many times the links that the past predicts for its hub.


class LinkRings(Blocks):
    def score(self, is_kept: Mask) -> None:
        super().score(is_kept)
        if self.scene.window:  # Busy members may have fewer links than chance gives them, and still add evidence.
            self.surprise[self.edges <= self.expected_edges().round()] = 0
            self.surprise[self._usual_stars()] = 0

    def _usual_stars(self) -> Array:
        """The rings that are one account and about as many links as it used to have, as a payer of bonuses is."""
        hubs = np.flatnonzero(self.is_kept & (self.party_edges == self.edges[self.parties.rings]))
        if not len(hubs):
            return hubs
        past_degrees = np.sum(self.scene.team.call(Normal.past_degrees_of, self.parties.accounts[hubs]), axis=0)
        predicted = past_degrees * self.scene.judged.counts.pairs_a_past_pair
        return self.parties.rings[hubs[self.party_edges[hubs] < STAR_FACTOR * predicted]]

    def sentences(self, labels: list[int]) -> list[str]:
        words = self.scene.wording(self)
        payers = words.payers(~self.is_target, labels)
        payees = [f"to {own or 'each other'}" for own in words.payees(self.is_target, labels)]
        expected = self.expected_edges()
        return [
            f"{who} {'has' if who.startswith('1 ') else 'have'} {count(int(self.edges[label]), 'link')} {whom}, "
            f"{where_expected(expected[label])}"
            for label, who, whom in zip(labels, payers, payees, strict=True)
        ]


class LinksLens(Lens):
    """It is the only lens that needs no times."""

    name = "links"

    def lacks(self, plan: Plan, has_history: bool) -> None:
        return None

    def find(self, scene: Scene) -> list[FoundRings]:
        found: list[FoundRings] = []
        for as_payees in scene.readings():
            found += find_blocks(scene, LinkRings, links_chance(scene, as_payees), drafts.links, as_payees)
        if scene.surging_sides.any():
            scene.team.defer(Worker.create, Newcomers, scene.surging_sides)
            scene.team.relay(Newcomers.tell, Newcomers.count, Newcomers.weigh)
            found += find_blocks(scene, LinkRings, links_chance(scene, as_payees=False), newcomers.draft)
        return found
