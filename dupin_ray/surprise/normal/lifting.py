"""How much denser than their degrees the past's groups are in the window.

This lift is (the group's edges in the window + 1) / (those that chance gives it + 1). At each resolution the window's
vertices start in the groups of the past, and may change them once.
"""

import numpy as np

from dupin_ray.base.arrays import F32, I64, U32, Mask
from dupin_ray.cluster.team import Team
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.surprise.normal.ballot import SOURCES_TURN, TARGETS_TURN, Ballot, Moves
from dupin_ray.surprise.normal.grouping import RESOLUTIONS
from dupin_ray.surprise.normal.past_groups import PastGroups
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

JOINING_GAIN = 1.0  # A vertex changes its group only for more edges than this beyond chance,
JOINING_SHARE = 0.4  # and a target only for this share of its edges, or a ring of new merchants would be adopted.


class Lifter:
    """A worker's part that `lift_groups` runs. The Store's view is the window, and `degrees` go by vertex number.

    For each entry of each of the `lifted` lists, `lifts` then has the largest lift of a group with both ends, or 1.
    """

    def __init__(
        self, worker: Worker, total_volume: int, degrees: U32, is_target: Mask, lifted: list[Adjacency]
    ) -> None:
        self._worker = worker
        self._past = worker.part(PastGroups)
        self._ballot = ballot = Ballot(worker, worker.part(Store).view.halves, total_volume)
        ballot.degrees = degrees
        self._lifted = lifted
        self.lifts = [np.ones(len(lists), np.float32) for lists in lifted]
        self._finest_volumes = np.zeros((2 if ballot.two_sided else 1, len(self._past.resolutions[0])))
        group_kernels.sum_volumes(self._past.groups, degrees, is_target, self._finest_volumes)

    @broadcasts
    def place_targets(self, resolution: int) -> Moves:
        """Put the vertices in the past's groups at this resolution, and let the targets change them."""
        ballot, merged = self._ballot, self._past.resolutions[resolution]
        # A vertex without a group has the index -1, which picks the -1 that is appended.
        ballot.groups = np.append(merged, np.int32(-1))[self._past.groups]
        ballot.volumes = np.array([np.bincount(merged, side) for side in self._finest_volumes])
        return ballot.vote(TARGETS_TURN, JOINING_GAIN, JOINING_SHARE)

    @broadcasts
    def place_sources(self, inbox: list[Moves]) -> Moves:
        """Do the same for the sources. In a one-sided graph these are half of the vertices, and count as targets."""
        ballot = self._ballot
        ballot.apply(inbox, TARGETS_TURN)
        return ballot.vote(SOURCES_TURN, JOINING_GAIN, 0.0 if ballot.two_sided else JOINING_SHARE)

    def count_inside(self, inbox: list[Moves]) -> list[I64]:
        """Count the window's edges here within each group. Each worker is sent the counts of a range of groups."""
        ballot = self._ballot
        ballot.apply(inbox, SOURCES_TURN)
        inside = np.zeros(ballot.count, np.int64)
        group_kernels.count_inside(*ballot.once.arrays, ballot.own_groups(), ballot.groups, inside)
        return [inside[self._range_of(rank)] for rank in range(self._worker.size)]

    @broadcasts
    def weigh(self, inbox: list[I64]) -> F32:
        """Send everyone the lifts of this worker's range of groups."""
        expected = self._ballot.masses(self._range_of(self._worker.rank)).prod(axis=1) / self._ballot.total_volume
        return ((np.sum(inbox, axis=0) + 1) / (expected + 1)).astype(np.float32)

    def lift(self, inbox: list[F32]) -> None:
        groups = (self._ballot.own_groups(), self._ballot.groups, np.concatenate(inbox))

        def lift_lists(place: int) -> None:
            group_kernels.lift_inside(*self._lifted[place].arrays, self.lifts[place], *groups)

        self._worker.map(lift_lists, range(len(self._lifted)))

    def _range_of(self, rank: int) -> slice:
        count, size = self._ballot.count, self._worker.size
        return slice(rank * count // size, (rank + 1) * count // size)


def lift_groups(team: Team) -> None:
    """Have the workers' Lifters find the lifts at every resolution."""
    steps = (Lifter.place_targets, Lifter.place_sources, Lifter.count_inside, Lifter.weigh, Lifter.lift)
    for resolution in range(1 + len(RESOLUTIONS)):
        team.relay(*steps, args=[resolution])
