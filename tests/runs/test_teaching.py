"""A case does not teach the past: which rows are left out of what is normal, and for how long."""

import uuid
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.watching import Watched

import dupin_ray as dr
from dupin_ray.schedule import run_scheduled

START = datetime(2026, 3, 1)
FRAUD = {"metric": "surprise", "top": "all", "time": "time", "bipartite": True, "history": "3d"}
CUSTOMERS, SHOPS = range(5000, 5008), range(6000, 6004)
HONEST = 12_000  # rows
A_DAY = len(CUSTOMERS) * len(SHOPS)  # the crew's rows


def payments(spell=int):
    """Twenty days of March. From the sixth on, a crew pays its shops every day."""
    rng = np.random.default_rng(0)
    rows = list(
        zip(rng.integers(1500, size=HONEST), rng.integers(200, size=HONEST), 20 * rng.random(HONEST), strict=True)
    )
    rows += [(u, v, day + rng.random()) for day in range(5, 20) for u in CUSTOMERS for v in SHOPS]
    columns = [[spell(int(row[end])) for row in rows] for end in (0, 1)]
    return pa.table([*columns, [START + timedelta(row[2]) for row in rows]], ["source", "target", "time"])


@pytest.fixture
def night(tmp_path):
    def night(day, rows=payments(), **options):  # noqa: B008
        return run_scheduled(rows, tmp_path, window="1d", at=START + timedelta(day), **FRAUD | options)

    return night


def left_out(result):
    return result.input.get("suspect_past_rows", 0)


def test_an_open_case_stays_unusual_for_the_length_of_the_past_and_says_so_first(night, tmp_path):
    first, *later, lapsed = (night(day) for day in (6, 7, 8, 9, 10))
    (ring,) = first.rings
    assert [[one.case for one in result.rings] for result in later] == [[ring.case]] * 3
    assert list(map(left_out, [*later, lapsed])) == [A_DAY, 2 * A_DAY, 3 * A_DAY, 0]
    assert later[0].warnings == []
    assert later[1].warnings[0].startswith(f"Nobody has judged the case {ring.case}. After 2026-03-10 ")
    assert (lapsed.rings, lapsed.schedule["quiet"]) == ([], [ring.case])
    assert "now count as normal" in lapsed.warnings[0]

    dr.close(tmp_path, ring.case, "fraud")
    confirmed = night(18)
    assert ([(one.case, one.verdict) for one in confirmed.rings], confirmed.warnings) == ([(ring.case, "fraud")], [])
    dr.close(tmp_path, ring.case, "honest")
    assert left_out(night(19)) == 0
    dr.reopen(tmp_path, ring.case)
    assert [one.case for one in night(20).rings] == [ring.case]


def test_a_rerun_and_detect_repeat_an_answer_whatever_came_later(night, tmp_path):
    results = {day: night(day) for day in (6, 8, 9)}
    assert night(6, overwrite=True).rings == results[6].rings
    window = {name: results[8].settings[name] for name in ("since", "until")}
    repeated = dr.detect(payments(), cases=tmp_path, **FRAUD, **window)
    assert repeated.members == results[8].members.drop(["new"])
    assert dr.detect(payments(), **FRAUD, **window).rings == []


@pytest.mark.parametrize(
    ("spell", "options"),
    [
        (lambda number: f"00{number}", {"bipartite": False}),
        (lambda number: uuid.UUID(int=number), {}),
        (lambda number: b"\xff%d" % number, {}),
        (int, {"target": ["target", "card"]}),
    ],
)
def test_a_case_is_known_again_in_any_kind_of_ids(night, spell, options):
    rows = payments(spell)
    rows = rows.append_column("card", pa.array(range(len(rows))))
    night(6, rows, source="source", **{"target": "target"} | options)
    assert left_out(night(8, rows, source="source", **{"target": "target"} | options)) == 2 * A_DAY


def test_a_crew_whose_shops_a_better_ring_holds_stays_unusual_too(night):
    rows = payments()
    crew = rows.slice(HONEST).filter(pa.array(np.arange(len(rows) - HONEST) % A_DAY < A_DAY * 3 // 4))
    others = crew.set_column(0, "source", pa.array(crew["source"].to_numpy() + 100))
    both = pa.concat_tables([rows, others])
    first, later = (night(day, both) for day in (6, 9))
    assert left_out(later) == 3 * (A_DAY + A_DAY * 3 // 4)
    assert {ring.case for ring in later.rings} == {ring.case for ring in first.rings}


def test_a_crew_that_turns_over_stays_unusual_after_a_missed_night(night):
    """Its shops also have one honest customer on the fifth day, before the case, and that row still teaches."""
    rows = payments()
    crew = rows.slice(HONEST)
    new_each_day = crew["source"].to_numpy() + 10 * (np.arange(len(crew)) // A_DAY)
    honest = pa.table([[1], [SHOPS[0]], [START + timedelta(4.5)]], rows.column_names)
    rows = pa.concat_tables([rows.slice(0, HONEST), honest, crew.set_column(0, "source", pa.array(new_each_day))])
    first, later = (night(day, rows) for day in (6, 8))
    assert [ring.case for ring in later.rings] == [first.rings[0].case]
    assert left_out(later) == 2 * A_DAY


def test_a_watch_keeps_a_case_out_of_the_past(tmp_path):
    rows, watched = payments(), Watched(tmp_path)
    day_of_row = (rows["time"].to_numpy() - np.datetime64(START)) // np.timedelta64(1, "D")
    try:
        pq.write_table(rows.filter(day_of_row <= 5), watched.folder / "5.parquet")
        (ring,) = watched.start("1d", keep=1, **FRAUD).rings
        for day in (6, 7):
            pq.write_table(rows.filter(day_of_row == day), watched.folder / f"{day}.parquet")
            assert [one.case for one in watched.poll().rings] == [ring.case]
    finally:
        watched.stop()
