"""Listing and pinning, on disk and on an S3 server."""

import functools
import gzip
import http.server
import os
import platform
import threading

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.reading import read, rows_of, write
from support.s3_server import KEY, SECRET, failing

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan, reweigh
from dupin_ray.read.text import lines

FIRST, SECOND = "source,target\n1,2\n", "source,target\n3,4\n"
BOTH = [("1", "2"), ("3", "4")]


def parquet(source, target):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"target": target, "source": source}), sink)
    return sink.getvalue().to_pybytes()


SPARK = {
    "dt=2024-01-01/part-0.csv.gz": gzip.compress(FIRST.encode()),
    "dt=2024-01-02/part-0.parquet": parquet([3], [4]),
    "dt=2024-01-02/part-1.parquet": parquet([], []),
    "dt=2024-01-02/part-2.csv": b"",
    "dt=2024-01-02/.part-0.parquet.crc": b"\0\1",
    "_SUCCESS": b"",
    "_rings.parquet": parquet([8], [9]),
    "_temporary/0/part-9.parquet": parquet([8], [9]),
    "README.md": b"Some words",
}


@pytest.mark.parametrize("pattern", ["", "/", "/*", "/dt=*", "/**/part-*", "/dt=2024-01-0[12]/*"])
def test_a_spark_folder_gives_only_its_data(tmp_path, pattern):
    for name, content in SPARK.items():
        write(tmp_path / name, content)
    assert read(f"{tmp_path}{pattern}") == BOTH


def test_a_named_file_is_read_whatever_its_name_and_only_once(tmp_path):
    hidden, odd = write(tmp_path / "_a", FIRST), write(tmp_path / "b[1].csv", SECOND)
    (tmp_path / "loop").symlink_to(tmp_path)
    planned = plan([hidden, f"file://{odd}", tmp_path], Reading(), "ignore")
    assert (rows_of(planned), planned.files) == (BOTH, 2)
    assert "source = 'source', target = 'target'" in planned.notes[0] and "read once" in planned.notes[1]


def test_files_are_matched_by_the_names_of_their_columns(tmp_path):
    write(tmp_path / "a", "foo,bar\n1,2\n")
    write(tmp_path / "b", "bar,foo\n4,3\n")
    write(tmp_path / "c", "foo,bar\n")
    assert read(tmp_path) == BOTH


@pytest.mark.parametrize("options", [{"source": 0}, {"target": "1"}, {"source": 0, "target": 1}])
def test_a_position_means_the_same_role_in_every_file(tmp_path, options):
    write(tmp_path / "a", "user,shop\n1,2\n")
    write(tmp_path / "b", "shop,user\n4,3\n1,\n")
    with pytest.raises(InputError, match="headers disagree"):
        read(tmp_path, **options)


@pytest.mark.parametrize("options", [{"source": 2, "weight": "amount"}, {"weight": 2, "time": 2}])
def test_two_roles_never_share_a_column(tmp_path, options):
    with pytest.raises(InputError, match="are both 'amount'"):
        read(write(tmp_path / "a", "user,shop,amount\n1,2,3\n"), **options)


def test_a_stray_text_file_is_warned_of(tmp_path):
    write(tmp_path / "part-0", parquet([1], [2]))
    write(tmp_path / "notes.txt", "run number 7\n")
    assert "notes.txt has no header" in plan(tmp_path, Reading(), "ignore").warnings[0]


@pytest.mark.parametrize(
    "stray",
    [
        *("day.csv.part", "next.csv.filepart", "next.csv.crdownload", "next.csv_.gstmp", "next.csv._COPYING_"),
        *("part-4f2a-1.inprogress.91c0", "+tmp/payments/0a1b_tmp.csv", "run.tmp/part-0.csv", "day.csv.6eF3a2Bc"),
        *(
            "day.csv.metadata",
            "day-manifest.csv",
            "next.keys.json",
            "next.headers.json.gz",
            "manifest.json",
            "day.done",
        ),
    ],
)
def test_what_is_unfinished_or_only_describes_data_is_left_out_and_counted(tmp_path, stray):
    write(tmp_path / "day.csv", FIRST)
    write(tmp_path / stray, SECOND)
    planned = plan(tmp_path, Reading(), "ignore")
    assert rows_of(planned) == BOTH[:1] and planned.facts == {"files_passed_over": 1}
    assert stray in " ".join([*planned.notes, *planned.warnings])
    assert read(tmp_path / stray) == BOTH[1:]


@pytest.mark.parametrize(
    "name",
    [
        *("part.0.csv", "day.csv.1", "day.csv.2024-03-01", "day.csv.part2", "next.csv.COMPLETED", "day.pending.csv"),
        *("other_meta.csv", "status=a.tmp/rows", "temp_accounts.csv"),
    ],
)
def test_data_with_a_name_like_those_is_read(tmp_path, name):
    write(tmp_path / "day.csv", FIRST)
    write(tmp_path / name, SECOND)
    assert sorted(read(tmp_path)) == BOTH


def test_a_link_to_nothing_is_named(tmp_path):
    write(tmp_path / "a.csv", FIRST)
    (tmp_path / "b.csv").symlink_to(tmp_path / "gone.csv")
    with pytest.raises(InputError, match=r"b\.csv is a link to a file that does not exist"):
        read(tmp_path)


@pytest.mark.parametrize(("column", "sources"), [("date", ["1", "2"]), ("at", ["2"])])
def test_a_neighbouring_partition_is_read_only_if_a_column_of_its_name_has_the_times(tmp_path, column, sources):
    for day, time in ((1, "2024-03-01T23:00-05:00"), (2, "2024-03-02T12:00-05:00")):
        write(tmp_path / f"date=2024-03-0{day}" / "rows.csv", f"source,target,{column}\n{day},9,{time}\n")
    assert read(tmp_path, "ignore", time="date", since="2024-03-02") == [(source, "9") for source in sources]


def test_a_partition_can_be_an_end(tmp_path):
    write(tmp_path / "source=1" / "part", "target,amount\n2,5\n")
    assert read(tmp_path, header=True) == [("1", "2", 5)]


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        ("source,target,amount\n3,4,5\n", WeightError, "has a weight column and .* has none"),
        ("% bip\n1 1\n", InputError, "--bipartite"),
        ("3,4\n", InputError, "has no header"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, other, error, message):
    write(tmp_path / "a", "target,source\n2,1\n")
    write(tmp_path / "b", other)
    with pytest.raises(error, match=message):
        read(tmp_path)


def test_input_that_is_not_there(tmp_path):
    for name, message in (("none.csv", "does not exist"), ("*.csv", "matches no file"), ("", "holds no data file")):
        with pytest.raises(InputError, match=message):
            read(f"{tmp_path}/{name}")
    write(tmp_path / "_delta_log" / "0.json", "{}")
    with pytest.raises(InputError, match="Delta"):
        read(tmp_path)


def test_what_only_this_process_can_read_travels_with_the_split():
    out, into = os.pipe()
    os.write(into, FIRST.encode())
    os.close(into)
    fsspec.filesystem("memory").pipe_file("/reading/b.csv", SECOND.encode())
    planned = plan([f"/dev/fd/{out}", "memory://reading"], Reading(), "ignore")
    os.close(out)
    fsspec.filesystem("memory").rm("/reading", recursive=True)
    assert rows_of(planned) == BOTH


@pytest.mark.parametrize("content", [FIRST, parquet([1], [2])])
def test_a_file_that_changes_is_an_error_and_a_new_one_is_not_seen(tmp_path, monkeypatch, content):
    path = write(tmp_path / "a", content)
    planned = plan(tmp_path, Reading(), "try")
    write(tmp_path / "b", SECOND)
    assert rows_of(reweigh(planned, "ignore")) == BOTH[:1]
    os.utime(path, (1, 1))
    with pytest.raises(InputError, match="changed after it was listed"):
        rows_of(planned)
    write(path, "x")
    with pytest.raises(InputError, match="changed after it was listed"):
        rows_of(planned)
    path.unlink()
    with pytest.raises(InputError, match="vanished"):
        rows_of(planned)
    monkeypatch.setattr(platform, "node", lambda: "worker-2")
    with pytest.raises(InputError, match=r"local path that worker-2 cannot see.*object storage"):
        rows_of(planned)


def test_a_web_server_that_ignores_ranges(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "SPLIT_BYTES", 4)
    write(tmp_path / "a.csv", FIRST + "3,4\n")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        planned = plan(f"http://127.0.0.1:{server.server_port}/a.csv?token=hunter2", Reading(), "ignore")
        assert rows_of(planned) == BOTH and "hunter2" not in repr(planned)
        server.shutdown()


@pytest.fixture(scope="module")
def bucket(s3):
    url = s3.bucket()
    for name, content in SPARK.items():
        s3.fs.pipe_file(f"{url}/tx/{name}", content)
    s3.fs.call_s3("put_object", Bucket=url[5:], Key="tx/dt=2024-01-03/", Body=b"")
    return url


@pytest.mark.parametrize("pattern", ["/tx", "/tx/", "", "/tx/dt=*", "/**/part-*"])
def test_a_bucket_is_listed_like_a_folder(s3, bucket, pattern):
    assert read(bucket + pattern, storage_options=s3.options) == BOTH


def test_partitions_outside_the_window_are_not_fetched(s3, bucket):
    with s3.proxy() as proxy:
        assert read(bucket, time="dt", since="2024-01-02", storage_options=proxy.options) == BOTH[1:]
    assert proxy.requests and not any("csv.gz" in path for _, path in proxy.requests)


def test_a_server_that_fails_for_a_while_gives_the_same_rows(s3, bucket):
    with s3.proxy(failing(first=6, every=3)) as proxy:
        once = {"config_kwargs": {"retries": {"total_max_attempts": 1}}}
        assert read(bucket, storage_options=proxy.options | once) == BOTH
    assert proxy.failed == 6


def test_a_refusal_by_storage_is_not_called_corruption(s3, bucket):
    planned = None
    with s3.proxy(lambda method, path: 403 if planned and method == "GET" else None) as proxy:
        planned = plan(bucket, Reading(storage_options=proxy.options), "ignore")
        assert len(planned.splits) == 2
        for split in planned.splits:
            with pytest.raises(InputError, match="permissions and credentials"):
                list(split.batches())


@pytest.mark.parametrize(("old", "new"), [(FIRST.encode(), SECOND.encode()), (parquet([1], [2]), b"x")])
def test_an_object_that_changes_is_an_error(s3, old, new):
    url = f"{s3.bucket()}/edges"
    s3.fs.pipe_file(url, old)
    planned = plan(url, Reading(storage_options=s3.options), "ignore")
    s3.fs.pipe_file(url, new)
    with pytest.raises(InputError, match="changed after it was listed"):
        rows_of(planned)
    s3.fs.rm_file(url)
    with pytest.raises(InputError, match="vanished"):
        rows_of(planned)


def test_credentials_stay_out_of_plans_and_messages(s3, bucket):
    url, options = bucket.replace("://", f"://{KEY}:{SECRET}@"), {"endpoint_url": s3.url}
    planned = plan(f"{url}/tx", Reading(storage_options=options), "ignore")
    assert rows_of(planned) == BOTH and planned.names == [f"{bucket}/tx"]
    said = [repr(planned), repr(plan(bucket, Reading(storage_options=s3.options), "ignore"))]
    for path, more in (("/none", {}), ("/*.none", {}), ("/tx", {"source": "none"})):
        with pytest.raises(InputError, match=bucket) as caught:
            read(url + path, storage_options=options, **more)
        said += [str(caught.value), repr(caught.value.__context__)]
    assert SECRET not in str(said) and KEY not in str(said)
