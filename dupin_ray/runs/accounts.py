"""Accounts as a series of runs knows them: by their side, their target column and the text of their id.

Ids are compared as text, since those of one window may be integers and those of the next strings.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import to_arrow
from dupin_ray.show import tables

TEXT = pa.large_string()
# These columns name an account. The side and the column are empty where it has none, and the key joins all three.
ACCOUNT = ("key", "id", "side", "column")
BYSTANDER_SHARE = 0.1  # A member with less of its activity inside the ring, such as a popular shop, is a bystander.
DEDICATED_SHARE = 0.8  # A member with so much of its activity inside the ring is dedicated to it.
FEWEST_GAINED = 3


def accounts_of(table: pa.Table) -> pa.Table:
    """Return the columns of ACCOUNT for a table that has `id` and `side`, and perhaps `column`."""
    ids = tables.as_text(table["id"])
    side = table["side"].cast(TEXT).fill_null("")
    column = pa.chunked_array([pa.repeat(pa.scalar("", TEXT), len(table))])
    if "column" in table.column_names:
        column = table["column"].cast(TEXT).fill_null("")
    return pa.table([joined(side, column, ids), ids, side, column], ACCOUNT)


def lineup_of(members: pa.Table) -> pa.Table:
    """Return a result's members with the columns of ACCOUNT, their `ring`, and their `weight`.

    The weight is the member's part of its ring's scores, from 0 to 1. A bystander has none, since it says little
    about which ring this is.
    """
    ring = members["ring"].to_numpy()
    score = np.maximum(members["score"].to_numpy(), 0)
    total = np.bincount(ring, score)[ring]
    counts = (members["share"].to_numpy() >= BYSTANDER_SHARE) & (total > 0)
    weight = np.divide(score, total, out=np.zeros(len(ring)), where=counts)
    return accounts_of(members).append_column("ring", members["ring"]).append_column("weight", to_arrow(weight))


def case_of_each(accounts: pa.Table, cases: Mapping[int, str]) -> pa.ChunkedArray:
    """The case of each row of a table that has the column `ring`, given the case of each ring."""
    by_ring = pa.array([cases.get(ring) for ring in range(max(cases, default=0) + 1)], TEXT)
    return pc.take(by_ring, accounts["ring"])


def as_listed(accounts: pa.Table) -> pa.Table:
    """Return `id`, `side` and `column` as a result's members have them, with nulls where an account has none."""
    columns = {"id": accounts["id"].cast(pa.string())}
    for name in ("side", "column"):
        columns[name] = pc.if_else(pc.equal(accounts[name], ""), None, accounts[name]).cast(pa.string())
    return pa.table(columns)


def gained_many(gained: int, size: int) -> bool:
    """Whether `gained` new members are many for a ring that has `size` with them, which is a third of it or more."""
    return gained >= FEWEST_GAINED and 3 * gained >= size


def joined(*columns: pa.ChunkedArray | pa.Scalar) -> pa.ChunkedArray:
    """Join columns of text, entry by entry, with a NUL between them."""
    return pc.binary_join_element_wise(*columns, pa.scalar("\0", TEXT))


def is_among(column: pa.ChunkedArray, values: Sequence[str] | pa.ChunkedArray) -> pa.BooleanArray:
    """For each entry of a column of text, whether it is one of `values`."""
    listed = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else pa.array(values, TEXT)
    return pc.is_in(column.combine_chunks(), listed)


def count_by(table: pa.Table, column: str) -> dict[Any, int]:
    """How many rows have each value of `column`."""
    counts = table.group_by(column).aggregate([([], "count_all")]).to_pydict()
    return dict(zip(counts[column], counts["count_all"], strict=True))
