"""--accounts against DuckDB, the publishing of its folder, and --names."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from support.nodes import policies
from support.teams import on
from support.watching import Watched, block

import dupin_ray as dr
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.schedule import run_scheduled
from dupin_ray.worker.accounts.table import AccountWriter
from dupin_ray.write import accounts
from dupin_ray.write.folder import WORK, Folder

TRIANGLE = [("a", "b"), ("b", "c"), ("c", "a"), ("x", "y")]


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_account_of_the_window_has_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr("dupin_ray.driver.session.start_team", lambda *_, **__: LocalTeam(1, 3))
    monkeypatch.setattr("dupin_ray.worker.accounts.table.FILE_ROWS", 100)
    random = np.random.default_rng(2)
    ends = np.append(random.integers(0, 900, (2, 1500)), random.integers(1000, 1008, (2, 100)), axis=1)
    days = np.append(random.integers(0, 10, 1500), np.full(100, 9))
    rows = pa.table({"source": ends[0], "target": ends[1], "day": days})
    result = dr.detect(rows, metric="surprise", time="day", since=7, history="5s", accounts=True, output=tmp_path)
    expected = duckdb.sql("""
        with ends as (select source id, target other, day from rows union all select target, source, day from rows)
        select id, count(distinct other) filter (day >= 7), count(*) filter (day >= 7), min(day) >= 7
        from ends where id <> other and day >= 2 group by id having max(day) >= 7 order by id
    """)
    stored = f"'{tmp_path}/accounts/*.parquet'"
    assert duckdb.sql(f"select id, degree, rows, new from {stored} order by id").fetchall() == expected.fetchall()
    scored = duckdb.sql(f"select id, ring, score from {stored} where ring is not null or score > 0 order by id")
    ids, rings, scores = zip(*scored.fetchall(), strict=True)
    assert (ids, set(rings), max(scores)) == (tuple(range(1000, 1008)), {1}, result.rings[0].surprise)
    assert dr.read_result(tmp_path).accounts == result.accounts


def test_the_accounts_are_published_with_the_result_or_not_at_all(tmp_path, monkeypatch):
    on(LocalTeam(1, 3), TRIANGLE, accounts=True, output=tmp_path).write(tmp_path)
    before = files_in(tmp_path)
    write = AccountWriter.write

    def write_and_fail(*args):
        write(*args)
        raise dr.OutputError("The disk is full.")

    write_and_fail.__qualname__ = write.__qualname__
    with monkeypatch.context() as patch, pytest.raises(dr.OutputError, match="disk is full"):
        patch.setattr(AccountWriter, "write", write_and_fail)
        dr.detect([(1, 2)], accounts=True, output=tmp_path, overwrite=True)
    assert files_in(tmp_path) == before

    dr.detect([(1, 2)], accounts=True, output=tmp_path, overwrite=True)
    assert duckdb.sql(f"select id from '{tmp_path}/accounts/*.parquet' order by id").fetchall() == [(1,), (2,)]
    dr.detect([(1, 2)], output=tmp_path, overwrite=True)
    assert not (tmp_path / "accounts").exists()


def test_accounts_need_an_output_and_leave_the_users_files_alone(tmp_path):
    with pytest.raises(dr.OptionError, match="needs an output"):
        dr.detect(TRIANGLE, accounts=True)
    (tmp_path / "accounts").mkdir()
    (tmp_path / "accounts" / "mine.csv").write_text("id\n")
    with pytest.raises(dr.OutputError, match=r"mine\.csv that dupin-ray did not write"):
        dr.detect(TRIANGLE, accounts=True, output=tmp_path, overwrite=True)


def test_workers_that_may_not_write_are_told_the_policy(s3):
    output = f"{s3.bucket()}/out"
    assert dr.detect(TRIANGLE, accounts=True, output=output, storage_options=s3.options).accounts.num_rows == 5
    with s3.proxy() as proxy, pytest.raises(dr.OutputError, match=r"allow their role s3:PutObject"):
        proxy.rule = lambda method, path: 403 if method == "PUT" and "unpublished-" in path else None
        dr.detect(TRIANGLE, accounts=True, output=output, overwrite=True, storage_options=proxy.options)
    assert dr.read_result(output, storage_options=s3.options).accounts.num_rows == 5


@pytest.mark.needs_minio
def test_the_guides_policy_lets_a_worker_write_its_accounts_and_nothing_else(s3):
    bucket = s3.bucket()
    role = s3.role(policies(bucket)["worker"])
    login = s3.options | {"key": role["AccessKeyId"], "secret": role["SecretAccessKey"], "token": role["SessionToken"]}
    for output in (f"{bucket}/rings", f"{bucket}/rings/2026-03-08T000000Z"):
        accounts.put_part(accounts.new_files(output, login), rank=0, number=0, table=pa.table({"ring": [1]}))
        assert len(Folder(output, s3.options).names(WORK)) == 1
        with pytest.raises(dr.OutputError, match="permissions"):
            Folder(output, login).put("accounts/part-0000-0000.parquet", b"")


def test_a_schedule_and_a_watch_publish_the_accounts_with_each_result(tmp_path):
    watched = Watched(tmp_path)
    watched.put("0.csv", block("a", 3, 0))
    answer = watched.start(accounts=True)
    watched.stop()
    rows = pa.table({"source": [1], "target": [2], "day": ["2026-03-01"]})
    night = run_scheduled(rows, tmp_path / "nights", at="2026-03-02", time="day", accounts=True)
    for output, result, count in ((watched.output, answer, 6), (tmp_path / "nights", night, 2)):
        assert dr.read_result(output / result.schedule["run"]).accounts.num_rows == count
        assert not list(output.rglob("unpublished-*"))


def test_names_join_the_members_and_stay_text(tmp_path):
    (tmp_path / "names.csv").write_text("id,name,score\na,<b>=Ann</b>,7\nb,=1+1,\nx,Xi,\n")
    result = dr.detect(TRIANGLE, names=tmp_path / "names.csv", output=tmp_path / "out", report=True)
    named = result.members.select(["id", "name", "names_score"]).to_pylist()
    assert [tuple(member.values()) for member in named[::2]] == [("a", "<b>=Ann</b>", "7"), ("c", None, None)]
    assert "&lt;b&gt;=Ann" in (tmp_path / "out" / "report.html").read_text()
    assert "'=1+1" in (tmp_path / "out" / "members.csv").read_text()
