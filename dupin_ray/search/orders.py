"""A bound on the density of cliques that needs no list of them.

Each pass orders the vertices of S by load and gives each clique to its lightest vertex, at the cost of counting the
cliques once. Any convex combination of the passes shares out every clique, so a set has no more cliques than the sum of
its vertices' loads there. The next order comes from the most even combination (Frank-Wolfe, fully corrective). The
heaviest vertices of each order are also tried as a ring.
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
    """Improve the best set and the bound, until they are within `gap` or `s.passes` reaches `most_passes`.

    S must be a core. Return True if the passes stopped earlier, because enough of S can be trimmed. A pass overwrites
    the workers' clique counts, so S must be rewound before any vertex is removed from it.
    """
    assert s.counting is not None
    # The driver puts the vertices in the order of their ids, each a key and a tag, so that no sum and no tie depends on
    # the team. `by_id` has their places in the workers' arrays, when those are joined by rank.
    keys, tags, counts = zip(*s.team.call(CliqueCounter.ids_and_weights), strict=True)
    worker_starts = starts_of(np.array([len(own) for own in keys]))[1:-1]  # of all workers but the first
    by_id = np.lexsort((np.concatenate(tags), np.concatenate(keys)))
    w = np.concatenate(counts)[by_id]  # the cliques of each vertex
    unit = float(s.best.density)  # of the mixture's loads
    mixture = Mixture(w / s.k / unit)  # At first each clique is split evenly among its k vertices.
    light_at_first = np.mean(w < unit)  # the share of the core that is below the best density
    first_gap = s.bound / s.best.density - 1
    while True:
        bound = max(_density_bound(mixture.loads * unit, s.k), s.best.density)
        s.tighten(bound)
        if s.within(gap) or s.passes >= most_passes:
            return False
        if np.mean(w < float(s.best.density)) > light_at_first + SHRINK:
            return True
        gap_left = s.bound / s.best.density - 1
        advance("Refining", math.log(first_gap / gap_left), math.log(first_gap / gap), f"gap {float(gap_left):.2%}")

        # Make a pass. The heaviest vertex gets the grade len(w), and the lightest the grade 1.
        order = np.argsort(-mixture.loads, kind="stable")
        grades = np.empty(len(w), np.uint32)
        grades[by_id[order]] = np.arange(len(w), 0, -1)
        loads = s.counting.give_to_lowest(np.split(grades, worker_starts))[by_id]
        mixture.add(loads / unit)

        candidate = _densest_prefix(loads[order])
        if candidate.density > s.best.density:
            highest_grade_outside = len(w) - candidate.size
            s.team.defer(CliqueCounter.keep, highest_grade_outside)
        s.note(candidate)
        s.progress.passes += 1


def _densest_prefix(loads: I64) -> State:
    """Return the densest prefix of a pass's order, from the `loads` that the pass gave, in that order.

    Each clique was given to its last vertex, so a prefix has just the cliques that it was given.
    """
    totals = loads.cumsum()
    size = int(np.argmax(totals / np.arange(1, len(loads) + 1))) + 1
    return State("refine", size, Fraction(int(totals[size - 1]), size))


def _density_bound(loads: F64, k: int) -> Fraction:
    """Return a density that no set exceeds, from `loads` (vertices,) that share out every clique of k vertices.

    A set of n vertices has at most the n largest loads, and at most n choose k cliques.
    """
    sizes = np.arange(1, len(loads) + 1)
    n_choose_k = np.ones(len(loads))  # for each n of `sizes`
    with np.errstate(over="ignore"):
        for i in range(k):
            n_choose_k *= np.maximum(sizes - i, 0) / (i + 1)
    densities = np.minimum(np.sort(loads)[::-1].cumsum(), n_choose_k) / sizes
    summing_error = len(loads) * 2.0**-52  # Each addition of the running sum may be off by its last bit.
    return Fraction(densities.max() * (1 + ROUNDING + summing_error))
