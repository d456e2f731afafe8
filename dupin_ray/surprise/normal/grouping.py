"""The communities of the past, at several resolutions.

Each group grows from one seed: a target, or any vertex of a one-sided graph. It grows by votes, in which a vertex joins
the group where its edges most exceed what chance gives. The graph of these groups is small, and one worker clusters it
into ever larger ones. A group is numbered by the place of its seed's key, a hash of its id, so no tie depends on the
team.
"""

from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I32, I64, U32, U64, Array, concatenated, starts_of
from dupin_ray.cluster.team import Team
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.louvain import MassGraph, both_ways
from dupin_ray.surprise.normal import group_kernels
from dupin_ray.surprise.normal.ballot import TARGETS_TURN, Ballot, Moves
from dupin_ray.surprise.normal.past_groups import PastGroups
from dupin_ray.surprise.pairs import WindowPairs
from dupin_ray.surprise.rows import blocks_of
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts

VOTING_TURNS = 6  # in each, one of two sets of vertices moves to the groups that suit them best
RESOLUTIONS = (64, 8, 1, 1)  # of modularity, for the coarser groups. A lower one makes larger groups
# So many links between groups are clustered, or so many for each group if that is more. The weakest are left out.
LEAST_LINKS, LINKS_A_GROUP = 1 << 18, 4
MERGING_STEPS = 16  # A worker adds up its links in so many ranges, to save memory.
GRADES = 256  # in which links are counted by their strength, four to a doubling


class Links(NamedTuple):
    """Pairs of groups that have edges between them. A link's weight is the number of those edges."""

    pairs: I64  # each is lower group << 32 | higher group
    weights: I32

    def part(self, at: slice | Array) -> "Links":
        return Links(self.pairs[at], self.weights[at])


class Grouper:
    """A worker's part in finding the groups of the past, which has just been transposed. `find_groups` runs it."""

    def __init__(self, worker: Worker, total_volume: int) -> None:
        self._worker = worker
        self._past = worker.part(WindowPairs).past.unweighted()
        self._ballot = Ballot(worker, (self._past, worker.part(Transposer).finish()), total_volume)
        self._turn = TARGETS_TURN  # that of the moves which are on their way

    def send_keys(self) -> list[U64]:
        """Deal the seeds' keys to the workers, each of which has a range of keys."""
        worker, ballot = self._worker, self._ballot
        seeds = ballot.turns[TARGETS_TURN] if ballot.two_sided else np.concatenate(ballot.turns)
        keys = account_keys(worker.part(Store), seeds)
        places = worker.by_rank((keys >> np.uint64(32)) * np.uint64(worker.size) >> np.uint64(32))
        self._seeds = [seeds[at] for at in places]
        return [keys[at] for at in places]

    def place_keys(self, inbox: list[U64]) -> list[tuple[I32, int]]:
        """Tell each sender the places of its keys among those here, and how many those are."""
        order = np.argsort(np.concatenate(inbox))
        places = np.empty(len(order), np.int32)
        places[order] = np.arange(len(order))
        return [(own, len(order)) for own in np.split(places, np.cumsum([len(keys) for keys in inbox])[:-1])]

    @broadcasts
    def seed(self, inbox: list[tuple[I32, int]]) -> tuple[Moves, U32]:
        """Give each seed a group of its own. Send everyone those moves, and the degrees here."""
        ballot = self._ballot
        *firsts, count = starts_of(np.array([count for _, count in inbox]))
        ballot.volumes = np.zeros((2 if ballot.two_sided else 1, count))
        own_groups = np.full(len(ballot.own_degrees), -1, np.int32)
        for seeds, (places, _), first in zip(self._seeds, inbox, firsts, strict=True):
            own_groups[seeds] = first + places
        is_seed = own_groups >= 0
        return Moves(np.packbits(is_seed), own_groups[is_seed]), ballot.own_degrees

    @broadcasts
    def vote_first(self, inbox: list[tuple[Moves, U32]]) -> Moves:
        ballot = self._ballot
        ballot.degrees = self._worker.interleave([degrees for _, degrees in inbox])
        ballot.groups = np.full(len(ballot.degrees), -1, np.int32)
        return self.vote([moves for moves, _ in inbox])

    @broadcasts
    def vote(self, inbox: list[Moves]) -> Moves:
        """Make the last turn's moves, and send everyone those of the next, in which any gain over chance is enough."""
        self._ballot.apply(inbox, self._turn)
        self._turn = 1 - self._turn
        return self._ballot.vote(self._turn, least_gain=0.0, least_share=0.0)

    def link(self, inbox: list[Moves]) -> list[list[Links]]:
        """Count the past's edges here by the two groups that they join, and deal those links to the workers.

        Each worker gets the links whose lower group is in a range of its own, so all counts of one link meet there.
        """
        worker, ballot = self._worker, self._ballot
        ballot.apply(inbox, self._turn)
        self._drop_empty_groups()
        own_groups = ballot.own_groups()
        starts, stops, neighbours = ballot.once.arrays
        lengths = ballot.once.lengths()
        first_pairs = np.arange(1, worker.size) * ballot.count // worker.size << 32  # of the ranks from 1 on

        def link_some(at: slice) -> list[Links]:
            pairs = np.empty(lengths[at].sum() + 1, np.int64)
            count = group_kernels.list_links(starts[at], stops[at], neighbours, own_groups[at], ballot.groups, pairs)
            pairs, weights = np.unique(pairs[:count], return_counts=True)
            cuts = np.searchsorted(pairs, first_pairs)
            return list(map(Links, np.split(pairs, cuts), np.split(weights.astype(np.int32), cuts)))

        by_block = worker.map(link_some, blocks_of(lengths))
        del ballot.once, ballot.mirror, ballot.degrees
        return [list(by_rank) for by_rank in zip(*by_block, strict=True)]

    def merge(self, inbox: list[list[Links]]) -> tuple[I64, int]:
        """Add up the workers' counts of each link. Return how many links here have each grade, and all the groups.

        A link's strength is its weight, times the share that it has of the smaller of its groups.
        """
        worker, count = self._worker, self._ballot.count
        runs = [links for parcel in inbox for links in parcel]
        volumes = self._ballot.volumes.sum(axis=0)
        steps = np.arange(worker.rank * MERGING_STEPS, (worker.rank + 1) * MERGING_STEPS + 1)
        first_pairs = steps * count // (worker.size * MERGING_STEPS) << 32
        cuts = [np.searchsorted(run.pairs, first_pairs) for run in runs]

        def merge_some(step: int) -> tuple[Links, Array]:
            parts = [run.part(slice(*own[step : step + 2])) for run, own in zip(runs, cuts, strict=True)]
            pairs, weights = concatenated(parts)
            order = np.argsort(pairs, kind="stable")  # which is quick on sorted runs
            firsts = np.flatnonzero(np.diff(pairs[order], prepend=-1))  # where each run of equal pairs starts
            pairs, weights = pairs[order[firsts]], np.add.reduceat(weights[order], firsts, dtype=np.int32)
            smaller = np.minimum(volumes[pairs >> 32], volumes[pairs & 0xFFFFFFFF])
            return Links(pairs, weights), _grades(weights.astype(np.float64) ** 2 / smaller)

        self._graded = worker.map(merge_some, range(MERGING_STEPS))
        return np.sum([np.bincount(grades, minlength=GRADES) for _, grades in self._graded], axis=0), count

    def send_links(self, least_grade: int) -> list[Links | None]:
        """Send the first worker the links here that have at least this grade."""
        kept = concatenated([links.part(grades >= least_grade) for links, grades in self._graded])
        del self._graded
        return self._worker.to_first(kept)

    @broadcasts
    def cluster(self, inbox: list[Links]) -> list[I32]:
        """On the first worker, find the coarser groups, and send them to everyone."""
        if self._worker.rank:
            return []
        ballot = self._ballot
        pairs, weights = concatenated(inbox)
        ends = np.stack([pairs >> 32, pairs & 0xFFFFFFFF], axis=1).astype(np.uint32)
        graph = MassGraph(*both_ways(ends, weights.astype(np.int64), ballot.count), ballot.masses())
        return list(graph.hierarchy([resolution / ballot.total_volume for resolution in RESOLUTIONS]))

    def finish(self, inbox: list[list[I32]]) -> None:
        """Hand the groups to a PastGroups, in place of this part."""
        finest = np.arange(self._ballot.count, dtype=np.int32)
        resolutions = [finest, *(coarser.copy() for coarser in inbox[0])]
        self._worker.create(PastGroups, self._past, self._ballot.own_degrees, self._ballot.groups, resolutions)
        self._worker.drop(Grouper)

    def _drop_empty_groups(self) -> None:
        """Number the groups that have a member from 0 again, in their order."""
        ballot = self._ballot
        is_used = ballot.volumes.any(axis=0)
        # A vertex without a group has the index -1, which picks the -1 that is appended.
        ballot.groups = np.append(np.cumsum(is_used, dtype=np.int32) - 1, np.int32(-1))[ballot.groups]
        ballot.volumes = np.ascontiguousarray(ballot.volumes[:, is_used])


def find_groups(team: Team, total_volume: int) -> None:
    """Find the groups of the past, whose total volume is given, and leave them as the workers' PastGroups."""
    team.defer(Worker.drop, PastGroups)
    team.defer(WindowPairs.start_past_mirror)
    transpose(team)
    team.defer(Worker.create, Grouper, total_volume)
    steps: list[Any] = [Grouper.send_keys, Grouper.place_keys, Grouper.seed]
    steps += [Grouper.vote_first, *[Grouper.vote] * (VOTING_TURNS - 1)]
    by_grade, group_counts = zip(*team.relay(*steps, Grouper.link, Grouper.merge), strict=True)
    at_least = np.cumsum(np.sum(by_grade, axis=0)[::-1])[::-1]  # how many links have each grade, or a higher one
    least_grade = int(np.count_nonzero(at_least > max(LEAST_LINKS, LINKS_A_GROUP * group_counts[0])))
    team.relay(Grouper.send_links, Grouper.cluster, Grouper.finish, args=[least_grade])


def _grades(strengths: Array) -> Array:
    """The grade of each strength, from its exponent and the two leading bits of its fraction as a float32."""
    grades = (strengths.astype(np.float32).view(np.int32) >> 21) - 4 * 127 + GRADES // 2
    return np.clip(grades, 0, GRADES - 1).astype(np.uint8)
