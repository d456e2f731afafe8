"""Guessing which columns hold the two ends of each edge: by a pair of names, and else by position.

A wrong guess gives a wrong graph without any error. So a guess is refused if another column is as plausible
(`rivals.py`), or has values that look more like ids. The error then ends with the flags to paste.

A `guess` maps "source", "target" or both, whichever the user left open, to a column.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dupin_ray.base.errors import ColumnError, InputError
from dupin_ray.read.choosing import evidence, rivals
from dupin_ray.read.choosing.choice import ENDS, MAX_LISTED, Choice, alternatives, listed, refusal
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.names import EndWords
from dupin_ray.read.table.input_table import Column, InputTable, Role

NARROW = 3  # With at most this many columns, the first two are the ends unless something says otherwise.

# These pairs of word sets are tried in turn, and the first that names both ends is taken. The last one mixes two of the
# others, for a header such as `from,payee`.
_PAIRS = (
    names.DIRECTIONS,
    names.SENDERS_AND_RECEIVERS,
    names.USERS_AND_ITEMS,
    EndWords(
        names.DIRECTIONS.source | names.SENDERS_AND_RECEIVERS.source,
        names.DIRECTIONS.target | names.SENDERS_AND_RECEIVERS.target,
    ),
)


def choose(table: InputTable, choice: Choice) -> None:
    """Add the ends that `choice` lacks, or raise an error that gives the flags to paste."""
    guess = _by_name(table, choice)
    if guess is None:
        guess = _by_position(table, choice)
        choice.guessed = True
    choice.columns.update(guess)


def _by_name(table: InputTable, choice: Choice) -> dict[Role, Column] | None:
    """The missing ends by the first pair of words that names them all, or None. A doubtful guess raises ColumnError."""
    pairs = _PAIRS if table.width <= NARROW else (*_PAIRS, names.BUYERS_AND_SELLERS)
    for pair in pairs:
        named = {role: _named(table, choice, getattr(pair, role)) for role in ENDS if role not in choice.columns}
        guess = {role: columns[0] for role, columns in named.items() if columns}
        if len(set(guess.values())) < len(named):  # An end has no column, or both have the same one.
            continue
        for role, columns in named.items():
            if len(columns) > 1:
                raise ColumnError(refusal(table, f"the {role} could be {alternatives(table, columns)}", guess))
        _refuse_if_outdone(table, choice, guess)
        _refuse_if_rivalled(table, guess, rivals.of_names(table, choice, guess, pair))
        return guess
    return None


def _named(table: InputTable, choice: Choice, hints: frozenset[str]) -> Sequence[Column]:
    """The free columns that one of the words `hints` names best as an end, or if there are none, such partitions.

    Several are returned if their names are equally good.
    """
    free = {i for i in choice.free(table) if not evidence.has_fields(table, i)}
    header = [table.name(i) if i in free else "" for i in range(table.width)]
    columns = [i for i in names.ends(header, hints) if _may_be_named_end(table, i)]
    # A refusal offers the first column as its example, so `sender_account` goes before `sender_name`.
    id_words = names.ID_QUALIFIERS - names.NOTES
    columns.sort(key=lambda i: not (table.words(i) - hints).issubset(id_words))
    keys = [key for key in table.partitions if key not in choice.reserved]
    return columns or [keys[i] for i in names.ends(keys, hints)]


def _may_be_named_end(table: InputTable, column: int) -> bool:
    """Whether a column whose name suggests an end is believed to be one.

    In a table of two columns it always is. Otherwise `from` and `to` must not hold times, any other single word such as
    `sender` or `sender_id` is believed, and a longer name only if nothing speaks against the column.
    """
    if table.width == 2:
        return True
    words = table.words(column)
    if words <= {"from", "to"}:
        return not evidence.holds_times(table, column)
    is_one_word = len(words - {"id"}) < 2
    return is_one_word or not evidence.against_end(table, column)


def _by_position(table: InputTable, choice: Choice) -> dict[Role, Column]:
    """Take the first free columns that nothing speaks against, or raise if others are as likely to be the ends."""
    roles = [role for role in ENDS if role not in choice.columns]
    free = [i for i in choice.free(table) if not evidence.is_index(table, i)]
    if len(free) < len(roles):
        raise InputError(
            f"{table.label} has too few columns for a source and a target. {listed(table)} "
            "If it is text, name what parts its fields with --delimiter."
        )
    objections = {}  # for each column that is unfit to be an end, the reason
    if len(free) > len(roles):
        objections = {i: why for i in free[:MAX_LISTED] if (why := evidence.against_end(table, i))}
    fit = [i for i in free if i not in objections]
    if len(table.index) == 1 and len(fit) > len(roles):  # A frame's index of one level only labels the rows.
        free = [i for i in free if i not in table.index]
        fit = [i for i in fit if i not in table.index]
    taken = [*fit, *objections][: len(roles)]
    if len(taken) == 2 and _are_named_backwards(table, *taken):
        taken.reverse()
    guess: dict[Role, Column] = dict(zip(roles, taken, strict=True))

    if not _have_no_alternative(table, taken, fit, first_free=free[: len(roles)]):
        problem = _why_position_is_unsafe(table, free, objections, wanted=len(roles))
        if problem:
            raise ColumnError(refusal(table, problem, rivals.likeliest(table, choice, guess)))
    _refuse_if_outdone(table, choice, guess)
    _refuse_if_rivalled(table, guess, rivals.of_positions(table, choice, guess))
    _refuse_if_rivalled(table, guess, _rival_partitions(table, choice, guess))
    return guess


def _rival_partitions(table: InputTable, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, list[str]]:
    """For each guessed end that is not named as a party, the partitions of a lake table that are, such as `merchant`.

    A Delta table's files lack the columns that it is partitioned by, so a position in them is not one in the table.
    """
    keys = [key for key in table.partition_values if key not in choice.reserved and key not in choice.columns.values()]
    keys = [key for key in keys if key not in (table.names or ())]
    found = {}
    for role, column in guess.items():
        parties = getattr(names.PARTIES, role)
        if (parties | names.END_WORDS).isdisjoint(names.end_words(str(table.key(column)))):
            found[role] = [keys[i] for i in names.ends(keys, parties)]
    return found


def _why_position_is_unsafe(table: InputTable, free: list[int], objections: dict[int, str], wanted: int) -> str | None:
    """Say why the first `wanted` of the `free` columns cannot simply be taken as ends, or return None if they can.

    `objections` has the reason for each column that is unfit to be an end.
    """
    for i in free[:wanted]:
        if i in objections:
            return f"{table.title(i)} {objections[i]}, so is no end"
    # The position is trusted only in a narrow table. Columns without a name do not make it wide.
    spare_names = sum(bool(table.name(i)) for i in free) - wanted
    if len(ENDS) + spare_names <= NARROW:
        return None
    fit = [i for i in free if i not in objections]
    candidates = ", ".join(map(table.title, fit[:MAX_LISTED])) or "its columns"
    return f"cannot tell which of {candidates} are the source and the target"


def _are_named_backwards(table: InputTable, first: int, second: int) -> bool:
    """Whether the column `first` is named like a target, as `dst` is, or the column `second` like a source."""
    header = table.names or ()
    return first in names.ends(header, names.DIRECTIONS.target) or second in names.ends(header, names.DIRECTIONS.source)


def _have_no_alternative(table: InputTable, taken: list[int], fit: list[int], first_free: list[int]) -> bool:
    """Whether the columns `taken` are an index's levels, or the only ones under a header that are `fit` to be ends.

    In the second case they must also be the `first_free` columns, or belong together by their names or their values.
    """
    if sorted(taken) == list(table.index):
        return True
    if table.names is None or len(fit) != len(taken):
        return False
    all_or_none_are_numbers = len({evidence.holds_numbers(table, i) for i in taken}) == 1
    named_as_ids = all(table.words(i) & (names.PARTY_WORDS | names.KEYS) for i in taken)
    return all_or_none_are_numbers or named_as_ids or set(taken) == set(first_free)


def _refuse_if_outdone(table: InputTable, choice: Choice, guess: Mapping[Role, Column]) -> None:
    """Refuse a guess whose values look less like ids than those of another column."""
    chosen = {**choice.columns, **guess}
    ends = [column for role in ENDS if isinstance(column := chosen[role], int)]
    guessed = {role: column for role, column in guess.items() if isinstance(column, int)}
    faults = {role: why for role, column in guessed.items() if (why := evidence.why_outdone(table, column, ends))}
    if not faults:
        return
    # The refusal's example keeps the sound guesses. It fills up with other columns, first those named like `customer`.
    sound = [column for role, column in guessed.items() if role not in faults]
    others = [i for i in choice.free(table) if i not in ends and not evidence.against_end(table, i)]
    others.sort(key=lambda i: not table.words(i) & names.PARTY_WORDS)
    by_preference = [*sound, *others, *ends]
    likely = dict(zip(guess, sorted(by_preference[: len(guess)]), strict=True))
    role = next(iter(faults))
    problem = f"as the {role}, {table.title(guess[role])} {faults[role]}"
    raise ColumnError(refusal(table, problem, likely))


def _refuse_if_rivalled(
    table: InputTable, guess: Mapping[Role, Column], rivals_of: Mapping[Role, Sequence[Column]]
) -> None:
    """Raise ColumnError if a guessed end has a rival. `rivals_of` lists them for each role, the likeliest first."""
    problems = []
    likely = dict(guess)
    for role, columns in rivals_of.items():
        if columns:
            problems.append(f"the {role} could be {alternatives(table, [guess[role], *columns])}")
            likely[role] = next((i for i in columns if i not in likely.values()), guess[role])
    if problems:
        raise ColumnError(refusal(table, ", and ".join(problems), likely))
