"""Warnings of an accounting ledger, whose rows are entries of an account and not payments from one party to another.

An entry has the account first whichever way the money went, and says that by a flag, by its amount's sign, or by which
of two columns it fills. Double-entry books also have each payment twice, as a debit leg and a credit leg.
"""

from __future__ import annotations

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from dupin_ray.read.checks import duplicates
from dupin_ray.read.choosing import clauses
from dupin_ray.read.choosing.choice import MAX_LISTED
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.parsing import names, values
from dupin_ray.read.parsing.numbers import decimal_mark_shown, parse_number
from dupin_ray.read.table.input_table import Column, InputTable, shown
from dupin_ray.read.table.samples import sampled

MOST_LEGS = 4  # of a payment, on average. An id that comes more often is that of something else.

_ID_WORDS = names.ID_WORDS - {"code"} | names.ROWS
_OUTGOING = names.word_set(
    "debit debits debited dr db dbit out outgoing outbound outflow outward sent send withdrawal withdrawals soll af "
    "debito débit débito cargo"
)
_INCOMING = names.word_set(
    "credit credits credited cr crdt in incoming inbound inflow inward received receive deposit deposits haben bij "
    "credito crédit crédito abono"
)
_LETTERS = ({"d": False, "c": True}, {"s": False, "h": True}, {"o": False, "i": True}, {"-": False, "+": True})
_SIGNS = {"-1": False, "1": True, "+1": True}
_NAMED_AS_DIRECTION = names.word_set(
    "direction dir sign side flow type kind indicator ind entry dc cd drcr crdr sh io"
).union(_OUTGOING, _INCOMING)
_OF_A_CARD = names.word_set("card funding method instrument product")  # These may be `debit` or `credit` too.
_MONEY = names.AMOUNTS - {"weight"} | names.SUMS | names.OTHER_MONEY
_ORIENTED = (names.DIRECTIONS, names.SENDERS_AND_RECEIVERS, names.USERS_AND_ITEMS, names.BUYERS_AND_SELLERS)


class _Direction(NamedTuple):
    """How the rows say which way the money went."""

    columns: tuple[Column, ...]
    said: str  # how a warning tells of it, such as "'dr_cr' is 'C'"
    incoming: str  # the SQL that is true of a row whose first party is paid
    outgoing: str  # and that which is true of the others
    is_incoming: Sequence[bool]  # for each sampled row
    amounts: Sequence[float] | None = None  # those of the sampled rows, where they are in two columns


class _Entries:
    """The sampled rows of a table, as text."""

    def __init__(self, chosen: Chosen, most_bytes: int) -> None:
        self.chosen = chosen
        self.table = chosen.table
        self.ends = [chosen.choice.columns["source"], chosen.choice.columns["target"]]
        self.weight = chosen.choice.columns.get("weight")
        self._most_bytes = most_bytes
        self._columns: dict[Column, list[str]] = {}
        self.is_whole = True

    def read(self, columns: Sequence[Column]) -> None:
        """Sample these columns together, so that their rows match."""
        sample = sampled(self.table, columns, self._most_bytes)
        self._columns = {column: [row[i] for row in sample.rows] for i, column in enumerate(columns)}
        self.is_whole = sample.is_whole

    def texts(self, column: Column) -> list[str]:
        return self._columns[column]

    def numbers(self, column: Column) -> list[float]:
        """A column of amounts, with NaN for what is none."""
        texts = self.texts(column)
        decimal_mark = decimal_mark_shown(texts)[0] or self.table.decimal_mark()
        return [parse_number(text, decimal_mark) for text in texts]

    def name(self, column: Column) -> str:
        return clauses.name(self.table.key(column))


def ledger_warnings(all_chosen: Sequence[Chosen], most_bytes: int, are_all: bool) -> Iterator[str]:
    """Yield at most one warning, of payments that are there as two legs, or else of rows that run backwards.

    Of each table, at most `most_bytes` are read beyond its sample. `are_all` says whether the input has no others.
    """
    for chosen in all_chosen:
        if warning := _warning(_Entries(chosen, most_bytes), is_only_table=are_all and len(all_chosen) == 1):
            yield warning
            return


def _warning(entries: _Entries, is_only_table: bool) -> str | None:
    chosen, table = entries.chosen, entries.table
    if table.names is None or len(chosen.targets) > 1 or set(entries.ends) & set(table.computed.values()):
        return None
    is_oriented = _are_oriented(*(_words(table, end) for end in entries.ends))
    row_id = _id_of_payments(chosen)
    if is_oriented and row_id is None:
        return None
    telling = [column for column in chosen.free_columns()[:MAX_LISTED] if _may_tell_direction(table, column)]
    others = [column for column in (entries.weight, row_id) if column is not None]
    entries.read(list(dict.fromkeys([*entries.ends, *others, *telling])))
    direction = _by_flag(entries, telling) or _by_two_columns(entries, [*telling, *others]) or _by_sign(entries)
    if set(chosen.filtered) & {*entries.ends, *(direction.columns if direction else ())}:
        return None
    legs = _legs(entries, row_id, direction)
    if not legs and row_id is not None:  # That id is not the payment's, which may have none.
        row_id = None
        legs = _legs(entries, row_id, direction)
    rows = len(entries.texts(entries.ends[0]))
    # Between a payer and a payee, a few such pairs are loans that are paid back at once. Without an id they may be
    # payments that happen to be alike.
    is_sure = row_id is not None and direction is not None and not is_oriented
    if legs and (is_sure or 2 * legs > rows):
        has_all_legs = legs == rows and entries.is_whole and is_only_table
        return _two_legs_warning(entries, row_id, direction, has_all_legs)
    if direction is None or is_oriented:
        return None
    first, second = map(table.title, entries.ends)
    return (
        f"The rows look like a ledger: where {direction.said}, {second} may have paid {first}. Every row counts as a "
        f"payment from {first}. To turn those rows round, add {_swap(entries, direction)}"
    )


def _two_legs_warning(entries: _Entries, row_id: Column | None, direction: _Direction | None, has_all: bool) -> str:
    """The warning of payments that count twice. `has_all` says that every row of the input is one of two legs."""
    table = entries.table
    with_id = "" if row_id is None else f", with the same {table.title(row_id)}"
    found = f"Payments seem to be there twice, once for each of their accounts{with_id}. Both rows count."
    if direction is None or row_id is None or has_all:
        one_leg = direction.outgoing if direction else " < ".join(map(entries.name, entries.ends))
        condition = "To keep one," if has_all else "If every payment has both, keep one:"
        return f"{found} {condition} add {clauses.where_option(one_leg)}"
    # A payment from outside the books has only its incoming leg, which --where would drop.
    flags = [_swap(entries, direction)]
    if entries.weight is not None and any(amount < 0 for amount in entries.numbers(entries.weight)):
        flags.append(clauses.column_option(table.key(entries.weight), f"abs({entries.name(entries.weight)})"))
    flags.append(f"--row-id {shlex.quote(str(table.key(row_id)))}")
    return f"{found} To count each once, add {' '.join(flags)}"


def _swap(entries: _Entries, direction: _Direction) -> str:
    """The options that swap the ends of the incoming rows."""
    first, second = entries.ends
    return " ".join(
        clauses.column_option(
            entries.table.key(end), f"if({direction.incoming}, {entries.name(other)}, {entries.name(end)})"
        )
        for end, other in ((first, second), (second, first))
    )


def _legs(entries: _Entries, row_id: Column | None, direction: _Direction | None) -> int:
    """How many rows have a mirror image: the same id and size, with the ends swapped and the opposite direction."""
    if row_id is None and direction is None:  # A list of edges may well have each in both directions.
        return 0
    firsts, seconds = map(entries.texts, entries.ends)
    blanks = [""] * len(firsts)
    ids = blanks if row_id is None else entries.texts(row_id)
    amounts = direction.amounts if direction else None
    if amounts is None and entries.weight is not None:
        amounts = entries.numbers(entries.weight)
    sizes = blanks if amounts is None else [str(abs(amount)) for amount in amounts]
    is_incoming = direction.is_incoming if direction else [u < v for u, v in zip(firsts, seconds, strict=True)]
    payments: dict[tuple[str, ...], Counter[bool]] = defaultdict(Counter)
    for first, second, own_id, size, incoming in zip(firsts, seconds, ids, sizes, is_incoming, strict=True):
        payer, payee = (second, first) if incoming else (first, second)
        payments[own_id, payer, payee, size][incoming] += 1
    return sum(2 * min(sides[True], sides[False]) for sides in payments.values())


def _by_flag(entries: _Entries, columns: Sequence[Column]) -> _Direction | None:
    """The direction that a column of the likes of `debit` and `credit` gives."""
    table = entries.table
    for column in columns:
        texts = entries.texts(column)
        is_incoming = _meanings(_words(table, column), set(texts) - {""})
        is_mostly_known = 10 * sum(text in is_incoming for text in texts) >= 8 * len(texts)
        if not any(is_incoming.values()) or not is_mostly_known:
            continue
        incoming = sorted(text for text in is_incoming if is_incoming[text])
        outgoing = sorted(set(texts) - set(incoming))
        if not outgoing and len(incoming[0]) == 1:  # One letter by itself may mean anything.
            continue
        kind = values.plain_type(table.type_of(column)) if isinstance(column, int) else pa.string()
        is_in, is_out = (clauses.one_of(table.key(column), some, kind) for some in (incoming, outgoing))
        said = f"{table.title(column)} is {shown(incoming[0])}"
        return _Direction((column,), said, is_in, is_out, [text in incoming for text in texts])
    return None


def _meanings(words: set[str], distinct: set[str]) -> dict[str, bool]:
    """For each value of a column that names a direction, whether it is incoming. `words` are those of its name."""
    folded = {text: text.casefold() for text in distinct}
    is_flag = set(folded.values()) <= values.BOOLEANS.keys() and words <= _OUTGOING | _INCOMING | {"is", "flag"}
    if is_flag and bool(words & _INCOMING) != bool(words & _OUTGOING):  # as in `is_debit`
        return {text: values.BOOLEANS[folded[text]] == bool(words & _INCOMING) for text in distinct}
    may_be_signs = "-1" in distinct and bool(words & _NAMED_AS_DIRECTION)
    for codes in (*_LETTERS, _SIGNS if may_be_signs else {}):
        if set(folded.values()) <= codes.keys():
            return {text: codes[folded[text]] for text in distinct}
    spelled = {text: set(names.words(text)) for text in distinct}
    one_way = {text: own for text, own in spelled.items() if bool(own & _INCOMING) != bool(own & _OUTGOING)}
    return {text: bool(own & _INCOMING) for text, own in one_way.items() if not own & _OF_A_CARD}


def _by_two_columns(entries: _Entries, columns: Sequence[Column]) -> _Direction | None:
    """The direction of rows that fill one of two columns of money, such as `Paid in` and `Paid out`."""
    table = entries.table
    debit, credit = (next((i for i in columns if _words(table, i) & own), None) for own in (_OUTGOING, _INCOMING))
    if debit is None or credit is None or debit == credit:
        return None
    rows = list(zip(entries.numbers(debit), entries.numbers(credit), strict=True))
    is_incoming = [abs(paid_in) > 0 for _, paid_in in rows]
    if not any(is_incoming) or any(abs(paid_out * paid_in) > 0 for paid_out, paid_in in rows):
        return None
    amounts = [paid_in if abs(paid_in) > 0 else paid_out for paid_out, paid_in in rows]
    incoming, outgoing = (f"{entries.name(column)} <> 0" for column in (credit, debit))
    return _Direction((debit, credit), f"{table.title(credit)} is filled", incoming, outgoing, is_incoming, amounts)


def _by_sign(entries: _Entries) -> _Direction | None:
    """The direction that amounts of both signs give. A rating or another weight that is no money gives none."""
    weight = entries.weight
    if weight is None or not _words(entries.table, weight) & _MONEY:
        return None
    amounts = entries.numbers(weight)
    # A few negative amounts are refunds.
    if 10 * sum(amount < 0 for amount in amounts) < len(amounts) or not any(amount > 0 for amount in amounts):
        return None
    name, said = entries.name(weight), f"{entries.table.title(weight)} is positive"
    return _Direction((weight,), said, f"{name} > 0", f"{name} <= 0", [amount > 0 for amount in amounts])


def _may_tell_direction(table: InputTable, column: Column) -> bool:
    """Whether a column is worth reading: it has few values, or is named as one of two columns of money."""
    words = _words(table, column)
    is_of_a_party = bool(words & _OF_A_CARD) or words == {"account", "type"}
    if is_of_a_party or (isinstance(column, int) and pa.types.is_nested(table.type_of(column))):
        return False
    if words & _NAMED_AS_DIRECTION:
        return True
    first = {table.partitions[column]} if isinstance(column, str) else set(table.sample(column)) - {""}
    return 0 < len(first) <= 4 and bool(_meanings(words, first))


def _are_oriented(first: set[str], second: set[str]) -> bool:
    """Whether the names of the two ends say who pays whom, as `payer` and `payee` do."""
    payers = frozenset().union(*(pair.source for pair in _ORIENTED))
    payees = frozenset().union(*(pair.target for pair in _ORIENTED))
    return bool((first & payers and second & payees) or (first & payees and second & payers))


def _id_of_payments(chosen: Chosen) -> Column | None:
    """A column that is named as an id, and whose sampled values come a few times each, as those of legs do."""
    table = chosen.table
    named = [column for column in chosen.free_columns()[:MAX_LISTED] if _words(table, column) & _ID_WORDS]
    for column in (chosen.row_id, *duplicates.id_columns(chosen), *named):
        if isinstance(column, int) and not _words(table, column) & names.PARTY_WORDS:
            texts = table.wider_sample(column)
            if len(texts) <= MOST_LEGS * len(set(texts)) and len(set(texts)) < len(texts):
                return column
    return None


def _words(table: InputTable, column: Column) -> set[str]:
    return set(names.end_words(str(table.key(column))))
