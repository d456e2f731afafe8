"""The set S as the driver sees it: its size and density, the steps that led to it, the best so far, and a bound.

f is the weight of S under the metric, and its density is f / |S|. A vertex's w is what f loses when it leaves S.
k is the number of vertices that share a weight: 2 for an edge, and more for a clique. However each weight is shared
among them, no set is denser than the largest load on a vertex. Weights are whole numbers, in fixed point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from dupin_ray.base.arrays import U32
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.read.table.rows import VertexList
from dupin_ray.search.counting import Counting
from dupin_ray.worker.graph.fixed_point import scale_for
from dupin_ray.worker.subset.peeler import Measures, Peeler
from dupin_ray.worker.subset.start import StartingSet
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class ViewFacts:
    """What the driver knows of the view that the workers hold."""

    name: str
    edges: int
    largest_share: float  # of the edges' ends, on any one worker
    ceiling: Fraction = Fraction(0)  # an upper bound on the sum of its weights
    weighted: bool = False
    ordered: bool = True  # whether it still tells which end of an edge is the source
    priors: VertexList | None = None  # the vertices' own weights, with which its weights were computed


@dataclass(frozen=True)
class State:
    """A set that the search has met. Like all weights here, its density is in fixed point."""

    kind: str  # of the step that gave it: "start", "round", "trim" or "refine"
    size: int
    density: Fraction
    step: int | None = None  # after which S was this set; None if the workers have been told to keep it
    heaviest_removed: int = 0  # the largest w with which any vertex has left so far
    numbers: U32 | None = field(default=None, compare=False)  # of its vertices, for a best set found in a remnant


@dataclass
class Progress:
    """How far the search for one ring has come. It is all that another process needs to go on with that search."""

    size: int = 0
    f: int = 0
    lightest: int = 0  # the least w in S
    peak_load: int = 0  # the largest load in S, times the arity, when every edge is split evenly
    step: int = 0  # the number of removals so far
    passes: int = 0  # of refinement
    whole_size: int = 0  # the vertices of the whole graph
    best: State = State("start", 0, Fraction(0))  # the densest set so far
    bound: Fraction = Fraction(0)  # on the density of any set
    path: list[State] = field(default_factory=list)  # the states that led to S, which the workers can go back to
    trace: list[State] = field(default_factory=list)  # every state that was met


class PeeledSet:
    """A handle on S, whose methods change S on the workers and keep its `progress` up to date.

    The workers of `team` must have their Peelers, the parts that hold their own vertices of S.
    """

    def __init__(self, team: Team, k: int) -> None:
        self.progress = Progress()
        self.team = team
        self.k = k
        self.counting = Counting(team, k) if k > 2 else None
        self.edges: int | None = None  # about how many are inside S, if the workers have estimated that
        self.from_mirror = False  # whether the lists of S's vertices are shorter in the half `mirror` than in `once`
        self.remnant_step: int | None = None  # the step after which S was handed to one worker, if it is there now
        self.asks_benign = False  # whether `is_benign` is asked before each round

    @property
    def size(self) -> int:
        return self.progress.size

    @property
    def f(self) -> int:
        return self.progress.f

    @property
    def best(self) -> State:
        return self.progress.best

    @property
    def bound(self) -> Fraction:
        return self.progress.bound

    @property
    def passes(self) -> int:
        return self.progress.passes

    @property
    def density(self) -> Fraction:
        return Fraction(self.f, self.size or 1)

    def within(self, gap: Fraction) -> bool:
        """Whether it is proved that no set is more than 1 + `gap` times as dense as the best set."""
        return self.bound <= self.best.density * (1 + gap)

    def tighten(self, bound: Fraction) -> None:
        """Take note that no set is denser than `bound`."""
        self.progress.bound = min(self.bound, bound)

    def has_vertex_below(self, threshold: Fraction) -> bool:
        """Whether any vertex of S has w < threshold."""
        return self.size > 0 and self.progress.lightest < threshold

    def remove_below(self, threshold: Fraction, kind: str) -> None:
        """Remove every vertex with w < threshold in one step, as `remove_up_to` does."""
        self.remove_up_to(Fraction(math.ceil(threshold) - 1), kind)

    def remove_up_to(self, threshold: Fraction, kind: str) -> None:
        """Remove every vertex with w <= threshold in one step, tighten the bound, and note the set that is left.

        `kind` is what the trace calls the step: "round", "trim" or "refine".
        """
        progress = self.progress
        progress.step += 1
        if threshold >= progress.peak_load:  # No w is larger, so everybody leaves, and the workers need not be told.
            heaviest = progress.peak_load
            progress.size = progress.f = progress.peak_load = 0
        else:
            measures = self._remove(Peeler.remove, int(threshold), progress.step)
            heaviest = max(each.heaviest_removed for each in measures)
        heaviest = max(heaviest, progress.path[-1].heaviest_removed)
        # A densest set is still inside S, where no set beats the largest even load, or it has lost a vertex, whose w
        # was at least its density.
        bound_inside = Fraction(progress.peak_load, self.k)
        self.tighten(max(bound_inside, Fraction(heaviest)))
        state = State(kind, self.size, self.density, progress.step, heaviest_removed=heaviest)
        progress.path.append(state)
        self.note(state)
        if kind != "refine":
            self.show_peeling()

    def show_peeling(self) -> None:
        """Show the share of the graph's vertices that has left S as the progress of peeling."""
        advance("Peeling", self.progress.whole_size - self.size, self.progress.whole_size)

    def remove_benign(self) -> None:
        """Do nothing. Only a Subgraph, which overrides this, has the ids that `is_benign` is asked about."""

    def note(self, state: State) -> None:
        """Add a set to the trace, and make it the best if it is denser."""
        self.progress.trace.append(state)
        if state.density > self.best.density:
            self.progress.best = state

    def path_before(self, density: Fraction) -> list[State]:
        """The states on the way to S up to which only vertices with w < density had been removed."""
        return [state for state in self.progress.path if state.heaviest_removed < density]

    def rewind_to_before(self, density: Fraction) -> None:
        """Go back to the last set up to which only vertices with w < density had been removed."""
        self.keep_best()
        self.progress.path = self.path_before(density)
        self._replace(Peeler.rewind, self.progress.path[-1].step)

    def keep_if_as_dense(self) -> None:
        """Make S the best set if it is exactly as dense. S holds every densest set, so in a tie it is the larger."""
        if self.density == self.best.density:
            self.progress.best = State("refine", self.size, self.density, self.progress.step)

    def keep_best(self) -> None:
        """Have the workers list the best set, while they can still go back to it."""
        if self.best.step is not None:
            self.team.defer(Peeler.keep, self.best.step)
            self.progress.best = replace(self.best, step=None)

    def become_best(self) -> None:
        """Make S the best set on the workers, with each vertex's w, so that it can be described. This ends a search."""
        self.keep_best()
        if self.best.numbers is None or self.counting:
            self._replace(Peeler.restore_best)
        else:
            self.team.defer(Peeler.become_numbers, self.best.numbers)

    def _remove(self, removal: Callable[..., Any], *args: Any) -> list[Measures]:
        """Run a method of the Peeler that removes vertices. Return each worker's measures of what is left."""
        if self.counting:
            return self._measure(self.counting.remove(removal, *args))
        return self._measure(self.team.relay(removal, Peeler.absorb, args=args))

    def _replace(self, change: Callable[..., Any], *args: Any) -> None:
        """Run a method of the Peeler that makes S another set, to which vertices may come back.

        The whole team holds the new S, even if the last one had been handed to one worker.
        """
        self.remnant_step = None
        measures = self.team.relay(change, Peeler.absorb, args=args)
        if self.counting and any(each.size for each in measures):
            measures = self.counting.recount()
        self._measure(measures)

    def _measure(self, measures: list[Measures]) -> list[Measures]:
        """Take the figures of S from each worker's measures of its own part, and return those unchanged."""
        self.progress.size = sum(each.size for each in measures)
        self.progress.f = sum(each.f for each in measures) // self.k
        self.progress.lightest = min(each.least for each in measures)
        self.progress.peak_load = max(each.peak_load for each in measures)

        # A worker with few vertices in S also surveys their lists, in each half. That helps only if all workers did.
        self.edges = None
        self.from_mirror = False
        surveys = [each.surveys for each in measures if each.surveys is not None]
        if len(surveys) == len(measures):
            once, mirror = zip(*surveys, strict=True)
            self.from_mirror = sum(each.entries for each in mirror) < sum(each.entries for each in once)
            shorter = mirror if self.from_mirror else once
            self.edges = sum(each.edges for each in shorter)
        return measures


class Subgraph(PeeledSet):
    """A set in the graph that the team has loaded. Each search starts from that graph, less what is excluded.

    The benign vertices and those of the rings found are excluded. `is_benign` is the user's callback, which names
    more benign ones. A worker estimates the edges of S while it has at most `most_surveyed` vertices of S.
    """

    def __init__(
        self, team: Team, view: ViewFacts, k: int, is_benign: Callable[[Any], Any] | None, most_surveyed: int = 0
    ) -> None:
        team.defer(Worker.create, StartingSet, k, most_surveyed)
        super().__init__(team, k)
        self.view = view
        self._is_benign = is_benign
        self.scale = 0  # weights are in units of 2^-scale
        self.named_late = False  # whether `is_benign` has named a vertex since the first round
        self._saved = False  # whether the workers have a copy of the set that the last search started from

    def reset(self, *, ask_benign: bool = True, save: bool = False) -> None:
        """Make S the whole graph, less the benign vertices and the rings found.

        Without `ask_benign`, this search does not ask `is_benign`. With `save` the workers keep a copy of the weights,
        and the next reset only takes out what has been excluded since.
        """
        self.asks_benign = ask_benign and self._is_benign is not None
        self.named_late = False
        self.remnant_step = None
        self.progress.step = self.progress.passes = 0
        if self._saved:
            self.team.defer(StartingSet.restore)
            if self.counting:
                self.counting.forget_order()
            self._exclude()
        else:
            self._fill()
        if self._name_benign():
            self._exclude()
        self._saved = save
        if save:
            self.team.defer(StartingSet.save)
        self.progress.best = State("start", self.size, self.density, self.progress.step)
        self.progress.path = [self.best]
        self.progress.trace = [self.best]
        self.progress.bound = Fraction(self.progress.peak_load, self.k)

    def remove_benign(self) -> None:
        """Before each round but the first, for which `reset` did it, remove what `is_benign` names."""
        if self.progress.step and self._name_benign():
            self.named_late = True
            self._remove(Peeler.remove_excluded, self.progress.step)

    def _fill(self) -> None:
        """Make S the whole graph, and then take out the vertices that are excluded, if there are any."""
        self.scale = scale_for(self.view.ceiling)
        filled = self.team.call(StartingSet.fill, self.view.ceiling)
        measures = [each for each, _ in filled]
        self._measure(self.counting.after_fill(measures) if self.counting else measures)
        self.progress.whole_size = self.size
        if any(has_excluded for _, has_excluded in filled):
            self._exclude()

    def _exclude(self) -> None:
        """Take the benign vertices and the rings found out of S.

        What is left gets the scale that it would have if the rest had never been there.
        """
        if not self.view.weighted:
            self._remove(Peeler.remove_excluded, self.progress.step)
            return
        steps = (StartingSet.exclude, StartingSet.weigh_loss, StartingSet.rescale, StartingSet.settle)
        measures, scales = zip(*self.team.relay(*steps), strict=True)
        self.scale = scales[0]  # Every worker has chosen the same.
        self._measure(list(measures))

    def _name_benign(self) -> bool:
        """Ask `is_benign` about the vertices of S, and return whether it named any. Those are not yet removed."""
        if not self.asks_benign or not self.size:
            return False
        return any(self.team.call(StartingSet.exclude_benign, self._is_benign))
