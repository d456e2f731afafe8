"""Output is all or nothing: writers are killed at every step, and run against each other."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
from support.samples import sample

from dupin_ray.base.errors import OutputError, StorageError
from dupin_ray.result import read_result
from dupin_ray.write import claim
from dupin_ray.write.output import check_output

OLD, NEW = ["old-1", "old-2"], ["new-1", "new-2", "new-3"]
FILES = ["members.csv", "members.parquet", "rings.parquet", "summary.json"]
CHANGES = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.link"}  # Python's audit events

processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["pytest", "pandas", "s3fs", "pyarrow.parquet", "pyarrow.csv", "dupin_ray.result"])


def write_new(url, storage_options=None, die_at=None):
    """Write NEW over whatever is there. With `die_at`, get SIGKILL just before that many changes to the disk."""
    steps = itertools.count()

    def watch(event, arguments):
        reads = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if event in CHANGES and not reads and next(steps) == die_at:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    sample(NEW).write(url, overwrite=True, storage_options=storage_options)


def ids_in(url, storage_options=None):
    """The ids that a reader finds, or None. Where there is a summary.json, the plain files must agree with it."""
    fs, path = fsspec.url_to_fs(str(url), use_listings_cache=False, **storage_options or {})
    try:
        result = read_result(url, storage_options=storage_options)
    except OutputError:
        assert not fs.exists(f"{path}/summary.json")
        return None
    ids = result.members["id"].to_pylist()
    if fs.exists(f"{path}/summary.json"):
        assert fs.cat_file(f"{path}/members.csv").count(ids[0][:4].encode()) == len(ids) == result.rings[0].size
        assert fs.exists(f"{path}/edges.parquet") == (ids == OLD)
    return ids


@pytest.mark.parametrize("before", ["nothing", "a result", "a result and notes"])
def test_a_writer_killed_at_any_step_leaves_a_whole_result_or_none(tmp_path, before):
    found = []
    for step in itertools.count():
        out = tmp_path / str(step) / "out"
        out.mkdir(parents=True)
        if before != "nothing":
            sample(OLD, evidence=True).write(out)
        notes = ["notes.txt"] * ("notes" in before)
        for name in notes:
            (out / name).write_text("mine")
        writer = processes.Process(target=write_new, args=(out, None, step))
        writer.start()
        writer.join()
        found.append(ids_in(out))
        if writer.exitcode == 0:
            break
        assert writer.exitcode == -signal.SIGKILL

        check_output(out, overwrite=True)  # the next run tidies up, and changes no reader's answer
        assert ids_in(out) == found[-1]
        files = [*FILES, "edges.parquet"] if found[-1] == OLD else FILES
        assert set(os.listdir(out)) == {*notes, *(files if found[-1] else [])}
        assert os.listdir(out.parent) == ["out"]
    assert [ids for ids, _ in itertools.groupby(found)] == [None if before == "nothing" else OLD, NEW]


@pytest.mark.parametrize("earlier", [None, OLD], ids=["first", "overwrite"])
def test_s3_holds_a_whole_result_or_none_between_any_two_requests(s3, earlier):
    url, found = f"{s3.bucket()}/out", []
    if earlier:
        sample(earlier, evidence=True).write(url, storage_options=s3.options)

    def look(method, path):
        if method in ("PUT", "DELETE") and "claim" not in path:
            try:
                found.append(ids_in(url, s3.options))
            except AssertionError as error:
                found.append(error)

    with s3.proxy(look) as proxy:
        sample(NEW).write(url, overwrite=True, storage_options=proxy.options)
    assert [ids for ids, _ in itertools.groupby(found)] == [earlier, NEW]


@pytest.mark.parametrize(
    ("earlier", "fatal", "left"),
    [(None, "out/summary.json", None), (OLD, "/plan", OLD), (OLD, "out/members.csv", NEW)],
    ids=["first, at the end", "overwrite, staging", "overwrite, half replaced"],
)
def test_a_writer_killed_on_s3_is_repaired_by_the_next_run(s3, earlier, fatal, left):
    url = f"{s3.bucket()}/out"
    if earlier:
        sample(earlier, evidence=True).write(url, storage_options=s3.options)

    def kill(method, path):
        if method == "PUT" and path.endswith(fatal):
            writer.kill()
            return 500

    with s3.proxy(kill) as proxy:
        writer = processes.Process(target=write_new, args=(url, proxy.options))
        writer.start()
        writer.join()
    assert writer.exitcode == -signal.SIGKILL
    assert ids_in(url, s3.options) == left
    check_output(url, overwrite=left is not None, storage_options=s3.options)
    assert ids_in(url, s3.options) == left
    assert len(s3.fs.find(url)) == (0 if left is None else 5 if left == OLD else 4)


def test_the_claim_of_a_run_killed_on_another_machine_runs_out(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(claim, "LEASE", 0.2)
    (tmp_path / ".dupin-ray").mkdir()
    (tmp_path / ".dupin-ray" / "claim-elsewhere-1-abc").write_text("7")
    with caplog.at_level("INFO", "dupin_ray"):
        sample(NEW).write(tmp_path)
    assert "Waiting for another run" in caplog.text
    assert sorted(os.listdir(tmp_path)) == FILES


def test_a_writer_whose_claim_was_taken_over_leaves_the_folder_alone(s3):
    url = f"{s3.bucket()}/out"
    sample(OLD, evidence=True).write(url, storage_options=s3.options)

    def take_over(method, path):
        if method == "PUT" and path.endswith("summary.json.next"):
            s3.fs.rm(s3.fs.glob(f"{url}/.dupin-ray/claim-*"))

    with s3.proxy(take_over) as proxy, pytest.raises(StorageError, match="Another run took over"):
        sample(NEW).write(url, overwrite=True, storage_options=proxy.options)
    assert ids_in(url, s3.options) == OLD


def test_a_write_that_storage_refuses_half_way_keeps_the_earlier_result(s3):
    url = f"{s3.bucket()}/out"
    sample(OLD, evidence=True).write(url, storage_options=s3.options)
    with (
        s3.proxy(lambda method, path: 403 if method == "PUT" and "members.csv" in path else None) as proxy,
        pytest.raises(OutputError),
    ):
        sample(NEW).write(url, overwrite=True, storage_options=proxy.options)
    assert ids_in(url, s3.options) == OLD
    assert len(s3.fs.find(url)) == 5


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_of_overlapping_writers_one_wins_and_the_others_are_told(tmp_path, s3, place):
    url, options = (tmp_path / "out", None) if place == "disk" else (f"{s3.bucket()}/out", s3.options)
    together = threading.Barrier(3)

    def write(name):
        together.wait()
        try:
            sample([name]).write(url, storage_options=options)
        except OutputError as error:
            assert "holds a result already" in str(error)
            return []
        return [name]

    with ThreadPoolExecutor(3) as pool:
        winners = [name for won in pool.map(write, "abc") for name in won]
    assert read_result(url, storage_options=options).members["id"].to_pylist() == winners


@pytest.mark.parametrize("notes", [[], ["notes.txt"]], ids=["alone", "beside a user's file"])
def test_a_reader_never_sees_a_mix_of_overlapping_overwrites(tmp_path, notes):
    out = tmp_path / "out"
    sample(["a"]).write(out)
    for name in notes:
        (out / name).write_text("mine")

    def overwrite(ids):
        for _ in range(8):
            sample(ids).write(out, overwrite=True)

    with ThreadPoolExecutor(3) as pool:
        writers = [pool.submit(overwrite, ["a"] * size) for size in (2, 3, 4)]
        while not all(writer.done() for writer in writers):
            result = read_result(out)
            assert result.members.num_rows == result.rings[0].size
    assert [writer.exception() for writer in writers] == [None] * 3
    assert set(os.listdir(out)) == {*FILES, *notes}
