"""Tables are what their log says, on disk and on S3."""

import json
import shutil
import uuid
from datetime import datetime

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.types import DoubleType
from support import lakes
from support.reading import PAYMENTS, read, rows_of, write
from support.s3_server import SECRET

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.lakes import iceberg_metadata
from dupin_ray.read.formats import parquet
from dupin_ray.read.formats.parquet import Parquet
from dupin_ray.read.plan.planning import plan
from dupin_ray.read.splits.whole_rows import WholeSplit, whole_schema


def table(rows, day):
    named = [
        {"source": u, "target": v, "amount": float(w), "at": datetime(2024, 3, day), "dt": f"day {day}"}
        for u, v, w in rows
    ]
    return pa.Table.from_pylist(named)


OLD, FIRST, SECOND = table([("x", "y", 1)], 1), table([*PAYMENTS[:6], ("x", "z", 900)], 1), table(PAYMENTS[6:], 9)
ALL = table(PAYMENTS, 1)


def delta(folder):
    deltalake.write_deltalake(folder / "tx", OLD, partition_by=["dt"])
    deltalake.write_deltalake(folder / "tx", FIRST, mode="overwrite")
    deltalake.DeltaTable(folder / "tx").create_checkpoint()
    deltalake.write_deltalake(folder / "tx", SECOND, mode="append")
    deltalake.DeltaTable(folder / "tx").delete("amount > 800")


def upload(s3, folder):
    url = f"{s3.bucket()}/copy"
    s3.fs.pipe({f"{url}/{path.relative_to(folder)}": path.read_bytes() for path in folder.rglob("*") if path.is_file()})
    return url


def empty_iceberg(folder):
    return lakes.catalog_at(folder).create_table("db.tx", OLD.schema, location=(folder / "tx").as_uri())


def iceberg(folder):
    made = empty_iceberg(folder)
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
    with pytest.raises(InputError, match=f"{min(live)} is in the .*, but does not exist"):
        read(copy)


def test_the_facts_for_the_summary_record_the_version(lake):
    (facts,) = plan(lake / "tx", Reading(), "ignore").facts["tables"]
    if facts["format"] == "delta":
        assert facts == {"path": str(lake / "tx"), "format": "delta", "version": 3}
    else:
        assert (
            facts["version"]
            == json.loads((lake / "tx/metadata" / facts["metadata"]).read_text())["current-snapshot-id"]
        )


@pytest.mark.parametrize("path", ["", "tenant=acme", "tenant=*/d*"])
def test_a_copied_table_opens_under_a_root_that_is_named_like_a_partition(lake, tmp_path, s3, path):
    shutil.copytree(lake / "tx", tmp_path / "tenant=acme")
    assert sorted(read(f"{tmp_path}/{path}")) == sorted(PAYMENTS)
    assert sorted(read(f"{upload(s3, tmp_path)}/{path}", storage_options=s3.options)) == sorted(PAYMENTS)


def test_a_table_that_needs_no_rewriting_is_read_as_plain_parquet(lake):
    assert {type(table) for table, _ in plan(lake, Reading(), "ignore").pinned.inputs.tables} == {Parquet}


@pytest.mark.parametrize("storage", ["u", "i", "p"])
def test_a_deletion_vector_hides_its_rows_in_every_split(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(parquet, "SPLIT_ROWS", 4)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 3)
    small_groups = deltalake.WriterProperties(max_row_group_size=4)
    deltalake.write_deltalake(tmp_path, ALL, configuration=lakes.WITH_VECTORS, writer_properties=small_groups)
    deleted = [0, 4, 5, 6, 11]
    lakes.delete_by_vector(tmp_path, lakes.delta_actions(tmp_path, "add")[0]["path"], deleted, storage)
    assert len(plan(tmp_path, Reading(), "ignore").splits) == 3
    assert read(tmp_path) == [row for i, row in enumerate(PAYMENTS) if i not in deleted]


def test_a_deletion_vector_of_rows_that_the_file_lacks_is_refused(tmp_path):
    deltalake.write_deltalake(tmp_path, ALL, configuration=lakes.WITH_VECTORS)
    lakes.delete_by_vector(tmp_path, lakes.delta_actions(tmp_path, "add")[0]["path"], [1, len(ALL)])
    with pytest.raises(InputError, match="deletes a row beyond"):
        read(tmp_path)


def test_a_damaged_or_lost_deletion_vector_is_named(tmp_path):
    deltalake.write_deltalake(tmp_path, ALL, configuration=lakes.WITH_VECTORS)
    vector = lakes.delete_by_vector(tmp_path, lakes.delta_actions(tmp_path, "add")[0]["path"], [1, 2])
    vector.write_bytes(vector.read_bytes()[:-6] + bytes(6))
    with pytest.raises(InputError, match=f"{vector.name}, cannot be read"):
        read(tmp_path)
    vector.unlink()
    with pytest.raises(InputError, match=f"{vector.name} is in the Delta log"):
        read(tmp_path)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_mapped_columns_are_read_under_their_current_names(tmp_path, mode):
    nested = ALL.append_column("payer", pa.array([{"card": u, "bank": "b"} for u, _, _ in PAYMENTS]))
    deltalake.write_deltalake(tmp_path, nested, partition_by="dt", configuration={"delta.columnMapping.mode": mode})
    (metadata,) = lakes.delta_actions(tmp_path, "metaData")
    schema = metadata["schemaString"].replace('"source"', '"was"').replace('"target"', '"source"')
    schema = schema.replace('"was"', '"target"').replace('"card"', '"pan"')
    lakes.commit_delta(tmp_path, {"metaData": metadata | {"schemaString": schema}})
    assert read(tmp_path) == [(v, u, w) for u, v, w in PAYMENTS]
    assert read(tmp_path, "ignore", source="payer.pan", target="dt") == [(u, "day 1") for u, _, _ in PAYMENTS]


def test_partitions_come_from_the_log_under_random_prefixes(tmp_path):
    rows = pa.concat_tables([FIRST, SECOND]).set_column(4, "dt", pa.array(["2024-03-01"] * 7 + ["2024-03-09"] * 6))
    deltalake.write_deltalake(tmp_path, rows, partition_by="dt", configuration=lakes.WITH_MAPPING)
    assert not list(tmp_path.glob("dt=*"))
    assert read(tmp_path, time="dt", since="2024-03-02") == read(tmp_path / "dt=2024-03-09") == PAYMENTS[6:]


def test_a_checkpoint_with_sidecars_is_read_without_the_commits_before_it(tmp_path):
    deltalake.write_deltalake(tmp_path, ALL)
    deltalake.DeltaTable(tmp_path).create_checkpoint()
    log = tmp_path / "_delta_log"
    (classic,) = log.glob("*.checkpoint.parquet")
    actions = pq.read_table(classic, columns=["add", "remove"])
    (log / "_sidecars").mkdir()
    pq.write_table(actions.filter(actions["add"].is_valid()), sidecar := log / "_sidecars" / "one.parquet")
    features = {"readerFeatures": ["v2Checkpoint", "timestampNtz"], "writerFeatures": ["v2Checkpoint", "timestampNtz"]}
    lines = [
        {"checkpointMetadata": {"version": 0}},
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features},
        {"metaData": lakes.delta_actions(tmp_path, "metaData")[0]},
        {"sidecar": {"path": sidecar.name, "sizeInBytes": sidecar.stat().st_size, "modificationTime": 0}},
    ]
    for old in (classic, log / f"{0:020}.json"):
        old.unlink()
    checkpoint = write(log / f"{0:020}.checkpoint.{uuid.uuid4()}.json", "\n".join(map(json.dumps, lines)))
    assert read(tmp_path) == PAYMENTS
    write(checkpoint, checkpoint.read_text().replace("one.parquet", "https://127.0.0.1:9/one.parquet"))
    with pytest.raises(InputError, match="another store or host"):
        read(tmp_path)


def test_a_feature_that_is_not_read_is_refused_by_name(tmp_path):
    deltalake.write_deltalake(tmp_path, ALL)
    features = {"readerFeatures": ["rowShuffling", "timestampNtz"], "writerFeatures": ["rowShuffling", "timestampNtz"]}
    lakes.commit_delta(tmp_path, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features})
    with pytest.raises(InputError, match="rowShuffling"):
        read(tmp_path)


@pytest.mark.parametrize("as_vectors", [False, True])
def test_position_deletes_apply_to_their_own_files_in_a_copied_table(tmp_path, as_vectors):
    made = empty_iceberg(tmp_path)
    made.append(ALL[:7])
    made.append(ALL[7:])
    second, first = sorted(lakes.data_files(made), key=lambda file: file.record_count)
    lakes.delete_by_position(made, {first: [0, 6], second: [1]}, as_vectors)
    lakes.delete_by_position(made, {first: [0, 2, 6]}, as_vectors)
    assert len(made.scan().to_arrow()) == 8
    copy = shutil.move(tmp_path / "tx", tmp_path / "copy")
    assert sorted(read(copy)) == sorted(row for i, row in enumerate(PAYMENTS) if i not in (0, 2, 6, 8))


@pytest.mark.parametrize(("kind", "file_format", "word"), [(2, "PARQUET", "equality deletes"), (0, "ORC", "ORC")])
def test_what_is_not_read_of_iceberg_is_refused_by_name(tmp_path, kind, file_format, word):
    made = empty_iceberg(tmp_path)
    made.append(ALL)
    lakes.commit_iceberg(made, lakes.put_file(made, ALL[:1], kind, file_format))
    with pytest.raises(InputError, match=word):
        read(tmp_path / "tx")


def test_iceberg_columns_are_found_by_field_id(tmp_path):
    made = empty_iceberg(tmp_path)
    made.append(ALL)
    before = made.metadata_location
    for old, new in (("source", "was"), ("target", "source"), ("was", "target")):
        made.update_schema().rename_column(old, new).commit()
    assert read(tmp_path / "tx") == [(v, u, w) for u, v, w in PAYMENTS]
    assert read(before) == PAYMENTS
    made.update_schema().delete_column("amount").commit()
    made.update_schema().add_column("amount", DoubleType()).commit()
    with pytest.raises(InputError, match=r"row 1: the weight .* is missing"):
        read(tmp_path / "tx", weight="amount")


def test_a_file_without_field_ids_is_read_by_the_name_mapping(tmp_path):
    made = empty_iceberg(tmp_path)
    pq.write_table(ALL, tmp_path / "added.parquet")
    made.add_files([(tmp_path / "added.parquet").as_uri()])
    made.update_schema().rename_column("source", "sender").commit()
    assert read(made, source="sender", target="target") == PAYMENTS
    made.transaction().remove_properties("schema.name-mapping.default").commit_transaction()
    with pytest.raises(InputError, match="no field ids"):
        read(made)


def test_whole_rows_have_the_current_columns_in_old_and_new_files(tmp_path):
    card = pa.struct({"pan": pa.string(), "tries": pa.list_(pa.struct({"code": pa.int32()}))})
    cards = pa.array([None if u == "bo" else {"pan": u, "tries": [{"code": 1}]} for u, _, _ in PAYMENTS], card)
    rows = ALL.append_column("card", cards)
    made = lakes.catalog_at(tmp_path).create_table("db.tx", rows.schema)
    made.append(rows)
    lakes.delete_by_position(made, {lakes.data_files(made)[0]: [0, 3]})
    changes = (
        made.update_schema().rename_column("card.pan", "number").rename_column("card.tries.element.code", "status")
    )
    changes.add_column(("card", "limit"), DoubleType()).add_column("fee", DoubleType()).delete_column("dt").commit()
    made.append(pa.Table.from_pylist([{"source": "x", "target": "y", "amount": 1, "fee": 2}], made.schema().as_arrow()))
    splits = plan(made, Reading(where="amount > 0 and fee is null or fee = 2"), "require").splits
    whole = [WholeSplit.of(split, whole_schema(splits)) for split in splits]
    found = [block.table(block.row_of_edge) for split in whole for block in split.whole_blocks()]
    expected = made.scan().to_arrow().to_pylist()
    assert len(expected) == 11
    assert sorted(pa.concat_tables(found).to_pylist(), key=str) == sorted(expected, key=str)


def test_a_table_object_is_read_at_its_own_version_with_its_own_settings(s3):
    url = s3.bucket()
    deltalake.write_deltalake(f"{url}/delta", ALL[:6], storage_options=lakes.delta_settings(s3))
    pinned = deltalake.DeltaTable(f"{url}/delta", storage_options=lakes.delta_settings(s3))
    deltalake.write_deltalake(f"{url}/delta", OLD, mode="append", storage_options=lakes.delta_settings(s3))
    made = lakes.catalog_at(url, s3).create_table("db.tx", ALL.schema)
    made.append(ALL[6:])
    assert read([pinned, made]) == PAYMENTS
    assert SECRET not in repr(plan(pinned, Reading(), "ignore"))


def test_a_doubt_about_the_current_metadata_names_the_file_to_pass(tmp_path, monkeypatch):
    monkeypatch.setattr(iceberg_metadata, "PAUSES", ())
    old = iceberg(tmp_path)
    hint = write(tmp_path / "tx/metadata/version-hint.text", "2")
    with pytest.raises(InputError, match=f"version-hint.text says 2.*{old.metadata_location.rpartition('/')[2]}"):
        read(tmp_path / "tx")
    hint.unlink()
    new = empty_iceberg(tmp_path)
    new.append(OLD)
    with pytest.raises(InputError, match=f"two lineages.*later, {new.metadata_location.removeprefix('file://')}"):
        read(tmp_path / "tx")
    assert read(new.metadata_location) == read(new) == [("x", "y", 1)]


def test_two_logs_in_one_folder_must_agree(tmp_path):
    for half in (ALL[:6], ALL[6:]):
        deltalake.write_deltalake(tmp_path / "tx", half, mode="append")
    empty_iceberg(tmp_path).add_files([file.as_uri() for file in tmp_path.glob("tx/*.parquet")])
    assert sorted(read(tmp_path / "tx")) == sorted(PAYMENTS)
    deltalake.write_deltalake(tmp_path / "tx", OLD, mode="overwrite")
    with pytest.raises(InputError, match="both a Delta log and Iceberg metadata"):
        read(tmp_path / "tx")
    assert read(tmp_path / "tx/_delta_log") == [("x", "y", 1)]


def test_a_log_may_name_files_elsewhere_in_its_store_and_nowhere_else(tmp_path, s3):
    def table_that_also_names(path):
        shutil.rmtree(tmp_path / "tx", ignore_errors=True)
        deltalake.write_deltalake(tmp_path / "tx", ALL[:6])
        added = lakes.delta_actions(tmp_path / "tx", "add")[0]
        lakes.commit_delta(tmp_path / "tx", {"add": added | {"path": path}})
        return tmp_path / "tx"

    pq.write_table(ALL[6:], rest := tmp_path / "the rest.parquet")
    assert sorted(read(table_that_also_names(rest.as_uri()))) == sorted(PAYMENTS)
    with pytest.raises(InputError, match=r"rest\.parquet, which is on another store"):
        read(upload(s3, tmp_path / "tx"), storage_options=s3.options)
    s3.fs.put_file(str(rest), remote := f"{s3.bucket()}/rest.parquet")
    table_that_also_names(remote.replace("s3:", "s3a:"))
    assert sorted(read(upload(s3, tmp_path / "tx"), storage_options=s3.options)) == sorted(PAYMENTS)
    with s3.proxy() as proxy:
        for path in (remote, remote.replace("s3:/", proxy.url), f"file://never.invalid{rest.as_uri()[7:]}"):
            with pytest.raises(InputError, match="another store or host"):
                read(table_that_also_names(path), storage_options=proxy.options)
    assert not proxy.requests


def spark_batch(folder, name, *paths):
    lines = [json.dumps({"path": f"s3a://lake/tenant=acme/{path}", "action": "add"}) for path in paths]
    write(folder / "_spark_metadata" / name, "\n".join(["v1", *lines]))


def test_a_spark_log_outlives_old_files_but_not_its_own_batches(tmp_path):
    write(tmp_path / "dt=2/part-1", "1|2\n")
    spark_batch(tmp_path, "9.compact", "dt=1/part-0")
    spark_batch(tmp_path, "10", "dt=2/part-1")
    planned = plan(tmp_path, Reading(), "ignore")
    assert rows_of(planned) == [("1", "2")] and any("dt=1/part-0" in warning for warning in planned.warnings)
    (tmp_path / "_spark_metadata/9.compact").unlink()
    with pytest.raises(InputError, match="lacks batch 0"):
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
