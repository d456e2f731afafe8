"""What is asked of an object store: listings that leave out the history, and few requests, made ahead."""

import io
import re
import threading
from datetime import date, timedelta
from urllib.parse import parse_qs, urlsplit

import deltalake
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.rays import eventually
from support.reading import read

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.read.files import store, walk
from dupin_ray.read.files.listing import Listing, LogMemory
from dupin_ray.read.files.store import FileStore
from dupin_ray.read.formats import parquet
from dupin_ray.read.plan.planning import plan
from dupin_ray.read.splits import prefetch
from dupin_ray.read.splits.prefetch import SplitQueue
from dupin_ray.read.text import lines

LAST_DAY = date(2026, 3, 3)
WEEK = {"since": "2026-02-25", "until": "2026-03-04"}
WEEK_ROWS = [(str(i), "hub") for i in range(7)]


def fill(s3, url, days, folder="dt={0}"):
    """One row for each of the last `days`, whose source is its age."""
    rows = {f"{url}/{folder.format(LAST_DAY - timedelta(i))}/rows.csv": f"source,target\n{i},hub\n" for i in days}
    s3.fs.pipe({path: text.encode() for path, text in rows.items()}, batch_size=16)
    return url


def requests_for(s3, url, **options):
    with s3.proxy() as proxy:
        assert sorted(read(url, storage_options=proxy.options, **options)) == WEEK_ROWS
    return len(proxy.requests)


def queued(url, options):
    return SplitQueue(dict(enumerate(plan(url, Reading(storage_options=options), "ignore").splits)))


def sources_in(queue):
    return [id_ for _, split in iter(queue.take, None) for rows in split.batches() for id_ in rows.source.to_pylist()]


def fetches(proxy):
    return [path for method, path in proxy.requests if method == "GET" and "list-type" not in path]


@pytest.fixture(scope="module")
def history(s3):
    return fill(s3, f"{s3.bucket()}/tx", range(1150))


def test_over_a_thousand_files_are_all_read(s3, history):
    assert sorted(sources_in(queued(history, s3.options)), key=int) == list(map(str, range(1150)))


@pytest.fixture(scope="module")
def short(s3):
    return fill(s3, f"{s3.bucket()}/tx", range(120))


@pytest.mark.parametrize("pattern", ["", "/dt=*", "/*/*.csv", "/**/rows.*"])
def test_the_requests_of_a_window_do_not_grow_with_the_history(s3, history, short, pattern):
    assert requests_for(s3, history + pattern, time="dt", **WEEK) == requests_for(
        s3, short + pattern, time="dt", **WEEK
    )


def test_years_and_months_outside_the_window_are_not_entered(s3):
    url = fill(s3, s3.bucket(), [*range(10), 100, 500], "bank=a/year={0.year}/month={0.month}/day={0.day}")
    with s3.proxy() as proxy:
        assert sorted(read(url, time="day", storage_options=proxy.options, **WEEK)) == WEEK_ROWS
    assert not any(re.search("2025|2024", path) for _, path in proxy.requests)


def test_a_leap_passes_over_nothing_that_may_be_in_the_window(s3):
    url = fill(s3, s3.bucket(), [0, 1, 2, 3, *range(7, 130)])
    fill(s3, url, [4], "dt={0:%Y%m%d}")
    fill(s3, url, [5], "late/dt={0}")
    fill(s3, url, [6], "dt=2026-02-24T23%3A00-05%3A00")
    requests_for(s3, url, time="dt", **WEEK)
    fill(s3, url, [0], "dt=__HIVE_DEFAULT_PARTITION__")
    with pytest.raises(dr.InputError, match=r"time .* is missing"):
        read(url, time="dt", storage_options=s3.options, **WEEK)


def test_a_window_that_holds_no_partition_has_no_edges(s3, history):
    with pytest.raises(dr.InputError, match=r"no edges .* --since"):
        dr.detect(history, time="dt", since="2030-01-01", storage_options=s3.options)


def test_a_delta_table_is_whole_without_the_partitions_that_were_not_listed(s3, tmp_path):
    from deltalake import write_deltalake

    days = [str(LAST_DAY - timedelta(i)) for i in range(9)]
    rows = pa.table({"source": list(map(str, range(9))), "target": ["hub"] * 9, "dt": days})
    write_deltalake(tmp_path / "table", rows, partition_by="dt")
    s3.fs.put(str(tmp_path / "table"), url := f"{s3.bucket()}/table", recursive=True)
    requests_for(s3, url, time="dt", **WEEK)


def test_a_small_file_takes_one_request_to_look_at_one_to_read_and_one_to_check(s3):
    pq.write_table(pa.table({"source": [1, 2], "target": [3, 4]}), content := io.BytesIO(), row_group_size=1)
    url = s3.bucket()
    s3.fs.pipe({f"{url}/{i:02}.parquet": content.getvalue() for i in range(20)})
    with s3.proxy() as proxy:
        assert sources_in(queued(url, proxy.options)) == [1, 2] * 20
    assert [method for method, path in proxy.requests if "01.parquet" in path] == ["GET", "GET", "HEAD"]


@pytest.mark.parametrize(("gap", "each"), [(1 << 20, 1), (1000, 5)])
def test_the_columns_of_row_groups_are_fetched_together_unless_far_apart(s3, monkeypatch, gap, each):
    monkeypatch.setattr(prefetch, "GAP_BYTES", gap)
    monkeypatch.setattr(parquet, "SPLIT_ROWS", 4000)
    notes = [np.random.default_rng(i).bytes(100) for i in range(8000)]
    rows = pa.table({"source": range(8000), "target": range(8000), "note": notes})
    pq.write_table(rows, content := io.BytesIO(), row_group_size=1000)
    s3.fs.pipe_file(url := f"{s3.bucket()}/a.parquet", content.getvalue())
    with s3.proxy() as proxy:
        queue = queued(url, proxy.options)
        proxy.requests.clear()
        assert sources_in(queue) == list(range(8000))
    assert len(fetches(proxy)) == 2 * each


@pytest.mark.parametrize("room", [700, 1 << 25])
def test_text_is_the_same_however_much_of_it_was_fetched_ahead(s3, monkeypatch, room):
    monkeypatch.setattr(lines, "SPLIT_BYTES", 1000)
    monkeypatch.setattr(prefetch, "REQUEST_BYTES", 333)
    monkeypatch.setattr(prefetch, "SPLIT_BYTES", room)
    ids = [f"a\n{i}" for i in range(300)]
    s3.fs.pipe_file(url := f"{s3.bucket()}/a.csv", ("source,target\n" + "".join(f'"{i}",b\n' for i in ids)).encode())
    assert sources_in(queued(url, s3.options)) == ids


def test_later_splits_are_fetched_together_before_they_are_taken_within_a_bound(s3, monkeypatch):
    def hold(method, path):
        if method == "GET":
            asked.append(path)
            release.wait(60)

    size, asked, release = len("\n10,hub\n"), [], threading.Event()
    monkeypatch.setattr(prefetch, "SPLIT_BYTES", size)
    monkeypatch.setattr(prefetch, "AHEAD_BYTES", 20 * size)
    with s3.proxy() as proxy:
        queue = queued(fill(s3, s3.bucket(), range(10, 60)), proxy.options)
        proxy.judge = hold
        _, first = queue.take()
        assert eventually(lambda: len(asked) >= 20)
        release.set()
        assert len(list(first.batches())) == 1 and len(asked) == 20
        assert len(sources_in(queue)) == 49 and len(asked) == 50


def test_an_object_that_changed_before_it_was_fetched_ahead_is_an_error(s3):
    s3.fs.pipe_file(url := f"{s3.bucket()}/a.csv", b"source,target\n1,2\n")
    queue = queued(url, s3.options)
    s3.fs.pipe_file(url, b"source,target\n3,4\n")
    with pytest.raises(dr.InputError, match="changed after it was listed"):
        sources_in(queue)


def test_a_queue_that_is_abandoned_leaves_no_thread(s3):
    queue = queued(fill(s3, s3.bucket(), range(9)), s3.options)
    before = set(threading.enumerate())
    queue.take()
    fetchers = {thread for thread in threading.enumerate() if thread.name.startswith("fetch")} - before
    del queue
    assert fetchers and eventually(lambda: not any(thread.is_alive() for thread in fetchers))


def test_a_directory_bucket_is_listed_only_by_whole_folders(s3, monkeypatch, tmp_path):
    def as_directory_bucket(method, path):
        query = parse_qs(urlsplit(path).query)
        is_whole_folder = all(prefix.endswith("/") for prefix in query.get("prefix", ()))
        return None if is_whole_folder and "start-after" not in query else 403

    # The server has neither such buckets nor their sessions, so an ordinary bucket's name is taken for one.
    url = s3.bucket()
    assert FileStore("s3://pay--use1-az4--x-s3/tx", None).is_in_directory_bucket("pay--use1-az4--x-s3/tx")
    monkeypatch.setattr(store, "_DIRECTORY_BUCKETS", (url.removeprefix("s3://"),))
    monkeypatch.setattr(walk, "FIRST_PAGE_NAMES", 2)
    fill(s3, f"{url}/tx", range(20))
    deltalake.write_deltalake(tmp_path, pa.table({"source": ["a"], "target": ["b"]}))
    s3.fs.put(str(tmp_path), f"{url}/delta", recursive=True)
    with s3.proxy(as_directory_bucket) as proxy:
        for path in ("tx", "tx/dt=2026*/*.csv"):
            assert sorted(read(f"{url}/{path}", storage_options=proxy.options, time="dt", **WEEK)) == WEEK_ROWS
        assert len(read(f"{url}/tx/dt=2026-03**", storage_options=proxy.options)) == 3
        memory = LogMemory()
        for _poll in range(2):
            listing = Listing(memory=memory)
            listing.add(f"{url}/delta", proxy.options)
            assert len(listing.files) == 1
    assert not proxy.failed
