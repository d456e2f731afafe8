"""This module holds the option `--where`, and the filter that it makes for each table of the input.

A filter judges rows. It also rules out whole files and row groups, by their partitions and by the least and greatest
values that a footer or a lake table's log gives.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.checks.survey import searched_among
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.files.file import File
from dupin_ray.read.files.listing import partitions_of
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.parsing import names, values
from dupin_ray.read.parsing.columns import repeated
from dupin_ray.read.sql import cells, naming
from dupin_ray.read.sql.batch import Batch
from dupin_ray.read.sql.cells import Spelling
from dupin_ray.read.sql.naming import key_called
from dupin_ray.read.sql.syntax import Sql
from dupin_ray.read.table.bounds import Bounds, logged_bounds
from dupin_ray.read.table.input_table import Block, Column, InputTable, Role
from dupin_ray.read.table.samples import sampled
from dupin_ray.read.where import other_spellings
from dupin_ray.read.where.conditions import Condition, Known, RowVerdict, SqlCondition

OPTION = "--where"


@dataclass(frozen=True)
class RowFilter:
    """A condition, and where one table has the columns that it reads. Each mapping goes by the condition's names."""

    condition: Condition
    roles: Mapping[str, Role]  # the key, such as "where:0", under which a block holds each column
    constants: Mapping[str, pa.Scalar]  # the value of each column that is a partition
    spellings: Mapping[str, Spelling]  # how each column's text writes numbers and dates
    computed: Mapping[str, str]  # for each column that --column makes, the name that it gives it

    def judge(self, block: Block) -> RowVerdict:
        """Test the rows of a block."""
        return self.condition.judge(self._batch(block))

    def may_match(self, bounds: Mapping[Role, Bounds]) -> bool:
        """Whether a row may pass, given the path and the bounds of some of the stored columns."""
        known = {name: bounds[role] for name, role in self.roles.items() if role in bounds}
        (may_match,) = self.condition.may_match([Known(self.constants, known, self.spellings)])
        return bool(may_match)

    def why_undecided(self, block: Block, index: int) -> str:
        """Say why the row at `index` neither passes nor fails: which value cannot be read, and what to do.

        These are two sentences, the last without its full stop.
        """
        return self.condition.why_undecided(self._batch(block).row(index))

    def _batch(self, block: Block) -> Batch:
        """A block's columns, and those from the path, under the names that the condition gives them."""
        columns = {name: block.columns[role] for name, role in self.roles.items()}
        columns |= {name: repeated(value, block.rows) for name, value in self.constants.items()}
        failed = {
            name: block.failures[computed].rows
            for name, computed in self.computed.items()
            if computed in block.failures
        }
        return Batch(columns, self.spellings, block.rows, failed)


class Where:
    """The `--where` of one run, as SQL or as a pyarrow expression. It stays in the driver, and makes the filters."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._parsed: Condition | None = None  # None for a pyarrow expression
        self._fitted: dict[str, Condition] = {}  # that expression, for each set of types that it has met
        self._checked_types: set[str] = set()  # the sets of types that the condition is known to suit
        self._left_out: InputTable | None = None  # a file that was opened only to see its columns
        self._trusted: dict[object, bool] = {}  # the answers of `_path_is_trusted`, by the partitions' keys
        self._in_paths: dict[str, set[str]] = defaultdict(set)  # the values of the partitions that it reads, by name
        if isinstance(reading.where, str):
            sql = Sql(reading.where, OPTION)
            sql.check()
            self._parsed = SqlCondition(sql)
        elif not isinstance(reading.where, pc.Expression):
            raise OptionError(
                f"where must be SQL as text, such as \"status = 'paid'\", or a pyarrow expression, "
                f"not a {type(reading.where).__name__}."
            )

    def columns_in(self, table: InputTable, known: Mapping[str, Column]) -> dict[str, Column]:
        """The column of each name in the condition. `known` names some columns of a table that has no header."""
        if self._parsed is not None:
            return {name: naming.column_called(name, table, known, OPTION) for name in self._parsed.names}
        from dupin_ray.read.where import expressions

        header = table.names or [table.name(i) or f"column{i}" for i in range(table.width)]
        stored = {name: i for i, name in enumerate(header)}
        in_path: dict[str, Column] = {key: key for key in table.partitions}
        every: dict[str, Column] = {**in_path, **stored, **known}  # Where names clash, the later one wins.
        mentioned = {name: every[name] for name in every if expressions.mentions(self._reading.where, name)}
        try:
            condition = self._condition(naming.types_of(table, mentioned))
        except expressions.UnknownField as unknown:
            raise naming.no_column(unknown.name, table, OPTION) from None
        return {name: mentioned[name] for name in condition.names}

    def check_names(self) -> None:
        """For a run in which every file was left out, raise if the one that was opened lacks a named column."""
        if self._left_out and self._left_out.width:
            self.columns_in(self._left_out, dict.fromkeys(self._reading.columns or (), "computed"))

    def find_late_keys(self, tables: Sequence[InputTable], earlier: Iterable[str]) -> None:
        """Give each JSON Lines table the keys that the condition reads, and that only other tables show."""

        def read_among(seen: list[str]) -> list[str]:
            if self._parsed is None:
                return [name for name in seen if name in str(self._reading.where)]
            return [key for name in self._parsed.names if (key := key_called(seen, name))]

        naming.add_late_keys(tables, earlier, read_among)

    def filters_for(self, chosen: Sequence[Chosen], date_order: str | None) -> list[RowFilter]:
        """The filter of each table. `date_order` is "dmy" or "mdy", or None to leave that to the samples."""
        spellings: list[dict[str, Spelling]] = [{} for _ in chosen]
        for name in dict.fromkeys(name for one in chosen for name in one.where):
            columns = [(one.table, one.where.get(name)) for one in chosen]
            of_each = naming.spellings_of(columns, self._reading.decimal, date_order)
            for own, spelling in zip(spellings, of_each, strict=True):
                own[name] = spelling
        return [self._filter(one.table, one.where, own) for one, own in zip(chosen, spellings, strict=True)]

    def _filter(self, table: InputTable, columns: Mapping[str, Column], spellings: Mapping[str, Spelling]) -> RowFilter:
        """Make the filter of one table. The nth of `columns` is read in the role `where:n`."""
        types = naming.types_of(table, columns)
        in_path = naming.path_values(table.partitions, table.partition_values)
        computed_at: dict[Column, str] = {position: name for name, position in table.computed.items()}
        row_filter = RowFilter(
            self._condition(types),
            roles={name: f"where:{n}" for n, name in enumerate(columns) if isinstance(columns[name], int)},
            constants={name: in_path[key] for name, key in columns.items() if isinstance(key, str)},
            spellings=spellings,
            computed={name: computed_at[column] for name, column in columns.items() if column in computed_at},
        )
        # A condition that does not suit its columns is refused now, before any worker starts.
        key = str(types)
        if key not in self._checked_types:
            no_rows = {name: pa.nulls(0, cells.stored_type(kind)) for name, kind in types.items()}
            row_filter.condition.judge(Batch(no_rows, spellings, rows=0))
            self._checked_types.add(key)
        return row_filter

    def warnings(self, chosen: Sequence[Chosen]) -> Iterator[str]:
        """Warn of each column in whose sample or paths a text that the condition names is spelled in another way."""
        searched, bytes_each = searched_among(chosen)
        for name in dict.fromkeys([*self._in_paths, *(name for one in searched for name in one.where)]):
            if isinstance(self._reading.where, str):
                tree = Sql(self._reading.where, OPTION).tree
                texts, patterns = (
                    other_spellings.texts_compared(tree, name),
                    other_spellings.patterns_compared(tree, name),
                )
            else:
                from dupin_ray.read.where import expressions

                texts, patterns = expressions.texts_compared(self._reading.where, name), set()
            if not texts and not patterns:
                continue
            seen = set(self._in_paths.get(name, ()))
            for one in searched:
                column = one.where.get(name)
                if isinstance(column, int) and one.table.has_text(column):
                    seen.update(value for (value,) in sampled(one.table, [column], bytes_each).rows)
            if warning := other_spellings.warning(name, sorted(seen), texts, patterns):
                yield warning

    def may_match(self, files: Sequence[File]) -> list[bool]:
        """Whether each of some unopened files may have a row that passes, by its path and its table's log."""
        may_match = [True] * len(files)
        partitions = [self._path_values(file) for file in files]
        places_by_layout: dict[tuple[tuple[str, pa.DataType], ...], list[int]] = {}  # by the partitions' keys and types
        for i, own in enumerate(partitions):
            places_by_layout.setdefault(tuple((key, value.type) for key, value in own.items()), []).append(i)
        for layout, places in places_by_layout.items():
            types = dict(layout)
            condition = self._parsed or self._fitted_to_path(types)
            if condition is None:
                continue
            keys = {name: key_called(list(types), name) for name in condition.names if not self._is_computed(name)}
            pieces = [self._known_of(files[i], partitions[i], keys) for i in places]
            for name, key in keys.items():
                if key and values.is_text(types[key]):
                    self._in_paths[name].update(partitions[i][key].as_py() or "" for i in places)
            used_keys = tuple(filter(None, keys.values()))
            for i, passes in zip(places, condition.may_match(pieces), strict=True):
                # A lake table's log is always trusted, but the path of a plain file may not be.
                may_match[i] = passes or (
                    files[i].lake_table is None and not self._path_is_trusted(files[i], used_keys)
                )
        return may_match

    def _path_values(self, file: File) -> dict[str, pa.Scalar]:
        """The value of each of a file's partitions that no --column replaces."""
        found = naming.path_values(partitions_of(file), file.lake_table.partition_values if file.lake_table else {})
        return {key: value for key, value in found.items() if not self._is_computed(key)}

    def _is_computed(self, name: str) -> bool:
        """Whether --column makes the column `name`, so that no partition and no log tells of its values."""
        return bool(names.named(list(self._reading.columns or ()), name))

    def _known_of(self, file: File, partitions: Mapping[str, pa.Scalar], keys: Mapping[str, str | None]) -> Known:
        """What is known of an unopened file. `keys` has each name that is not computed, and any partition's key."""
        typed = file.lake_table.partition_values if file.lake_table else {}
        ranges = file.lake_table.ranges if file.lake_table else {}
        constants, bounds, spellings = {}, {}, {}
        for name, key in keys.items():
            logged_as = None if key in typed else key_called(list(ranges), name)
            logged = logged_bounds(*ranges[logged_as]) if logged_as else None
            if logged:
                bounds[name] = logged
            elif key:
                constants[name] = partitions[key]
            spellings[name] = Spelling(order=self._reading.date_order, is_untyped=not logged and key not in typed)
        return Known(constants, bounds, spellings)

    def _path_is_trusted(self, file: File, keys: tuple[str, ...]) -> bool:
        """Whether the partitions `keys` may be used to leave out a file that has not been opened.

        If a file stores a column with the name of a partition, the condition reads the column. Its values may differ
        from the partition's, as a time does from its day. The first file that these partitions would exclude is opened
        to see whether they do, and stands for all the others.
        """
        if keys and keys not in self._trusted:
            self._trusted[keys] = True
            try:
                table = open_file(file, self._reading)
                self._left_out = table
                namesakes = [(key, i) for key in keys for i in names.named(table.names or (), key)]
                self._trusted[keys] = all(_holds_only(table, i, table.partitions[key]) for key, i in namesakes)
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

    def _fitted_to_path(self, partitions: Mapping[str, pa.DataType]) -> Condition | None:
        """The pyarrow expression as a condition, if it reads nothing but these partitions, and else None."""
        from dupin_ray.read.where import expressions

        mentioned = {key: kind for key, kind in partitions.items() if expressions.mentions(self._reading.where, key)}
        try:
            return self._condition(mentioned) if mentioned else None
        except (expressions.UnknownField, InputError):
            return None


def _holds_only(table: InputTable, column: int, value: str) -> bool:
    """Whether the first rows of a column all hold the value that the path gives it."""
    first = table.first(column)
    return not pa.types.is_nested(first.type) and set(values.spelled(first.unique())) <= {value}
