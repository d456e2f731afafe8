"""Public graphs, against answers that were computed in exact fractions, by minimum cut or by a linear program."""

import json
from itertools import takewhile

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import linprog
from support.graphs import PRUNINGS
from support.known import CASES, each_case, name_of
from support.waves import counting_alone

import dupin_ray as dr
from dupin_ray.cli import main


def command(data, case, *flags):
    run = CliRunner().invoke(main, ["detect", str(data / case["file"]), *case["flags"], "--json", *flags])
    assert run.exit_code == 0, run.output
    return json.loads(run.stdout)


@each_case
def test_peeling_gives_the_listed_answer(data, case):
    for pruning in PRUNINGS:
        summary = command(data, case, "--no-refine", "--pruning", pruning)
        ring, expected = summary["rings"][0], case[pruning]
        assert summary["input"]["vertices"] == case["vertices"]
        assert {name: ring[name] for name in expected} == expected | {
            "density": pytest.approx(expected["density"], 1e-9)
        }
        assert ring["upper_bound"] >= case["optimum"] * (1 - 1e-9)


@each_case
def test_refinement_brackets_the_optimum_and_gap_0_reaches_it(data, case):
    ring = command(data, case)["rings"][0]
    assert ring["converged"]
    assert ring["density"] <= case["optimum"] * (1 + 1e-9)
    assert case["optimum"] * (1 - 1e-9) <= ring["upper_bound"] <= 1.001 * ring["density"]
    exact = command(data, case, "--gap", "0")["rings"][0]
    assert exact["converged"]
    assert exact["density"] == pytest.approx(case["optimum"], 1e-9) == exact["upper_bound"]


@pytest.mark.parametrize(
    ("name", "triangles"), [("ca-GrQc.txt", 48_260), ("wiki-Vote.txt", 608_389), ("email-Enron.txt.gz", 727_044)]
)
def test_triangle_totals_match_snap(data, name, triangles):
    start = dr.detect(data / name, metric="tds", refine=False).rings[0].trace[0]
    assert round(start.density * start.size) == triangles


@pytest.mark.parametrize(("k", "optimum"), [(4, 242.25), (5, 775.2), (6, 1938)])
def test_netscience_matches_the_published_clique_optima(data, k, optimum):
    assert dr.detect(data / "netscience.mtx", metric="kclids", k=k, gap=0).rings[0].density == pytest.approx(optimum)


def test_fraudar_finds_the_block_that_its_authors_planted(data):
    found = dr.detect(data / "fraudar-example.txt", metric="fd", bipartite=True).members.to_pylist()
    assert {(row["id"], row["side"]) for row in found} == {(str(i), s) for i in range(20) for s in ("source", "target")}


@pytest.mark.parametrize("case", [c for c in CASES if not c or c["flags"][1] in ("tds", "kclids")], ids=name_of)
def test_counting_alone_brackets_the_optimum(data, case):
    with counting_alone(40):
        ring = command(data, case)["rings"][0]
    assert 0.98 * case["optimum"] <= ring["density"] <= case["optimum"] * (1 + 1e-9)
    assert case["optimum"] * (1 - 1e-9) <= ring["upper_bound"] <= 1.03 * case["optimum"]


def by_linear_program(terms, vertices):
    """Charikar's: maximise the sum of weight * y, where y <= x for each of a term's vertices and the x add up to 1."""
    place = {v: len(terms) + i for i, v in enumerate(vertices)}
    slots = [(i, place[v]) for i, (term, _) in enumerate(terms) for v in term]
    below = np.zeros((len(slots), len(terms) + len(place)))
    for row, (y, x) in zip(below, slots, strict=True):
        row[y], row[x] = 1, -1
    gains, total = [-w for _, w in terms] + [0] * len(place), [[0] * len(terms) + [1] * len(place)]
    return -linprog(gains, below, np.zeros(len(slots)), total, [1]).fun


@pytest.mark.parametrize("metric", ["dg", "dw", "tds", "kclids"])
@pytest.mark.parametrize("name", ["karate_club", "les_miserables", "florentine_families", "davis_southern_women"])
def test_the_graphs_that_come_with_networkx_match_a_linear_program(name, metric):
    graph, k = getattr(nx, f"{name}_graph")(), {"tds": 3, "kclids": 4}.get(metric, 2)
    groups = [group for group in takewhile(lambda g: len(g) <= k, nx.enumerate_all_cliques(graph)) if len(group) == k]
    optimum = by_linear_program([(g, graph.edges[g].get("weight", 1) if metric == "dw" else 1) for g in groups], graph)
    exact, close, plain = (dr.detect(graph, metric=metric, **how).rings for how in ({"gap": 0}, {}, {"refine": False}))
    assert [ring.density for ring in exact] == pytest.approx([optimum] if groups else [])
    for ring, factor in zip(close + plain, (1.001, 1.1 * k), strict=bool(groups)):
        assert optimum / factor <= ring.density <= optimum + 1e-7 and ring.upper_bound >= optimum - 1e-7
