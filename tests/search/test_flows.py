"""The lenses `flows`, `sums` and `shared`: each against a plain formula, what is normal for it, and the wallet."""

import math
from collections import Counter
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from bench import wallet
from bench.scoring import best_rings
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import answer
from support.payments import (
    DAY,
    HOUR,
    JUDGED,
    MERCHANTS,
    MINUTE,
    NEW,
    SINCE,
    START,
    UNTIL,
    all_pairs,
    ids_by_ring,
    joined,
    judged,
    rows_of,
    shoppers,
)

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam

HONEST = shoppers(8000, amounts=True)
MULES, COLLECTOR = range(NEW, NEW + 6), NEW + 50
VICTIMS = range(MERCHANTS, MERCHANTS + 30)


def chain(accounts, amounts, times, **columns):
    return rows_of(accounts[:-1], accounts[1:], times, amount=amounts, **columns)


def mules(since=SINCE, currency="EUR", out_currency="EUR"):
    """Each victim pays a mule 1,000 or more, and the mule passes 95% of it on two hours later."""
    paid, amounts = NEW + np.arange(30) % 6, 1000.0 + 100 * np.arange(30)
    times = since + 5 * HOUR * np.arange(30)
    return joined(
        rows_of(VICTIMS, paid, times, amount=amounts, currency=currency),
        rows_of(paid, COLLECTOR, times + 2 * HOUR, amount=0.95 * amounts, currency=out_currency),
    )


def flows(*tables, **options):
    return judged(HONEST.append_column("currency", pa.repeat("EUR", len(HONEST))), *tables, lenses="flows", **options)


def bins_of(amounts):
    """There are 64 bins of equal width from one power of two to the next."""
    fractions, exponents = np.frexp(np.asarray(amounts, np.float32).astype(np.float64))
    return 64 * exponents + np.floor(128 * fractions)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), passers=st.integers(6, 10))
def test_a_chain_agrees_with_the_formula(seed, passers):
    """Each passer has one row in and one out. The second has once handed money over in the past, loosely and slowly."""
    rng = np.random.default_rng(seed)
    amounts = (300 * rng.uniform(0.9, 1, passers + 1).cumprod()).astype(np.float32).astype(np.float64)
    times = SINCE + rng.integers(MINUTE, 12 * HOUR, passers + 1).cumsum()
    earlier = chain([NEW + 100, NEW + 2, NEW + 101], [500, 410], [START, START + 6 * DAY])
    rows = joined(HONEST, earlier, chain(NEW + np.arange(passers + 2), amounts, times))
    (ring,) = judged(rows, lenses="flows").rings

    all_bins, all_times = bins_of(rows["amount"]), rows["time"].cast(pa.int64()).to_numpy()
    minutes = all_times[all_times >= SINCE] // MINUTE
    span = (minutes.max() + 1 - minutes.min()) * MINUTE
    evidence, naming = [], []
    for place in range(passers):
        distances = all_bins - bins_of(amounts[place])
        gap = 1 - amounts[place + 1] / amounts[place]
        share = np.mean(abs(distances) <= 1) + np.mean(abs(distances) <= 20) * gap / 0.2
        chance = max(times[place + 1] - times[place], span // 1000) / span * share
        evidence.append(-math.log(max(chance, 1 / 51 if place == 1 else 0)) - 2)
        naming.append(math.log(max(np.mean(distances >= 0) * len(minutes), 1)) + 3)
    assert ring.surprise == pytest.approx(sum(evidence) - np.mean(naming), abs=1e-3)
    assert ring.size == passers + 1 and ring.explanation.startswith(f"{passers} accounts passed on")


def test_mules_are_one_ring_with_their_collector_and_without_their_victims():
    result = flows(mules(), transactions=True)
    (ring,) = result.rings
    assert ids_by_ring(result) == [{*MULES, COLLECTOR}]
    said = "6 accounts passed on 95% of 73,500 EUR from 30 payers to 1 account, typically within 2 hours"
    assert (ring.reason, ring.explanation, ring.flow.stages) == ("flows", said, [30, 6, 1, 0])
    assert [(one.source, one.target, one.rows, one.amount) for one in ring.flow.transfers] == [
        (0, 1, 30, 73_500),
        (1, 2, 30, 69_825),
    ]
    assert sorted(result.counterparties["id"].to_pylist()) == list(VICTIMS)
    assert sorted(Counter(result.transactions["direction"].to_pylist()).values()) == [30, 30]


def test_a_cycle_has_all_its_accounts():
    accounts = [*[*range(MERCHANTS, MERCHANTS + 5)] * 3, MERCHANTS]
    result = flows(chain(accounts, 9000 * 0.999 ** np.arange(15), SINCE + 3 * HOUR * np.arange(15), currency="EUR"))
    assert ids_by_ring(result) == [set(accounts)]
    assert result.rings[0].explanation.startswith(
        "5 accounts passed about 8,940 EUR round in a circle, in 15 transfers"
    )


def test_money_that_is_split_and_gathered_again_is_followed():
    """Each passer gets three sums and pays them on as two, with a small payment in between for cover."""
    tables = []
    for passer in MULES:
        start = SINCE + (passer - NEW) * 20 * HOUR
        tables.append(rows_of(NEW + 40, passer, start + HOUR * np.arange(3), amount=[700, 1900, 400], currency="EUR"))
        times = start + HOUR * np.arange(3, 6)
        tables.append(rows_of(passer, [COLLECTOR, 0, COLLECTOR], times, amount=[1200, 5, 1100], currency="EUR"))
        tables.append(rows_of(passer, COLLECTOR, start + 7 * HOUR, amount=700.0, currency="EUR"))
    assert ids_by_ring(flows(*tables)) == [{*MULES, COLLECTOR}]


def test_what_is_no_handover_or_a_habit_gives_no_ring():
    assert not flows(mules(out_currency="GBP")).rings
    assert flows(mules(currency="€")).rings
    assert not flows(*(mules(since) for since in range(START, UNTIL, 7 * DAY))).rings
    paid = mules().slice(0, 30)
    refunds = paid.rename_columns(["target", "source", *paid.column_names[2:]])
    refunds = refunds.set_column(2, "time", pc.add(paid["time"], pa.scalar(HOUR, pa.duration("us"))))
    assert not flows(paid, refunds).rings


def test_a_row_without_a_usable_amount_is_only_left_out_of_the_lens_and_counted():
    unusable = all_pairs(
        range(NEW + 100, NEW + 130), range(NEW + 200, NEW + 215), amount=np.resize([0, -5, np.nan], 450)
    )
    result = judged(HONEST, mules().drop_columns("currency"), unusable)
    assert sorted(ring.reason for ring in result.rings) == ["flows", "links"]
    assert (result.input["rows_without_amount"], result.input["bad_rows"]) == (450, 0)
    assert any(warning.startswith("450 rows of the window have no amount") for warning in result.warnings)


def test_a_benign_account_is_in_no_flow():
    assert ids_by_ring(flows(mules(), benign=[NEW])) == [{*MULES[1:], COLLECTOR}]
    assert not any(COLLECTOR in ring for ring in ids_by_ring(flows(mules(), benign=[COLLECTOR])))


def rows_by_payee(rows):
    """How many rows each payee has, and the time of its last."""
    grouped = rows.group_by("target").aggregate([("time", "count"), ("time", "max")])
    return grouped["time_count"].to_pylist(), grouped["time_max"].cast(pa.int64()).to_pylist()


@settings(max_examples=5)
@given(payers=st.integers(12, 25), past_rows=st.integers(40, 90))
def test_large_sums_agree_with_the_formula(payers, past_rows):
    """One of the payers was as heavy in the past, and one pays only once."""
    shop = NEW
    usual = all_pairs(range(NEW + 1, NEW + 1 + past_rows), [shop], START, SINCE, amount=20)
    before = all_pairs([MERCHANTS], [shop], START, SINCE, times=2, amount=500)
    heavy = all_pairs(range(MERCHANTS, MERCHANTS + payers + 1), [shop], times=3, amount=500)
    rows = joined(HONEST, usual, before, heavy, all_pairs([NEW + 1], [shop], amount=900))
    result = judged(rows, lenses="sums")
    assert ids_by_ring(result) == [{shop, *range(MERCHANTS + 1, MERCHANTS + payers + 1)}]
    expected = (1 + 1) * (payers + 3 + 1) / (past_rows + 2 + 1)
    payees = sum(count > 6 and last >= SINCE for count, last in zip(*rows_by_payee(rows), strict=True))
    surprise = payers * math.log(payers / expected) - (payers - expected) - math.log(payees)
    assert (result.rings[0].surprise, result.rings[0].expected_edges) == pytest.approx((surprise, expected), abs=1e-3)
    assert f"in {3 * payers} large payments, where 95% of its earlier ones were below 22" in result.rings[0].explanation


def users_of(device, accounts, since=SINCE, until=UNTIL):
    return all_pairs(accounts, [0], since, until, device=device)


def with_own_devices(rows):
    return rows.append_column("device", pc.binary_join_element_wise("phone", rows["source"].cast(pa.string()), "-"))


@settings(max_examples=5)
@given(first=st.integers(10, 30), second=st.integers(10, 30), homes=st.integers(0, 8))
def test_shared_things_agree_with_the_formula(first, second, homes):
    """Two devices have one account in common. In the past's last week some homes of three got a tablet."""
    tablets = [users_of(f"tablet {n}", NEW + 100 + 3 * n + np.arange(3), SINCE - DAY, SINCE) for n in range(homes)]
    farm = [users_of("a", NEW + np.arange(first)), users_of("b", NEW + first - 1 + np.arange(second))]
    rows = joined(with_own_devices(shoppers(4000)), *tablets, *farm, users_of("", NEW + 200 + np.arange(30)))
    result = judged(rows, shared="device", lenses="shared", bipartite=True)
    assert ids_by_ring(result) == [set(range(NEW, NEW + first + second - 1))]

    mean = (homes + 1) / (homes + 9)
    shared_uses_an_account = (first + second + 3 * homes) / (len(pc.unique(rows["source"])) - 30)

    def evidence_an_account(users):
        tail = (users - 1) * math.log((users - 1) / mean) - users * math.log(users / (mean + 1))
        return (tail - math.log(1 + math.e * users * shared_uses_an_account)) / users

    each = [evidence_an_account(first), evidence_an_account(second)]
    surprise = (first - 1) * each[0] + (second - 1) * each[1] + max(each) - math.log(2)
    assert result.rings[0].surprise == pytest.approx(surprise, abs=1e-3)
    assert result.rings[0].explanation.endswith("began to use the same 2 values of device")


def test_an_office_that_the_past_knows_is_normal():
    staff, newcomers = NEW + np.arange(80), NEW + 100 + np.arange(25)
    honest = with_own_devices(shoppers(4000))
    office = (users_of("office", staff, START, START + DAY), users_of("office", newcomers))
    assert not judged(honest, *office, shared=["device"], lenses="shared").rings
    assert ids_by_ring(judged(honest, office[1], shared=["device"], lenses="shared")) == [set(newcomers)]


def test_a_shop_that_always_refunded_to_cards_does_not_join_them():
    cards = [f"card {n}" for n in range(400)]
    owners = rows_of(NEW + np.arange(400), 0, np.where(np.arange(400) < 100, START, SINCE), device=cards)
    refunds = rows_of(0, NEW + np.arange(400), owners["time"].cast(pa.int64()).to_numpy() + HOUR, device=cards)
    honest = with_own_devices(shoppers(24_000))
    assert not judged(honest, owners, refunds, shared="device", lenses="shared").rings
    assert judged(honest, owners, refunds.slice(100), shared="device", lenses="shared").rings


@pytest.fixture(scope="module")
def wallet_rows():
    return wallet.wallet_rows(120_000, seed=0, schemes=5)


def test_one_run_finds_each_scheme_of_the_wallet_and_nothing_else(wallet_rows):
    rows, truth = wallet_rows
    result = wallet.detect(rows)
    best = best_rings(result.members, truth, wallet.SCHEMES)
    assert min(f1 for f1, _ in best.values()) >= 0.85 and len(result.rings) == 5
    assert {kind: result.rings[ring - 1].reason for kind, (_, ring) in best.items()} == {
        "promo farm": "shared",
        "mules": "flows",
        "cycle": "flows",
        "card testing": "repeats",
        "collusion": "sums",
    }
    assert not wallet.detect(wallet.wallet_rows(120_000, seed=0, schemes=0)[0]).rings


@pytest.mark.parametrize("time", ["time", "day"])
def test_any_team_and_a_live_graph_give_the_bits_of_a_fresh_run(wallet_rows, monkeypatch, time):
    """With whole days and round amounts, many rows differ only in their far ends."""
    rows = wallet_rows[0].select(["source", "target", "amount", "currency", "time", "device_id", "card_id"])
    rows = rows.append_column("day", pc.floor_temporal(rows["time"], unit="day"))
    if time == "day":
        rows = rows.set_column(2, "amount", pc.round(rows["amount"].cast(pa.float64()), -1))
    options = JUDGED | wallet.WINDOW | {"time": time, "shared": wallet.SHARED, "lenses": "flows,sums,shared"}
    fresh = dr.detect(rows, **options, evidence=True)
    assert {ring.reason for ring in fresh.rings} == {"flows", "sums", "shared"}

    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(2, 3))
    is_early = pc.field("day").cast(pa.timestamp("us")) < datetime(2026, 2, 7)
    with dr.load(rows.filter(is_early)[::-1], **options) as graph:
        graph.add(rows.filter(~is_early))
        live = graph.detect(evidence=True)
    assert answer(live) == answer(fresh) and live.counterparties == fresh.counterparties
