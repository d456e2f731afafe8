"""The search for every block that is denser than chance explains, in one graph. `base/chance.py` has the model.

The search starts from eight nested subgraphs, the levels of `thinning.py`. The lowest has only the edges that chance
explains worst.

1. Thin: peel each level, by taking out its vertices of low degree, until it is small.
2. Propose: deal the levels to the workers, which find candidates in their pieces, and choose disjoint rings among all.
3. Polish: let every vertex of the whole graph join or leave these rings.

If rings fill a thinned level, others may have been peeled away, so the steps are repeated without them. Every step
works on all rings at once, so the barriers do not grow with their number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.base.chance import Chance
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise.blocks.graph import Draft, Searched
from dupin_ray.surprise.blocks.level_kernels import LEVELS
from dupin_ray.surprise.blocks.polishing import Choice, Polisher
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.blocks.thinning import LevelSizes, Thinner
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.scene import Scene
from dupin_ray.worker.worker import Worker

FIXED_EXPONENTS = (4, 6, 8, 10, 12, 14)  # of the first six levels' powers of two. Those of the last two follow M
LEAST_PIECE = 1 << 19  # a piece may always have so many edges
PIECE_DIVISOR = 64  # or M divided by this, if that is more
# The levels above the first QUIET_LEVELS have the edges of busy accounts. Against a past these are nearly all one large
# component of noise, so in a graph that is too large to be searched whole their pieces may be smaller.
QUIET_LEVELS = 4
LEAST_BUSY_PIECE = 1 << 16
MOST_PIECES = 16  # A level of up to so many pieces' edges may be cut into its components.
LEAST_KEPT = 0.55  # one round aims to keep at least this share of a level's ends of edges
DENSE = 8  # a level that is peeled above this degree may be one large ring
MOST_TURNS = 12  # of polishing
MOST_PASSES = 8  # through the three steps


@dataclass(frozen=True)
class Odds:
    """What a lens says of chance in its graph. These are the fields of a Chance that need no count of vertices."""

    total_volume: int
    two_sided: bool
    rarity: float = 1.0
    has_trees: bool = True  # whether a ring may be a star or a chain, all of which is lost with a level's leaves


class _Thinned(NamedTuple):
    """What thinning has left. The arrays go by level."""

    levels: list[int]  # those that are worth searching, the largest first
    least_degrees: I64  # the highest that a vertex has needed to stay, or 0 if the level is whole
    earlier_degrees: I64  # likewise for the vertices of small components, which the last round may have spared


def links_chance(scene: Scene, as_payees: bool) -> Odds:
    """Chance among the window's links. A one-sided graph's total volume is twice its edges, unless it has payees."""
    two_sided = scene.plan.bipartite or as_payees
    return Odds(scene.edges if two_sided else 2 * scene.edges, two_sided)


def find_blocks(
    scene: Scene, kind: type[Blocks], odds: Odds, draft: Callable[..., Draft], *args: Any
) -> list[FoundRings]:
    """Search the graph of which `draft(worker, *args)` gives each worker's share.

    Return its blocks, scored, as one object of that `kind`, or none if there is no block.
    """
    team = scene.team
    team.defer(Worker.create, Searched, draft, *args)
    vertex_counts, is_transposing = zip(*team.call(Searched.start), strict=True)
    if any(is_transposing):
        transpose(team)
    population = np.sum(team.call(Searched.complete, max(vertex_counts)), axis=0)
    chance = Chance(odds.total_volume, odds.two_sided, population, odds.rarity)
    count = _search(scene, chance, odds.has_trees)
    if not count:
        team.defer(Worker.drop, Polisher, Searched)
        return []
    blocks = kind(scene, chance, count)
    blocks.score(blocks.is_kept)
    return [blocks]


def cut_warnings(least_degrees: list[int]) -> list[str]:
    """A warning if the searches had to take out the vertices below these degrees."""
    if not least_degrees:
        return []
    least, most = min(least_degrees), max(least_degrees)
    links = f"{least}" if least == most else f"{least} to {most}"
    return [
        f"The graph is too large to be searched whole. A ring may be missed if its members have fewer than {links} "
        "links each within it, the more the busier they are. A shorter window, or one region at a time, lowers that."
    ]


def _search(scene: Scene, chance: Chance, has_trees: bool) -> int:
    """Search the workers' graph. Return the number of rings that their Polishers then hold."""
    team = scene.team
    most_edges = max(LEAST_PIECE, chance.total_volume // PIECE_DIVISOR)
    team.defer(Worker.create, Polisher, chance, most_edges)
    caps = np.full(LEVELS, most_edges)
    if scene.window and scene.edges > LEAST_PIECE:
        caps[QUIET_LEVELS if has_trees else 0 :] = max(LEAST_BUSY_PIECE, chance.total_volume // PIECE_DIVISOR)
    may_spare = np.arange(LEVELS) < (QUIET_LEVELS if scene.window else LEVELS)
    count = 0
    for _ in range(MOST_PASSES):
        thinned = _thin(team, chance, caps, may_spare)
        advance("Searching", 1, 3)
        choice: Choice
        choice, *_ = team.relay(Thinner.send, Polisher.search, Polisher.choose, args=[thinned.levels])  # All agree.
        advance("Searching", 2, 3)
        if choice.rings > count:
            _polish(team)
        advance("Searching", 3, 3)
        count = choice.rings
        least_degrees = np.where(choice.is_in_small_pieces, thinned.earlier_degrees, thinned.least_degrees)
        if not (choice.is_full & (least_degrees > 0)).any():
            break
    scene.least_degrees += least_degrees[least_degrees > 0].tolist()
    return count


def _thin(team: Team, chance: Chance, caps: I64, may_spare: Mask) -> _Thinned:
    """Peel the levels until each has at most its value in `caps` of edges.

    If a step wipes out a dense level, that step is undone and the level loses a random half of its vertices instead.
    """
    team.defer(Polisher.start_thinning, _level_exponents(chance.total_volume))
    least_degrees = np.zeros(LEVELS, np.int64)  # that a vertex needs to stay in each level in the next round
    halved = 0  # has a bit for each level that is halved in the next round
    sizes = _sizes(team.relay(Thinner.drop, Thinner.count, args=[least_degrees, halved]))
    # Levels are nested, so one with no more edges than the one below it has nothing new.
    is_distinct = np.diff(sizes.ends, prepend=0) > 0
    highest, earlier, edges_before = np.zeros((3, LEVELS), np.int64)  # The last two are as before a level's last cut.
    while True:
        edges = sizes.ends // 2
        is_wiped_out = (edges == 0) & (least_degrees > DENSE)
        too_large = np.flatnonzero(is_distinct & (edges > caps))
        if not len(too_large) and not is_wiped_out.any():
            break
        least_degrees = np.ones(LEVELS, np.int64)
        for level in too_large:
            least_degrees[level] = _least_degree(sizes.histogram[level], edges[level], caps[level])
        earlier[too_large], edges_before[too_large] = highest[too_large], edges[too_large]
        highest[too_large] = np.maximum(highest, least_degrees)[too_large]
        sizes = _sizes(team.relay(Thinner.drop, Thinner.count, args=[least_degrees, _mask(is_wiped_out)]))

    # A round that takes more than leaves may take many small rings whole. So its small components are spared.
    is_spared = may_spare & (highest > 2) & (edges_before <= MOST_PIECES * caps)
    if is_spared.any():
        edges = _sizes(team.relay(Thinner.undo_last_cut, Thinner.count, args=[_mask(is_spared)])).ends // 2
    largest_first = np.argsort(-edges, kind="stable").tolist()
    levels = [level for level in largest_first if edges[level] and is_distinct[level]]
    return _Thinned(levels, highest, np.where(is_spared, earlier, highest))


def _sizes(shares: list[LevelSizes]) -> LevelSizes:
    return LevelSizes(*(np.sum(field, axis=0) for field in zip(*shares, strict=True)))


def _mask(by_level: Mask) -> int:
    return int(np.packbits(by_level, bitorder="little")[0])


def _level_exponents(total_volume: int) -> list[int]:
    """The exponent of each level's largest product. The last level reaches to about M, and the one before halfway."""
    last_fixed = FIXED_EXPONENTS[-1]
    top = max(total_volume.bit_length() - 1, last_fixed + 2)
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
