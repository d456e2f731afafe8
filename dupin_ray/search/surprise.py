"""The search for rings that are denser than their members' degrees explain. `base/chance.py` has the model.

Peeling under the weight ln(1 + r / p) finds a core that is unusual at the rate r. It may hold several rings and honest
communities, so candidates are grown inside it from single vertices, and then polished against the whole graph.
"""

from fractions import Fraction
from operator import attrgetter

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import U32
from dupin_ray.search.candidates import Candidate, Candidates, Unusual
from dupin_ray.search.peeling import peel_without_benign
from dupin_ray.worker.subset.scout import Scout

FIRST_RATE, RATE_STEP, LEAST_PRODUCT = 1 / 4, 16, 16  # peel at each rate r, down to r M = LEAST_PRODUCT
EPSILON, TRIMS = Fraction(1, 10), 3
LEAST_DEGREE = 16  # peeling counts smaller degrees as this, or stars and tiny blocks would be every core
SEEDS = 4  # from one core, at most
FIRST_SIZE, LAST_SIZE = 4, 1024  # a seed grows by doubling
POLISHES = 12

per_member = attrgetter("per_member")


def search(graph: Candidates, top: int) -> list[Unusual]:
    """Up to `top` disjoint rings, the most surprising first. A sweep adds candidates for each, until one is in vain."""
    rings: list[Unusual] = []
    pool: list[Candidate] = []
    sweeps = iter(lambda: _sweep(graph), [])
    while len(rings) < top:
        pool = [_without_barred(graph, candidate) for candidate in pool + next(sweeps, [])]
        pool = sorted((candidate for candidate in pool if candidate.surprise > 0), key=attrgetter("surprise"))
        if not pool:
            break
        ring = graph.exactly(pool.pop())
        graph.leave_out(ring.members, barred=True)
        rings += [ring] if ring.surprise > 0 else []
    return sorted(rings, key=lambda ring: -ring.surprise)


def _sweep(graph: Candidates) -> list[Candidate]:
    """Peel at each rate, and grow seeds from the core until one fails. What is found is hidden from later peelings."""
    found, rate, s = [], FIRST_RATE, graph.s
    while rate == FIRST_RATE or rate * graph.m >= LEAST_PRODUCT:
        s.team.call(Scout.before_peeling, rate * graph.m, LEAST_DEGREE)
        peel_without_benign(s, EPSILON, "lpo", TRIMS)
        s.keep_best()
        s.team.call(Scout.after_peeling)
        for _ in range(SEEDS):
            if (candidate := _grow(graph, None, rate)).surprise <= 0:
                break
            # A seed outside two rings can reach both. A seed inside one fills that one first.
            found.append(max(candidate, _grow(graph, candidate.members, rate), key=per_member))
            graph.leave_out(found[-1].members)
        rate /= RATE_STEP
    return found


def _grow(graph: Candidates, within: U32 | None, rate: float) -> Candidate:
    """From the heaviest vertex, keep adding those most tied to the set. Polish the best set on the way."""
    graph.focus(within, rate)
    path = [graph.fit(graph.seed())]
    while (size := len(path[-1].members)) < LAST_SIZE:
        if not len(more := graph.most_tied(path[-1], max(size, FIRST_SIZE - 1))):
            break
        path.append(graph.fit(np.append(path[-1].members, more)))
    return _polish(graph, max(path, key=per_member))


def _polish(graph: Candidates, best: Candidate) -> Candidate:
    """Keep whoever brings more than it costs in pairs and in naming, for as long as the surprise rises."""
    for _ in range(POLISHES if best.edges else 0):
        sources, targets = best.sides
        partners = np.repeat([targets if graph.two_sided else sources, sources], chance.BANDS)
        odds = (graph.population - best.bands + 1) / (best.bands + 1)
        if (new := graph.fit(graph.above(best, best.rate * partners + np.log(odds)))).surprise <= best.surprise:
            break
        best = new
    return best


def _without_barred(graph: Candidates, candidate: Candidate) -> Candidate:
    free = graph.free(candidate.members)
    return candidate if len(free) == len(candidate.members) else _polish(graph, graph.fit(free))
