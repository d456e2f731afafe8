"""`inspect` shows how an input would be read, from a sample."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from support.reading import PAYMENTS, write

import dupin_ray as dr
from dupin_ray.cli import main

CSV = "date;payer;payee;amount\n" + "".join(
    f"2024-03-{i + 1:02};{u};{v};{-w}\n" for i, (u, v, w) in enumerate(PAYMENTS)
)


def test_the_command_and_the_function_agree(tmp_path):
    path = write(tmp_path / "tx.gz", gzip.compress(CSV.encode()))
    found = dr.inspect(path, absolute=True)
    assert found.roles == {"source": "payer", "target": "payee", "weight": "amount", "time": "date"}
    assert found.formats == ["text parted by ';', with a header, gzip"]
    assert found.sample[0] == {"source": "ann", "target": "bo", "weight": 120.5}
    assert (found.files, found.rows, found.vertices, found.warnings) == (1, 12, 9, [])
    assert found.time_range == ("2024-03-01T00:00:00Z", "2024-03-12T00:00:00Z")
    assert CliRunner().invoke(main, ["inspect", str(path), "--absolute"]).stdout == f"{found}\n"
    printed = CliRunner().invoke(main, ["inspect", str(path), "--absolute", "--json"]).stdout
    assert json.loads(printed) == json.loads(json.dumps(found.summary()))
    assert "which is negative" in dr.inspect(path).warnings[0]


def test_only_a_sample_of_the_files_is_opened(tmp_path):
    for i in range(40):
        pq.write_table(pa.table({"src": range(100), "dst": range(100)}), tmp_path / f"{i:02}")
    write(tmp_path / "01", b"PAR1\x15".ljust((tmp_path / "00").stat().st_size))
    found = dr.inspect(tmp_path)
    assert (found.files, found.rows, found.vertices) == (40, 4000, 100)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_rows_of_long_text_are_estimated(tmp_path, pack):
    text = "".join(f"{10**6 + i},{10**6 + i * i % 999}\n" for i in range(50_000))
    assert dr.inspect(write(tmp_path / "tx", pack(text.encode()))).rows == pytest.approx(50_000, rel=0.1)


def test_dates_long_before_1970_are_not_taken_for_counts(tmp_path):
    path = write(tmp_path / "tx", "source,target,date\na,b,1960-01-02\nb,c,1961-03-04\n")
    assert dr.inspect(path).time_range == ("1960-01-02T00:00:00Z", "1961-03-04T00:00:00Z")


@pytest.mark.parametrize("window", [["--time=date", "--since=2024-03-09"], ["--time=date"], []])
def test_the_command_estimates_a_run_with_a_past(tmp_path, window):
    path = write(tmp_path / "tx.csv", CSV.encode())
    run = CliRunner().invoke(main, ["inspect", str(path), "--absolute", "--history=5d", *window])
    assert run.exit_code == 0 and "for surprise" in run.stdout, run.output
