"""--transactions on a live graph: always the rows of a fresh run, from as few files as can be."""

import itertools

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.watching import Watched, block

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam


def clique(accounts, day, amount=1.0):
    return [
        {"source": one, "target": other, "amount": amount, "day": f"2026-03-{day:02}"}
        for one, other in itertools.combinations(accounts, 2)
    ]


def same_as_fresh(graph, rows):
    live = graph.detect(top=2, transactions=True)
    fresh = dr.detect(pa.Table.from_pylist(rows), time="day", top=2, transactions=True)
    assert live.transactions.to_pylist() == fresh.transactions.to_pylist()
    assert (live.rings, live.members) == (fresh.rings, fresh.members)
    assert [ring.activity for ring in live.rings] == [ring.activity for ring in fresh.rings]
    return live


@pytest.fixture
def three_workers(monkeypatch):
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, 3))


def test_transactions_follow_additions_expiry_and_removals(three_workers):
    rows = clique("abcde", 1) + clique("abcde", 3) + clique("wxyz", 3)
    with dr.load(pa.Table.from_pylist(rows), time="day") as graph:
        same_as_fresh(graph, rows)

        # As many rows come as go, at the same times, so only their amounts tell them from the earlier ones.
        graph.expire("2026-03-02")
        graph.add(pa.Table.from_pylist(clique("abcde", 1, amount=2.0)))
        rows = rows[10:] + clique("abcde", 1, amount=2.0)
        same_as_fresh(graph, rows)

        graph.remove([("w", "x")])
        corrected = clique("wx", 3, amount=5.0)
        graph.add(pa.Table.from_pylist(corrected))
        rows = [row for row in rows if (row["source"], row["target"]) != ("w", "x")] + corrected
        assert [ring.amount for ring in same_as_fresh(graph, rows).rings] == [30.0, 10.0]


def test_only_the_files_of_changed_rings_are_read_again(tmp_path, three_workers):
    def stored(name, rows):
        pq.write_table(pa.Table.from_pylist(rows), tmp_path / name)
        return tmp_path / name

    rows = clique("abcde", 1) + clique("wxyz", 2)
    files = [stored("1.parquet", rows[:10]), stored("2.parquet", rows[10:])]
    with dr.load(files, time="day") as graph:
        same_as_fresh(graph, rows)
        files[0].unlink()  # From here on, reading it again would be an error.

        strangers = clique("pq", 1)
        graph.add(stored("3.parquet", strangers))
        (tmp_path / "3.parquet").unlink()
        same_as_fresh(graph, rows + strangers)

        grown = clique("uvwxyz", 4)  # The second ring grows, and takes the first place.
        graph.add(stored("4.parquet", grown))
        assert [ring.rows for ring in same_as_fresh(graph, rows + strangers + grown).rings] == [21, 10]

        graph.add(stored("5.parquet", clique("ab", 5)))
        with pytest.raises(dr.InputError, match=r"1\.parquet"):
            graph.detect(top=2, transactions=True)


def test_rows_of_the_past_are_no_transactions():
    strangers = [row for day in range(1, 7) for i in range(150) for row in clique([f"{day}-{i}", f"{i}"], day)]
    ring = clique("ab", 5) + 3 * clique("abcdefgh", 6)
    rows = pa.Table.from_pylist(strangers + clique("ab", 2) + ring)
    search = {"metric": "surprise", "transactions": True}
    past = {"time": "day", "since": "2026-03-05", "history": "4d"}
    assert dr.detect(rows, **past, **search).transactions.drop_columns("ring").to_pylist() == ring
    with dr.load(rows, **past) as graph:
        assert graph.detect(**search).rings[0].rows == len(ring)
        graph.expire("2026-03-06")
        assert graph.detect(**search).transactions.drop_columns("ring").to_pylist() == ring[1:]


def test_a_watch_stores_the_transactions_of_its_window(tmp_path):
    watched = Watched(tmp_path)
    watched.put("0.csv", block("a", 3, 0))
    watched.put("2.csv", block("a", 3, 2))
    assert watched.start(transactions=True).rings[0].rows == 18
    watched.put("4.csv", block("b", 1, 4))  # The first day leaves the window.
    stored = dr.read_result(watched.output / watched.poll().schedule["run"])
    watched.stop()
    assert (stored.rings[0].rows, stored.rings[0].change) == (9, "unchanged")
    assert stored.transactions["ts"].to_pylist() == ["2026-03-03T00:00:00+00:00"] * 9


def test_a_batch_that_is_sent_twice_adds_no_transactions(three_workers):
    rows = pa.Table.from_pylist([row | {"tx": number} for number, row in enumerate(clique("abcde", 1))])
    with dr.load(rows, time="day", row_id="tx") as graph:
        graph.add(rows)
        assert graph.detect(transactions=True).transactions.drop_columns("ring") == rows
