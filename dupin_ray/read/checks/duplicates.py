"""Warnings of rows that the input has more than once, and of rows that --row-id would wrongly take for duplicates.

--row-id counts rows once if they agree in their id, source, target, weight and time. But an id may be that of a whole
transaction whose equal parts only another column tells apart, as `log_index` does beside `transaction_hash`.
"""

from __future__ import annotations

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import pyarrow as pa

from dupin_ray.read.checks.status_columns import find_status_columns
from dupin_ray.read.choosing import clauses, evidence
from dupin_ray.read.choosing.choice import MAX_LISTED
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.choosing.time_column import BOOKKEEPING, stored_times
from dupin_ray.read.parsing import names
from dupin_ray.read.table.input_table import Column, shown
from dupin_ray.read.table.samples import sampled

# The name of a row's id has one of _ROW_ID_WORDS, and beside that only _ROW_WORDS, as `txn_id` and `trace_no` do.
_ROW_WORDS = names.ROWS | names.word_set(
    "charge receipt message msg psp idempotency auth trace request entry payout unique external end to sale trade"
)
_ROW_ID_WORDS = (names.ID_WORDS - {"code"}) | names.word_set("txid txnid rowid transid transactionid txhash uid uetr")
_FREE_TEXT = names.word_set("ref reference")  # A standing order has the same one every month.
_WITH_LINES = names.word_set("order invoice receipt")  # One of these may have a row for each thing bought.
# A column with one of these words says which part of its transaction a row is.
_PARTS = names.word_set("index idx line lineitem item leg position seq sequence vout vin sku installment split trace")
# One with these says how a row was delivered, so duplicates may differ in it.
_DELIVERY = BOOKKEEPING | names.word_set(
    "offset partition topic kafka file filename path batch attempt attempts retry retries delivery delivered received "
    "inserted run job lsn version unnamed"
)

# Some tables, each with its column of row ids.
IdColumns = Sequence[tuple[Chosen, Column]]


def duplicate_warnings(all_chosen: Sequence[Chosen], most_bytes: int) -> Iterator[str]:
    """Yield at most one warning. A column of ids is read whole if that takes at most `most_bytes`."""
    if given := [(chosen, chosen.row_id) for chosen in all_chosen if chosen.row_id is not None]:
        if warning := _false_duplicates(given, most_bytes):
            yield warning
        return
    id_columns_by_name: dict[str, list[tuple[Chosen, Column]]] = defaultdict(list)
    for chosen in all_chosen:
        for column in id_columns(chosen):
            id_columns_by_name[chosen.table.name(column)].append((chosen, column))
    for name, columns in id_columns_by_name.items():
        if warning := _duplicates_found(name, columns, most_bytes):
            yield warning
            return


def id_columns(chosen: Chosen) -> list[int]:
    """The columns without a role that are named like an id of the row."""
    return [column for column in chosen.free_columns() if isinstance(column, int) and _may_be_row_id(chosen, column)]


def _duplicates_found(name: str, columns: IdColumns, most_bytes: int) -> str | None:
    """The warning of rows that repeat another in the id `name`, in all else that is read, and in their part."""
    if not _has_repeats(columns, most_bytes):
        return None
    differing = _differing_columns(columns, most_bytes)
    parts = [key for key in differing if _PARTS.intersection(names.words(str(key)))]
    example = _repeated_id(columns, parts, most_bytes)
    if example is None:
        return None
    found = f"Some rows are there more than once, such as the one whose {shown(name)} is {shown(example)}."
    others = [key for key in differing if key not in parts]
    remedy = f"They differ in {shown(others[0])}. If they are copies all the same," if others else "To count each once,"
    flags = [_with_parts(name, parts)] if parts else []
    return f"{found} Every copy counts. {remedy} pass {' '.join([*flags, f'--row-id {shlex.quote(name)}'])}"


def _false_duplicates(columns: IdColumns, most_bytes: int) -> str | None:
    """The warning of rows that --row-id counts once, although they differ in another column."""
    chosen, column = columns[0]
    if column in chosen.table.computed.values() or not _has_repeats(columns, most_bytes):
        return None
    differing = _differing_columns(columns, most_bytes)
    if not differing:
        return None
    parts = [key for key in differing if _PARTS.intersection(names.words(str(key)))] or differing[:1]
    return (
        f"Some rows that --row-id counts once differ in {shown(parts[0])}, so they may be parts of one transaction and "
        f"no copies. To count each part, add {_with_parts(chosen.table.key(column), parts)}"
    )


def _with_parts(row_id: str | int, parts: Sequence[str | int]) -> str:
    """The option that adds the columns `parts` to each row's id."""
    return clauses.column_option(row_id, " || ':' || ".join(map(clauses.name, [row_id, *parts])))


def _has_repeats(columns: IdColumns, most_bytes: int) -> bool:
    ids = [own for chosen, column in columns for (own,) in sampled(chosen.table, [column], most_bytes).rows if own]
    return len(set(ids)) < len(ids)


def _differing_columns(columns: IdColumns, most_bytes: int) -> list[str | int]:
    """The names of the columns that differ between rows which --row-id takes for duplicates."""
    first_values: dict[tuple[object, ...], str] = {}  # by what the duplicates share and a column's name
    differing: dict[str | int, None] = {}
    for chosen, column in columns:
        shared = [column, *_compared_columns(chosen)]
        stages = {*find_status_columns(chosen), *chosen.filtered, *chosen.table.sql_inputs}
        free = [i for i in chosen.free_columns()[:MAX_LISTED] if isinstance(i, int) and i not in {*shared, *stages}]
        others = [i for i in free if _may_tell_rows_apart(chosen, i)]
        keys = [chosen.table.key(i) for i in others]
        for row in sampled(chosen.table, [*shared, *others], most_bytes * len(shared)).rows if others else ():
            in_common = row[: len(shared)]
            for key, value in zip(keys, row[len(shared) :], strict=True):
                if in_common[0] and value and first_values.setdefault((*in_common, key), value) != value:
                    differing[key] = None
    return list(differing)


def _may_tell_rows_apart(chosen: Chosen, column: int) -> bool:
    """Whether two deliveries of one row should agree in a column. They need not in a time, or in a message's id."""
    table = chosen.table
    words = table.words(column)
    if words & _DELIVERY or pa.types.is_nested(table.type_of(column)) or evidence.is_index(table, column):
        return False
    if words & _PARTS:
        return not (words <= _PARTS and evidence.never_repeats(table, column))  # It may number all the rows.
    is_time = evidence.is_time(table, column) or evidence.holds_times(table, column)
    return bool(words) and not is_time and not _may_be_row_id(chosen, column)


def _may_be_row_id(chosen: Chosen, column: int) -> bool:
    """Whether a column is named like an id of the row, as `txn_id` is and `customer_id` is not.

    An `order_id` counts only if there are weights, which tell the lines of one order from duplicates of a line.
    """
    words = chosen.table.words(column)
    if not words & _ROW_ID_WORDS or not words <= _ROW_ID_WORDS | _ROW_WORDS or words <= _FREE_TEXT:
        return False
    if words & _WITH_LINES and "weight" not in chosen.choice.columns:
        return False
    return not pa.types.is_nested(chosen.table.type_of(column))


def _compared_columns(chosen: Chosen) -> list[Column]:
    """The columns in which --row-id wants two duplicates of a row to agree: the ends, the weight and the time."""
    roles = chosen.choice.columns
    weights = [roles["weight"]] if "weight" in roles else []
    times = [roles["time"]] if "time" in roles else stored_times(chosen.table, chosen.choice)
    return [roles["source"], *chosen.targets, *weights, *times]


def _repeated_id(columns: IdColumns, parts: Sequence[str | int], most_bytes: int) -> str | None:
    """The id of a row that is there twice, or None unless at least half of the repeated ids are such duplicates.

    Rows that differ in one of the columns that are called `parts` have different ids.
    """
    # Rows that differ in a status, or in what --where reads, are stages in the life of one payment, and no repeats.
    stages: set[tuple[str, ...]] = set()
    rows: Counter[tuple[str, ...]] = Counter()  # Each has its id, the rest of its stage, and the compared columns.
    for chosen, column in columns:
        own_parts = [i for key in parts for i in chosen.table.named(str(key))]
        stage_columns = [column, *own_parts, *find_status_columns(chosen), *sorted(chosen.filtered, key=str)]
        compared = _compared_columns(chosen)
        for row in sampled(chosen.table, [*stage_columns, *compared], most_bytes * len(compared)).rows:
            row_id = row[0]
            if row_id:
                stages.add(row[: len(stage_columns)])
                rows[row] += 1
    repeats = rows.total() - len(stages)  # rows with the id and stage of an earlier one
    duplicates = rows.total() - len(rows)  # those that equal an earlier one in the compared columns too
    if not duplicates or 2 * duplicates < repeats:
        return None
    return next(row_id for (row_id, *_), count in rows.items() if count > 1)
