"""A watch, one poll at a time: its answer is always that of `detect` over the folder's window."""

import os
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.graphs import answer

import dupin_ray as dr
from dupin_ray.watch.loop import Watch, seconds_in

START = datetime(2026, 3, 1, tzinfo=UTC)


def block(name, size, day):
    return [(f"{name}{u}", f"{name}-shop{v}", START + timedelta(day)) for u in range(size) for v in range(size)]


def text(rows):
    return "source,target,ts\n" + "".join(f"{u},{v},{time.isoformat()}\n" for u, v, time in rows)


class Watched:
    def __init__(self, root):
        self.folder, self.output, self.told = root / "in", root / "out", []
        self.folder.mkdir()

    def start(self, window="3d", keep=None, **options):
        options = {"output": self.output, "time": "ts", "metric": "fd"} | options
        self.watch = Watch([str(self.folder)], window, keep, options, self.told.append)
        return self.poll()

    def poll(self):
        """The answer, if there was one."""
        count = len(self.told)
        self.watch.poll()
        return self.told[-1] if len(self.told) > count else None

    def put(self, name, rows):
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text(rows))

    def check(self, result, day, pattern="*"):
        expected = dr.detect(self.folder / pattern, time="ts", since=START + timedelta(day), metric="fd")
        stored = dr.read_result(self.output / result.schedule["run"])
        assert (result.rings, stored.members.drop(["new"])) == (expected.rings, expected.members)
        assert answer(result)[3] == answer(expected)[3]


@pytest.fixture
def watched(tmp_path):
    return Watched(tmp_path)


def new(result):
    return {row["id"] for row in result.members.to_pylist() if row["new"]}


def test_it_answers_for_new_files_whatever_their_names_and_marks_new_members(watched):
    assert watched.start().rings == []
    assert watched.poll() is None
    watched.put("m.csv", block("a", 3, 0))
    watched.check(first := watched.poll(), -3)
    assert len(new(first)) == 6
    watched.put("a.csv", [(u, "a-shop3", time) for u, _, time in block("a", 3, 3)[::3]])
    os.utime(watched.folder / "a.csv", (0, 0))
    watched.check(second := watched.poll(), 0)
    assert (new(second), second.schedule["previous"]) == ({"a-shop3"}, first.schedule["run"])
    assert second.schedule["since"] == START.isoformat()
    watched.put("b.csv", block("b", 2, 4) + block("late", 9, 0))
    watched.check(third := watched.poll(), 1)
    assert (third.input["rows"], third.schedule["gone"]) == (7, 7)
    (watched.folder / "m.csv").unlink()
    assert watched.poll() is None


def test_a_restart_catches_up_and_removes_only_its_own_leftovers(watched):
    for day in range(8):
        watched.put(f"{day}.csv", block(f"d{day}", 9 - day, day))
    watched.put("9.csv", block("old", 12, 0))
    watched.check(first := watched.start(keep=2), 4)
    for name in ("2026-03-01T000000Z", "2099-01-01T000000.000000Z"):
        (watched.output / name).mkdir()
        (watched.output / name / "members.csv").write_text("")
    second = watched.start(keep=2)
    assert (new(second), second.schedule["previous"]) == (set(), first.schedule["run"])
    watched.put("8.csv", block("d8", 2, 8))
    watched.check(third := watched.poll(), 5)
    assert sorted(os.listdir(watched.output)) == ["2026-03-01T000000Z", second.schedule["run"], third.schedule["run"]]


def test_bad_files_are_named_once_and_read_when_they_change(watched, caplog):
    watched.put("0.csv", block("a", 3, 0))
    rows = pa.table(list(zip(*block("b", 5, 1), strict=True)), ["source", "target", "ts"])
    pq.write_table(rows, watched.folder / "1.parquet")
    whole = (watched.folder / "1.parquet").read_bytes()
    (watched.folder / "1.parquet").write_bytes(whole[:-20])
    watched.put("2.csv", [("x", "y", datetime.now(UTC) + timedelta(2))])
    watched.put("3.csv", block("c", 2, 1))
    watched.check(watched.start(), -2, "[03].csv")
    assert watched.poll() is None
    said = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert len(said) == 2
    assert "1.parquet" in said[0]
    assert "2.csv, line 2" in said[1]
    assert "more than a day ahead of the clock" in said[1]
    (watched.folder / "1.parquet").write_bytes(whole)
    watched.check(watched.poll(), -2, "[013].*")


def test_a_time_in_the_future_is_skipped_like_any_bad_row(watched):
    watched.put("0.csv", [*block("a", 3, 0), ("x", "y", datetime.now(UTC) + timedelta(2))])
    result = watched.start(skip_bad_rows=True)
    assert (result.rings[0].size, result.input["bad_rows"]) == (6, 1)
    watched.put("1.csv", block("b", 2, 9))
    assert watched.poll().input["bad_rows"] == 0


def test_a_file_that_grows_or_goes_is_counted_as_it_now_is(watched):
    watched.put("0.csv", block("a", 2, 0))
    watched.put("1.csv", block("b", 4, 1)[:7])
    watched.start()
    watched.put("1.csv", block("b", 4, 1))
    watched.check(watched.poll(), -2)
    (watched.folder / "1.csv").unlink()
    watched.check(watched.poll(), -3)


def test_partitions_give_the_time_and_an_output_inside_the_folder_is_no_input(watched):
    watched.output = watched.folder / "rings"
    for day in (1, 2, 3):
        watched.put(f"dt=2026-03-0{day}/part.csv", block(f"d{day}", 6 - day, 0))
    assert watched.start("1d", time="dt").input["rows"] == 16 + 9
    assert watched.poll() is None
    watched.put("dt=2026-03-04/part.csv", block("d4", 2, 0))
    assert watched.poll().input["rows"] == 9 + 4


def test_it_goes_on_while_the_folder_is_away(watched, caplog):
    watched.put("0.csv", block("a", 2, 0))
    watched.start(None, time=None)
    away = watched.folder.rename(watched.folder.with_name("away"))
    assert watched.poll() is None
    assert "The watch goes on" in caplog.text
    away.rename(watched.folder)
    watched.put("1.csv", block("b", 3, 99))
    assert watched.poll().input["rows"] == 13


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"time": "when"}, "has no column 'when'"),
        ({"time": None}, "--window needs --time"),
        ({"window": "3"}, "--window must be a length of time"),
        ({"keep": 0}, "--keep must be"),
        ({"benign": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_a_mistake_in_the_command_stops_it_at_the_start(watched, options, said):
    watched.put("0.csv", block("a", 2, 0))
    with pytest.raises(dr.InputError, match=said):
        watched.start(**options)
    assert not watched.output.exists()


def test_lengths_of_time():
    assert [seconds_in("every", text) for text in ("250ms", "1.5s", "2m", "1H", "3d")] == [
        0.25,
        1.5,
        120,
        3600,
        259_200,
    ]
