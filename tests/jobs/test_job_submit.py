"""Steps 3 and 4 of the guide as printed, from a fresh install and no workers, against S3, all on loopback."""

import ipaddress
import re
import tempfile
import time
import urllib.request
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.cases import without_cases
from support.nodes import NODE_CPUS, Head, blocks, install, policies
from support.rays import eventually
from support.s3_server import HOST, failing, needs_minio

import dupin_ray as dr
from dupin_ray.schedule import run_scheduled

SEARCH = {"metric": "fd", "bipartite": True, "top": 5}  # as in the guide
DETECT, SCHEDULED = (block for block in blocks("sh") if block.startswith("ray job submit"))
FIRST_DAY = date(2026, 2, 28)


@pytest.fixture(scope="module")
def days():
    """Eight days of purchases. One ring is active on the first only, four in the middle, and one on the last only."""
    random = np.random.default_rng(6)
    rings = {0: ("early", 9), 1: ("steady", 30), 2: ("c", 23), 4: ("d", 17), 6: ("e", 13), 7: ("late", 38)}
    tables = {}
    for day in range(8):
        pairs = [(f"buyer-{u}", f"shop-{v}") for u, v in random.integers(0, [3000, 900], (400, 2))]
        if day in rings:
            ring, size = rings[day]
            pairs += [(f"{ring}-{u}", f"{ring}-shop-{v}") for u in range(size) for v in range(size)]
        tables[day] = pa.table(dict(zip(("source", "target"), zip(*pairs, strict=True), strict=True)))
    return tables


@pytest.fixture(scope="module")
def bucket(s3, days):
    bucket = s3.bucket()
    for day, table in days.items():
        with s3.fs.open(f"{bucket}/transactions/dt={FIRST_DAY + timedelta(day)}/part-0.parquet", "wb") as file:
            pq.write_table(table, file)
    return bucket


@pytest.fixture(scope="module")
def roles(s3, bucket):
    return {role: s3.role(policy) for role, policy in policies(bucket).items()}


@pytest.fixture(scope="module")
def proxy(s3):
    with s3.proxy() as proxy:
        yield proxy


@pytest.fixture(scope="module")
def head(proxy, roles):
    # Not under pytest's folder: Ray's socket paths must be short.
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as home:
        install(Path(home))
        head = Head(Path(home), proxy, roles)
        try:
            head.wait_until_it_takes_jobs()
            yield head
        finally:
            head.stop()


@pytest.fixture(scope="module")
def submit(head, bucket):
    return lambda line: head.submit(line, BUCKET=bucket.removeprefix("s3://"), WORKERS="2")


@pytest.fixture(scope="module")
def trial(submit, proxy):
    """The log of step 3, which is the cluster's first job. Storage fails for a while."""
    reads, writes = failing(first=6, every=2), failing(first=3, every=3)
    proxy.rule = lambda method, path: (reads if "transactions" in path else writes)(method, path)
    status, log = submit(DETECT)
    assert (status, proxy.failed) == (0, 9), log
    return log


def assert_same_answer(stored, tables):
    here = dr.detect(pa.concat_tables(tables), **SEARCH)
    assert (stored.settings["workers"], stored.cluster["nodes"], stored.settings["threads"]) == (2, 2, NODE_CPUS)
    assert without_cases(stored) == here.rings != []
    assert stored.members.select(here.members.column_names).to_pylist() == here.members.to_pylist()
    assert stored.input["rows"] == here.input["rows"]


def gauges(head):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.addheaders = [("Authorization", f"Bearer {head.environment['RAY_AUTH_TOKEN']}")]
    with opener.open(f"http://{HOST}:{head.metrics_port}/metrics") as page:
        samples = [s for family in text_string_to_metric_families(page.read().decode()) for s in family.samples]
    return {(s.name, s.labels["output"], s.labels.get("phase")): s.value for s in samples if "_dupin_" in s.name}


def test_a_detection_gets_a_node_for_each_worker_and_gives_the_in_process_answer(trial, s3, bucket, days):
    assert "for 2 node(s), and there are 0" in trial and "Found 5 rings by fd" in trial
    assert_same_answer(dr.read_result(f"{bucket}/rings/trial", storage_options=s3.options), days.values())
    assert b"steady-shop-" in s3.fs.cat_file(f"{bucket}/rings/trial/report.html")


def test_a_job_that_fails_says_so(trial, submit):
    status, log = submit(DETECT)
    assert status != 0 and "holds a result already" in log


def test_the_cluster_listens_on_loopback_only(trial, head):
    hosts = {ipaddress.ip_address(address.ip) for address in head.listening()}
    assert {(getattr(host, "ipv4_mapped", None) or host).is_loopback for host in hosts} == {True}


@needs_minio
def test_workers_only_read_and_may_not_write(trial, proxy, roles, bucket):
    worker = roles["worker"]
    assert {method for key, method in proxy.keys if key == worker["AccessKeyId"]} == {"GET", "HEAD"}
    login = {"key": worker["AccessKeyId"], "secret": worker["SecretAccessKey"], "token": worker["SessionToken"]}
    with pytest.raises(dr.OutputError, match="permissions and credentials"):
        dr.detect(f"{bucket}/transactions", output=f"{bucket}/rings/mine", storage_options=proxy.options | login)


def test_the_scheduled_job_reads_its_window_marks_who_is_new_and_leaves_metrics(
    trial, submit, head, proxy, s3, bucket, days
):
    rings, began = f"{bucket}/rings", time.time()
    options = {"time": "dt", "storage_options": s3.options, **SEARCH}
    earlier = run_scheduled(f"{bucket}/transactions", rings, at="2026-03-07", **options)
    proxy.requests.clear()
    status, log = submit(SCHEDULED)
    assert status == 0 and "could not be published" not in log, log
    result = dr.read_result(f"{rings}/2026-03-08T000000Z", storage_options=s3.options)
    assert_same_answer(result, [days[day] for day in range(1, 8)])
    paths = " ".join(path for _, path in proxy.requests)
    opened, listed = (set(re.findall(rf"2026-\d\d-\d\d(?={slash})", paths)) for slash in ("/", "%2F"))
    assert opened == {f"2026-03-0{day}" for day in range(1, 8)}
    assert listed <= opened | {"2026-02-28", "2026-03-08"}  # whose rows a column of another zone could bring in

    first, second = ({member["id"]: member["new"] for member in run.members.to_pylist()} for run in (earlier, result))
    assert all(first.values())
    assert second == {member: member not in first for member in second}
    assert (second["late-0"], second["steady-0"], "early-0" in first, "early-0" in second) == (True, False, True, False)

    expected = {("ray_dupin_phase_seconds", rings, phase): spent for phase, spent in result.seconds.items()}
    expected |= {("ray_dupin_rows", rings, None): result.input["rows"], ("ray_dupin_retries", rings, None): 0}
    assert eventually(lambda: gauges(head).items() >= expected.items()), gauges(head)
    assert began < gauges(head)["ray_dupin_last_success_timestamp_seconds", rings, None] < time.time()


def test_a_watch_runs_as_a_job_until_it_is_stopped(trial, submit, s3, bucket, days):
    def answers():
        return [path for path in s3.files(f"{bucket}/rings/live") if path.endswith("Z/summary.json")]

    watch = f"dupin-ray watch {bucket}/transactions/ -o {bucket}/rings/live/ --time dt --window 1d"
    flags = "--every 1s --metric fd --bipartite --top 5 --workers 2"
    script = f"trap : TERM; {watch} {flags}; echo exit code=$?"  # the shell outlives the signal, to tell the code
    assert submit(f"ray job submit --no-wait --submission-id live -- bash -c '{script}'")[0] == 0
    try:
        assert eventually(answers) or eventually(answers), submit("ray job logs live")[1]
    finally:
        status, log = submit("ray job stop live")
    assert status == 0, log
    assert eventually(lambda: "exit code=0" in submit("ray job logs live")[1]), submit("ray job logs live")[1]
    (summary,) = answers()
    result = dr.read_result(f"s3://{summary.removesuffix('/summary.json')}", storage_options=s3.options)
    assert_same_answer(result, [days[6], days[7]])


def test_workers_share_nodes_when_the_autoscaler_may_start_no_more(trial, submit):
    ask = (
        "from dupin_ray.cluster.placement import *; ray.init(); print('CPUs', reserve(Resources(workers=4), False)[1])"
    )
    status, log = submit(f'ray job submit -- python -c "{ask}"')
    assert status == 0 and "CPUs [1, 1, 1, 1]" in log, log
