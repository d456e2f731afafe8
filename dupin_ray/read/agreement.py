"""What the sources of one input settle together: their sides, how times and amounts are written, and the ids' type."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from dupin_ray.base.errors import InputError, OptionError
from dupin_ray.base.options import Reading
from dupin_ray.read.choosing import Chosen
from dupin_ray.read.inputs import spread
from dupin_ray.read.partitions import is_count, partition_time
from dupin_ray.read.table import roles, times, values
from dupin_ray.read.table.numbers import mark_shown, parse_number
from dupin_ray.read.table.roles import ENDS
from dupin_ray.read.table.source import Column, Request, Source, shown

SURVEYED = 8  # files whose first and last rows show how times are written
MAX_DATE_BLOCKS = 64  # read in search of a date that shows whether the day or the month comes first


class StoredColumn(NamedTuple):
    source: Source
    column: int


def check_sides_and_headers(chosen: Sequence[Chosen], reading: Reading) -> None:
    """Raise if only some sources declare two sides, or if a header contradicts the files that have none."""
    labels = {one.source.bipartite: one.source.label for one in chosen}
    if len(labels) > 1 and not reading.bipartite:
        raise InputError(
            f"{labels[True]} declares two sides and {labels[False]} does not. Pass --bipartite if both have."
        )
    if (bare := next((one for one in chosen if one.source.names is None), None)) is None:
        return
    for one in chosen:
        if one.source.width == bare.source.width and any(one.columns[role] != bare.columns[role] for role in ENDS):
            raise InputError(
                f"{bare.source.label} has no header, and that of {one.source.label} puts the source and target "
                "elsewhere than first. Give --source and --target as positions from 0."
            )


def settled_window(window: times.Window, chosen: Sequence[Chosen]) -> times.Window:
    """Check the times against the window, and learn from them whether they are dates, and in what order."""
    stored = [StoredColumn(one.source, column) for one in chosen if isinstance(column := one.columns["time"], int)]
    inherited = window.dated is not None  # from a live graph's first rows
    if window.kept and not inherited:
        is_bounded = (window.since, window.until) != (None, None)
        window = replace(window, dated=window.calendar if is_bounded else times.are_dates(_some_times(chosen, stored)))
    samples = [[value for value in source.survey(column) if value] for source, column in spread(stored, SURVEYED)]
    if window.calendar:
        for timed, sample in zip(spread(stored, SURVEYED), samples, strict=True):
            _refuse_counts(timed.source, timed.column, sample, inherited)
        for one in spread(chosen, SURVEYED):
            _refuse_counts(one.source, one.columns["time"], _time_in_path(one), inherited)
    if window.order:
        return window
    proofs = [orders for orders in map(times.orders_shown, samples) if orders is not None]
    if not proofs:  # no date is written like 01/02/2024
        return window
    orders = set().union(*proofs) or _orders_further_on(stored)
    return replace(window, order=orders.pop()) if len(orders) == 1 else window


def _some_times(chosen: Sequence[Chosen], stored: Sequence[StoredColumn]) -> list[str]:
    seen = [value for source, column in spread(stored, SURVEYED) for value in spread(source.survey(column), 50)]
    return spread([*seen, *(time for one in chosen for time in _time_in_path(one))], 400)


def _time_in_path(one: Chosen) -> list[str]:
    """The source's one time, if that is a partition."""
    key = one.columns["time"]
    return [partition_time(one.source.partitions, key)] if isinstance(key, str) else []


def _refuse_counts(source: Source, column: Column, sample: Sequence[str], inherited: bool) -> None:
    """Raise if a column holds small numbers, such as steps, where dates are expected."""
    if not sample or not all(map(is_count, sample[:50])):
        return
    counts = f"{source.label}: the time ({source.title(column)}) holds counts such as {sample[0]}"
    if inherited:
        raise OptionError(f"{counts}, but the graph's times are dates. Give it dates too.")
    raise OptionError(
        f"{counts}, but the window is in dates. Give --since and --until as such counts, or name another column "
        "with --time."
    )


def _orders_further_on(stored: Sequence[StoredColumn]) -> set[str]:
    """Read on past the samples until a date proves whether the day or the month comes first."""
    parts = (part for source, column in stored for part in source.parts(Request({"time": column})))
    for block in islice((block for part in parts for block in part.blocks()), MAX_DATE_BLOCKS):
        if orders := times.orders_shown(values.spelled(block.columns["time"].unique())):
            return orders
    return set()


def text_sample(source: Source, column: Column | None) -> Sequence[str]:
    """The first values of a column, if it is stored as text."""
    return source.sample(column) if isinstance(column, int) and source.has_text(column) else ()


def decimal_marks(weights: Sequence[tuple[Source, Column | None]], warnings: list[str]) -> list[str]:
    """The decimal mark of each weight column, as it or else the others show it, in the form for `parse_number`.

    That is "." or ",". Where no sample has a value with a telling mark it is "", or "?" in a format that suggests a
    comma. A value such as `1,234` that nothing settles takes the format's mark, and may add to `warnings`.
    """
    shows = [mark_shown(text_sample(source, column)) for source, column in weights]
    proven: dict[str, set[str]] = {".": set(), ",": set()}  # by the mark that the format suggests
    for (source, _), (decimal_mark, _) in zip(weights, shows, strict=True):
        if decimal_mark:
            proven[source.decimal_mark()].add(decimal_mark)
    marks = []
    for (source, _), (decimal_mark, ambiguous) in zip(weights, shows, strict=True):
        usual = source.decimal_mark()
        if decimal_mark is None and len(proven[usual]) == 1:
            (decimal_mark,) = proven[usual]
        if decimal_mark is None and ambiguous:
            decimal_mark = usual
            if usual not in ambiguous:
                warnings.append(
                    f"{source.label}: the weight {shown(ambiguous)} was read as {parse_number(ambiguous, decimal_mark):g}. "
                    "If it has three decimals, name the mark with --decimal."
                )
        marks.append(decimal_mark or ("?" if usual == "," else ""))
    return marks


def id_type_of(chosen: Sequence[Chosen]) -> tuple[pa.DataType, bool]:
    """The type of the ids in results, and whether bytes of a fixed width must be spelled to meet ids in text."""
    for one in chosen:
        if one.row_id is not None:
            _stored_id_type(one.source, one.row_id, "row-id")
    ends = [(one.source, one.columns[role], role.partition(":")[0]) for one in chosen for role in one.ends]
    stored = [_stored_id_type(*end) for end in ends]
    kinds = set(map(values.id_type, stored))
    if any(map(pa.types.is_fixed_size_binary, stored)):
        others = {values.id_type(kind) for kind in stored if not pa.types.is_fixed_size_binary(kind)}
        if others & {pa.string(), pa.uuid()}:
            return values.common_id_type(others | {pa.string()}), True
    common = values.common_id_type(kinds)
    if common == pa.string() and kinds and all(map(pa.types.is_integer, kinds)):
        # Signed and unsigned integers meet. They can stay integers if no unsigned one is too large for a sign.
        unsigned = (end for end, kind in zip(ends, stored, strict=True) if values.id_type(kind) == pa.uint64())
        if all(source.greatest(int(column)) < 2**63 for source, column, _ in unsigned):
            return pa.int64(), False
    return common, False


def _stored_id_type(source: Source, column: Column, flag: str) -> pa.DataType:
    """The type of a column, which must be one that can hold ids."""
    kind = pa.string() if isinstance(column, str) else source.type_of(column)
    if values.id_type(kind) is None:
        raise InputError(
            f"{source.label}: the {flag.replace('-', ' ')} ({source.title(column)}) has type {kind}, but ids are "
            f"integers, text or bytes. {roles.listed(source)} Name another column with --{flag}."
        )
    return kind
