"""What the name of a column says about it: the sets of words that the guesses use, and ways to match names.

A name is judged by its words. One word may suggest what the column holds, and others qualify it, as `discount` does in
`discount_amount` and `ship` in `ship_to`. A word that is the whole name is the strongest evidence.

An argument `names` is a header, and the columns that a function returns are positions in it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dupin_ray.base.options import Reading
from dupin_ray.read.parsing.numbers import CURRENCY_CODES
from dupin_ray.read.parsing.values import BLANKS


def word_set(text: str) -> frozenset[str]:
    """The set of the words in `text`, which blanks separate."""
    return frozenset(text.split())


class EndWords(NamedTuple):
    """The words that name a source, and those that name its target."""

    source: frozenset[str]
    target: frozenset[str]


DIRECTIONS = EndWords(word_set("source src from"), word_set("target dst to dest destination"))
SENDERS_AND_RECEIVERS = EndWords(
    word_set("sender payer payor orig origin originator debtor remitter"),
    word_set("receiver recipient payee dest destination beneficiary bene creditor"),
)
USERS_AND_ITEMS = EndWords(word_set("user"), word_set("item"))
BUYERS_AND_SELLERS = EndWords(
    word_set("customer buyer card cardholder client reviewer user"), word_set("merchant seller shop store product")
)
END_WORDS = frozenset().union(*DIRECTIONS, *SENDERS_AND_RECEIVERS, *USERS_AND_ITEMS)
# These say which way something goes, but not that it is a party: a `source` may be a channel, and `from` a date.
VAGUE_END_WORDS = DIRECTIONS.source | DIRECTIONS.target | {"orig", "origin"}
# A column with one of these names is never guessed for that reason alone, but it is a rival to a weak guess.
PARTIES = EndWords(
    (SENDERS_AND_RECEIVERS.source | BUYERS_AND_SELLERS.source) - VAGUE_END_WORDS
    | word_set("cust shopper member consumer purchaser subscriber guest rider passenger patient player donor borrower"),
    (SENDERS_AND_RECEIVERS.target | BUYERS_AND_SELLERS.target) - VAGUE_END_WORDS
    | word_set("merch vendor supplier retailer provider biller counterparty driver host lender outlet restaurant"),
)
ACCOUNTS = word_set("account acct wallet iban email")  # parties of either side
# These name a party, or the account, address or product that stands for one.
PARTY_WORDS = (ACCOUNTS | {"address"}).union(*BUYERS_AND_SELLERS, *SENDERS_AND_RECEIVERS)
ID_WORDS = word_set("id uuid guid key no nr num number ref reference code hash")
# As a qualifier, these say how an end is known, and not that the column is some other fact about it.
ID_QUALIFIERS = (
    PARTY_WORDS | ID_WORDS | word_set("addr name username phone msisdn ip node vertex entity party vpa handle")
)

# These are whole names. Among ID_NAMES, WEIGHTS and PRIORS, an earlier name is preferred. ID_NAMES and PRIORS are for a
# list of vertices.
ID_NAMES = ("id", "ids", "vertex", "vertex_id", "node", "node_id", "account", "account_id")
SIDES = ("source", "target")
WEIGHTS = ("weight", "amount", "value")
PRIORS = ("prior", "score", "risk", "suspiciousness")
TIMES = ("time", "timestamp", "datetime", "date", "dt", "ts", "day")

# The rest are words that may stand anywhere in a name.
AMOUNTS = frozenset((*WEIGHTS, "amt"))
SUMS = word_set("gross net total sum price cents usd eur paid volume")  # the weight, if no name has AMOUNTS
# These are money too, but a column is never taken as the weight for such a name alone.
OTHER_MONEY = word_set(
    "subtotal cost revenue sales spend spent charge charged debit credit betrag montant monto importe"
)
UNITS = word_set("cents cent minor pence paise kobo micros wei gwei sats satoshi") | {c.lower() for c in CURRENCY_CODES}
CURRENCIES = word_set("currency ccy curr cur asset symbol")
MOMENTS = frozenset(TIMES) | word_set("year month week hour step block epoch zone timezone created updated")
# A time that is named with one of these counts something, unless it is named as a time too, as `block_time` is.
COUNTERS = word_set(
    "step timestep block blocknumber blocknum slot height ledger sequence seq round tick version checkpoint index"
)
LABELS = CURRENCIES | word_set("type kind status label class category flag flagged is has fraud channel method memo")
# These are numbers that are not the row's amount: charges, balances, coordinates and the like.
OTHER_NUMBERS = word_set(
    "fee fees tax balance oldbalance newbalance rate gas limit lat lon latitude longitude age port"
)
# These are numbers or codes that identify something, and measure nothing.
KEYS = ID_WORDS | word_set("index idx nonce seq zip mcc txid blocknumber blocknum")
MEASURES = word_set("rating score count quantity qty")
GROUPS = word_set("bank branch country city state region system")  # Many vertices share one of these.
NOTES = word_set("name description desc details note notes comment text title message narrative")
# These name what one row is, as `txn` does in `txn_id` and `txn_date`.
ROWS = word_set(
    "tx txn trx trans transaction transfer payment order event edge row record invoice txid rowid unnamed purchase"
)

_NOT_IDS = MOMENTS | LABELS | OTHER_NUMBERS | AMOUNTS | SUMS | MEASURES


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name in lower case: `fromAddress`, `FROM_ADDRESS` and `From address` have the same two."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W\d_]+|\d+", parted.casefold()))


def last_word(name: str) -> str:
    """The word that says what a column holds, as a rule: `date` in `order_date`."""
    return words(name)[-1] if words(name) else ""


def folded(name: str) -> str:
    """A name without its letter case, and with blanks, hyphens and underscores alike."""
    return re.sub(r"[\s_-]+", "_", name.strip(BLANKS).casefold())


def named(names: Sequence[str], name: str) -> list[int]:
    """The positions of the columns called `name`: exactly if any is, or else as `folded` compares names."""
    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if folded(other) == folded(name)]


def asked(reading: Reading) -> list[str]:
    """The column names that --source, --target, --weight, --time and --row-id give. Positions are left out."""
    return _names_among([*asked_ends(reading), reading.weight, reading.time, reading.row_id])


def asked_ends(reading: Reading) -> list[str]:
    """The column names that --source and --target give. Positions are left out."""
    targets = reading.target if isinstance(reading.target, list | tuple) else [reading.target]
    return _names_among([reading.source, *targets])


def _names_among(options: Sequence[object]) -> list[str]:
    return [option for option in options if isinstance(option, str) and not option.isdecimal()]


def is_attribute(name: str) -> bool:
    """Whether a name, such as `from_date` or `source_currency`, is that of a fact about an end and not of its id."""
    others = [word for word in words(name) if word not in END_WORDS]
    if not others:
        return False
    return others[-1] in _NOT_IDS or words(name)[0] in ("is", "has")


def end_words(name: str) -> tuple[str, ...]:
    """The words of a name, like `words`, but `userid` gives `user` and `id`, and `srcnodeid` gives `src` and `id`."""
    glued = re.fullmatch(r"(?P<stem>\w+?)(node)?id", folded(name))
    if glued and glued["stem"] in END_WORDS.union(*PARTIES, ACCOUNTS):
        return glued["stem"], "id"
    return words(name)


def ends(names: Sequence[str], hints: frozenset[str]) -> list[int]:
    """The positions of the columns that one of the words `hints` names best as an end. Several may tie."""
    misfits = {
        i: _misfit_as_end(name, hints)
        for i, name in enumerate(names)
        if hints.intersection(end_words(name)) and not is_attribute(name)
    }
    return [i for i, misfit in misfits.items() if misfit == min(misfits.values())]


def _misfit_as_end(name: str, hints: frozenset[str]) -> int:
    """How poorly a name fits an end, from 0 to 3: `source`, `source_id`, `source_account`, `account_source`."""
    found = end_words(name)
    rest = [word for word in found if word not in hints]
    if not rest:
        return 0
    if rest == ["id"]:
        return 1
    return 2 if found[0] in hints else 3


def is_before_image(name: str, names: Sequence[str]) -> bool:
    """Whether a column of a change feed, such as `before.amount`, holds what its twin `after.amount` has replaced."""
    twin = re.sub(r"(^|\.)before(?=\.|$)", r"\1after", name)
    return twin != name and twin in names
