"""Ray Datasets as input. The driver holds references to the blocks, and each worker fetches those it reads.

Each of Ray's blocks in the object store is one fragment, and yields one `Block` or more.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.read.formats.objects import as_column
from dupin_ray.read.parsing.columns import taken
from dupin_ray.read.parsing.values import plain
from dupin_ray.read.table.input_table import BATCH_ROWS, Block, Fragment, InputTable, Request, Role, counting_from


class BlockReference(NamedTuple):
    """What the driver holds of one of Ray's blocks."""

    reference: Any  # into the object store
    rows: int
    size: int  # in bytes


@dataclass(kw_only=True)
class Dataset(InputTable):
    """A dataset that has been computed, so that reading it again gives the same rows."""

    types: Sequence[pa.DataType]
    blocks: Sequence[BlockReference]

    def type_of(self, column: int) -> pa.DataType:
        return self.types[column]

    def address(self, column: int) -> Hashable:
        return self.name(column)

    def fragments(self, request: Request) -> Sequence[Fragment]:
        assert self.names is not None
        names = {role: self.names[column] for role, column in request.columns.items()}
        fragments = []
        rows_before = 0
        for block in self.blocks:
            fragments.append(StoredBlock(block.reference, names, rows_before, block.size))
            rows_before += block.rows
        return fragments


@dataclass(frozen=True)
class StoredBlock:
    """An Arrow table or a pandas frame in the object store."""

    reference: Any
    names: Mapping[Role, str]  # of the requested columns
    rows_before: int  # in the dataset
    size: int  # in bytes

    def blocks(self) -> Iterator[Block]:
        table = self.reference.future().result()
        whole = {role: as_column(table[name]) for role, name in self.names.items()}

        def others(start: int, indices: I64, names: Sequence[Hashable]) -> list[pa.Array]:
            """Return the named columns at some `indices`, which count from the table's row `start`."""
            return [taken(as_column(table[name]), start + indices) for name in names]

        for at in range(0, len(table), BATCH_ROWS):
            columns = {role: plain(column.slice(at, BATCH_ROWS)) for role, column in whole.items()}
            yield Block(columns, counting_from(self.rows_before + at), others=partial(others, at))


def open_dataset(dataset: Any) -> InputTable:
    """Compute a dataset into the object store, and return it as a table."""
    dataset = dataset.materialize()
    blocks = [
        BlockReference(reference, metadata.num_rows, metadata.size_bytes or 1)
        for bundle in dataset.iter_internal_ref_bundles()
        for reference, metadata in zip(bundle.block_refs, bundle.metadata, strict=True)
        if metadata.num_rows
    ]
    schema = dataset.schema() if blocks else None
    names = list(schema.names) if schema else []
    # A pandas column of objects has no Arrow type. Any id can be given as text.
    types = [kind if isinstance(kind, pa.DataType) else pa.string() for kind in schema.types] if schema else []
    return Dataset(
        label="the dataset",
        names=names,
        width=len(names),
        count=sum(block.rows for block in blocks),
        types=types,
        blocks=blocks,
    )
