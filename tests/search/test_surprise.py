"""`surprise` against its plain formula, on planted rings, and on graphs that have none."""

import json
import math
from collections import Counter
from itertools import combinations, product

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import answer, clique, members, small_rows, table
from support.teams import on

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.generate import generate
from dupin_ray.schedule import run_scheduled


def plainly(rows, ring, two_sided):
    """The ring's surprise, its edges, those of chance, and each member's evidence."""
    sides = ("source", "target") if two_sided else (None, None)
    edges = {frozenset(zip(row[:2], sides, strict=True)) for row in rows if two_sided or row[0] != row[1]}
    degree, m = Counter(v for edge in edges for v in edge), len(edges) * (1 if two_sided else 2)
    pairs = [pair for pair in combinations(ring, 2) if not two_sided or pair[0][1] != pair[1][1]]
    inside = [pair for pair in pairs if frozenset(pair) in edges]
    gains = {(u, v): math.log(1 + len(inside) / len(pairs) * m / degree[u] / degree[v]) for u, v in inside}
    everyone, chosen = (Counter((v[1], degree[v].bit_length()) for v in some) for some in (degree, ring))
    naming = sum(math.log(math.comb(everyone[band], k) * (k + 1) ** 2) for band, k in chosen.items())
    evidence = {v: sum(gain / 2 for pair, gain in gains.items() if v in pair) for v in ring}
    expected = sum(degree[u] * degree[v] for u, v in pairs) / m
    return sum(gains.values()) - len(inside) - naming, len(inside), expected, evidence


def planted(seed, two_sided):
    """Two blocks of new accounts among skewed random rows, each with a few rows to the outside."""
    rng = np.random.default_rng(seed)
    rows = (rng.random((4000, 2)) ** 2 * [900, 300]).astype(int).tolist()
    blocks = [range(1000, 1014), range(2000, 2020)]
    for block in blocks:
        pairs = product(block, block) if two_sided else combinations(block, 2)
        rows += [pair for pair in pairs if rng.random() < 0.7] + [(v, int(rng.integers(50))) for v in block]
    return rows, blocks


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_rings_are_the_planted_ones_and_agree_with_the_formula(seed, two_sided):
    rows, blocks = planted(seed, two_sided)
    result = dr.detect(table(rows), metric="surprise", bipartite=two_sided, top=4, evidence=True)
    assert [{v for v, _ in members(result, ring.ring)} for ring in result.rings] == [set(b) for b in blocks[::-1]]
    for ring in result.rings:
        surprise, edges, expected, evidence = plainly(rows, members(result, ring.ring), two_sided)
        assert (ring.surprise, ring.edges, ring.expected_edges) == pytest.approx((surprise, edges, expected))
        assert (ring.density, ring.upper_bound) == (edges / ring.size, None)
        scores = {(m["id"], m["side"]): m["score"] for m in result.members.to_pylist() if m["ring"] == ring.ring}
        assert scores == pytest.approx(evidence) and list(scores.values()) == sorted(scores.values())[::-1]
    assert result.edges.num_rows == sum(ring.edges for ring in result.rings)


@given(small_rows(), st.booleans())
def test_a_tiny_graph_gives_no_ring_that_is_not_unusual(rows, two_sided):
    result = dr.detect(table(rows), metric="surprise", bipartite=two_sided, top=2)
    assert all(plainly(rows, members(result, ring.ring), two_sided)[0] > 0 for ring in result.rings)
    assert result.members.num_rows == sum(ring.size for ring in result.rings)


@pytest.mark.parametrize("two_sided", [False, True])
def test_any_team_and_a_resident_graph_give_the_same_bits(two_sided):
    rows = [(f"a{u}", f"a{v}") for u, v in [*planted(1, two_sided)[0], *nx.relaxed_caveman_graph(9, 9, 0.3, 1).edges]]
    options = {"metric": "surprise", "top": 4, "evidence": True}
    expected = answer(dr.detect(table(rows), bipartite=two_sided, **options))
    assert answer(on(LocalTeam(2, 3), table(rows[::-1]), bipartite=two_sided, **options)) == expected
    with dr.load(table(rows), bipartite=two_sided) as graph:
        plain = answer(graph.detect())
        assert answer(graph.detect(**options)) == answer(graph.detect(**options)) == expected
        assert answer(graph.detect()) == plain and len(expected[0]) >= 2


def test_benign_vertices_are_in_no_ring():
    rows, blocks = planted(2, False)
    for benign in ({"benign": [*blocks[1], 1000]}, {"is_benign": lambda v: (v.id >= 2000) | (v.id == 1000)}):
        result = dr.detect(table(rows), metric="surprise", top=3, **benign)
        assert sorted(result.members["id"].to_pylist()) == list(blocks[0][1:])


def test_a_graph_that_is_one_clique_is_what_its_degrees_explain():
    assert dr.detect(table(clique(range(20))), metric="surprise").rings == []


def test_clean_payments_are_nothing_unusual(tmp_path):
    generate(str(tmp_path / "in"), shape="payments", rows=60_000, rings=0)
    flags = ["--metric", "surprise", "--bipartite", "--report", "--output", str(tmp_path / "out")]
    run = CliRunner().invoke(main, ["detect", str(tmp_path / "in"), *flags])
    assert run.exit_code == 0 and "nothing unusual" in run.stdout
    assert "nothing unusual" in (tmp_path / "out" / "report.html").read_text()
    assert dr.read_result(tmp_path / "out").rings == []


def test_a_scheduled_run_finds_the_rings_among_payments_and_tells_them_in_words(tmp_path):
    assert generate(str(tmp_path / "in"), shape="payments", rows=100_000, rings=2) > 101_500
    options = {"metric": "surprise", "bipartite": True, "top": 3, "report": True, "time": "dt"}
    result = run_scheduled(tmp_path / "in", tmp_path / "out", window="8d", at="2026-01-09", **options)
    truth, (folder,) = (
        set(pq.read_table(tmp_path / "in" / "_rings.parquet")["id"].to_pylist()),
        (tmp_path / "out").iterdir(),
    )
    assert len(result.rings) == 2 and len(truth ^ set(result.members["id"].to_pylist())) < len(truth) / 25
    ring, page = result.rings[0], (folder / "report.html").read_text()
    words = f"{ring.edges:,} links among these accounts, where {ring.expected_edges:.0f} would be expected"
    assert words in page and words in str(result) and "honest community" in page and "proved" not in page
    assert dr.read_result(folder).rings == result.rings
    assert json.loads((folder / "summary.json").read_text())["rings"][0]["upper_bound"] is None
