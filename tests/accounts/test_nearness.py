"""--known, against personalised PageRank in SciPy."""

import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from support.teams import on

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam

SIZE = 400
KNOWN, BENIGN = [3, 40, 41, 250, 399], [0, 1]


def random_rows():
    """Rows with hubs, loops, repeats and both directions."""
    return (np.random.default_rng(5).random((1200, 2)) ** 2 * SIZE).astype(np.int64)


def links_of(ends, benign):
    ends = ends[(ends[:, 0] != ends[:, 1]) & ~np.isin(ends, benign).any(axis=1)]
    directed = sp.csr_array((np.ones(len(ends)), ends.T), shape=(2 * SIZE, 2 * SIZE))
    return ((directed + directed.T) > 0).astype(float)


def plain_nearness(links, known):
    degrees = np.maximum(links.sum(axis=1), 1)
    restart = np.isin(np.arange(len(degrees)), known) * (links.sum(axis=1) > 0)
    ranks = restart = restart / restart.sum()
    for _ in range(20):
        ranks = 0.15 * restart + 0.85 * (links @ (ranks / degrees))
    return ranks / degrees


@pytest.mark.parametrize(("metric", "bipartite"), [("dg", False), ("fd", False), ("surprise", True)])
def test_nearness_equals_scipy_with_the_same_bits_on_any_team(tmp_path, metric, bipartite):
    rows = random_rows()
    options = {"metric": metric, "bipartite": bipartite, "known": KNOWN, "benign": BENIGN, "accounts": True}
    one, three = (on(LocalTeam(2, size), rows, output=tmp_path / str(size), **options) for size in (1, 3))
    by_id = [("id", "ascending"), ("side", "ascending")]
    assert one.accounts.sort_by(by_id) == three.accounts.sort_by(by_id)
    assert (one.nearest, one.members, one.rings) == (three.nearest, three.members, three.rings)

    def vertices(table):
        return table["id"].to_numpy() + SIZE * np.equal(table["side"].to_pylist(), "target")

    shifts = (0, SIZE) if bipartite else (0,)
    known, benign = ([account + shift for account in listed for shift in shifts] for listed in (KNOWN, BENIGN))
    links = links_of(rows + np.array([0, shifts[-1]]), benign)
    expected = plain_nearness(links, known)
    np.testing.assert_allclose(three.accounts["nearness"], expected[vertices(three.accounts)], rtol=1e-6, atol=1e-15)
    expected[known] = 0
    np.testing.assert_allclose(three.nearest["nearness"], np.sort(expected[expected > 0])[::-1], rtol=1e-6)
    hops = dijkstra(links, indices=known, min_only=True)
    assert three.nearest["hops"].to_pylist() == hops[vertices(three.nearest)].tolist()
    assert [ring.known for ring in three.rings] == [np.isin(vertices(three.members), known).sum() for _ in three.rings]


def test_each_near_account_has_shortest_paths_to_known_ones(tmp_path):
    rows = random_rows()
    result = dr.detect(rows, known=KNOWN, benign=BENIGN, output=tmp_path, report=True)
    links = links_of(rows, BENIGN).toarray()
    for account in result.nearest.to_pylist():
        assert account["paths"] and account["known_neighbours"] == links[account["id"], KNOWN].sum()
        for path in account["paths"]:
            assert len(path) == account["hops"] and path[-1] in KNOWN
            assert links[[account["id"], *path[:-1]], path].all()
    assert dr.read_result(tmp_path).nearest.to_pylist() == result.nearest.to_pylist()
    assert (
        "Nearest to known fraud" in str(result) and "Nearest to known fraud" in (tmp_path / "report.html").read_text()
    )


def test_known_accounts_do_not_teach_the_past():
    strangers = [(f"s{day}-{i}", f"t{i}", day) for day in range(28) for i in range(100)]
    crew = [(f"c{i}", f"m{j}", day) for day in range(28) for i in range(8) for j in range(3)]
    rows = pa.table(list(zip(*strangers + crew, strict=True)), ["source", "target", "day"])
    options = {"metric": "surprise", "bipartite": True, "time": "day", "since": 21, "history": "21s"}
    assert dr.detect(rows, **options).rings == []
    (ring,) = dr.detect(rows, known=[f"c{i}" for i in range(8)], **options).rings
    assert (ring.size, ring.known) == (11, 8)


def test_a_list_that_names_nobody_gets_a_warning():
    result = dr.detect([(1, 2)], known=[7])
    assert result.nearest.num_rows == 0 and "None of the ids in --known" in result.warnings[0]
