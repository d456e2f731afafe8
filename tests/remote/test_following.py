"""Listing a table again and again: the cost follows what is new, and a compaction shows no change."""

import deltalake
import pyarrow as pa
import pytest
from support import lakes
from support.reading import read

from dupin_ray.read.files.listing import Listing, LogMemory


def row(number):
    return pa.table({"source": [number], "target": [-1]})


class DeltaWriter:
    log = "_delta_log"

    def __init__(self, folder):
        self.folder = folder / "tx"

    def append(self, number):
        deltalake.write_deltalake(self.folder, row(number), mode="append")

    def compact(self):
        deltalake.DeltaTable(self.folder).optimize.compact()

    def delete(self, number):
        deltalake.DeltaTable(self.folder).delete(f"source = {number}")


class IcebergWriter:
    log = "metadata"

    def __init__(self, folder):
        self.folder = folder / "tx"
        self.table = lakes.catalog_at(folder).create_table("db.tx", row(0).schema, location=self.folder.as_uri())

    def append(self, number):
        self.table.append(row(number))

    def compact(self):
        lakes.compact_iceberg(self.table)

    def delete(self, number):
        (file,) = lakes.data_files(self.table)
        position = self.table.scan().to_arrow()["source"].to_pylist().index(number)
        lakes.delete_by_position(self.table, {file: [position]})


def listed(url, memory, options=None):
    listing = Listing(memory=memory)
    listing.add(str(url), options)
    return listing.files


def sources_in(files):
    return sorted(int(source) for source, _ in read(files))


def stamps(files):
    return {file.stamp for file in files}


@pytest.mark.parametrize("kind", [DeltaWriter, IcebergWriter])
def test_a_poll_costs_the_same_however_long_the_history(kind, tmp_path, s3):
    writer, url, memory, sent = kind(tmp_path), f"{s3.bucket()}/tx", LogMemory(), set()

    def poll_after(numbers):
        """Return how many requests a poll makes after some appends."""
        for number in numbers:
            writer.append(number)
        new = {path for path in writer.folder.rglob("*") if path.is_file()} - sent
        s3.fs.pipe({f"{url}/{path.relative_to(writer.folder)}": path.read_bytes() for path in new})
        sent.update(new)
        proxy.requests.clear()
        counts.append(len(listed(url, memory, proxy.options)))
        return len(proxy.requests)

    counts = []
    with s3.proxy() as proxy:
        poll_after(range(2))
        short = poll_after([2]), poll_after([])
        poll_after(range(3, 12))
        long = poll_after([12]), poll_after([])
        whole_logs = [path for _, path in proxy.requests if f"prefix=tx%2F{kind.log}%2F&" in path]
    assert long == short and counts == [2, 3, 3, 12, 13, 13]
    assert all("start-after" in path for path in whole_logs)


@pytest.mark.parametrize("kind", [DeltaWriter, IcebergWriter])
def test_a_compaction_changes_no_file_and_a_later_delete_does(kind, tmp_path):
    writer, memory = kind(tmp_path), LogMemory()
    writer.append(0)
    writer.append(1)
    first = listed(writer.folder, memory)
    for number in (2, 3):
        writer.append(number)
        writer.compact()
    compacted = listed(writer.folder, memory)
    assert stamps(first) < stamps(compacted) and sources_in(compacted) == [0, 1, 2, 3]
    writer.delete(1)
    changed = listed(writer.folder, memory)
    assert not stamps(changed) & stamps(compacted) and sources_in(changed) == [0, 2, 3]


def test_a_compaction_whose_old_files_are_gone_shows_the_new_ones(tmp_path):
    writer, memory = DeltaWriter(tmp_path), LogMemory()
    writer.append(0)
    listed(writer.folder, memory)
    writer.append(1)
    writer.compact()
    deltalake.DeltaTable(writer.folder).vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
    assert sources_in(listed(writer.folder, memory)) == [0, 1]


def test_a_new_deletion_vector_changes_only_its_own_file(tmp_path):
    for numbers in ([0, 1, 2], [3]):
        rows = pa.concat_tables(map(row, numbers)).combine_chunks()
        deltalake.write_deltalake(tmp_path, rows, mode="append", configuration=lakes.WITH_VECTORS)
    memory, path = LogMemory(), lakes.delta_actions(tmp_path, "add")[0]["path"]
    for deleted in ([0], [0, 2]):
        before = listed(tmp_path, memory)
        lakes.delete_by_vector(tmp_path, path, deleted)
        after = listed(tmp_path, memory)
        assert [file.path for file in after if file.stamp not in stamps(before)] == [str(tmp_path / path)]
    assert sources_in(after) == [1, 3]


def test_a_delta_table_that_is_made_again_is_seen(tmp_path):
    writer, memory = DeltaWriter(tmp_path), LogMemory()
    writer.append(0)
    listed(writer.folder, memory)
    writer.folder.rename(tmp_path / "dropped")
    writer.append(1)
    assert sources_in(listed(writer.folder, memory)) == [1]
