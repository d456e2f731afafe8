"""Ray Datasets as input. The driver holds references to the blocks, and each worker fetches those it reads."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.read.formats.objects import as_column
from dupin_ray.read.table.columns import taken
from dupin_ray.read.table.source import BATCH_ROWS, Block, Part, Request, Role, Source, counting_from
from dupin_ray.read.table.values import plain


@dataclass(kw_only=True)
class Dataset(Source):
    """A dataset that has been computed, so that reading it again gives the same rows."""

    types: Sequence[pa.DataType]
    blocks: Sequence[tuple[Any, int, int]]  # the reference, rows and bytes of each

    def type_of(self, column: int) -> pa.DataType:
        return self.types[column]

    def address(self, column: int) -> Hashable:
        return self.name(column)

    def parts(self, request: Request) -> Sequence[Part]:
        assert self.names is not None
        names = {role: self.names[column] for role, column in request.columns.items()}
        parts, first = [], 0
        for reference, rows, size in self.blocks:
            parts.append(StoredBlock(reference, names, first, size))
            first += rows
        return parts


@dataclass(frozen=True)
class StoredBlock:
    """An Arrow table or a pandas frame in the object store."""

    reference: Any
    names: Mapping[Role, str]
    first: int
    size: int

    def blocks(self) -> Iterator[Block]:
        table = self.reference.future().result()
        whole = {role: as_column(table[name]) for role, name in self.names.items()}

        def others(start: int, indices: I64, names: Sequence[Hashable]) -> list[pa.Array]:
            return [taken(as_column(table[name]), start + indices) for name in names]

        for at in range(0, len(table), BATCH_ROWS):
            columns = {role: plain(column.slice(at, BATCH_ROWS)) for role, column in whole.items()}
            yield Block(columns, counting_from(self.first + at), others=partial(others, at))


def open_dataset(dataset: Any) -> Source:
    """Compute a dataset into the object store."""
    dataset = dataset.materialize()
    blocks = [
        (reference, metadata.num_rows, metadata.size_bytes or 1)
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
        count=sum(rows for _, rows, _ in blocks),
        types=types,
        blocks=blocks,
    )
