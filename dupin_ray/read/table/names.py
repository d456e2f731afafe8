"""What the name of a column says about it."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dupin_ray.base.options import Reading
from dupin_ray.read.table.values import BLANKS


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The words for a source and for a target. A pair counts only if none above it is found.
PAIRS = (
    (_set("source src from"), _set("target dst to dest destination")),
    (
        _set("sender payer payor orig origin originator debtor remitter"),
        _set("receiver recipient payee dest destination beneficiary bene creditor"),
    ),
    (_set("user"), _set("item")),
)
END_WORDS = frozenset().union(*(side for pair in PAIRS for side in pair))
PARTIES = (_set("customer buyer card cardholder client reviewer user"), _set("merchant seller shop store product"))
ID_NAMES = ("id", "ids", "vertex", "vertex_id", "node", "node_id", "account", "account_id")
SIDES = ("source", "target")
WEIGHTS = ("weight", "amount", "value")
PRIORS = ("prior", "score", "risk", "suspiciousness")
TIMES = ("time", "timestamp", "datetime", "date", "dt", "ts", "day")

AMOUNTS = frozenset((*WEIGHTS, "amt"))
SUMS = _set("gross net total sum price cents usd eur paid volume")  # amounts, where none of the above is
CURRENCIES = _set("currency ccy curr cur asset symbol")
MOMENTS = frozenset(TIMES) | _set("year month week hour step block epoch zone timezone created updated")
LABELS = CURRENCIES | _set("type kind status label class category flag flagged is has fraud channel method memo")
CHARGES = _set("fee fees tax balance oldbalance newbalance rate gas limit lat lon latitude longitude age port")
KEYS = _set(
    "id uuid guid key no nr num number index idx hash ref reference nonce seq code zip mcc txid blocknumber blocknum"
)
MEASURES = _set("rating score count quantity qty")
GROUPS = _set("bank branch country city state region system")  # many vertices share one
HOLDERS = _set("account acct address wallet iban email").union(*PARTIES, *PAIRS[1])
ROWS = _set("tx txn trx trans transaction transfer payment order event edge row record invoice txid rowid unnamed")


def words(name: str) -> list[str]:
    """The words of a name in lower case: `fromAddress`, `FROM_ADDRESS` and `From address` have the same two."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def folded(name: str) -> str:
    """A name without its letter case, and with blanks, hyphens and underscores alike."""
    return re.sub(r"[\s_-]+", "_", name.strip(BLANKS).casefold())


def named(names: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: exactly if any is, or else in any letter case."""
    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if folded(other) == folded(name)]


def asked(reading: Reading) -> list[str]:
    """The columns that options give by name."""
    targets = reading.target if isinstance(reading.target, list | tuple) else [reading.target]
    options = (reading.source, *targets, reading.weight, reading.time, reading.row_id)
    return [option for option in options if isinstance(option, str) and not option.isdecimal()]


def is_attribute(name: str) -> bool:
    """Whether a name, such as `from_date` or `source_currency`, is that of a fact about an end and not of its id."""
    last = set([word for word in words(name) if word not in END_WORDS][-1:])
    return bool(last & (MOMENTS | LABELS | CHARGES | AMOUNTS | SUMS | MEASURES)) or words(name)[:1] in (["is"], ["has"])


def ends(names: Sequence[str], marks: frozenset[str]) -> list[int]:
    """The columns that one of `marks` names as an end. A bare name wins, then one like `source_id`, then a prefix."""
    ranks = {}
    for i, name in enumerate(names):
        glued = re.fullmatch(r"(\w+?)(node)?id", folded(name))
        found = [glued[1], "id"] if glued and glued[1] in marks else words(name)
        if marks.intersection(found) and not is_attribute(name):
            rest = [word for word in found if word not in marks]
            ranks[i] = 0 if not rest else 1 if rest == ["id"] else 2 if found[0] in marks else 3
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]
