"""With --row-id, which of the rows inside the rings repeat an earlier one, and so are not transactions of their own."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask, to_arrow
from dupin_ray.read.parsing import values
from dupin_ray.read.table.rows import Rows

_SEPARATOR = b"\x00\xff"  # No text holds these bytes.


@dataclass(frozen=True)
class RowKeys:
    """Edges with equal keys are copies of one another. An edge whose row has no id has a null key, and is no copy."""

    keys: pa.Array
    positions: I64  # for each edge, a number that rises through the whole input

    def only(self, chosen: Mask) -> "RowKeys":
        return RowKeys(self.keys.filter(to_arrow(chosen)), self.positions[chosen])


def row_keys(edges: Rows, pairs: I64) -> pa.Array:
    """For each edge, a key of bytes that joins its row id, its two ends, and all else that copies have in common.

    `pairs` has one number for the two ends of each edge. The key is null if the row id is.
    """
    import pyarrow.compute as pc

    assert edges.row_id is not None
    compared = [_as_bytes(column).fill_null(b"") for column in edges.compared]
    separator = pa.scalar(_SEPARATOR, pa.large_binary())
    return pc.binary_join_element_wise(_as_bytes(edges.row_id), _as_bytes(to_arrow(pairs)), *compared, separator)


def later_copies(by_sender: list[list[RowKeys]]) -> list[I64]:
    """For each sender, the positions of its edges that have a copy at a lower position, whoever sent that."""
    sent = [(sender, batch) for sender, parcel in enumerate(by_sender) for batch in parcel]
    if not sent:
        return [np.empty(0, np.int64) for _ in by_sender]
    keys = pa.concat_arrays([batch.keys for _, batch in sent])
    has_id = keys.is_valid()
    positions = np.concatenate([batch.positions for _, batch in sent])
    positions = values.numbers(to_arrow(positions).filter(has_id))
    senders = np.concatenate([np.full(len(batch.positions), sender) for sender, batch in sent])
    senders = values.numbers(to_arrow(senders).filter(has_id))

    encoded = keys.drop_null().dictionary_encode()
    groups = values.numbers(encoded.indices)  # Edges with the same key are in one group.
    earliest = np.full(len(encoded.dictionary), np.iinfo(np.int64).max)
    np.minimum.at(earliest, groups, positions)
    is_copy = positions > earliest[groups]
    return [positions[is_copy & (senders == sender)] for sender in range(len(by_sender))]


def _as_bytes(column: pa.Array) -> pa.Array:
    """The column's values as bytes. The integer 7 and the text `7` come out alike, as they are one id."""
    column = values.plain(column)
    if not values.is_bytes(column.type):
        column = column.cast(pa.large_string())
    return column.cast(pa.large_binary())
