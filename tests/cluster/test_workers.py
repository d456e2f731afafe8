"""The same rows give the same answer on any team. Teams are started once, since actors take a second to start."""

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import PRUNINGS, answer, clique, searches, skewed, small_rows, table
from support.known import each_case, keywords
from support.teams import loaded, on
from support.waves import counting_alone, small_waves

import dupin_ray as dr
from dupin_ray.base.options import Resources, Search
from dupin_ray.cluster.start import start_team
from dupin_ray.cluster.team import LocalTeam

REMNANT = "dupin_ray.search.remnant.REMNANT_SIZE"  # at 0, small sets are searched by the whole team as large ones are


@pytest.fixture(scope="module")
def teams():
    with contextlib.ExitStack() as stack:
        shapes = [Resources(workers=1, threads=1), Resources(workers=2, threads=2), Resources(workers=3, threads=1)]
        yield [stack.enter_context(contextlib.closing(start_team(shape))) for shape in shapes]


@each_case
def test_known_answers_are_the_same_on_two_and_three_workers(data, teams, case):
    reading, search = keywords(case)
    runs = [{"refine": False, "pruning": pruning} for pruning in PRUNINGS]
    expected = [answer(dr.detect(data / case["file"], **reading, **search, **run)) for run in runs]
    for team in teams[1:] if search["metric"] in ("tds", "kclids") else teams[1:2]:
        with loaded(team, data / case["file"], Search(**search), **reading) as detect:
            assert [answer(detect(**search, **run)) for run in runs] == expected


@settings(max_examples=30)
@given(
    small_rows(), searches, st.sampled_from(PRUNINGS), st.sampled_from([{"refine": False}, {}, {"gap": 0}]), st.data()
)
def test_any_team_and_any_order_of_rows_give_the_same_answer(teams, rows, search, pruning, refinement, data):
    options = search | refinement | {"pruning": pruning, "evidence": True, "vertices": {1: 0.3}, "benign": [7]}
    expected = answer(dr.detect(table(rows), threads=1, **options))
    for team in teams:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(REMNANT, data.draw(st.sampled_from([0, 20, 10**6])))
            assert answer(on(team, table(data.draw(st.permutations(rows))), **options)) == expected


@pytest.mark.parametrize("metric", ["dg", "dw", "fd", "tds", "kclids"])
def test_refined_rings_are_the_same_from_many_files_on_three_workers(teams, tmp_path, monkeypatch, metric):
    edges = skewed(3)
    for part, start in enumerate(range(0, len(edges), 900)):
        pq.write_table(edges.slice(start, 900), tmp_path / f"{part}.parquet")
    options = {"metric": metric, "top": 2, "evidence": True, "report": True}
    here, there = dr.detect(edges, **options), on(teams[2], tmp_path, **options)
    assert answer(there) == answer(here) and here.rings[0].passes
    assert [ring.picture for ring in there.rings] == [ring.picture for ring in here.rings]
    monkeypatch.setattr(REMNANT, 0)
    assert answer(on(teams[2], tmp_path, **options)) == answer(here)


@pytest.mark.parametrize("k", [3, 5])
def test_a_proof_by_counting_is_the_same_on_any_team(teams, monkeypatch, k):
    monkeypatch.setattr(REMNANT, 0)  # a worker on Ray would refine a remnant with the usual budgets
    edges, options = skewed(6, vertices=120, rows=4000), {"metric": "kclids", "k": k, "top": 2}
    with counting_alone(20):
        here, there = dr.detect(edges, **options), on(teams[2], edges[::-1], **options)
    assert answer(there) == answer(here) and here.rings[0].passes > 3


@pytest.mark.parametrize("metric", ["dg", "dw", "fd"])
def test_many_workers_exchange_little_and_agree_with_one(metric, monkeypatch):
    monkeypatch.setattr(REMNANT, 0)
    rng = np.random.default_rng(0)
    edges = table(list(zip(*rng.integers(6000, size=(2, 40_000)).tolist(), rng.random(40_000), strict=True)))
    many = on(LocalTeam(1, 9), edges, metric=metric, evidence=True)
    assert answer(many) == answer(dr.detect(edges, metric=metric, evidence=True))
    assert many.cluster["bytes_exchanged"] < len(edges) * (60 + 10 * many.rings[0].passes)


def test_callbacks_see_the_same_fields_on_every_team(teams):
    def esusp(e):
        return e.weight * e.count / e.source_degree + e.source_weight + 2 * e.target_weight + 1 / e.target_degree

    metric = dr.Metric(vsusp=lambda v: v.weight + v.degree / 9 + v.id % 3, esusp=esusp)
    options = {"metric": metric, "is_benign": lambda v: v.degree > 150, "vertices": {i: i / 7 for i in range(90)}}
    assert answer(on(teams[2], skewed(4), **options)) == answer(dr.detect(skewed(4), **options))


def test_more_workers_than_vertices(teams):
    for metric in ("dg", "dw", "fd"):
        assert on(teams[2], table([("a", "b", 1)]), metric=metric, gap=0).members["id"].to_pylist() == ["a", "b"]
    assert on(teams[2], table([("a", "b", 1)]), metric="tds").rings == []


def test_waves_buckets_and_batches_of_a_larger_graph(teams, tmp_path):
    """Over two million rows a worker, and tens of thousands of vertices, which small graphs never reach."""
    edges = skewed(5, vertices=60_000, rows=4_500_000)
    pq.write_table(edges, tmp_path / "edges.parquet", row_group_size=300_000)
    ends = np.sort(np.stack([edges["source"], edges["target"]]), axis=0)
    pairs = np.unique((ends[0] << 32 | ends[1])[ends[0] != ends[1]])
    result = on(teams[0], tmp_path)
    inside = np.isin(np.stack([pairs >> 32, pairs & 0xFFFFFFFF]), result.members["id"]).all(axis=0)
    assert (result.input["edges"], result.rings[0].density) == (len(pairs), inside.sum() / result.rings[0].size)
    assert answer(on(teams[2], tmp_path)) == answer(result)


@pytest.mark.parametrize("metric", ["dg", "dw", "tds"])
def test_many_waves_on_several_workers(teams, tmp_path, metric):
    edges = skewed(8, vertices=9000, rows=40_000)
    edges = edges.set_column(0, "source", pa.array([f"u{v}" if v % 3 else str(v) for v in edges["source"].to_pylist()]))
    for part, start in enumerate(range(0, len(edges), 1000)):
        pq.write_table(edges.slice(start, 1000), tmp_path / f"{part}.parquet")
    expected = answer(dr.detect(edges, metric=metric, evidence=True))
    for team in teams[1:]:
        once = on(team, tmp_path, metric=metric, evidence=True)
        with small_waves(team):
            many = on(team, tmp_path, metric=metric, evidence=True)
        assert answer(many) == answer(once) == expected and many.cluster["barriers"] > once.cluster["barriers"] + 4


def test_the_first_bad_row_is_reported_on_any_team(teams, tmp_path):
    """It is late in a long file, and the short files after it are bad from the start."""
    (tmp_path / "0.csv").write_text("source,target\na,b\n")
    (tmp_path / "1.csv").write_text("source,target\n" + "a,b\n" * 1_500_000 + "c,\n")
    for part in range(2, 8):
        (tmp_path / f"{part}.csv").write_text("source,target\nd,e\nf,\n")
    for team in (LocalTeam(3), *teams):
        with small_waves(team):
            with pytest.raises(dr.InputError, match=r"1\.csv, line 1500002"):
                on(team, tmp_path)
            skipping = on(team, tmp_path, skip_bad_rows=True).input
        assert skipping["bad_rows"] == 7 and "1.csv, line 1500002" in skipping["first_bad_row"]


def test_a_workers_error_arrives_as_itself(teams):
    with pytest.raises(dr.CallbackError, match="esusp returned -1") as caught:
        on(teams[1], table(clique(range(9))), metric=dr.Metric(esusp=lambda e: -e.count))
    assert type(caught.value) is dr.CallbackError


@pytest.mark.parametrize("metric", ["dw", "fd"])
def test_a_graph_with_huge_merchants_changes_on_three_workers(teams, monkeypatch, metric):
    """Most of the merchants' customers leave in the first round, so few of their entries are inside S."""
    rng = np.random.default_rng(1)
    hubs = np.stack([np.arange(1000, 61_000), rng.zipf(1.5, 60_000) % 200], axis=1)
    ends = rng.permutation(np.concatenate([hubs, rng.integers([1000, 0], [1900, 200], (9000, 2))]))
    rows = pa.table([*ends.T, 1 + rng.random(len(ends)), np.arange(len(ends))], ["source", "target", "weight", "ts"])
    search = {"metric": metric, "top": 3, "evidence": True, "benign": [1]}
    expected = [answer(dr.detect(rows[first:], **search)) for first in (0, 5000)]
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: teams[2])
    monkeypatch.setattr(teams[2], "close", lambda: None)
    with dr.load(rows[:60_000], time="ts") as graph:
        graph.add(rows[60_000:])
        assert answer(graph.detect(**search)) == expected[0]
        graph.expire(before=5000)
        assert answer(graph.detect(**search)) == expected[1]
