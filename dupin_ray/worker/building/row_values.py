"""What travels with a row beside its two ends, and how money and shared things are packed for that.

The field "money" is one integer: the code of its currency << 31 | the bits of its amount as a float32. The amount is 0
where it cannot be used. A shared thing, such as a device, is a 64-bit hash of its id, or 0 where the row has none. Both
are the same in every run.
"""

import zlib

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U64
from dupin_ray.kernels.constants import AMOUNT_BITS, AMOUNT_MASK
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.amounts import Money
from dupin_ray.read.parsing.columns import is_null
from dupin_ray.read.parsing.numbers import currency_key
from dupin_ray.worker.graph.ids import NO_SECRET, Ids, from_arrow, mixed
from dupin_ray.worker.graph.store import Layout

_FLOAT32 = np.finfo(np.float32)


def row_values(layout: Layout) -> np.dtype | None:
    """The type of what travels with a row beside its ends: nothing, its weight, or for a live graph named fields."""
    if not layout.live:
        return np.dtype(np.float64) if layout.weights else None
    fields = {
        "weight": np.float64 if layout.weights else None,
        "time": np.int64 if layout.timed else None,
        "money": np.int64 if layout.money else None,
        **{shared_field(place): np.uint64 for place in range(layout.shared)},
        "id_print": np.uint64 if layout.row_ids else None,
        "row_print": np.uint64 if layout.row_ids else None,
        "is_first_edge": np.bool_ if layout.targets else None,
    }
    kept = [(name, kind) for name, kind in fields.items() if kind is not None]
    return np.dtype(kept, align=True) if kept else None


def shared_field(place: int) -> str:
    """The field of the column that has this place, from 0, among the --shared options."""
    return f"shared:{place}"


def currency_code(label: str) -> int:
    """The code of a currency, which is the same for `EUR` and `€`. Rows without a currency have the code 0."""
    return zlib.crc32(currency_key(label).encode())


def packed_money(money: Money) -> I64:
    amounts = money.amounts
    is_usable = (amounts >= _FLOAT32.tiny) & (amounts <= _FLOAT32.max)
    bits = np.where(is_usable, amounts, 0).astype(np.float32).view(np.uint32)
    codes = np.array([*map(currency_code, money.currencies.labels), 0], np.int64)  # NO_CURRENCY picks the last.
    return (codes << AMOUNT_BITS)[money.currencies.codes] | bits


def amounts_of(money: I64) -> F64:
    return (money & AMOUNT_MASK).astype(np.uint32).view(np.float32).astype(np.float64)


def currencies_of(money: I64) -> I64:
    return money >> AMOUNT_BITS


def hashed_things(column: pa.Array) -> U64:
    """The hash of each value of an id column that may have nulls."""
    if pa.types.is_dictionary(column.type) and not column.null_count:
        return hashed_things(column.dictionary)[values.numbers(column.indices)]
    column = values.plain(column)
    present = column.drop_null() if column.null_count else column
    hashes = mixed(Ids.of(from_arrow(present, 0, NO_SECRET)).keys) | np.uint64(1)
    if not column.null_count:
        return hashes
    spread = np.zeros(len(column), np.uint64)
    spread[~is_null(column)] = hashes
    return spread
