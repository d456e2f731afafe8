"""The search for every ring that is denser than chance explains, in one lens. `base/chance.py` has the model.

An edge's *product* is the rate that chance gives its pair, times M, which is `chance.scale`. A *level* is the graph of
the edges whose product is at most some power of two, so the lowest level has the edges that chance explains worst.

1. Thin: peel each of eight levels, by taking out its vertices of low degree, until it is a small remnant.
2. Seed: deal the remnants to the workers, which find candidates in them, and choose disjoint rings among all.
3. Polish: let every vertex of the whole lens join or leave these rings.

Every step works on all rings at once, so the barriers do not grow with their number.
"""

import numpy as np

from dupin_ray.base.arrays import I64
from dupin_ray.base.chance import Chance
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.unusual.levels import LEVELS
from dupin_ray.worker.unusual.polishing import Polisher
from dupin_ray.worker.unusual.thinning import LevelSizes, Thinner

FIXED_EXPONENTS = (4, 6, 8, 10, 12, 14)  # of the first six levels' powers of two. Those of the last two follow M
LEAST_REMNANT = 1 << 19  # a remnant may always have so many edges
REMNANT_SHARE = 64  # or M divided by this, if that is more
LEAST_KEPT = 0.55  # one round aims to keep at least this share of a level's ends of edges
DENSE = 8  # a level that is peeled above this degree may be one large ring
MOST_TURNS = 12  # of polishing


def search(team: Team, chance: Chance) -> int:
    """Search the lens that the workers have made current. Return the number of rings that their Polishers then hold."""
    levels = _thin(team, chance)
    advance("Searching", 1, 3)
    team.create(Polisher, chance)
    count, *_ = team.relay(Thinner.send, Polisher.search, Polisher.choose, args=[levels])  # All workers agree.
    advance("Searching", 2, 3)
    if count:
        _polish(team)
    advance("Searching", 3, 3)
    return count


def _thin(team: Team, chance: Chance) -> list[int]:
    """Peel the levels until each is small enough. Return the levels that are worth searching, the largest first.

    If a step wipes out a dense level, that step is undone and the level loses a random half of its vertices instead.
    """
    team.create(Thinner, _level_exponents(chance.scale))
    most_edges = max(LEAST_REMNANT, chance.scale // REMNANT_SHARE)
    least_degrees = np.zeros(LEVELS, np.int64)  # that a vertex needs to stay in each level in the next round
    halved = 0  # has a bit for each level that is halved in the next round
    is_whole = np.ones(LEVELS, bool)  # whether a level has never been too large
    while True:
        shares = team.relay(Thinner.drop, Thinner.count, args=[least_degrees, halved])
        sizes = LevelSizes(*(np.sum(field, axis=0) for field in zip(*shares, strict=True)))
        edges = sizes.ends // 2
        is_wiped_out = (edges == 0) & (least_degrees > DENSE)
        too_large = np.flatnonzero(edges > most_edges)
        if not len(too_large) and not is_wiped_out.any():
            break
        is_whole[too_large] = False
        halved = int(np.packbits(is_wiped_out, bitorder="little")[0])
        least_degrees = np.ones(LEVELS, np.int64)
        for level in too_large:
            least_degrees[level] = _least_degree(sizes.histogram[level], edges[level], most_edges)
    # Levels are nested, so a whole level with no more edges than the one below it has nothing new.
    repeats_level_below = is_whole & (np.diff(edges, prepend=0) == 0)
    largest_first = np.argsort(-edges, kind="stable").tolist()
    return [level for level in largest_first if edges[level] and not repeats_level_below[level]]


def _level_exponents(scale: int) -> list[int]:
    """The exponent of each level's largest product. The last level reaches to about M, and the one before halfway."""
    last_fixed = FIXED_EXPONENTS[-1]
    top = max(scale.bit_length() - 1, last_fixed + 2)
    return [*FIXED_EXPONENTS, (last_fixed + top) // 2, top]


def _least_degree(histogram: I64, edges: int, most_edges: int) -> int:
    """The degree that a vertex needs to stay, if a round is to bring a level of `edges` down towards `most_edges`.

    `histogram` counts the level's vertices by their degree.
    """
    # An edge goes when either of its ends does, so the share of ends to remove is half the share of edges.
    kept = max(LEAST_KEPT, (1 + most_edges / edges) / 2)
    ends_by_degree = histogram * np.arange(len(histogram))
    shares_up_to = np.cumsum(ends_by_degree) / (2 * edges)  # of the ends, at vertices of at most each degree
    return int(np.searchsorted(shares_up_to, 1 - kept)) + 1


def _polish(team: Team) -> None:
    """Let two sets of vertices take turns to move to the rings whose surprise they raise most, until neither moves."""
    quiet_turns = 0
    for turn in range(MOST_TURNS):
        moved, *_ = team.relay(Polisher.count, Polisher.move, Polisher.adopt, args=[turn])
        quiet_turns = 0 if moved else quiet_turns + 1
        if quiet_turns == 2:
            return
