"""Rows that are already in Python: tables, frames, arrays, sparse matrices, NetworkX graphs and lists.

None of their libraries is imported here: an object is known by the module of its class.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Array, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.table import columns, values
from dupin_ray.read.table.source import BATCH_ROWS, Block, Part, Request, Role, Source, counting_from, shown

KINDS = (
    "paths or URLs, an Arrow table, a pandas or Polars frame, a NumPy array, a SciPy sparse matrix, a NetworkX graph, "
    "a Ray Dataset or a list of rows"
)


@dataclass(kw_only=True)
class InMemory(Source):
    """Columns of equal length, each turned into Arrow only when it is needed."""

    fetch: Callable[[int], Any]
    _converted: dict[int, pa.ChunkedArray] = field(default_factory=dict)

    def column(self, index: int) -> pa.ChunkedArray:
        """One column in Arrow."""
        if index not in self._converted:
            column = as_column(self.fetch(index))
            self._converted[index] = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        return self._converted[index]

    def type_of(self, column: int) -> pa.DataType:
        return self.column(column).type

    def parts(self, request: Request) -> Sequence[Part]:
        chosen = {role: self.column(index) for role, index in request.columns.items()}
        lengths = {len(column) for column in chosen.values()}
        if len(lengths) > 1:
            raise InputError(f"The columns of {self.label} differ in length: {sorted(lengths)}. Make them equal.")
        return [
            Slice({role: column.slice(at, BATCH_ROWS) for role, column in chosen.items()}, at)
            for at in range(0, max(lengths), BATCH_ROWS)
        ]


@dataclass(frozen=True)
class Slice:
    """Some rows of a table."""

    columns: Mapping[Role, pa.ChunkedArray]
    first: int

    @property
    def size(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def blocks(self) -> Iterator[Block]:
        yield Block({role: values.plain(column) for role, column in self.columns.items()}, counting_from(self.first))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled slice would carry the whole buffer that it is cut from.
        copies = {role: pa.concat_arrays([values.plain(column)]) for role, column in self.columns.items()}
        return Slice, (copies, self.first)


def library_of(data: object) -> set[str]:
    """The top-level packages that define the class of `data` and its bases."""
    return {kind.__module__.partition(".")[0] for kind in type(data).__mro__}


def open_object(data: Any, reading: Reading) -> Source:
    """Take rows from a Python object."""
    library = library_of(data)
    if "networkx" in library:
        return _from_graph(data, reading)
    if "scipy" in library and hasattr(data, "tocoo") and data.ndim == 2:
        return _from_sparse(data)
    if (table := open_table(data)) is not None:
        return table
    if isinstance(data, np.ndarray):
        return _from_array(data, reading)
    if isinstance(data, tuple) and data and all(is_column(item) for item in data):
        return from_columns("the arrays", None, data)
    if isinstance(data, Mapping) and all(is_column(item) or isinstance(item, list | tuple) for item in data.values()):
        return from_columns("the dict", list(map(str, data)), list(data.values()))
    if isinstance(data, Iterable) and not isinstance(data, Mapping | bytes) and not hasattr(data, "read"):
        return from_rows("the list", list(data))
    raise InputError(f"Cannot read edges from a value of type {type(data).__name__}. Give {KINDS}.")


def open_table(data: Any) -> InMemory | None:
    """Take the columns of a frame or an Arrow table. Return None for anything else."""
    library = library_of(data)
    if is_column(data):
        return None
    if "pandas" in library and hasattr(data, "columns"):
        unnamed = list(data.columns) == list(range(data.shape[1]))
        names = None if unnamed else list(map(str, data.columns))
        return InMemory(label="the frame", names=names, width=data.shape[1], fetch=lambda i: data.iloc[:, i])
    if "polars" in library and hasattr(data, "collect_schema"):
        frame = data.lazy().collect()
        return InMemory(label="the frame", names=frame.columns, width=frame.width, fetch=frame.to_series)
    if "pyarrow" in library and hasattr(data, "to_table"):
        data = data.to_table()
    if hasattr(data, "__arrow_c_stream__"):
        table = data if isinstance(data, pa.Table) else pa.RecordBatchReader.from_stream(data).read_all()
        return from_columns("the table", table.column_names, table.columns)
    return None


def is_column(data: object) -> bool:
    """Whether `data` is a one-dimensional array or series."""
    if isinstance(data, np.ndarray):
        return data.ndim == 1 and data.dtype.names is None
    series = bool(library_of(data) & {"pandas", "polars"}) and hasattr(data, "dtype")
    return series or isinstance(data, pa.Array | pa.ChunkedArray)


def from_columns(label: str, names: Sequence[str] | None, data: Sequence[Any], bipartite: bool = False) -> InMemory:
    """A source of the columns in `data`."""
    return InMemory(label=label, names=names, width=len(data), bipartite=bipartite, fetch=data.__getitem__)


def from_rows(label: str, rows: list[Any]) -> InMemory:
    """A source of tuples or of dicts."""
    if rows and all(isinstance(row, Mapping) for row in rows):
        keys = list(dict.fromkeys(key for row in rows for key in row))
        return from_columns(label, list(map(str, keys)), [[row.get(key) for row in rows] for key in keys])
    for number, row in enumerate(rows, 1):
        if not isinstance(row, tuple | list | np.ndarray):
            raise InputError(
                f"{label}, row {number}: {shown(row)} is not a row. Give tuples: (source, target, weight)."
            )
    width = max(map(len, rows), default=0)
    data = [[row[i] if i < len(row) else None for row in rows] for i in range(width)]
    return from_columns(label, getattr(rows[0], "_fields", None) if rows else None, data)


def as_column(data: Any) -> pa.Array | pa.ChunkedArray:
    """Turn a sequence into Arrow. Values of mixed kinds, and integers too wide for 64 bits, become text."""
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return data
    if "polars" in library_of(data):
        return data.cast(str).to_arrow() if str(data.dtype) in ("Int128", "UInt128") else data.to_arrow()
    if type(data) is np.ndarray and data.dtype.kind in "iuf" and data.dtype.isnative and data.itemsize <= 8:
        return to_arrow(data)
    try:
        column = pa.array(data, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        items = data.tolist() if hasattr(data, "tolist") else data
        return values.strings([_as_text(item).encode(errors="surrogatepass") for item in items])
    return column


def _as_text(item: Any) -> str:
    if item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, Real) and item != item):
        return ""
    if isinstance(item, Real) and not isinstance(item, Integral) and abs(float(item)) < 2**53 and item % 1 == 0:
        return str(int(float(item)))
    return item.decode(errors="surrogateescape") if isinstance(item, bytes) else str(item)


def _from_array(array: Array, reading: Reading) -> Source:
    if array.dtype.names:
        return from_columns("the array", array.dtype.names, [array[name] for name in array.dtype.names])
    wide = array.ndim == 2 and array.shape[1] > 3 and array.shape[1] >= array.shape[0] and reading.source is None
    if array.ndim != 2 or wide:
        raise InputError(
            f"An array of shape {array.shape} is not a list of edges, which has a row for each. Transpose an edge "
            "index, wrap an adjacency matrix in scipy.sparse.coo_array, or give source and target as positions."
        )
    return from_columns("the array", None, list((np.asarray(array) if isinstance(array, np.matrix) else array).T))


def _from_sparse(matrix: Any) -> Source:
    entries = matrix.tocoo()
    stored = entries.data != 0
    data = [entries.row[stored].astype(np.int64), entries.col[stored].astype(np.int64), entries.data[stored]]
    return from_columns("the matrix", ["source", "target", "weight"], data, matrix.shape[0] != matrix.shape[1])


def _from_graph(graph: Any, reading: Reading) -> Source:
    edges = list(graph.edges(data=True))
    if reading.bipartite and not graph.is_directed():
        # An undirected edge has its ends in no particular order, so only the nodes can say which side they are on.
        side = dict(graph.nodes(data="bipartite"))
        if any({side[u], side[v]} != {0, 1} for u, v, _ in edges):
            raise InputError(
                "An undirected NetworkX graph is bipartite only if every edge joins a node whose `bipartite` "
                "attribute is 0 to one where it is 1. Set the attribute, or pass a DiGraph."
            )
        edges = [(v, u, data) if side[u] else (u, v, data) for u, v, data in edges]
    asked = {columns.folded(name) for name in (*columns.WEIGHTS, *columns.names_asked(reading))}
    present = dict.fromkeys(key for _, _, data in edges for key in data)
    keys = [key for key in present if columns.folded(str(key)) in asked or str(key) in columns.TIMES]
    ends = [[str(edge[i]) if isinstance(edge[i], tuple | frozenset) else edge[i] for edge in edges] for i in (0, 1)]
    # NetworkX itself takes a missing `weight` as 1.
    attributes = [[data.get(key, 1 if key == "weight" else None) for _, _, data in edges] for key in keys]
    return from_columns("the graph", ["source", "target", *map(str, keys)], [*ends, *attributes])
