"""The columns chosen so far as source, target, weight and time, and the message that refuses to guess another."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from dupin_ray.read.parsing import names
from dupin_ray.read.table.input_table import Column, InputTable, Role, shown

ENDS: tuple[Role, Role] = ("source", "target")
MAX_LISTED = 40  # columns that a message lists, and whose values are sampled for a guess
_MAX_VALUE = 44  # characters shown of a value, which fits a UUID or an Ethereum address


@dataclass
class Choice:
    """The column of each role in one table."""

    columns: dict[Role, Column] = field(default_factory=dict)
    guessed: bool = False  # whether an end was taken by its position
    no_weight: str | None = None  # why no weight could be chosen, for a metric that needs one
    reserved: Collection[Column] = ()  # columns that are never guessed for a role

    def free(self, table: InputTable) -> list[int]:
        """The positions of the columns that a guess may still take. Those of a frame's index come first.

        A change feed's `before.amount` is never free beside an `after.amount`.
        """
        taken = {*self.columns.values(), *self.reserved}
        order = dict.fromkeys([*table.index, *range(table.width)])
        return [i for i in order if i not in taken and not names.is_before_image(table.name(i), table.names or ())]


def listed(table: InputTable) -> str:
    """A sentence that lists the columns, each with a value or two."""
    entries = []
    for i in range(min(table.width, MAX_LISTED)):
        distinct = [value for value in dict.fromkeys(table.sample(i)) if value]
        examples = ", ".join(shown(value[:_MAX_VALUE]) for value in distinct[:2])
        entries.append(f"{table.title(i)} ({examples or table.type_of(i)})")
    if table.width > MAX_LISTED:
        entries.append("...")
    entries += [f"{shown(key)} ({shown(value)})" for key, value in table.partitions.items()]
    subject = "Its columns count from 0 and" if table.names is None else "Its columns"
    return f"{subject} are {', '.join(entries)}."


def alternatives(table: InputTable, columns: Iterable[Column]) -> str:
    """The columns as a message offers them: `'a' or 'b'`."""
    return " or ".join(map(table.title, columns))


def refusal(table: InputTable, problem: str, likely: Mapping[Role, Column]) -> str:
    """The message for a guess that is not made. It ends with the flags for the `likely` columns, ready to paste."""
    flags = " ".join(f"--{role} {_as_argument(table, column)}" for role, column in likely.items())
    options = " and ".join(f"--{role}" for role in likely)
    return f"{table.label}: {problem}. {listed(table)} Say which with {options}, for example: {flags}"


def _as_argument(table: InputTable, column: Column) -> str:
    """A column as a shell argument: its name, or its position if it has no printable name of its own."""
    if isinstance(column, int):
        name = table.name(column)
        is_unique = bool(name) and name.isprintable() and len(names.named(table.names or (), name)) == 1
        return shlex.quote(name) if is_unique else str(column)
    return shlex.quote(column)
