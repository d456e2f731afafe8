"""The lens `repeats`: accounts among which many pairs have far more rows than they had before."""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, I64, Mask
from dupin_ray.surprise.blocks import drafts
from dupin_ray.surprise.blocks.graph import Draft
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.blocks.search import find_blocks, links_chance
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.pairs import PairLists, WindowPairs
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.words import where_expected
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

REPEAT_FACTOR = 4  # A pair repeats if it has so many times its earlier rate of rows, and at least so many rows.
BURST_FACTOR = 32  # The same, for a pair to count as a burst.
BURST_COST = 4  # Chance gives a burst so many times the share of pairs that burst, to pay for the second look.


class RepeatFinder:
    """A worker's part that knows which of the window's pairs repeat. With `as_payees` they are the ordered pairs.

    A pair's earlier rate is its rows in the past times `rows_a_past_row`, which scales them to the window.
    """

    def __init__(self, worker: Worker, as_payees: bool, rows_a_past_row: float) -> None:
        held = worker.part(WindowPairs)
        self.as_payees = as_payees
        self.pairs: PairLists = held.paid if as_payees else held.pairs
        frequent = np.flatnonzero(self.pairs.rows >= REPEAT_FACTOR)
        factors = self.pairs.rows[frequent] / np.maximum(self.pairs.past_rows[frequent] * rows_a_past_row, 1)
        self.repeating = frequent[factors >= REPEAT_FACTOR]  # places of entries
        self.is_burst = factors[factors >= REPEAT_FACTOR] >= BURST_FACTOR

    def count(self) -> tuple[int, int]:
        """How many pairs repeat, and how many of those burst."""
        return len(self.repeating), int(self.is_burst.sum())


def _draft(worker: Worker, share: float, burst_share: float) -> Draft:
    """The links that repeat, with their products scaled by the `share` of all pairs that do, or by `burst_share`.

    The vertices keep the links' degrees, so that a ring is charged the same for the choice of its members.
    """
    finder = worker.part(RepeatFinder)
    links, kept = drafts.links(worker, finder.as_payees), finder.repeating
    products = np.asarray(links.once.weights)[kept] * np.where(finder.is_burst, burst_share, share).astype(np.float32)
    once = Adjacency(np.searchsorted(kept, links.once.offsets), links.once.neighbours[kept], products)
    facts = {"rows": finder.pairs.rows[kept], "past_rows": finder.pairs.past_rows[kept]}
    return replace(links, once=once, mirror=None, facts=facts)


class RepeatRings(Blocks):
    _rows: I64  # These two go by ring. They are the rows of its pairs that repeat, and the rows that would be expected.
    _expected_rows: F64

    def score(self, is_kept: Mask) -> None:
        """A ring must have more rows than chance gives it.

        Its evidence only asks how many pairs repeat. Busy accounts, such as an exchange's, may have several that do,
        and still fewer rows among them than their degrees and their past give.
        """
        super().score(is_kept)
        counts = self.scene.judged.counts
        shares = self.scene.team.call(RingEdges.sum_facts, self.key, self.is_kept, ("rows", "past_rows"))
        self._rows, past_rows = map(self.by_ring, np.sum(shares, axis=0))
        self._expected_rows = self.by_degrees() * counts.rows / counts.pairs + past_rows * counts.rows_a_past_row
        self.surprise[self._rows <= self._expected_rows.round()] = 0

    def sentences(self, labels: list[int]) -> list[str]:
        words = self.scene.wording(self)
        payers = words.payers(~self.is_target, labels)
        payees = [own or "each other" for own in words.payees(self.is_target, labels)]
        return [
            f"{who} {words.paid} {whom} {self._rows[label]:,} times, {where_expected(self._expected_rows[label])}"
            for label, who, whom in zip(labels, payers, payees, strict=True)
        ]


class RepeatsLens(Lens):
    name = "repeats"

    def find(self, scene: Scene) -> list[FoundRings]:
        team, counts = scene.team, scene.judged.counts
        found: list[FoundRings] = []
        for as_payees in scene.readings():
            team.defer(Worker.create, RepeatFinder, as_payees, counts.rows_a_past_row)
            pairs = counts.paid_pairs if as_payees else counts.pairs
            share, burst_share = (np.sum(team.call(RepeatFinder.count), axis=0) / pairs).tolist()
            if share:
                chance = replace(links_chance(scene, as_payees), rarity=share)
                found += find_blocks(scene, RepeatRings, chance, _draft, share, min(share, BURST_COST * burst_share))
        return found
