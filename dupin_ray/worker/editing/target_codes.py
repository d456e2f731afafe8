"""The codes that a live graph's edges carry in place of weights, if the metric reads only the target's degree.

One more edge to a large merchant changes the weight of all its edges. So an edge's code stands for its target, and
never changes. Only the palette of weights by code is made again after a change.
"""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import U32
from dupin_ray.kernels.constants import MISSING
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.buffers import grown
from dupin_ray.worker.building.views import ViewBuilder
from dupin_ray.worker.editing.growing import GrowingLists
from dupin_ray.worker.worker import Worker


class TargetCodes:
    """Gives the pairs of the worker's ViewBuilder their codes, in place of a Weigher.

    Each of this worker's targets has a small index in the palette, `seat`, which it keeps when the vertices are
    renumbered. Its code is seat << bits | rank, so no two workers give the same one. Seat 0 is never taken, so the code
    0 stands for none.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        builder = worker.part(ViewBuilder)
        lengths = builder.once.lengths()
        self.codes = np.zeros(len(lengths), np.uint32)  # by local vertex; it may be longer than needed
        self._targets = np.full(1, MISSING, np.uint32)  # by seat: its local vertex, or MISSING
        self.seat(where(lengths > 0), len(lengths))
        builder.once = replace(builder.once, weights=self.codes, by_list=True)

    def seat(self, targets: U32, vertices: int) -> None:
        """Give a seat and a code to those of the local `targets` that have none. The worker now has `vertices` ids."""
        self.codes = grown(self.codes, vertices, len(self.codes))
        new = np.unique(targets[self.codes[targets] == 0])
        free = np.flatnonzero(self._targets == MISSING)[1 : 1 + len(new)]  # The first is always seat 0.
        further = len(self._targets) + np.arange(len(new) - len(free))  # the seats that must be added
        self._targets = np.append(self._targets, np.full(len(further), MISSING, np.uint32))
        seats = np.concatenate([free, further]).astype(np.uint32)
        self._targets[seats] = new
        self.codes[new] = self._worker.numbers(seats)  # A code is made of a seat as a number is of a local index.

    def degrees(self, once: GrowingLists) -> U32:
        """For each seat, the length of its target's list in `once`, or 0 if the seat is free."""
        is_taken = self._targets != MISSING
        degrees = np.zeros(len(self._targets), np.uint32)
        degrees[is_taken] = once.lengths(self._targets[is_taken])
        return degrees

    def renumber(self, kept: U32) -> None:
        """Keep only the local vertices `kept`, so that kept[i] becomes vertex i, with the same seat and code.

        The other vertices have no edge, so no edge has their codes, and their seats become free.
        """
        self.codes = self.codes[kept]
        seated = where(self.codes != 0)
        self._targets.fill(MISSING)
        self._targets[self.codes[seated] >> self._worker.bits] = seated
