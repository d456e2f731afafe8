"""The lens `sums`: many accounts that each pay one payee several sums, far larger than it was ever used to."""

import math

import numpy as np

from dupin_ray.base.arrays import F64, Mask, concatenated
from dupin_ray.base.chance import NAT
from dupin_ray.show.phrases import count
from dupin_ray.surprise.edges import InsideEdges, RingEdges
from dupin_ray.surprise.found import FoundRings, Parties
from dupin_ray.surprise.lenses.sums.payers import HeavyPayerFinder, HeavyPayers, evidence_of
from dupin_ray.surprise.lenses.sums.size_kernels import USUAL_SHARE
from dupin_ray.surprise.scene import MoneyLens, Scene
from dupin_ray.surprise.words import currency_names, money_in_words
from dupin_ray.worker.building.row_values import amounts_of, currencies_of
from dupin_ray.worker.worker import Worker


class SumRings(FoundRings):
    """A ring for each payee. The first parties are the heavy payers, who are the actors, and the payees follow.

    `naming` is what it costs to name a payee.
    """

    def __init__(self, scene: Scene, heavy: HeavyPayers, naming: float) -> None:
        _, self._firsts, rings = np.unique(heavy.payee_keys, return_index=True, return_inverse=True)
        ring_count, payers = len(self._firsts), np.arange(len(rings))
        is_payee = np.arange(len(rings) + ring_count) >= len(rings)
        parties = Parties(
            rings=np.append(rings, np.arange(ring_count)).astype(np.int32),
            accounts=np.append(heavy.payers, heavy.payees[self._firsts]),
            is_actor=~is_payee,
            is_paid=is_payee,
            is_outside=np.zeros(len(is_payee), bool),
        )
        super().__init__(next(scene.keys), ring_count, parties)
        self._scene = scene
        self._heavy = heavy
        self._naming = naming
        ends = np.stack([len(rings) + rings, payers], axis=1).astype(np.uint32)
        scene.team.defer(RingEdges.keep_at_first, self.key, InsideEdges(ends))

    def score(self, is_kept: Mask) -> None:
        self.party_edges = np.sum(self._scene.team.call(RingEdges.count, self.key, is_kept), axis=0)
        self.is_kept = self.party_edges > 0
        self.edges = self.by_ring(self.parties.is_actor)
        evidence = evidence_of(self.edges, self.expected_edges())
        evidence_an_edge = np.rint(evidence / np.maximum(self.edges, 1) * NAT).astype(np.int64)
        self.party_evidence = self.party_edges * evidence_an_edge[self.parties.rings]
        self.surprise = self.by_ring(self.party_evidence) / (2 * NAT) - self._naming

    def expected_edges(self) -> F64:
        return self._heavy.expected[self._firsts]

    def sentences(self, labels: list[int]) -> list[str]:
        words, currencies = self._scene.wording(self), currency_names(self._scene.team)
        is_actor = self.parties.is_actor
        sentences = []
        for label, who in zip(labels, words.payers(is_actor, labels), strict=True):
            own = self._heavy.part((self.is_kept & (self.parties.rings == label))[is_actor])
            currency = currencies.get(int(currencies_of(own.usual_money)[0]))
            total = money_in_words(math.fsum(own.amounts), currency)
            usual = money_in_words(amounts_of(own.usual_money)[0], currency)
            sentences.append(
                f"{who} paid 1 account {total} in {count(int(own.rows.sum()), 'large payment')}, "
                f"where {USUAL_SHARE:.0%} of its earlier ones were below {usual}"
            )
        return sentences


class SumsLens(MoneyLens):
    name = "sums"

    def find(self, scene: Scene) -> list[FoundRings]:
        team = scene.team
        team.defer(Worker.create, HeavyPayerFinder)
        shares, payee_counts = zip(*team.call(HeavyPayerFinder.find, scene.margin), strict=True)
        heavy = concatenated(shares)
        if len(heavy.payers):
            heavy = heavy.part(np.sum(team.call(HeavyPayerFinder.may_be_members, heavy.payers), axis=0) > 0)
        if not len(heavy.payers):
            return []
        rings = SumRings(scene, heavy, naming=math.log(sum(payee_counts)))
        rings.score(rings.is_kept)
        return [rings]
