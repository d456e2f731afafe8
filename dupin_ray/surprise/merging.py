"""Merging the rings of all lenses, by falling surprise, so that an account is a member of one ring at most.

A ring that finds half its actors in better rings is the same finding, and is dropped. One that finds fewer there loses
those, and is scored again. A party that is no actor stays as evidence, and is reported as a counterparty. A ring that
is dropped, for either reason, takes no account from a lesser one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, Mask, starts_of
from dupin_ray.surprise import merge_kernels
from dupin_ray.surprise.found import FoundRings, Parties


@dataclass(frozen=True)
class Merged:
    """The rings of all the FoundRings, laid one after another, and likewise their parties."""

    parties: Parties  # whose `rings` are places among all rings
    is_kept: Mask  # by party, whether it is in a ring that stands
    is_member: Mask  # by party, whether that ring has its account as a member
    standing: I64  # the rings that stand, by falling surprise
    same_as: I64  # by ring, the ring that stands for it if it was dropped as the same finding, and otherwise -1
    found_surprise: F64  # by ring, before the merging


def merge(found: Sequence[FoundRings], margin: float) -> Merged:
    """Merge the rings whose surprise exceeds `margin`. Those that stand are left scored as they then are."""
    parties = _all_parties(found)
    rings = parties.rings
    found_kept = np.concatenate([own.is_kept for own in found])
    found_surprise = np.concatenate([own.surprise for own in found])
    _, accounts = np.unique(parties.accounts, return_inverse=True)
    has_failed = found_surprise <= margin
    # A ring that falls to the margin has taken accounts in vain, so the merging is done again without it.
    while True:
        is_in_play = found_kept & ~has_failed[rings]
        holders, is_chosen = _take_accounts(parties, accounts, is_in_play, found_surprise)
        is_lost = is_in_play & parties.is_actor & (holders >= 0) & (holders != rings)
        _score_again(found, found_kept & ~(is_lost & is_chosen[rings]))
        surprise = np.concatenate([own.surprise for own in found])
        fails = is_chosen & (surprise <= margin)
        if not fails.any():
            break
        is_excused = np.zeros(len(fails), bool)  # It lost actors to a ring that fails too, and may get them back.
        is_excused[rings[is_lost & fails[holders]]] = True
        has_failed |= fails & ~is_excused

    is_kept = np.concatenate([own.is_kept for own in found]) & is_chosen[rings]
    chosen = np.flatnonzero(is_chosen)
    is_given_up = is_lost & ~is_chosen[rings]
    return Merged(
        parties=parties,
        is_kept=is_kept,
        is_member=is_kept & (holders == rings),
        standing=chosen[np.argsort(-surprise[chosen], kind="stable")],
        same_as=_most_common(rings[is_given_up], holders[is_given_up], len(surprise)),
        found_surprise=found_surprise,
    )


def _all_parties(found: Sequence[FoundRings]) -> Parties:
    first_rings = starts_of(np.array([own.count for own in found]))
    each = [own.parties for own in found]
    return Parties(
        rings=np.concatenate([own.rings + np.int32(first) for own, first in zip(each, first_rings, strict=False)]),
        accounts=np.concatenate([own.accounts for own in each]),
        is_actor=np.concatenate([own.is_actor for own in each]),
        is_paid=np.concatenate([own.is_paid for own in each]),
        is_outside=np.concatenate([own.is_outside for own in each]),
    )


def _take_accounts(parties: Parties, accounts: I64, is_in_play: Mask, surprise: F64) -> tuple[I64, Mask]:
    """Let the rings take their accounts in turn. Return the ring that has each party's, or -1, and the chosen rings."""
    playing = np.flatnonzero(is_in_play & ~parties.is_outside)
    playing = playing[np.argsort(parties.rings[playing], kind="stable")]
    starts = starts_of(np.bincount(parties.rings[playing], minlength=len(surprise)))
    holders = np.full(len(accounts), -1, np.int64)
    is_chosen = np.zeros(len(surprise), bool)
    order = np.argsort(-surprise, kind="stable")
    merge_kernels.take_accounts(order, starts, accounts[playing], parties.is_actor[playing], holders, is_chosen)
    return holders[accounts], is_chosen


def _score_again(found: Sequence[FoundRings], is_kept: Mask) -> None:
    """Score those FoundRings again whose kept parties differ from their share of `is_kept`."""
    first_parties = np.cumsum([len(own.is_kept) for own in found])[:-1]
    for own, own_kept in zip(found, np.split(is_kept, first_parties), strict=True):
        if not np.array_equal(own_kept, own.is_kept):
            own.score(own_kept)


def _most_common(groups: Array, values: I64, count: int) -> I64:
    """For each of `count` groups, its most common value, the least among equals, or -1. Values are below `count`."""
    cells, sizes = np.unique(groups.astype(np.int64) * count + values, return_counts=True)
    cells = cells[np.lexsort((-sizes, cells // count))]
    cell_groups, firsts = np.unique(cells // count, return_index=True)
    most_common = np.full(count, -1, np.int64)
    most_common[cell_groups] = cells[firsts] % count
    return most_common
