"""The hand-overs at a worker's accounts, and how unusual each is beside those of the past.

In a hand-over, money comes into an account and soon leaves it. Its rows are its legs, and the account is the passer. An
account has a habit of this as far as its past rows were legs (`docs/lenses.md` has the formulas). Exchanges and their
deposit accounts have strong habits, so what they hand over, pay or are paid is no surprise.
"""

from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import F32, F64, I64, U32, U64, Array, Mask, concatenated, starts_of
from dupin_ray.base.chance import NAT
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.lenses.flows import matching_kernels as matching
from dupin_ray.surprise.lenses.flows.amounts import AmountShares
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.rows import RowLists, TimedRows, blocks_of
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.building.row_values import amounts_of
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

HABIT_PRIOR = 50  # An account counts as having had so many more rows in the past, none of them a leg.
STRONG_HABIT = 1.5 / HABIT_PRIOR  # A hand-over of the past alone gives a weaker habit than this.
LINK_COST = 2  # in nats, for each passer of a ring
SHAPE_COST = 3  # and for a ring, since money may pass through its accounts in many ways
MOSTLY = 0.5
ESTABLISHED_ROWS = 50  # An account with so many past rows in a direction, such as an exchange, links no passers by it.
STEPS_A_NAT, STEPS = 4, 128  # The past's hand-overs are counted by their chance, in so many steps.
IN, OUT = range(2)
_NO_END = np.iinfo(np.int64).max


class Legs(NamedTuple):
    """Rows of hand-overs. Each array has a value for each."""

    passers: U32  # These two are vertex numbers.
    far_ends: U32
    is_out: Mask  # whether the passer pays the far end
    money: I64

    def part(self, at: Array) -> "Legs":
        return Legs._make(field[at] for field in self)


class FarEnds(NamedTuple):
    """What the owners of some legs' far ends know of them. Each array has a value for each leg."""

    habits: F32  # as a payer, or as a payee
    is_mostly: Mask  # whether legs are most of the rows or the money that it has in that direction in the window
    may_link: Mask  # whether it is a passer too, or is mostly and has another leg


class Passers(NamedTuple):
    """The accounts whose hand-overs are unusual. Each array has a value for each."""

    numbers: U32
    keys: U64
    evidence: I64  # in units of 1 / NAT, less the LINK_COST
    naming: I64  # likewise, the SHAPE_COST and the log of how many rows are as large as in its best hand-over
    delays: I64  # that of its median hand-over


class Suspicious(NamedTuple):
    """Passers with their legs, and for each leg whether it is most of what its far end does."""

    passers: Passers
    legs: Legs
    is_mostly: Mask


class _Matched(NamedTuple):
    """The hand-overs of one period, as `find_handovers` writes them."""

    handovers: F64
    legs: I64


class HandoverFinder:
    """A worker's part that matches rows when it is made. The relay `ask`, `answer`, `count_past` then finds the habits.

    `duration` is the length of the window. No delay counts as shorter than `least_delay`.
    """

    def __init__(self, worker: Worker, shares: AmountShares, duration: int, least_delay: int) -> None:
        self._worker = worker
        self._shares = shares
        rows = worker.part(TimedRows)
        self._lists = (rows.by_target, rows.by_source)
        # These have the shape (2, vertices), for the rows IN and the rows OUT.
        sums, unusable = zip(*worker.map(lambda lists: _sums(lists, rows), self._lists), strict=True)
        self._past_rows, self._rows, self._money = np.moveaxis(np.array(sums), -1, 0)
        self._unusable = unusable[IN]

        past = self._match(self._past_rows, np.array([rows.past_from, rows.since]), duration, least_delay)
        window = self._match(self._rows, np.array([rows.since, _NO_END]), duration, least_delay)
        handovers, self._leg_table = _joined([past, window])
        self._first_in_window = len(past.handovers)
        self._accounts = handovers[:, matching.ACCOUNT].astype(np.uint32)
        self._chances = handovers[:, matching.CHANCE]
        self._delays = handovers[:, matching.DELAY].astype(np.int64)
        self._bins = handovers[:, matching.BIN].astype(np.int64)
        self._handover_of_leg = self._leg_table[:, matching.LEG_HANDOVER]
        self._legs = Legs(
            passers=worker.numbers(self._accounts[self._handover_of_leg]),
            far_ends=self._leg_table[:, matching.LEG_FAR_END].astype(np.uint32),
            is_out=self._leg_table[:, matching.LEG_IS_OUT] > 0,
            money=self._leg_table[:, matching.LEG_MONEY],
        )
        self._is_past = self._handover_of_leg < self._first_in_window
        self._asked = worker.by_owner(self._legs.far_ends)

    def ask(self) -> list[tuple[Legs, Mask]]:
        """Send each leg to the owner of its far end, with whether it is the past's."""
        return [(self._legs.part(at), self._is_past[at]) for at in self._asked]

    def answer(self, inbox: list[tuple[Legs, Mask]]) -> list[FarEnds]:
        """Count the legs of each far end here, and tell the senders what that shows."""
        worker = self._worker
        legs = concatenated([legs for legs, _ in inbox])
        is_past = np.concatenate([is_past for _, is_past in inbox])
        vertices = (legs.far_ends >> np.uint32(worker.bits)).astype(np.int64)
        sides = np.where(legs.is_out, IN, OUT)  # as the far end sees the row
        _, cells = np.unique(2 * vertices + sides, return_inverse=True)

        def summed(values: Array) -> Array:
            return np.bincount(cells, values)[cells]

        habits = summed(is_past) / (self._past_rows[sides, vertices] + HABIT_PRIOR)
        is_most_rows = summed(~is_past) >= MOSTLY * self._rows[sides, vertices]
        is_most_money = summed(amounts_of(legs.money) * ~is_past) >= MOSTLY * self._money[sides, vertices]
        is_established = self._past_rows[sides, vertices] >= ESTABLISHED_ROWS
        is_mostly = (is_most_rows | is_most_money) & ~is_established & worker.part(Normal).eligible[vertices]
        has_other_leg = np.bincount(vertices, ~is_past)[vertices] > 1
        is_passer = np.isin(vertices, self._accounts[self._first_in_window :])
        answers = FarEnds(habits.astype(np.float32), is_mostly, is_passer | is_mostly & has_other_leg)
        cuts = np.cumsum([len(is_past) for _, is_past in inbox])[:-1]
        return [FarEnds._make(fields) for fields in zip(*(np.split(field, cuts) for field in answers), strict=True)]

    def count_past(self, inbox: list[FarEnds]) -> tuple[I64, I64]:
        """Find each hand-over's habit, which is the strongest of its passer, its payers and its payees.

        Return the past's hand-overs without a strong habit, counted by the step of their chance, and three counts of
        rows: the past's that were not handed over by habit, the window's, and the window's that cannot be used.
        """
        order = np.argsort(np.concatenate(self._asked))
        self._far_ends = FarEnds._make(np.concatenate(field)[order] for field in zip(*inbox, strict=True))
        past = slice(self._first_in_window)
        past_handovers = np.bincount(self._accounts[past], minlength=self._rows.shape[1])
        self._habits = past_handovers[self._accounts] / (self._past_rows[IN, self._accounts] + HABIT_PRIOR)
        np.maximum.at(self._habits, self._handover_of_leg, self._over_ties(self._far_ends.habits))

        is_habitual = self._habits[past] > STRONG_HABIT
        by_step = np.bincount(_steps(self._chances[past][~is_habitual]), minlength=STEPS)
        return by_step, np.array([self._past_rows[IN].sum() - is_habitual.sum(), self._rows[IN].sum(), self._unusable])

    def suspicious(self, past_shares: F64, window_rows: int, margin: float) -> Suspicious:
        """The passers that may be in a ring. `past_shares` has, by step, the share of rows that were as close.

        This is the finder's last step.
        """
        self._worker.drop(HandoverFinder)
        evidence = self._evidence(past_shares)
        is_live_leg = self._over_ties((evidence > 0)[self._handover_of_leg])
        passers = self._passers(evidence, window_rows)
        is_linked = np.isin(passers.numbers, self._legs.passers[is_live_leg & self._far_ends.may_link])
        is_sent = is_linked | (passers.evidence - passers.naming > margin * NAT)
        passers = Passers._make(field[is_sent] for field in passers)
        sent_legs = np.flatnonzero(is_live_leg & np.isin(self._legs.passers, passers.numbers))
        return Suspicious(passers, self._legs.part(sent_legs), self._far_ends.is_mostly[sent_legs])

    def _evidence(self, past_shares: F64) -> I64:
        """Each hand-over's evidence in units of 1 / NAT, or 0 unless it is the window's and exceeds the LINK_COST."""
        chances = np.maximum(np.maximum(self._chances, past_shares[_steps(self._chances)]), self._habits)
        is_unusual = (-np.log(chances) > LINK_COST) & self._worker.part(Normal).eligible[self._accounts]
        is_unusual[: self._first_in_window] = False
        # Each row in is a try, so an account is charged for those that it did not hand over.
        is_hit = self._over_ties(is_unusual[self._handover_of_leg]) & ~self._legs.is_out
        hits = np.bincount(self._accounts[self._handover_of_leg[is_hit]], minlength=self._rows.shape[1])
        tries_a_hit = np.maximum(self._rows[IN] / np.maximum(hits, 1), 1)[self._accounts]
        evidence = np.rint(-np.log(chances * tries_a_hit) * NAT).astype(np.int64)
        return evidence * (is_unusual & (evidence > LINK_COST * NAT))

    def _passers(self, evidence: I64, window_rows: int) -> Passers:
        """The accounts with `evidence`. One hand-over makes another likely, so an account's n-th best counts 1 / n."""
        unusual = np.flatnonzero(evidence)
        by_evidence = unusual[np.lexsort((-evidence[unusual], self._accounts[unusual]))]
        by_delay = unusual[np.lexsort((self._delays[unusual], self._accounts[unusual]))]
        accounts, firsts, counts = np.unique(self._accounts[by_evidence], return_index=True, return_counts=True)
        ranks = np.arange(len(unusual)) - np.repeat(firsts, counts) + 1
        sums = np.diff(starts_of(evidence[by_evidence] // ranks)[starts_of(counts)])
        as_large = np.maximum(self._shares.as_large[self._bins[by_evidence[firsts]]] * window_rows, 1)
        return Passers(
            numbers=self._worker.numbers(accounts),
            keys=account_keys(self._worker.part(Store), accounts),
            evidence=sums - LINK_COST * NAT,
            naming=np.rint((np.log(as_large) + SHAPE_COST) * NAT).astype(np.int64),
            delays=self._delays[by_delay[firsts + counts // 2]],
        )

    def _over_ties(self, values: Array) -> Array:
        """For each leg, the greatest of `values` among the legs that differ from it only in their far ends."""
        ties = self._leg_table[:, matching.LEG_TIE]
        greatest = values.copy()
        np.maximum.at(greatest, ties, values)
        return greatest[ties]

    def _match(self, row_counts: F64, period: I64, duration: int, least_delay: int) -> _Matched:
        """Find the hand-overs of one period, in which the accounts have `row_counts` (2, vertices) in and out."""
        lengths = row_counts.sum(axis=0).astype(np.int64)
        vertices = where((row_counts > 0).all(axis=0) & (lengths <= matching.MOST_ROWS))
        lengths = lengths[vertices]
        lists = [array for lists in self._lists for array in (*lists.timed, lists.columns["money"])]

        def match_some(at: slice) -> _Matched:
            scratch = np.empty((2, int(lengths[at].max(initial=0)) + 1, matching.ROW_COLUMNS), np.int64)
            room = int(lengths[at].sum())  # Only the pages that are written take memory.
            handovers = np.empty((room, matching.HANDOVER_COLUMNS))
            legs = np.empty((room, matching.LEG_COLUMNS), np.int64)
            written: list[Any] = [handovers, legs]
            given: list[Any] = [vertices[at], self._worker.numbers(vertices[at]), *lists, period, duration, least_delay]
            given += [self._shares.bins, self._shares.close, *scratch, np.zeros(matching.MARKS, np.uint8)]
            found, used = matching.find_handovers(*given, *written)
            return _Matched(handovers[:found].copy(), legs[:used].copy())

        return _joined(self._worker.map(match_some, blocks_of(lengths)))


def _sums(lists: RowLists, rows: TimedRows) -> tuple[F64, int]:
    """What `sum_lists` writes, and what it returns."""
    starts, stops, _, times = lists.timed
    sums = np.zeros((len(stops), 3))
    bounds = (rows.past_from, rows.since)
    return sums, matching.sum_lists(starts[: len(stops)], stops, times, lists.columns["money"], *bounds, sums)


def _joined(parts: list[_Matched]) -> _Matched:
    """The parts as one, in which the legs name their hand-overs and ties by the new places."""
    legs = np.concatenate([part.legs for part in parts])
    leg_counts = np.array([len(part.legs) for part in parts])
    handover_counts = np.array([len(part.handovers) for part in parts])
    legs[:, matching.LEG_HANDOVER] += np.repeat(np.cumsum(handover_counts) - handover_counts, leg_counts)
    legs[:, matching.LEG_TIE] += np.repeat(np.cumsum(leg_counts) - leg_counts, leg_counts)
    return _Matched(np.concatenate([part.handovers for part in parts]), legs)


def _steps(chances: F64) -> I64:
    """The step of each chance. A higher step is a closer match."""
    return np.minimum(-np.log(chances) * STEPS_A_NAT, STEPS - 1).astype(np.int64)
