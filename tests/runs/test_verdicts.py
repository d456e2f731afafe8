"""Closing and reopening cases, and what later runs make of that."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product
from pathlib import Path

import pyarrow as pa
import pytest
from click.testing import CliRunner
from support.nights import run_night
from support.watching import Watched, block

import dupin_ray as dr
from dupin_ray.cli import main
from dupin_ray.schedule import run_scheduled

STORED = Path(__file__).parents[1] / "stored"


def members(result):
    ids = {}
    for member in result.members.to_pylist():
        ids[member["ring"]] = "".join(sorted(ids.get(member["ring"], "") + member["id"]))
    return [ids[ring.ring] for ring in result.rings]


def statuses(output):
    return {case.case: (case.status, case.active) for case in dr.cases(output)}


def test_an_honest_case_leaves_every_table_and_gives_up_its_place(night, tmp_path):
    (club,) = night(1, "abcdefg", "wxyz", top=1)
    dr.close(tmp_path, club.case.lower(), "honest", note="a chess club")
    result = run_night(tmp_path, 2, "abcdefgh", "wxyz", "pqr", top=1, evidence=True, transactions=True, report=True)
    assert (members(result), result.settings["top"], result.schedule["quiet"]) == (["wxyz"], 1, [])
    for table in (result.edges, result.transactions):
        pairs = {(row["ring"], *sorted((row["source"], row["target"]))) for row in table.to_pylist()}
        assert pairs == {(1, *pair) for pair in combinations("wxyz", 2)}
    assert f"Left out as honest: {club.case}." in (tmp_path / result.schedule["run"] / "report.html").read_text()
    assert statuses(tmp_path) == {club.case: ("honest", True), result.rings[0].case: ("open", True)}


def test_no_part_of_an_honest_case_comes_back_under_a_new_id(night, tmp_path):
    (club,) = night(1, "abcdefghi")
    dr.close(tmp_path, club.case, "honest")
    result = run_night(tmp_path, 2, "abcde", "fghi")
    assert result.rings == [] and "closed as honest" in str(result)


def test_a_few_of_its_members_in_another_ring_do_not_reopen_an_honest_case(night, tmp_path):
    (club,) = night(1, "abcdefghijkl")
    dr.close(tmp_path, club.case, "honest")
    (other,) = night(2, "abcdefgh", "ijklxyz")
    assert (other.case != club.case, other.change, other.size) == (True, "new", 7)
    assert night(3, "abcdefghijkl") == []


def test_an_honest_case_that_gains_many_is_open_until_it_is_judged_again(night, tmp_path):
    (club,) = night(1, "abcdef")
    dr.close(tmp_path, club.case, "honest")
    assert night(2, "abcdefgh") == []
    result = run_night(tmp_path, 3, "abcdefghi")
    assert [(ring.case, ring.verdict) for ring in result.rings] == [(club.case, None)]
    assert list(result.schedule["reopened"]) == [club.case]
    assert [ring.case for ring in night(4, "abcdef")] == [club.case]
    assert night(2, "abcdefgh", overwrite=True) == []  # An earlier night is still repeated as it was.
    dr.close(tmp_path, club.case, "honest")
    assert night(5, "abcdefghi") == []


def test_the_members_of_an_honest_case_can_be_in_other_rings(tmp_path):
    def night(day, customers, merchants):
        rows = [{"source": u, "target": v, "dt": f"2026-03-0{day}"} for u, v in product(customers, merchants)]
        table = pa.Table.from_pylist(rows)
        return run_scheduled(table, tmp_path, window="1d", at=f"2026-03-0{day + 1}", time="dt", bipartite=True).rings

    (village,) = night(1, "abcdefgh", "XY")
    dr.close(tmp_path, village.case, "honest")
    (strangers,) = night(2, "mnopqrst", "XY")
    assert (strangers.case != village.case, strangers.change) == (True, "new")
    assert [ring.size for ring in night(3, "abcdefgh", "VW")] == [10]


def test_an_honest_case_is_raised_when_its_members_all_pay_one_stranger(night, tmp_path):
    (club,) = night(1, "abcdefgh")
    dr.close(tmp_path, club.case, "honest")
    assert [ring.size for ring in night(2, *(f"{member}X" for member in "abcdefgh"), metric="dg")] == [9]


def test_a_confirmed_case_says_that_it_is_still_active_until_its_date(night, tmp_path):
    crew, club = night(1, "abcde", "wxyz")
    dr.close(tmp_path, crew.case, "fraud", until="2026-03-03")
    dr.close(tmp_path, club.case, "honest", until="2026-03-03")
    result = run_night(tmp_path, 2, "abcde", "wxyz", report=True)
    folder = tmp_path / result.schedule["run"]
    assert [(ring.case, ring.verdict) for ring in dr.read_result(folder).rings] == [(crew.case, "fraud")]
    for text in (str(result), (folder / "report.html").read_text()):
        assert "confirmed as fraud and still active" in text
    assert [(ring.case, ring.verdict) for ring in night(3, "abcde", "wxyz")] == [(crew.case, None), (club.case, None)]


def test_verdicts_given_at_once_during_a_run_are_all_kept(night, tmp_path):
    options = {"metric": "dg"}
    crew, club = night(1, "abcde", "wxyz", **options)
    orders = [(crew.case, "fraud", note) for note in "1234"] + [(club.case, "honest", "5")]

    def meanwhile(vertices):
        with ThreadPoolExecutor(5) as pool:
            list(pool.map(lambda order: dr.close(tmp_path, *order[:2], note=order[2]), orders))
        orders.clear()
        return [False] * len(vertices.id)

    assert [ring.verdict for ring in night(2, "abcde", "wxyz", is_benign=meanwhile, **options)] == ["fraud", "honest"]
    dr.reopen(tmp_path, club.case, note="6")
    kept = {case.case: [verdict.note for verdict in case.verdicts] for case in dr.cases(tmp_path)}
    assert (sorted(kept[crew.case]), kept[club.case]) == (list("1234"), ["5", "6"])
    assert [ring.verdict for ring in night(3, "abcde", "wxyz", **options)] == ["fraud", None]


def test_detect_goes_by_the_cases_and_changes_nothing(night, tmp_path):
    club, crew = night(1, "abcde", "wxyz")
    dr.close(tmp_path, club.case, "honest")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    pairs = [pair for clique in ("abcde", "wxyz", "pqr") for pair in combinations(clique, 2)]
    result = dr.detect(pairs, metric="tds", top=2, cases=tmp_path)
    assert (members(result), [ring.case for ring in result.rings]) == (["wxyz", "pqr"], [crew.case, None])
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before
    with pytest.raises(dr.OutputError, match="no run is stored there"):
        dr.detect(pairs, cases=tmp_path / "elsewhere")
    with pytest.raises(dr.OptionError, match="Give another --output"):
        dr.detect(pairs, cases=tmp_path, output=f"{tmp_path}/")


def test_a_watch_answers_a_verdict_and_remembers_a_ring_that_it_no_longer_keeps(tmp_path):
    watched = Watched(tmp_path)
    try:
        watched.put("0.csv", block("a", 3, 0))
        (first,) = watched.start(keep=1).rings
        watched.put("1.csv", block("b", 4, 5))
        second = watched.poll()
        assert second.schedule["quiet"] == [first.case]
        dr.close(watched.output, second.rings[0].case, "honest")
        assert (watched.poll().rings, watched.poll()) == ([], None)
        watched.put("2.csv", block("a", 3, 6))
        assert [(ring.case, ring.change) for ring in watched.start(keep=1).rings] == [(first.case, "returned")]
    finally:
        watched.stop()


def test_the_commands_close_list_and_reopen_in_a_bucket(s3):
    output = f"{s3.bucket()}/rings"
    s3.fs.clear_instance_cache()  # An earlier test may have left a client for this endpoint that has no credentials.

    def command(name, *words):
        return CliRunner().invoke(main, [name, output, *words, "--endpoint-url", s3.url], env=s3.environment)

    (ring,) = run_night(output, 1, "abcd", storage_options=s3.options).rings
    closed = command("close", ring.case, "--as", "honest", "--note", "a \x1b[2J club")
    assert closed.exit_code == 0, closed.output
    assert run_night(output, 2, "abcd", storage_options=s3.options).rings == []
    assert "honest, still active" in (listing := command("cases").stdout) and "a \\x1b[2J club" in listing
    assert command("reopen", ring.case).exit_code == 0
    (case,) = json.loads(command("cases", "--json").stdout)
    assert (case["status"], [verdict["verdict"] for verdict in case["verdicts"]]) == ("open", ["honest", "open"])
    assert [member["id"] for member in case["verdicts"][0]["members"]] == list("abcd")
    mistyped = command("close", ring.case[:-1], "--as", "fraud")
    assert (mistyped.exit_code, f"Did you mean {ring.case}?" in mistyped.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"verdict": "open"}, "'fraud' or as 'honest'"),
        ({"verdict": "honest", "until": "soon"}, "--until must be a date"),
        ({"verdict": "honest", "until": "2026-03-02"}, "no further run"),
    ],
)
def test_a_bad_verdict_is_refused(night, tmp_path, arguments, message):
    (ring,) = night(1, "abcd")
    with pytest.raises(dr.OptionError, match=message):
        dr.close(tmp_path, ring.case, **arguments)
    assert dr.cases(tmp_path)[0].verdicts == ()


def test_a_schedule_goes_on_from_the_stored_sample(night, tmp_path):
    shutil.copytree(STORED / "cases-1", tmp_path / ".cases")
    crew, club = dr.cases(tmp_path)
    assert [(verdict.verdict, verdict.note) for verdict in crew.verdicts] == [
        ("honest", None),
        ("open", "by mistake"),
        ("fraud", "Zoë's chargebacks"),
    ]
    assert (club.status, club.verdicts[0].until) == ("honest", "2026-03-10T00:00:00+00:00")
    assert club.verdicts[0].members["id"].to_pylist() == list("wxyz")
    rings = night(5, "abcde", "wxyz")
    assert [(ring.case, ring.opened, ring.verdict) for ring in rings] == [(crew.case, "2026-03-02", "fraud")]


@pytest.mark.parametrize(("old", "new", "message"), [('"format": 1', '"format": 2', "Upgrade"), ("]", "", "damaged")])
def test_a_verdict_that_cannot_be_read_is_never_passed_over(night, tmp_path, old, new, message):
    file = min((shutil.copytree(STORED / "cases-1", tmp_path / ".cases") / "verdicts").iterdir())
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(dr.OutputError, match=rf"{file.name}.*{message}"):
        night(5, "abcde")
