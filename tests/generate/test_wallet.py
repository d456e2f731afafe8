"""The generated wallet holds what its description says, as SQL sees it."""

import duckdb
import pyarrow.parquet as pq
import pytest

from dupin_ray.base.errors import OptionError
from dupin_ray.generate import generate, wallet

ROWS = 40_000


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    """Answers SQL over the wallet's `rows`, the `honest` ones of the same seed, the `planted` rest, and the `truth`."""
    folder = tmp_path_factory.mktemp("wallet")
    db = duckdb.connect()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wallet, "FILE_PEOPLE", 2 * wallet.TOWN_PEOPLE)  # so that a day has two files
        for name, rings in [("rows", 5), ("honest", 0)]:
            generate(str(folder / name), shape="wallet", rows=ROWS, rings=rings, seed=3)
            db.sql(f"create table {name} as from '{folder}/{name}/dt=*/*.parquet'")
    db.sql(f"create table truth as from '{folder}/rows/_rings.parquet'")
    everything = "select * exclude payment_id from"
    db.sql(f"create table planted as {everything} rows except all {everything} honest")
    return lambda sql: db.sql(sql).fetchall()


def test_schemes_only_add_rows_to_the_last_eight_days(ask):
    [(rows, ids, honest, planted)] = ask(
        "select count(*), count(distinct payment_id), (select count(*) from honest), (select count(*) from planted) "
        "from rows"
    )
    assert rows == ids == honest + planted
    assert honest == pytest.approx(ROWS, rel=0.06)
    assert ask("select count(distinct dt), count_if(dt != time::date), count_if(source = target) from rows") == [
        (42, 0, 0)
    ]
    assert ask("select min(time) >= '2026-02-04' from planted") == [(True,)]


def test_each_scheme_has_its_members_and_its_marks(ask):
    assert ask("select kind, count(distinct id) from truth group by ring, kind order by ring") == [
        ("promo farm", 121),
        ("mules", 17),
        ("cycle", 6),
        ("card testing", 5),
        ("collusion", 19),
    ]

    def paid_by(role, figures):
        return ask(f"select {figures} from planted join truth on source = id where role = '{role}'")[0]

    assert paid_by("farmed account", "count(*), count(distinct device_id)") == (240, 8)
    assert paid_by("account", "count(*), count(distinct target), min(amount) > 6000") == (18, 6, True)
    assert paid_by("customer", "count(distinct target), max(amount % 50)") == (1, 0)
    tests = paid_by("tester", "count(distinct card_id), count(distinct device_id), avg((status = 'declined')::int)")
    assert tests == (600, 2, pytest.approx(0.85, abs=0.05))
    [(victims, taken)] = ask(
        "select count(distinct source), sum(amount) from planted join truth on target = id "
        "where role = 'mule' and source not in (select id from truth)"
    )
    assert victims == 150
    assert paid_by("mule", "sum(amount)")[0] == pytest.approx(0.95 * taken)


def test_honest_life_has_refunds_shared_devices_and_a_sale(ask):
    assert ask(
        "select count(*) > 100, count(bought.time) = count(*) from honest back left join honest bought "
        "on (bought.source, bought.target, bought.amount) = (back.target, back.source, back.amount) "
        "and bought.status = 'refunded' and bought.time < back.time where back.type = 'refund'"
    ) == [(True, True)]
    users = {n for (n,) in ask("select count(distinct source) from honest where device_id > '' group by device_id")}
    assert {1, 2, 3} < users and max(users) > 15
    assert ask("select mode(dt)::text, count(distinct currency) from honest") == [("2026-02-07", 2)]


def test_the_seed_settles_the_rows():
    def last_day(seed):
        *_, make = wallet.wallet_graph(ROWS, 5, seed).files.values()
        return next(make())

    assert last_day(1) == last_day(1) != last_day(2)


def test_too_many_schemes_for_the_people_are_refused(tmp_path):
    with pytest.raises(OptionError, match="too few people"):
        generate(str(tmp_path), shape="wallet", rows=20_000, rings=50)
    generate(str(tmp_path), shape="wallet", rows=20_000, rings=5)
    assert len(pq.read_table(tmp_path / "_rings.parquet")) == 168
