"""Accounts that are suspected already, whose rows in the past must not teach what is normal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import I64, U32, Mask
from dupin_ray.read.table.rows import VertexList
from dupin_ray.worker.bitmaps import bitmap_of, has_bits
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

ANYONE = -1  # the group of an account whose rows are all left out, whoever is at their other end


@dataclass(frozen=True)
class Suspects:
    """Groups of accounts. A row is left out of the past if one group has both its ends. An id may be in several."""

    accounts: VertexList
    groups: I64  # for each of `accounts.ids`, a number from 0, or ANYONE


def own_suspects(worker: Worker, lists: Sequence[Suspects]) -> I64:
    """The listed accounts that this worker owns, as (n, 2) of a vertex number and a group. Lists share no group."""
    found = [np.zeros((0, 2), np.int64)]
    first_group = 0
    for suspects in lists:
        entries, vertices = worker.part(Store).find(suspects.accounts)
        groups = suspects.groups[entries]
        found.append(np.stack([worker.numbers(vertices), np.where(groups < 0, ANYONE, groups + first_group)], axis=1))
        first_group += int(suspects.groups.max(initial=0)) + 1
    return np.concatenate(found)


class SuspectGroups:
    """The groups of all workers' suspects, from the joined results of `own_suspects`. Numbers are below `span`."""

    def __init__(self, suspects: I64, span: int) -> None:
        numbers, groups = suspects[:, 0].astype(np.uint32), suspects[:, 1]
        self.wholly = bitmap_of(span, numbers[groups == ANYONE])  # These two are bitmaps of vertex numbers.
        self.grouped = bitmap_of(span, numbers[groups != ANYONE])
        self._keys = np.unique(suspects[groups != ANYONE] @ np.array([1 << 31, 1]))  # each is number << 31 | group

    def join(self, sources: U32, targets: U32) -> Mask:
        """Whether each row between these vertex numbers is to be left out."""
        is_left_out = has_bits(self.wholly, sources) | has_bits(self.wholly, targets)
        # Each row is laid out once for each group of its source, and that group is then sought for its target.
        starts = np.searchsorted(self._keys, sources.astype(np.int64) << 31)
        counts = np.searchsorted(self._keys, (sources.astype(np.int64) + 1) << 31) - starts
        rows = np.repeat(np.arange(len(sources)), counts)
        places = np.arange(len(rows)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        sought = targets[rows].astype(np.int64) << 31 | self._keys[places] & ((1 << 31) - 1)
        is_left_out[rows[np.isin(sought, self._keys)]] = True
        return is_left_out
