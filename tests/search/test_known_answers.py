"""The public graphs, against answers that were computed in exact fractions and by minimum cut."""

import json

import pytest
from click.testing import CliRunner
from support.graphs import PRUNINGS
from support.known import each_case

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
