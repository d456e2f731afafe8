"""Joining passers into rings, which one worker does for the whole team.

A leg, one row of a hand-over, links its passer to its far end if it is a leg there too, as in a chain, or if such legs
are most of what the far end pays or is paid, as where money scatters and gathers. A ring is what those links connect.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32, Array, Mask, concatenated
from dupin_ray.base.chance import NAT
from dupin_ray.kernels.dense import lists
from dupin_ray.surprise.edges import NO_EDGES, InsideEdges, RingEdges
from dupin_ray.surprise.found import Parties
from dupin_ray.surprise.lenses.flows.handovers import LINK_COST, HandoverFinder, Legs, Passers, Suspicious
from dupin_ray.worker.building.row_values import amounts_of, currencies_of
from dupin_ray.worker.worker import Worker

WEAK_SHARE, WEAK_EVIDENCE = 0.25, 6  # A bystander has less than this share of another's evidence, and than these nats.
PRUNINGS = 2  # in which bystanders are taken out


class Transfers(NamedTuple):
    """The legs of the rings, added up by ring, payer, payee and currency. Each array has a value for each such sum."""

    payers: U32  # These two are places of parties.
    payees: U32
    currencies: I64
    rows: I64
    amounts: F64


class Joined(NamedTuple):
    """Rings of passers. The three arrays go by party, and are 0 for any that is no passer."""

    ring_count: int
    parties: Parties
    transfers: Transfers
    evidence: I64
    naming: I64
    delays: I64


class Joiner:
    """A worker's part for the relay `send`, `join`. The rings' edges stay with worker 0, under `key`."""

    def __init__(self, worker: Worker, key: int, margin: float) -> None:
        self._worker = worker
        self._key = key
        self._margin = margin

    def send(self, past_shares: F64, window_rows: int) -> list[Suspicious | None]:
        finder = self._worker.part(HandoverFinder)
        return self._worker.to_first(finder.suspicious(past_shares, window_rows, self._margin))

    def join(self, inbox: list[Suspicious]) -> Joined | None:
        """Return the rings whose surprise exceeds the margin, or None on any worker but the first."""
        edges = self._worker.part(RingEdges)
        if self._worker.rank:
            edges.keep(self._key, NO_EDGES)
            return None
        passers = concatenated([sent.passers for sent in inbox])
        legs = concatenated([sent.legs for sent in inbox])
        joined = _join(passers, legs, np.concatenate([sent.is_mostly for sent in inbox]), self._margin)
        pairs = np.stack([joined.transfers.payees, joined.transfers.payers], axis=1)
        edges.keep(self._key, InsideEdges(np.unique(pairs, axis=0)))
        return joined


def surprises(rings: Array, evidence: I64, naming: I64, count: int) -> F64:
    """Each ring's surprise: its passers' evidence, less the mean cost of naming a row as large as theirs."""
    passers = np.maximum(np.bincount(rings, minlength=count), 1)
    return (np.bincount(rings, evidence, count) - np.bincount(rings, naming, count) / passers) / NAT


class _Links(NamedTuple):
    """The accounts of some passers and their legs, and for each leg its ends and whether it links them."""

    accounts: U32  # sorted. The next three arrays have places in it
    passers: I64
    near: I64
    far: I64
    is_link: Mask

    @classmethod
    def of(cls, passers: Passers, legs: Legs, is_mostly: Mask) -> "_Links":
        numbers = np.concatenate([passers.numbers, legs.passers, legs.far_ends])
        accounts, places = np.unique(numbers, return_inverse=True)
        passer_places, near, far = np.split(places, np.cumsum([len(passers.numbers), len(legs.passers)]))
        pairs = np.where(legs.is_out, near << 32 | far, far << 32 | near)  # payer and payee
        is_chained = np.isin(pairs, pairs[legs.is_out]) & np.isin(pairs, pairs[~legs.is_out])
        return cls(accounts, passer_places, near, far, is_chained | is_mostly)


def _is_bystander(passers: Passers, legs: Legs, is_mostly: Mask) -> Mask:
    """Whether each passer has far less evidence than one that it is linked with, and is not between two passers.

    Among the many who pay a mule, and among their friends, a few have handed some money over by luck.
    """
    links = _Links.of(passers, legs, is_mostly)
    near, far = links.near[links.is_link], links.far[links.is_link]
    evidence = np.zeros(len(links.accounts))
    evidence[links.passers] = passers.evidence + LINK_COST * NAT
    best_at_far_end = evidence.copy()
    np.maximum.at(best_at_far_end, far, evidence[near])
    best_linked = best_at_far_end.copy()
    np.maximum.at(best_linked, near, best_at_far_end[far])
    payers, payees = np.where(legs.is_out[links.is_link], [near, far], [far, near])
    is_between = np.isin(links.passers, payees[evidence[payers] > 0]) & np.isin(
        links.passers, payers[evidence[payees] > 0]
    )
    is_weak = evidence < np.minimum(WEAK_SHARE * best_linked, WEAK_EVIDENCE * NAT)
    return is_weak[links.passers] & ~is_between


def _join(passers: Passers, legs: Legs, is_mostly: Mask, margin: float) -> Joined:
    passers = Passers._make(field[np.argsort(passers.keys)] for field in passers)
    for _ in range(PRUNINGS):
        kept = np.flatnonzero(~_is_bystander(passers, legs, is_mostly))
        passers = Passers._make(field[kept] for field in passers)
        kept = np.flatnonzero(np.isin(legs.passers, passers.numbers))
        legs, is_mostly = legs.part(kept), is_mostly[kept]
    accounts, passer_places, near, far, is_link = _Links.of(passers, legs, is_mostly)
    roots = np.arange(len(accounts), dtype=np.uint32)
    lists.connect(np.stack([near, far], axis=1)[is_link].astype(np.uint32), roots)

    # The rings that pass the margin are labelled in the order of their passers' least keys.
    passer_roots = roots[passer_places]
    passes = surprises(passer_roots, passers.evidence, passers.naming, len(roots)) > margin
    standing, first_passers = np.unique(passer_roots[passes[passer_roots]], return_index=True)
    labels = np.full(len(roots), -1, np.int64)
    labels[standing[np.argsort(first_passers)]] = np.arange(len(standing))
    labels = labels[roots]  # by place of account

    kept = np.flatnonzero(labels[near] >= 0)
    legs, is_mostly, rings = legs.part(kept), is_mostly[kept], labels[near[kept]]
    ends = np.stack([rings << 32 | legs.passers, rings << 32 | legs.far_ends])
    party_keys, ends = np.unique(ends, return_inverse=True)
    near, far = ends.reshape(2, -1)
    is_ringed = labels[passer_places] >= 0
    passer_parties = np.searchsorted(party_keys, labels[passer_places][is_ringed] << 32 | passers.numbers[is_ringed])

    def by_party(values: I64) -> I64:
        spread = np.zeros(len(party_keys), np.int64)
        spread[passer_parties] = values[is_ringed]
        return spread

    parties = _parties(party_keys, passer_parties, far, legs.is_out, is_mostly)
    transfers = _transfers(np.where(legs.is_out, near, far), np.where(legs.is_out, far, near), legs)
    return Joined(len(standing), parties, transfers, *map(by_party, (passers.evidence, passers.naming, passers.delays)))


def _parties(party_keys: I64, passers: Array, far: Array, is_out: Mask, is_mostly: Mask) -> Parties:
    """The parties, given as ring << 32 | account. The last three arrays go by leg, and `far` has places of parties.

    The members are the passers, the accounts that mostly collect, and those that the money comes back to.
    """

    def having(places: Array) -> Mask:
        return np.bincount(places, minlength=len(party_keys)) > 0

    is_passer, is_paid = having(passers), having(far[is_out])
    is_member = is_passer | is_paid & having(far[is_mostly])
    rings: I32 = (party_keys >> 32).astype(np.int32)
    return Parties(rings, party_keys.astype(np.uint32), is_actor=is_passer, is_paid=is_paid, is_outside=~is_member)


def _transfers(payers: Array, payees: Array, legs: Legs) -> Transfers:
    """Add up the legs. A row may be a leg at both its ends, so a sum is taken from the end that has the larger one."""
    order = np.argsort(legs.money)  # Sums are then made in an order that no team changes.
    cells = np.stack([payers, payees, currencies_of(legs.money)], axis=1)[order]
    cells, places = np.unique(cells, axis=0, return_inverse=True)
    sides = 2 * places.ravel() + legs.is_out[order]
    rows = np.bincount(sides, minlength=2 * len(cells)).reshape(-1, 2)
    amounts = np.bincount(sides, amounts_of(legs.money[order]), 2 * len(cells)).reshape(-1, 2)
    larger = (np.arange(len(cells)), amounts.argmax(axis=1))
    return Transfers(
        cells[:, 0].astype(np.uint32), cells[:, 1].astype(np.uint32), cells[:, 2], rows[larger], amounts[larger]
    )
