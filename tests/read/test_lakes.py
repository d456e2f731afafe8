"""Tables are what their log says, on disk and on S3."""

import json
import shutil
from datetime import datetime

import deltalake
import pyarrow as pa
import pytest
from pyiceberg.catalog.sql import SqlCatalog
from support.reading import PAYMENTS, read, write

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.planning import plan


def table(rows, day):
    named = [
        {"source": u, "target": v, "amount": float(w), "at": datetime(2024, 3, day), "dt": f"day {day}"}
        for u, v, w in rows
    ]
    return pa.Table.from_pylist(named)


OLD, FIRST, SECOND = table([("x", "y", 1)], 1), table([*PAYMENTS[:6], ("x", "z", 900)], 1), table(PAYMENTS[6:], 9)


def delta(folder):
    deltalake.write_deltalake(folder / "tx", OLD, partition_by=["dt"])
    deltalake.write_deltalake(folder / "tx", FIRST, mode="overwrite")
    deltalake.DeltaTable(folder / "tx").create_checkpoint()
    deltalake.write_deltalake(folder / "tx", SECOND, mode="append")
    deltalake.DeltaTable(folder / "tx").delete("amount > 800")


def iceberg(folder):
    catalog = SqlCatalog("lake", uri="sqlite:///:memory:", warehouse=folder.as_uri())
    catalog.create_namespace("db")
    made = catalog.create_table("db.tx", OLD.schema, location=(folder / "tx").as_uri())
    made.append(OLD)
    made.overwrite(FIRST)
    made.append(SECOND)
    made.delete("amount > 800")
    return made


@pytest.fixture(scope="module", params=[delta, iceberg])
def lake(request, tmp_path_factory):
    request.param(folder := tmp_path_factory.mktemp("lake"))
    return folder


@pytest.mark.parametrize("path", ["", "tx", "tx/", "tx/**/*.parquet", "*/d*"])
def test_only_current_rows_are_read(lake, path):
    assert sorted(read(f"{lake}/{path}")) == sorted(PAYMENTS)


def test_the_window_prunes_files(lake):
    window = {"time": "at", "since": "2024-03-02"}
    assert read(lake, **window) == PAYMENTS[6:] and plan(lake, Reading(**window), "ignore").files == 1


def test_on_s3(lake, s3):
    url = s3.bucket()
    s3.fs.put(str(lake / "tx"), f"{url}/tx", recursive=True)
    for path in ("tx", "tx/d*"):
        assert sorted(read(f"{url}/{path}", storage_options=s3.options)) == sorted(PAYMENTS)


def test_a_dead_or_lost_file_is_an_error(lake, tmp_path):
    shutil.copytree(lake / "tx", copy := tmp_path / "tx")
    live = {split.rules.file.path for split in plan(copy, Reading(), "ignore").splits}
    with pytest.raises(InputError, match="calls live"):
        read(next(path for path in copy.glob("d*/*.parquet") if str(path) not in live))
    (copy / min(live)).unlink()
    with pytest.raises(InputError, match="not in that folder"):
        read(copy)


def test_deletion_vectors_are_refused(tmp_path):
    deltalake.write_deltalake(tmp_path, OLD, configuration={"delta.enableDeletionVectors": "true"})
    assert read(tmp_path) == [("x", "y", 1)]
    lines = (tmp_path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    (added,) = (action["add"] for action in map(json.loads, lines) if "add" in action)
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^",
        "offset": 1,
        "sizeInBytes": 36,
        "cardinality": 1,
    }
    actions = [{"remove": {"path": added["path"], "dataChange": True}}, {"add": added | {"deletionVector": vector}}]
    write(tmp_path / "_delta_log" / f"{1:020}.json", "\n".join(map(json.dumps, actions)))
    with pytest.raises(InputError, match="Delta table with deletion vectors"):
        read(tmp_path)


def test_an_iceberg_version_can_be_named_and_renamed_columns_are_refused(tmp_path):
    made = iceberg(tmp_path)
    before = made.metadata_location
    made.update_schema().rename_column("amount", "fee").commit()
    assert sorted(read(before)) == sorted(PAYMENTS)
    with pytest.raises(InputError, match="renamed columns"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("log", "content", "named"),
    [
        ("_spark_metadata/9.compact", 'v1\n{"path":"s3a://b/out/dt=1/part-0","action":"add"}', "dt=1"),
        ("manifest", '{"entries": [{"url": "s3://b/out/dt=1/part-0"}]}', "manifest"),
    ],
)
def test_files_that_a_log_does_not_list_are_left_out(tmp_path, log, content, named):
    for name, text in ((log, content), ("dt=1/part-0", "1|2\n"), ("dt=1/part-1", "3|4\n")):
        write(tmp_path / name, text)
    assert read(tmp_path) == read(tmp_path / named) == [("1", "2")]


def test_hudi_is_refused(tmp_path):
    write(tmp_path / ".hoodie" / "hoodie.properties", "")
    with pytest.raises(InputError, match="Hudi"):
        read(write(tmp_path / "2024" / "part", "1,2\n"))
