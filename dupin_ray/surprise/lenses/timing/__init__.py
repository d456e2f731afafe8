"""The lens `timing`: accounts that pay the same targets at the same times.

The window is cut into bins of time. Each target has a vertex for each bin, and a pair is an edge from its source to the
bin that has its first row. Times are in microseconds.
"""

import numpy as np

from dupin_ray.base.arrays import Mask
from dupin_ray.surprise.blocks.graph import Draft
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.blocks.search import Odds, find_blocks
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.lenses.timing import bin_kernels
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.pairs import WindowPairs
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.words import duration_in_words
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.worker import Worker

BINS = 24  # all of one length. If the first starts early, one more is needed
ALL_BINS = BINS + 3  # with that one, and one each for the outliers that lie far before and far after the other rows


def _draft(worker: Worker, first: int, last: int, start: int, bin_length: int) -> Draft:
    """Bins of `bin_length` follow each other from the time `start`. A time outside `first` to `last` is an outlier.

    An edge's product is scaled by its bin's share of the target's pairs.
    """
    paid = worker.part(Normal).paid
    times = worker.part(WindowPairs).paid.first_times
    bins = ((np.clip(times, first, last) - start) // bin_length + 1).astype(np.uint8)
    bins[times < first] = 0
    bins[times > last] = ALL_BINS - 1

    # Cut each target's list into a list for each bin. `order` has the places in `paid` of the new lists' entries.
    cursors = np.empty(ALL_BINS, np.int64)
    order, stops = np.empty((2, len(bins)), np.int64)
    accounts = np.empty(len(bins), np.uint32)
    count = bin_kernels.split_by_bin(paid.offsets, bins, cursors, order, stops, accounts)
    stops, accounts = stops[:count], accounts[:count]

    sizes = np.diff(stops, prepend=0)
    shares = (sizes / paid.lengths()[accounts]).astype(np.float32)
    products = np.asarray(paid.weights)[order] * np.repeat(shares, sizes)
    offsets = np.concatenate([np.zeros(len(paid.stops) + 1, np.int64), stops])
    return Draft(Adjacency(offsets, paid.neighbours[order], products), copies=accounts, facts={"time": times[order]})


class TimingRings(Blocks):
    def score(self, is_kept: Mask) -> None:
        """A crowd in a single bin is a sale, and one payer is no crowd. Neither is a sign of acting together."""
        super().score(is_kept)
        self.surprise[np.minimum(self.by_ring(self.is_target), self.by_ring(~self.is_target)) < 2] = 0

    def sentences(self, labels: list[int]) -> list[str]:
        """The duration is from the first to the last payer in a bin: that of the median bin, and of the worst."""
        scene, rings = self.scene, self.parties.rings
        spreads = np.sum(scene.team.call(RingEdges.spread_of_fact, self.key, self.is_kept, "time"), axis=0)
        bins = np.flatnonzero(self.is_target & self.is_kept)
        bins = bins[np.lexsort((spreads[bins], rings[bins]))]  # by ring, and then by rising spread
        starts, stops = (np.searchsorted(rings[bins], labels, side) for side in ("left", "right"))
        medians, worst = spreads[bins[(starts + stops) // 2]].tolist(), spreads[bins[stops - 1]].tolist()

        words = scene.wording(self)
        payers, payees = words.payers(~self.is_target, labels), words.payees(self.is_target, labels)
        sentences = []
        for who, whom, *durations in zip(payers, payees, medians, worst, strict=True):
            typical, longest = (duration_in_words(duration, scene.judged.times) for duration in durations)
            exception = "" if longest == typical else f", or at worst {longest}"
            sentences.append(f"{who} {words.paid} the same {whom} within {typical} of each other{exception}")
        return sentences


class TimingLens(Lens):
    name = "timing"

    def find(self, scene: Scene) -> list[FoundRings]:
        counts = scene.judged.counts
        if counts.first >= counts.last:
            return []
        bin_length = (counts.last - counts.first) // BINS + 1
        odds = Odds(counts.pairs, two_sided=True, has_trees=False)
        found: list[FoundRings] = []
        for offset in (0, bin_length // 2):  # so that a short burst lies whole in a bin of one of them
            bins = (counts.first, counts.last, counts.first - offset, bin_length)
            found += find_blocks(scene, TimingRings, odds, _draft, *bins)
        return found
