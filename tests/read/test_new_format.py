"""A new file format is one case in `_open`, with a reader that gives only what it must. ORC is the example."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc
from support.graphs import skewed

import dupin_ray as dr
from dupin_ray.read.files.streams import Stream, unpacked
from dupin_ray.read.formats import opening
from dupin_ray.read.table.input_table import Block, InputTable, counting_from


@dataclass(kw_only=True)
class Orc(InputTable):
    stream: Stream
    schema: pa.Schema

    def type_of(self, column):
        return self.schema.field(column).type

    def fragments(self, request):
        return [WholeFile(self.stream, request.columns, self.stream.file.size)]


@dataclass(frozen=True)
class WholeFile:
    stream: Stream
    columns: dict
    size: int

    def blocks(self):
        with self.stream.open() as handle:
            stored = [column.combine_chunks() for column in orc.ORCFile(handle).read().columns]

        def others(rows, positions):
            return [stored[position].take(rows) for position in positions]

        requested = {role: stored[position] for role, position in self.columns.items()}
        yield Block(requested, counting_from(0), others=others)


def open_orc(stream):
    with stream.open() as handle:
        schema = orc.ORCFile(handle).schema
    return Orc(label=stream.file.label, names=schema.names, width=len(schema), stream=stream, schema=schema)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The same rows as two ORC files and as two Parquet files, while `_open` has a case for ORC."""
    other_cases = opening._open

    def with_orc(file, *args):
        stream, head = unpacked(file)
        return open_orc(stream) if head.startswith(b"ORC") else other_cases(file, *args)

    monkeypatch.setattr(opening, "_open", with_orc)
    rows = skewed(1, 60, 900)
    hours = [datetime(2024, 3, 1) + timedelta(hours=i) for i in range(len(rows))]
    rows = rows.append_column("time", pa.array(hours, pa.timestamp("ns")))
    rows = rows.append_column("memo", pa.array(f"n{i % 5}" for i in range(len(rows))))
    for name, write in (("orc", orc.write_table), ("parquet", pq.write_table)):
        (tmp_path / name).mkdir()
        write(rows[:400], str(tmp_path / name / f"first.{name}"))
        write(rows[400:], str(tmp_path / name / f"second.{name}"))
    return tmp_path / "orc", tmp_path / "parquet"


def test_it_gives_the_rings_and_transactions_of_parquet(folders):
    options = {"metric": "dw", "where": "memo != 'n1'", "since": "2024-03-05", "transactions": True}
    new, known = (dr.detect(folder, **options) for folder in folders)
    assert new.rings == known.rings != []
    assert (new.members, new.transactions) == (known.members, known.transactions)


def test_it_is_inspected_and_sized_as_parquet_is(folders):
    new, known = map(dr.inspect, folders)
    assert new.formats == ["Orc"]
    assert (new.rows, new.roles, new.time_range, new.memory) == (900, known.roles, known.time_range, known.memory)
