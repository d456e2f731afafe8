"""Which column is the source, the target, the weight and the time."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from numbers import Integral

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.table.source import Role, Source, shown
from dupin_ray.read.table.values import BLANKS

Column = int | str  # a position in the file, or the key of a hive partition

ENDS: dict[Role, tuple[str, ...]] = {
    "source": ("source", "src", "from"),
    "target": ("target", "dst", "to", "dest", "destination"),
}
WEIGHTS = ("weight", "amount", "value")
TIMES = ("time", "timestamp", "datetime", "date", "dt", "ts", "day")


def words(name: str) -> list[str]:
    """The words of a name in lower case: `fromAddress`, `FROM_ADDRESS` and `From address` have the same two."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def folded(name: str) -> str:
    """A name without its letter case, and with blanks, hyphens and underscores alike."""
    return re.sub(r"[\s_-]+", "_", name.strip(BLANKS).casefold())


def candidates(names: Sequence[str], role: Role) -> list[int]:
    """The columns whose names make them the source or the target. A bare name wins, then one that ends in `id`."""
    rests = {i: rest[1:] for i, name in enumerate(names) if (rest := words(name)) and rest[0] in ENDS[role]}
    rests = rests or {
        i: ["id"] for i, name in enumerate(names) if re.fullmatch(f"({'|'.join(ENDS[role])})(node)?id", folded(name))
    }
    bare = [i for i, rest in rests.items() if not rest]
    return bare or [i for i, rest in rests.items() if rest == ["id"]] or list(rests)


def named(names: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: exactly if any is, or else in any letter case."""
    exact = [i for i, other in enumerate(names) if other == name]
    return exact or [i for i, other in enumerate(names) if folded(other) == folded(name)]


def names_asked(reading: Reading) -> list[str]:
    """The columns that options give by name."""
    options = (reading.source, reading.target, reading.weight, reading.time)
    return [option for option in options if isinstance(option, str) and not option.isdecimal()]


def choose(source: Source, reading: Reading, timed: bool, like: Mapping[Role, str]) -> dict[Role, Column]:
    """Give each role its column. `like` has the names taken in the file before, which settle what is only a guess."""
    options: dict[Role, str | int | None] = {role: getattr(reading, role) for role in (*ENDS, "weight", "time")}
    chosen = {role: _find(source, role, option) for role, option in options.items() if option is not None}
    for role, name in like.items():
        if len(found := named(source.names or (), name)) == 1 and chosen.setdefault(role, found[0]) != found[0]:
            raise InputError(f"The headers disagree: {source.label} has {name!r} elsewhere. Give --{role} a name.")
    for one, other in combinations(chosen, 2):
        if chosen[one] == chosen[other]:
            both = describe(source, chosen[one])
            raise OptionError(f"{source.label}: --{one} and --{other} are both {both}. Name two columns.")
    _choose_ends(source, chosen)
    if timed and "time" not in chosen:
        chosen["time"] = _time(source, chosen.values())
    if "weight" not in chosen and (weight := _weight(source, chosen.values())) is not None:
        chosen["weight"] = weight
    return chosen


def name_of(source: Source, column: Column) -> str | int:
    """The name of a column, or its position where it has none."""
    return column if isinstance(column, str) or source.names is None else source.names[column]


def describe(source: Source, column: Column) -> str:
    """A column as messages call it."""
    name = name_of(source, column)
    return f"column {name}" if isinstance(name, int) else shown(name)


def listed(source: Source) -> str:
    """A sentence that lists the columns."""
    if source.names is None:
        return f"It has {source.width} columns and no header; positions count from 0."
    names = [*source.names, *source.partitions]
    return f"Its columns are {', '.join(map(shown, names[:40]))}{', ...' if len(names) > 40 else ''}."


def _find(source: Source, role: Role, option: str | int) -> Column:
    if isinstance(option, bool) or not isinstance(option, str | Integral):
        raise OptionError(f"--{role} must be the name of a column or its position from 0, not {option!r}.")
    if isinstance(option, str):
        found = named(source.names or (), option)
        if len(found) > 1:
            raise InputError(f"{source.label} has {len(found)} columns called {option!r}. Give --{role} a position.")
        if found:
            return found[0]
        if found := named(keys := list(source.partitions), option):
            return keys[found[0]]
    if str(option).isdecimal() and int(option) < source.width:
        return int(option)
    raise InputError(f"{source.label} has no column {option!r} for --{role}. {listed(source)}")


def _choose_ends(source: Source, chosen: dict[Role, Column]) -> None:
    names = source.names or ()
    guessed: dict[Role, Column] = {}
    for role in ENDS:
        found = [] if role in chosen else [i for i in candidates(names, role) if i not in chosen.values()]
        if len(found) > 1:
            choices = " or ".join(describe(source, i) for i in found)
            raise InputError(f"{source.label}: the {role} could be {choices}. Say which with --source and --target.")
        if found:
            guessed[role] = found[0]
    missing = [role for role in ENDS if role not in chosen and role not in guessed]
    if len(missing) == 1 and (found := candidates(keys := list(source.partitions), missing[0])):
        guessed[missing.pop()] = keys[found[0]]
    if not missing:
        chosen.update(guessed)
        return
    # A frame saved with its index has a first column without a name.
    index = len(names) > 2 and bool(re.fullmatch(r"|Unnamed: 0", names[0]))
    if sum(map(bool, names[index:])) > 3:
        raise InputError(
            f"{source.label}: cannot tell which columns are the source and the target. {listed(source)} "
            "Name them with --source and --target."
        )
    free = [i for i in range(index, source.width) if i not in chosen.values()]
    amounts = [i for i in free if names and folded(names[i]) in WEIGHTS]
    open_roles = [role for role in ENDS if role not in chosen]
    if len(free) - len(amounts) >= len(open_roles):
        free = [i for i in free if i not in amounts]
    free = free[: len(open_roles)]
    if len(free) < len(open_roles):
        raise InputError(
            f"{source.label} has too few columns for a source and a target. {listed(source)} "
            "If it is text, name what parts its fields with --delimiter."
        )
    for role, column in guessed.items():
        if isinstance(column, int) and column in free:
            chosen[role] = column
            free.remove(column)
    chosen.update(zip([role for role in ENDS if role not in chosen], free, strict=True))


def _weight(source: Source, taken: Collection[Column]) -> int | None:
    names = source.names or ()
    for name in WEIGHTS:
        if found := [i for i in named(names, name) if i not in taken]:
            return found[0]
    third = 3 if names and 0 not in taken and re.fullmatch(r"|Unnamed: 0", names[0]) else 2
    if third < source.width and third not in taken and not _is_time(source, third) and not _is_vacant(source, third):
        return third
    found = [
        i
        for i, name in enumerate(names)
        if i not in taken and set(words(name)) & set(WEIGHTS) and not _is_time(source, i)
    ]
    return found[0] if len(found) == 1 else None


def _is_vacant(source: Source, column: int) -> bool:
    """Whether a column is only what a delimiter at the end of each line leaves."""
    sample = source.sample(column)
    return bool(sample) and not any(sample) and not (source.names and source.names[column])


def _is_time(source: Source, column: int) -> bool:
    by_name = source.names is not None and "".join(words(source.names[column])[-1:]) in TIMES
    return by_name or pa.types.is_temporal(source.type_of(column))


def _time(source: Source, taken: Collection[Column]) -> Column:
    found: list[Column] = [i for i in range(source.width) if i not in taken and _is_time(source, i)]
    found += [key for key in source.partitions if folded(key) in TIMES]
    if len(found) != 1:
        raise OptionError(f"--since and --until need --time to say which column of {source.label}. {listed(source)}")
    return found[0]
