"""Guessing the columns of the source and the target, here called the ends: by a pair of names, and else by position.

A wrong guess gives a wrong graph without any error. So a guess is refused if another column is as plausible (a *rival*,
see `rivals.py`), or has values that look more like ids. The error then ends with the flags to paste.

The argument `source` is the file or table, and the role "source" is one of its columns. A `guess` maps each role that
the user left open to a position, or to the key of a partition.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dupin_ray.base.errors import ColumnError, InputError
from dupin_ray.read.choosing import evidence, rivals
from dupin_ray.read.choosing.choice import ENDS, MAX_LISTED, Choice, alternatives, listed, refusal
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.names import EndWords
from dupin_ray.read.table.input_table import Column, Role, Source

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


def choose(source: Source, choice: Choice) -> None:
    """Add the ends that `choice` lacks, or raise an error that gives the flags to paste."""
    guess = _by_name(source, choice)
    if guess is None:
        guess = _by_position(source, choice)
        choice.guessed = True
    choice.columns.update(guess)


def _by_name(source: Source, choice: Choice) -> dict[Role, Column] | None:
    """The missing ends by the first pair of words that names them all, or None. A doubtful guess raises ColumnError."""
    pairs = _PAIRS if source.width <= NARROW else (*_PAIRS, names.BUYERS_AND_SELLERS)
    for pair in pairs:
        named = {role: _named(source, choice, getattr(pair, role)) for role in ENDS if role not in choice.columns}
        guess = {role: columns[0] for role, columns in named.items() if columns}
        if len(set(guess.values())) < len(named):  # An end has no column, or both have the same one.
            continue
        for role, columns in named.items():
            if len(columns) > 1:
                raise ColumnError(refusal(source, f"the {role} could be {alternatives(source, columns)}", guess))
        _refuse_if_outdone(source, choice, guess)
        _refuse_if_rivalled(source, guess, rivals.of_names(source, choice, guess, pair))
        return guess
    return None


def _named(source: Source, choice: Choice, hints: frozenset[str]) -> Sequence[Column]:
    """The free columns that one of the words `hints` names best as an end, or if there are none, such partitions.

    Several are returned if their names are equally good.
    """
    free = {i for i in choice.free(source) if not evidence.has_fields(source, i)}
    header = [source.name(i) if i in free else "" for i in range(source.width)]
    columns = [i for i in names.ends(header, hints) if _may_be_named_end(source, i)]
    # A refusal offers the first column as its example, so `sender_account` goes before `sender_name`.
    id_words = names.ID_QUALIFIERS - names.NOTES
    columns.sort(key=lambda i: not (source.words(i) - hints).issubset(id_words))
    keys = [key for key in source.partitions if key not in choice.reserved]
    return columns or [keys[i] for i in names.ends(keys, hints)]


def _may_be_named_end(source: Source, column: int) -> bool:
    """Whether a column whose name suggests an end is believed to be one.

    In a table of two columns it always is. Otherwise `from` and `to` must not hold times, any other single word such as
    `sender` or `sender_id` is believed, and a longer name only if nothing speaks against the column.
    """
    if source.width == 2:
        return True
    words = source.words(column)
    if words <= {"from", "to"}:
        return not evidence.holds_times(source, column)
    is_one_word = len(words - {"id"}) < 2
    return is_one_word or not evidence.against_end(source, column)


def _by_position(source: Source, choice: Choice) -> dict[Role, Column]:
    """Take the first free columns that nothing speaks against, or raise if others are as likely to be the ends."""
    roles = [role for role in ENDS if role not in choice.columns]
    free = [i for i in choice.free(source) if not evidence.is_index(source, i)]
    if len(free) < len(roles):
        raise InputError(
            f"{source.label} has too few columns for a source and a target. {listed(source)} "
            "If it is text, name what parts its fields with --delimiter."
        )
    objections = {}  # for each column that is unfit to be an end, the reason
    if len(free) > len(roles):
        objections = {i: why for i in free[:MAX_LISTED] if (why := evidence.against_end(source, i))}
    fit = [i for i in free if i not in objections]
    if len(source.index) == 1 and len(fit) > len(roles):  # A frame's index of one level only labels the rows.
        free = [i for i in free if i not in source.index]
        fit = [i for i in fit if i not in source.index]
    taken = [*fit, *objections][: len(roles)]
    if len(taken) == 2 and _are_named_backwards(source, *taken):
        taken.reverse()
    guess: dict[Role, Column] = dict(zip(roles, taken, strict=True))

    if not _have_no_alternative(source, taken, fit, first_free=free[: len(roles)]):
        problem = _why_position_is_unsafe(source, free, objections, wanted=len(roles))
        if problem:
            raise ColumnError(refusal(source, problem, rivals.likeliest(source, choice, guess)))
    _refuse_if_outdone(source, choice, guess)
    _refuse_if_rivalled(source, guess, rivals.of_positions(source, choice, guess))
    _refuse_if_rivalled(source, guess, _rival_partitions(source, choice, guess))
    return guess


def _rival_partitions(source: Source, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, list[str]]:
    """For each guessed end that is not named as a party, the partitions of a lake table that are, such as `merchant`.

    A Delta table's files lack the columns that it is partitioned by, so a position in them is not one in the table.
    """
    keys = [key for key in source.partition_values if key not in choice.reserved and key not in choice.columns.values()]
    keys = [key for key in keys if key not in (source.names or ())]
    found = {}
    for role, column in guess.items():
        parties = getattr(names.PARTIES, role)
        if (parties | names.END_WORDS).isdisjoint(names.end_words(str(source.key(column)))):
            found[role] = [keys[i] for i in names.ends(keys, parties)]
    return found


def _why_position_is_unsafe(source: Source, free: list[int], objections: dict[int, str], wanted: int) -> str | None:
    """Say why the first `wanted` of the `free` columns cannot simply be taken as ends, or return None if they can.

    `objections` has the reason for each column that is unfit to be an end.
    """
    for i in free[:wanted]:
        if i in objections:
            return f"{source.title(i)} {objections[i]}, so is no end"
    # The position is trusted only in a narrow table. Columns without a name do not make it wide.
    spare_names = sum(bool(source.name(i)) for i in free) - wanted
    if len(ENDS) + spare_names <= NARROW:
        return None
    fit = [i for i in free if i not in objections]
    candidates = ", ".join(map(source.title, fit[:MAX_LISTED])) or "its columns"
    return f"cannot tell which of {candidates} are the source and the target"


def _are_named_backwards(source: Source, first: int, second: int) -> bool:
    """Whether the column `first` is named like a target, as `dst` is, or the column `second` like a source."""
    header = source.names or ()
    return first in names.ends(header, names.DIRECTIONS.target) or second in names.ends(header, names.DIRECTIONS.source)


def _have_no_alternative(source: Source, taken: list[int], fit: list[int], first_free: list[int]) -> bool:
    """Whether the columns `taken` are an index's levels, or the only ones under a header that are `fit` to be ends.

    In the second case they must also be the `first_free` columns, or belong together by their names or their values.
    """
    if sorted(taken) == list(source.index):
        return True
    if source.names is None or len(fit) != len(taken):
        return False
    all_or_none_are_numbers = len({evidence.holds_numbers(source, i) for i in taken}) == 1
    named_as_ids = all(source.words(i) & (names.PARTY_WORDS | names.KEYS) for i in taken)
    return all_or_none_are_numbers or named_as_ids or set(taken) == set(first_free)


def _refuse_if_outdone(source: Source, choice: Choice, guess: Mapping[Role, Column]) -> None:
    """Refuse a guess whose values look less like ids than those of another column."""
    chosen = {**choice.columns, **guess}
    ends = [column for role in ENDS if isinstance(column := chosen[role], int)]
    guessed = {role: column for role, column in guess.items() if isinstance(column, int)}
    faults = {role: why for role, column in guessed.items() if (why := evidence.why_outdone(source, column, ends))}
    if not faults:
        return
    # The refusal's example keeps the sound guesses. It fills up with other columns, first those named like `customer`.
    sound = [column for role, column in guessed.items() if role not in faults]
    others = [i for i in choice.free(source) if i not in ends and not evidence.against_end(source, i)]
    others.sort(key=lambda i: not source.words(i) & names.PARTY_WORDS)
    by_preference = [*sound, *others, *ends]
    likely = dict(zip(guess, sorted(by_preference[: len(guess)]), strict=True))
    role = next(iter(faults))
    problem = f"as the {role}, {source.title(guess[role])} {faults[role]}"
    raise ColumnError(refusal(source, problem, likely))


def _refuse_if_rivalled(
    source: Source, guess: Mapping[Role, Column], rivals_of: Mapping[Role, Sequence[Column]]
) -> None:
    """Raise ColumnError if a guessed end has a rival. `rivals_of` lists them for each role, the likeliest first."""
    problems = []
    likely = dict(guess)
    for role, columns in rivals_of.items():
        if columns:
            problems.append(f"the {role} could be {alternatives(source, [guess[role], *columns])}")
            likely[role] = next((i for i in columns if i not in likely.values()), guess[role])
    if problems:
        raise ColumnError(refusal(source, ", and ".join(problems), likely))
