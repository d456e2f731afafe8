"""`history`: each lens against its plain formula, on towns, on a live graph, and on a week of scheduled runs."""

import math
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import combinations, product

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from support.graphs import answer, members, small_rows

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.schedule import run_scheduled
from dupin_ray.surprise.normal import expecting
from dupin_ray.surprise.normal.grouping import find_groups
from dupin_ray.surprise.scene import MARGIN

HOUR = 3600
SINCE = 1_700_000_000  # in seconds, as are all times of the small graphs
JUDGED = {"metric": "surprise", "top": "all", "time": "time"}
TOWNS = JUDGED | {"bipartite": True, "since": "2026-01-22", "history": "21d"}
REASONS = {"block": "links", "sparse": "links", "repeat": "repeats", "lockstep": "timing"}


def timed(rows):
    return pa.table(dict(zip(("source", "target", "time"), map(list, zip(*rows, strict=True)), strict=True)))


def small_graph(seed, two_sided):
    """Random rows over 200 hours, the last 100 being the window, with a ring for each lens."""
    rng = np.random.default_rng(seed)
    ends = (rng.random((9000, 2)) ** [1, 2] * [1500, 300]).astype(int).tolist()
    rows = [(u, v, SINCE + int(rng.integers(-100 * HOUR, 100 * HOUR))) for u, v in ends]
    pairs = (lambda some: product(some, some)) if two_sided else (lambda some: combinations(some, 2))
    times = iter((SINCE + rng.integers(100 * HOUR, size=2000)).tolist())
    rows += [(u, v, next(times)) for u, v in pairs(range(2000, 2014))]
    rows += [(u, v, next(times)) for u, v in pairs(range(3000, 3007)) for _ in range(6)]
    rows += [(u, v, SINCE + 9 * HOUR * (v + 1) + u) for u, v in product(range(1000, 1025), range(5))]
    return [*rows, (2000, 2001, SINCE - 1), (3000, 3001, SINCE - 1), (1000, 1, SINCE - 1)]


class Plainly:
    """The formulas of docs/detection.md, for a past without groups."""

    def __init__(self, rows, two_sided, past_from):
        self.two_sided = two_sided
        sides = ("source", "target") if two_sided else (None, None)
        rows = [((u, sides[0]), (v, sides[1]), time) for u, v, time in rows if two_sided or u != v]
        self.window = [row for row in rows if row[2] >= SINCE]
        self.past = [row for row in rows if past_from <= row[2] < SINCE]
        self.rows, self.past_rows = (Counter(frozenset(row[:2]) for row in own) for own in (self.window, self.past))
        self.degree = Counter(v for pair in self.rows for v in pair)
        self.habit = len(self.rows.keys() & self.past_rows.keys()) / max(len(self.past_rows), 1)

    def p(self, u, v, is_known):
        scale = len(self.rows) * (1 if self.two_sided else 2)
        return self.degree[u] * self.degree[v] / scale + self.habit * is_known

    def links(self, ring):
        chances = {pair: self.p(*pair, pair in self.past_rows) for pair in self.rows}
        return [surprise_of(ring, chances, self.degree, self.two_sided)]

    def repeats(self, ring):
        rate = len(self.window) / max(len(self.past), 1)
        repeated = [pair for pair, rows in self.rows.items() if rows >= 4 * max(1, self.past_rows[pair] * rate)]
        share = len(repeated) / len(self.rows)
        chances = {pair: self.p(*pair, pair in self.past_rows) * share for pair in repeated}
        return [surprise_of(ring, chances, self.degree, self.two_sided)]

    def timing(self, ring):
        """The ring's surprise at either offset, where it has the slots in which five of its payers or more meet."""
        first, known = {}, {row[:2] for row in self.past}
        for u, v, time in self.window:
            first[u, v] = min(time * 10**6, first.get((u, v), math.inf))
        start, length = min(first.values()), (max(first.values()) - min(first.values())) // 24 + 1
        payers, answers = Counter(v for _, v in first), []
        for offset in (0, length // 2):
            slots = defaultdict(list)
            for (u, v), time in first.items():
                slots[v, (time - start + offset) // length].append(u)
            chances = {
                frozenset({(u, "source"), (slot, "target")}): self.p(u, slot[0], (u, slot[0]) in known)
                * (1 if self.two_sided else 2)
                * len(own)
                / payers[slot[0]]
                for slot, own in slots.items()
                for u in own
            }
            sources = {u for u in ring if u[0] >= 5 or u[1] == "source"}
            chosen = {(slot, "target") for slot, own in slots.items() if slot[0] in ring and len(sources & {*own}) >= 5}
            chosen |= {(u, "source") for u in sources}
            answers.append(surprise_of(chosen, chances, Counter(v for pair in chances for v in pair), True))
        return answers


def surprise_of(ring, chances, degree, two_sided):
    pairs = [pair for pair in combinations(ring, 2) if not two_sided or pair[0][1] != pair[1][1]]
    inside = [chances[frozenset(pair)] for pair in pairs if frozenset(pair) in chances]
    everyone, chosen = (Counter((v[1], degree[v].bit_length()) for v in some) for some in (degree, ring))
    naming = sum(math.log(math.comb(everyone[band], k) * (k + 1) ** 2) for band, k in chosen.items())
    return sum(math.log(1 + len(inside) / len(pairs) / p) for p in inside) - len(inside) - naming


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), two_sided=st.booleans(), hours=st.sampled_from([0, 60, 100]))
def test_each_lens_agrees_with_its_formula(seed, two_sided, hours):
    rows = small_graph(seed, two_sided)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dupin_ray.surprise.normal.group_kernels.lift_inside", lambda *_: None)
        result = dr.detect(timed(rows), **JUDGED, bipartite=two_sided, since=SINCE, history=f"{hours}h")
    plainly = Plainly(rows, two_sided, SINCE - hours * HOUR)
    assert sorted(ring.reason for ring in result.rings) == ["links", "repeats", "timing"]
    assert (result.input["edges"], result.input["past_rows"]) == (len(plainly.rows), len(plainly.past))
    assert result.input["rows"] - result.input["self_loops"] == len(plainly.window)
    for ring in result.rings:
        answers = getattr(plainly, ring.reason)(members(result, ring.ring))
        assert any(ring.surprise == pytest.approx(each, abs=1e-3) for each in answers), (ring, answers)


def test_a_group_of_the_past_raises_the_chance_of_its_pairs_by_its_lift():
    """The past is 200 complete blocks of 8 by 8, which are its groups. In the window only one block is that dense."""
    blocks = [list(product(range(8 * b, 8 * b + 8), repeat=2)) for b in range(200)]
    past = [(u, v, SINCE - 1) for block in blocks for u, v in block]
    window = [(u, v, SINCE) for block in blocks for u, v in block if u == v]
    window += [(u, v, SINCE) for u, v in product(range(-30, 0), range(8))]  # new customers, who join the first block
    rows = timed(past + window)
    assert dr.detect(rows, **JUDGED, bipartite=True, since=SINCE, history=0).rings[0].size == 38
    assert dr.detect(rows, **JUDGED, bipartite=True, since=SINCE, history="1h").rings == []

    repeated = [(u, v, SINCE) for u, v in product(range(-6, 0), range(4))] * 5
    (ring,) = dr.detect(timed(past + window + repeated), **JUDGED, bipartite=True, since=SINCE, history="1h").rings
    inside, scale = 8 + 240, len(window)
    lift = (inside + 1) / (inside * inside / scale + 1)
    plainly = Plainly(past + window + repeated, True, 0)
    chances = {frozenset({(u, "source"), (v, "target")}): 8 * 31 / scale * lift * 24 / scale for u, v, _ in repeated}
    expected = surprise_of({v for pair in chances for v in pair}, chances, plainly.degree, True)
    assert (ring.reason, ring.surprise) == ("repeats", pytest.approx(expected)) and expected > MARGIN


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    assert CliRunner().invoke(main, ["generate", str(folder), "--shape", "towns", "--rows", "150000"]).exit_code == 0
    return folder


def kinds_found(result, towns):
    """For each ring, the kind that it matches with an F1 of 0.9, or None."""
    truth = pq.read_table(towns / "_rings.parquet").to_pylist()
    planted = {kind: {(row["id"], row["side"]) for row in truth if row["kind"] == kind} for kind in REASONS}

    def kind_of(found):
        return next((k for k, own in planted.items() if 2 * len(own & found) >= 0.9 * (len(own) + len(found))), None)

    return [kind_of(members(result, ring.ring)) for ring in result.rings]


def test_the_past_tells_the_rings_of_towns_from_their_districts(towns):
    result = dr.detect(towns, **TOWNS)
    rings = dict(zip(kinds_found(result, towns), result.rings, strict=True))
    assert {kind: ring.reason for kind, ring in rings.items()} == REASONS and len(result.rings) == 4
    assert rings["repeat"].explanation.startswith("12 new customers paid 3 merchants ")
    assert "customers paid the same 6 merchants within" in rings["lockstep"].explanation
    assert all(ring.explanation in str(result) for ring in result.rings) and not result.warnings
    assert kinds_found(dr.detect(towns, **TOWNS | {"history": None}), towns).count(None) > 5


@pytest.mark.parametrize("two_sided", [False, True])
def test_any_team_and_a_graph_that_moves_on_give_the_bits_of_a_fresh_run(towns, monkeypatch, two_sided):
    rows = pq.read_table(towns).select(["source", "target", "time"])
    options = JUDGED | {"bipartite": two_sided, "history": "2w"}
    fresh = dr.detect(rows, **options, since="2026-01-22", evidence=True)
    assert {ring.reason for ring in fresh.rings} == {"links", "repeats", "timing"}

    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(2, 3))
    is_early = pc.field("time") < datetime(2026, 1, 24)
    with dr.load(rows.filter(is_early)[::-1], **options, since="2026-01-17") as graph:
        assert answer(graph.detect()) != answer(fresh)
        graph.add(rows.filter(~is_early))
        graph.expire("2026-01-22")
        graph.expire("2026-01-03")  # the window never moves back
        assert answer(graph.detect(evidence=True)) == answer(fresh)


@pytest.mark.parametrize(("two_sided", "workers"), [(False, 3), (True, 1)])
def test_a_live_graph_finds_the_groups_of_its_past_again_only_if_that_changes(towns, monkeypatch, two_sided, workers):
    rows = pq.read_table(towns).select(["source", "target", "time"])
    options = JUDGED | {"bipartite": two_sided, "history": "2w", "since": "2026-01-22"}
    first_days = pc.field("time") < datetime(2026, 1, 12)
    last_days = pc.field("time") >= datetime(2026, 1, 26)
    expected = [dr.detect(given, **options) for given in (rows.filter(~first_days), rows)]

    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, workers))
    groupings = []
    monkeypatch.setattr(expecting, "find_groups", lambda *args: groupings.append(find_groups(*args)))
    with dr.load(rows.filter(~first_days & ~last_days), **options) as graph:
        graph.detect()
        graph.add(rows.filter(last_days))  # These bring new accounts, and leave the past alone.
        kept = graph.detect()
        assert answer(kept) == answer(expected[0])
        graph.add(rows.filter(first_days))
        anew = graph.detect()
        assert answer(anew) == answer(expected[1]) != answer(kept)
        assert len(groupings) == 2


def test_dates_without_hours_still_show_a_lockstep(towns):
    result = dr.detect(towns, **TOWNS | {"time": "dt"})
    timing = [ring.explanation for ring in result.rings if ring.reason == "timing"]
    assert len(result.rings) == 4 and timing[0].endswith("within 1 day of each other")


def test_a_week_of_nightly_runs_finds_each_ring_once_it_is_whole_and_little_else(towns, tmp_path):
    planted = set(pq.read_table(towns / "_rings.parquet")["id"].to_pylist())
    false_alarms = 0
    for night in range(23, 30):
        options = JUDGED | {"bipartite": True, "history": "21d"}
        result = run_scheduled(towns, tmp_path, window="7d", at=f"2026-01-{night}", **options)
        found = ({one for one, _ in members(result, ring.ring)} for ring in result.rings)
        false_alarms += sum(2 * len(own & planted) < len(own) for own in found)
    assert set(kinds_found(result, towns)) == set(REASONS) and false_alarms <= 1
    assert dr.read_result(tmp_path / result.schedule["run"]).rings == result.rings


@pytest.mark.parametrize("history", ["400d", "30000d", timedelta(weeks=52_000)])
def test_a_past_may_reach_back_before_the_first_row(history):
    rows, since = timed(small_graph(0, True)), datetime.fromtimestamp(SINCE, UTC)
    expected = dr.detect(rows, **JUDGED, since=since, history="100h")
    assert answer(dr.detect(rows, **JUDGED, since=since, history=history)) == answer(expected)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"time": None}, "--history needs --time"),
        ({"since": None}, "needs the start of the window"),
        ({"metric": "fd", "top": 1}, "Use --metric surprise"),
        ({"history": "21"}, "--history must be a length of time"),
        ({"since": SINCE + 200 * HOUR, "history": "20d"}, "no edges in the window"),
    ],
)
def test_a_past_that_cannot_work_is_refused(options, said):
    with pytest.raises(dr.InputError, match=said):
        dr.detect(timed(small_graph(0, True)), **JUDGED | {"since": SINCE, "history": "3d"} | options)


@pytest.mark.parametrize(
    ("since", "history", "said"),
    [(SINCE - 100 * HOUR, "3d", ["The past is empty"]), (SINCE, "2h", ["The past is very short"]), (SINCE, 0, [])],
)
def test_too_little_past_gets_a_warning(since, history, said):
    result = dr.detect(timed(small_graph(0, True)), **JUDGED, since=since, history=history)
    assert [warning.partition(":")[0] for warning in result.warnings] == said


@settings(max_examples=8)
@given(rows=small_rows(vertices=6), two_sided=st.booleans(), period=st.sampled_from([1, 2, 5]))
def test_a_tiny_graph_gives_the_same_rings_on_workers_without_a_past(rows, two_sided, period):
    """Beside the drawn rows are some lone pairs, and a clique that repeats, which is a ring at a margin of 0."""
    ring = [(u, v, SINCE) for u, v in combinations(range(10, 15), 2)] * 4 + [
        (v, v + 1, SINCE) for v in range(20, 80, 2)
    ]
    rows = timed([*((u, v, SINCE - i % period * HOUR) for i, (u, v, _) in enumerate(rows)), *ring])
    options = JUDGED | {"bipartite": two_sided, "since": SINCE - HOUR, "history": "2h", "report": True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dupin_ray.surprise.scene.MARGIN", 0.0)  # No tiny graph passes the real one.
        expected = dr.detect(rows, **options)
        assert expected.rings
        patch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, 5))
        assert answer(dr.detect(rows, **options)) == answer(expected)


def test_a_graph_whose_window_has_emptied_has_no_rings():
    with dr.load(timed(small_graph(0, True)), **JUDGED, bipartite=True, history="50h") as graph:
        with pytest.raises(dr.OptionError, match="needs the start of the window"):
            graph.detect()
        for hours, has_past in ((110, True), (200, False)):
            graph.expire(SINCE + hours * HOUR)
            result = graph.detect()
            assert (result.rings, result.input["rows"], result.input["past_rows"] > 0) == ([], 0, has_past)
