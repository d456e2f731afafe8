"""What a result's folder holds, what is refused, and what comes back."""

import csv
import dataclasses
import json
import os
import shutil
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.s3_server import KEY, SECRET, failing
from support.samples import sample

from dupin_ray.base.errors import OutputError
from dupin_ray.result import read_result
from dupin_ray.write.output import check_output


def csv_ids(folder):
    with open(folder / "members.csv", newline="", encoding="utf-8") as file:
        return [row["id"] for row in csv.DictReader(file)]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_result_comes_back_as_it_was_written(tmp_path):
    result = sample(rings=2, evidence=True, warnings=["Mind the gap."], schedule={"previous": None})
    result.write(tmp_path / "a" / "b", report=True)
    assert read_result(tmp_path / "a" / "b") == result
    assert set(os.listdir(tmp_path / "a" / "b")) == {
        *("members.parquet", "members.csv", "rings.parquet", "edges.parquet", "report.html", "summary.json")
    }


def test_a_result_comes_back_from_s3_that_fails_for_a_while(s3):
    result, url = sample(evidence=True), f"{s3.bucket()}/out/"
    with s3.proxy(failing(first=3, every=7)) as proxy:
        result.write(url, storage_options=proxy.options)
    assert proxy.failed == 3
    assert read_result(url, storage_options=s3.options) == result
    assert len(s3.fs.find(url)) == 5


def test_a_result_without_rings_comes_back(tmp_path):
    result = sample(pa.array([], pa.string()), rings=0)
    result.write(tmp_path)
    assert read_result(tmp_path) == result
    assert (tmp_path / "members.csv").read_text() == "ring,id,side,score,share,component\n"


def test_reasons_cases_and_money_are_stored_and_each_ring_is_a_row(tmp_path):
    result = sample(rings=2)
    told = {"reason": "timing", "explanation": "Zoë paid", "case": "C-1", "opened": "2026-03-01", "change": "grown"}
    told |= {"rows": 7, "amount": -0.5, "currency": "EUR", "first": "2026-03-01T06:00:00+00:00", "last": "9"}
    result.rings[1] = dataclasses.replace(result.rings[1], **told)
    result.write(tmp_path)
    assert read_result(tmp_path).rings == result.rings
    plain, full = pq.read_table(tmp_path / "rings.parquet").to_pylist()
    assert full.items() >= {"ring": 2, "size": 2, "density": 1.5, "converged": True, **told}.items()
    assert [plain[name] for name in told] == [None] * len(told)


def test_the_stored_summary_is_the_printed_one_with_traces(tmp_path):
    result = sample()
    result.write(tmp_path)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["rings"][0].pop("trace")[1] == {"kind": "round", "size": 20, "density": 1.25}
    assert set(stored.pop("files")) == {"members.parquet", "members.csv", "rings.parquet"}
    assert stored == result.summary()
    assert stored["seconds"]["write"] > 0


def test_formulas_stay_text_in_the_csv_and_unaltered_in_parquet(tmp_path):
    formulas = ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", " =1", "\N{FULLWIDTH EQUALS SIGN}1", "'=1", "-"]
    plain = ["007", "-12", "a=b", "it's", "'quoted'", 'x,"y"', "two\nlines", "Zoë", "NA"]
    sample(formulas + plain).write(tmp_path)
    assert csv_ids(tmp_path) == [f"'{text}" for text in formulas] + plain
    assert pq.read_table(tmp_path / "members.parquet")["id"].to_pylist() == formulas + plain


@pytest.mark.parametrize(
    ("ids", "shown"),
    [
        (pa.array([-5, 2**63 - 1]), ["-5", str(2**63 - 1)]),
        (pa.array([2**64 - 1], pa.uint64()), [str(2**64 - 1)]),
        (pa.array([b"skipped", b"\xff\x00", b"="])[1:], ["0xff00", "0x3d"]),
        (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), [str(uuid.UUID(int=1))]),
        (pa.array(["=a", "b"]).dictionary_encode(), ["'=a", "b"]),
    ],
    ids=["int64", "uint64", "binary", "uuid", "dictionary"],
)
def test_ids_keep_their_type(tmp_path, ids, shown):
    result = sample(ids)
    result.write(tmp_path, report=True)
    assert read_result(tmp_path).members == result.members
    assert csv_ids(tmp_path) == shown
    assert shown[-1] in str(result)
    assert f">{shown[-1]}<" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_credentials_are_never_stored_or_shown(tmp_path):
    source = "https://ann:hunter2-password@files.test/tx.csv?X-Amz-Signature=abc123signature"
    result = sample(warnings=[f"Could not list {source}."])
    result.input.update(sources=[source], first_bad_row=f"{source}, line 3", bad_rows=1)
    result.settings.update(storage_options={"secret": SECRET}, vertices=source)
    result.write(tmp_path, report=True)
    everything = b"".join(contents(tmp_path).values()).decode("latin-1")
    everything += json.dumps(result.summary()) + str(result) + repr(result) + result._repr_html_()
    assert "files.test/tx.csv" in everything
    assert [secret for secret in ("hunter2", "abc123", SECRET) if secret in everything] == []


def test_an_existing_result_is_refused_and_left_alone(tmp_path):
    sample().write(tmp_path)
    before = contents(tmp_path)
    for attempt in (check_output, sample(["x", "y"]).write):
        with pytest.raises(OutputError, match=r"holds a result already.*--overwrite"):
            attempt(tmp_path)
    check_output(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("notes", [[], ["notes.txt"]], ids=["alone", "beside a user's file"])
def test_overwriting_removes_stale_files_of_ours_only(tmp_path, notes):
    out = tmp_path / "out"
    sample(evidence=True).write(out, report=True)
    for name in notes:
        (out / name).write_text("mine")
    sample(["x", "y"]).write(out, overwrite=True)
    assert set(os.listdir(out)) == {"members.parquet", "members.csv", "rings.parquet", "summary.json", *notes}
    assert os.listdir(tmp_path) == ["out"]
    assert csv_ids(out) == ["x", "y"]


def test_an_input_named_edges_parquet_is_never_replaced(tmp_path):
    pq.write_table(pa.table({"source": [1], "target": [2]}), tmp_path / "edges.parquet")
    before = contents(tmp_path)
    with pytest.raises(OutputError, match=r"edges\.parquet that dupin-ray did not write"):
        check_output(tmp_path, overwrite=True, evidence=True)
    sample().write(tmp_path)
    sample().write(tmp_path, overwrite=True)
    assert before.items() <= contents(tmp_path).items()


def test_checking_an_output_leaves_nothing_behind(tmp_path, s3):
    check_output(tmp_path / "new" / "deeper")
    assert os.listdir(tmp_path) == []
    bucket = s3.bucket()
    check_output(f"{bucket}/out", storage_options=s3.options)
    assert s3.fs.find(bucket) == []


@pytest.mark.parametrize(("name", "message"), [("file", "is a file"), ("file/out", "file is a file")])
def test_a_file_is_no_output(tmp_path, name, message):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OutputError, match=message):
        check_output(tmp_path / name, overwrite=True)


def test_a_read_only_folder_is_refused(tmp_path, request):
    check_output(tmp_path / "out")
    tmp_path.chmod(0o500)
    if os.geteuid() == 0:  # root may write anywhere
        os.seteuid(65534)
        request.addfinalizer(lambda: os.seteuid(0))
    with pytest.raises(OutputError, match="permissions"):
        check_output(tmp_path / "out")


def test_a_missing_bucket_is_refused_and_not_created(s3):
    with pytest.raises(OutputError, match="s3://no-such-bucket/out does not exist"):
        check_output("s3://no-such-bucket/out", storage_options=s3.options)
    assert "no-such-bucket" not in s3.fs.ls("")


def test_a_read_only_bucket_is_refused_without_its_credentials(s3):
    url = s3.bucket().replace("//", f"//{KEY}:{SECRET}@") + "/out"
    with (
        s3.proxy(lambda method, path: 403 if method == "PUT" else None) as proxy,
        pytest.raises(OutputError, match=r"s3://bucket-\d+/out .*permissions") as refusal,
    ):
        check_output(url, storage_options={"endpoint_url": proxy.url})
    assert SECRET not in str(refusal.getrepr(style="native").reprcrash)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (shutil.rmtree, "There is no result"),
        (lambda out: (out / "summary.json").unlink(), "incomplete"),
        (lambda out: (out / "summary.json").write_text('{"format": 1, "ri'), "cannot be read as JSON"),
        (lambda out: (out / "summary.json").write_text('{"mine": 1}'), "not a summary that dupin-ray stored"),
        (lambda out: (out / "summary.json").write_text('{"format": 2}'), "format 2.*Upgrade"),
        (lambda out: (out / "members.parquet").unlink(), r"members\.parquet is missing"),
        (lambda out: (out / "members.parquet").write_bytes(b"PAR1"), r"members\.parquet is not the file"),
    ],
)
def test_a_folder_that_is_no_whole_result_says_why(tmp_path, harm, message):
    sample().write(tmp_path / "out")
    harm(tmp_path / "out")
    with pytest.raises(OutputError, match=message):
        read_result(tmp_path / "out")


def test_a_result_opens_after_a_spreadsheet_has_saved_its_csv(tmp_path):
    result = sample()
    result.write(tmp_path, report=True)
    (tmp_path / "members.csv").write_text("ring;id;verdict\n1;ann;banned\n")
    (tmp_path / "report.html").unlink()
    assert read_result(tmp_path) == result


def test_a_result_that_was_read_can_be_written_again(tmp_path):
    result = sample(evidence=True)
    result.write(tmp_path / "first")
    read_result(tmp_path / "first").write(tmp_path / "second", report=True)
    assert dataclasses.replace(read_result(tmp_path / "second"), seconds=result.seconds) == result
