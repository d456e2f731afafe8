"""How the money went through one ring: its stages, for the picture, and a sentence."""

import math
from collections.abc import Mapping

import numpy as np

from dupin_ray.base.arrays import I64, Array, Mask
from dupin_ray.base.record import Flow, Transfer
from dupin_ray.show.phrases import count
from dupin_ray.surprise.lenses.flows.joining import Joined, Transfers
from dupin_ray.surprise.words import money_in_words

MOST_STAGES = 6  # of members. Those that the money reaches later are counted in the last


class Story:
    """One ring. `transfers` names its parties by their places in `is_passer`, `is_member` and `delays`."""

    def __init__(
        self, transfers: Transfers, is_passer: Mask, is_member: Mask, delays: I64, currencies: Mapping[int, str]
    ) -> None:
        self._transfers = transfers
        self._is_passer = is_passer
        self._is_member = is_member
        self.delay = int(np.sort(delays[is_passer])[is_passer.sum() // 2])
        # The sums are those in the currency that has the most rows.
        codes, places = np.unique(transfers.currencies, return_inverse=True)
        commonest = codes[np.bincount(places, transfers.rows).argmax()]
        self._currency = currencies.get(int(commonest))
        self._has_other_currencies = len(codes) > 1
        self._amounts = transfers.amounts * (transfers.currencies == commonest)
        self._stages = self._find_stages()
        self.flow = self._flow()

    @classmethod
    def of_rings(
        cls, joined: Joined, is_kept: Mask, labels: list[int], currencies: Mapping[int, str]
    ) -> dict[int, "Story"]:
        """The story of each of these rings. Parties are sorted by ring, and transfers by payer."""
        parties, transfers = joined.parties, joined.transfers
        transfers = Transfers._make(field[is_kept[transfers.payers] & is_kept[transfers.payees]] for field in transfers)
        stories = {}
        for label in labels:
            first, stop = np.searchsorted(parties.rings, [label, label + 1]).tolist()
            at = slice(*np.searchsorted(transfers.payers, [first, stop]))
            own = Transfers._make(field[at] for field in transfers)
            own = own._replace(payers=own.payers - np.uint32(first), payees=own.payees - np.uint32(first))
            is_passer = parties.is_actor[first:stop] & is_kept[first:stop]
            is_member = ~parties.is_outside[first:stop] & is_kept[first:stop]
            stories[label] = cls(own, is_passer, is_member, joined.delays[first:stop], currencies)
        return stories

    def sentence(self, delay: str) -> str:
        transfers = self._transfers
        pays, is_paid = self._having(transfers.payers), self._having(transfers.payees)
        passers = count(int((self._is_member & pays & is_paid | self._is_passer).sum()), "account")
        enters = ~self._is_member[transfers.payers]
        ends = ~(self._is_member & pays)[transfers.payees]
        entered, ended = math.fsum(self._amounts[enters]), math.fsum(self._amounts[ends])
        within = self._amounts[~enters & ~ends]
        if math.fsum(within) > 2 * (entered + ended) and self._has_cycle():
            rows = transfers.rows[~enters & ~ends][within > 0]
            moved = f"about {self._money(math.fsum(within) / rows.sum())} round in a circle"
            return f"{passers} passed {moved}, in {count(int(rows.sum()), 'transfer')}, typically within {delay}"

        if entered / 2 <= ended < entered:  # A smaller share would only show that some rows were not matched.
            moved = f"{math.floor(100 * ended / entered + 0.5)}% of {self._money(entered)}"
        else:
            moved = self._money(max(entered, ended, math.fsum(within) * (entered == ended == 0)))
        words = [f"{passers} passed on {moved}{' and other currencies' if self._has_other_currencies else ''}"]
        if enters.any():
            words.append(f"from {count(len(np.unique(transfers.payers[enters])), 'payer')}")
        if ends.any():
            words.append(f"to {count(len(np.unique(transfers.payees[ends])), 'account')}")
        hops = int(self._stages[self._is_passer].max())
        chains = f", in chains of {hops} or more" if hops >= MOST_STAGES else f", in chains of up to {hops}"
        return f"{' '.join(words)}{chains if hops > 1 else ''}, typically within {delay}"

    def _money(self, amount: float) -> str:
        return money_in_words(amount, self._currency)

    def _having(self, parties: Array) -> Mask:
        return np.bincount(parties, minlength=len(self._is_member)) > 0

    def _inner_ends(self) -> tuple[Array, Array]:
        """The payers and payees of the transfers between members."""
        payers, payees = self._transfers.payers, self._transfers.payees
        is_inner = self._is_member[payers] & self._is_member[payees]
        return payers[is_inner], payees[is_inner]

    def _has_cycle(self) -> bool:
        """Whether most members are left when those that no member pays, or that pay none, keep being taken out."""
        payers, payees = self._inner_ends()
        while True:
            is_kept = self._having(payees)[payers] & self._having(payers)[payees]
            if is_kept.all():
                return 2 * len(np.unique(payers)) > self._is_member.sum()
            payers, payees = payers[is_kept], payees[is_kept]

    def _find_stages(self) -> I64:
        """For each member, the hops after which the money first reaches it. It is 0 for any other party."""
        transfers = self._transfers
        payers, payees = self._inner_ends()
        is_first = self._having(transfers.payees[~self._is_member[transfers.payers]]) | ~self._having(payees)
        if not (is_first & self._is_member).any():  # A circle begins with the largest sum, since each hop keeps some.
            paid = np.bincount(transfers.payers, self._amounts.astype(np.float32), len(is_first))
            is_first = paid == paid.max()
        stages = (is_first & self._is_member).astype(np.int64)
        for stage in range(2, MOST_STAGES):
            stages[self._having(payees[stages[payers] == stage - 1]) & (stages == 0)] = stage
        stages[self._is_member & (stages == 0)] = stages.max() + 1
        return stages

    def _flow(self) -> Flow:
        transfers = self._transfers
        last = int(self._stages.max()) + 1
        sources = self._stages[transfers.payers]
        targets = np.where(self._is_member[transfers.payees], self._stages[transfers.payees], last)
        sizes = np.bincount(self._stages[self._is_member], minlength=last + 1)
        sizes[0] = len(np.unique(transfers.payers[sources == 0]))
        sizes[last] = len(np.unique(transfers.payees[targets == last]))
        between = []
        for source, target in np.unique(np.stack([sources, targets], axis=1), axis=0).tolist():
            at = (sources == source) & (targets == target)
            amount = float(f"{math.fsum(self._amounts[at]):.6g}")  # A row's amount was kept to about seven digits.
            between.append(Transfer(source, target, int(transfers.rows[at].sum()), amount))
        return Flow(sizes.tolist(), between, self._currency)
