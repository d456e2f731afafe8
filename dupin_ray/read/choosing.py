"""The column of every role in each source: the ends, weight and time, and those of the options that name more."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.table import names, roles, times
from dupin_ray.read.table.roles import ENDS, Choice
from dupin_ray.read.table.source import Column, Role, Source
from dupin_ray.read.table.targets import MAX_TARGETS
from dupin_ray.read.table.time_column import stored_times

# Finds the column of each name in --where. It is told what some columns of a source without a header are called.
WhereColumns = Callable[[Source, Mapping[str, Column]], dict[str, Column]]

GUESSED = (*ENDS, "weight", "time")  # the roles that `roles.choose` settles. Options alone give the others


@dataclass(frozen=True)
class Batch:
    """What makes an input a batch of a live graph: a window, and the columns of the graph's first rows, if any."""

    window: times.Window | None
    names: Mapping[Role, str] = field(default_factory=dict)  # what the first rows called the column of each role
    columns: Mapping[Role, Column] = field(default_factory=dict)  # where they had it, for rows without a header
    width: int = 0  # how many columns they had; only a source that is as wide takes `columns`
    removes: bool = False  # whether its rows name pairs to remove


@dataclass(frozen=True)
class Chosen:
    """A source that has rows, and the column of each role."""

    source: Source
    file: File | None
    choice: Choice
    further: Mapping[Role, Column] = field(default_factory=dict)  # "target:1", "row_id", "where:0" and so on
    target_roles: Mapping[int, Role] = field(default_factory=dict)  # as `Rules` has them
    where: Mapping[str, Column] = field(default_factory=dict)  # the column of each name in --where

    @property
    def columns(self) -> Mapping[Role, Column]:
        return {**self.choice.columns, **self.further}

    @property
    def ends(self) -> list[Role]:
        """The roles of the source and of every target."""
        return list(dict.fromkeys([*ENDS, *self.target_roles.values()]))

    @property
    def targets(self) -> list[Column]:
        return [self.columns[role] for role in self.ends if role != "source"]

    @property
    def row_id(self) -> Column | None:
        return self.further.get("row_id")

    @property
    def filtered(self) -> set[Column]:
        """The columns that --where reads."""
        return set(self.where.values())


def target_role(place: int) -> Role:
    """The role of the target column at a place among several."""
    return f"target:{place}" if place else "target"


class Chooser:
    """Chooses the columns of one input's sources in turn. The names in the first settle what is a guess in the rest."""

    def __init__(self, reading: Reading, timed: bool, where: WhereColumns | None, batch: Batch | None) -> None:
        self._reading, self._where, self._batch = reading, where, batch or Batch(None)
        self._wanted = [role for role in GUESSED if timed or role != "time"]
        inherited = ENDS if self._batch.removes else GUESSED
        self._like = {role: name for role, name in self._batch.names.items() if role in inherited}
        self._places = {role: column for role, column in self._batch.columns.items() if role in inherited}
        self._targets = reading.target if isinstance(reading.target, tuple) else ()
        self._judged: dict[object, Chosen] = {}  # sources with the same columns are judged once
        if len(self._targets) > MAX_TARGETS:
            raise OptionError(f"--target is given {len(self._targets)} times, and the limit is {MAX_TARGETS}.")

    def choose(self, source: Source, file: File | None) -> Chosen:
        """The columns of the next source."""
        shape = (tuple(source.names or ()), source.width, tuple(source.partitions))
        if shape not in self._judged:
            self._judged[shape] = self._judge(source)
        chosen = replace(self._judged[shape], source=source, file=file)
        if not self._like and source.names:
            self._like = {role: source.names[i] for role, i in chosen.choice.columns.items() if isinstance(i, int)}
        return chosen

    def target_names(self, chosen: Sequence[Chosen]) -> tuple[str, ...]:
        """What results call the several target columns: their names in the graph's first rows, or their positions."""
        named = _titles(chosen[0]) if chosen and not self._batch.removes else {}
        named |= self._batch.names
        return tuple(named.get(target_role(place), str(option)) for place, option in enumerate(self._targets))

    def _judge(self, source: Source) -> Chosen:
        """Choose all the columns of a source. Those that options name come first, so that no guess falls on one."""
        # Rows without a header that are as wide as a live graph's first rows have the same columns as those.
        inherits = source.names is None and source.width == self._batch.width
        positions = self._batch.columns if inherits else {}
        options: dict[str, Any] = dict(self._places) if inherits else {}
        like = dict(self._like)

        targets = self._target_columns(source, positions)
        further: dict[Role, Column] = {}
        target_roles: dict[int, Role] = {}
        for place, column in targets.items():
            is_first = not target_roles
            target_roles[place] = "target" if is_first else target_role(place)
            further[target_roles[place]] = column
        if self._targets:
            options["target"] = further.pop("target", None)
            like.pop("target", None)
        if self._targets and not targets:  # pairs to remove, whose one target may be in any column
            target_roles = dict.fromkeys(range(len(self._targets)), "target")
            further |= self._column_field(source)
        if self._reading.row_id is not None:
            further["row_id"] = roles.asked(source, "row-id", positions.get("row_id", self._reading.row_id))

        reading = replace(self._reading, **options)
        choice = roles.choose(source, self._wanted, reading, like, taken=list(further.values()))
        _check_distinct(source, choice, list(targets.values()))
        if "row_id" in further and "time" not in choice.columns:
            further |= _times_to_compare(source, choice, positions)
        where = self._where_columns(source, positions)
        further |= {f"where:{n}": column for n, column in enumerate(where.values())}
        return Chosen(source, None, choice, further, target_roles, where)

    def _target_columns(self, source: Source, positions: Mapping[Role, Column]) -> dict[int, Column]:
        """The several target columns, by their place. Pairs to remove need not have them all, or any."""
        found: dict[int, Column] = {}
        for place, option in enumerate(self._targets):
            role = target_role(place)
            if role in positions or not self._batch.removes:
                found[place] = roles.asked(source, "target", positions.get(role, option))
            elif named := names.named(source.names or (), self._batch.names.get(role, str(option))):
                found[place] = named[0]
        return found

    def _column_field(self, source: Source) -> dict[Role, Column]:
        """Where pairs to remove name the column of their target: under `column`, or third in rows without a header."""
        if source.names is not None:
            found = names.named(source.names, "column")
            return {"column": found[0]} if found else {}
        known = {names.folded(name) for name in self.target_names([])}
        third = {names.folded(value) for value in source.sample(2)} if source.width == 3 else set()
        return {"column": 2} if known & third else {}

    def _where_columns(self, source: Source, positions: Mapping[Role, Column]) -> dict[str, Column]:
        if self._where is None:
            return {}
        known = {name: positions[role] for role, name in self._batch.names.items() if role in positions}
        return self._where(source, known)


def _titles(one: Chosen) -> dict[Role, str]:
    return {role: str(one.source.key(column)) for role, column in one.columns.items()}


def _check_distinct(source: Source, choice: Choice, targets: Sequence[Column]) -> None:
    """Raise if one of several target columns is given twice, or has another role too."""
    others = {column: role for role, column in choice.columns.items() if role != "target"}
    for place, column in enumerate(targets):
        if column in others or column in targets[:place]:
            twice = f"--{others.get(column, 'target')} and --target are both {source.title(column)}"
            raise OptionError(f"{source.label}: {twice}. Name two columns.")


def _times_to_compare(source: Source, choice: Choice, positions: Mapping[Role, Column]) -> dict[Role, Column]:
    """The columns of times that --row-id compares when no --time is given, in the roles `time:0`, `time:1` and so on.

    They are all the times that a row stores, but those of its delivery. Inherited `positions` are kept as they are.
    """
    if positions:
        return {role: column for role, column in positions.items() if role.startswith("time:")}
    return {f"time:{n}": column for n, column in enumerate(stored_times(source, choice))}
