"""The groups of one graph's vertices, the past's or the window's, and the votes by which they change.

Every worker knows every vertex's group, and each group's volume: the sum of its members' degrees on one side. After a
vote the workers tell each other only who has moved. `total_volume` is that of the whole graph, the M of
`base/chance.py`.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U8, U32
from dupin_ray.kernels.constants import TARGET
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

SOURCES_TURN, TARGETS_TURN = 0, 1  # In a one-sided graph, each turn is that of a random half of the vertices.


class Moves(NamedTuple):
    """The vertices of one worker that have changed their groups."""

    has_moved: U8  # a packed bit for each local index
    groups: I32  # the new group of each


class Ballot:
    """One worker's view of the groups in the graph of which it has the two `halves`."""

    def __init__(self, worker: Worker, halves: tuple[Adjacency, Adjacency], total_volume: int) -> None:
        store = worker.part(Store)
        self._worker = worker
        self.once, self.mirror = halves
        self.total_volume = total_volume
        self.two_sided = store.layout.bipartite
        self.own_degrees: U32 = (self.once.lengths() + self.mirror.lengths()).astype(np.uint32)
        voters = where(self.own_degrees > 0)
        if self.two_sided:
            votes_second = (store.ids.tags[voters] & TARGET).astype(bool)
        else:
            votes_second = (account_keys(store, voters) & np.uint64(1)).astype(bool)
        self.turns = (voters[~votes_second], voters[votes_second])  # the local vertices that vote in each turn

        # The owner sets these three before any vote.
        self.degrees: U32  # by vertex number
        self.groups: I32  # by vertex number, -1 for a vertex in no group
        self.volumes: F64  # (sides, groups) of each group's sources and, in a two-sided graph, of its targets

    @property
    def count(self) -> int:
        """The number of groups."""
        return self.volumes.shape[1]

    def own_groups(self) -> I32:
        """A copy of the groups of the vertices here, by local index."""
        worker = self._worker
        return self.groups[worker.rank :: 1 << worker.bits][: len(self.own_degrees)].copy()

    def moves_to(self, own_groups: I32) -> Moves:
        """The moves that would give the vertices here these groups."""
        has_moved = own_groups != self.own_groups()
        return Moves(np.packbits(has_moved), own_groups[has_moved])

    def apply(self, inbox: list[Moves], turn: int) -> None:
        """Make the moves of all workers, which are those of vertices that vote in this turn."""
        volumes = self.volumes[turn if self.two_sided else 0]
        for rank, moves in enumerate(inbox):
            numbers = self._worker.numbers(where(np.unpackbits(moves.has_moved).view(bool)), rank)
            group_kernels.apply_moves(numbers, moves.groups, self.degrees, self.groups, volumes)

    def vote(self, turn: int, least_gain: float, least_share: float) -> Moves:
        """Let each vertex of `turns[turn]` pick the group where its edges most exceed what chance gives.

        The excess must be above `least_gain` edges, and above `least_share` of the vertex's degree.
        """
        far_volumes = self.volumes[1 - turn if self.two_sided else 0]
        own_groups = self.own_groups()

        def vote_on_thread(ticket: I64) -> None:
            votes = np.zeros(self.count, np.int32)
            touched = np.empty(self.count + 1, np.int32)
            group_kernels.vote(
                ticket,
                self.turns[turn],
                *self.once.arrays,
                *self.mirror.arrays,
                self.groups,
                far_volumes,
                self.total_volume,
                not self.two_sided,
                least_gain,
                least_share,
                votes,
                touched,
                own_groups,
            )

        self._worker.together(vote_on_thread)
        return self.moves_to(own_groups)

    def masses(self, at: slice = slice(None)) -> F64:
        """Two masses for each group, as (groups, 2). Their product over M is the edges that chance puts inside.

        They are the volumes of its two sides, or in a one-sided graph its volume and half of that.
        """
        volumes = self.volumes[:, at]
        return np.stack([volumes[0], volumes[1] if self.two_sided else volumes[0] / 2], axis=1)
