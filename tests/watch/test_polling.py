"""A watch, one poll at a time: its answer is always that of `detect` over the folder's window."""

import contextlib
import os
import shutil
from datetime import timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.rays import eventually
from support.watching import START, block, text

import dupin_ray as dr
from dupin_ray.watch.loop import Watch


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
    watched.stop()
    kept = [".cases", "2026-03-01T000000Z", second.schedule["run"], third.schedule["run"]]
    assert sorted(os.listdir(watched.output)) == kept


def test_bad_files_are_named_once_and_read_when_they_change(watched, caplog):
    watched.put("0.csv", block("a", 3, 0))
    rows = pa.table(list(zip(*block("b", 5, 1), strict=True)), ["source", "target", "ts"])
    pq.write_table(rows, watched.folder / "1.parquet")
    whole = (watched.folder / "1.parquet").read_bytes()
    (watched.folder / "1.parquet").write_bytes(whole[:-20])
    (watched.folder / "2.csv").write_text(text(block("x", 9, 1)) + "x,,2026-03-01\n")
    watched.put("3.csv", block("c", 2, 1))
    watched.check(first := watched.start(), -2, "[03].csv")
    assert first.input["left_out"] == [str(watched.folder / name) for name in ("1.parquet", "2.csv")]
    assert watched.poll() is None
    said = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert len(said) == 2
    assert "1.parquet" in said[0]
    assert "2.csv, line 83" in said[1]
    (watched.folder / "1.parquet").write_bytes(whole)
    watched.check(second := watched.poll(), -2, "[013].*")
    assert first.warnings == said
    assert (second.warnings, second.input["left_out"]) == (said[1:], first.input["left_out"][1:])


@pytest.mark.parametrize("files", [1, 3])
def test_a_row_ahead_of_the_clock_counts_and_moves_the_window_only_when_the_clock_reaches_it(
    watched, monkeypatch, files
):
    def set_clock(day):
        monkeypatch.setattr("time.time_ns", lambda: int((START + timedelta(day)).timestamp()) * 10**9)

    set_clock(4)
    for number in range(1, files):
        watched.put(f"{number}.csv", block(f"old{number}", 2, -5))
    watched.put("9.csv", block("a", 3, 0) + block("b", 2, 2) + block("ahead", 1, 4.25) + block("far", 1, 900))
    watched.check(first := watched.start(), -1)
    assert first.input["rows"] == 9 + 4 + 1 + 1
    assert first.schedule["until"] == "2026-03-03T00:00:00.000001+00:00"
    assert ["9.csv are ahead of the clock" in warning for warning in first.warnings] == [True]
    assert watched.poll() is None
    set_clock(5)
    watched.check(watched.poll(), 1.25)
    set_clock(1)
    assert watched.poll() is None


def test_bad_rows_that_were_skipped_leave_with_the_window(watched):
    (watched.folder / "0.csv").write_text(text(block("a", 3, 0)) + "x,y,never\n")
    result = watched.start(skip_bad_rows=True)
    assert (result.rings[0].size, result.input["bad_rows"]) == (6, 1)
    watched.put("1.csv", block("b", 2, 9))
    assert watched.poll().input["bad_rows"] == 0


def test_a_partition_whose_rows_were_all_filtered_out_causes_no_reload_when_it_leaves(watched, caplog):
    watched.put("dt=2026-03-01/0.csv", [("skipped", "shop", START)])
    watched.put("dt=2026-03-04/0.csv", block("a", 2, 0))
    watched.start(time="dt", where="source <> 'skipped'")
    watched.put("dt=2026-03-07/0.csv", block("b", 3, 0))
    assert watched.poll().input["rows"] == 4 + 9
    assert watched.poll() is None
    assert "read again" not in caplog.text


def test_a_changed_list_gives_a_new_answer_and_a_broken_one_is_named(watched, tmp_path):
    benign, priors = tmp_path / "benign.csv", tmp_path / "priors.csv"
    benign.write_text("id\na0\n")
    priors.write_text("id,weight\na1,0\n")
    watched.put("0.csv", block("a", 4, 0) + block("b", 2, 0))
    assert watched.start(benign=benign, vertices=priors).rings[0].size == 7
    assert watched.poll() is None
    benign.write_text("id\na0\na1\n")
    assert watched.poll().rings[0].size == 6
    priors.write_text("id,weight\nb0,100\n")
    assert watched.poll().members["id"].to_pylist() == ["b0"]
    priors.unlink()
    assert watched.poll() is None
    watched.put("1.csv", block("c", 2, 0))
    result = watched.poll()
    assert result.members["id"].to_pylist() == ["b0"]
    assert ["priors.csv" in warning for warning in result.warnings] == [True]


def test_a_list_may_come_from_a_pipe(watched):
    reading_end, writing_end = os.pipe()
    os.write(writing_end, b"1\n")
    os.close(writing_end)
    rows = pa.table({"source": [1, 1, 2], "target": [2, 3, 3]})
    pq.write_table(rows, watched.folder / "0.parquet")
    result = watched.start(None, time=None, benign=f"/dev/fd/{reading_end}")
    os.close(reading_end)
    assert sorted(result.members["id"].to_pylist()) == [2, 3]


def test_a_file_that_was_refused_for_a_while_is_tried_again(s3, watched):
    bucket, refusing = s3.bucket(), True
    for name, size in (("open", 2), ("shut", 3)):
        s3.fs.pipe_file(f"{bucket}/{name}.csv", text(block(name, size, 0)).encode())
    with s3.proxy(lambda method, path: 403 if refusing and path.endswith("shut.csv") else None) as proxy:
        watched.folder = bucket
        first = watched.start(storage_options=proxy.options)
        assert (first.input["rows"], first.input["left_out"]) == (4, [f"{bucket}/shut.csv"])
        assert watched.poll() is None
        refusing = False
        second = watched.poll()
    assert (second.input["rows"], second.input["left_out"], second.warnings) == (13, [], [])


def test_a_second_watch_is_refused_and_one_that_was_taken_over_stops(watched, monkeypatch):
    monkeypatch.setattr("dupin_ray.write.claim.HEARTBEAT", 0.05)
    watched.put("0.csv", block("a", 2, 0))
    first = watched.start(keep=1)
    arguments = ([str(watched.folder)], None, 1, {"output": watched.output}, print)
    with pytest.raises(dr.OutputError, match="Another watch is publishing"):
        Watch(*arguments)
    assert (watched.output / first.schedule["run"]).exists()

    shutil.rmtree(watched.output / first.schedule["run"])
    watched.watch._answers._claim._released.set()  # as if its process stood still
    monkeypatch.setattr("dupin_ray.write.claim.LEASE", 0.2)
    with contextlib.closing(Watch(*arguments)):
        monkeypatch.setattr("dupin_ray.write.claim.LEASE", 60)
        watched.put("1.csv", block("b", 3, 0))
        with pytest.raises(dr.OutputError, match="Another watch is publishing"):
            watched.poll()
    assert os.listdir(watched.output) == [".cases"]


def test_a_watch_in_a_bucket_writes_nothing_while_it_waits_but_answers_a_rival(watched, s3, monkeypatch):
    monkeypatch.setattr("dupin_ray.write.claim.HEARTBEAT", 0.01)
    watched.put("0.csv", block("a", 2, 0))
    output = f"{s3.bucket()}/rings"
    with s3.proxy() as proxy:
        watched.start(output=output, storage_options=proxy.options)
        proxy.requests.clear()
        assert watched.poll() is None
        assert eventually(lambda: sum("knock" in path for _, path in proxy.requests) > 6)
        assert {method for method, _ in proxy.requests} <= {"GET", "HEAD"}
        with pytest.raises(dr.OutputError, match="Another watch is publishing"):
            Watch([str(watched.folder)], None, 1, {"output": output, "storage_options": s3.options}, print)
        watched.stop()


def test_a_case_survives_a_restart_with_only_the_last_answer_kept(watched):
    watched.put("0.csv", block("a", 3, 0))
    (first,) = watched.start(keep=1, top=2).rings
    assert (first.change, first.opened) == ("new", watched.told[0].schedule["run"][:10])
    watched.put("1.csv", block("a", 4, 1) + block("b", 6, 1))
    assert [(ring.case == first.case, ring.change) for ring in watched.poll().rings] == [
        (False, "new"),
        (True, "grown"),
    ]
    cases = [(ring.case, ring.opened, "unchanged") for ring in watched.told[-1].rings]
    assert [(ring.case, ring.opened, ring.change) for ring in watched.start(keep=1, top=2).rings] == cases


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
        ({"window": None, "metric": "surprise", "history": "2d"}, "--history needs a start of the window"),
        ({"history": "2d"}, "Use --metric surprise"),
        ({"keep": 0}, "--keep must be"),
        ({"benign": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_a_mistake_in_the_command_stops_it_at_the_start(watched, options, said):
    watched.put("0.csv", block("a", 2, 0))
    with pytest.raises(dr.InputError, match=said):
        watched.start(**options)
    watched.stop()
    assert not watched.output.exists()
