"""Five schemes, planted in the wallet's last eight days. Their victims are not among their members."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, concatenated
from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY
from dupin_ray.generate.wallet.rows import Currency, Rows, Status, Type, make_rows
from dupin_ray.generate.wallet.world import BONUS, HOUR, PROMOTIONS, SINCE, START, UNTIL, Kind, World, numbered

MOST_CANDIDATES = 200_000  # the people among whom known accounts are drawn


class Scheme(NamedTuple):
    rows: Rows
    members: dict[str, I64]  # the accounts, by their role


class Planter:
    """Plants schemes. No account is a member or a victim of two."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._rng = np.random.default_rng([world.seed, 1])
        self._new_count = 0
        self._used_shops: set[int] = set()
        people = self._rng.choice(world.people, min(world.people, MOST_CANDIDATES), replace=False)
        # These are active enough for the past to know them.
        people = people[(world.first_day(people) < 0) & (world.activity(people) > 0.35)]
        self._unused = {currency: people[world.currency(people) == currency] for currency in Currency}

    def promo_farm(self) -> Scheme:
        """120 new accounts on 8 devices and 25 cards get the bonus, buy one small thing, and send the rest to one."""
        accounts, collector = self._new(120), self._new(1)
        devices = self._rng.choice(self._new(8), len(accounts))
        cards = self._rng.choice(self._new(25), len(accounts))
        signed_up = self._rng.integers(SINCE, UNTIL - DAY, len(accounts))
        bought = signed_up + self._delays(len(accounts), hours=3)
        sent = bought + self._delays(len(accounts), hours=6)
        prices = self._rng.uniform(0.5, 2, len(accounts)).round(2)
        merchants = self._world.chain(self._rng.random(len(accounts)))
        batches = [
            make_rows(Type.bonus, signed_up, PROMOTIONS, accounts, BONUS, Currency.EUR),
            make_rows(Type.purchase, bought, accounts, merchants, prices, Currency.EUR, devices=devices, cards=cards),
            make_rows(Type.transfer, sent, accounts, collector, BONUS - prices, Currency.EUR, devices=devices),
        ]
        return Scheme(concatenated(batches), {"farmed account": accounts, "collector": collector})

    def mules(self) -> Scheme:
        """150 victims pay 15 mules, who pass 95% on to 2 accounts within hours. A third of the mules are known."""
        victims = self._known(150, Currency.EUR)
        recruited = self._known(5, Currency.EUR)
        new_mules, collectors = self._new(10), self._new(2)
        mules = np.append(numbered(Kind.PERSON, recruited), new_mules)
        phones = np.append(self._phones(recruited, SINCE), self._new(len(new_mules)))
        paid_mules = self._rng.permutation(len(victims)) % len(mules)
        paid = self._rng.integers(SINCE, UNTIL - DAY // 2, len(victims))
        passed = paid + self._delays(len(victims), hours=6)
        amounts = self._rng.lognormal(6.7, 0.55, len(victims))
        payees = self._rng.choice(collectors, len(victims))
        onward = make_rows(
            Type.transfer, passed, mules[paid_mules], payees, 0.95 * amounts, Currency.EUR, devices=phones[paid_mules]
        )
        inward = self._paid_by(victims, Type.transfer, paid, mules[paid_mules], amounts)
        return Scheme(concatenated([inward, onward]), {"mule": mules, "collector": collectors})

    def cycle(self) -> Scheme:
        """A large sum goes round 6 known accounts three times, and each keeps up to 1% of it."""
        people = self._known(6, Currency.GBP)
        payers = np.tile(people, 3)
        times = self._rng.integers(SINCE, SINCE + DAY) + self._delays(len(payers), hours=9).cumsum()
        amounts = self._rng.uniform(8000, 20_000) * self._rng.uniform(0.99, 1, len(payers)).cumprod()
        rows = self._paid_by(payers, Type.transfer, times, numbered(Kind.PERSON, np.roll(payers, -1)), amounts)
        return Scheme(rows, {"account": numbered(Kind.PERSON, people)})

    def card_testing(self) -> Scheme:
        """5 new accounts on 2 devices try 600 cards on one merchant, its victim, in three hours. 85% are declined."""
        accounts, cards = self._new(5), self._new(600)
        testers = self._rng.integers(len(accounts), size=len(cards))
        rows = make_rows(
            Type.purchase,
            self._rng.integers(SINCE, UNTIL - 3 * HOUR) + self._rng.integers(3 * HOUR, size=len(cards)),
            accounts[testers],
            self._shop(size=self._rng.uniform(0.3, 0.7)),
            self._rng.uniform(0.5, 2, len(cards)),
            Currency.EUR,
            statuses=np.where(self._rng.random(len(cards)) < 0.85, Status.declined, Status.completed),
            devices=self._new(2)[testers % 2],
            cards=cards,
        )
        return Scheme(rows, {"tester": accounts})

    def collusion(self) -> Scheme:
        """18 known customers pay one small shop large round amounts, 2 to 6 times each."""
        customers = self._known(18, Currency.EUR)
        shop = self._shop(size=0.01)
        payers = customers.repeat(self._rng.integers(2, 7, len(customers)))
        times = self._rng.integers(SINCE, UNTIL, len(payers))
        rows = self._paid_by(payers, Type.purchase, times, shop, 50.0 * self._rng.integers(6, 31, len(payers)))
        rows = rows._replace(cards=numbered(Kind.PERSON, payers))
        return Scheme(rows, {"customer": numbered(Kind.PERSON, customers), "shop": np.array([shop])})

    def _new(self, count: int) -> I64:
        """Accounts, devices or cards that no other row has."""
        self._new_count += count
        return numbered(Kind.FRAUDSTER, np.arange(self._new_count - count, self._new_count))

    def _known(self, count: int, currency: Currency) -> I64:
        """People with a past, who pay in this currency and have no part in a scheme yet."""
        people, self._unused[currency] = np.split(self._unused[currency], [count])
        if len(people) < count:
            raise OptionError("The wallet has too few people for so many schemes. Raise --rows, or lower --rings.")
        return people

    def _shop(self, size: float) -> int:
        """A shop in a town that pays in euros, which no scheme uses yet. A `size` near 0 is the town's smallest."""
        while True:
            shop = int(self._world.shop(self._known(1, Currency.EUR), np.array([1 - size]))[0])
            if shop not in self._used_shops:
                self._used_shops.add(shop)
                return shop

    def _delays(self, count: int, hours: int) -> I64:
        """Draw waits of between ten minutes and so many hours."""
        return self._rng.integers(HOUR // 6, hours * HOUR, count)

    def _phones(self, people: I64, times: Any) -> I64:
        return self._world.phone(people, (times - START) // DAY)

    def _paid_by(self, people: I64, kind: Type, times: I64, targets: Any, amounts: Any) -> Rows:
        """Rows that known people pay from their own phones."""
        sources = numbered(Kind.PERSON, people)
        currencies = self._world.currency(people)
        return make_rows(kind, times, sources, targets, amounts, currencies, devices=self._phones(people, times))


SCHEMES: dict[str, Callable[[Planter], Scheme]] = {
    "promo farm": Planter.promo_farm,
    "mules": Planter.mules,
    "cycle": Planter.cycle,
    "card testing": Planter.card_testing,
    "collusion": Planter.collusion,
}
