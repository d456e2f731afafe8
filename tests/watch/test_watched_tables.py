"""A watch over a long history, and over a table that is compacted."""

from datetime import timedelta

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from support.watching import START, block, text


def append(folder, name, size, day):
    rows = pa.table(list(zip(*block(name, size, day), strict=True)), ["source", "target", "ts"])
    write_deltalake(folder, rows, mode="append")


def test_a_compaction_causes_no_reload_and_a_deletion_does(watched, caplog):
    for day in range(3):
        append(watched.folder, f"d{day}", 2 + day, day)
    watched.start()
    DeltaTable(watched.folder).optimize.compact()
    assert watched.poll() is None
    append(watched.folder, "d3", 5, 3)
    DeltaTable(watched.folder).optimize.compact()
    watched.check(result := watched.poll(), 0, pattern="")
    assert result.input["tables"][0]["version"] == DeltaTable(watched.folder).version()
    assert "read again" not in caplog.text
    DeltaTable(watched.folder).delete("source = 'd30'")
    watched.check(watched.poll(), 0, pattern="")
    assert "read again" in caplog.text


def test_workers_that_are_lost_after_a_vacuum_get_the_compacted_files(watched):
    for day in range(3):
        append(watched.folder, f"d{day}", 2 + day, day)
    watched.start()
    table = DeltaTable(watched.folder)
    table.optimize.compact()
    assert watched.poll() is None
    table.vacuum(retention_hours=0, dry_run=False, enforce_retention_duration=False)
    watched.watch._graph.close()
    append(watched.folder, "d3", 5, 3)
    watched.check(watched.poll() or watched.poll(), 0, pattern="")


@pytest.mark.parametrize("layout", ["partitions", "delta"])
def test_ten_times_the_history_costs_a_poll_at_most_twice_the_requests(s3, watched, tmp_path, layout):
    def requests_of_a_poll(days):
        folder = tmp_path / f"{days}-days"
        for day in range(-days, 0):
            if layout == "delta":
                append(folder, "a", 2, day)
            else:
                (partition := folder / f"ts={(START + timedelta(day)).date()}").mkdir(parents=True)
                (partition / "part.csv").write_text(text(block("a", 2, day)).replace(",ts", ",written"))
        watched.folder = s3.bucket()
        s3.fs.put(f"{folder}/", watched.folder, recursive=True)
        with s3.proxy() as proxy:
            assert watched.start("1d", storage_options=proxy.options).input["rows"] == 8
            proxy.requests.clear()
            assert watched.poll() is None
            return len(proxy.requests)

    assert requests_of_a_poll(20) <= 2 * requests_of_a_poll(2)
