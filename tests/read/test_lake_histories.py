"""After any history of commits, a table has the rows that its own library scans: on disk, on S3, and when followed.

LAKE_HISTORIES=40 tries that many longer histories of each format.
"""

import os
import random
from contextlib import suppress
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.types import DoubleType, LongType
from support import lakes
from support.reading import read

from dupin_ray.read.files.listing import Listing, LogMemory

LONG = int(os.environ.get("LAKE_HISTORIES", 0))
SEEDS, STEPS = (range(LONG), 25) if LONG else ([3], 8)
SCHEMA = pa.schema(
    {"a": pa.string(), "b": pa.int32(), "amount": pa.float32(), "at": pa.timestamp("us"), "shop": pa.string()}
)
SHOPS = ["plain", "a b", "50%", "x/y=z", "é:#?"]


def some_rows(rng, schema):
    """The columns are told apart by their types, since a history may rename them."""

    def value(field):
        if pa.types.is_timestamp(field.type):
            return datetime(2024, 3, rng.randint(1, 9), rng.randrange(24))
        if pa.types.is_floating(field.type):
            return rng.randint(1, 400) / 4
        return rng.randrange(30) if pa.types.is_integer(field.type) else rng.choice(SHOPS)

    rows = [{field.name: value(field) for field in schema} for _ in range(rng.randint(2, 9))]
    return pa.Table.from_pylist(rows, schema)


class DeltaHistory:
    def __init__(self, rng, folder):
        self.rng, self.folder = rng, folder / "tx"
        self.ends, self.time = ["a", "b"], "at"
        self.settings = rng.choice([{}, lakes.WITH_VECTORS, lakes.WITH_VECTORS, lakes.WITH_MAPPING])
        partitions = rng.choice([None, ["shop"], ["a"], ["shop", "at"]])
        write_deltalake(self.folder, some_rows(rng, SCHEMA), partition_by=partitions, configuration=self.settings)

    @property
    def weight(self):
        """The newest column of amounts, which older files may lack."""
        schema = pa.schema(DeltaTable(self.folder).schema().to_arrow())
        return [field.name for field in schema if pa.types.is_floating(field.type)][-1]

    def scan(self):
        return pa.table(DeltaTable(self.folder).scan())

    def step(self):
        rng, table = self.rng, DeltaTable(self.folder)
        rows = some_rows(rng, pa.schema(table.schema().to_arrow()))
        step = rng.choice(
            ["append"] * 3
            + ["vector", "compact"] * 2
            + ["overwrite", "delete", "update", "merge", "add column", "checkpoint", "vacuum", "restore"]
        )
        if step in ("append", "overwrite"):
            write_deltalake(table, rows, mode=step)
        elif step == "add column" and self.settings != lakes.WITH_MAPPING:
            rows = rows.append_column(f"fee{table.version()}", pa.array([2.5] * len(rows)))
            write_deltalake(table, rows, mode="append", schema_mode="merge")
        elif step == "delete":
            table.delete(f"b < {rng.randrange(10)}")
        elif step == "update":
            table.update({"amount": "amount + 1"}, predicate=f"b > {rng.randrange(30)}")
        elif step == "merge":
            merge = table.merge(rows[:1], "old.b = new.b", source_alias="new", target_alias="old")
            merge.when_matched_update_all().when_not_matched_insert_all().execute()
        elif step == "compact" and self.settings != lakes.WITH_MAPPING:
            table.optimize.compact()
        elif step == "checkpoint":
            table.create_checkpoint()
        elif step == "vacuum" and self.settings != lakes.WITH_VECTORS:
            table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
        elif step == "restore" and table.version():
            with suppress(Exception):  # The files of that version may have been vacuumed.
                table.restore(table.version() - 1)
        elif step == "vector" and self.settings == lakes.WITH_VECTORS:
            for file in pa.table(table.get_add_actions()).sort_by("size_bytes").to_pylist()[-1:]:
                positions = rng.sample(range(file["num_records"]), rng.randint(1, file["num_records"]))
                lakes.delete_by_vector(self.folder, file["path"], positions, storage=rng.choice("ui"))


class IcebergHistory:
    def __init__(self, rng, folder):
        self.rng, self.folder = rng, folder / "tx"
        self.table = lakes.catalog_at(folder).create_table("db.tx", SCHEMA, location=self.folder.as_uri())
        self.table.append(some_rows(rng, SCHEMA))
        self.weight_id = 3

    ends = property(lambda self: [self.name_of(1), self.name_of(2)])
    weight = property(lambda self: self.name_of(self.weight_id))
    time = property(lambda self: self.name_of(4))

    def name_of(self, field_id):
        return self.table.schema().find_column_name(field_id)

    def scan(self):
        return self.table.scan().to_arrow()

    def step(self):
        rng, table = self.rng, self.table
        rows, unused = some_rows(rng, table.schema().as_arrow()), f"c{rng.getrandbits(32)}"
        step = rng.choice(
            ["append", "positions"] * 3
            + ["overwrite", "delete", "rename", "swap", "drop and add", "move", "widen", "partition", "add file"]
            + ["compact", "roll back"]
        )
        if step == "append":
            table.append(rows)
        elif step == "overwrite":
            table.overwrite(rows)
        elif step == "delete":
            table.delete(f"{self.weight} < 20")
        elif step == "rename":
            table.update_schema().rename_column(self.name_of(rng.choice([1, 2, 4])), unused).commit()
        elif step == "swap" and not table.name_mapping():  # It would make the mapping ambiguous.
            first, second = self.name_of(2), self.name_of(4)
            for old, new in ((first, unused), (second, first), (unused, second)):
                table.update_schema().rename_column(old, new).commit()
        elif step == "drop and add":
            name = self.weight
            table.update_schema().delete_column(name).commit()
            table.update_schema().add_column(name, DoubleType()).commit()
            self.weight_id = table.schema().find_field(name).field_id
        elif step == "move":
            table.update_schema().move_first(self.time).commit()
        elif step == "widen":
            widening = table.update_schema().update_column(self.name_of(2), LongType())
            widening.update_column(self.weight, DoubleType()).commit()
        elif step == "partition" and len(table.specs()) == 1:
            table.update_spec().add_identity("shop").commit()
        elif step == "add file" and len(table.specs()) == 1 and len(table.schemas()) == 1:
            pq.write_table(rows.cast(SCHEMA), self.folder / f"{unused}.parquet")
            table.add_files([(self.folder / f"{unused}.parquet").as_uri()])
        elif step == "compact" and len(table.specs()) == 1 and lakes.data_files(table):
            lakes.compact_iceberg(table)
        elif step == "roll back" and (parent := table.current_snapshot().parent_snapshot_id):
            table.manage_snapshots().rollback_to_snapshot(parent).commit()
        elif step == "positions" and (files := lakes.data_files(table)):
            file = max(files, key=lambda file: file.record_count)
            positions = sorted(rng.sample(range(file.record_count), rng.randint(1, file.record_count)))
            lakes.delete_by_position(table, {file: positions}, as_vectors=rng.random() < 0.3)


def check(history, edges, since=None, **options):
    """Rows without a weight are bad rows, so they are compared only where weights are ignored."""
    (source, target), weight = history.ends, history.weight
    rows = [row for row in history.scan().to_pylist() if since is None or row[history.time] >= since]
    options |= {"source": source, "target": target, "weight": weight, "skip_bad_rows": True}
    options |= {"time": history.time, "since": since.isoformat()} if since else {}
    pairs = [(row[source], str(row[target])) for row in rows]
    weighted = [(*pair, row[weight]) for pair, row in zip(pairs, rows, strict=True)]
    assert sorted(read(edges, "ignore", **options)) == sorted(pairs)
    assert sorted(read(edges, **options)) == sorted(row for row in weighted if row[2] is not None)


@pytest.mark.filterwarnings("ignore:Delete operation did not match")
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [DeltaHistory, IcebergHistory])
def test_a_random_history_gives_the_rows_of_the_librarys_scan(kind, seed, tmp_path, s3):
    history, memory = kind(random.Random(seed), tmp_path), LogMemory()
    for _ in range(STEPS):
        history.step()
        followed = Listing(may_be_empty=True, memory=memory)
        followed.add(str(history.folder), None)
        if all(os.path.exists(file.path) for file in followed.files) and followed.files:
            check(history, followed.files)
        elif followed.files:  # Stand-ins were vacuumed, so a watch would start over.
            memory.forget_files()
        else:
            assert not len(history.scan())
    while not len(history.scan()):
        history.step()
    check(history, history.folder)
    check(history, history.folder, since=datetime(2024, 3, 5))
    url = f"{s3.bucket()}/tx"
    files = (path for path in history.folder.rglob("*") if path.is_file())
    s3.fs.pipe({f"{url}/{path.relative_to(history.folder)}": path.read_bytes() for path in files})
    check(history, url, storage_options=s3.options)
