"""A new edge metric is one line in `WEIGHTED`, on a fresh graph and on one that changes."""

import pyarrow as pa
import pytest
from support.graphs import skewed

import dupin_ray as dr
from dupin_ray.base import metrics, options


@pytest.fixture
def root_metric(monkeypatch):
    line = dr.Metric(vsusp=metrics.given_weight, esusp=lambda e: e.weight**0.5)
    monkeypatch.setitem(metrics.WEIGHTED, "root", line)
    monkeypatch.setattr(options, "METRICS", (*options.METRICS, "root"))


def by_roots(rows):
    """The same search as `dw`, on a table that has the root of each pair's sum."""
    pairs = rows.group_by(["source", "target"]).aggregate([("weight", "sum")])
    roots = pairs.select(["source", "target"]).append_column("weight", [pairs["weight_sum"].to_numpy() ** 0.5])
    return dr.detect(roots, metric="dw", gap=0)


def assert_same_ring(result, expected):
    assert result.rings[0].density == pytest.approx(expected.rings[0].density)
    assert set(result.members["id"].to_pylist()) == set(expected.members["id"].to_pylist())


def test_a_metric_of_one_line_weighs_edges_fresh_and_live(root_metric):
    first, later = skewed(1, 60, 900), skewed(2, 60, 900)
    assert_same_ring(dr.detect(first, metric="root", gap=0), by_roots(first))
    with dr.load(first, metric="root") as graph:
        assert_same_ring(graph.detect(gap=0), by_roots(first))
        graph.add(later)
        assert_same_ring(graph.detect(gap=0), by_roots(pa.concat_tables([first, later])))
