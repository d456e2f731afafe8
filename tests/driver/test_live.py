"""A graph that changes is always the graph of the rows that are left."""

import gc
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from support.graphs import answer

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.generate.payments import honest_ends
from dupin_ray.worker.editing.row_store import RowStore

COLUMNS = ["payer", "payee", "amount", "ts"]
PRIORS = pa.table({"id": ["1", "v9"], "weight": [2.5, 1.0], "side": ["source", "target"]})
SEARCHES = [
    {},
    {"directed": True, "top": 2},
    {"metric": "dw"},
    {"metric": "fd"},
    {"metric": "fd", "vertices": PRIORS, "benign": ["2"]},
    {"metric": "tds"},
    {"metric": "surprise"},
    {"metric": dr.Metric(lambda v: v.degree / 7, lambda e: e.count * e.weight / e.source_degree)},
]
ids = st.integers(0, 12).map(lambda n: f"v{n}" if n > 6 else str(n))
batches = st.lists(st.tuples(ids, ids, st.sampled_from([0, 0.1, 0.3, 7, 1e12]), st.integers(0, 20)), max_size=40)


def table(rows):
    kinds = [pa.string(), pa.string(), pa.float64(), pa.int64()]
    return pa.table([pa.array([row[i] for row in rows], kind) for i, kind in enumerate(kinds)], COLUMNS)


@pytest.fixture(params=[1, 3])
def workers(request, monkeypatch):
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(2, request.param))


def fresh(edges, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1))
        return dr.detect(edges, **options)


class Changes(RuleBasedStateMachine):
    graph = None

    @initialize(rows=batches, bipartite=st.booleans(), search=st.sampled_from(SEARCHES))
    def load(self, rows, bipartite, search):
        self.rows, self.bipartite, self.search = [("0", "1", 1, 5), *rows], bipartite, search
        self.graph = dr.load(table(self.rows), time="ts", bipartite=bipartite)

    @rule(rows=batches)
    def add(self, rows):
        self.graph.add(table(rows))
        self.rows += rows

    @rule(rows=batches)
    def add_a_bad_batch(self, rows):
        with pytest.raises(dr.InputError, match=f"row {len(rows) + 2}: the target"):
            self.graph.add(table([*rows, ("stranger", "1", 1, 1), ("1", None, 1, 1)]))

    @rule(before=st.integers(0, 21))
    def expire(self, before):
        self.graph.expire(before=before)
        self.rows = [row for row in self.rows if row[3] >= before]

    @rule(pairs=st.lists(st.tuples(ids, ids), max_size=30))
    def remove(self, pairs):
        self.graph.remove(pairs)
        self.rows = [row for row in self.rows if row[:2] not in pairs]

    @rule()
    def lose_the_workers(self):
        self.graph._session.close()

    @rule(search=st.sampled_from(SEARCHES))
    def detect_otherwise(self, search):
        self.search = search
        self.detect()

    @rule()
    def detect(self):
        result = self.graph.detect(**self.search, evidence=True)
        if any(self.bipartite or source != target for source, target, *_ in self.rows):
            expected = fresh(table(self.rows), bipartite=self.bipartite, evidence=True, **self.search)
            assert answer(result) == answer(expected)
        else:
            assert (result.rings, *answer(result)[3].values()) == ([], *[len(self.rows)] * 2, 0, 0)

    def teardown(self):
        if self.graph:
            self.detect()
            self.graph.close()


def test_any_changes_give_the_answer_of_a_fresh_load(workers):
    run_state_machine_as_test(
        Changes, settings=settings(max_examples=25, stateful_step_count=20, phases=[Phase.generate])
    )


def payments(step, rows=20_000):
    """Half of the customers are new at each step, and a ring comes at the fourth."""
    rng = np.random.default_rng(step)
    ends = honest_ends(rng, rows, 3 * rows) + np.array([1000, 0])
    ends[::2, 0] += 100_000 * step
    if step == 4:
        ends[:400] = np.argwhere(np.ones((20, 20))) + np.array([500, 600])
    names = np.char.add("id-", ends.astype(str))
    return pa.table([*names.T, rng.lognormal(3, 1, rows), step * 100 + rng.integers(100, size=rows)], COLUMNS)


@pytest.mark.parametrize("search", [{"metric": m} for m in ("dg", "dw", "fd", "surprise")], ids=str)
def test_a_sliding_window_over_payments(workers, search):
    rows = payments(0)
    with dr.load(rows, time="ts", **search) as graph:
        for step in range(1, 7):
            graph.add(batch := payments(step))
            graph.expire(before=step * 100 - 150)
            rows = pa.concat_tables([rows, batch])
            rows = rows.filter(rows["ts"].to_numpy() >= step * 100 - 150)
            assert answer(result := graph.detect()) == answer(fresh(rows, **search))
            assert result.rings or step != 4


def test_a_small_change_takes_three_barriers(workers):
    with dr.load(payments(0), time="ts", metric="fd") as graph:
        graph.detect()
        team = graph._session.team
        team.barriers = 0
        graph.add(payments(1, rows=100))
        assert team.barriers == 3


def test_ids_and_batches_that_have_left_the_window_are_let_go():
    with dr.load(payments(0), time="ts") as graph:
        held = []
        for step in range(1, 20):
            graph.add(payments(step))
            graph.expire(before=step * 100 - 200)
            vertices = graph.detect(metric="fd").input["vertices"]
            gc.collect()
            held.append(pa.total_allocated_bytes())
        assert graph._session.team.call(RowStore.widen)[0] < 1.1 * vertices
        assert held[-1] < 1.1 * held[3]


def test_a_batch_may_be_anything_that_load_takes(tmp_path):
    rows = [(1, 2, 1.5, 10), (2, 3, 1.0, 11), (3, 1, 2.0, 12), (1, 3, 4.0, 13), (3, 4, 8.0, 14), (2, 4, 0.5, 15)]
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame[1:2].to_csv(tmp_path / "a.csv", index=False)
    with dr.load(frame[:1].astype({"payer": "uint64", "payee": "uint64"}), time="ts", metric="dw") as graph:
        graph.add(frame[2:3][COLUMNS[::-1]])
        graph.add(rows[3:5])
        graph.add(iter(rows[5:]))
        graph.add([])
        assert graph.detect().members["id"].type == pa.int64()
        graph.add(tmp_path / "a.csv")
        frame.to_csv(tmp_path / "all.csv", index=False)
        assert answer(graph.detect()) == answer(dr.detect(tmp_path / "all.csv", metric="dw"))
        graph.remove(frame[:1][COLUMNS[::-1]])
        graph.remove(pa.table({"target": [3], "source": [2]}))
        graph.remove(np.array([[3, 1], [4, 3], [77, 1]]))
        graph.expire(before=13)
        assert answer(graph.detect()) == answer(dr.detect(frame[3:], metric="dw"))


@pytest.mark.parametrize(
    ("batch", "said"),
    [
        ({"payer": ["c"], "payee": ["a"], "amount": [-1], "ts": [1]}, "row 1: the weight .* is -1"),
        ({"payer": ["c"], "payee": ["a"], "amount": [1], "ts": [None]}, "row 1: the time .* is missing"),
        ({"payer": ["c"], "payee": ["a"], "amount": [1]}, "has no column 'ts'"),
        ({"payer": ["c"], "payee": ["a"], "ts": [1]}, "The graph has a weight column"),
        ({"x": ["c"], "y": ["a"], "amount": [1], "ts": [1]}, "lacks the graph's columns 'payer' and 'payee'"),
        ({"payer": [b"\xff"], "payee": [b"a"], "amount": [1], "ts": [1]}, "ids of type binary"),
    ],
)
def test_a_bad_batch_is_named_and_changes_nothing(batch, said):
    with dr.load(table([("a", "b", 1, 1)]), time="ts", metric="dw") as graph:
        before = answer(graph.detect())
        with pytest.raises(dr.InputError, match=said):
            graph.add([table([("b", "c", 1, 1)]), pa.table(batch)] if len(batch) == 4 else pa.table(batch))
        assert answer(graph.detect()) == before


def test_rows_with_bad_weights_count_only_for_metrics_that_ignore_them():
    rows = [("a", "b", 1, 1), ("b", "c", -1, 2), ("c", "a", 2, 3)]
    with dr.load(table(rows[:1]), time="ts", skip_bad_rows=True) as graph:
        graph.add(table(rows[1:]))
        for metric in ("dg", "dw", "fd"):
            expected = dr.detect(table(rows), metric=metric, skip_bad_rows=True)
            assert answer(result := graph.detect(metric=metric)) == answer(expected)
            assert result.input["bad_rows"] == (metric == "dw")
    with dr.load(table(rows), time="ts") as graph:
        with pytest.raises(dr.WeightError):
            graph.detect(metric="dw")
        graph.expire(before=3)
        assert answer(graph.detect(metric="dw")) == answer(dr.detect(table(rows[2:]), metric="dw"))


@pytest.mark.parametrize(
    ("times", "before"),
    [
        (["2024-03-01", "2024-03-02T00:00Z"], date(2024, 3, 2)),
        ([20240301, 20240302], "2024-03-02"),
        ([1709251200, 1709337600], datetime(2024, 3, 2, tzinfo=UTC)),
        ([1709251200000, 1709337600000], 1709337600000),
        (pd.to_datetime(["2024-03-01", "2024-03-02"]), np.datetime64("2024-03-02")),
        (["13/03/2024", "01/04/2024"], "01/04/2024"),
        ([44999, 45000], 45000),
        ([0.25, 0.5], 0.5),
    ],
)
def test_expiry_reads_its_bound_like_the_times(times, before):
    with dr.load(pd.DataFrame({"source": [1, 3], "target": [2, 4], "when": times}), time="when") as graph:
        graph.expire(before=before)
        assert graph.detect().members["id"].to_pylist() == [3, 4]


def test_expiry_needs_times_of_the_same_kind():
    with dr.load([(1, 2)]) as graph, pytest.raises(dr.OptionError, match="no times"):
        graph.expire(before=1)
    with dr.load(table([("a", "b", 1, 1)]), time="ts") as graph, pytest.raises(dr.OptionError, match="are counts"):
        graph.expire(before="2024-03-01")


def test_a_rebuild_needs_only_the_files_with_rows_left_and_names_one_that_is_gone(tmp_path):
    for time in (1, 2, 3):
        pq.write_table(table([("a", f"b{time}", 1, time)]), tmp_path / f"{time}.parquet")
    with dr.load(tmp_path, time="ts") as graph:
        graph.add(buffer := np.array([[7, 8, 1, 9]]))
        graph.expire(before=2)
        buffer[:] = 0
        before = answer(graph.detect())
        (tmp_path / "1.parquet").unlink()
        graph._session.close()
        assert answer(result := graph.detect()) == before
        assert result.input["files"] == 2
        (tmp_path / "2.parquet").unlink()
        graph._session.close()
        with pytest.raises(dr.InputError, match=r"must be rebuilt.*2\.parquet vanished"):
            graph.detect()
