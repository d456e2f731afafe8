"""Values, text and objects as warehouses and libraries give them."""

import gzip
import io
import json
import zipfile
import zlib
from dataclasses import make_dataclass
from datetime import datetime
from decimal import Decimal
from uuid import UUID

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import EDGES, PAYMENTS, read, write

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.lists.vertices import read_vertices
from dupin_ray.read.plan.planning import plan

CSV = "source,target,amount\n" + "".join(f"{u},{v},{w}\n" for u, v, w in PAYMENTS)
LONG = CSV + CSV.partition("\n")[2] * 150


def hadoop(codec):
    blocks = [(part, pa.compress(part, codec, asbytes=True)) for part in (CSV[:50].encode(), CSV[50:].encode())]
    return b"".join(len(raw).to_bytes(4) + len(packed).to_bytes(4) + packed for raw, packed in blocks)


def zipped(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CSV)
    return content.getvalue()


def with_memos(delimiter, *memos):
    lines = [[u, v, memo, str(w)] for (u, v, w), memo in zip(PAYMENTS, [*memos, *"x" * 12], strict=False)]
    return "".join(delimiter.join(line) + "\n" for line in [["source", "target", "memo", "amount"], *lines])


PACKED = {"deflate": zlib.compress(CSV.encode()), "snappy": hadoop("snappy"), "lz4": hadoop("lz4_raw")}
TWINS = {
    **PACKED,
    "zip": zipped("tx.csv", "__MACOSX/._tx.csv"),
    "backslash quotes": with_memos(",", r'"for the \"trip\", thanks"', r'"27\""', r'"C:\"', r'"a\", b"'),
    "bare quotes": with_memos("\t", '"rent', "x", 'tv 40"'),
    "hive": with_memos("\x01", '"best" shop', '"27 inch'),
    "line break among tabs": with_memos("\t", '"two\nlines"'),
    "firehose": "".join(json.dumps({"from": u, "to": v, "amount": w, "memo": '}{"'}) for u, v, w in PAYMENTS),
}


@pytest.fixture
def file(tmp_path):
    return lambda content, name="edges": write(tmp_path / name, content)


@pytest.mark.parametrize("name", TWINS)
def test_an_export_gives_its_rows(file, name):
    assert read(file(TWINS[name])) == PAYMENTS


@pytest.mark.parametrize("name", PACKED)
def test_a_cut_hadoop_file_is_an_error(file, name):
    with pytest.raises(InputError, match="corrupt"):
        read(file(PACKED[name][:-3]))


@pytest.mark.parametrize("escape", [r"\x02", r"\002", r"\u0002", "^B"])
def test_a_delimiter_may_be_an_escape(file, escape):
    assert read(file(CSV.replace(",", "\x02")), delimiter=escape) == PAYMENTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped("a.csv", "b.csv"), "archive"),
        ("3 3 0\n2 3\n1 3\n1 2\n", "METIS"),
        ("% a star\n4 3\n2 3 4\n1\n1\n1\n", "METIS"),
        ("c roads\np sp 2 1\na 1 2 5\n", "DIMACS"),
        ("*Vertices 2\n*Arcs\n1 2\n", "Pajek"),
        ('Creator "x"\ngraph\n[\n]\n', "GML"),
        ("<?xml version='1.0'?>\n<graphml>", "GraphML"),
        ("# by NetworkX\n0 1 2 3\n1 2\n2 3 4\n3\n", "adjacency list"),
        (LONG + "ann,\\N,1\n", r"line 1814: the target.*\\N, is missing"),
        (LONG + "NULL,bo,1\n", "line 1814: the source"),
        (LONG + 'ann,bo,"1,5"\n', "line 1814: .*--decimal"),
        ("from,to,amount\na,b,$5\nb,c,€5\n", "line 3: .*another currency"),
        ("from,to,amount\na,b,-5\n", "--absolute"),
    ],
    ids=range(13),
)
def test_what_would_be_misread_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read(file(content))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (LONG + "Grand Total,all,576.25\n", "'Grand Total'"),
        (gzip.compress((LONG + "TOTAL,all,576.25\n").encode()), "'TOTAL'"),
        (CSV + "a,None,1\nb,None,1\n", "'None' is taken as one id"),
        (CSV + "0xAB12,0xab12,1\n", "letter case"),
        (CSV + "Jos\u00e9,Jose\u0301,1\n", "Unicode"),
        ("from,to,amount,Currency\na,b,1,USD\nb,c,1,JPY\n", "several currencies"),
        ('{"from": 1, "to": 2}\n' * 300, "each row counts 1"),
    ],
    ids=range(7),
)
def test_what_may_be_misread_is_warned_of(file, content, warning):
    assert warning in " ".join(plan(file(content), Reading(), "require").warnings)
    assert not plan(file(LONG), Reading(), "require").warnings


@pytest.mark.parametrize(
    ("name", "content", "warning"),
    [("a.csv.gz", gzip.compress(CSV.encode()), "same rows"), ("b", "id,class\n1,2\n", "headers")],
)
def test_a_folder_that_may_hold_more_than_the_rows(file, name, content, warning):
    file(content, name)
    assert warning in " ".join(plan(file(CSV, "a.csv").parent, Reading(), "ignore").warnings)


def test_amounts(file):
    signed = file('from,to,amount\na,b,"-1,205.00"\na,b,(3.50)\na,b,0x1f\n')
    assert [row[2] for row in read(signed, absolute=True)] == [1205, 3.5, 31]
    marked = file("from|to|amount\na|b|1.234\n")
    assert [read(marked, decimal=mark)[0][2] for mark in ".,"] == [1.234, 1234]


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        (pa.array([UUID(int=171)]), str(UUID(int=171))),
        (pa.array([UUID(int=171).bytes], pa.binary(16)), str(UUID(int=171))),
        (pa.array([b"\xab" * 32], pa.binary(32)), "0x" + "ab" * 32),
        (pa.array([Decimal(0)], pa.decimal128(38, 10)), "0"),
        (pa.array([Decimal(2**200)], pa.decimal256(76, 2)), str(2**200)),
    ],
)
def test_a_typed_id_is_its_text(file, tmp_path, typed, text):
    pq.write_table(pa.table({"source": typed, "target": typed}), tmp_path / "a")
    assert read(file(f"source,target\n{text},x\n").parent) == [(text, text), (text, "x")]


def test_a_list_in_text_meets_ids_in_bytes():
    found = read_vertices(["0xab01", "bo"], Reading(), weights=False, bipartite=False, id_type=pa.binary())
    assert found.ids.to_pylist() == [b"\xab\x01", b"bo"]


def test_decimals_with_a_fraction_are_no_ids_and_small_unsigned_ids_are_numbers():
    with pytest.raises(InputError, match="not an exact whole number"):
        read(pa.table({"source": [Decimal("1.50")], "target": [1]}))
    assert plan({"src": np.array([1], np.uint64), "dst": np.array([-1])}, Reading(), "ignore").id_type == pa.int64()


@pytest.mark.parametrize(
    "form", ["%Y%m%d%H", "%Y%m%d%H%M", "%F %I:%M:%S %p", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%d-%b-%y %I.%M.%S %p"]
)
def test_spellings_of_a_time(file, form):
    moments = [datetime(2024, 3, 1, 0)] * 1300 + [datetime(2024, 3, 1, 14), datetime(2024, 3, 13, 1)]
    path = file(
        "from,to,date\n" + "".join(f"{i},x,{moment:{form}}\n" for i, moment in enumerate(moments + moments[:300]))
    )
    assert read(path, "ignore", since="2024-03-01T12:00", until="2024-03-02") == [("1300", "x")]


def test_times_that_need_more_than_their_digits(file, tmp_path):
    path = file("from,to,date,month,step\na,b,01/02/2024,202402,7\nb,c,02/01/2024,202401,8\n")
    with pytest.raises(InputError, match="--date-order"):
        read(path, "ignore", since="2024-02-01")
    with pytest.raises(InputError, match="holds counts"):
        read(path, "ignore", time="step", since="2024-02-01")
    assert read(path, "ignore", since="2024-02-01", date_order="mdy") == [("b", "c")]
    assert read(path, "ignore", since="2024-02-01", time="month") == [("a", "b")]
    table = pa.table({"from": [1, 2], "to": [3, 4], "at": [datetime(2024, 1, 1), datetime(9999, 12, 31)]})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(path, until="2025-01-01") == [("1", "3")]
    frame = table.select([0, 1]).to_pandas().assign(month=pd.PeriodIndex(["2024-03", "2024-04"], freq="M"))
    assert read(frame, "ignore", time="month", until="2024-04-01") == [("1", "3")]


FRAME = pd.DataFrame(PAYMENTS, columns=["u", "v", "amount"])
GRAPH = nx.MultiDiGraph((u, v, {"step": 3, "txn_amount": w}) for u, v, w in PAYMENTS)


class Export:
    def __arrow_c_stream__(self, requested_schema=None):
        return pa.table(FRAME).__arrow_c_stream__(requested_schema)


OBJECTS = {
    "grouped frame": lambda: FRAME.assign(n=1).groupby(["u", "v"])[["n", "amount"]].sum(),
    "grouped series": lambda: FRAME.groupby(["u", "v"])["amount"].sum(),
    "itertuples": FRAME.itertuples,
    "dataclasses": lambda: [make_dataclass("Row", ["amount", "payer", "payee"])(w, u, v) for u, v, w in PAYMENTS],
    "dict of pairs": lambda: {(u, v): w for u, v, w in PAYMENTS},
    "attributes": lambda: GRAPH,
    "view": lambda: GRAPH.edges(data=True, keys=True),
    "streams": lambda: [Export()],
    "polars objects": lambda: pl.DataFrame(FRAME.to_dict("list"), schema_overrides={"u": pl.Object}),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_objects_by_what_they_can_do(name):
    assert sorted(read(OBJECTS[name]())) == sorted(PAYMENTS)


def test_shapes():
    index = [[0, 1, 2, 3, 4], [1, 2, 3, 4, 0]]
    assert read(index) == read(np.array(index)) == [(str(u), str(v)) for u, v in zip(*index, strict=True)]
    assert sorted(read(GRAPH.edges)) == sorted(read([FRAME.u, FRAME.v])) == sorted(EDGES)
    for matrix in (np.eye(5, dtype=int).tolist(), pd.DataFrame(np.eye(3), list("abc"), list("abc")), {1: [2], 2: [1]}):
        with pytest.raises(InputError, match="adjacency"):
            read(matrix)


def test_nodes_that_are_objects():
    assert read(nx.DiGraph([(("u", 1), ("u", 2))])) == [("('u', 1)", "('u', 2)")]
    assert read_vertices([("u", 1)], Reading(), weights=False, bipartite=False).ids.to_pylist() == ["('u', 1)"]
    with pytest.raises(InputError, match="Several nodes"):
        read(nx.Graph([(1, "1")]))
