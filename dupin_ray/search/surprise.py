"""The search for every ring that is denser than chance explains, in one lens. `base/chance.py` has the model.

1. Thin: keep the edges that chance explains worst, at eight levels, and peel each level until it is a small remnant.
2. Seed: deal the remnants to the workers, which partition and polish them, and choose disjoint rings among all.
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

FIXED_EXPONENTS = (4, 6, 8, 10, 12, 14)  # the first levels end at these powers of two, and the last two follow M
LEAST_REMNANT, REMNANT_SHARE = 1 << 19, 64  # a remnant may have so many edges, or one in so many of the graph's
LEAST_KEPT = 0.55  # one round aims to keep at least this share of a level's ends of edges
DENSE = 8  # a level that is peeled above this degree may be one large ring
MOST_TURNS = 12


def search(team: Team, chance: Chance) -> int:
    """Search the lens that the workers have made current. Return the number of rings that their Polishers then hold."""
    levels = _thin(team, chance)
    advance("Searching", 1, 3)
    team.create(Polisher, chance)
    count = team.relay(Thinner.send, Polisher.search, Polisher.choose, args=[levels])[0]
    advance("Searching", 2, 3)
    if count:
        _polish(team)
    advance("Searching", 3, 3)
    return count


def _thin(team: Team, chance: Chance) -> list[int]:
    """Peel the levels until each fits. Return those that are worth searching, the largest first.

    If a step wipes out a dense level, that step is undone and the level is halved instead.
    """
    top = max(chance.scale.bit_length() - 1, FIXED_EXPONENTS[-1] + 2)
    team.create(Thinner, [*FIXED_EXPONENTS, (FIXED_EXPONENTS[-1] + top) // 2, top])
    limit = max(LEAST_REMNANT, chance.scale // REMNANT_SHARE)
    least_degrees = np.zeros(LEVELS, np.int64)  # that a vertex needs to stay in each level in the next round
    halved = 0  # has a bit for each level that is halved in the next round
    is_whole = np.ones(LEVELS, bool)  # whether a level has never been too large
    while True:
        shares = team.relay(Thinner.drop, Thinner.count, args=[least_degrees, halved])
        sizes = LevelSizes(*(np.sum(field, axis=0) for field in zip(*shares, strict=True)))
        edges = sizes.ends // 2
        is_wiped_out = (edges == 0) & (least_degrees > DENSE)
        too_large = np.flatnonzero(edges > limit)
        if not len(too_large) and not is_wiped_out.any():
            break
        is_whole[too_large] = False
        halved = int(np.packbits(is_wiped_out, bitorder="little")[0])
        least_degrees = np.ones(LEVELS, np.int64)
        for level in too_large:
            least_degrees[level] = _least_degree(sizes.histogram[level], edges[level], limit)
    repeats_the_last = is_whole & (np.diff(edges, prepend=0) == 0)
    return [
        level for level in np.argsort(-edges, kind="stable").tolist() if edges[level] and not repeats_the_last[level]
    ]


def _least_degree(histogram: I64, edges: int, limit: int) -> int:
    """The least degree that takes enough vertices out of a level."""
    kept = max(LEAST_KEPT, (1 + limit / edges) / 2)  # of the ends, since an edge goes with either of its two
    shares_up_to = np.cumsum(histogram * np.arange(len(histogram))) / (2 * edges)  # by degree
    return int(np.searchsorted(shares_up_to, 1 - kept)) + 1


def _polish(team: Team) -> None:
    """Two sets of vertices take turns to move, until neither does."""
    quiet_turns = 0
    for turn in range(MOST_TURNS):
        moved = team.relay(Polisher.count, Polisher.move, Polisher.adopt, args=[turn])[0]
        quiet_turns = 0 if moved else quiet_turns + 1
        if quiet_turns == 2:
            return
