"""The lens `timing`: accounts that pay the same targets at the same times.

The window is cut into *slots* of time. Each target has a vertex for each slot, and a pair is an edge from its source to
the slot that has its first row. Times are in microseconds.
"""

import numpy as np

from dupin_ray.base.arrays import Mask
from dupin_ray.surprise.blocks.graph import Draft
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.blocks.search import Odds, find_blocks
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.lenses.timing import slot_kernels
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.pairs import WindowPairs
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.words import span_in_words
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

SLOTS = 24  # all of one length. If the first starts early, one more is needed
ALL_SLOTS = SLOTS + 3  # with that one, and one each for the strays that lie far before and far after the other rows


def _draft(worker: Worker, first: int, last: int, start: int, slot_length: int) -> Draft:
    """Slots of `slot_length` follow each other from the time `start`. A time outside `first` to `last` is a stray's.

    An edge's product is scaled by its slot's share of the target's pairs.
    """
    paid = worker.part(Normal).paid
    times = worker.part(WindowPairs).paid.first_times
    slots = ((np.clip(times, first, last) - start) // slot_length + 1).astype(np.uint8)
    slots[times < first] = 0
    slots[times > last] = ALL_SLOTS - 1

    # Cut each target's list into a list for each slot. `order` has the places in `paid` of the new lists' entries.
    cursors = np.empty(ALL_SLOTS, np.int64)
    order, stops = np.empty((2, len(slots)), np.int64)
    accounts = np.empty(len(slots), np.uint32)
    count = slot_kernels.split_by_slot(paid.offsets, slots, cursors, order, stops, accounts)
    stops, accounts = stops[:count], accounts[:count]

    sizes = np.diff(stops, prepend=0)
    shares = (sizes / paid.lengths()[accounts]).astype(np.float32)
    products = np.asarray(paid.weights)[order] * np.repeat(shares, sizes)
    offsets = np.concatenate([np.zeros(len(paid.stops) + 1, np.int64), stops])
    return Draft(Adjacency(offsets, paid.neighbours[order], products), copies=accounts, facts={"time": times[order]})


class TimingRings(Blocks):
    def score(self, is_kept: Mask) -> None:
        """A crowd in a single slot is a sale, and one payer is no crowd. Neither is a sign of acting together."""
        super().score(is_kept)
        self.surprise[np.minimum(self.by_ring(self.is_target), self.by_ring(~self.is_target)) < 2] = 0

    def sentences(self, labels: list[int]) -> list[str]:
        """The span is from the first to the last payer in a slot: that of the median slot, and of the worst."""
        scene, rings = self.scene, self.parties.rings
        spreads = np.sum(scene.team.call(RingEdges.spread_of_fact, self.key, self.is_kept, "time"), axis=0)
        slots = np.flatnonzero(self.is_target & self.is_kept)
        slots = slots[np.lexsort((spreads[slots], rings[slots]))]  # by ring, and then by rising spread
        starts, stops = (np.searchsorted(rings[slots], labels, side) for side in ("left", "right"))
        medians, worst = spreads[slots[(starts + stops) // 2]].tolist(), spreads[slots[stops - 1]].tolist()

        words = scene.wording(self)
        payers, payees = words.payers(~self.is_target, labels), words.payees(self.is_target, labels)
        sentences = []
        for who, whom, *spans in zip(payers, payees, medians, worst, strict=True):
            typical, longest = (span_in_words(span, scene.judged.times) for span in spans)
            exception = "" if longest == typical else f", or at worst {longest}"
            sentences.append(f"{who} {words.paid} the same {whom} within {typical} of each other{exception}")
        return sentences


class TimingLens(Lens):
    name = "timing"

    def find(self, scene: Scene) -> list[FoundRings]:
        counts = scene.judged.counts
        if counts.first >= counts.last:
            return []
        slot_length = (counts.last - counts.first) // SLOTS + 1
        odds = Odds(counts.pairs, two_sided=True, has_trees=False)
        found: list[FoundRings] = []
        for offset in (0, slot_length // 2):  # so that a short burst lies whole in a slot of one of them
            slots = (counts.first, counts.last, counts.first - offset, slot_length)
            found += find_blocks(scene, TimingRings, odds, _draft, *slots)
        return found
