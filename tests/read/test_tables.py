"""Typed sources: Parquet, Arrow IPC, objects in Python and Ray Datasets."""

import gzip
import pickle
import subprocess
import sys
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from support.reading import batches_of, read, rows_of, write

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.formats import parquet
from dupin_ray.read.plan.planning import plan
from dupin_ray.read.text import lines

COLUMNS = {"source": [0, 1, 2], "target": [1, 2, 0], "weight": [0.5, 2.0, 3.0]}
TABLE = pa.table(COLUMNS)
TUPLES = list(zip(*COLUMNS.values(), strict=True))
ROWS = [(str(u), str(v), w) for u, v, w in TUPLES]


def saved(table, form, rows=None):
    sink = pa.BufferOutputStream()
    if form == "parquet":
        pq.write_table(table, sink, row_group_size=rows)
    else:
        with (pa.ipc.new_file if form == "arrow" else pa.ipc.new_stream)(sink, table.schema) as writer:
            writer.write_table(table, rows)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("form", ["parquet", "arrow", "stream"])
class TestBinaryFiles:
    @pytest.mark.parametrize("pack", [bytes, gzip.compress])
    def test_content_tells_the_format(self, tmp_path, form, pack):
        table = TABLE.add_column(0, "tags", pa.array([[1], [], None])).select([0, 3, 2, 1])
        assert read(write(tmp_path / "edges.csv", pack(saved(table, form, 2)))) == ROWS

    def test_a_file_cut_anywhere_is_an_error(self, tmp_path, form):
        whole = saved(TABLE, form, 1)
        for length in range(8, len(whole), 8):
            with pytest.raises(InputError, match="corrupt"):
                read(write(tmp_path / "edges", whole[:length]), skip_bad_rows=True)

    def test_many_splits_keep_rows_and_their_numbers(self, tmp_path, monkeypatch, form):
        monkeypatch.setattr(parquet, "SPLIT_ROWS", 20)
        monkeypatch.setattr(lines, "SPLIT_BYTES", 1000)
        table = pa.table({"source": range(100), "target": [None if i == 76 else 7 for i in range(100)]})
        path = write(tmp_path / "edges", saved(table, form, 10))
        with pytest.raises(InputError, match=r"edges, row 77: the target \('target'\) is missing beside 76"):
            read(path)
        skipping = plan(path, Reading(skip_bad_rows=True), "ignore")
        assert len(skipping.splits) > 2 or form == "stream"
        assert rows_of(skipping) == [(str(i), "7") for i in range(100) if i != 76]


@pytest.mark.parametrize(
    ("first", "second", "kind", "ids"),
    [
        (pa.array([1], pa.int32()), pa.array([2], pa.int32()), pa.int32(), ["1", "2"]),
        (pa.array([-1], pa.int8()), pa.array([2**31], pa.uint32()), pa.int64(), ["-1", str(2**31)]),
        (pa.array([1], pa.uint8()), pa.array([2**64 - 1], pa.uint64()), pa.uint64(), ["1", str(2**64 - 1)]),
        (pa.array([-1]), pa.array([2**64 - 1], pa.uint64()), pa.string(), ["-1", str(2**64 - 1)]),
        (pa.array([7]), pa.array([" 007\u3000"], pa.large_string()), pa.string(), ["7", "007"]),
        (pa.array([7.0]), pa.array([8]), pa.int64(), ["7", "8"]),
        (pa.array([Decimal(10**30)]), pa.array(["饯"], pa.string_view()), pa.string(), [str(10**30), "饯"]),
        (pa.array(["a", "b"]).dictionary_encode(), pa.array(["b", "a"]).dictionary_encode(), pa.string(), list("abba")),
        (pa.array([b"\0 "], pa.binary(2)), pa.array([b"\xff"]), pa.binary(), [str(b"\0 "), str(b"\xff")]),
    ],
)
def test_files_may_differ_in_the_type_of_their_ids(tmp_path, first, second, kind, ids):
    for name, column in (("a", first), ("b", second)):
        pq.write_table(pa.table({"src": column, "dst": column}), tmp_path / name)
    planned = plan(tmp_path, Reading(), "ignore")
    assert planned.id_type == kind and rows_of(planned) == list(zip(ids, ids, strict=True))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.5], "not an exact whole number"),
        ([2.0**53], "not an exact whole number"),
        ([float("nan")], "is missing"),
        ([None], "is missing"),
        ([" "], "is missing"),
        ([[1]], "has type list"),
        ([True], "has type bool"),
    ],
)
def test_values_that_are_no_ids_are_refused(column, message):
    with pytest.raises(InputError, match=message):
        read(pa.table({"source": column, "target": [1]}))


@pytest.mark.parametrize("weights", [pa.array([Decimal("2.50")]), pa.array(["2,5"]), pa.array([2.5], pa.float32())])
def test_weights_of_any_numeric_kind(weights):
    assert read(pa.table({"u": [1], "v": [2], "w": weights})) == [("1", "2", 2.5)]


def test_a_weight_is_read_only_when_needed():
    table = pa.table({"u": [1], "v": [2], "tags": [["a"]]})
    assert read(table, "ignore") == [("1", "2")]
    with pytest.raises(WeightError, match=r"row 1: the weight \('tags'\).*--weight"):
        read(table)


def weighted_graph():
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(TUPLES)
    return graph


OBJECTS = {
    "table": lambda: TABLE,
    "record batch": lambda: TABLE.to_batches()[0],
    "reader": lambda: TABLE.to_reader(),
    "several tables": lambda: [TABLE[:1], TABLE[1:].to_pandas()],
    "pandas": lambda: pd.DataFrame(COLUMNS | {"junk": [object()] * 3}),
    "pandas without names": lambda: pd.DataFrame(TUPLES),
    "pandas of mixed ids": lambda: pd.DataFrame(COLUMNS | {"source": [0, "1", 2.0]}),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype({"source": "category", "target": "Int32"}),
    "polars": lambda: pl.DataFrame(COLUMNS).with_columns(pl.col("source").cast(pl.String).cast(pl.Categorical)),
    "lazy polars": lambda: pl.LazyFrame(COLUMNS).with_columns(pl.col("target").cast(pl.String)),
    "array": lambda: np.array(TUPLES),
    "array of text": lambda: np.array(ROWS),
    "record array": lambda: pd.DataFrame(COLUMNS).to_records(index=False),
    "tuple of arrays": lambda: tuple(map(np.array, COLUMNS.values())),
    "dict": lambda: COLUMNS,
    "tuples": lambda: TUPLES,
    "generator": lambda: (row for row in TUPLES),
    "dicts": lambda: TABLE.to_pylist(),
    "sparse": lambda: scipy.sparse.csr_array(([0.5, 2, 3, 0], ([0, 1, 2, 2], [1, 2, 0, 1]))),
    "networkx": weighted_graph,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects_in_python(name):
    assert read(OBJECTS[name]()) == ROWS


def test_objects_keep_wide_ids_and_their_sides():
    assert read([(2**70, 2**63), (1, -1)]) == [(str(2**70), str(2**63)), ("1", "-1")]
    assert plan(scipy.sparse.coo_array(np.ones((2, 3))), Reading(), "ignore").bipartite
    graph = nx.Graph([("shop", "ann")])
    with pytest.raises(InputError, match="`bipartite` attribute"):
        read(graph, bipartite=True)
    nx.set_node_attributes(graph, {"ann": 0, "shop": 1}, "bipartite")
    assert read(graph, bipartite=True) == [("ann", "shop")]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (np.zeros((2, 9)), r"shape \(2, 9\).*Transpose"),
        (np.zeros(4), r"shape \(4,\)"),
        (7, "type int"),
        (None, "type NoneType"),
        ([], "No input"),
        ([1, 2], "row 1: 1 is not a row"),
        ({"source": [1, 2], "target": [1]}, "differ in length"),
        (pd.DataFrame({"source": ["a", 1, None], "target": 1}), "row 3: the source"),
    ],
)
def test_other_objects_are_refused(edges, message):
    with pytest.raises(InputError, match=message):
        read(edges)


def test_a_split_of_a_table_carries_only_its_own_rows():
    planned = plan(np.arange(4_000_000).reshape(-1, 2), Reading(), "ignore")
    assert len(planned.splits) > 2
    assert all(len(pickle.dumps(split)) < split.size + 4096 for split in planned.splits)
    assert sum(len(batch.source) for batch in batches_of(planned)) == 2_000_000


def test_clean_files_are_read_without_the_slow_imports(tmp_path):
    pq.write_table(TABLE.cast(TABLE.schema.set(0, pa.field("source", pa.string()))), tmp_path / "a")
    pq.write_table(TABLE.cast(TABLE.schema.set(0, pa.field("source", pa.int32()))), tmp_path / "b")
    write(tmp_path / "c", 'source,target,amount\n"é, f",2,3.5\n')
    write(tmp_path / "d", gzip.compress(b"# SNAP\r\n1  2 3\r\n"))
    script = f"""
import sys
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan
print(sum(len(b.source) for s in plan({str(tmp_path)!r}, Reading(), "require").splits for b in s.batches()))
print(*{{"pandas", "numba", "ray", "fsspec", "pyarrow.dataset", "pyarrow.compute"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["8"]
