"""Refining a core whose edges or cliques are listed: passes that even out its loads, and a minimum cut to finish.

The core contains every densest set. However each edge's weight is shared between its ends, no set is denser than the
largest load on a vertex. Each pass moves weight towards the lighter ends, which brings that bound down. The vertices
with the largest loads are tried as a denser set.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from dupin_ray.base.progress import advance
from dupin_ray.kernels.dense.balance import BUCKETS
from dupin_ray.search.subgraph import PeeledSet, State
from dupin_ray.worker.subset.core import Core, Review
from dupin_ray.worker.subset.cutting import CoreCutter
from dupin_ray.worker.worker import Worker

PASSES_A_REVIEW = 5  # the passes after which the workers report their loads


class CoreTeam:
    """The driver's side of the workers' `Core` parts, which last until its `with` block is left.

    The core is what S is when this is made. Denser sets and lower bounds are recorded in `s.best` and `s.bound`.
    """

    def __init__(self, s: PeeledSet) -> None:
        self._s = s
        self._team = s.team
        self._passes = 0
        if s.counting:
            s.counting.list_cliques()
        self._team.defer(Worker.create, Core, s.k, s.f)
        # The ends of all edges or cliques, which is the size of the workers' lists.
        self.end_count = sum(self._team.relay(Core.announce, Core.introduce, Core.build, args=[s.from_mirror]))

    def __enter__(self) -> CoreTeam:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        if failure is None:
            self._team.defer(Worker.drop, Core)
            advance("Refining", 1, 1)

    def even_out(self, gap: Fraction, most_passes: int) -> None:
        """Make passes until the best set is within `gap` of the bound, or there have been `most_passes` in all."""
        while self._passes < most_passes and not self._s.within(gap):
            self._note_reviews(self._make_passes(PASSES_A_REVIEW))
            self._passes += PASSES_A_REVIEW
            self._s.progress.passes += PASSES_A_REVIEW
            advance("Refining", self._passes, most_passes + 1)

    def cut(self) -> bool:
        """Have worker 0 find the densest set exactly, by minimum cut. Return False if its budget of work ran out."""
        s = self._s
        self._team.defer(Worker.create, CoreCutter, s.best.density)
        optimum, *_ = self._team.relay(CoreCutter.send, CoreCutter.cut, CoreCutter.take_best)
        if optimum is None:
            return False
        s.progress.best = State("refine", optimum.size, optimum.density)
        s.progress.trace.append(s.best)
        s.tighten(optimum.bound)
        return True

    def _make_passes(self, passes: int) -> list[Review]:
        """Make that many passes behind one barrier, and return each worker's review of the loads after the last."""
        if self._team.size == 1:
            return self._team.call(Core.pass_alone, passes)
        steps: Any = [Core.spread, Core.total] * passes
        return self._team.relay(*steps, Core.review)

    def _note_reviews(self, reviews: list[Review]) -> None:
        """Lower the bound to the largest load, and try the vertices with the largest loads as the best set.

        The reviews add up to a histogram of the vertices by falling load. Each bucket has its size, and the weight that
        a set of the buckets before it would gain with it. The candidate is the densest prefix of the buckets.
        """
        s = self._s
        sizes, gains = np.zeros((2, BUCKETS), np.int64)
        for review in reviews:
            sizes[review.buckets] += review.sizes
            gains[review.buckets] += review.gains
        buckets = np.flatnonzero(sizes > 0)
        prefix_sizes = sizes[buckets].cumsum()
        prefix_totals = gains[buckets].cumsum()
        densest = int(np.argmax(prefix_totals / prefix_sizes))
        size = int(prefix_sizes[densest])
        candidate = State("refine", size, Fraction(int(prefix_totals[densest]), size))
        if candidate.density > s.best.density:
            self._team.defer(Core.keep, int(buckets[densest]))
        s.note(candidate)
        s.tighten(reviews[0].bound)  # Every worker reports the same bound.
