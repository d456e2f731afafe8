"""The option `--where`, and the filter that it makes for each source."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import to_arrow
from dupin_ray.base.errors import ColumnError, InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.agreement import decimal_marks, text_sample
from dupin_ray.read.choosing import Chosen
from dupin_ray.read.files.file import File, Ranges
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.table import names, roles, times, values
from dupin_ray.read.table.bounds import Bounds, logged_bounds
from dupin_ray.read.table.columns import texts
from dupin_ray.read.table.source import Column, Role, Source, shown
from dupin_ray.read.where.cells import Spelling
from dupin_ray.read.where.conditions import Condition, Operands, RowVerdict

if TYPE_CHECKING:
    from dupin_ray.read.where.expressions import ArrowTest


@dataclass(frozen=True)
class RowFilter:
    """A condition, and where one source has the columns that it names. Its mappings go by those names."""

    condition: Condition
    roles: Mapping[str, Role]  # under which a block holds each stored column
    constants: Mapping[str, str]  # the values that come from the path
    spellings: Mapping[str, Spelling]

    def judge(self, columns: Mapping[Role, pa.Array], rows: int) -> RowVerdict:
        """Test the rows of a block."""
        return self.condition.judge(self._operands(columns, rows))

    def may_match(self, bounds: Mapping[Role, Bounds]) -> bool:
        """Whether a row may pass, given the path and the bounds of some of the stored columns."""
        known = {name: bounds[role] for name, role in self.roles.items() if role in bounds}
        known |= {name: Bounds(value, value) for name, value in self.constants.items()}
        return self.condition.may_match(known, self.spellings)

    def why_undecided(self, columns: Mapping[Role, pa.Array], index: int) -> str:
        """Two sentences on a row that neither passes nor fails: the value that is in the way, and the remedy."""
        operands = self._operands({role: columns[role].slice(index, 1) for role in self.roles.values()}, rows=1)
        fault = next(one for one in self.condition.judge(operands).unreadable if one.rows[0])
        value = values.value_at(values.plain(operands.columns[fault.name]), 0)
        subject = f"{fault.name!r}, which --where reads, is {shown(value)}"
        if isinstance(value, bytes):
            return f"{subject}, which is not UTF-8. Name the file's encoding with --encoding"
        if fault.wanted == "a time":
            return f"{subject}, {times.why_unread(str(value), self.spellings[fault.name].order)}"
        marks = ", name its decimal mark with --decimal" if re.search(r"\d[.,]\d", str(value)) else ""
        return f"{subject}, which is not {fault.wanted}. Correct it{marks}, leave it out in --where"

    def _operands(self, columns: Mapping[Role, pa.Array], rows: int) -> Operands:
        named = {name: columns[role] for name, role in self.roles.items()}
        for name, value in self.constants.items():
            named[name] = pa.DictionaryArray.from_arrays(to_arrow(np.zeros(rows, np.int8)), texts([value]))
        return Operands(named, self.spellings, rows)


class Where:
    """The condition of one run. It stays in the driver."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parsed: Condition | None = None  # None for a pyarrow expression
        self._fitted: dict[str, ArrowTest] = {}  # that expression, for each set of types that it has met
        self._tried: set[str] = set()  # the sets of types that the condition is known to suit
        self._left_out: Source | None = None  # a file that was opened only to see its columns
        self._trusted: dict[object, bool] = {}  # whether some partitions are what their files' rows hold
        if isinstance(reading.where, str):
            from dupin_ray.read.where import sql

            self._parsed = sql.parse(reading.where)
        elif not isinstance(reading.where, pc.Expression):
            raise OptionError(
                f"where must be SQL as text, such as \"status = 'paid'\", or a pyarrow expression, "
                f"not a {type(reading.where).__name__}."
            )

    def neighbours_in(self, source: Source, known: Mapping[str, Column]) -> dict[str, Column]:
        """The column of each name in the condition. `known` names some columns of a source that has no header."""
        if self._parsed is not None:
            return {name: _column_called(name, source, known) for name in self._parsed.names}
        from dupin_ray.read.where import expressions

        stored = {name: i for i, name in enumerate(source.names or map("column{}".format, range(source.width)))}
        every: dict[str, Column] = {key: key for key in source.partitions} | stored | dict(known)
        mentioned = {name: every[name] for name in every if expressions.mentions(self._reading.where, name)}
        try:
            return {name: mentioned[name] for name in self._condition(_types(source, mentioned)).names}
        except expressions.UnknownField as unknown:
            raise _no_column(unknown.name, source) from None

    def check_names(self) -> None:
        """Raise at an unknown column, for a run in which every file was left out."""
        if self._left_out and self._left_out.width:
            self.neighbours_in(self._left_out, {})

    def find_late_keys(self, sources: Sequence[Source], earlier: Iterable[str]) -> None:
        """Give each JSON Lines source the keys that the condition reads, and that its own sample does not show.

        JSON leaves out empty keys. So a file may have any key that another shows, or that `earlier` batches had.
        """
        documents = [source for source in sources if isinstance(source, JsonLines) and source.names]
        seen = list(dict.fromkeys([*earlier, *(name for source in documents for name in source.names or ())]))
        if self._parsed is None:
            wanted = [name for name in seen if name in str(self._reading.where)]
        else:
            wanted = [key for name in self._parsed.names if (key := _only(seen, name))]
        for source, name in itertools.product(documents, wanted):
            if not names.named([*(source.names or ()), *source.partitions], name):
                source.add_key(name)

    def filters_for(self, chosen: Sequence[Chosen], date_order: str | None) -> list[RowFilter]:
        """The filter of each source. What one file's sample shows of a column's spelling holds for the others."""
        spellings: list[dict[str, Spelling]] = [{} for _ in chosen]
        for name in dict.fromkeys(name for one in chosen for name in one.where):
            # Only a text file's sample is at hand. In any other, text shows its decimal mark when it is read.
            sampled = [(one.source, one.where.get(name) if isinstance(one.source, Text) else None) for one in chosen]
            samples = (text_sample(source, column) for source, column in sampled)
            orders = set().union(*(times.orders_shown(sample) or () for sample in samples))
            order = date_order or (orders.pop() if len(orders) == 1 else None)
            for one, own, decimal_mark in zip(chosen, spellings, decimal_marks(sampled, []), strict=True):
                if isinstance(one.where.get(name), str):
                    own[name] = self._path_spelling(order)
                else:
                    own[name] = Spelling(
                        self._reading.decimal or decimal_mark, order, is_untyped=isinstance(one.source, Text)
                    )
        return [self._filter(one.source, one.where, own) for one, own in zip(chosen, spellings, strict=True)]

    def _filter(self, source: Source, columns: Mapping[str, Column], spellings: Mapping[str, Spelling]) -> RowFilter:
        """Make the filter of one source. The nth of `columns` is read in the role `where:n`."""
        types = _types(source, columns)
        row_filter = RowFilter(
            self._condition(types),
            roles={name: f"where:{n}" for n, name in enumerate(columns) if isinstance(columns[name], int)},
            constants={name: source.partitions[key] for name, key in columns.items() if isinstance(key, str)},
            spellings=spellings,
        )
        # A constant that does not suit its column is refused now, before any worker starts.
        if (key := str(types)) not in self._tried:
            no_rows = {name: pa.nulls(0, values.plain_type(kind)) for name, kind in types.items()}
            row_filter.condition.judge(Operands(no_rows, spellings, rows=0))
            self._tried.add(key)
        return row_filter

    def may_match(self, file: File, partitions: Mapping[str, str], ranges: Ranges) -> bool:
        """Whether a file that is not yet opened may have a row that passes, by its path and its table's log."""
        if (condition := self._parsed or self._fitted_to_path(partitions)) is None:
            return True
        in_path = {name: key for name in condition.names if (key := _only(list(partitions), name))}
        bounds = {name: Bounds(partitions[key], partitions[key]) for name, key in in_path.items()}
        spellings = dict.fromkeys(condition.names, self._path_spelling(self._reading.date_order))
        for name in condition.names:
            if (key := _only(list(ranges), name)) and (logged := logged_bounds(*ranges[key])):
                bounds[name], spellings[name] = logged, Spelling(order=self._reading.date_order)
        if condition.may_match(bounds, spellings):
            return True
        return file.table is None and not self._path_is_trusted(file, tuple(in_path.values()))

    def _path_is_trusted(self, file: File, keys: tuple[str, ...]) -> bool:
        """Whether the partitions `keys` may be used to leave out a file that has not been opened.

        A column goes before a partition of its name, and may differ from it, as a time does from its day.
        The first file that these partitions would exclude is opened to see that, and stands for all the others.
        """
        if keys and keys not in self._trusted:
            self._trusted[keys] = True
            try:
                source = self._left_out = open_file(file, self._reading)
                twins = [(key, i) for key in keys for i in names.named(source.names or (), key)]
                self._trusted[keys] = all(_repeats(source, i, source.partitions[key]) for key, i in twins)
            except InputError:  # a file that is left out need not be readable
                pass
        return self._trusted.get(keys, True)

    def _condition(self, types: Mapping[str, pa.DataType]) -> Condition:
        if self._parsed is not None:
            return self._parsed
        from dupin_ray.read.where import expressions

        if (key := str(types)) not in self._fitted:
            self._fitted[key] = expressions.fitted(self._reading.where, types)
        return self._fitted[key]

    def _fitted_to_path(self, partitions: Mapping[str, str]) -> Condition | None:
        """The pyarrow expression, if it reads nothing but these partitions."""
        from dupin_ray.read.where import expressions

        mentioned = [key for key in partitions if expressions.mentions(self._reading.where, key)]
        try:
            return self._condition(dict.fromkeys(mentioned, pa.string())) if mentioned else None
        except (expressions.UnknownField, InputError):
            return None

    def _path_spelling(self, date_order: str | None) -> Spelling:
        return Spelling(order=date_order, is_untyped=True)


def _column_called(name: str, source: Source, known: Mapping[str, Column]) -> Column:
    if key := _only(list(known), name):
        return known[key]
    found = names.named(source.names or (), name)
    if len(found) > 1:
        raise ColumnError(
            f"{source.label} has {len(found)} columns called {name!r}. In --where, call one by its position, "
            f"as column{found[0]}."
        )
    if found:
        return found[0]
    if key := _only(list(source.partitions), name):
        return key
    if (position := re.fullmatch(r"(?:column)?(\d+)", name, re.IGNORECASE)) and int(position[1]) < source.width:
        return int(position[1])
    raise _no_column(name, source)


def _no_column(name: str, source: Source) -> ColumnError:
    if source.names is None:
        advice = "Without a header they are called column0, column1 and so on."
    elif close := difflib.get_close_matches(name, [*source.names, *source.partitions], n=1):
        advice = f"Did you mean {close[0]!r}?"
    else:
        advice = f"If it is a value, put it in single quotes: '{name}'."
    return ColumnError(f"{source.label} has no column {name!r} for --where. {roles.listed(source)} {advice}")


def _only(keys: list[str], name: str) -> str | None:
    """The one of `keys` that `name` means."""
    found = names.named(keys, name)
    return keys[found[0]] if len(found) == 1 else None


def _types(source: Source, columns: Mapping[str, Column]) -> dict[str, pa.DataType]:
    return {name: source.type_of(i) if isinstance(i, int) else pa.string() for name, i in columns.items()}


def _repeats(source: Source, column: int, value: str) -> bool:
    """Whether the first rows of a column all hold the value that the path gives it."""
    first = source.first(column)
    return not pa.types.is_nested(first.type) and set(values.spelled(first.unique())) <= {value}
