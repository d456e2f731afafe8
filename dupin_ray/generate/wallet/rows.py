"""The wallet's rows as arrays of numbers, and the table that spells them."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import F64, I64, Mask
from dupin_ray.generate.payments import uuids

NONE = -1  # in place of a device or a card
SCHEMA = pa.schema(
    {
        "payment_id": pa.int64(),
        "time": pa.timestamp("us"),
        "source": pa.string(),
        "target": pa.string(),
        "amount": pa.float64(),
        "currency": pa.string(),
        "type": pa.string(),
        "status": pa.string(),
        "device_id": pa.string(),
        "card_id": pa.string(),
    }
)

Currency = IntEnum("Currency", ["EUR", "GBP"], start=0)
Type = IntEnum("Type", ["purchase", "transfer", "salary", "bonus", "top_up", "refund"], start=0)
Status = IntEnum("Status", ["completed", "declined", "refunded"], start=0)


class Rows(NamedTuple):
    """Columns of equal length. Accounts, devices and cards are numbers, and times are microseconds since 1970."""

    times: I64
    sources: I64
    targets: I64
    amounts: F64
    currencies: I64
    types: I64
    statuses: I64
    devices: I64
    cards: I64

    def take(self, chosen: I64 | Mask) -> "Rows":
        return Rows._make(column[chosen] for column in self)


def make_rows(
    kind: Type,
    times: I64,
    sources: Any,
    targets: Any,
    amounts: Any,
    currencies: Any,
    *,
    statuses: Any = Status.completed,
    devices: Any = NONE,
    cards: Any = NONE,
) -> Rows:
    """One row for each of `times`. Any other column may be one value for all. Amounts are rounded to cents."""
    cents = np.maximum(np.round(amounts, 2), 0.01)
    return Rows._make(np.broadcast_arrays(times, sources, targets, cents, currencies, kind, statuses, devices, cards))


def table_of(rows: Rows, first_id: int, seed: int) -> pa.Table:
    """Spell the rows, with a `payment_id` that rises from `first_id`. `seed` settles which id a number stands for."""
    columns = [
        first_id + np.arange(len(rows.times)),
        rows.times,
        account_ids(rows.sources, seed),
        account_ids(rows.targets, seed),
        rows.amounts,
        _names(Currency, rows.currencies),
        _names(Type, rows.types),
        _names(Status, rows.statuses),
        _tokens("dev-", 2 * rows.devices, seed),
        _tokens("card-", 2 * rows.cards + 1, seed),
    ]
    return pa.table(columns, SCHEMA.names).cast(SCHEMA)


def account_ids(accounts: I64, seed: int) -> pa.Array:
    return uuids(accounts, 0, seed)


def _names(values: type[IntEnum], codes: I64) -> pa.Array:
    return pa.array([value.name for value in values]).take(codes)


def _tokens(prefix: str, numbers: I64, seed: int) -> pa.Array:
    """The prefix and twelve hex digits for each number, and null for a negative one."""
    digits = pc.binary_slice(uuids(numbers, 1, seed).cast(pa.binary()), 24, 36).cast(pa.string())
    return pc.if_else(numbers >= 0, pc.binary_join_element_wise(prefix, digits, ""), None)
