"""`surprise` against its plain formula, on planted rings, and on graphs that have none."""

import json
import math
from collections import Counter
from itertools import combinations, product

import duckdb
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
from dupin_ray.generate.payments import honest_ends
from dupin_ray.schedule import run_scheduled
from dupin_ray.surprise.blocks import search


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


@settings(max_examples=60)
@given(small_rows(), st.booleans())
def test_a_tiny_graph_gives_no_ring_that_is_not_unusual(rows, two_sided):
    """Among many lone pairs, the denser of the drawn graphs are rings, and the sparser ones are not."""
    everything = [*rows, *((v, v + 1, 1.0) for v in range(100, 500, 2))]
    result = dr.detect(table(everything), metric="surprise", bipartite=two_sided, top=2)
    for ring in result.rings:
        assert (
            0 < ring.surprise == pytest.approx(plainly(everything, members(result, ring.ring), two_sided)[0], abs=1e-4)
        )
    assert result.members.num_rows == sum(ring.size for ring in result.rings)
    drawn = {
        (row[end], ("source", "target")[end] if two_sided else None)
        for row in rows
        for end in (0, 1)
        if two_sided or row[0] != row[1]
    }
    assert result.rings or plainly(everything, drawn, two_sided)[0] < 1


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


def with_many_rings(count):
    """Blocks of 10 by 6 new accounts among payments, each with a payment from every customer for cover."""
    rng = np.random.default_rng(count)
    honest = honest_ends(rng, 30_000, 300_000)
    blocks = [np.argwhere(rng.random((10, 6)) < 0.8) - 10 * (ring + 1) for ring in range(count)]
    cover = np.stack([-1 - np.arange(10 * count), rng.choice(honest[:, 1], 10 * count)], axis=1)
    return np.concatenate([honest, *blocks, cover])


def test_all_rings_come_in_one_search_whose_barriers_do_not_grow_with_them():
    options = {"metric": "surprise", "bipartite": True, "top": "all", "evidence": True}
    few, many = (on(LocalTeam(1, 3), with_many_rings(count), **options) for count in (3, 150))
    assert (len(few.rings), len(many.rings)) == (3, 150)
    assert many.cluster["barriers"] <= few.cluster["barriers"] + search.MOST_TURNS
    found = many.members.to_pylist()
    assert len({(member["id"], member["side"]) for member in found}) == len(found)
    assert len({(member["ring"], member["id"] // 10) for member in found if member["id"] < 0}) == 150
    assert [ring.surprise for ring in many.rings] == sorted((ring.surprise for ring in many.rings), reverse=True)

    first = dr.detect(with_many_rings(150), **options | {"top": 7})
    assert first.rings == many.rings[:7]
    assert first.members.to_pylist() == [member for member in found if member["ring"] <= 7]


@pytest.mark.parametrize("two_sided", [False, True])
def test_a_graph_too_large_for_one_piece_is_peeled_or_halved_first(monkeypatch, two_sided):
    monkeypatch.setattr(search, "LEAST_PIECE", 300)
    rows, blocks = planted(3, two_sided)
    blocks.append(range(3000, 3050))
    rows += product(blocks[-1], blocks[-1]) if two_sided else combinations(blocks[-1], 2)
    rows += (np.random.default_rng(0).random((12_000, 2)) ** 2 * [900, 300]).astype(int).tolist()
    options = {"metric": "surprise", "bipartite": two_sided, "top": "all"}
    result = dr.detect(table(rows), **options)
    assert [{v for v, _ in members(result, ring.ring)} for ring in result.rings] == [set(b) for b in blocks[::-1]]
    assert answer(on(LocalTeam(2, 3), table(rows[::-1]), **options)) == answer(result)


def test_hop_gives_the_same_rings_on_any_team_and_each_agrees_with_the_formula(data):
    transfers, benign = data / "real/hop-transfers.parquet", data / "real/hop-benign.parquet"
    options = {"metric": "surprise", "top": "all", "benign": benign}
    result = dr.detect(transfers, **options)
    assert answer(on(LocalTeam(1, 3), transfers, **options)) == answer(result)
    found = result.members.select(["ring", "id"])  # noqa: F841
    by_formula = duckdb.sql(f"""
        with edges as (select distinct least(source, target) u, greatest(source, target) v from '{transfers}'
                       where source != target),
        degrees as (select id, count(*) d, length(bin(count(*))) band
                    from (select u id from edges union all select v from edges) group by id),
        member as (select *, count(*) over (partition by ring) n from found join degrees using (id)),
        inside as (select a.ring, a.d * b.d product, count(*) over (partition by a.ring) * 2 / (a.n * (a.n - 1)) r
                   from edges join member a on a.id = u join member b on b.id = v where a.ring = b.ring),
        bands as (select ring, count(*) k, any_value(everyone) n from member
                  join (select band, count(*) everyone from degrees group by band) using (band) group by ring, band)
        select sum(part) from (
            select ring, ln(1 + r * (select 2 * count(*) from edges) / product) - 1 part from inside union all
            select ring, lgamma(k + 1) + lgamma(n - k + 1) - lgamma(n + 1) - 2 * ln(k + 1) from bands
        ) group by ring order by ring""").fetchall()
    assert [ring.surprise for ring in result.rings] == pytest.approx([row[0] for row in by_formula], abs=1e-4)
    labels = pq.read_table(data / "real/hop-labels.parquet")
    flagged, is_sybil = np.isin(labels["id"], result.members["id"]), labels["sybil"].to_numpy()
    assert 2 * (flagged & is_sybil).sum() / (flagged.sum() + is_sybil.sum()) > 0.6


@pytest.mark.parametrize("metric", ["dg", "fd", "tds", dr.Metric()])
def test_a_density_has_no_last_ring(metric):
    with pytest.raises(dr.OptionError, match="--top all is for --metric surprise"):
        dr.detect(table(clique(range(4))), metric=metric, top="all")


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
        (tmp_path / "out").glob("2026*"),
    )
    assert len(result.rings) == 2 and len(truth ^ set(result.members["id"].to_pylist())) < len(truth) / 25
    ring, page = result.rings[0], (folder / "report.html").read_text()
    words = f"{ring.edges:,} links among these accounts, where {ring.expected_edges:.0f} would be expected"
    assert words in page and words in str(result) and "honest community" in page and "proved" not in page
    assert dr.read_result(folder).rings == result.rings
    assert json.loads((folder / "summary.json").read_text())["rings"][0]["upper_bound"] is None
