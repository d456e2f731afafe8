"""The case that a ring keeps from one scheduled run to the next."""

import shutil
from itertools import combinations
from pathlib import Path

import pyarrow as pa
import pytest

import dupin_ray as dr
from dupin_ray.runs.cases import Case, Lineup, follow_cases
from dupin_ray.schedule import run_scheduled


@pytest.fixture
def night(tmp_path):
    """Run the night after a day of March, on which each of `cliques` was a ring."""

    def night(day, *cliques, **options):
        pairs = [pair for clique in cliques for pair in combinations(clique, 2)]
        rows = [{"source": source, "target": target, "dt": f"2026-03-{day:02}"} for source, target in pairs]
        options = {"time": "dt", "metric": "tds", "top": 3} | options
        at = f"2026-03-{day + 1:02}"
        return run_scheduled(pa.Table.from_pylist(rows), tmp_path, window="1d", at=at, **options).rings

    return night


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


def test_a_ring_that_returns_after_a_quiet_run_is_a_new_case(night):
    (first,) = night(1, "abcd")
    assert night(2, "ab") == []
    (back,) = night(3, "abcd")
    assert (back.case != first.case, back.opened, back.change) == (True, "2026-03-04", "new")
    assert night(3, "abcd", overwrite=True) == [back]


def test_cases_go_on_from_a_run_that_an_earlier_release_stored(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", tmp_path / "2026-03-01T000000Z")
    before = dr.read_result(old)
    rows = before.edges.append_column("dt", pa.repeat("2026-03-01", len(before.edges)))
    options = {name: before.settings[name] for name in ("metric", "top", "bipartite")}
    result = run_scheduled(rows, tmp_path, window="1d", at="2026-03-02", time="dt", **options)
    assert {(ring.opened, ring.change) for ring in result.rings} == {("2026-03-01", "unchanged")}
    assert len({ring.case for ring in result.rings}) == len(before.rings)


def lineup(run, rings, cases=()):
    members = [{"ring": rank, "key": key} for rank, ring in enumerate(rings, 1) for key in ring]
    return Lineup(run, dict(enumerate(cases, 1)), pa.Table.from_pylist(members))


@pytest.mark.parametrize(
    ("before", "now", "expected"),
    [
        (["abcdefg"], ["abc", "defg"], ["new", "A shrunk"]),  # a split
        (["abcdef"], ["def", "abc"], ["A shrunk", "new"]),  # into halves
        (["abc", "defg"], ["abcdefg"], ["B grown"]),  # a merger
        (["abc", "def"], ["abcdef"], ["B grown"]),  # of equals, of which B is older
        (["abcd"], ["abcx"], ["A grown"]),
        (["abcd"], ["abxy"], ["new"]),
        (["abc"], ["abcdefghij"], ["A grown"]),
        (["abcdefghi", "xyz"], ["abcde", "fghixy"], ["A shrunk", "B grown"]),
    ],
)
def test_the_rule_for_splits_and_mergers(before, now, expected):
    cases = [Case("A", "2026-03-02"), Case("B", "2026-03-01")]
    outcomes = follow_cases(lineup("2026-03-03T", now), lineup("2026-03-02T", before, cases))
    told = [
        outcome.change if outcome.change == "new" else f"{outcome.case} {outcome.change}"
        for _, outcome in sorted(outcomes.items())
    ]
    assert told == expected


def test_thousands_of_rings_keep_their_cases_in_another_order():
    rings = [[f"{ring}-{member}" for member in range(4)] for ring in range(5000)]
    first = follow_cases(lineup("2026-03-02T", rings), lineup("2026-03-01T", [["nobody"]]))
    cases = [Case(first[rank].case, first[rank].opened) for rank in range(1, 5001)]
    second = follow_cases(lineup("2026-03-03T", rings[::-1]), lineup("2026-03-02T", rings, cases))
    assert len(set(cases)) == 5000
    assert [second[rank].case for rank in range(5000, 0, -1)] == [case.id for case in cases]
