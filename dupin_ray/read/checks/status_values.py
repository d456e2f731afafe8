"""Which values of a status, a flag such as `refunded`, or a change feed's operation mean that a row should not count.

A column's name says whether it is worth a look (`may_be_status`), and its values decide (`judge`). Nothing is left out
on that evidence: it only leads to a warning. Throughout, `name` is "" in a file without a header, `seen` lists a
column's distinct values with the commonest first, and "" is a missing value.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.values import FALSE_WORDS, TRUE_WORDS

MAX_STATUSES = 24  # A column with more values than this holds free text or ids.

_STATUS = names.word_set("status stat estado statut stato situacao")
_OUTCOME = _STATUS | names.word_set("state result outcome response resp disposition decision")
_KIND = names.word_set("type kind event category")
_OPERATION = names.word_set("op optype operation oper action change cdc dml mod rowkind iud changemode")
# With these words a status is still the row's own, as in `payment_status`.
_OF_THE_ROW = names.ROWS | names.word_set(
    "auth authorization authorisation charge financial settlement receipt txreceipt processor gateway payout final code"
)
# With these it is that of a person or an account, as in `customer_status`.
_OF_A_PARTY = names.PARTY_WORDS.union(*names.PARTIES, {"kyc"})
_MONEY_OR_MEASURE = (
    names.AMOUNTS | (names.SUMS - {"paid"}) | names.OTHER_NUMBERS | names.MEASURES
)  # `paid` may be a flag.

# These two search a value, as `_phrase` gives it.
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
_NOT_YET = re.compile(
    r"pend|await|waiting|requires|required|hold|held|draft|review|queued|scheduled|initiated|progress|processing"
    r"|\b(new|open|created|submitted)\b|offen|ausstehend|attente"
)
_NEGATION = re.compile(r"^(un|in(?! )|non ?)(?=\w{4})|\b(not|no|never|nicht|couldn t|could not) ")
# These two are for a column's name, as `_phrase` gives it. `refunded` is a bad flag, but `refundable` is not.
_BAD_FLAG = re.compile(r"(declin|fail|refus|reject|refund|revers|void|cancel|error|delet)(?!l?[ai]ble)|\btest\b")
# This is for the name, as it stands, of what marks a row that a table has lost or has a later version of.
_GONE_FLAG = re.compile(r"(?i)_*(is_?)?(removed|tombstone|del(_flg|_flag|_ind)?)|dbt_valid_to|__end_at")
_CURRENT_FLAG = re.compile(r"is (current|latest)( row| version)?|current (flag|ind|row)")
# A flag with such a name marks rows too, but a `pending_transaction_id` is set on good ones.
_BAD_BOOLEAN = re.compile(
    r"(is |was )?(pending|provisional|draft|on hold|duplicate|sandbox|dry run|simulated|expired|blocked|denied"
    r"|returned|reverted|bounced|aborted|abandoned|charged back|chargeback)( flag)?"
)
_GOOD_FLAG = re.compile(
    r"(is |was )?(success(ful)?|succeeded|approved|authori[sz]ed|paid|captured|settled|completed|livemode"
    r"|confirmed|posted|booked|cleared|executed)( flag)?|fivetran active"
)
_FALSE = FALSE_WORDS | {""}
_UNSET = _FALSE | {"null", "none", "\\n"}

_INSERTS = names.word_set("ins insert inserted create created read snapshot load bootstrap_insert")
_OTHER_CHANGE = re.compile(
    r"upd|del|(un)?deleted?|modify|replace|upsert|remove|truncate|(before|after)_?image"
    r"|updated?(_(preimage|postimage|before|after|insert|delete))?"
)
# Letters keep their case, since C and D also stand for credit and debit.
_INSERT_LETTERS = names.word_set("I i c r +I")
_OTHER_LETTERS = names.word_set("U D T B u d t +U -U -D")
# The values that mean an insert in the columns of SQL Server, Fabric, SAP, Materialize and ClickHouse.
_INSERT_CODES = {"__$operation": "2", "__rowmarker__": "0", "odq_changemode": "C", "mz_diff": "1", "_sign": "1"}


@dataclass(frozen=True)
class Verdict:
    """What the values of a column say of its rows."""

    kept: list[str]  # the values of the rows that count, the commonest first
    dropped: list[str]  # the other values that were seen
    is_change_feed: bool = False
    # Whether a value that was not seen may be a good one, as a status may. Any `failure_code` is a bad one.
    may_have_other_good: bool = False


def may_be_status(name: str, sample: Callable[[], Collection[str]]) -> bool:
    """Whether a column may mark rows, so that its values are worth counting.

    `sample` returns some of the column's values, and is called only if the column has no name.
    """
    if not name:
        distinct = set(sample())
        return len(distinct) <= MAX_STATUSES and any(map(_is_telling_without_name, distinct))
    if name.casefold() in _INSERT_CODES:
        return True
    words = _own_words(name)
    if words & (_OF_A_PARTY | _MONEY_OR_MEASURE):
        return False
    is_flag = _is_bad_flag(name) or _is_bad_boolean(name) or _is_good_flag(name)
    return bool(words & (_OUTCOME | _KIND | _OPERATION) or is_flag)


def judge(name: str, counts: Counter[str]) -> Verdict | None:
    """Divide a column's values into those of rows that count and the rest, given how often each value occurs.

    Returns None if the values say nothing of which rows count.
    """
    seen = [value for value, _ in counts.most_common()]
    if verdict := _as_change_feed(name, seen) or _as_flag(name, seen):
        return verdict
    if len(seen) > MAX_STATUSES or (name and not _own_words(name) & (_OUTCOME | _KIND)):
        return None
    return replace(_as_status(name, seen), may_have_other_good=True)


def _as_change_feed(name: str, seen: list[str]) -> Verdict | None:
    """The verdict that keeps only a feed's inserts, or None unless every value is an operation such as `update` or `D`.

    The updates of a row would count it again. Letters are believed only without a name, or under one such as `op`.
    """
    if name.casefold() in _INSERT_CODES:
        return _keeping([_INSERT_CODES[name.casefold()]], seen, is_change_feed=True)
    may_have_letters = not name or bool(_own_words(name) & _OPERATION)
    if not may_have_letters and not _own_words(name) & _KIND:
        return None
    kept = []
    for value in seen:
        word = names.folded(value)
        letter = value if may_have_letters else None
        if not value or word in _INSERTS or letter in _INSERT_LETTERS:  # A first full load has no operation.
            kept.append(value)
        elif not _OTHER_CHANGE.fullmatch(word) and letter not in _OTHER_LETTERS:
            return None
    # A `type` that is always `created` does not show a feed, as an `op` would.
    if not any(seen) or (kept == seen and not may_have_letters):
        return None
    kept = kept or [value for value in seen if value.casefold() == "upsert"]  # Such a feed has no other inserts.
    if {"c", "r"} & set(kept):  # Debezium's first snapshot is `r`, and its later inserts are `c`.
        kept = list(dict.fromkeys([*kept, "c", "r"]))
    return _keeping(kept, seen, is_change_feed=True)


def _as_flag(name: str, seen: list[str]) -> Verdict | None:
    """The verdict that keeps the rows where an `approved` is set, or a `refunded` is not. None if it is no flag."""
    is_boolean = all(value.casefold() in TRUE_WORDS | _FALSE for value in seen)
    if _is_good_flag(name) and is_boolean:
        kept = [value for value in seen if value.casefold() in TRUE_WORDS]
        return _keeping(kept, seen, is_change_feed=bool(_CURRENT_FLAG.fullmatch(_phrase(name))))
    if not (_is_bad_flag(name) or (is_boolean and _is_bad_boolean(name))):
        return None
    # The likes of `deleted_at` and `failure_code` are empty on the rows that count.
    kept = [value for value in seen if value.casefold() in _UNSET]
    is_measure = len(seen) > MAX_STATUSES and "0" in kept  # such as a count of `refunds`
    if is_measure or not (kept or is_boolean):
        return None
    verdict = _keeping(kept, seen, is_change_feed=bool("delet" in name.casefold() or _GONE_FLAG.fullmatch(name)))
    return replace(verdict, may_have_other_good=is_boolean and any(kept))  # An empty flag is not set.


def _as_status(name: str, seen: list[str]) -> Verdict:
    """The verdict on a status or a type.

    Of the row's own status, such as `payment_status`, the values that are bad or not final, such as `pending`,
    are dropped. Of a type or of another status, such as `shipping_status`, only the values known to be bad are dropped.
    """
    words = _own_words(name)
    not_bad = [value for value in seen if _went_through(value) is not False]
    is_of_the_row = bool(words & _OUTCOME) and words <= _OUTCOME | _OF_THE_ROW
    is_region = "state" in words and max(map(len, seen), default=0) <= 3  # `OK` is Oklahoma there.
    if is_region or not is_of_the_row:  # A payment is real although its order is `unfulfilled`.
        return _keeping(
            [value for value in seen if value in not_bad or not _DID_NOT_HAPPEN.search(_phrase(value))], seen
        )
    done = [value for value in not_bad if not _NOT_YET.search(_phrase(value))]
    good = [value for value in done if _went_through(value) or not value]
    if any(good) or (done and done != not_bad):
        # A value that is not known is dropped only if no other is, since the warning is then about it alone.
        return _keeping(done if done != seen else good, seen)
    # No value is known to be good. If none is known to be bad either, they are codes, and the commonest is taken for
    # success, or 1 beside 0. A bare `state` or `result` with codes may mean anything, and is left alone.
    has_several_codes = not_bad == seen and len(set(seen) - {""}) > 1
    if has_several_codes and (words & _STATUS or len(words) > 1):
        is_boolean = set(seen) == {"0", "1"} and "code" not in words
        return _keeping(["1"] if is_boolean else seen[:1], seen)
    return _keeping(not_bad, seen)


def _keeping(kept: list[str], seen: list[str], is_change_feed: bool = False) -> Verdict:
    """The verdict that keeps the values `kept`, and drops the rest of `seen`."""
    return Verdict(kept, [value for value in seen if value not in kept], is_change_feed)


def is_change_letter(value: str) -> bool:
    """Whether a value is one of the letters that begin the rows of a change feed without a header."""
    return value in ("I", "U", "D")


def _is_telling_without_name(value: str) -> bool:
    """Whether a value such as `D` or `declined` suggests a status column even in a column without a name."""
    return is_change_letter(value) or _DID_NOT_HAPPEN.match(value.casefold()) is not None


def _is_bad_flag(name: str) -> bool:
    """Whether a name, or the last part of a nested one, is like `is_refunded`, `failure_code` or `deleted_at`."""
    return bool(_BAD_FLAG.search(_phrase(name.rpartition(".")[2])) or _GONE_FLAG.fullmatch(name))


def _is_good_flag(name: str) -> bool:
    """Whether a name is like `approved` or `is_current`."""
    return bool(_GOOD_FLAG.fullmatch(_phrase(name)) or _CURRENT_FLAG.fullmatch(_phrase(name)))


def _is_bad_boolean(name: str) -> bool:
    """Whether a name is like `pending`, or negates a good flag, as `unconfirmed` does."""
    phrase = _phrase(name.rpartition(".")[2])
    positive = _NEGATION.sub("", phrase.removeprefix("is "))
    is_negated = positive != phrase.removeprefix("is ") and _GOOD_FLAG.fullmatch(positive)
    return bool(is_negated or _BAD_BOOLEAN.fullmatch(phrase))


def _went_through(value: str) -> bool | None:
    """Whether a status says that its row happened, or None if it says neither. `not refunded` did, `unpaid` did not."""
    phrase = _phrase(value) or value
    positive = _NEGATION.sub("", phrase)
    if positive != phrase:
        if _DID_NOT_HAPPEN.search(positive) and not _HAPPENED.search(positive):
            return True
        if _HAPPENED.search(positive) or " " in phrase.removesuffix(positive):  # `couldn't pay`, but not `internal`
            return False
    if _DID_NOT_HAPPEN.search(phrase):
        return False
    return True if _HAPPENED.search(phrase) else None


def _own_words(name: str) -> set[str]:
    """The words of a column's name, or of the last part of a nested name: `card.type` has only `type`.

    A word for an outcome counts in any part, so `outcome.type` keeps both.
    """
    parents, _, last_part = name.rpartition(".")
    return set(names.words(last_part)) | (set(names.words(parents)) & _OUTCOME)


def _phrase(text: str) -> str:
    """A name or a value as words in lower case, one space apart: `ChargedBack` gives `charged back`."""
    return " ".join(names.words(text))
