"""The lists of --vertices and --benign."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import ID_TYPES, write

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.lists.vertices import read_vertices


@pytest.fixture
def listed(tmp_path):
    def read(source, *, weights=False, bipartite=False, **options):
        source = write(tmp_path / "list", source) if isinstance(source, str | bytes) else source
        found = read_vertices(source, Reading(**options), weights=weights, bipartite=bipartite)
        assert found.ids.type in ID_TYPES and (found.weight is not None) == weights
        columns = [map(str, found.ids.to_pylist()), *[found.weight] * weights, *[found.side] * bipartite]
        return list(zip(*columns, strict=True))

    return read


@pytest.mark.parametrize(
    "source",
    [
        "7\n8\n",
        "id\n7\n8",
        "# known shops\nMerchant\r\n 7 \r\n\r\n8\r\n",
        "reason,id\nshop,7\nbank,8\n",
        '{"id": 7}\n{"id": "8"}\n',
        [7, "8"],
        dict.fromkeys([7, 8]).keys(),
        range(7, 9),
        np.array([7, 8], np.uint8),
        pa.chunked_array([[7], [8]]),
        pd.Series([7, 8]),
        pd.Index(["7", "8"]),
        pl.Series([7, 8]),
        pd.DataFrame({"account": [7, 8]}),
    ],
)
def test_ids(listed, source):
    assert listed(source) == [("7",), ("8",)]


@pytest.mark.parametrize("ids", [["Ann Lee", "Bo"], ["abc", "1", "2"], ["user_1", "007"], ["#tag"], []])
def test_no_id_of_a_bare_list_is_lost(listed, ids):
    assert listed("\n".join(ids)) == listed(ids) == [(one,) for one in ids]


@pytest.mark.parametrize(
    "source",
    [
        "a,0.5\nb,2\n",
        "a 0.5\nb 2\n",
        "Prior;ID\n0,5;a\n2;b\n",
        "who,how much\na,0.5\nb,2\n",
        {"a": 0.5, "b": 2},
        [("a", 0.5), ("b", 2)],
        pd.Series({"a": 0.5, "b": 2}),
        pl.DataFrame({"weight": [0.5, 2], "id": ["a", "b"]}),
    ],
)
def test_priors(listed, source):
    assert listed(source, weights=True) == [("a", 0.5), ("b", 2)]


@pytest.mark.parametrize(
    "source",
    [
        "id,weight,side\n1,5,source\n1,6,TARGET\n",
        "1 source 5\n1 target 6\n",
        {(1, "source"): 5, (1, "target"): 6},
        [(1, 5, "source"), (1, 6, "target")],
    ],
)
def test_sides(listed, source):
    assert listed(source, weights=True, bipartite=True) == [("1", 5, 0), ("1", 6, 1)]


def test_a_benign_id_needs_no_side(listed):
    assert listed("id,side\n1,\n2,target\n", bipartite=True) == [("1", -1), ("2", 1)]


def test_the_options_of_the_edges_do_not_apply(listed):
    assert listed("é\nb\n", header=True, delimiter=";", target="to", encoding="cp1251") == [("é",), ("b",)]
    assert listed("Жук\n".encode("cp1251"), encoding="cp1251") == [("Жук",)]


def test_a_folder_may_mix_formats(listed, tmp_path):
    write(tmp_path / "lists" / "a", "007\n")
    pq.write_table(pa.table({"id": [7]}), tmp_path / "lists" / "b")
    assert listed(tmp_path / "lists") == [("007",), ("7",)]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("id,weight\na,1\nb,-1\n", {"weights": True, "skip_bad_rows": True}, r"line 3: .*negative"),
        ({"a": float("nan")}, {"weights": True}, r"vertices, row 1: the weight"),
        (["a"], {"weights": True}, r"no weight column"),
        ({"a": 1}, {"weights": True, "bipartite": True}, r"no side column"),
        ("id,side\na,left\n", {"bipartite": True}, r"line 2: .*'left', not `source` or `target`"),
        (b"id,side\na,\xff\n", {"bipartite": True, "encoding": "utf-8"}, r"line 2: the side .* not UTF-8"),
        ([1, None], {}, r"benign, row 2: the id .* is missing"),
        ("a,b,c\n", {}, r"line of its own"),
        (7, {}, r"type int"),
    ],
)
def test_a_bad_list_is_refused(listed, source, options, message):
    with pytest.raises(InputError, match=message):
        listed(source, **options)
