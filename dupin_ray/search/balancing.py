"""The core across the team: passes that even out its loads, and the minimum cut that finishes it."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from dupin_ray.base.progress import advance
from dupin_ray.kernels.dense.balance import LEVELS
from dupin_ray.search.subgraph import PeeledSet, State
from dupin_ray.worker.subset.core import Core, Review
from dupin_ray.worker.subset.cutting import CoreCutter
from dupin_ray.worker.worker import Worker

PASSES_A_REVIEW = 5


class CoreTeam:
    """Works on the set that S is when it is made. What it finds goes to S's best set and bound."""

    def __init__(self, s: PeeledSet) -> None:
        self._s, self._team, self._passes = s, s.team, 0
        if s.counting:
            s.counting.list_cliques()
        self._team.defer(Worker.create, Core, s.k, s.f)
        self.slots = sum(self._team.relay(Core.announce, Core.introduce, Core.build, args=[s.from_mirror]))

    def __enter__(self) -> CoreTeam:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        if failure is None:
            self._team.defer(Worker.drop, Core)
            advance("Refining", 1, 1)

    def even_out(self, gap: Fraction, most_passes: int) -> None:
        """Make passes until the best set is within `gap` of the bound, or there have been `most_passes` in all."""
        while self._passes < most_passes and not self._s.within(gap):
            self._note(self._make_passes(PASSES_A_REVIEW))
            self._passes += PASSES_A_REVIEW
            self._s.passes += PASSES_A_REVIEW
            advance("Refining", self._passes, most_passes + 1)

    def cut(self) -> bool:
        """Find the densest set exactly, and return whether that finished."""
        s = self._s
        self._team.defer(Worker.create, CoreCutter, s.best.density)
        optimum, *_ = self._team.relay(CoreCutter.send, CoreCutter.cut, CoreCutter.take_best)
        if optimum is None:
            return False
        s.best = State("refine", optimum.size, optimum.density)
        s.bound = min(s.bound, optimum.bound)
        s.trace.append(s.best)
        return True

    def _make_passes(self, passes: int) -> list[Review]:
        if self._team.size == 1:
            return self._team.call(Core.pass_alone, passes)
        steps: Any = [Core.spread, Core.total] * passes
        return self._team.relay(*steps, Core.review)

    def _note(self, reviews: list[Review]) -> None:
        """The largest load is a bound, and the densest prefix by load a candidate."""
        s = self._s
        sizes, gains = np.zeros((2, LEVELS), np.int64)
        for review in reviews:
            sizes[review.levels] += review.sizes
            gains[review.levels] += review.gains
        levels = np.flatnonzero(sizes > 0)
        prefix_sizes, prefix_totals = sizes[levels].cumsum(), gains[levels].cumsum()
        densest = int(np.argmax(prefix_totals / prefix_sizes))
        size = int(prefix_sizes[densest])
        candidate = State("refine", size, Fraction(int(prefix_totals[densest]), size))
        if candidate.density > s.best.density:
            self._team.defer(Core.keep, int(levels[densest]))
        s.note(candidate)
        s.bound = min(s.bound, reviews[0].bound)
