"""Accounts that are suspected already, whose rows in the past must not teach what is normal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import I64, U32, Mask
from dupin_ray.read.table.rows import VertexList
from dupin_ray.worker.bitmaps import bitmap_of
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

ANYONE = -1  # the group of an account whose rows are all left out, whoever is at their other end
ALWAYS, NEVER = np.iinfo(np.int64).min, np.iinfo(np.int64).max


@dataclass(frozen=True)
class Suspects:
    """Groups of accounts. A row is left out of the past if one group has both its ends. An id may be in several."""

    accounts: VertexList
    groups: I64  # for each of `accounts.ids`, a number from 0, or ANYONE
    # For each of them, the time from which its rows are left out whoever is at their other end, or NEVER.
    wholly_from: I64 | None = None


def own_suspects(worker: Worker, lists: Sequence[Suspects]) -> I64:
    """The listed accounts that this worker owns, as (n, 3) of a vertex number, a group and `wholly_from`.

    Lists share no group.
    """
    found = [np.zeros((0, 3), np.int64)]
    first_group = 0
    for suspects in lists:
        entries, vertices = worker.part(Store).find(suspects.accounts)
        groups = suspects.groups[entries]
        starts = NEVER if suspects.wholly_from is None else suspects.wholly_from[entries]
        starts = np.where(groups == ANYONE, ALWAYS, starts)
        groups = np.where(groups == ANYONE, ANYONE, groups + first_group)
        found.append(np.stack([worker.numbers(vertices), groups, starts], axis=1))
        first_group += int(suspects.groups.max(initial=0)) + 1
    return np.concatenate(found)


class SuspectGroups:
    """The groups of all workers' suspects, from the joined results of `own_suspects`. Numbers are below `span`."""

    def __init__(self, suspects: I64, span: int) -> None:
        numbers, groups, starts = suspects.T
        # These two are bitmaps of vertex numbers.
        self.wholly = bitmap_of(span, numbers[starts != NEVER].astype(np.uint32))
        self.grouped = bitmap_of(span, numbers[groups != ANYONE].astype(np.uint32))
        self._keys = np.unique((numbers << 31 | groups)[groups != ANYONE])
        # An account's earliest start comes first, and a last entry stands above every vertex number.
        order = np.lexsort((starts, numbers))
        self._numbers = np.append(numbers[order], span)
        self._starts = np.append(starts[order], NEVER)

    def join(self, sources: U32, targets: U32, times: I64) -> Mask:
        """Whether each row between these vertex numbers is to be left out."""
        is_left_out = (times >= self._wholly_from(sources)) | (times >= self._wholly_from(targets))
        # Each row is laid out once for each group of its source, and that group is then sought for its target.
        starts = np.searchsorted(self._keys, sources.astype(np.int64) << 31)
        counts = np.searchsorted(self._keys, (sources.astype(np.int64) + 1) << 31) - starts
        rows = np.repeat(np.arange(len(sources)), counts)
        places = np.arange(len(rows)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        sought = targets[rows].astype(np.int64) << 31 | self._keys[places] & ((1 << 31) - 1)
        is_left_out[rows[np.isin(sought, self._keys)]] = True
        return is_left_out

    def _wholly_from(self, numbers: U32) -> I64:
        places = np.searchsorted(self._numbers, numbers)
        return np.where(self._numbers[places] == numbers, self._starts[places], NEVER)
