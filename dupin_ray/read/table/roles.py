"""Which column has which role: as the user says, else as the names say, else by position if nothing is against it."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from numbers import Integral

import pyarrow as pa

from dupin_ray.base.errors import ColumnError, InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.table import evidence, names
from dupin_ray.read.table.source import Column, Role, Source, shown

ENDS: tuple[Role, Role] = ("source", "target")
MAX_LISTED = 40


@dataclass
class Choice:
    columns: dict[Role, Column] = field(default_factory=dict)
    guessed: bool = False  # whether an end was taken by its position
    no_weight: str | None = None  # why no weight could be chosen, for a metric that needs one
    reserved: Collection[Column] = ()  # columns that are never guessed for a role

    def free(self, source: Source) -> list[int]:
        order = dict.fromkeys([*source.index, *range(source.width)])
        return [i for i in order if i not in self.columns.values() and i not in self.reserved]


def choose(
    source: Source, roles: Sequence[Role], reading: Reading, like: Mapping[Role, str], taken: Collection[Column] = ()
) -> Choice:
    """Give `roles` their columns. `like` has the names taken in an earlier file, which settle what is only a guess."""
    options = {role: getattr(reading, role) for role in (*ENDS, "weight", "time")}
    choice = Choice({role: asked(source, role, option) for role, option in options.items() if option is not None})
    choice.reserved = taken
    chosen = choice.columns
    for role, name in like.items():
        if len(found := names.named(source.names or (), name)) == 1 and chosen.setdefault(role, found[0]) != found[0]:
            raise InputError(f"The headers disagree: {source.label} has {name!r} elsewhere. Give --{role} a name.")
    for one, other in combinations(chosen, 2):
        if chosen[one] == chosen[other]:
            both = source.title(chosen[one])
            raise OptionError(f"{source.label}: --{one} and --{other} are both {both}. Name two columns.")
    if "id" in roles:
        _id_and_side(source, choice)
    elif not (chosen.keys() >= set(ENDS) or _ends_by_name(source, choice)):
        _ends_by_position(source, choice)
    if "time" in roles and "time" not in chosen:
        chosen["time"] = _time(source, choice)
    if "weight" in roles and "weight" not in chosen:
        try:
            for column in _weight(source, choice):
                chosen["weight"] = column
        except WeightError as error:
            choice.no_weight = str(error)
    return choice


def listed(source: Source) -> str:
    """A sentence that lists the columns, each with a value or two."""
    entries = []
    for i in range(min(source.width, MAX_LISTED)):
        some = [shown(value[:44]) for value in dict.fromkeys(source.sample(i)) if value][:2]
        entries.append(f"{source.title(i)} ({', '.join(some) or source.type_of(i)})")
    entries += ["..."] * (source.width > MAX_LISTED) + [
        f"{shown(k)} ({shown(v)})" for k, v in source.partitions.items()
    ]
    return f"Its columns{' count from 0 and' if source.names is None else ''} are {', '.join(entries)}."


def _refusal(source: Source, problem: str, likely: Mapping[Role, Column]) -> str:
    def typed(column: Column) -> str:
        unique = isinstance(column, int) and len(names.named(source.names or (), source.name(column))) == 1
        return shlex.quote(str(source.key(column) if unique and source.key(column) else column))

    flags = " ".join(f"--{role} {typed(column)}" for role, column in likely.items())
    options = " and ".join(f"--{role}" for role in likely)
    return f"{source.label}: {problem}. {listed(source)} Say which with {options}, for example: {flags}"


def asked(source: Source, role: str, option: str | int) -> Column:
    if isinstance(option, bool) or not isinstance(option, str | Integral):
        raise OptionError(f"--{role} must be the name of a column or its position from 0, not {option!r}.")
    found = names.named(source.names or (), str(option))
    if isinstance(option, str):
        if len(found) > 1:
            raise InputError(f"{source.label} has {len(found)} columns called {option!r}. Give --{role} a position.")
        if found:
            return found[0]
        if found := names.named(keys := list(source.partitions), option):
            return keys[found[0]]
    elif found and found != [option]:
        source.warnings.append(
            f"{role}={option} was taken as a position from 0. For the column with that label, give '{option}'."
        )
    if str(option).isdecimal() and int(option) < source.width:
        return int(option)
    raise ColumnError(f"{source.label} has no column {option!r} for --{role}. {listed(source)}")


def _ends_by_name(source: Source, choice: Choice) -> bool:
    """Take the ends from the first pair of words that names both."""
    free, keys = choice.free(source), list(source.partitions)
    header = [source.name(i) if i in free and not _is_nested(source, i) else "" for i in range(source.width)]
    mixed = tuple(frozenset().union(*side) for side in zip(*names.PAIRS[:2], strict=True))
    for pair in (*names.PAIRS, mixed, *[names.PARTIES] * (source.width > 3)):
        found: dict[Role, Sequence[Column]] = {}
        for role, marks in zip(ENDS, pair, strict=True):
            if role not in choice.columns:
                fit = [i for i in names.ends(header, marks) if _may_be_named_end(source, i)]
                found[role] = fit or [keys[i] for i in names.ends(keys, marks)]
        if not all(found.values()) or len({columns[0] for columns in found.values()}) < len(found):
            continue
        likely = {role: columns[0] for role, columns in found.items()}
        for role, columns in found.items():
            if len(columns) > 1:
                problem = f"the {role} could be {' or '.join(map(source.title, columns))}"
                raise ColumnError(_refusal(source, problem, likely))
        _take_ends(source, choice, likely)
        return True
    return False


def _may_be_named_end(source: Source, column: int) -> bool:
    return len(source.words(column) - {"id"}) < 2 or source.width == 2 or not evidence.against_end(source, column)


def _ends_by_position(source: Source, choice: Choice) -> None:
    roles = [role for role in ENDS if role not in choice.columns]
    free = [i for i in choice.free(source) if not evidence.is_index(source, i)]
    if len(free) < len(roles):
        raise InputError(
            f"{source.label} has too few columns for a source and a target. {listed(source)} "
            "If it is text, name what parts its fields with --delimiter."
        )
    doubts = {i: why for i in free[:MAX_LISTED] if len(free) > len(roles) and (why := evidence.against_end(source, i))}
    fit = [i for i in free if i not in doubts]
    if len(source.index) == 1 and len(fit) > len(roles):  # one level labels the rows
        free, fit = ([i for i in some if i not in source.index] for some in (free, fit))
    taken = [*fit, *doubts][: len(roles)]
    if len(roles) == 2 and any(
        taken[1 - side] in names.ends(source.names or (), names.PAIRS[0][side]) for side in (0, 1)
    ):
        taken.reverse()
    likely: dict[Role, Column] = dict(zip(roles, taken, strict=True))
    # A column may be passed over where a header leaves only two, which are named as parties or hold like values.
    alike = len({evidence.holds_numbers(source, i) for i in taken}) < 2
    alike = alike or all(source.words(i) & (names.HOLDERS | names.KEYS) for i in taken)
    only = source.names is not None and len(fit) == len(roles) and (alike or set(taken) == set(free[: len(roles)]))
    only = only or sorted(taken) == list(source.index)
    if not only and (doubted := [i for i in free[: len(roles)] if i in doubts]):
        raise ColumnError(_refusal(source, f"{source.title(doubted[0])} {doubts[doubted[0]]}, so is no end", likely))
    if not only and sum(bool(source.name(i)) for i in free) + 2 - len(roles) > 3:
        some = ", ".join(map(source.title, fit[:MAX_LISTED])) or "its columns"
        raise ColumnError(_refusal(source, f"cannot tell which of {some} are the source and the target", likely))
    _take_ends(source, choice, likely)
    choice.guessed = True


def _take_ends(source: Source, choice: Choice, likely: Mapping[Role, Column]) -> None:
    ends = [i for role in ENDS if isinstance(i := {**choice.columns, **likely}[role], int)]
    for role, column in likely.items():
        if isinstance(column, int) and (why := evidence.outdone(source, column, ends)):
            others = [i for i in choice.free(source) if i not in ends and not evidence.against_end(source, i)]
            others.sort(key=lambda i: not source.words(i) & names.HOLDERS)
            kept = [i for i in ends if i in likely.values() and not evidence.outdone(source, i, ends)]
            better = dict(zip(likely, sorted([*kept, *others, *ends][: len(likely)]), strict=True))
            raise ColumnError(_refusal(source, f"as the {role}, {source.title(column)} {why}", better))
    choice.columns.update(likely)


def _id_and_side(source: Source, choice: Choice) -> None:
    header = source.names or ()
    sides = (i for i in range(1, source.width) if set(names.SIDES) & {v.casefold() for v in source.sample(i)[:100]})
    if (side := next(iter(names.named(header, "side") or sides), None)) is not None:
        choice.columns["side"] = side
    free = choice.free(source)
    found = [i for name in names.ID_NAMES for i in names.named(header, name) if i in free]
    free = [i for i in free if names.folded(source.name(i)) not in (*names.WEIGHTS, *names.PRIORS)]
    fit = [i for i in free if len(free) == 1 or not evidence.against_end(source, i)]
    holders = [i for i in fit if source.words(i) & names.HOLDERS]
    if not (found := found or holders or fit or free):
        raise InputError(f"{source.label} has no id column. {listed(source)} Call the column of ids `id`.")
    choice.columns["id"] = found[0]


def _weight(source: Source, choice: Choice) -> list[int]:
    """The column of weights, if there is one."""
    listing = "id" in choice.columns
    free = [i for i in choice.free(source) if not evidence.is_index(source, i) and not _is_vacant(source, i)]
    exact = (*names.WEIGHTS, *names.PRIORS) if listing else names.WEIGHTS
    if found := [i for name in exact for i in names.named(source.names or (), name) if i in free]:
        return [i for i in found if not _is_nested(source, i)][:1] or _by_evidence(source, free, listing)
    return _by_evidence(source, free, listing)


def _by_evidence(source: Source, free: list[int], listing: bool) -> list[int]:
    def refusal(problem: str, column: int) -> WeightError:
        if listing:
            return WeightError(f"{source.label}: {problem}. {listed(source)} Call the column of priors `weight`.")
        return WeightError(_refusal(source, problem, {"weight": column}))

    other = names.KEYS | names.LABELS | names.CHARGES
    for marks in (names.AMOUNTS.union(names.PRIORS if listing else ()), names.SUMS):
        found = [i for i in free if source.words(i) & marks and not source.words(i) & other]
        found = [i for i in found if not evidence.is_time(source, i) and not _is_nested(source, i)]
        if len(found) > 1:
            raise refusal(f"the weight could be {' or '.join(map(source.title, found))}", found[0])
        if found:
            return found
    if not free or not source.ordered:
        return []
    # Only the column that follows the ids has a position that says anything.
    follows = free[0] in (source.width - len(free), 2 - listing + evidence.is_index(source, 0))
    why = evidence.against_weight(source, free[0])
    if follows and not why:
        return free[:1]
    numeric = [i for i in free[:MAX_LISTED] if evidence.holds_numbers(source, i) and not evidence.is_time(source, i)]
    fit = [i for i in numeric if not evidence.against_weight(source, i)]
    if len(free) == 1 == len(fit) or not numeric or not (follows or fit):
        return fit
    problem = f"{source.title(free[0])} {why}, so is no weight" if why else "cannot tell which column is the weight"
    raise refusal(problem, (fit or numeric)[0])


def _is_nested(source: Source, column: int) -> bool:
    return any(name.startswith(f"{source.name(column)}.") for name in source.names or ()) and pa.types.is_struct(
        source.type_of(column)
    )


def _is_vacant(source: Source, column: int) -> bool:
    """Whether a column is only what a delimiter at the end of each line leaves."""
    sample = () if source.name(column) or not source.has_text(column) else source.sample(column)
    return bool(sample) and not any(sample)


def time_columns(source: Source, choice: Choice) -> list[Column]:
    """The columns and partitions with a time's name or type, or else with times for values."""
    found: list[Column] = [i for i in choice.free(source) if evidence.is_time(source, i)]
    found += [key for key in source.partitions if names.folded(key) in names.TIMES and key not in (source.names or ())]
    return found or [i for i in choice.free(source)[:MAX_LISTED] if evidence.holds_times(source, i)]


def _time(source: Source, choice: Choice) -> Column:
    if len(found := time_columns(source, choice)) != 1:
        likely = (found or choice.free(source) or [0])[0]
        raise OptionError(_refusal(source, "--since and --until need --time", {"time": likely}))
    return found[0]
