"""This module turns the raw blocks of a split into batches of good rows.

A block is some rows as their format holds them, with a column for each role, such as "source", "weight" or "where:0".
It goes through three steps. The time window and `--where` choose its rows. The values of those rows are checked, and a
bad row stops the run or is dropped. Last, with several target columns, each row becomes an edge for each of them.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask, to_arrow
from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.read.parsing import times, values
from dupin_ray.read.parsing.amounts import Money, currency_label, read_money, signed_amounts, weights
from dupin_ray.read.parsing.columns import empty_cells, is_null, nulled
from dupin_ray.read.parsing.numbers import currency_of
from dupin_ray.read.splits.bad_rows import Faults, first_fault
from dupin_ray.read.splits.rules import Rules
from dupin_ray.read.table.input_table import Block, Fragment, Role
from dupin_ray.read.table.rows import FILTERED_ROWS, ROWS_WITHOUT_TARGET, Rows
from dupin_ray.read.table.targets import ANY_COLUMN, UNKNOWN_COLUMN, places_named, with_prefix

MAX_CURRENCIES = 256  # the most distinct values of a currency column that one block reports


class Checked(NamedTuple):
    """The good rows of a block."""

    rows: Rows
    row_of_edge: I64 | None  # the row of the block that each edge comes from; None where they are one to one


@dataclass(frozen=True)
class RowSplit:
    """A split: a fragment of a table, which yields raw blocks, and the rules for its rows."""

    fragment: Fragment
    rules: Rules

    @property
    def size(self) -> int:
        return self.fragment.size

    def batches(self) -> Iterator[Rows]:
        """Yield the good rows of each block, unless it has neither edges nor rows to count."""
        for _, checked in self.checked_blocks():
            rows = checked.rows
            if len(rows.source) or rows.bad_rows or rows.counts:
                yield rows

    def checked_blocks(self) -> Iterator[tuple[Block, Checked]]:
        """Yield each raw block with its good rows. Raise if the file has changed since it was listed."""
        file = self.rules.file
        first_bad_row: str | None = None
        with file.guarded() if file else nullcontext():
            for block in self.fragment.blocks():
                checked = check(block, self.rules, first_bad_row)
                first_bad_row = first_bad_row or checked.rows.first_bad_row
                yield block, checked
        # A load uses no row until every split has ended, so one check that the file is unchanged is enough.
        if file:
            file.check()


def check(block: Block, rules: Rules, first_bad_row: str | None = None) -> Checked:
    """Find the good rows of a block, and raise at a bad one unless such rows are skipped.

    `first_bad_row` describes the split's first bad row, if an earlier block had it. No other is described then, since
    finding the line of a row is slow.
    """
    # Choose the rows.
    chosen = _choose_rows(_with_path_columns(block, rules), rules)
    block, faults = chosen.block, chosen.faults

    # Check their values.
    ids = _ids(block.columns, rules, faults)
    weight = None
    if "weight" in block.columns and rules.weights != "ignore":
        weight, faults["weight"] = weights(block.columns["weight"], rules.decimal_mark, rules.absolute, rules.currency)
    named_places = None  # in a list of pairs to remove, the place of the target column that each names
    if "column" in block.columns:
        named_places = places_named(block.columns["column"], rules.target_names)
        faults["column"] = named_places == UNKNOWN_COLUMN
    bad, first_bad_row = _bad_rows(block, faults, rules, first_bad_row)

    # Make edges of the good ones.
    keeps_times = rules.window is not None and rules.window.kept
    rows = Rows(ids["source"], ids["target"], weight, time=chosen.time if keeps_times else None)
    rows = replace(rows, money=_money(block.columns, rules), shared=_shared(block.columns))
    if "row_id" in ids:
        rows = replace(rows, row_id=ids["row_id"], compared=_compared(block.columns, ids, chosen.time, rules))
    counts = {FILTERED_ROWS: chosen.filtered}
    good = None if bad is None else np.flatnonzero(~bad)
    row_of_edge: I64 | None = good  # the chosen row that each edge comes from
    if rules.target_roles:
        rows, row_of_edge = _edge_for_each_target(rows, ids, bad, named_places, rules)
        good_rows = block.rows if good is None else len(good)
        counts[ROWS_WITHOUT_TARGET] = good_rows - _count_true(rows.first_edge)
    elif good is not None:
        rows = rows.part(good)

    bad_rows = block.broken + _count_true(bad)
    rows = replace(
        rows,
        bad_rows=bad_rows,
        first_bad_row=first_bad_row if bad_rows else None,
        currencies=_currencies(block.columns, good, rules),
        counts={name: count for name, count in counts.items() if count},
    )
    if chosen.places is not None:  # Count the rows in the whole block, and not among the chosen.
        row_of_edge = chosen.places if row_of_edge is None else chosen.places[row_of_edge]
    return Checked(rows, row_of_edge)


def _count_true(mask: Mask | None) -> int:
    return 0 if mask is None else int(np.count_nonzero(mask))


def _with_path_columns(block: Block, rules: Rules) -> Block:
    """The block with a constant column for each role whose value comes from the file's path."""
    constants = {role: pa.repeat(value, block.rows) for role, value in rules.constants.items()}
    return replace(block, columns={**block.columns, **constants}) if constants else block


class _ChosenRows(NamedTuple):
    """The rows that the window and `--where` keep, and with them those that either could not judge."""

    block: Block
    places: I64 | None  # of those rows in the whole block; None if they are all of it
    faults: Faults  # the rows that could not be judged
    time: I64 | None  # in microseconds, if there is a window
    filtered: int  # how many rows inside the window were left out by --where


def _choose_rows(block: Block, rules: Rules) -> _ChosenRows:
    """Apply the window and `--where`. A row that one of them rejects is never bad for the other."""
    # A column that cannot be computed is null. Its fault comes first, so that it is the one that a message names.
    faults: Faults = {"computed": values.either(*(failure.rows for failure in block.failures.values()))}
    time = inside = wanted = None
    filtered = 0
    if rules.window and "time" in block.columns:
        time, inside, timeless = rules.window.select(block.columns["time"])
        wanted = inside | timeless
        faults["time"] = timeless
    if rules.where:
        verdict = rules.where.judge(block)
        may_pass = verdict.may_pass
        faults["where"] = verdict.undecided
        filtered = _count_true(~may_pass if inside is None else inside & ~may_pass)
        wanted = may_pass if wanted is None else wanted & may_pass
    if wanted is None or wanted.all():
        return _ChosenRows(block, places=None, faults=faults, time=time, filtered=filtered)

    places = np.flatnonzero(wanted)
    faults = {role: mask[places] for role, mask in faults.items() if mask is not None}
    if "where" not in faults:  # No message will need the columns that only --where reads.
        needed = {role: one for role, one in block.columns.items() if not role.startswith(("where:", "computed:"))}
        block = replace(block, columns=needed)
    return _ChosenRows(block.narrowed(wanted), places, faults, None if time is None else time[places], filtered)


def _ids(columns: Mapping[Role, pa.Array], rules: Rules, faults: Faults) -> dict[Role, pa.Array]:
    """Return the checked column of each role that holds ids, and flag the rows with unusable ones in `faults`.

    A row id, or one of several targets, may be empty. It is then null, and no fault.
    """
    may_be_empty = {"row_id", *rules.target_roles.values()}
    ids = {}
    for role in dict.fromkeys(["source", "target", *rules.target_roles.values(), "row_id"]):
        column = columns.get(role)
        if column is None:
            continue
        if rules.spell_bytes and pa.types.is_fixed_size_binary(column.type):
            column = values.as_hex(column)
        ids[role], unusable = values.ids(column)
        if role in may_be_empty and unusable is not None:
            ids[role] = nulled(ids[role], unusable)
            unusable = unusable & ~empty_cells(column, unusable)
        faults[role] = unusable
    return ids


def _money(columns: Mapping[Role, pa.Array], rules: Rules) -> Money | None:
    """The rows' money, if it is read. No amount makes its row bad."""
    if "money" not in columns:
        return None
    money = read_money(columns["money"], columns.get("money_currency"), rules.notation)
    return money._replace(amounts=np.abs(money.amounts)) if rules.absolute else money


def _shared(columns: Mapping[Role, pa.Array]) -> tuple[pa.Array, ...]:
    """The columns of --shared as ids, with a null where a row has none. A fraction counts as its text."""
    shared: list[pa.Array] = []
    while (column := columns.get(f"shared:{len(shared)}")) is not None:
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            whole, inexact = values.ids(column)
            column = whole if inexact is None else column.cast(pa.string())
        shared.append(nulled(*values.ids(column)))
    return tuple(shared)


def _bad_rows(block: Block, faults: Faults, rules: Rules, first_bad_row: str | None) -> tuple[Mask | None, str | None]:
    """Return which rows are bad, or None if none is, and the description of the split's first bad row so far.

    Raise at a bad row instead, unless such rows are skipped. Where weights are only tried, a row whose one fault is its
    weight always raises WeightError, so that the run can do without weights, and `faults` loses its "weight".
    """
    bad_weight = faults.pop("weight", None) if rules.weights == "try" else None
    if bad_weight is not None:
        otherwise_bad = values.either(*faults.values())
        if otherwise_bad is not None:
            bad_weight = bad_weight & ~otherwise_bad
        if bad_weight.any():
            raise WeightError(f"{first_fault(block, {'weight': bad_weight}, rules).message}.")
    bad = values.either(*faults.values())
    if first_bad_row is None and (block.broken or bad is not None):
        fault = first_fault(block, faults, rules)
        if not rules.skip_bad_rows:
            error = WeightError if fault.role == "weight" else InputError
            raise error(f"{fault.message}, or pass --skip-bad-rows to drop such rows. {rules.hint}".rstrip())
        first_bad_row, _, _remedy = fault.message.rpartition(". ")
    return bad, first_bad_row


def _compared(
    columns: Mapping[Role, pa.Array], ids: Mapping[Role, pa.Array], time: I64 | None, rules: Rules
) -> tuple[pa.Array, ...]:
    """The columns in which two rows with one row id must agree to be duplicates: the weight, times and several targets.

    `time` has the rows' times if a window has read them. A weight keeps its sign, so that every metric finds the same
    duplicates.
    """
    compared = [to_arrow(signed_amounts(columns["weight"], rules.decimal_mark))] if "weight" in columns else []
    if time is not None:
        compared.append(to_arrow(time))
    else:
        timed = sorted(role for role in columns if role.partition(":")[0] == "time")
        compared += [to_arrow(_comparable_times(columns[role])) for role in timed]
    return (*compared, *(ids[role] for role in rules.target_roles.values()))


def _comparable_times(column: pa.Array) -> I64:
    """Turn a column of times into integers that are equal where the times are, to compare duplicates of a row.

    No window reads them, so any order of day and month will do. Text that is no time stands as its checksum.
    """
    moments = times.microseconds(column, calendar=True, order="dmy")
    unread = moments == times.NO_TIME
    if values.is_text(column.type) and unread.any():
        others = column.filter(to_arrow(unread))
        moments = moments.copy()
        moments[unread] += values.map_distinct(others, lambda text: zlib.crc32(text.encode()), 0, np.int64)
    return moments


def _edge_for_each_target(
    rows: Rows, ids: Mapping[Role, pa.Array], bad: Mask | None, named_places: I64 | None, rules: Rules
) -> tuple[Rows, I64]:
    """Return an edge for each target that a good row has, and the row that each edge comes from.

    `rows` has an entry for every row, good or `bad`. Each target's id gets the prefix of its column. In a list of pairs
    to remove, `named_places` has the place of the one target column that each row names, or ANY_COLUMN.
    """
    has_edge = np.zeros(len(rows.source), np.bool_)  # whether an earlier target column gave the row an edge
    filled_rows, targets, first_edges = [], [], []
    for place, role in rules.target_roles.items():
        filled = ~is_null(ids[role])
        if bad is not None:
            filled &= ~bad
        if named_places is not None:
            filled &= (named_places == place) | (named_places == ANY_COLUMN)
        row_of_edge = np.flatnonzero(filled)
        filled_rows.append(row_of_edge)
        targets.append(with_prefix(ids[role].take(to_arrow(row_of_edge)), place))
        first_edges.append(~has_edge[row_of_edge])
        has_edge |= filled
    if any(values.is_bytes(column.type) for column in targets):
        targets = [column.cast(pa.large_binary()) for column in targets]
    row_of_edge = np.concatenate(filled_rows)
    edges = replace(rows.part(row_of_edge), target=pa.concat_arrays(targets), first_edge=np.concatenate(first_edges))
    return edges, row_of_edge


def _currencies(columns: Mapping[Role, pa.Array], good: I64 | None, rules: Rules) -> frozenset[str]:
    """Some currencies of the good rows' weights. `good` has the indices of those rows, or is None for all."""
    if rules.weights == "ignore" or "weight" not in columns:
        return frozenset()
    units = columns.get("currency")
    if units is not None:
        units = units if good is None else units.take(to_arrow(good))
        return frozenset(map(currency_label, values.spelled(units.unique()[:MAX_CURRENCIES]))) - {""}
    if rules.where and values.is_text(columns["weight"].type):
        # No sample says which currency --where keeps. So each block has that of its first row, and they are compared.
        first = columns["weight"][:1] if good is None else columns["weight"].take(to_arrow(good[:1]))
        return frozenset(map(currency_of, values.spelled(first))) - {""}
    return frozenset()
