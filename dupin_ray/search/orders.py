"""A bound on the density of cliques that needs no list of them.

A pass orders the core by load and gives each clique to its lightest vertex, which takes one count. Any mixture of the
passes shares out every clique, so a set has no more cliques than its vertices' loads. The next order comes from the
most even mixture (Frank-Wolfe, fully corrective). The heaviest vertices of each order are also tried as a ring.
"""

import math
from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, I64, starts_of
from dupin_ray.base.progress import advance
from dupin_ray.search.mixture import Mixture
from dupin_ray.search.subgraph import PeeledSet, State
from dupin_ray.worker.subset.cliques import CliqueCounter

ROUNDING = 1e-12  # more than the relative error of a mixture, whose terms are all positive
SHRINK = 0.2  # the share of the core that must have fallen below the best density, to trim it and start again


def even_out(s: PeeledSet, gap: Fraction, most_passes: int) -> bool:
    """Improve the best set and the bound, until they are within `gap` or S has had `most_passes` in all.

    Return True if it stopped earlier, because enough of S can be trimmed. A pass overwrites the workers' weights, so S
    must be rewound before any vertex is removed from it.
    """
    assert s.counting is not None
    keys, tags, counts = zip(*s.team.call(CliqueCounter.members), strict=True)
    worker_starts = starts_of(np.array([len(own) for own in keys]))[1:-1]
    by_id = np.lexsort((np.concatenate(tags), np.concatenate(keys)))  # so that no sum and no tie depends on the team
    w = np.concatenate(counts)[by_id]  # the cliques of each vertex
    unit = float(s.best.density)  # of the mixture's loads
    mixture = Mixture(w / s.k / unit)
    light_at_first = np.mean(w < unit)  # the share of the core that is below the best density
    first_gap = s.bound / s.best.density - 1
    while True:
        s.bound = min(s.bound, max(_bound(mixture.loads * unit, s.k), s.best.density))
        if s.within(gap) or s.passes >= most_passes:
            return False
        if np.mean(w < float(s.best.density)) > light_at_first + SHRINK:
            return True
        left = s.bound / s.best.density - 1
        advance("Refining", math.log(first_gap / left), math.log(first_gap / gap), f"gap {float(left):.2%}")
        order = np.argsort(-mixture.loads, kind="stable")
        grades = np.empty(len(w), np.uint32)
        grades[by_id[order]] = np.arange(len(w), 0, -1)
        loads = s.counting.give_to_lowest(np.split(grades, worker_starts))[by_id]
        mixture.add(loads / unit)
        candidate = _densest_prefix(loads[order])
        if candidate.density > s.best.density:
            s.team.defer(CliqueCounter.keep, len(w) - candidate.size)
        s.note(candidate)
        s.passes += 1


def _densest_prefix(loads: I64) -> State:
    """Each clique was given to its last vertex, so a prefix has just the cliques that it was given."""
    totals = loads.cumsum()
    size = int(np.argmax(totals / np.arange(1, len(loads) + 1))) + 1
    return State("refine", size, Fraction(int(totals[size - 1]), size))


def _bound(loads: F64, k: int) -> Fraction:
    """A set of n vertices has at most the n largest loads, and at most n choose k cliques."""
    sizes = np.arange(1, len(loads) + 1)
    complete = np.ones(len(loads))
    with np.errstate(over="ignore"):
        for i in range(k):
            complete *= np.maximum(sizes - i, 0) / (i + 1)
    densities = np.minimum(np.sort(loads)[::-1].cumsum(), complete) / sizes
    return Fraction(densities.max() * (1 + ROUNDING + len(loads) * 2.0**-52))
