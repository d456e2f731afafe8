"""With --row-id a graph is that of its distinct rows, however they are spread over files, workers and batches."""

from collections import Counter
from uuid import UUID

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from support.graphs import answer
from support.teams import on
from support.waves import small_waves

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam

SPELLINGS = [str, "payment-{:020}".format, lambda number: str(UUID(int=number))]
KINDS = {"payment": pa.string(), "payer": pa.string(), "payee": pa.string(), "amount": pa.float64(), "ts": pa.int64()}


def differing_rows(result):
    """The number in the warning about rows that share an id, or 0 if there is none."""
    counts = [int(warning.split()[0].replace(",", "")) for warning in result.warnings if "--row-id" in warning]
    assert len(counts) <= 1
    return sum(counts)


def deliveries(rows):
    """Payments of which many come twice, some come again with one value changed, and some have no id."""
    rng = np.random.default_rng(0)
    numbers = rng.integers(rows // 2, size=rows)
    columns = {}
    for name, values in (("payer", 300), ("payee", 40), ("card", 30), ("amount", 9), ("ts", 50)):
        columns[name] = rng.integers(values, size=rows)[numbers] + (rng.random(rows) < 0.02)
    columns["card"] = pa.array(columns["card"], mask=columns["card"] < 5)
    ids = [None if number % 50 == 0 else SPELLINGS[number % 3](int(number)) for number in numbers]
    return pa.table({"payment": ids, **columns})


@pytest.mark.parametrize("target", ["payee", ["payee", "card"]], ids=str)
@pytest.mark.parametrize(("write", "workers"), [(pq.write_table, 3), (pyarrow.csv.write_csv, 1)])
def test_the_answer_is_that_of_the_distinct_rows(tmp_path, write, workers, target):
    rows = deliveries(12_000)
    rows = rows.drop_columns("card") if target == "payee" else rows
    for start in range(0, len(rows), 1500):
        write(rows.slice(start, 1500), tmp_path / f"part-{start}")
    query = "(SELECT DISTINCT * FROM rows WHERE payment IS NOT NULL) UNION ALL (FROM rows WHERE payment IS NULL)"
    distinct = pa.table(duckdb.sql(query).arrow())
    ((differing,),) = duckdb.sql(f"SELECT count(payment) - count(DISTINCT payment) FROM ({query})").fetchall()

    team = LocalTeam(2, workers)
    for metric in ("dw", "dg"):
        options = {"source": "payer", "target": target, "time": "ts", "metric": metric, "evidence": True}
        with small_waves(team):
            result = on(team, tmp_path, row_id="payment", **options)
        expected = dr.detect(distinct, **options)
        assert (result.rings, answer(result)[3]) == (expected.rings, answer(expected)[3])
        assert result.input["duplicate_rows"] == len(rows) - len(distinct) > 4000
        assert differing_rows(result) == differing > 100


def test_rows_that_all_have_one_id_all_count():
    numbers = np.arange(100_000)
    rows = pa.table({"source": numbers % 1000, "target": 1000 + numbers // 1000, "status": np.ones_like(numbers)})
    result = dr.detect(pa.concat_tables([rows, rows]), row_id="status")
    assert (result.input["rows"], result.input["duplicate_rows"], differing_rows(result)) == (100_000, 100_000, 99_999)


few_rows = st.lists(
    st.tuples(
        st.sampled_from([None, "1", "2", "x", "a payment with a long id"]),
        st.sampled_from("abc"),
        st.sampled_from("bcd"),
        st.sampled_from([1.0, 2.5]),
        st.integers(0, 3),
    ),
    max_size=12,
)


def table(rows):
    return pa.table({name: pa.array([row[i] for row in rows], kind) for i, (name, kind) in enumerate(KINDS.items())})


class Deliveries(RuleBasedStateMachine):
    """`rows` has the rows that should count."""

    graph = None

    @initialize(rows=few_rows)
    def load(self, rows):
        self.delivered = [("0", "a", "b", 1.0, 3), *rows]
        self.graph = dr.load(table(self.delivered), time="ts", row_id="payment", metric="dw")
        self.rows = []
        self.take(self.delivered)

    def take(self, rows):
        for row in rows:
            if row[0] is None or row not in self.rows:
                self.rows.append(row)

    @rule(rows=few_rows, again=st.integers(0, 8))
    def add(self, rows, again):
        batch = rows + self.delivered[::-1][:again]
        self.graph.add(table(batch))
        self.delivered += rows
        self.take(batch)

    @rule(rows=few_rows)
    def add_a_bad_batch(self, rows):
        with pytest.raises(dr.InputError):
            self.graph.add([table(rows), table([("9", "a", None, 1.0, 1)])])
        self.delivered += rows

    @rule(before=st.integers(0, 4))
    def expire(self, before):
        self.graph.expire(before=before)
        self.rows = [row for row in self.rows if row[4] >= before]

    @rule(pair=st.tuples(st.sampled_from("abc"), st.sampled_from("bcd")))
    def remove(self, pair):
        self.graph.remove([pair])
        self.rows = [row for row in self.rows if row[1:3] != pair]

    @rule()
    def lose_the_workers(self):
        self.graph._session.close()

    @rule()
    def detect(self):
        result = self.graph.detect(evidence=True)
        rows_by_id = Counter(row[0] for row in self.rows if row[0] is not None)
        assert differing_rows(result) == rows_by_id.total() - len(rows_by_id)
        assert result.input["rows"] == len(self.rows)
        if result.input["edges"]:
            assert answer(result) == answer(on(LocalTeam(1), table(self.rows), metric="dw", evidence=True))

    def teardown(self):
        if self.graph:
            self.detect()
            self.graph.close()


@pytest.mark.parametrize("workers", [1, 3])
def test_a_live_graph_holds_each_row_once(monkeypatch, workers):
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, workers))
    run_state_machine_as_test(
        Deliveries, settings=settings(max_examples=15, stateful_step_count=15, phases=[Phase.generate])
    )


def test_a_live_row_with_several_targets_is_one_row(monkeypatch):
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, 3))
    rows = deliveries(3000)
    options = {"source": "payer", "target": ["payee", "card"], "time": "ts", "row_id": "payment", "metric": "dw"}
    with dr.load(rows[:1000], **options) as graph:
        graph.detect()
        graph.add(rows[1000:])
        live, fresh = graph.detect(), dr.detect(rows, **options)
        assert (answer(live), live.input["duplicate_rows"]) == (answer(fresh), fresh.input["duplicate_rows"])
        assert differing_rows(live) == differing_rows(fresh) > 0
        graph.expire(before=20)
        live, fresh = graph.detect(), dr.detect(rows, since=20, **options)
        assert (answer(live), differing_rows(live)) == (answer(fresh), differing_rows(fresh))
