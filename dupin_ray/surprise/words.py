"""The words of the lenses' sentences: who a ring's accounts are, durations, and what is expected."""

import math

import numpy as np

from dupin_ray.base.arrays import I64, U32, Mask
from dupin_ray.base.moments import DAY, HOUR, MINUTE, SECOND
from dupin_ray.cluster.team import Team
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.numbers import distinct_currencies
from dupin_ray.read.table.rows import Plan
from dupin_ray.read.table.targets import places_of
from dupin_ray.show.phrases import count, harmless, number
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.times import TimeRange
from dupin_ray.worker.building.row_values import currency_code
from dupin_ray.worker.editing.row_store import RowStore
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

MERCHANT = "merchant"
LONGEST_NOUN = 40  # characters of a column's name
_NAMED_UNITS = (("day", DAY), ("hour", HOUR), ("minute", MINUTE))


class AccountDescriber:
    """A worker's part that says what the words need to know of some accounts."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def describe(self, numbers: U32) -> I64:
        """As (2, accounts): whether each is new, and the place of its target column. Both are 0 if it is not here."""
        worker, store = self._worker, self._worker.part(Store)
        own = worker.by_owner(numbers)[worker.rank]
        vertices = worker.own_vertices(numbers[own])
        facts = np.zeros((2, len(numbers)), np.int64)
        facts[0, own] = worker.part(Normal).is_new[vertices]
        if store.layout.targets:
            facts[1, own] = places_of(*store.named(vertices))
        return facts


class Wording:
    """Words for the kept parties of some rings. A two-sided graph's targets are called as their column is."""

    def __init__(self, team: Team, plan: Plan, rings: FoundRings) -> None:
        self._rings = rings
        team.defer(Worker.create, AccountDescriber)
        is_new, self._places = np.sum(team.call(AccountDescriber.describe, rings.parties.accounts), axis=0)
        self._is_new = is_new > 0
        self._payee_nouns = ["account"]
        if plan.bipartite:
            columns = plan.targets.names if plan.targets else [plan.columns.get("target")]
            self._payee_nouns = [noun_of(column) for column in columns]
        are_merchants = self._payee_nouns == [MERCHANT]
        self._payer_noun = "customer" if are_merchants else "account"
        self.paid = "paid" if are_merchants or not plan.bipartite else "used"  # the verb from a source to a target

    def payers(self, is_meant: Mask, labels: list[int]) -> list[str]:
        """For each of the rings, the sources among these parties, such as "12 new customers"."""
        return [words or f"no {self._payer_noun}" for words in self._counted(is_meant, labels, self._payer_noun)]

    def payees(self, is_meant: Mask, labels: list[int]) -> list[str]:
        """For each of the rings, the targets among these parties, such as "6 new devices and 2 cards"."""
        nouns = enumerate(self._payee_nouns)
        by_column = [self._counted(is_meant & (self._places == place), labels, noun) for place, noun in nouns]
        return [" and ".join(filter(None, words)) for words in zip(*by_column, strict=True)]

    def _counted(self, is_meant: Mask, labels: list[int], noun: str) -> list[str]:
        everyone = self._distinct_accounts(is_meant)[labels].tolist()
        new = self._distinct_accounts(is_meant & self._is_new)[labels].tolist()
        return [_accounts_in_words(*counts, noun) for counts in zip(everyone, new, strict=True)]

    def _distinct_accounts(self, is_meant: Mask) -> I64:
        """How many distinct accounts each ring has among these parties."""
        parties, is_meant = self._rings.parties, is_meant & self._rings.is_kept
        keys = np.unique(parties.rings[is_meant].astype(np.int64) << 32 | parties.accounts[is_meant])
        return np.bincount(keys >> 32, minlength=self._rings.count)


def noun_of(column: str | int | None) -> str:
    """What a value of a target column is called: "device" for `device_id`, and "merchant" if the name does not say."""
    words = names.words(column) if isinstance(column, str) else ()
    telling = [word for word in words if word not in names.ID_WORDS | {"name"} and not word.isdigit()]
    is_a_role = set(telling) & (names.DIRECTIONS.target | names.SENDERS_AND_RECEIVERS.target | {MERCHANT})
    if is_a_role or len("".join(telling)) < 2:
        return MERCHANT
    return harmless(" ".join(telling), LONGEST_NOUN)


def plural_of(noun: str) -> str:
    if noun.endswith(("ss", "x", "ch", "sh")):
        return f"{noun}es"
    if noun.endswith("y") and noun[-2:-1] not in "aeiou":
        return f"{noun[:-1]}ies"
    return noun if noun.endswith("s") else f"{noun}s"


def duration_in_words(microseconds: int, times: TimeRange) -> str:
    """Such as "90 minutes": a duration within which two rows lie whose times differ by so much.

    It is rounded up, in the largest unit of which it is exactly one, or at least two.
    """
    if times.is_counted:
        return count(max(math.ceil(microseconds / SECOND), 1), "step")
    # Two rows with the same date may be a day apart.
    duration = microseconds + times.precision if times.precision > MINUTE else max(microseconds, MINUTE)
    fitting = ((name, unit) for name, unit in _NAMED_UNITS if duration == unit or duration >= 2 * unit)
    name, unit = next(fitting, _NAMED_UNITS[-1])
    return count(math.ceil(duration / unit), name)


def currency_names(team: Team) -> dict[int, str]:
    """The name of each currency that the workers' rows have, by its code."""
    names = distinct_currencies(set().union(*team.call(RowStore.currencies)))
    return {currency_code(name): name for name in names}


def money_in_words(amount: float, currency: str | None) -> str:
    """Such as "144,000 EUR", to three digits."""
    rounded = number(float(f"{amount:.3g}"))
    return f"{rounded} {harmless(currency, LONGEST_NOUN)}" if currency else rounded


def where_expected(expected: float) -> str:
    """The end of a sentence, such as "where 3 would be expected"."""
    how_many = "fewer than 1" if expected < 1 else f"{expected:,.0f}"
    return f"where {how_many} would be expected"


def _accounts_in_words(everyone: int, new: int, noun: str) -> str:
    """Such as "12 new customers", or "12 customers (7 of them new)" where most of them are. None give no text."""
    if not everyone:
        return ""
    if new == everyone:
        return count(everyone, f"new {noun}", f"new {plural_of(noun)}")
    counted = count(everyone, noun, plural_of(noun))
    return f"{counted} ({new:,} of them new)" if 2 * new > everyone else counted
