"""Rows that are already in Python: tables, frames, arrays, sparse matrices, NetworkX graphs and lists.

Of their libraries only NumPy and Arrow are imported here. Other objects are known by what they can do. `iloc` shows
pandas, `collect_schema` Polars, `to_table` an Arrow dataset, `tocoo` a sparse matrix, `is_directed` a NetworkX graph,
`materialize` a Ray Dataset (which `datasets.py` reads), `fetchall` a database cursor, and `__arrow_c_stream__` any
other table. An array may also be an edge index, with a row of sources, a row of targets and perhaps one of weights.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, Sized
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass, replace
from dataclasses import fields as fields_of
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Array, to_arrow
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.parsing import names as known
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import taken
from dupin_ray.read.table.input_table import (
    BATCH_ROWS,
    FIRST_ROWS,
    Block,
    Fragment,
    InputTable,
    Request,
    Role,
    counting_from,
    shown,
)

# Messages give this as the list of all that may be an input.
_EDGE_VALUES = 3  # a source, a target and a weight
_MOST_ROW_VALUES = 8  # A few rows with more values than this, all of one type, are taken for a matrix.
KINDS = (
    "paths or URLs, an Arrow table, a pandas or Polars frame, a NumPy array, a SciPy sparse matrix, a NetworkX graph, "
    "a Ray Dataset, a database cursor or a list of rows"
)


@dataclass(kw_only=True)
class InMemory(InputTable):
    """Columns of equal length, each turned into Arrow only when it is needed."""

    fetch: Callable[[int], Any]  # gives the column at a position as its library holds it
    struct_fields: int = 0  # how many of the last columns are fields of earlier ones. They are only in `_converted`.
    _converted: dict[int, pa.ChunkedArray] = field(default_factory=dict)

    def column(self, index: int) -> pa.ChunkedArray:
        """Return one column in Arrow, converting it the first time."""
        if index not in self._converted:
            column = as_column(self.fetch(index))
            self._converted[index] = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        return self._converted[index]

    def own_columns(self) -> Sequence[int]:
        return range(self.width - self.struct_fields)

    def detach(self, columns: Sequence[int]) -> None:
        """Copy these columns, and every NumPy array of numbers or times, so that their owner may change them.

        Text is left as it is, since only numbers and times share the memory of an array or a frame.
        """
        own = {column: self.fetch(column) for column in self.own_columns()}
        arrays = [column for column, data in own.items() if isinstance(data, np.ndarray) and data.dtype.kind in "iufM"]
        for column in {*columns, *arrays}:
            if not self.has_text(column):
                copies = [pa.concat_arrays([chunk]) for chunk in self.column(column).chunks]
                self._converted[column] = pa.chunked_array(copies, self.type_of(column))

    def type_of(self, column: int) -> pa.DataType:
        return self.column(column).type

    def first(self, column: int) -> pa.Array:
        return values.plain(self.column(column).slice(0, FIRST_ROWS))

    def greatest(self, column: int) -> float:
        chunks = self.column(column).chunks
        return max((values.numbers(values.plain(chunk)).max(initial=0) for chunk in chunks), default=0)

    def fragments(self, request: Request) -> Sequence[Fragment]:
        chosen = {role: self.column(index) for role, index in request.columns.items()}
        return [
            Slice({role: column.slice(at, BATCH_ROWS) for role, column in chosen.items()}, at)
            for at in range(0, self._common_length(chosen.values()), BATCH_ROWS)
        ]

    def with_all_columns(self, fragment: Slice) -> Slice:
        """Return a fragment with the same rows whose block can give every column, through `Block.others`.

        The columns that were not requested are neither converted nor sent to a worker unless this is called.
        """
        columns = [self.column(index) for index in range(self.width)]
        self._common_length(columns)  # This raises if they differ.
        return replace(
            fragment, all_columns=tuple(column.slice(fragment.rows_before, BATCH_ROWS) for column in columns)
        )

    def _common_length(self, columns: Iterable[pa.ChunkedArray]) -> int:
        """Return the length that all these columns have, or raise if they differ."""
        lengths = {len(column) for column in columns}
        if len(lengths) > 1:
            raise InputError(f"The columns of {self.label} differ in length: {sorted(lengths)}. Make them equal.")
        return max(lengths)


@dataclass(frozen=True)
class Slice:
    """Some rows of a table."""

    columns: Mapping[Role, pa.ChunkedArray]
    rows_before: int  # in the table
    all_columns: tuple[pa.ChunkedArray, ...] = ()  # the same rows of every column, after `InMemory.with_all_columns`

    @property
    def size(self) -> int:
        return sum(column.nbytes for column in self.columns.values())

    def blocks(self) -> Iterator[Block]:
        columns = {role: values.plain(column) for role, column in self.columns.items()}
        yield Block(columns, counting_from(self.rows_before), others=self._others)

    def _others(self, indices: I64, addresses: Sequence[Any]) -> list[pa.Array]:
        return [taken(self.all_columns[position], indices) for position in addresses]

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled slice would carry the whole buffer that it is cut from.
        copies = {role: pa.concat_arrays([values.plain(column)]) for role, column in self.columns.items()}
        all_columns = tuple(taken(column, np.arange(len(column))) for column in self.all_columns)
        return Slice, (copies, self.rows_before, all_columns)


def is_table(data: object) -> bool:
    """Whether `data` is a whole input by itself, rather than a row or a column of one."""
    methods = ("__arrow_c_stream__", "collect_schema", "to_table", "tocoo", "is_directed", "materialize")
    looks_whole = any(hasattr(type(data), name) for name in methods) or getattr(data, "ndim", 0) == 2
    return (looks_whole and not is_column(data)) or is_cursor(data)


def is_cursor(data: object) -> bool:
    """Whether `data` is a cursor of Python's database API, whose `description` names its columns."""
    return hasattr(type(data), "fetchall") and hasattr(data, "description")


def is_column(data: object) -> bool:
    """Whether `data` is a one-dimensional array or series, and not one of records."""
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return not pa.types.is_struct(data.type)
    kind = type(data)
    is_flat = hasattr(kind, "dtype") and hasattr(kind, "__len__") and len(getattr(data, "shape", ())) == 1
    return is_flat and not getattr(getattr(data, "dtype", None), "names", None)


def open_object(data: Any, reading: Reading, width: int = 0) -> InputTable:
    """Return a table of the rows in a Python object, or raise if it is of no kind that holds edges.

    `width` is how many columns a live graph's first rows had, or 0. An array that is as wide holds rows, however few.
    """
    if hasattr(type(data), "is_directed"):
        return _from_graph(data, reading)
    if hasattr(type(data), "tocoo") and data.ndim == 2:
        return _from_sparse(data)
    # A groupby of pandas gives a series with the ends in the levels of its index.
    if is_column(data) and getattr(getattr(data, "index", None), "nlevels", 1) > 1:
        data = data.to_frame("weight" if data.name is None else data.name)
    if (table := open_table(data)) is not None:
        return table
    if hasattr(data, "__array__") and (isinstance(data, np.ndarray) or not is_column(data)):
        return _from_array(data if isinstance(data, np.ndarray) else np.asarray(data), reading, width)
    if isinstance(data, Mapping) and isinstance(data, Set):  # NetworkX's view of edges, whose third value is a key
        return from_rows("the edges", [edge[:2] for edge in data])
    if _holds_columns(data):
        return from_columns("the arrays", None, data)
    if isinstance(data, Mapping):
        if all(isinstance(key, tuple) for key in data):
            return from_rows("the dict", [(*pair, weight) for pair, weight in data.items()])
        if all(is_column(item) or isinstance(item, list | tuple | range) for item in data.values()):
            return _from_dict(data)
    elif isinstance(data, Iterable) and not isinstance(data, bytes) and not hasattr(data, "read"):
        return _from_list(list(data), reading)
    raise InputError(f"Cannot read edges from a value of type {type(data).__name__}. Give {KINDS}.")


def _holds_columns(data: Any) -> bool:
    """Whether `data` is a tuple of arrays, or a list of up to three of a frame's columns. A longer list holds rows."""
    if isinstance(data, list):
        if len(data) > 3 or not all(hasattr(item, "iloc") and isinstance(item.name, str) for item in data):
            return False
    elif not isinstance(data, tuple):
        return False
    return bool(data) and all(map(is_column, data))


def open_table(data: Any) -> InMemory | None:
    """Take the columns of a frame, an Arrow table or a cursor. Return None for anything else."""
    _refuse_dask(data)
    kind = type(data)
    if is_column(data):
        return None
    if hasattr(kind, "iloc"):
        return _from_pandas(data)
    if hasattr(kind, "collect_schema"):
        frame = data.lazy().collect()
        return _with_struct_fields(from_columns("the frame", frame.columns, frame.get_columns()), frame.dtypes)
    if hasattr(kind, "to_table") and not hasattr(kind, "__arrow_c_stream__"):
        data = data.to_table()
    if hasattr(data, "__arrow_c_stream__"):
        table = data if isinstance(data, pa.Table) else pa.RecordBatchReader.from_stream(data).read_all()
        return _with_struct_fields(from_columns("the table", table.column_names, table.columns), table.schema.types)
    return _from_cursor(data) if is_cursor(data) else None


def _refuse_dask(data: object) -> None:
    """Raise if `data` is a frame of Dask, which looks like one of pandas but holds no rows."""
    if hasattr(type(data), "__dask_graph__") and hasattr(type(data), "iloc"):
        raise InputError(
            "A Dask DataFrame is not read. Pass the files that it reads, write it with .to_parquet() and "
            "pass that folder, or pass its .compute() if that fits in memory."
        )


def _from_cursor(cursor: Any) -> InMemory:
    """Return a table of the rows that a database cursor has left, with the names that its query gave the columns."""
    rows = list(cursor.fetchall())
    if not cursor.description:  # A cursor that is kept on the server has none until it has fetched.
        raise InputError("The cursor has no rows. Execute a SELECT with it first.")
    if rows and isinstance(rows[0], Mapping):
        return from_rows("the cursor", rows)
    names = [str(column[0]) for column in cursor.description]
    columns = [[row[i] for row in rows] for i in range(len(names))]
    kinds = ["struct" if column and isinstance(column[0], dict) else "" for column in columns]
    return _with_struct_fields(from_columns("the cursor", names, columns), kinds)


def _from_pandas(frame: Any) -> InMemory:
    """Return a table of a pandas frame's columns, or raise if the frame is an adjacency matrix.

    An index with names, or with several levels, holds columns too. They come last, so the others keep their positions.
    """
    index = frame.index
    labels = list(frame.columns)
    columns = [frame.iloc[:, i] for i in range(len(labels))]
    levels = [index.get_level_values(i) for i, name in enumerate(index.names) if name is not None or index.nlevels > 1]
    is_unnamed = not levels and labels == list(range(len(labels)))
    # An adjacency matrix has the same labels on both axes. A small square of edges has them by chance.
    largest_by_chance = 4 if is_unnamed else 2
    if len(index) == len(labels) > largest_by_chance and labels == list(index):
        raise _not_edges(f"A frame of shape {frame.shape}")
    if is_unnamed:
        return from_columns("the frame", None, columns)
    level_names = [f"level_{i}" if level.name is None else str(level.name) for i, level in enumerate(levels)]
    table = from_columns("the frame", [*map(str, labels), *level_names], [*columns, *levels])
    table.index = range(len(columns), table.width)
    kinds = ["struct" if len(column) and isinstance(column.iloc[0], dict) else column.dtype for column in columns]
    return _with_struct_fields(table, kinds)


def _with_struct_fields(table: InMemory, kinds: Sequence[Any]) -> InMemory:
    """Add the fields of a table's structs to it as columns with dotted names, and return it.

    `kinds` are the columns' types in any library. A column is a struct if its type is spelled "struct...".
    """
    structs = [i for i, kind in enumerate(kinds) if str(kind).lower().startswith("struct")]
    names = list(table.names or ())
    for i in structs:
        _struct, *fields = values.columns_of([pa.field(names[i], table.type_of(i))])
        for path, _ in fields:
            table._converted[len(names)] = values.leaf(table.column(i), path[1:])
            names.append(".".join(path))
    table.struct_fields = len(names) - table.width
    table.names = names
    table.width = len(names)
    return table


def _from_dict(data: Mapping[Any, Any]) -> InputTable:
    """Return a table of a dict of columns.

    Raise if each of its lists begins with one of the dict's own keys, since it then lists each vertex's neighbours.
    """
    firsts = [item[0] for item in data.values() if isinstance(item, list | tuple) and item]
    if firsts and all(np.isscalar(first) and first in data for first in firsts):
        raise InputError("The dict is an adjacency list, not columns. Convert it: networkx.from_dict_of_lists(edges).")
    return from_columns("the dict", list(map(str, data)), list(data.values()))


def _from_list(rows: list[Any], reading: Reading) -> InputTable:
    """Return a table of the rows in a list, unless it looks like an edge index or a matrix. A matrix is refused."""
    # A user who names the source column has said that these are rows.
    if reading.source is None and _begins_like_a_column(rows):
        if _looks_like_matrix(rows):
            raise _not_edges(f"A list of {len(rows)} rows of {len(rows[0])} values")
        if _looks_like_edge_index(rows):
            return from_columns("the edge index", None, rows)
    return from_rows("the list", rows)


def _begins_like_a_column(rows: list[Any]) -> bool:
    """Whether the first item has values of one type: more than an edge has, and no fewer than there are items."""
    if not rows or not (type(rows[0]) in (list, tuple, range) or is_column(rows[0])):
        return False
    first = rows[0]
    return len(first) > _EDGE_VALUES and len(first) >= len(rows) and len(set(map(type, first))) == 1


def _looks_like_matrix(rows: list[Any]) -> bool:
    """Whether items that begin like a column are too many for an edge index, and are square or too long for rows."""
    length = len(rows[0])
    return len(rows) > _EDGE_VALUES and (length == len(rows) or length > _MOST_ROW_VALUES)


def _looks_like_edge_index(rows: list[Any]) -> bool:
    """Whether items that begin like a column are the sources, the targets and perhaps the weights."""
    may_be_a_row = type(rows[0]) is tuple and len(rows[0]) == 4  # such as (source, target, weight, time)
    return 2 <= len(rows) <= _EDGE_VALUES and not may_be_a_row and all(isinstance(row, Sized) for row in rows)


def _not_edges(what: str) -> InputError:
    """Return the error for an input, described by `what`, whose shape is not that of rows of edges."""
    return InputError(
        f"{what} is not a list of edges, which has a row for each. Transpose an edge index that is not 2 x E "
        "integers, wrap an adjacency matrix in scipy.sparse.coo_array, or give source and target as positions."
    )


def from_columns(label: str, names: Sequence[str] | None, data: Sequence[Any], bipartite: bool = False) -> InMemory:
    """Return a table of the columns in `data`, which messages call `label`. `names` is None if they have none."""
    count = len(data[0]) if len(data) else 0
    return InMemory(label=label, names=names, width=len(data), count=count, bipartite=bipartite, fetch=data.__getitem__)


def from_rows(label: str, rows: list[Any]) -> InMemory:
    """Return a table of rows that are tuples, dicts or records, which messages call `label`.

    If every tuple ends in a dict, as NetworkX's edges do, the dict holds the columns after the source and the target.
    Whatever stands between the target and the dict, such as the key of a multigraph's edge, is then dropped.
    """
    names = getattr(rows[0], "_fields", None) if rows else None  # A named tuple has them.
    if rows and is_dataclass(rows[0]):
        rows = [{member.name: getattr(row, member.name, None) for member in fields_of(rows[0])} for row in rows]
    if rows and all(hasattr(row, "keys") for row in rows):
        rows = [row if isinstance(row, Mapping) else dict(row) for row in rows]
        keys = list(dict.fromkeys(key for row in rows for key in row))
        table = from_columns(label, list(map(str, keys)), [[row.get(key) for row in rows] for key in keys])
        return _with_struct_fields(table, ["struct" if isinstance(rows[0].get(key), dict) else "" for key in keys])
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | bytes | Mapping) or not (isinstance(row, Sized) and hasattr(row, "__getitem__")):
            raise InputError(
                f"{label}, row {number}: {shown(row)} is not a row. Give tuples: (source, target, weight)."
            )
    if rows and all(len(row) > 2 and isinstance(row[len(row) - 1], Mapping) for row in rows):
        return _from_edges(label, [(row[0], row[1], row[-1]) for row in rows])
    width = max(map(len, rows), default=0)
    data = [[row[i] if i < len(row) else None for row in rows] for i in range(width)]
    return from_columns(label, names, data)


def as_column(data: Any) -> pa.Array | pa.ChunkedArray:
    """Turn a sequence into Arrow. Objects, values of mixed kinds and integers too wide for 64 bits become text."""
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return data
    kind = str(getattr(data, "dtype", ""))
    # This is a series of Polars, whose type for Python's objects is "Object".
    if hasattr(data, "to_arrow") and kind != "Object":
        return data.cast(str).to_arrow() if kind in ("Int128", "UInt128") else data.to_arrow()
    if kind.startswith("period"):  # A period of pandas stands for its start.
        data = data.array.to_timestamp()
    if type(data) is np.ndarray and data.dtype.kind in "iuf" and data.dtype.isnative and data.itemsize <= 8:
        return to_arrow(data)
    data = data.to_list() if kind == "Object" else data
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError, ValueError):
        column = pa.array(data, from_pandas=True)
        # Arrow makes a list of a tuple, but as an id it must become text.
        if not (pa.types.is_list(column.type) and isinstance(next(iter(data)), tuple | frozenset)):
            return column
    items = data.tolist() if hasattr(data, "tolist") else data
    return values.strings([_as_text(item).encode(errors="surrogatepass") for item in items])


def _as_text(item: Any) -> str:
    """Spell an object as an id: "" if it is missing, and a whole float as its integer."""
    is_nan = isinstance(item, Real) and item != item
    if item is None or is_nan or type(item).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(item, Real) and not isinstance(item, Integral) and abs(float(item)) < 2**53 and item % 1 == 0:
        return str(int(float(item)))
    kind: Any = type(item)
    prints_as_address = (kind.__str__, kind.__repr__) == (object.__str__, object.__repr__)
    if prints_as_address and kind.__eq__ is not object.__eq__:
        raise InputError(
            f"An id of type {kind.__name__} prints as its address, so equal ones would be different vertices. "
            "Give the class a __str__, or use integers or text."
        )
    return item.decode(errors="surrogateescape") if isinstance(item, bytes) else str(item)


def _from_array(array: Array, reading: Reading, known_width: int) -> InputTable:
    """Return a table of a NumPy array of records, of rows, or of shape 2 x E, which is an edge index.

    An array with `known_width` columns is taken as rows whatever its shape, as is any whose source column is named.
    """
    if array.dtype.names:
        return from_columns("the array", array.dtype.names, [array[name] for name in array.dtype.names])
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    if array.ndim != 2:
        raise _not_edges(f"An array of shape {array.shape}")
    rows, width = array.shape
    may_not_be_rows = reading.source is None and width != known_width
    if width > 3 and width >= rows and may_not_be_rows:
        if rows != 2 or array.dtype.kind not in "iu":
            raise _not_edges(f"An array of shape {array.shape}")
        return from_columns("the edge index", None, list(array))
    table = from_columns("the array", None, list(array.T))
    if width == 3 and rows in (2, 3) and may_not_be_rows and array.dtype.kind in "iub":
        table.warnings.append(f"An array of shape {array.shape} was read as {rows} rows of source, target and weight.")
    return table


def _from_sparse(matrix: Any) -> InputTable:
    """Return a table of a sparse matrix's entries that are not 0. A matrix that is not square is bipartite."""
    entries = matrix.tocoo()
    height, width = matrix.shape
    nonzero = entries.data != 0
    data = [entries.row[nonzero].astype(np.int64), entries.col[nonzero].astype(np.int64), entries.data[nonzero]]
    return from_columns("the matrix", ["source", "target", "weight"], data, bipartite=height != width)


def _from_graph(graph: Any, reading: Reading) -> InputTable:
    """Return a table of the edges of a NetworkX graph, or raise if two of its nodes would get the same id."""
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
    nodes = Counter(_as_text(node).strip(values.BLANKS) for node in graph)
    if len(nodes) < len(graph):
        raise InputError(
            f"Several nodes of the graph print as {shown(nodes.most_common(1)[0][0])}, and would be one vertex. "
            "Relabel them, for example with networkx.convert_node_labels_to_integers."
        )
    return _from_edges("the graph", edges)


def _from_edges(label: str, edges: Sequence[tuple[Any, Any, Mapping[Any, Any]]]) -> InMemory:
    """Return a table of edges that are given as (source, target, attributes). Each attribute is a column."""
    keys = [key for key in dict.fromkeys(key for _, _, data in edges for key in data) if key not in known.SIDES]
    # NetworkX itself takes a missing `weight` as 1.
    attributes = [[data.get(key, 1 if key == "weight" else None) for _, _, data in edges] for key in keys]
    ends = [[source for source, _, _ in edges], [target for _, target, _ in edges]]
    table = from_columns(label, [*known.SIDES, *map(str, keys)], [*ends, *attributes])
    table.ordered = False  # The position of an attribute says nothing of what it holds.
    return table
