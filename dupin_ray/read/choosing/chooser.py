"""This module chooses which column of each table of an input has which role.

The roles "source", "target", "weight" and "time" may be guessed. Options add the others:

    "target:1" and so on      further --target columns
    "row_id"                  --row-id
    "time:0" and so on        the times that --row-id compares, if no column has the role "time"
    "where:0" and so on       what --where reads
    "computed:0" and so on    what --column computes
    "input:0" and so on       what --column reads
    "amount", "currency"      --amount and --currency
    "shared:0" and so on      --shared
    "column"                  in pairs to remove, the target column that each one means
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import roles
from dupin_ray.read.choosing.choice import ENDS, Choice
from dupin_ray.read.choosing.time_column import stored_times
from dupin_ray.read.files.file import File
from dupin_ray.read.files.partitions import with_whole_date
from dupin_ray.read.parsing import names, times
from dupin_ray.read.table.input_table import Column, InputTable, Role
from dupin_ray.read.table.targets import MAX_TARGETS

# Such a function returns a table's column for each name in --where. Its second argument gives names to some columns
# of a table that has no header.
WhereColumns = Callable[[InputTable, Mapping[str, Column]], dict[str, Column]]

GUESSED = (*ENDS, "weight", "time")  # the roles that `roles.choose` settles. Options alone give the others
MONEY = ("amount", "currency")  # Options give these roles too, but they are read only where money is asked for.


@dataclass(frozen=True)
class BatchPattern:
    """What a live graph asks of a batch of rows: a time window, and the columns of the graph's first rows.

    For the first rows themselves, only `window` and `money` are set.
    """

    window: times.Window | None
    names: Mapping[Role, str] = field(default_factory=dict)  # what the first rows called the column of each role
    columns: Mapping[Role, Column] = field(default_factory=dict)  # where they had it, for rows without a header
    width: int = 0  # how many columns they had; only a table that is as wide takes `columns`
    removes: bool = False  # whether its rows name pairs to remove
    money: bool = False  # whether its rows carry their money, if the graph is one-sided and they have any


@dataclass(frozen=True)
class Chosen:
    """A table that has rows, and the column of each role."""

    table: InputTable
    file: File | None  # None for a table that is a Python object
    choice: Choice  # the columns of the roles in GUESSED
    further: Mapping[Role, Column] = field(default_factory=dict)  # the roles beyond GUESSED, such as "row_id"
    # With several --target options: for the place of each among them, the role that holds its ids in this table.
    target_roles: Mapping[int, Role] = field(default_factory=dict)
    where: Mapping[str, Column] = field(default_factory=dict)  # the column of each name in --where

    @property
    def columns(self) -> Mapping[Role, Column]:
        """The column of every role."""
        return {**self.choice.columns, **self.further}

    @property
    def ends(self) -> list[Role]:
        """The roles that hold the ends of edges: "source", "target" and those of any further targets."""
        return list(dict.fromkeys([*ENDS, *self.target_roles.values()]))

    @property
    def targets(self) -> list[Column]:
        """The target columns, in the order of the options."""
        return [self.columns[role] for role in self.ends if role != "source"]

    @property
    def row_id(self) -> Column | None:
        return self.further.get("row_id")

    @property
    def shared(self) -> dict[Role, Column]:
        """The columns of --shared, in the order of the options."""
        return {role: column for role, column in self.further.items() if role.startswith("shared:")}

    @property
    def filtered(self) -> set[Column]:
        """The columns that --where reads."""
        return set(self.where.values())

    def free_columns(self) -> list[Column]:
        """The columns and partitions without a role, other than a change feed's `before.` columns."""
        table = self.table
        taken = {*self.choice.columns.values(), *self.targets, self.row_id}
        current = [i for i in range(table.width) if not names.is_before_image(table.name(i), table.names or ())]
        columns: list[Column] = [*current, *table.path_columns()]
        return [column for column in columns if column not in taken]


def target_role(place: int) -> Role:
    """The role of the target column that has this place, from 0, among the --target options."""
    return f"target:{place}" if place else "target"


class Chooser:
    """Chooses the columns of one input's tables in turn. The names in the first settle guesses in the rest.

    `timed` says whether a time column is needed. `where` is None without --where, and `batch` is None unless the input
    is for a live graph.
    """

    def __init__(self, reading: Reading, timed: bool, where: WhereColumns | None, batch: BatchPattern | None) -> None:
        self._reading = reading
        self._find_where_columns = where
        self._batch = batch or BatchPattern(window=None)
        self._wanted_roles = [role for role in GUESSED if timed or role != "time"]
        inherited = ENDS if self._batch.removes else GUESSED
        # These are the columns' names in a live graph's first rows, or else in the first table with a header.
        self._earlier_names = {role: name for role, name in self._batch.names.items() if role in inherited}
        self._inherited_columns = {role: column for role, column in self._batch.columns.items() if role in inherited}
        self._target_options = reading.target if isinstance(reading.target, tuple) else ()  # empty for one target
        self._chosen_by_layout: dict[object, Chosen] = {}  # tables with the same columns share a choice
        if len(self._target_options) > MAX_TARGETS:
            raise OptionError(f"--target is given {len(self._target_options)} times, and the limit is {MAX_TARGETS}.")

    def choose(self, table: InputTable, file: File | None) -> Chosen:
        """Choose the columns of the next table. `file` is the file behind it, if any."""
        layout = (tuple(table.names or ()), table.width, tuple(table.partitions))
        if layout not in self._chosen_by_layout:
            self._chosen_by_layout[layout] = self._choose_all(table)
        chosen = replace(self._chosen_by_layout[layout], table=table, file=file)
        if not self._earlier_names and table.names:
            columns = chosen.choice.columns
            self._earlier_names = {role: table.name(i) for role, i in columns.items() if isinstance(i, int)}
        return chosen

    def target_names(self, chosen: Sequence[Chosen]) -> tuple[str, ...]:
        """What results call the several target columns. The tuple is empty if there is only one.

        The names are those of a live graph's first rows, or else those of the first table, or else the options as
        given.
        """
        named = _names_by_role(chosen[0]) if chosen and not self._batch.removes else {}
        named |= self._batch.names
        return tuple(named.get(target_role(place), str(option)) for place, option in enumerate(self._target_options))

    def _choose_all(self, table: InputTable) -> Chosen:
        """Choose all the columns of a table. Those that options name come first, so that no guess falls on one."""
        # Rows without a header that are as wide as a live graph's first rows have the same columns as those.
        inherits = table.names is None and table.width == self._batch.width
        positions = self._batch.columns if inherits else {}
        # These fields of the `Reading` are replaced for this table.
        options: dict[str, Any] = dict(self._inherited_columns) if inherits else {}
        earlier_names = dict(self._earlier_names)

        targets = self._target_columns(table, positions)
        further: dict[Role, Column] = {}
        target_roles: dict[int, Role] = {}
        for place, column in targets.items():
            is_first = not target_roles
            target_roles[place] = "target" if is_first else target_role(place)
            further[target_roles[place]] = column
        if self._target_options:  # `roles.choose` knows of one target, so it is given the first.
            options["target"] = further.pop("target", None)
            earlier_names.pop("target", None)
        if self._target_options and not targets:  # Pairs to remove may have one target for all columns.
            target_roles = dict.fromkeys(range(len(self._target_options)), "target")
            further |= self._column_field(table)
        if self._reading.row_id is not None:
            further["row_id"] = roles.asked(table, "row-id", positions.get("row_id", self._reading.row_id))
        for role in MONEY:
            if (option := getattr(self._reading, role)) is not None:
                further[role] = roles.asked(table, role, positions.get(role, option))
        for place, option in enumerate(cast(tuple[str | int, ...], self._reading.shared or ())):
            further[f"shared:{place}"] = roles.asked(table, "shared", positions.get(f"shared:{place}", option))

        reading = replace(self._reading, **options)
        reading = replace(reading, **_roles_by_name(table, reading))
        if "amount" in further and reading.weight is None and not names.named(table.names or (), "weight"):
            reading = replace(reading, weight=further["amount"])
        taken = [*further.values(), *_never_guessed(table)]
        choice = roles.choose(table, self._wanted_roles, reading, earlier_names, taken)
        if "time" in choice.columns:
            choice.columns["time"] = with_whole_date(table, choice.columns["time"])
        _check_distinct(table, choice, list(targets.values()))
        if "row_id" in further and "time" not in choice.columns:
            further |= _times_to_compare(table, choice, positions)
        where = self._where_columns(table, positions)
        further |= {f"where:{n}": column for n, column in enumerate(where.values())}
        further |= {f"computed:{n}": column for n, column in enumerate(table.computed.values())}
        further |= {f"input:{n}": column for n, column in enumerate(table.sql_inputs)}
        return Chosen(table, file=None, choice=choice, further=further, target_roles=target_roles, where=where)

    def _target_columns(self, table: InputTable, positions: Mapping[Role, Column]) -> dict[int, Column]:
        """The column of each of several --target options, by the option's place. Pairs to remove may lack any.

        `positions` has the columns that the table inherits from a live graph's first rows, if any.
        """
        found: dict[int, Column] = {}
        for place, option in enumerate(self._target_options):
            role = target_role(place)
            if role in positions or not self._batch.removes:
                found[place] = roles.asked(table, "target", positions.get(role, option))
            elif named := names.named(table.names or (), self._batch.names.get(role, str(option))):
                found[place] = named[0]
        return found

    def _column_field(self, table: InputTable) -> dict[Role, Column]:
        """Find the field in which each pair to remove names the target column that it means.

        The field is called `column`. Without a header it is the last of three, if it holds names of target columns. The
        result is empty if there is no such field.
        """
        if table.names is not None:
            found = names.named(table.names, "column")
            return {"column": found[0]} if found else {}
        if table.width != 3:
            return {}
        target_names = {names.folded(name) for name in self.target_names([])}
        third_values = {names.folded(value) for value in table.sample(2)}
        return {"column": 2} if target_names & third_values else {}

    def _where_columns(self, table: InputTable, positions: Mapping[Role, Column]) -> dict[str, Column]:
        """The column of each name in --where. Inherited `positions` go by their names in the graph's first rows."""
        if self._find_where_columns is None:
            return {}
        known = {name: positions[role] for role, name in self._batch.names.items() if role in positions}
        return self._find_where_columns(table, known)


def _roles_by_name(table: InputTable, reading: Reading) -> dict[Role, Any]:
    """The computed columns that are called after a role for which no option is given, as in `--column "time=..."`."""
    given = [getattr(reading, role) for role in GUESSED]
    computed = {names.folded(name): name for name in table.computed if name not in given}
    if table.names is None and "amount" in computed:  # Without a header the guess would go by position.
        computed.setdefault("weight", computed["amount"])
    return {role: computed[role] for role in GUESSED if role in computed and getattr(reading, role) is None}


def _never_guessed(table: InputTable) -> list[int]:
    """The added columns whose names suggest no role. They may serve only --where, so their position means nothing."""
    telling = names.END_WORDS.union(*names.PARTIES, names.AMOUNTS, names.TIMES)
    added = [i for i in table.computed.values() if i >= table.stored_table.width]
    return [i for i in added if table.names is None or not table.words(i) & telling]


def _names_by_role(one: Chosen) -> dict[Role, str]:
    """The name of each role's column, or its position as text where there is no header."""
    return {role: str(one.table.key(column)) for role, column in one.columns.items()}


def _check_distinct(table: InputTable, choice: Choice, targets: Sequence[Column]) -> None:
    """Raise if one of several target columns is given twice, or has another role too."""
    others = {column: role for role, column in choice.columns.items() if role != "target"}
    for place, column in enumerate(targets):
        if column in others or column in targets[:place]:
            twice = f"--{others.get(column, 'target')} and --target are both {table.title(column)}"
            raise OptionError(f"{table.label}: {twice}. Name two columns.")


def _times_to_compare(table: InputTable, choice: Choice, positions: Mapping[Role, Column]) -> dict[Role, Column]:
    """The columns of times that --row-id compares if no column has the role "time". Their roles are `time:0` and so on.

    They are all the times that a row stores, except those that say when it was delivered, such as `ingested_at`. A
    table that inherits `positions` from a live graph's first rows has the same ones as those.
    """
    if positions:
        return {role: column for role, column in positions.items() if role.startswith("time:")}
    return {f"time:{n}": column for n, column in enumerate(stored_times(table, choice))}
