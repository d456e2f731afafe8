"""The groups of the past, at several levels, and how much denser than their degrees they are in the window.

Groups begin as single targets, or single vertices in a one-sided graph, and grow by votes. The graph of these groups is
small, and every worker clusters it alike. A group goes by the rank of its founder's key, so no tie depends on the team.

A turn of voting is the relay `tell`, `vote`.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32, U64, Array
from dupin_ray.kernels.constants import TARGET
from dupin_ray.kernels.unusual import pairs as pair_kernels
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.unusual.lens import account_keys, weighted
from dupin_ray.worker.unusual.louvain import MassGraph, both_ways
from dupin_ray.worker.unusual.period import Period
from dupin_ray.worker.unusual.turning import Turner
from dupin_ray.worker.worker import Worker, broadcasts

RESOLUTIONS = (64, 8, 1, 1)  # of modularity, for the levels above the first
JOINING_GAIN = 1.0  # in the window, a vertex changes its group only for more edges than this beyond chance
JOINING_SHARE = 0.4  # and a target only for this share of its edges, or a ring of new merchants would be adopted
HEAVY_LINK = 64  # links between groups are counted by their weight up to here


class GroupNews(NamedTuple):
    """What a worker tells the others of its vertices."""

    groups: I32  # by local index
    volumes: Array  # (groups, 2) the degrees of each group's sources and of its targets


class Links(NamedTuple):
    """Edges between groups, as `pairs.list_links` writes them, and how often each occurs."""

    pairs: I64  # each is lower group << 32 | higher group, and they are sorted
    weights: I64


class _Ballot:
    """The vertices of one graph, the past or the window, and the groups that they are in."""

    def __init__(self, worker: Worker, halves: tuple[Adjacency, Adjacency], scale: int) -> None:
        store = worker.part(Store)
        self._worker, self.halves, self.scale, self.two_sided = worker, halves, scale, store.layout.bipartite
        self.degrees = halves[0].lengths() + halves[1].lengths()
        self._sides = store.ids.tags & TARGET
        voters = where(self.degrees > 0)
        second = (self._sides[voters] if self.two_sided else account_keys(store, voters) & np.uint64(1)).astype(bool)
        self.turns = (voters[~second], voters[second])  # in a two-sided graph, the sources and the targets
        self.own_groups = np.full(len(self.degrees), -1, np.int32)
        self.count = 0  # of groups

    def news(self) -> GroupNews:
        cells = 2 * (self.own_groups + 1) + self._sides  # the first two are those of vertices without a group
        volumes = np.bincount(cells, self.degrees, 2 * self.count + 2)[2:]
        return GroupNews(self.own_groups.copy(), volumes.reshape(-1, 2))

    def hear(self, inbox: list[GroupNews]) -> None:
        self.groups = self._worker.interleave([news.groups for news in inbox])
        self.volumes: F64 = np.sum([news.volumes for news in inbox], axis=0)

    def vote(self, turn: int, least_gain: float, least_share: float) -> None:
        """Move each vertex of `turns[turn]` to the group where its edges most exceed what chance gives.

        The excess must be above `least_gain` edges, and above `least_share` of the vertex's degree.
        """
        far_side = 1 - turn if self.two_sided else 0
        shares = self.volumes[:, far_side] / self.scale
        own_share = 0.0 if self.two_sided else 1 / self.scale
        graph = (self.turns[turn], *self.halves[0].plain, *self.halves[1].plain, self.groups)

        def vote(ticket: I64) -> None:
            scratch = (np.zeros(self.count, np.int32), np.empty(self.count + 1, np.int32))
            pair_kernels.vote(ticket, *graph, shares, own_share, least_gain, least_share, *scratch, self.own_groups)

        self._worker.together(vote)

    def masses(self) -> F64:
        """Two masses for each group, whose product over `scale` is the edges that chance puts inside the group.

        They are the volumes of its two sides, or in a one-sided graph its volume and half of that.
        """
        return self.volumes if self.two_sided else self.volumes[:, :1] * np.array([1, 0.5])


class Grouper:
    """Takes over the mirror of the past from the Turner. The scales are M for the past and for the window."""

    def __init__(self, worker: Worker, past_scale: int, window_scale: int) -> None:
        self._worker, self._period = worker, worker.part(Period)
        self._past = _Ballot(worker, (self._period.past, worker.part(Turner).finish()), past_scale)
        self._window = _Ballot(worker, worker.part(Store).view.halves, window_scale)
        self._period.has_past = self._past.degrees > 0

    @broadcasts
    def announce(self) -> U64:
        """The keys of the founders here. `found` follows in the same relay."""
        past = self._past
        self._founders: U32 = past.turns[1] if past.two_sided else np.concatenate(past.turns)
        self._keys = account_keys(self._worker.part(Store), self._founders)
        return self._keys

    def found(self, inbox: list[U64]) -> None:
        """Give each founder a group of its own, numbered by the place of its key among all workers' keys."""
        keys = np.sort(np.concatenate(inbox))
        self._past.own_groups[self._founders] = np.searchsorted(keys, self._keys)
        self._past.count = len(keys)

    @broadcasts
    def tell(self, turn: int) -> GroupNews:
        self._turn = turn % 2
        return self._past.news()

    def vote(self, inbox: list[GroupNews]) -> None:
        self._past.hear(inbox)
        self._past.vote(self._turn, least_gain=0.0, least_share=0.0)

    def link(self, inbox: list[GroupNews]) -> list[Links]:
        """Send each link between two groups to one worker, the same for all. It follows `tell`, and `merge` follows."""
        past = self._past
        past.hear(inbox)
        pairs = np.empty(len(past.halves[0]) + 1, np.int64)
        count = pair_kernels.list_links(*past.halves[0].plain, past.own_groups, past.groups, pairs)
        links = Links(*np.unique(pairs[:count], return_counts=True))
        bounds = np.arange(1, self._worker.size) * past.count // self._worker.size
        cuts = np.searchsorted(links.pairs, bounds << 32)
        return [Links(*share) for share in zip(np.split(links.pairs, cuts), np.split(links.weights, cuts), strict=True)]

    def merge(self, inbox: list[Links]) -> I64:
        """Return how many of the links here have each weight, up to HEAVY_LINK."""
        pairs, weights = map(np.concatenate, zip(*inbox, strict=True))
        order = np.argsort(pairs, kind="stable")  # which is quick on a few sorted runs
        firsts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
        self._links = Links(pairs[order[firsts]], np.add.reduceat(weights[order], firsts))
        return np.bincount(np.minimum(self._links.weights, HEAVY_LINK), minlength=HEAVY_LINK + 1)

    @broadcasts
    def share(self, least_weight: int) -> Links:
        """Send everyone the links here that have at least this weight. `cluster` follows in the same relay."""
        kept = self._links.weights >= least_weight
        return Links(self._links.pairs[kept], self._links.weights[kept])

    def cluster(self, inbox: list[Links]) -> int:
        """Find the coarser levels of groups, and let the past go. Return how many levels there are in all."""
        past = self._past
        pairs, weights = map(np.concatenate, zip(*inbox, strict=True))
        ends = np.stack([pairs >> 32, pairs & 0xFFFFFFFF], axis=1).astype(np.uint32)
        graph = MassGraph(*both_ways(ends, weights, past.count), past.masses())
        coarser = graph.hierarchy([resolution / past.scale for resolution in RESOLUTIONS])
        self._levels = [np.arange(past.count, dtype=np.int32), *coarser]
        self._past_groups = past.own_groups
        del self._past, self._links
        return len(self._levels)

    @broadcasts
    def enter_level(self, level: int) -> GroupNews:
        """Put the window's vertices in their groups of the past. The relay goes on with the next four methods."""
        window, merged = self._window, self._levels[level]
        window.own_groups = np.append(merged, np.int32(-1))[self._past_groups]
        window.count = int(merged.max()) + 1
        return window.news()

    @broadcasts
    def place_targets(self, inbox: list[GroupNews]) -> GroupNews:
        self._window.hear(inbox)
        self._window.vote(1, JOINING_GAIN, JOINING_SHARE)
        return self._window.news()

    @broadcasts
    def place_sources(self, inbox: list[GroupNews]) -> GroupNews:
        """In a one-sided graph, each of the two turns has half of the vertices, and all count as targets."""
        self._window.hear(inbox)
        self._window.vote(0, JOINING_GAIN, 0.0 if self._window.two_sided else JOINING_SHARE)
        return self._window.news()

    @broadcasts
    def count_inside(self, inbox: list[GroupNews]) -> I64:
        window = self._window
        window.hear(inbox)
        inside = np.zeros(window.count, np.int64)
        pair_kernels.count_inside(*window.halves[0].plain, window.own_groups, window.groups, inside)
        return inside

    def lift(self, inbox: list[I64]) -> None:
        """Work out each group's *lift*: its edges in the window over those that chance gives it, with 1 added to both.

        An edge within a group keeps the largest lift that any level gives it.
        """
        window = self._window
        expected = window.masses().prod(axis=1) / window.scale
        lifts = ((np.sum(inbox, axis=0) + 1) / (expected + 1)).astype(np.float32)
        for lists in self._period.lifted:
            pair_kernels.lift_inside(*weighted(lists), window.own_groups, window.groups, lifts)
