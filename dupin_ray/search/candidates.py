"""Small sets of vertices as the driver sees them: their surprise, and who else is tied to them."""

import math
import operator
from dataclasses import dataclass, replace

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F64, I64, U32
from dupin_ray.search.subgraph import Subgraph
from dupin_ray.worker.subset.peeler import Peeler
from dupin_ray.worker.subset.scout import Scout, first_of


@dataclass(frozen=True)
class Candidate:
    """Its surprise is that with degrees rounded to their classes."""

    members: U32
    bands: I64
    edges: int
    rate: float
    surprise: float

    @property
    def sides(self) -> tuple[int, int]:
        return int(self.bands[: chance.BANDS].sum()), int(self.bands[chance.BANDS :].sum())

    @property
    def per_member(self) -> float:
        return self.surprise / max(len(self.members), 1)


@dataclass(frozen=True)
class Unusual:
    members: U32  # in rising order
    evidence: F64  # for each member, half of ln(1 + r / p) over its edges in the ring
    surprise: float
    edges: int
    expected: float  # the sum of p over its pairs


class Candidates:
    def __init__(self, s: Subgraph, two_sided: bool) -> None:
        self.s, self._team, self.two_sided = s, s.team, two_sided
        self.m = s.view.edges * (1 if two_sided else 2)
        self._team.create(Scout)
        self.population: I64 = np.sum(self._team.call(Scout.population), axis=0)

    def focus(self, members: U32 | None, rate: float | None) -> None:
        """Make S these members, or else what is not hidden of the last core."""
        self._team.relay(Scout.focus, Peeler.absorb, args=[members, rate and rate * self.m])

    def seed(self) -> U32:
        """The heaviest vertex of S, if it has an edge. It is hidden, so that it seeds nothing else."""
        seed = first_of(self._team.call(Scout.heaviest), 1).numbers
        self.leave_out(seed)
        return seed

    def leave_out(self, members: U32, *, barred: bool = False) -> None:
        self._team.call(Scout.leave_out, members, barred)

    def free(self, members: U32) -> U32:
        """Those that are not barred."""
        return np.concatenate(self._team.call(Scout.free, members))

    def fit(self, members: U32) -> Candidate:
        bands, codes, counts = zip(*self._team.call(Scout.census, members), strict=True)
        times = np.concatenate(counts)
        found = Candidate(members, np.sum(bands, axis=0), int(times.sum()), 1.0, -math.inf)
        if not found.edges:
            return found
        rate = found.edges / (math.prod(found.sides) if self.two_sided else math.comb(len(members), 2))
        weights = np.ldexp(chance.palette(rate * self.m), chance.SCALE).astype(np.int64)[np.concatenate(codes)]
        weight = sum(map(operator.mul, weights.tolist(), times.tolist()))
        return replace(found, rate=rate, surprise=self._surprise(found, weight))

    def most_tied(self, to: Candidate, count: int) -> U32:
        """The other vertices of S whose edges to the candidate weigh most, for the root of their degree."""
        args = [to.members, to.rate * self.m, count]
        return first_of(self._team.relay(Scout.reach, Scout.most_tied, args=args), count).numbers

    def above(self, to: Candidate, bars: F64) -> U32:
        """The vertices of the graph whose edges to the candidate weigh more than the bar of their band."""
        return np.concatenate(self._team.relay(Scout.reach, Scout.above, args=[to.members, to.rate * self.m, bars]))

    def exactly(self, found: Candidate) -> Unusual:
        numbers, degrees, bands = map(np.concatenate, zip(*self._team.call(Scout.degrees, found.members), strict=True))
        order = np.argsort(numbers)
        sums = np.sum(self._team.call(Scout.evidence, numbers[order], degrees[order], found.rate * self.m), axis=0)
        u, v = int(degrees[bands < chance.BANDS].sum()), int(degrees[bands >= chance.BANDS].sum())
        products = u * v if self.two_sided else (u * u - int(np.square(degrees.astype(object)).sum())) // 2
        surprise = self._surprise(found, int(sums.astype(object).sum()) // 2)
        return Unusual(numbers[order], np.ldexp(sums, -chance.SCALE - 1), surprise, found.edges, products / self.m)

    def _surprise(self, found: Candidate, weight: int) -> float:
        return weight / 2**chance.SCALE - found.edges - chance.naming(self.population, found.bands)
