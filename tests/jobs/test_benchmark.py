"""The benchmark's own baselines give right answers, so that its ratios compare like with like."""

from pathlib import Path

import pytest

import dupin_ray as dr


@pytest.fixture
def setting(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "jobs")
    from bench.setting import Setting

    return Setting(tmp_path, 9, 1000, 1000, workers=2, repeats=1, gbbs=None, gbbs_cliques=None, data=None, plots=None)


def test_sql_and_every_format_agree_with_plain_peeling(setting):
    from bench import measure, peers, speed

    graph = setting.rmat(9)
    programs = [
        measure.dupin(path, *speed.PLAIN) for path in (setting.as_csv(graph), setting.with_string_ids(graph, "acct-"))
    ]
    densities = {program.run().density for program in [*programs, peers.script("sql_peeling", graph)]}
    assert densities == {dr.detect(graph, pruning="none", refine=False).rings[0].density}


@pytest.mark.parametrize("metric", ["dw", "fd"])
def test_sequential_peeling_comes_close_to_the_optimum(setting, metric):
    from bench.sequential import sequential

    optimum = dr.detect(setting.rmat(9), metric=metric, gap=0).rings[0].density
    assert 0.99 * optimum <= sequential(setting.rmat(9), metric).density <= optimum * (1 + 1e-9)
