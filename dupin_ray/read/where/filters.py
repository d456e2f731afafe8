"""This module holds the option `--where`, and the filter that it makes for each source, which is a file or table.

A column is a position in the source, or the key of a partition in its path, such as `dt` in `dt=2024-01-31/`. The
*bounds* of a column are its least and greatest values, as a footer or a lake table's log gives them.
"""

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
    """A condition, and where one source has the columns that it reads. Each mapping goes by the condition's names."""

    condition: Condition
    roles: Mapping[str, Role]  # the key, such as "where:0", under which a block holds each stored column
    constants: Mapping[str, str]  # the value of each column that is a partition
    spellings: Mapping[str, Spelling]  # how each column's text writes numbers and dates

    def judge(self, columns: Mapping[Role, pa.Array], rows: int) -> RowVerdict:
        """Test the rows of a block, which has these `columns` and so many `rows`."""
        return self.condition.judge(self._operands(columns, rows))

    def may_match(self, bounds: Mapping[Role, Bounds]) -> bool:
        """Whether a row may pass, given the path and the bounds of some of the stored columns."""
        known = {name: bounds[role] for name, role in self.roles.items() if role in bounds}
        known |= {name: Bounds(value, value) for name, value in self.constants.items()}
        return self.condition.may_match(known, self.spellings)

    def why_undecided(self, columns: Mapping[Role, pa.Array], index: int) -> str:
        """Say why the row at `index` neither passes nor fails: which value cannot be read, and what to do.

        These are two sentences, the last without its full stop.
        """
        operands = self._operands({role: columns[role].slice(index, 1) for role in self.roles.values()}, rows=1)
        fault = next(one for one in self.condition.judge(operands).unreadable if one.rows[0])
        value = values.value_at(values.plain(operands.columns[fault.name]), 0)
        subject = f"{fault.name!r}, which --where reads, is {shown(value)}"
        if isinstance(value, bytes):
            return f"{subject}, which is not UTF-8. Name the file's encoding with --encoding"
        if fault.wanted == "a time":
            return f"{subject}, {times.why_unread(str(value), self.spellings[fault.name].order)}"
        other_remedy = ", name its decimal mark with --decimal" if re.search(r"\d[.,]\d", str(value)) else ""
        return f"{subject}, which is not {fault.wanted}. Correct it{other_remedy}, leave it out in --where"

    def _operands(self, columns: Mapping[Role, pa.Array], rows: int) -> Operands:
        """A block's columns, and those from the path, under the names that the condition gives them."""
        named = {name: columns[role] for name, role in self.roles.items()}
        for name, value in self.constants.items():  # As a dictionary of one entry, the value is tested only once.
            named[name] = pa.DictionaryArray.from_arrays(to_arrow(np.zeros(rows, np.int8)), texts([value]))
        return Operands(named, self.spellings, rows)


class Where:
    """The `--where` of one run, as SQL or as a pyarrow expression. It stays in the driver, and makes the filters."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parsed: Condition | None = None  # None for a pyarrow expression
        self._fitted: dict[str, ArrowTest] = {}  # that expression, for each set of types that it has met
        self._checked_types: set[str] = set()  # the sets of types that the condition is known to suit
        self._left_out: Source | None = None  # a file that was opened only to see its columns
        self._trusted: dict[object, bool] = {}  # the answers of `_path_is_trusted`, by the partitions' keys
        if isinstance(reading.where, str):
            from dupin_ray.read.where import sql

            self._parsed = sql.parse(reading.where)
        elif not isinstance(reading.where, pc.Expression):
            raise OptionError(
                f"where must be SQL as text, such as \"status = 'paid'\", or a pyarrow expression, "
                f"not a {type(reading.where).__name__}."
            )

    def columns_in(self, source: Source, known: Mapping[str, Column]) -> dict[str, Column]:
        """The column of each name in the condition. `known` names some columns of a source that has no header."""
        if self._parsed is not None:
            return {name: _column_called(name, source, known) for name in self._parsed.names}
        from dupin_ray.read.where import expressions

        header = source.names or [f"column{i}" for i in range(source.width)]
        stored = {name: i for i, name in enumerate(header)}
        in_path: dict[str, Column] = {key: key for key in source.partitions}
        every: dict[str, Column] = {**in_path, **stored, **known}  # Where names clash, the later one wins.
        mentioned = {name: every[name] for name in every if expressions.mentions(self._reading.where, name)}
        try:
            condition = self._condition(_types(source, mentioned))
        except expressions.UnknownField as unknown:
            raise _no_column(unknown.name, source) from None
        return {name: mentioned[name] for name in condition.names}

    def check_names(self) -> None:
        """For a run in which every file was left out, raise if the one that was opened lacks a named column."""
        if self._left_out and self._left_out.width:
            self.columns_in(self._left_out, {})

    def find_late_keys(self, sources: Sequence[Source], earlier: Iterable[str]) -> None:
        """Give each JSON Lines source the keys that the condition reads, and that its own sample does not show.

        JSON leaves out empty keys. So a file may have any key that another shows, or any of the `earlier` names, which
        a live graph's first rows had.
        """
        documents = [source for source in sources if isinstance(source, JsonLines) and source.names]
        seen = list(dict.fromkeys([*earlier, *(name for source in documents for name in source.names or ())]))
        if self._parsed is None:
            wanted = [name for name in seen if name in str(self._reading.where)]
        else:
            wanted = [key for name in self._parsed.names if (key := _key_called(seen, name))]
        for source, name in itertools.product(documents, wanted):
            if not names.named([*(source.names or ()), *source.partitions], name):
                source.add_key(name)

    def filters_for(self, chosen: Sequence[Chosen], date_order: str | None) -> list[RowFilter]:
        """The filter of each source. `date_order` is "dmy" or "mdy", or None to leave that to the samples."""
        spellings: list[dict[str, Spelling]] = [{} for _ in chosen]
        for name in dict.fromkeys(name for one in chosen for name in one.where):
            for own, spelling in zip(spellings, self._spellings_of(name, chosen, date_order), strict=True):
                own[name] = spelling
        return [self._filter(one.source, one.where, own) for one, own in zip(chosen, spellings, strict=True)]

    def _spellings_of(self, name: str, chosen: Sequence[Chosen], date_order: str | None) -> list[Spelling]:
        """How each source writes the column `name`. What one file's sample shows holds for the others."""
        # Only a text file's sample is at hand. In any other, text shows its decimal mark when it is read.
        sampled = [(one.source, one.where.get(name) if isinstance(one.source, Text) else None) for one in chosen]
        orders: set[str] = set()
        for source, column in sampled:
            orders.update(times.orders_shown(text_sample(source, column)) or ())
        order_shown = orders.pop() if len(orders) == 1 else None
        order = date_order or order_shown

        spellings = []
        for one, decimal_mark in zip(chosen, decimal_marks(sampled, warnings=[]), strict=True):
            if isinstance(one.where.get(name), str):  # The column is a partition.
                spellings.append(self._path_spelling(order))
            else:
                is_untyped = isinstance(one.source, Text)
                spellings.append(Spelling(self._reading.decimal or decimal_mark, order, is_untyped))
        return spellings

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
        key = str(types)
        if key not in self._checked_types:
            no_rows = {name: pa.nulls(0, values.plain_type(kind)) for name, kind in types.items()}
            row_filter.condition.judge(Operands(no_rows, spellings, rows=0))
            self._checked_types.add(key)
        return row_filter

    def may_match(self, file: File, partitions: Mapping[str, str], ranges: Ranges) -> bool:
        """Whether a file that is not yet opened may have a row that passes, by its path and its table's log."""
        condition = self._parsed or self._fitted_to_path(partitions)
        if condition is None:
            return True
        in_path = {name: key for name in condition.names if (key := _key_called(list(partitions), name))}
        bounds = {name: Bounds(partitions[key], partitions[key]) for name, key in in_path.items()}
        spellings = dict.fromkeys(condition.names, self._path_spelling(self._reading.date_order))
        for name in condition.names:
            key = _key_called(list(ranges), name)
            logged = logged_bounds(*ranges[key]) if key else None
            if logged:
                bounds[name] = logged
                spellings[name] = Spelling(order=self._reading.date_order)
        if condition.may_match(bounds, spellings):
            return True
        # A lake table's log is always trusted, but the path of a plain file may not be.
        return file.table is None and not self._path_is_trusted(file, tuple(in_path.values()))

    def _path_is_trusted(self, file: File, keys: tuple[str, ...]) -> bool:
        """Whether the partitions `keys` may be used to leave out a file that has not been opened.

        If a file stores a column with the name of a partition, the condition reads the column. Its values may differ
        from the partition's, as a time does from its day. The first file that these partitions would exclude is opened
        to see whether they do, and stands for all the others.
        """
        if keys and keys not in self._trusted:
            self._trusted[keys] = True
            try:
                source = open_file(file, self._reading)
                self._left_out = source
                namesakes = [(key, i) for key in keys for i in names.named(source.names or (), key)]
                self._trusted[keys] = all(_holds_only(source, i, source.partitions[key]) for key, i in namesakes)
            except InputError:  # a file that is left out need not be readable
                pass
        return self._trusted.get(keys, True)

    def _condition(self, types: Mapping[str, pa.DataType]) -> Condition:
        """The condition for columns of these types. That of SQL is the same for all types."""
        if self._parsed is not None:
            return self._parsed
        from dupin_ray.read.where import expressions

        key = str(types)
        if key not in self._fitted:
            self._fitted[key] = expressions.fitted(self._reading.where, types)
        return self._fitted[key]

    def _fitted_to_path(self, partitions: Mapping[str, str]) -> Condition | None:
        """The pyarrow expression as a condition, if it reads nothing but these partitions, and else None."""
        from dupin_ray.read.where import expressions

        mentioned = [key for key in partitions if expressions.mentions(self._reading.where, key)]
        try:
            return self._condition(dict.fromkeys(mentioned, pa.string())) if mentioned else None
        except (expressions.UnknownField, InputError):
            return None

    def _path_spelling(self, date_order: str | None) -> Spelling:
        """The spelling of a partition's value, which is text without a type, as in a CSV file."""
        return Spelling(order=date_order, is_untyped=True)


def _column_called(name: str, source: Source, known: Mapping[str, Column]) -> Column:
    """The column that a name in SQL means: one of `known`, else a stored one, a partition or a position."""
    if key := _key_called(list(known), name):
        return known[key]
    found = names.named(source.names or (), name)
    if len(found) > 1:
        raise ColumnError(
            f"{source.label} has {len(found)} columns called {name!r}. In --where, call one by its position, "
            f"as column{found[0]}."
        )
    if found:
        return found[0]
    if key := _key_called(list(source.partitions), name):
        return key
    position = re.fullmatch(r"(?:column)?(\d+)", name, re.IGNORECASE)
    if position and int(position[1]) < source.width:
        return int(position[1])
    raise _no_column(name, source)


def _no_column(name: str, source: Source) -> ColumnError:
    """The error for a name that is no column of the source, with a guess at what was meant."""
    if source.names is None:
        advice = "Without a header they are called column0, column1 and so on."
    elif close := difflib.get_close_matches(name, [*source.names, *source.partitions], n=1):
        advice = f"Did you mean {close[0]!r}?"
    else:
        advice = f"If it is a value, put it in single quotes: '{name}'."
    return ColumnError(f"{source.label} has no column {name!r} for --where. {roles.listed(source)} {advice}")


def _key_called(keys: list[str], name: str) -> str | None:
    """The key that is called `name`, exactly or else as `names.folded` compares. It is None unless just one is."""
    found = names.named(keys, name)
    return keys[found[0]] if len(found) == 1 else None


def _types(source: Source, columns: Mapping[str, Column]) -> dict[str, pa.DataType]:
    """The stored type of each of the named columns. A partition is text."""
    return {name: source.type_of(i) if isinstance(i, int) else pa.string() for name, i in columns.items()}


def _holds_only(source: Source, column: int, value: str) -> bool:
    """Whether the first rows of a column all hold the value that the path gives it."""
    first = source.first(column)
    return not pa.types.is_nested(first.type) and set(values.spelled(first.unique())) <= {value}
