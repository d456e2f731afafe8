"""`--known`: spread suspicion from the known accounts, and list the nearest others with the paths that lead back.

`worker/accounts/nearness.py` has the method. The driver holds only the listed accounts and those on their paths.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import (
    I64,
    U32,
    Array,
    Mask,
    concatenated,
    starts_of,
    to_arrow,
)
from dupin_ray.cluster.team import Team
from dupin_ray.driver.accounts.links import sum_over_neighbours
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.rings.members import id_places, table_of
from dupin_ray.read.parsing.columns import nulled
from dupin_ray.read.table.rows import VertexList
from dupin_ray.result import Result
from dupin_ray.worker.accounts import nearness as names
from dupin_ray.worker.accounts.nearness import Described, Nearness, best_of_each
from dupin_ray.worker.graph.naming import id_columns
from dupin_ray.worker.graph.store import Layout
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker

PASSES = 20
NEAREST = 1000  # the accounts that a result lists
PATHS = 3  # at most, from each of them to known accounts

Path = list[int]  # vertex numbers, from a neighbour of an account to a known account


def with_nearness(result: Result, graph: LoadedGraph, known: Sequence[VertexList]) -> Result:
    """Mark the known members, count them for each ring, and list the nearest accounts that are not known."""
    team = graph.team
    counts = {"known": sum(listed.count for listed in known), "known_found": 0}
    if not result.input["edges"]:
        members = result.members.append_column("known", to_arrow(np.zeros(0, bool)))
        return replace(result, members=members, input=result.input | counts)
    counts["known_found"] = spread(team, known)

    membership = RingMembership.of(result.members, graph.layout)
    by_worker = team.call(Nearness.find_members, membership)
    member_numbers = np.max([numbers for numbers, _ in by_worker], axis=0)  # All but the owner give -1.
    is_known: Mask = np.any([is_known for _, is_known in by_worker], axis=0)
    known_by_ring = np.bincount(membership.ring[is_known], minlength=len(result.rings))

    candidates = concatenated(team.call(Nearness.nearest, NEAREST))
    nearest = candidates.numbers[candidates.order()[:NEAREST]]
    ring_of = dict(zip(member_numbers.tolist(), (membership.ring + 1).tolist(), strict=True))
    return replace(
        result,
        rings=[replace(ring, known=int(count)) for ring, count in zip(result.rings, known_by_ring, strict=True)],
        members=result.members.append_column("known", to_arrow(is_known)),
        nearest=nearness_table(team, graph.layout, nearest, ring_of),
        input=result.input | counts,
    )


def spread(team: Team, known: Sequence[VertexList]) -> int:
    """Give every vertex of the Links its nearness. Return how many entries of the `known` lists have a link."""
    team.defer(Worker.create, Nearness, list(known))
    sum_over_neighbours(team, names.TAKES_PART, into=names.DEGREE)
    sum_over_neighbours(team, names.IS_KNOWN, into=names.KNOWN_NEIGHBOURS)
    seed_counts, entries_by_worker = zip(*team.call(Nearness.count_seeds), strict=True)
    team.defer(Nearness.start, sum(seed_counts))
    for number in range(1, PASSES + 1):
        sum_over_neighbours(team, names.NEARNESS, into=names.INFLOW)
        team.defer(Nearness.end_pass, number)
    entries_by_list = map(np.concatenate, zip(*entries_by_worker, strict=True))
    return sum(listed.count_known(entries) for listed, entries in zip(known, entries_by_list, strict=True))


def nearness_table(team: Team, layout: Layout, numbers: U32, ring_of: dict[int, int]) -> pa.Table:
    """The rows of nearest.parquet for the vertices with these numbers, by falling nearness and then by id."""
    paths = _paths_to_known(team, numbers)
    on_paths = np.array([step for own in paths.values() for path in own for step in path], np.uint32)
    everyone = _describe(team, np.union1d(numbers, on_paths))
    columns = id_columns(everyone.ids, everyone.is_target, layout)

    listed = np.searchsorted(everyone.numbers, numbers)
    listed = listed[
        np.lexsort((everyone.is_target[listed], id_places(everyone.ids)[listed], -everyone.nearness[listed]))
    ]
    listed_numbers = everyone.numbers[listed].tolist()
    rings = np.array([ring_of.get(number, 0) for number in listed_numbers], np.int32)
    all_paths = [path for number in listed_numbers for path in paths[number]]
    steps = np.searchsorted(everyone.numbers, [step for path in all_paths for step in path])
    path_column = _lists(columns["id"].take(to_arrow(steps)), [len(path) for path in all_paths])
    return table_of(
        **{name: column.take(to_arrow(listed)) for name, column in columns.items()},
        nearness=everyone.nearness[listed],
        ring=nulled(to_arrow(rings), rings == 0),
        hops=everyone.hops[listed].astype(np.int32),
        degree=everyone.degrees[listed],
        known_neighbours=everyone.known_neighbours[listed],
        paths=_lists(path_column, [len(paths[number]) for number in listed_numbers]),
    )


def _paths_to_known(team: Team, numbers: U32) -> dict[int, list[Path]]:
    """For each vertex, up to PATHS shortest paths to known vertices, each by another neighbour.

    Where several steps are as short, the one to the nearest vertex is taken. It takes a barrier for each hop.
    """
    steps: dict[int, list[int]] = defaultdict(list)  # by vertex, its best neighbours that are one hop closer
    traced = numbers
    while len(traced):
        found = team.relay(Nearness.offer_hops, Nearness.find_steps, Nearness.best_steps, args=[traced, PATHS])
        starts = np.concatenate([own_starts for own_starts, _ in found])
        starts, closer = best_of_each(starts, concatenated([ranked for _, ranked in found]), PATHS)
        for start, step in zip(starts.tolist(), closer.numbers.tolist(), strict=True):
            steps[start].append(step)
        # Only the first step of a path has alternatives.
        followed = closer.numbers if traced is numbers else closer.numbers[np.unique(starts, return_index=True)[1]]
        traced = np.setdiff1d(followed, np.fromiter(steps, np.uint32)).astype(np.uint32)

    def path_from(step: int) -> Path:
        return [step, *path_from(steps[step][0])] if step in steps else [step]

    return {number: [path_from(step) for step in steps.get(number, ())] for number in numbers.tolist()}


def _describe(team: Team, numbers: U32) -> Described:
    """Describe these vertices, in the order of their numbers."""
    parts = team.call(Nearness.describe, numbers)
    order: I64 = np.argsort(np.concatenate([part.numbers for part in parts]))

    def in_order(columns: Sequence[Array | pa.Array]) -> Array | pa.Array:
        if isinstance(columns[0], pa.Array):
            return pa.concat_arrays(columns).take(to_arrow(order))
        return np.concatenate(columns)[order]

    return Described._make(map(in_order, zip(*parts, strict=True)))


def _lists(items: pa.Array, lengths: Sequence[int]) -> pa.Array:
    """Cut `items` into lists of these lengths."""
    return pa.ListArray.from_arrays(to_arrow(starts_of(np.array(lengths, np.int64)).astype(np.int32)), items)
