"""The core across the team: passes that even out its loads, and the minimum cut that finishes it."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from dupin_ray.base.progress import advance
from dupin_ray.search.subgraph import State, Subgraph
from dupin_ray.worker.subset.core import Core

PASSES_A_REVIEW = 5
MAX_POOLED_SLOTS = 1_000_000  # on all workers together. A pass over so few takes less time than its two exchanges


class CoreTeam:
    """Works on the set that S is when it is made. What it finds goes to S's best set and bound."""

    def __init__(self, s: Subgraph) -> None:
        self._s, self._team, self._passes = s, s.team, 0
        if s.counting:
            s.counting.list_cliques()
        self._team.create(Core, s.k, s.f)
        self.slots = sum(self._team.relay(Core.announce, Core.introduce, Core.build))
        self._pooled = 0 < self.slots * self._team.size <= MAX_POOLED_SLOTS and self._team.size > 1
        if self._pooled:
            self._team.relay(Core.share, Core.pool)

    def __enter__(self) -> CoreTeam:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        if failure is None:
            self._team.drop(Core)
            advance("Refining", 1, 1)

    def even_out(self, gap: Fraction, most_passes: int) -> None:
        while self._passes < most_passes and not self._s.within(gap):
            self._review_after(PASSES_A_REVIEW)
            self._passes += PASSES_A_REVIEW
            advance("Refining", self._passes, most_passes + 1)

    def _review_after(self, passes: int) -> None:
        """The largest load is a bound, and the densest prefix by load a candidate."""
        s = self._s
        steps: Any = [Core.spread, Core.total] * passes
        reviews = self._team.call(Core.alone, passes) if self._pooled else self._team.relay(*steps, Core.review)
        found = [np.concatenate(field) for field in list(zip(*reviews, strict=True))[1:]]
        levels, at = np.unique(found[0], return_inverse=True)
        sums = np.zeros((2, len(levels)), np.int64)
        np.add.at(sums.T, at, np.stack(found[1:], axis=1))
        sizes, totals = sums.cumsum(axis=1)
        best = int(np.argmax(totals / sizes))
        candidate = State("refine", int(sizes[best]), Fraction(int(totals[best]), int(sizes[best])))
        if candidate.density > s.best.density:
            self._team.call(Core.keep, int(levels[best]))
        s.note(candidate)
        s.passes, s.bound = s.passes + passes, min(s.bound, reviews[0].bound)

    def cut(self) -> bool:
        """Return whether it finished."""
        s = self._s
        optimum = self._team.relay(Core.hand_over, Core.cut, Core.keep_cut, args=[s.best.density])[0]
        if optimum is None:
            return False
        s.best, s.bound = State("refine", optimum.size, optimum.density), min(s.bound, optimum.bound)
        s.trace.append(s.best)
        return True
