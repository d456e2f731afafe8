"""Peeling and refinement in one process, against the reference and brute force."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support.graphs import PRUNINGS, answer, clique, members, searches, skewed, small_rows, table
from support.reference import Instance
from support.waves import counting_alone

import dupin_ray as dr
from dupin_ray.kernels.dense import cut

priors = st.none() | st.dictionaries(st.integers(0, 10), st.sampled_from([0.0, 0.5, 2.0, 9.0]), min_size=1)


def instance(rows, search, given_priors=None):
    return Instance(rows, **search, priors={(v, None): w for v, w in (given_priors or {}).items()})


@settings(max_examples=400)
@given(small_rows(), searches, st.sampled_from(PRUNINGS), st.sampled_from([0, 0.1, 0.5, 2]), priors)
def test_peeling_agrees_with_the_reference_and_keeps_its_guarantee(rows, search, pruning, epsilon, vertices):
    plain = instance(rows, search, vertices)
    result = dr.detect(table(rows), **search, pruning=pruning, epsilon=epsilon, refine=False, vertices=vertices)
    optimum, _ = plain.optimum(plain.vertices)
    if not optimum:
        assert result.rings == [] and result.members.num_rows == 0
        return
    ring = result.rings[0]
    assert ring.density == pytest.approx(plain.density(members(result)), 1e-12)
    assert ring.density * plain.k * (1 + epsilon) >= optimum * (1 - 1e-12)
    assert ring.upper_bound >= optimum * (1 - 1e-15)
    best, rounds, trims, close = plain.peel(plain.vertices, epsilon, pruning)
    if not close or all(Fraction(w).denominator <= 4 for _, w in plain.terms):
        assert (members(result), ring.rounds, ring.trims) == (best, rounds, trims)


@settings(max_examples=100)
@given(small_rows(vertices=5), st.sampled_from(["dg", "dw", "fd"]))
def test_a_bipartite_graph_keeps_its_sides_apart(rows, metric):
    plain = Instance(rows, metric, bipartite=True)
    optimum, _ = plain.optimum(plain.vertices)
    assume(optimum)
    result = dr.detect(table(rows), metric=metric, bipartite=True, gap=0)
    assert (result.input["vertices"], result.input["self_loops"]) == (len(plain.vertices), 0)
    assert result.rings[0].density == pytest.approx(optimum, 1e-9) == plain.density(members(result))


@settings(max_examples=300)
@given(small_rows(), searches, priors, st.sets(st.integers(0, 8), max_size=2), st.sampled_from([None, 0.05, 0.001, 0]))
def test_every_ring_is_bounded_by_brute_force(rows, search, vertices, benign, gap):
    plain = instance(rows, search, vertices)
    options = {"refine": False} if gap is None else {"gap": gap}
    result = dr.detect(table(rows), **search, vertices=vertices, benign=sorted(benign), top=3, evidence=True, **options)
    left, whole = plain.vertices - {(v, None) for v in benign}, plain.weights(plain.vertices)
    for ring in result.rings:
        found, (optimum, largest) = members(result, ring.ring), plain.optimum(left)
        assert found <= left and len(found) == ring.size
        assert ring.density == pytest.approx(plain.density(found), 1e-12)
        assert ring.upper_bound >= optimum * (1 - 1e-15)
        if gap is not None:
            assert ring.converged and ring.upper_bound <= ring.density * (1 + gap + 1e-9)
        if gap == 0 and all(Fraction(w).denominator <= 4 for _, w in plain.terms):
            assert found == largest
        scores = plain.weights(found)
        for row in result.members.to_pylist():
            if row["ring"] == ring.ring:
                v = row["id"], None
                assert row["score"] == pytest.approx(scores[v], 1e-12)
                assert row["share"] == pytest.approx(scores[v] / whole[v] if whole[v] else 0, 1e-12)
        left -= found
    assert len(result.rings) == 3 or not plain.optimum(left)[0]


@pytest.mark.parametrize("search", [{"metric": m} for m in ("dg", "dw", "fd", "tds", "kclids")], ids=str)
def test_threads_row_order_and_residence_change_nothing(search):
    edges, search = skewed(1), search | {"top": 2, "evidence": True}
    shuffled = edges.take(np.random.default_rng(2).permutation(len(edges)))
    expected = answer(dr.detect(edges, threads=1, **search))
    assert answer(dr.detect(shuffled, threads=3, **search)) == expected
    with dr.load(shuffled, threads=2) as graph:
        assert answer(graph.detect(**search)) == answer(graph.detect(**search)) == expected


@pytest.mark.parametrize("pruning", PRUNINGS)
def test_epsilon_0_ends_on_a_regular_graph(pruning):
    cycle = [(i, (i + step) % 999, 0.1) for i in range(999) for step in (1, 2, 3)]
    for metric in ("dg", "dw", "fd", "tds"):
        ring = dr.detect(table(cycle), metric=metric, epsilon=0, pruning=pruning).rings[0]
        assert (ring.size, ring.rounds, ring.converged) == (999, 1, True)


@pytest.mark.parametrize("size", [4, 30])
@pytest.mark.parametrize("options", [{}, {"gap": 0}], ids=str)
def test_a_long_chain_beside_a_clique_is_peeled_in_few_steps(size, options):
    chain = np.stack([np.arange(100, 200_100), np.arange(101, 200_101)], axis=1)
    result = dr.detect(np.concatenate([chain, np.array(clique(range(size)), int)[:, :2]]), top=2, **options)
    assert members(result) == {(v, None) for v in range(size)}
    assert [ring.density for ring in result.rings] == [(size - 1) / 2, 200_000 / 200_001]
    assert all(ring.converged and ring.trims <= 64 * ring.rounds for ring in result.rings)


def test_gap_0_takes_all_of_two_equally_dense_groups_and_tells_them_apart():
    result = dr.detect(table([*clique(range(5)), *clique(range(10, 15)), (0, 20, 1), (20, 21, 1)]), gap=0)
    assert (result.rings[0].size, result.rings[0].components) == (10, 2)
    assert result.members["component"].to_pylist() == [1] * 5 + [2] * 5


def test_evidence_has_each_edge_of_the_ring_with_its_direction_and_summed_weight():
    rows = [("b", "a", 2.0), ("b", "a", 3.0), ("a", "b", 4.0), ("c", "a", 6.0), ("x", "c", 0.5)]
    edges = dr.detect(table(rows), metric="dw", evidence=True).edges
    assert [tuple(row.values()) for row in edges.to_pylist()] == [(1, "a", "b", 4), (1, "b", "a", 5), (1, "c", "a", 6)]
    plain = dr.detect(table(rows), evidence=True).edges
    assert [tuple(row.values())[1:] for row in plain.to_pylist()] == [("a", "b", 1), ("a", "c", 1), ("c", "x", 1)]


@pytest.mark.parametrize("unit", [5e-324, 1e-300, 1e-9, 1e19, 1e300])
def test_weights_of_any_magnitude_keep_their_units(unit):
    rows = [(u, v, 4 * unit) for u, v, _ in clique(range(5))] + [(7, 8, unit), (8, 9, 0.0)]
    ring = dr.detect(table(rows), metric="dw").rings[0]
    assert (ring.size, ring.density) == (5, pytest.approx(8 * unit, rel=1e-12, abs=0))


@pytest.mark.parametrize("huge", [1e18, 1e300])
def test_what_a_search_excludes_does_not_blunt_it(huge):
    rows = [(u, v, 0.003) for u, v, _ in clique(range(4))] + [(u, v, 0.001) for u, v, _ in clique(range(10, 16))]
    clean = dr.detect(table(rows), metric="dw", evidence=True)
    assert clean.rings[0].density == pytest.approx(0.0045, rel=1e-15)
    heavy = table([*rows, (8, 9, huge)])
    for result in (
        dr.detect(table([*rows, (7, 7, 1.0)]), metric="dw", evidence=True, vertices={7: huge}),
        dr.detect(heavy, metric="dw", evidence=True, benign=[8, 9], vertices={8: huge}),
        dr.detect(heavy, metric="dw", evidence=True, is_benign=lambda v: (v.id == 8) | (v.id == 9)),
    ):
        assert answer(result)[:3] == answer(clean)[:3]
    later = dr.detect(heavy, metric="dw", top=3).rings
    assert [(ring.size, ring.density) for ring in later[:2]] == [(2, huge / 2), (4, clean.rings[0].density)]
    assert later[2].density == dr.detect(table(rows[6:]), metric="dw").rings[0].density


def test_a_share_counts_edges_that_are_too_heavy_for_the_search():
    rows = [*clique(range(4)), (0, 9, 1e300), (1, 9, 3e20), (2, 9, 1.0)]
    shares = dr.detect(table(rows), metric="dw", benign=[9]).members["share"].to_pylist()
    assert shares == pytest.approx([3e-300, 1e-20, 0.75, 1], rel=1e-9, abs=0)


@pytest.mark.parametrize("search", [{"metric": "dg"}, {"metric": "dw"}, {"metric": "kclids", "k": 3}], ids=str)
def test_the_work_of_a_cut_does_not_depend_on_the_order_of_rows(monkeypatch, search):
    edges, discharge, works = skewed(7, vertices=150, rows=1500), cut.discharge, []
    monkeypatch.setattr(cut, "discharge", lambda *args: works[-1].append(discharge(*args)) or works[-1][-1])
    monkeypatch.setattr("dupin_ray.search.refine.PASSES_BEFORE_CUT", 5)
    for seed in range(3):
        works.append([])
        shuffled = edges.take(np.random.default_rng(seed).permutation(len(edges)))
        dr.detect(shuffled.set_column(0, "source", shuffled["source"].cast("string")), gap=0, **search)
    assert works[0] == works[1] == works[2] and sum(works[0]) > 100


def test_a_dense_core_is_counted_without_being_listed():
    ring = dr.detect(table([*clique(range(120)), (0, 500, 1)]), metric="kclids", k=8).rings[0]
    assert (ring.size, ring.density, ring.converged) == (120, math.comb(120, 8) / 120, True)


@pytest.mark.parametrize("k", range(3, 13))
def test_clique_counts_of_a_multipartite_graph_match_the_formula(k):
    rows = [(u, v, 1) for u, v, _ in clique(range(26)) if u // 2 != v // 2]
    ring = dr.detect(table(rows), metric="kclids", k=k).rings[0]
    assert ring.density == math.comb(13, k) * 2**k / 26


def test_a_count_that_would_overflow_is_an_error_that_names_k():
    with pytest.raises(dr.InputError, match="k = 20"):
        dr.detect(table(clique(range(200))), metric="kclids", k=20)


def test_a_core_with_too_many_cliques_to_list_is_proved_but_not_exactly():
    rows = [(u, v, 1) for u, v, _ in clique(range(90)) if u + 1 != v or v > 8]
    optimum = sum(math.comb(10 - j, j) * math.comb(81, 7 - j) for j in range(6)) / 90  # nine vertices lack a path
    close, exact = (dr.detect(table(rows), metric="kclids", k=7, gap=gap) for gap in (0.001, 0))
    assert close.rings[0].converged and close.rings[0].density <= optimum <= close.rings[0].upper_bound
    assert exact.rings[0].density == optimum < exact.rings[0].upper_bound < 1.0001 * optimum
    assert not exact.rings[0].converged and "cliques" in exact.warnings[0]


@settings(max_examples=60)
@given(small_rows(vertices=11), st.sampled_from([3, 4, 5]), st.sampled_from([1, 3, 300]), st.sampled_from([0.01, 1e-6]))
def test_the_bound_from_counting_alone_is_never_under_brute_force(rows, k, counts, gap):
    plain = Instance(rows, "kclids", k)
    optimum = plain.optimum(plain.vertices)[0]
    with counting_alone(counts):
        result = dr.detect(table(rows), metric="kclids", k=k, gap=gap, pruning="none", epsilon=1)
    for ring in result.rings:
        assert float(plain.density(members(result))) == ring.density <= float(optimum) <= ring.upper_bound
        assert ring.converged or counts < 300
    assert len(result.rings) == bool(optimum)


def test_cliques_of_a_bipartite_graph_are_no_ring_and_no_error():
    result = dr.detect(table(clique(range(5))), metric="tds", bipartite=True, evidence=True)
    assert (result.rings, result.members.num_rows, result.edges.num_rows) == ([], 0, 0)
    assert "bipartite" in result.warnings[0]


@pytest.mark.parametrize("budgets", [("FEW_ENDS", "FEW_ENDS_A_VERTEX", "MAX_LISTED_ENDS"), ("MAX_CUT_ENDS",)], ids=str)
def test_a_spent_budget_leaves_a_true_bound_and_a_warning(monkeypatch, budgets):
    edges = skewed(6, vertices=60, rows=700)
    optimum = dr.detect(edges, metric="tds", gap=0).rings[0].density
    for budget in budgets:
        monkeypatch.setattr(f"dupin_ray.search.refine.{budget}", 1)
    result = dr.detect(edges, metric="tds", gap=0)
    ring = result.rings[0]
    assert 0.99 * optimum <= ring.density <= optimum < ring.upper_bound
    assert not ring.converged and "only proved" in result.warnings[0]
