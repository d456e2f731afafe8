"""The case that a ring keeps from one scheduled run to the next."""

import shutil
from pathlib import Path

import pyarrow as pa
import pytest

import dupin_ray as dr
from dupin_ray.runs.accounts import lineup_of
from dupin_ray.runs.cases import match_cases, open_cases
from dupin_ray.schedule import run_scheduled


def test_a_ring_that_grows_and_falls_in_rank_keeps_its_case(night, tmp_path):
    (first,) = night(1, "abcd")
    assert (first.ring, first.opened, first.change) == (1, "2026-03-02", "new")
    other, second = night(2, "abcde", "tuvwxyz")
    assert (second.ring, second.case, second.opened, second.change) == (2, first.case, "2026-03-02", "grown")
    assert (other.case != first.case, other.opened, other.change) == (True, "2026-03-03", "new")
    assert dr.read_result(tmp_path / "2026-03-03T000000Z").rings == [other, second]
    assert [(ring.case, ring.change) for ring in night(3, "abcde", "wxyz")] == [
        (first.case, "unchanged"),
        (other.case, "shrunk"),
    ]


def test_a_ring_that_returns_after_a_quiet_run_goes_on_with_its_case(night, tmp_path):
    (first,) = night(1, "abcd")
    assert night(2, "ab") == []
    quiet = dr.read_result(tmp_path / "2026-03-03T000000Z")
    assert quiet.schedule["quiet"] == [first.case] and f"Fell quiet: {first.case}." in str(quiet)
    shutil.rmtree(tmp_path / "2026-03-02T000000Z")
    (back,) = night(3, "abcd")
    assert (back.case, back.opened, back.change) == (first.case, "2026-03-02", "returned")
    assert night(3, "abcd", overwrite=True) == [back]


def test_cases_go_on_from_a_run_that_an_earlier_release_stored(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", tmp_path / "2026-03-01T000000Z")
    before = dr.read_result(old)
    rows = before.edges.append_column("dt", pa.repeat("2026-03-01", len(before.edges)))
    options = {name: before.settings[name] for name in ("metric", "top", "bipartite")}
    result = run_scheduled(rows, tmp_path, window="1d", at="2026-03-02", time="dt", **options)
    assert {(ring.opened, ring.change) for ring in result.rings} == {("2026-03-01", "unchanged")}
    assert len({ring.case for ring in result.rings}) == len(before.rings)


def lineup(rings):
    """Small letters are customers, and capitals the merchants whom they all pay. Z has mostly other customers."""
    members = []
    for rank, ring in enumerate(rings, 1):
        for name in ring:
            is_merchant = name.isupper()
            score = sum(other.isupper() != is_merchant for other in ring) or 1
            side = "target" if is_merchant else "source"
            members.append(
                {"ring": rank, "id": name, "side": side, "score": score, "share": 0.01 if name == "Z" else 1}
            )
    return lineup_of(pa.Table.from_pylist(members))


def known(rings, cases):
    table = lineup(rings)
    return table.append_column("case", pa.array(cases, pa.large_string()).take(table["ring"].to_numpy() - 1))


@pytest.mark.parametrize(
    ("before", "now", "expected"),
    [
        (["abcdefg"], ["abc", "defg"], [None, "A"]),  # a split
        (["abcdef"], ["def", "abc"], [None, "A"]),  # into halves, whichever ranks first
        (["abc", "defg"], ["abcdefg"], ["B"]),  # a merger
        (["abc", "def"], ["abcdef"], ["B"]),  # of equals, of which B is senior
        (["abcd"], ["abcx"], ["A"]),
        (["abcd"], ["axyz"], [None]),
        (["abc"], ["abcdefghijklmnop"], ["A"]),
        (["abcdefghi", "xyz"], ["abcde", "fghixy"], ["A", "B"]),
        (["abcdefghXY"], ["mnopqrstXY"], ["A"]),  # other customers around the same merchants
        (["abcdefghZ"], ["mnopqrstZ"], [None]),  # which says nothing of a popular one
        (["abcdefghXY", "mnopqrst"], ["mnopqrstXY", "abcdefgh"], ["B", "A"]),  # two crews trade the merchants
    ],
)
def test_the_rule_for_splits_mergers_and_cores(before, now, expected):
    matched = match_cases(lineup(now), known(before, ["A", "B"]), {"A": 1, "B": 0})
    assert [matched.get(rank) for rank in range(1, len(now) + 1)] == expected


def test_thousands_of_rings_get_the_same_ids_and_keep_them_in_another_order():
    rings = [[f"{ring}-{member}" for member in range(4)] for ring in range(3000)]
    first, backwards = (open_cases(lineup(order), (), ()) for order in (rings, rings[::-1]))
    cases = [first[rank] for rank in range(1, 3001)]
    assert len(set(cases)) == 3000
    assert match_cases(lineup(rings[::-1]), known(rings, cases), dict.fromkeys(cases, 0)) == backwards
    assert not set(open_cases(lineup(rings), (), cases).values()) & set(cases)


def test_the_cases_are_the_same_in_any_order_of_the_nights(night, tmp_path):
    rings = {1: ["abcd"], 2: ["abcde", "uvwxyz"], 3: ["wxyzu", "abce"]}
    books = []
    for order in ((1, 2, 3), (3, 1, 2), (2, 3, 1)):
        for day in order:
            night(day, *rings[day])
        books.append(dr.cases(tmp_path))
        shutil.rmtree(tmp_path)
    assert books[0] == books[1] == books[2]
    assert [(case.opened, case.size, "".join(case.members["id"].to_pylist())) for case in books[0]] == [
        ("2026-03-03", 5, "uvwxyz"),
        ("2026-03-02", 4, "abcde"),
    ]


def test_a_rerun_keeps_the_case_of_an_unchanged_ring_that_has_since_merged(night):
    before = night(1, "abcde", "wxyz")
    night(2, "abcdewxyz")
    night(3, "awxyz")
    assert night(1, "abcde", "wxyz", overwrite=True) == before


def test_the_book_catches_up_with_a_run_that_was_killed_before_entering_it(night, tmp_path):
    night(1, "abcd")
    book = tmp_path / ".cases" / "book.parquet"
    before = book.read_bytes()
    night(2, "abcd", "vwxyz")
    expected = dr.cases(tmp_path)
    book.write_bytes(before)
    assert dr.cases(tmp_path) == expected
    book.write_bytes(before[:-9])
    with pytest.raises(dr.OutputError, match=r"book\.parquet is damaged"):
        night(3, "abcd")
    book.unlink()
    assert dr.cases(tmp_path) == expected
