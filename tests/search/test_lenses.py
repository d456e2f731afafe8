"""Choosing and adding lenses, merging their rings, and what must not hide a ring or make its sentence untrue."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from support.payments import (
    DAY,
    HOUR,
    JUDGED,
    MERCHANTS,
    NEW,
    SINCE,
    START,
    UNTIL,
    all_pairs,
    ids_by_ring,
    joined,
    judged,
    lockstep,
    ring_with,
    rows_of,
    shoppers,
)

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.surprise import lenses
from dupin_ray.surprise.blocks import drafts, search
from dupin_ray.surprise.blocks.scoring import Blocks
from dupin_ray.surprise.scene import Lens

HONEST = shoppers(24_000)
CREW = range(1000, 1040)
BLOCK = all_pairs(range(NEW, NEW + 30), range(NEW + 100, NEW + 112))


def two_sided(*tables, **options):
    return judged(HONEST, *tables, bipartite=True, **options)


def test_only_the_named_lenses_run_and_the_summary_lists_them(tmp_path):
    parts = (BLOCK, lockstep(CREW, range(4), SINCE + DAY))
    everything = two_sided(*parts)
    assert everything.settings["lenses"] == ["links", "repeats", "timing"]
    assert [ring.reason for ring in everything.rings] == ["links", "timing"]

    pq.write_table(joined(HONEST, *parts), tmp_path / "rows.parquet")
    flags = [word for name, value in JUDGED.items() for word in (f"--{name}", value)]
    flags += ["--bipartite", "--lenses", "repeats,links", "--output", str(tmp_path / "out")]
    assert CliRunner().invoke(main, ["detect", str(tmp_path / "rows.parquet"), *flags]).exit_code == 0
    chosen = dr.read_result(tmp_path / "out")
    assert chosen.settings["lenses"] == ["links", "repeats"]
    assert ids_by_ring(chosen) == ids_by_ring(everything)[:1]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"lenses": "link"}, "has no lens 'link'"),
        ({"lenses": ["timing"], "history": None}, "timing needs --history"),
        ({"lenses": "flows"}, "flows needs --amount"),
        ({"lenses": "sums", "bipartite": True}, "no --bipartite"),
        ({"lenses": "shared"}, "shared needs --shared"),
        ({"shared": "target", "target": "target", "history": None}, "--shared needs --history"),
        ({"shared": ["device"]}, "no column 'device' for --shared"),
    ],
)
def test_a_lens_that_cannot_run_is_refused(options, said):
    with pytest.raises(dr.InputError, match=said):
        judged(BLOCK, **options)


class PlainRings(Blocks):
    def sentences(self, labels):
        return [f"{who} stand out" for who in self.scene.wording(self).payers(~self.is_target, labels)]


class PlainLens(Lens):
    name = "plain"

    def find(self, scene):
        return search.find_blocks(scene, PlainRings, search.links_chance(scene, False), drafts.links, False)


def test_a_lens_is_added_by_one_class_and_one_entry_in_the_list(monkeypatch):
    monkeypatch.setattr(lenses, "LENSES", [*lenses.LENSES, PlainLens()])
    (ring,) = two_sided(BLOCK, lenses="plain").rings
    assert (ring.reason, ring.explanation, ring.size) == ("plain", "30 new customers stand out", 42)
    assert "plain" in two_sided(BLOCK).rings[0].reasons


@pytest.mark.parametrize("stray", ["9999-12-31", "2300-01-01"])
def test_a_row_with_an_absurd_time_changes_no_ring_and_is_named(stray):
    crew = lockstep(CREW, range(4), SINCE + DAY)
    result = two_sided(crew, rows_of(NEW, MERCHANTS - 1, np.datetime64(stray, "us").astype(np.int64)))
    assert ids_by_ring(result) == ids_by_ring(two_sided(crew)) and ring_with(result, CREW)
    assert [stray in warning for warning in result.warnings] == [True]
    assert re.search(r"within \d+ minutes of each other", result.rings[0].explanation)


def test_a_storm_of_retries_changes_nothing_for_other_pairs():
    ends = (range(1000, 1012), range(190, 193))
    parts = (all_pairs(*ends, START, SINCE, times=3), all_pairs(*ends, times=16))
    storm = all_pairs([NEW], [NEW], SINCE, SINCE + DAY, times=30_000)
    calm, stormy = (ring_with(two_sided(*parts, *more), ends[0]) for more in ((), (storm,)))
    assert stormy.explanation == calm.explanation
    counted, expected = map(int, re.search(r"(\d+) times, where (\d+)", calm.explanation).groups())
    assert counted >= 16 * 36 > 4 * expected


def test_a_second_crew_keeps_the_merchants_of_the_first_as_counterparties():
    second = range(2000, 2030)
    result = two_sided(lockstep(CREW, range(5), SINCE + HOUR), lockstep(second, range(5), SINCE + 3 * DAY))
    assert ring_with(result, [*CREW, *range(5)]).ring == 1 and ring_with(result, second).ring == 2
    assert result.members.num_rows == len(set().union(*ids_by_ring(result)))
    assert [(row["ring"], row["id"]) for row in result.counterparties.sort_by("id").to_pylist()] == [
        (2, merchant) for merchant in range(5)
    ]


def test_a_ring_that_is_dropped_takes_no_account_from_a_lesser_one():
    lesser = range(NEW + 200, NEW + 204)
    dropped = lockstep([*range(NEW, NEW + 30), *range(NEW + 200, NEW + 210)], range(8), SINCE + HOUR)
    best = all_pairs(range(NEW, NEW + 40), range(NEW + 100, NEW + 125))
    result = two_sided(best, dropped, all_pairs(lesser, range(NEW + 300, NEW + 303), times=6))
    assert ring_with(result, lesser).reason == "repeats"
    assert "timing" in result.rings[0].reasons


def test_more_small_rings_than_a_piece_holds_are_all_found(monkeypatch):
    monkeypatch.setattr(search, "LEAST_PIECE", 2000)
    ring, pair = np.divmod(np.arange(16 * 1000), 16)
    result = dr.detect((4 * ring + pair // 4, 4 * ring + pair % 4), metric="surprise", top="all", bipartite=True)
    assert [ring.size for ring in result.rings] == [8] * 1000 and not result.warnings


def test_a_search_that_a_cap_cuts_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "LEAST_PIECE", 500)
    result = two_sided(BLOCK)
    assert ring_with(result, range(NEW, NEW + 30))
    assert ["too large to be searched whole" in warning for warning in result.warnings] == [True]


def test_a_sparse_ring_that_is_much_of_its_window_is_found():
    rng = np.random.default_rng(0)
    sources, targets = np.nonzero(rng.random((200, 200)) < 0.04)
    ring = rows_of(MERCHANTS + sources, NEW + targets, rng.integers(SINCE, UNTIL, len(sources)))
    result = judged(shoppers(8000), ring, bipartite=True)
    assert ring_with(result, [*range(MERCHANTS, MERCHANTS + 200), *range(NEW, NEW + 200)]).ring == 1


def test_a_sentence_calls_targets_by_their_column():
    rows = joined(HONEST, BLOCK).rename_columns(["user", "device_id", "time"])
    (ring,) = judged(rows, source="user", target="device_id", bipartite=True).rings
    assert ring.explanation.startswith("30 new accounts have 360 links to 12 new devices, where")


def test_a_newly_opened_region_gets_a_warning():
    region = shoppers(8000, seed=1)
    times = np.random.default_rng(0).integers(SINCE, UNTIL, len(region))
    opened = rows_of(region["source"].to_numpy() + NEW, region["target"].to_numpy() + NEW, times)
    (warning,) = two_sided(opened).warnings
    assert "accounts are new" in warning and "--history 35d" in warning
    assert not two_sided().warnings


def test_a_row_with_two_targets_is_one_row_of_the_past():
    rows = HONEST.append_column("card", HONEST["source"].cast(pa.string()))
    read = judged(rows, source="source", target=["target", "card"]).input
    assert read["rows"] + read["past_rows"] == len(rows)


def test_a_star_is_a_ring_only_if_its_hub_did_not_use_to_have_one():
    def bonuses(week):
        return all_pairs(
            [NEW], NEW + 1 + 40 * week + np.arange(40), START + 7 * week * DAY, START + 7 * (week + 1) * DAY
        )

    regulars = all_pairs(range(1000, 1060), range(60), times=4)  # Hardly any other account has a single link.
    earlier = all_pairs(range(1000, 1060), range(60), START, SINCE, times=4)
    assert [ring.size for ring in judged(regulars, earlier, bonuses(3)).rings] == [41]
    assert not judged(regulars, earlier, *map(bonuses, range(4))).rings
