"""The set S as the driver sees it: its size and density, the steps that led to it, the best so far, and a bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.read.table.rows import VertexList
from dupin_ray.search.counting import Counting
from dupin_ray.worker.graph.fixed_point import scale_for
from dupin_ray.worker.subset.peeler import Part, Peeler


@dataclass(frozen=True)
class ViewFacts:
    name: str
    edges: int
    largest_share: float  # of the edges' ends, on any one worker
    ceiling: Fraction = Fraction(0)  # on the sum of its weights
    weighted: bool = False
    ordered: bool = True
    priors: VertexList | None = None  # that its weights were computed with


@dataclass(frozen=True)
class State:
    """A set that was met. Like all weights here, its density is in fixed point."""

    kind: str
    size: int
    density: Fraction
    step: int | None = None  # after which S was this set; None if the workers have been told to keep it
    heaviest_removed: int = 0  # the largest w with which any vertex has left so far


class Subgraph:
    def __init__(self, team: Team, view: ViewFacts, k: int, is_benign: Callable[[Any], Any] | None) -> None:
        self.team, self.view, self.k, self._is_benign = team, view, k, is_benign
        self.size = self.f = self.lightest = self._most = 0
        team.create(Peeler, k)
        self.counting = Counting(team, k) if k > 2 else None

    def reset(self, *, ask_benign: bool = True) -> None:
        """Make S the whole graph, less the benign vertices and the rings found."""
        self._asking, self.named_late = ask_benign and self._is_benign is not None, False
        self._step = self.passes = 0
        self.scale = scale_for(self.view.ceiling)  # weights are in units of 2^-scale
        parts = self.team.call(Peeler.fill)
        self._measure(self.counting.after_fill(parts) if self.counting else parts)
        self._whole = self.size
        if any(self.team.call(Peeler.excludes_any)):
            self._exclude()
        if self._name_benign():
            self._exclude()
        self.best = State("start", self.size, self.density, self._step)
        self._path = [self.best]  # the states that led to S, which the workers can go back to
        self.trace, self.bound = [self.best], Fraction(self._most, self.k)

    @property
    def density(self) -> Fraction:
        return Fraction(self.f, self.size or 1)

    def within(self, gap: Fraction) -> bool:
        return self.bound <= self.best.density * (1 + gap)

    def has_vertex_below(self, threshold: Fraction) -> bool:
        return self.size > 0 and self.lightest < threshold

    def remove_below(self, threshold: Fraction, kind: str) -> None:
        self.remove_up_to(Fraction(math.ceil(threshold) - 1), kind)

    def remove_up_to(self, threshold: Fraction, kind: str) -> None:
        self._step += 1
        if threshold >= self._most:  # everybody leaves, and the workers need not be told
            heaviest, self.size, self.f, self._most = self._most, 0, 0, 0
        else:
            heaviest = max(part.heaviest_removed for part in self._change(Peeler.remove, int(threshold), self._step))
        heaviest = max(heaviest, self._path[-1].heaviest_removed)
        # A densest set is still inside S, where no set beats the largest even load, or it has lost a vertex, whose w
        # was at least its density.
        self.bound = min(self.bound, max(Fraction(self._most, self.k), Fraction(heaviest)))
        self._path.append(State(kind, self.size, self.density, self._step, heaviest))
        self.note(self._path[-1])
        if kind != "refine":
            advance("Peeling", self._whole - self.size, self._whole)

    def remove_benign(self) -> Subgraph:
        """Before each round but the first, for which `reset` did it, remove what `is_benign` names."""
        if self._step and self._name_benign():
            self.named_late = True
            self._change(Peeler.remove_excluded, self._step)
        return self

    def note(self, state: State) -> None:
        self.trace.append(state)
        if state.density > self.best.density:
            self.best = state

    def rewind_to_before(self, density: Fraction) -> None:
        """Go back to the last set from which only vertices with w < density had been removed."""
        self.keep_best()
        self._path = [state for state in self._path if state.heaviest_removed < density]
        self._change(Peeler.rewind, self._path[-1].step)

    def keep_if_as_dense(self) -> None:
        """S holds every densest set, so in a tie it is the larger."""
        if self.density == self.best.density:
            self.best = State("refine", self.size, self.density, self._step)

    def become_best(self) -> None:
        self.keep_best()
        self._change(Peeler.restore_best)

    def _exclude(self) -> None:
        """What is left gets the scale that it would have if the rest had never been there."""
        self._change(Peeler.remove_excluded, self._step)
        if self.view.weighted:
            scale = scale_for(self.view.ceiling - sum(self.team.call(Peeler.weigh_excluded)))
            if scale != self.scale:
                self.scale = scale
                self._measure(self.team.call(Peeler.rescale, scale))

    def keep_best(self) -> None:
        if self.best.step is not None:
            self.team.call(Peeler.keep, self.best.step)
            self.best = State(self.best.kind, self.best.size, self.best.density)

    def _name_benign(self) -> bool:
        asking = self._asking and self.size > 0
        return asking and any(self.team.call(Peeler.exclude_benign, self._is_benign))

    def _change(self, step: Callable[..., Any], *args: Any) -> list[Part]:
        parts = self.team.relay(step, Peeler.absorb, args=args)
        if self.counting and any(part.size for part in parts):
            removal = step in (Peeler.remove, Peeler.remove_excluded)
            parts = self.counting.after_removal() if removal else self.counting.recount()
        self._measure(parts)
        return parts

    def _measure(self, parts: list[Part]) -> None:
        self.size, self.f = sum(part.size for part in parts), sum(part.f for part in parts) // self.k
        self.lightest, self._most = min(part.least for part in parts), max(part.most for part in parts)
