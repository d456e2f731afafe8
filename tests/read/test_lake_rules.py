"""The finer rules of Delta's protocol and of Iceberg's specification."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.types import StringType
from support import lakes
from support.reading import read

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan
from dupin_ray.read.splits.whole_rows import WholeSplit, whole_schema


def payments(**columns):
    """Rows whose sources are 0, 1, 2 and so on, with these further columns."""
    count = len(next(iter(columns.values())))
    return pa.table({"source": range(count), "target": range(100, 100 + count), **columns})


def kept(edges, **options):
    return sorted(int(source) for source, _ in read(edges, "ignore", **options))


def whole_rows(edges):
    splits = plan(edges, Reading(), "ignore").splits
    whole = [WholeSplit.of(split, whole_schema(splits)) for split in splits]
    found = [block.table(block.row_of_edge) for split in whole for block in split.whole_blocks()]
    return pa.concat_tables(found).sort_by("source").to_pylist()


def iceberg(folder, *batches, partitions=()):
    table = lakes.catalog_at(folder).create_table("db.tx", batches[0].schema)
    for name in partitions:
        table.update_spec().add_identity(name).commit()
    for batch in batches:
        table.append(batch)
    return table


def delta(folder, *batches, **options):
    for batch in batches:
        deltalake.write_deltalake(folder, batch, mode="append", **options)
    return folder


def by_size(table):
    return sorted(lakes.data_files(table), key=lambda file: file.record_count)


@pytest.mark.parametrize("length", [0, 100])
def test_a_damaged_checkpoint_is_passed_over_while_its_commits_are_there(tmp_path, length):
    rows = payments(n=[1, 2])
    deltalake.DeltaTable(delta(tmp_path, rows[:1], rows[1:])).create_checkpoint()
    (checkpoint,) = tmp_path.glob("_delta_log/*.checkpoint.parquet")
    checkpoint.write_bytes(checkpoint.read_bytes()[:length])
    assert kept(tmp_path) == [0, 1]
    (tmp_path / "_delta_log" / f"{0:020}.json").unlink()
    with pytest.raises(InputError, match=f"{checkpoint.name} is damaged"):
        kept(tmp_path)


@pytest.mark.parametrize("write", [delta, iceberg])
def test_the_bounds_of_a_column_with_a_like_name_skip_no_file(tmp_path, write):
    rows = payments(**{"paid-at": ["2024-03-09"] * 2, "paid_at": [date(2024, 3, 1), date(2024, 3, 9)]})
    assert kept(write(tmp_path, rows[:1], rows[1:]), time="paid-at", since="2024-03-05") == [0, 1]


def test_bounds_follow_delta_columns_that_swap_their_names(tmp_path):
    rows = payments(early=[date(2024, 3, 1)] * 2, late=[date(2024, 3, 9)] * 2)
    (metadata,) = lakes.delta_actions(delta(tmp_path, rows), "metaData")
    schema = json.loads(metadata["schemaString"])
    for number, field in enumerate(schema["fields"], 1):
        field["metadata"] = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": field["name"]}
        field["name"] = {"early": "late", "late": "early"}.get(field["name"], field["name"])
    mapped = {"schemaString": json.dumps(schema), "configuration": lakes.WITH_MAPPING}
    protocol = {"minReaderVersion": 2, "minWriterVersion": 5}
    lakes.commit_delta(tmp_path, {"protocol": protocol}, {"metaData": metadata | mapped})
    assert kept(tmp_path, time="early", since="2024-03-05") == [0, 1]


def test_a_delta_partition_that_is_named_as_a_party_rivals_a_guess_by_position(tmp_path):
    rows = pa.table({"customer": ["a", "b"], "merchant": ["m%41+", "n/ é"], "device": ["x", "y"]})
    with pytest.raises(InputError, match="--source customer --target merchant"):
        read(delta(tmp_path, rows, partition_by="merchant"))
    assert sorted(read(tmp_path, "ignore", target="merchant")) == [("a", "m%41+"), ("b", "n/ é")]


def test_a_vector_is_found_by_its_offset_and_checked(tmp_path):
    rows = payments(n=[0] * 7)
    table = iceberg(tmp_path, rows[:3], rows[3:])
    first, second = by_size(table)
    vectors = lakes.delete_by_located_vectors(table, {first: [1], second: [0, 3]})
    assert kept(table) == [0, 2, 4, 5]
    assert [len(split.rules.file.lake_table.deletes) for split in plan(table, Reading(), "ignore").splits] == [1, 1]
    content = vectors.read_bytes()
    vectors.write_bytes(content[:-6] + b"\2" + content[-5:])
    with pytest.raises(InputError, match="fails its checksum"):
        kept(table)


def test_a_vector_replaces_the_files_of_positions_before_it(tmp_path):
    table = iceberg(tmp_path, payments(n=[0] * 3))
    (file,) = lakes.data_files(table)
    positions = lakes.delete_by_position(table, {file: [0]})
    lakes.delete_by_located_vectors(table, {file: [0, 2]})
    Path(positions.file_path.removeprefix("file://")).unlink()
    assert kept(table) == [1]


def test_only_deletes_that_apply_are_refused(tmp_path):
    rows = payments(region=["eu", "us"])
    table = iceberg(tmp_path, rows[:1], partitions=["region"])
    (in_europe,) = lakes.data_files(table)
    other = iceberg(tmp_path / "other", rows[1:], partitions=["region"])
    (elsewhere,) = lakes.data_files(other)
    lakes.commit_iceberg(table, lakes.put_file(table, rows, 2, beside=elsewhere))
    lakes.commit_iceberg(table, lakes.put_file(table, b"", 1, "AVRO", beside=elsewhere))
    lakes.commit_iceberg(table, lakes.put_file(table, rows, 2, beside=in_europe), sequence_of_rows=1)
    table.append(rows[1:])
    assert kept(table) == [0, 1]
    lakes.commit_iceberg(table, lakes.put_file(table, rows, 2))  # Without a partition, they apply in all.
    with pytest.raises(InputError, match="equality deletes"):
        kept(table)


@pytest.mark.parametrize("pattern", ["*-m0.avro", "snap-*.avro"])
def test_a_manifest_that_is_cut_short_is_refused(tmp_path, pattern):
    table = iceberg(tmp_path, payments(n=[1]))
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        kept(table)


def test_the_name_mapping_heeds_letter_case(tmp_path):
    rows = payments(Note=["a", "b"])
    table = iceberg(tmp_path, rows[:1])
    pq.write_table(rows[1:], tmp_path / "added.parquet")
    table.add_files([(tmp_path / "added.parquet").as_uri()])
    table.update_schema().add_column("note", StringType()).commit()
    assert whole_rows(table) == table.scan().to_arrow().sort_by("source").to_pylist()


def optional(number, name, kind, default=None):
    field = {"id": number, "name": name, "type": kind, "required": False}
    return field if default is None else field | {"initial-default": default}


def test_a_format_3_table_has_its_defaults_but_not_inside_a_null_struct(tmp_path):
    def place(number):
        return {"type": "struct", "fields": [optional(number, "country", "string", "DE")]}

    added = [
        optional(20, "fee", "decimal(9, 2)", "0.30"),
        optional(21, "opened", "date", "2024-03-01"),
        optional(22, "seen", "timestamptz", "2024-03-01T09:30:00+00:00"),
        optional(23, "is_new", "boolean", False),
        optional(24, "home", place(25)),
        optional(26, "later", "unknown"),
    ]
    table = iceberg(tmp_path, payments(card=[{"year": 2030}, None]))
    table = lakes.as_format_3(table, {"": added, "card": [optional(30, "brand", "string", "visa")]})
    first, second = whole_rows(table)
    assert (first["card"], second["card"]) == ({"year": 2030, "brand": "visa"}, None)
    expected = [Decimal("0.30"), date(2024, 3, 1), datetime(2024, 3, 1, 9, 30, tzinfo=UTC), False, None, None]
    assert [second[field["name"]] for field in added] == expected
    assert kept(table, where="card.brand = 'visa'") == [0]
    assert kept(table, where="home.country is null") == [0, 1]


@pytest.mark.parametrize("write", [delta, iceberg])
def test_the_partition_of_a_day_has_its_year_and_month(tmp_path, write):
    rows = payments(year=[2024] * 3, month=[2, 3, 3], day=[9, 1, 5])
    option = "partition_by" if write is delta else "partitions"
    table = write(tmp_path, rows, **{option: ["year", "month", "day"]})
    assert kept(table, time="day", since="2024-03-02") == [2]


def test_files_from_before_a_table_was_partitioned_by_day_are_not_dropped_silently(tmp_path):
    rows = payments(year=[2024] * 2, month=[3] * 2, day=[5] * 2)
    table = iceberg(tmp_path, rows[:1])
    table.update_spec().add_identity("year").add_identity("month").add_identity("day").commit()
    table.append(rows[1:])
    with pytest.raises(InputError, match="read without the date in"):
        kept(table, time="day", since="2024-03-02")
