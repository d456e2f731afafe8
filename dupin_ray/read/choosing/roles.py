"""Which column has which role: as the user says, else as the names say, else by position if nothing is against it.

The roles are "source", "target", "weight" and "time", and in a list of vertices also "id" and "side". The guesses are
made by `ends.py`, `weight_column.py` and `time_column.py`. Each refuses to guess where another column is as plausible.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from numbers import Integral

from dupin_ray.base.errors import ColumnError, InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import ends, evidence, time_column, weight_column
from dupin_ray.read.choosing.choice import ENDS, Choice, listed
from dupin_ray.read.parsing import names
from dupin_ray.read.table.input_table import Column, InputTable, Role

_SIDE_ROWS = 100  # the rows that are searched for the words `source` and `target` in a list of vertices


def choose(
    table: InputTable, roles: Sequence[Role], reading: Reading, like: Mapping[Role, str], taken: Collection[Column] = ()
) -> Choice:
    """Give `roles` their columns. No guess falls on one of `taken`.

    `like` has the names chosen in an earlier file, which settle what is only a guess. A doubtful weight is no error
    here, since the metric may need none: `Choice.no_weight` keeps the message.
    """
    choice = Choice(_given(table, reading, like), reserved=taken)
    chosen = choice.columns
    if "id" in roles:
        _choose_id_and_side(table, choice)
    elif not chosen.keys() >= set(ENDS):
        ends.choose(table, choice)
    if "time" in roles and "time" not in chosen:
        chosen["time"] = time_column.guess(table, choice)
    if "weight" in roles and "weight" not in chosen:
        try:
            weight = weight_column.guess(table, choice, earlier=like.get("weight"))
        except WeightError as error:
            choice.no_weight = str(error)
        else:
            if weight is not None:
                chosen["weight"] = weight
    return choice


def asked(table: InputTable, flag: str, option: str | int) -> Column:
    """The column or partition that the user means by `--flag option`.

    Text is tried as a name first, and then as a position. An integer is always a position.
    """
    if isinstance(option, bool) or not isinstance(option, str | Integral):
        raise OptionError(f"--{flag} must be the name of a column or its position from 0, not {option!r}.")
    found = table.named(str(option))
    if isinstance(option, str):
        if len(found) > 1:
            raise InputError(f"{table.label} has {len(found)} columns called {option!r}. Give --{flag} a position.")
        if found:
            return found[0]
        keys = list(table.partitions)
        if found_keys := names.named(keys, option):
            return keys[found_keys[0]]
    elif found and found != [option]:  # The integer is also the label of a column at another position.
        table.warnings.append(
            f"{flag}={option} was taken as a position from 0. For the column with that label, give '{option}'."
        )
    if str(option).isdecimal() and int(option) < table.width:
        return int(option)
    raise ColumnError(f"{table.label} has no column {option!r} for --{flag}. {listed(table)}")


def _given(table: InputTable, reading: Reading, like: Mapping[Role, str]) -> dict[Role, Column]:
    """The columns that need no guess: those that the options name, and those with the names in `like`."""
    options = {role: getattr(reading, role) for role in (*ENDS, "weight", "time")}
    given = {role: asked(table, role, option) for role, option in options.items() if option is not None}
    for role, name in like.items():
        found = names.named(table.names or (), name)
        if len(found) != 1:
            continue
        (column,) = found
        if role in given and given[role] != column:
            raise InputError(f"The headers disagree: {table.label} has {name!r} elsewhere. Give --{role} a name.")
        given[role] = column
    for one, other in combinations(given, 2):
        if given[one] == given[other]:
            both = table.title(given[one])
            raise OptionError(f"{table.label}: --{one} and --{other} are both {both}. Name two columns.")
    return given


def _choose_id_and_side(table: InputTable, choice: Choice) -> None:
    """Add to `choice` the column of ids in a list of vertices, and the column of their sides if there is one."""
    side = _side_column(table)
    if side is not None:
        choice.columns["side"] = side
    free = choice.free(table)
    named = [i for name in names.ID_NAMES for i in names.named(table.names or (), name) if i in free]
    free = [i for i in free if names.folded(table.name(i)) not in (*names.WEIGHTS, *names.PRIORS)]
    fit = [i for i in free if len(free) == 1 or not evidence.against_end(table, i)]
    named_as_parties = [i for i in fit if table.words(i) & names.PARTY_WORDS]
    best = named or named_as_parties or fit or free
    if not best:
        raise InputError(f"{table.label} has no id column. {listed(table)} Call the column of ids `id`.")
    choice.columns["id"] = best[0]


def _side_column(table: InputTable) -> int | None:
    """The column called `side`, or else the first one after column 0 that holds `source` or `target`, if any."""
    if named := names.named(table.names or (), "side"):
        return named[0]
    for i in range(1, table.width):
        if any(value.casefold() in names.SIDES for value in table.sample(i)[:_SIDE_ROWS]):
            return i
    return None
