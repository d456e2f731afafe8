"""Callbacks, resident graphs, vertex lists and ids, as a Python user meets them."""

import math
import subprocess
import sys
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.graphs import answer, clique, members, skewed, table
from support.reference import Instance

import dupin_ray as dr

ROWS = [("a", "b", 2.0), ("a", "b", 3.0), ("b", "a", 1.0), ("c", "b", 4.0), ("d", "d", 9.0)]


def recorded(seen, *names):
    def callback(batch):
        seen.extend(zip(*(getattr(batch, name).tolist() for name in names), strict=True))
        return 0

    return callback


def test_callbacks_get_the_documented_fields():
    vertices, edges, asked = [], [], []
    metric = dr.Metric(
        vsusp=recorded(vertices, "id", "side", "weight", "degree"),
        esusp=recorded(edges, "weight", "count", "source_degree", "target_degree", "source_weight", "target_weight"),
    )
    dr.detect(table(ROWS), metric=metric, vertices={"a": 0.5, "b": 7})
    assert sorted(vertices) == [("a", None, 0.5, 1), ("b", None, 7, 2), ("c", None, 0, 1)]
    assert sorted(edges) == [(1, 1, 1, 1, 7, 0.5), (4, 1, 1, 2, 0, 7), (5, 2, 1, 2, 0.5, 7)]
    dr.detect(table(ROWS[:3]), metric="dw", bipartite=True, is_benign=recorded(asked, "id", "side", "peeling_weight"))
    assert sorted(asked[:4]) == [("a", "source", 5), ("a", "target", 1), ("b", "source", 1), ("b", "target", 5)]


def test_the_built_in_metrics_can_be_written_as_callbacks():
    with dr.load(skewed(1), vertices={3: 2.5}) as graph:
        fraudar = dr.Metric(vsusp=lambda v: v.weight, esusp=lambda e: 1 / np.log(e.target_degree + 5))
        assert answer(graph.detect(metric=fraudar)) == answer(graph.detect(metric="fd"))
        weighted = graph.detect(metric=dr.Metric(vsusp=lambda v: v.weight, esusp=lambda e: e.weight), gap=0)
        assert members(weighted) == members(graph.detect(metric="dw", gap=0))
        assert members(graph.detect(metric=dr.Metric(), gap=0)) == members(graph.detect(directed=True, gap=0))


def test_a_custom_metric_is_bounded_by_brute_force():
    rows = list(zip(*skewed(2, vertices=9, rows=30).to_pydict().values(), strict=True))
    plain = Instance(rows, "dw", priors={(v, None): v % 4 * 50 for v in range(9)})
    metric = dr.Metric(vsusp=lambda v: v.id % 4 * 50, esusp=lambda e: e.weight)
    optimum, largest = plain.optimum(plain.vertices)
    assert dr.detect(table(rows), metric=metric, refine=False).rings[0].upper_bound >= optimum
    assert members(dr.detect(table(rows), metric=metric, gap=0)) == largest


@pytest.mark.parametrize("name", ["vsusp", "esusp"])
@pytest.mark.parametrize("result", [-1, math.nan, math.inf, "high", None, [1, 2, 3, 4, 5]], ids=repr)
def test_an_unusable_result_names_the_callback(name, result):
    with pytest.raises(dr.CallbackError, match=name):
        dr.detect(table(ROWS), metric=dr.Metric(**{name: lambda _: result}))


@pytest.mark.parametrize("metric", ["dg", "fd", "tds"])
def test_what_is_benign_names_in_any_round_is_as_if_listed(metric):
    named, rounds = set(), []

    def is_benign(v):
        rounds.append(len(v))
        chosen = (v.id % 5 == len(rounds) % 5) & (len(rounds) < 3)
        named.update(v.id[chosen].tolist())
        return chosen

    result = dr.detect(skewed(3), metric=metric, is_benign=is_benign)
    assert {v % 5 for v in named} == {1, 2}
    assert answer(result) == answer(dr.detect(skewed(3), metric=metric, benign=sorted(named)))


def test_bad_weights_stop_only_the_metrics_that_read_them():
    rows = table([*clique("abcd"), ("x", "y", -1.0)])
    with dr.load(rows) as graph:
        assert graph.detect(metric=dr.Metric(esusp=lambda e: e.count)).rings[0].density == 1.5
        for metric in ("dw", dr.Metric(esusp=lambda e: e.weight)):
            with pytest.raises(dr.WeightError, match="-1"):
                graph.detect(metric=metric)
        assert graph.detect().input["vertices"] == 6
    with dr.load(rows, skip_bad_rows=True) as graph:
        assert [graph.detect(metric=metric).input["bad_rows"] for metric in ("dg", "dw", "fd")] == [0, 1, 0]


@given(st.lists(st.floats(0, 1e300), min_size=1, max_size=6), st.sampled_from([0, 9.99, 1e300]), st.randoms())
def test_callbacks_see_amounts_unaltered_and_summed_in_any_order(amounts, other, random):
    def seen():
        weights = []
        rows = [(1, 2, amount) for amount in amounts] + [(3, 4, other)]
        dr.detect(table(random.sample(rows, len(rows))), metric=dr.Metric(esusp=recorded(weights, "count", "weight")))
        return sorted(weights)

    (_, low), (_, high) = first = seen()
    assert other in (low, high) and first == seen()
    assert (high if low == other else low) == pytest.approx(math.fsum(amounts), rel=5e-16 * (len(amounts) > 1), abs=0)


@pytest.mark.parametrize("pairs", [[(1, 2), (1, 2)], [(1, 2), (2, 3), (3, 1)]], ids=["of a pair", "of a member"])
def test_weights_whose_sum_is_not_finite_are_an_error(pairs):
    with pytest.raises(dr.WeightError, match="larger unit"):
        dr.detect(table([(*pair, 1e308) for pair in pairs]), metric="dw")


def test_a_list_given_again_is_read_again():
    benign = [0]
    with dr.load(table(clique(range(6))), benign=benign) as graph:
        benign.append(1)
        assert [graph.detect(**given).rings[0].size for given in ({}, {"benign": benign}, {"benign": None})] == [
            5,
            4,
            6,
        ]


def test_numpy_numbers_are_options_and_words_are_not_flags():
    result = dr.detect(table(ROWS), top=np.int8(127), threads=np.int8(2), epsilon=np.float32(0.1), refine=np.True_)
    assert (len(result.rings), result.settings["epsilon"]) == (1, 0.1)
    with pytest.raises(dr.OptionError, match="bipartite"):
        dr.detect(table(ROWS), bipartite="no")


def test_rows_without_weights_weigh_one_each():
    assert dr.detect(table([row[:2] for row in ROWS]), metric="dw").rings[0].density == 1.5


def test_vertex_lists_count_ids_that_are_in_no_row():
    result = dr.detect(table(ROWS), metric="dw", vertices={"c": 100, "d": 900, "z": 1}, benign=["a", "y"])
    assert members(result) == {("c", None)}
    assert [result.input[name] for name in ("priors", "unknown_priors", "benign", "unknown_benign")] == [3, 2, 2, 1]


def test_a_closed_graph_and_a_misspelt_option_say_so():
    with dr.load(table(ROWS)) as graph, pytest.raises(dr.OptionError, match="Did you mean 'epsilon'"):
        graph.detect(epsilom=1)
    with pytest.raises(dr.OptionError, match="closed"):
        graph.detect()


@pytest.mark.parametrize("option", [{"epsilon": -1}, {"gap": math.nan}, {"k": 2}, {"top": 0}, {"workers": 0}], ids=str)
def test_a_bad_option_is_named(option):
    with pytest.raises(dr.OptionError, match=f"--{next(iter(option))}"):
        dr.detect(table(ROWS), **option)


numerals = st.integers(-(2**65), 2**65) | st.sampled_from([2**63, 2**64, -(2**63)]).flatmap(
    lambda edge: st.integers(edge - 12, edge + 12)
)


@given(st.sets(numerals.map(str) | st.text("0123456789-+é", min_size=1, max_size=22), min_size=2, max_size=8))
def test_text_ids_come_back_as_typed(ids):
    assert dr.detect(table(clique(ids))).members["id"].to_pylist() == sorted(ids)


@pytest.mark.parametrize(
    ("kind", "ids"),
    [
        (pa.int8(), [-128, 0, 127]),
        (pa.int64(), [-(2**63), -1, 2**63 - 1]),
        (pa.uint64(), [0, 2**63, 2**64 - 1]),
        (pa.decimal128(30, 0), [Decimal(-7), Decimal(12), Decimal(10**24)]),
        (pa.uuid(), [UUID(int=n) for n in (0, 7, 2**127)]),
        (pa.binary(), [b"\x00", b"7", b"\xff\xfe"]),
    ],
    ids=str,
)
def test_typed_ids_come_back_in_their_type(kind, ids, tmp_path):
    edges = pa.table({"source": pa.array(ids, kind), "target": pa.array(ids[1:] + ids[:1], kind)})
    found = dr.detect(edges, evidence=True, report=True, output=tmp_path).members["id"]
    assert (found.type, found.to_pylist()) == (kind, ids)
    assert dr.read_result(tmp_path).members["id"] == found
    assert dr.detect(edges, is_benign=lambda v: v.id == ids[1]).members["id"].to_pylist() == ids[::2]


def test_a_run_in_this_process_imports_neither_ray_nor_pandas(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\n")
    script = (
        "import sys, dupin_ray; print(dupin_ray.detect('edges.csv').rings[0].size, {'ray', 'pandas'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "3 set()\n"


@pytest.mark.parametrize("benign", [[UUID(int=7)], [str(UUID(int=7))], pa.array([UUID(int=7).bytes])])
def test_a_uuid_column_is_matched_by_a_list_in_any_form(benign):
    ids = [UUID(int=n) for n in (1, 7, 9)]
    edges = pa.table({"source": pa.array(ids, pa.uuid()), "target": pa.array(ids[1:] + ids[:1], pa.uuid())})
    assert dr.detect(edges, benign=benign).members["id"].to_pylist() == ids[::2]
