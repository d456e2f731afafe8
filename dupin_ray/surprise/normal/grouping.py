"""The groups of the past, at several levels, and how much denser than their degrees they are in the window.

The *window* is the rows that are searched, and the *past* the rows before them. A *group* is a community of vertices.
Each begins as one *founder*: a target, or any vertex of a one-sided graph. Groups grow by *votes*, in which a vertex
joins the group where its edges most exceed what chance gives. The graph of these groups is small, and every worker
clusters it alike, into *levels* of ever larger groups. A group is numbered by the place of its founder's key, a hash of
its id, so no tie depends on the team.

A graph's *scale* is M, its number of edges, or twice that if it is one-sided. A *volume* is a sum of degrees.
"""

from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32, U64, Array
from dupin_ray.cluster.team import Team
from dupin_ray.kernels.constants import TARGET
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.louvain import MassGraph, both_ways
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

VOTING_TURNS = 6  # in each, one of two sets of vertices moves to the groups that suit them best
MOST_LINKS = 1 << 21  # between groups, that one worker clusters. Beyond that the lightest are left out
RESOLUTIONS = (64, 8, 1, 1)  # of modularity, for the levels above the first. A lower one makes larger groups
JOINING_GAIN = 1.0  # in the window, a vertex changes its group only for more edges than this beyond chance
JOINING_SHARE = 0.4  # and a target only for this share of its edges, or a ring of new merchants would be adopted
HEAVY_LINK = 64  # links between groups are counted by their weight up to here
SOURCES_TURN, TARGETS_TURN = 0, 1  # In a one-sided graph, each turn is that of a random half of the vertices.


class GroupNews(NamedTuple):
    """What a worker tells the others of its vertices."""

    groups: I32  # by local index
    volumes: Array  # (groups, 2) the degrees of each group's sources and of its targets


class Links(NamedTuple):
    """Pairs of groups that have edges between them. A link's weight is the number of those edges."""

    pairs: I64  # each is lower group << 32 | higher group, and they are sorted
    weights: I64


class _Ballot:
    """The vertices of one graph, the past or the window, and the groups that they are in."""

    def __init__(self, worker: Worker, halves: tuple[Adjacency, Adjacency], scale: int) -> None:
        store = worker.part(Store)
        self._worker = worker
        self.once, self.mirror = halves
        self.scale = scale
        self.two_sided = store.layout.bipartite
        self.degrees = self.once.lengths() + self.mirror.lengths()  # by local index
        self._sides = store.ids.tags & TARGET  # by local index, 1 for a target of a two-sided graph, and otherwise 0
        voters = where(self.degrees > 0)
        if self.two_sided:
            votes_second = self._sides[voters].astype(bool)
        else:
            votes_second = (account_keys(store, voters) & np.uint64(1)).astype(bool)
        self.turns = (voters[~votes_second], voters[votes_second])  # the local vertices that vote in each turn
        self.own_groups = np.full(len(self.degrees), -1, np.int32)  # by local index, -1 for a vertex in no group
        self.count = 0  # of groups
        # `hear` sets these two, for the whole team.
        self.groups: I32  # by vertex number
        self.volumes: F64  # (groups, 2) of each group's sources and of its targets

    def news(self) -> GroupNews:
        """The groups of the vertices here, and their part of the volumes, for every worker to `hear`."""
        # A cell is one side of one group. The first two cells are for the vertices without a group, and are dropped.
        cells = 2 * (self.own_groups + 1) + self._sides
        volumes = np.bincount(cells, weights=self.degrees, minlength=2 * self.count + 2)[2:]
        return GroupNews(self.own_groups.copy(), volumes.reshape(-1, 2))

    def hear(self, inbox: list[GroupNews]) -> None:
        """Set `groups` and `volumes` from the `news` of all workers."""
        self.groups = self._worker.interleave([news.groups for news in inbox])
        self.volumes = np.sum([news.volumes for news in inbox], axis=0)

    def vote(self, turn: int, least_gain: float, least_share: float) -> None:
        """Move each vertex of `turns[turn]` to the group where its edges most exceed what chance gives.

        The excess must be above `least_gain` edges, and above `least_share` of the vertex's degree.
        """
        far_side = 1 - turn if self.two_sided else 0  # The vertices of a one-sided graph are all on side 0.
        shares = self.volumes[:, far_side] / self.scale  # the chance that a voter's edge leads into each group
        own_share = 0.0 if self.two_sided else 1 / self.scale  # what each of its own edges adds to its group's share

        def vote_on_thread(ticket: I64) -> None:
            votes = np.zeros(self.count, np.int32)
            touched = np.empty(self.count + 1, np.int32)
            group_kernels.vote(
                ticket,
                self.turns[turn],
                *self.once.arrays,
                *self.mirror.arrays,
                self.groups,
                shares,
                own_share,
                least_gain,
                least_share,
                votes,
                touched,
                self.own_groups,
            )

        self._worker.together(vote_on_thread)

    def masses(self) -> F64:
        """Two masses for each group, whose product over `scale` is the edges that chance puts inside the group.

        They are the volumes of its two sides, or in a one-sided graph its volume and half of that.
        """
        return self.volumes if self.two_sided else self.volumes[:, :1] * np.array([1, 0.5])


class Grouper:
    """A worker's part in finding the groups of `past`, which is two halves. The Store's view is the window.

    `lift_groups` runs it. `lifts` then has, for each entry of each of the `lifted` lists, its *lift*: the factor on
    what chance expects of the pair, which is above 1 only within a group.
    """

    def __init__(
        self,
        worker: Worker,
        past: tuple[Adjacency, Adjacency],
        past_scale: int,
        window_scale: int,
        lifted: list[Adjacency],
    ) -> None:
        self._worker = worker
        self._past = _Ballot(worker, past, past_scale)
        self._window = _Ballot(worker, worker.part(Store).view.halves, window_scale)
        self._lifted = lifted
        self.lifts = [np.ones(len(lists), np.float32) for lists in lifted]

    @broadcasts
    def announce(self) -> U64:
        """Send everyone the keys of the founders here."""
        past = self._past
        self._founders: U32 = past.turns[TARGETS_TURN] if past.two_sided else np.concatenate(past.turns)
        self._keys = account_keys(self._worker.part(Store), self._founders)
        return self._keys

    def start_groups(self, inbox: list[U64]) -> None:
        """Give each founder a group of its own, numbered by the place of its key among all workers' keys."""
        keys = np.sort(np.concatenate(inbox))
        self._past.own_groups[self._founders] = np.searchsorted(keys, self._keys)
        self._past.count = len(keys)

    @broadcasts
    def tell(self) -> GroupNews:
        """Send everyone the past's groups here."""
        return self._past.news()

    @broadcasts
    def open_vote(self, turn: int) -> GroupNews:
        """Do as `tell` does, and note whose turn it is in the `vote` that follows."""
        self._turn = turn % 2
        return self.tell()

    def vote(self, inbox: list[GroupNews]) -> None:
        """Move the past's vertices whose turn it is, for any gain over chance."""
        self._past.hear(inbox)
        self._past.vote(self._turn, least_gain=0.0, least_share=0.0)

    def link(self, inbox: list[GroupNews]) -> list[Links]:
        """Count the past's edges here by the two groups that they join, and deal those links to the workers.

        Each worker gets the links whose lower group is in a range of its own, so all counts of one link meet there.
        """
        past = self._past
        past.hear(inbox)
        pairs = np.empty(len(past.once) + 1, np.int64)
        count = group_kernels.list_links(*past.once.arrays, past.own_groups, past.groups, pairs)
        links = Links(*np.unique(pairs[:count], return_counts=True))
        first_groups = np.arange(1, self._worker.size) * past.count // self._worker.size  # of the ranks from 1 on
        cuts = np.searchsorted(links.pairs, first_groups << 32)
        return [Links(*share) for share in zip(np.split(links.pairs, cuts), np.split(links.weights, cuts), strict=True)]

    def merge(self, inbox: list[Links]) -> I64:
        """Add up the workers' counts of each link. Return how many links here have each weight, up to HEAVY_LINK.

        Heavier links are counted with those of that weight.
        """
        pairs, weights = map(np.concatenate, zip(*inbox, strict=True))
        order = np.argsort(pairs, kind="stable")  # which is quick on a few sorted runs
        firsts = np.flatnonzero(np.diff(pairs[order], prepend=-1))  # where each run of equal pairs starts
        self._links = Links(pairs[order[firsts]], np.add.reduceat(weights[order], firsts))
        return np.bincount(np.minimum(self._links.weights, HEAVY_LINK), minlength=HEAVY_LINK + 1)

    @broadcasts
    def share(self, least_weight: int) -> Links:
        """Send everyone the links here that have at least this weight."""
        kept = self._links.weights >= least_weight
        return Links(self._links.pairs[kept], self._links.weights[kept])

    def cluster(self, inbox: list[Links]) -> int:
        """Find the coarser levels of groups, and let the past go. Return how many levels there are in all."""
        past = self._past
        pairs, weights = map(np.concatenate, zip(*inbox, strict=True))
        ends = np.stack([pairs >> 32, pairs & 0xFFFFFFFF], axis=1).astype(np.uint32)
        graph = MassGraph(*both_ways(ends, weights, past.count), past.masses())
        coarser = graph.hierarchy([resolution / past.scale for resolution in RESOLUTIONS])
        # Each level has, for each group of the votes, the group that it is part of there.
        self._levels = [np.arange(past.count, dtype=np.int32), *coarser]
        self._past_groups = past.own_groups
        del self._past, self._links
        return len(self._levels)

    @broadcasts
    def enter_level(self, level: int) -> GroupNews:
        """Put the window's vertices in the groups that the past gave them at this level, and tell everyone."""
        window = self._window
        merged = self._levels[level]
        # A vertex without a group has the index -1, which picks the -1 that is appended.
        window.own_groups = np.append(merged, np.int32(-1))[self._past_groups]
        window.count = int(merged.max()) + 1
        return window.news()

    @broadcasts
    def place_targets(self, inbox: list[GroupNews]) -> GroupNews:
        """Let the targets change groups by their edges in the window, and tell everyone."""
        self._window.hear(inbox)
        self._window.vote(TARGETS_TURN, JOINING_GAIN, JOINING_SHARE)
        return self._window.news()

    @broadcasts
    def place_sources(self, inbox: list[GroupNews]) -> GroupNews:
        """Do the same for the sources. In a one-sided graph these are half of the vertices, and count as targets."""
        self._window.hear(inbox)
        least_share = 0.0 if self._window.two_sided else JOINING_SHARE
        self._window.vote(SOURCES_TURN, JOINING_GAIN, least_share)
        return self._window.news()

    @broadcasts
    def count_inside(self, inbox: list[GroupNews]) -> I64:
        """Send everyone how many of the window's edges here lie within each group."""
        window = self._window
        window.hear(inbox)
        inside = np.zeros(window.count, np.int64)
        group_kernels.count_inside(*window.once.arrays, window.own_groups, window.groups, inside)
        return inside

    def lift(self, inbox: list[I64]) -> None:
        """Work out each group's *lift*: its edges in the window over those that chance gives it, with 1 added to both.

        An edge within a group keeps the largest lift that any level gives it.
        """
        window = self._window
        expected = window.masses().prod(axis=1) / window.scale
        lifts = ((np.sum(inbox, axis=0) + 1) / (expected + 1)).astype(np.float32)
        for lists, factors in zip(self._lifted, self.lifts, strict=True):
            group_kernels.lift_inside(*lists.arrays, factors, window.own_groups, window.groups, lifts)


def lift_groups(team: Team) -> list[str]:
    """Have the workers' Groupers find the groups and their lifts. Return a warning if a cap has cut that short."""
    team.relay(Grouper.announce, Grouper.start_groups)
    for turn in range(VOTING_TURNS):
        team.relay(Grouper.open_vote, Grouper.vote, args=[turn])

    # Two groups are linked if the past has edges between them, and the link's weight is the number of those edges.
    by_weight = np.sum(team.relay(Grouper.tell, Grouper.link, Grouper.merge), axis=0)
    at_least = np.cumsum(by_weight[::-1])[::-1]  # how many links have each weight, or more
    # The last count is of all the heavy links, which are kept however many they are.
    least_weight = int(np.count_nonzero(at_least[:-1] > MOST_LINKS))
    levels, *_ = team.relay(Grouper.share, Grouper.cluster, args=[least_weight])

    steps: Any = (Grouper.enter_level, Grouper.place_targets, Grouper.place_sources, Grouper.count_inside, Grouper.lift)
    for level in range(levels):
        team.relay(*steps, args=[level])
    if least_weight <= 1:
        return []
    return [
        f"The past is too large to be grouped whole, so groups with fewer than {least_weight} links between them were "
        "taken as apart. A large, loose community may be reported as a ring."
    ]
