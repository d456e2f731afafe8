"""Columns that mark rows which should not count: a status, a flag such as `refunded`, or a change feed's operation.

The name says whether a column is worth a look, and its values decide. Nothing is left out on that evidence: it only
leads to a warning.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

from dupin_ray.read.table import names

MAX_STATUSES = 24  # A column with more values than this holds free text or ids.

_STATUS = names.word_set("status stat estado statut stato situacao")
_OUTCOME = _STATUS | names.word_set("state result outcome response resp disposition decision")
_KIND = names.word_set("type kind event category")
_OPERATION = names.word_set("op optype operation oper action change cdc dml mod rowkind")
_OF_THE_ROW = names.ROWS | names.word_set(
    "auth authorization authorisation charge financial settlement receipt txreceipt processor gateway payout final code"
)
_OF_A_PARTY = names.HOLDERS.union(*names.PARTIES, {"kyc"})

# These two search a value, and the two after them a column's name. Both are first cut into words in lower case.
_DID_NOT_HAPPEN = re.compile(
    r"declin|fail|refus|reject|denied|deny|refund|revers|revert|void|cancel|charged? ?back|return|expired|error|abort"
    r"|abandon|timed? ?out|blocked|insufficient|bounced|invalid|rolled|deleted|\bnsf\b|do not hono"
    r"|\b(un|in|not |non )(success|paid|approved|authori|complete|settled|captured)"
    r"|abgelehnt|storn|fehl|rechaz|recusad|rifiut|annul|anulad|reembols|rembours|fallid|[ée]chec|[ée]chou"
)
_HAPPENED = re.compile(
    r"succe|paid|settle|complet|approv|authori[sz]ed|captur|posted|booked|clear|confirm|accept|processed|execut|finish"
    r"|fulfil|shipped|deliver|received|\b(ok|done|sent|valid|available|true|y|yes|00+|20[01])\b"
    r"|erfolg|gebucht|bezahlt|aprobad|aprovad|pagad|exitos|r[ée]ussi"
)
_BAD_FLAG = re.compile(r"(declin|fail|refus|reject|refund|revers|void|cancel|error|delet)(?!l?[ai]ble)|\btest\b")
_GOOD_FLAG = re.compile(
    r"(is |was )?(success(ful)?|succeeded|approved|authori[sz]ed|paid|captured|settled|completed|livemode)"
    r"|fivetran active"
)
_TRUE, _FALSE = names.word_set("true t yes y 1"), names.word_set("false f no n 0") | {""}

_INSERTS = names.word_set("insert inserted create created read snapshot load bootstrap_insert")
_OTHER_CHANGES = names.word_set(
    "update updated modify replace upsert update_preimage update_postimage update_before update_after update_insert "
    "update_delete delete deleted remove truncate"
)
# Letters keep their case, since C and D also stand for credit and debit.
_INSERT_LETTERS, _OTHER_LETTERS = names.word_set("I i c r +I"), names.word_set("U D T u d t +U -U -D")
_SQL_SERVER_COLUMN, _SQL_SERVER_INSERT = "__$operation", "2"


@dataclass(frozen=True)
class Verdict:
    """What the values of a column say of its rows."""

    kept: list[str]  # the values of the rows that count, the commonest first
    dropped: list[str]
    is_change_feed: bool = False


def may_mark(name: str, sample: Callable[[], Collection[str]]) -> bool:
    """Whether a column is worth a look. `sample` gives some of its values, and is called only if it has no name."""
    if not name:
        distinct = set(sample())
        return len(distinct) <= MAX_STATUSES and any(map(_is_telling_without_name, distinct))
    words = _own_words(name)
    if words & (_OF_A_PARTY | names.AMOUNTS | names.SUMS - {"paid"} | names.CHARGES | names.MEASURES):
        return False
    return bool(words & (_OUTCOME | _KIND | _OPERATION) or _is_bad_flag(name) or _GOOD_FLAG.fullmatch(_phrase(name)))


def judge(name: str, counts: Counter[str]) -> Verdict | None:
    """Sort the values of a column, given how often each occurs. None if they say nothing of which rows count."""
    seen = [value for value, _ in counts.most_common()]
    if verdict := _as_change_feed(name, seen) or _as_flag(name, seen):
        return verdict
    if len(seen) > MAX_STATUSES or (name and not _own_words(name) & (_OUTCOME | _KIND)):
        return None
    return _as_status(name, seen)


def _as_change_feed(name: str, seen: list[str]) -> Verdict | None:
    """Keep the inserts, if every value is an operation. A row's updates would count it again."""
    if name == _SQL_SERVER_COLUMN:
        return _keeping([_SQL_SERVER_INSERT], seen, is_change_feed=True)
    may_have_letters = not name or bool(_own_words(name) & _OPERATION)
    if not may_have_letters and not _own_words(name) & _KIND:
        return None
    kept = []
    for value in seen:
        word, letter = names.folded(value), value if may_have_letters else None
        if not value or word in _INSERTS or letter in _INSERT_LETTERS:  # A first full load has no operation.
            kept.append(value)
        elif word not in _OTHER_CHANGES and letter not in _OTHER_LETTERS:
            return None
    if not any(seen) or (kept == seen and not may_have_letters):
        return None
    if {"c", "r"} & set(kept):  # Debezium's first snapshot is `r`, and its later inserts are `c`.
        kept = list(dict.fromkeys([*kept, "c", "r"]))
    return _keeping(kept, seen, is_change_feed=True)


def _as_flag(name: str, seen: list[str]) -> Verdict | None:
    """Keep the rows where the likes of `approved` are set, or the likes of `refunded` are not."""
    is_boolean = all(value.casefold() in _TRUE | _FALSE for value in seen)
    if _GOOD_FLAG.fullmatch(_phrase(name)) and is_boolean:
        return _keeping([value for value in seen if value.casefold() in _TRUE], seen)
    if not _is_bad_flag(name):
        return None
    # The likes of `deleted_at` and `failure_code` are empty on the rows that count.
    kept = [value for value in seen if value.casefold() in _FALSE | {"null", "none", "\\n"}]
    is_measure = len(seen) > MAX_STATUSES and "0" in kept
    if is_measure or not (kept or is_boolean):
        return None
    return _keeping(kept, seen, is_change_feed="delet" in name.casefold())


def _as_status(name: str, seen: list[str]) -> Verdict:
    """Of the row's own status, keep only the good values. Of a type, or another status, drop only the bad ones."""
    words = _own_words(name)
    not_bad = [value for value in seen if not _DID_NOT_HAPPEN.search(_phrase(value))]
    is_of_the_row = bool(words & _OUTCOME) and words <= _OUTCOME | _OF_THE_ROW
    is_region = "state" in words and max(map(len, seen), default=0) <= 3  # `OK` is Oklahoma there.
    if is_region or not is_of_the_row:
        return _keeping(not_bad, seen)
    good = [value for value in not_bad if _HAPPENED.search(_phrase(value) or value) or not value]
    if any(good):
        return _keeping(good, seen)
    # The words are unknown, or are codes. A bare `state` or `result` may then mean anything.
    if not_bad == seen and len(set(seen) - {""}) > 1 and (words & _STATUS or len(words) > 1):
        is_boolean = set(seen) == {"0", "1"} and "code" not in words
        return _keeping(["1"] if is_boolean else seen[:1], seen)
    return _keeping(not_bad, seen)


def _keeping(kept: list[str], seen: list[str], is_change_feed: bool = False) -> Verdict:
    return Verdict(kept, [value for value in seen if value not in kept], is_change_feed)


def is_change_letter(value: str) -> bool:
    """Whether a value is one of the letters that begin the rows of a change feed without a header."""
    return value in ("I", "U", "D")


def _is_telling_without_name(value: str) -> bool:
    return is_change_letter(value) or _DID_NOT_HAPPEN.match(value.casefold()) is not None


def _is_bad_flag(name: str) -> bool:
    return _BAD_FLAG.search(_phrase(name.rpartition(".")[2])) is not None


def _own_words(name: str) -> set[str]:
    """The words of a column, or of the last part of a nested one. `outcome.type` keeps both."""
    above, _, own = name.rpartition(".")
    return set(names.words(own)) | (set(names.words(above)) & _OUTCOME)


def _phrase(text: str) -> str:
    return " ".join(names.words(text))
