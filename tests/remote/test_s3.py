"""On an S3 server that checks signatures: credentials, awkward keys, and runs that race."""

import http.server
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from support.reading import read
from support.s3_server import HOST, KEY, SECRET, needs_minio

import dupin_ray as dr
from dupin_ray.base import storage
from dupin_ray.schedule import run_scheduled

ROWS = b"source,target\na,b\nb,c\nc,a\n"


@pytest.fixture(scope="module")
def bucket(s3):
    bucket = s3.bucket()
    s3.fs.pipe_file(f"{bucket}/tx/dt=2026-03-01/rows.csv", ROWS)
    return bucket


@pytest.fixture
def role(s3, monkeypatch, tmp_path):
    """Serve a role's credentials on loopback, as EC2 or a container's host does. Return the storage options."""

    def serve(host, failures=0, lasting=timedelta(hours=6)):
        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                expiry = f"{datetime.now(UTC) + lasting:%Y-%m-%dT%H:%M:%SZ}"
                login = {"AccessKeyId": KEY, "SecretAccessKey": SECRET, "Token": "", "Expiration": expiry}
                self.send_response(200 if next(faults, None) is None else 503)
                self.end_headers()
                self.wfile.write(json.dumps(login).encode() if self.path.endswith("/role") else b"role")

            do_PUT = do_GET

        faults = iter(range(failures))
        servers.append(http.server.ThreadingHTTPServer((HOST, 0), Handler))
        threading.Thread(target=servers[-1].serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://{HOST}:{servers[-1].server_port}"
        if host == "ec2":
            monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", url)
            monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
        else:
            monkeypatch.setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", f"{url}/role")
        return {"endpoint_url": s3.url, "config_kwargs": {"user_agent_extra": url}}  # a client of its own

    servers = []
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", HOST)
    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


@needs_minio
@pytest.mark.parametrize("login", [{"key": "NOBODY"}, {"secret": "not-the-secret"}, {"token": "not-a-token"}], ids=str)
@pytest.mark.parametrize("path", ["/tx", "/tx/dt=2026-03-01/rows.csv", "/tx/*/*.csv"])
def test_wrong_credentials_are_one_message_without_them(s3, bucket, login, path):
    for output in (None, f"{bucket}/out"):
        with pytest.raises(dr.InputError, match="credentials") as refusal:
            dr.detect(bucket + path, output=output, storage_options=s3.options | login)
        assert not any(secret in str(refusal.value) for secret in (SECRET, *login.values()))


def test_no_credentials_are_one_message(s3, bucket, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(dr.InputError, match="Unable to locate credentials"):
        read(bucket, storage_options={"endpoint_url": s3.url})


@pytest.mark.parametrize("refused", [["GET"], ["HEAD"], ["GET", "HEAD"]], ids=str)
def test_a_token_that_the_server_finds_expired_is_called_so(s3, bucket, refused):
    with (
        s3.proxy(lambda method, path: 400 if method in refused else None) as proxy,
        pytest.raises(dr.InputError, match=r"credentials have (not )?expired"),
    ):
        read(f"{bucket}/tx", storage_options=proxy.options)


def test_a_role_that_gives_expired_credentials_is_one_message(bucket, role):
    with pytest.raises(dr.InputError, match="credentials have expired"):
        read(bucket, storage_options=role("container", lasting=timedelta(hours=-1)))


@pytest.mark.parametrize("host", ["ec2", "container"])
def test_a_role_that_does_not_answer_for_a_while_is_asked_again(bucket, role, host):
    assert len(read(f"{bucket}/tx", storage_options=role(host, failures=3))) == 3


def test_keys_with_blanks_and_signs_are_read_and_written(s3):
    folder, names = f"{s3.bucket()}/a b+c%20d", ["x y", "x+y", "x%20y", "x%2By", "100%", "é&=#"]
    s3.fs.pipe({f"{folder}/dt=2026-03-01/{name}/{name}.csv": f"source,target\nhub,{name}\n".encode() for name in names})
    for window in ({}, {"time": "dt", "since": "2026-03-01"}):
        result = dr.detect(f"{folder}/dt=*", storage_options=s3.options, **window)
        assert sorted(result.members["id"].to_pylist()) == sorted(["hub", *names])
    result.write(f"{folder}/r 1+%", storage_options=s3.options)
    assert dr.read_result(f"{folder}/r 1+%", storage_options=s3.options).members == result.members


def test_a_process_has_many_requests_open_at_once(s3, bucket):
    def hold(method, path):
        together.wait(30)

    together = threading.Barrier(32)
    with s3.proxy() as proxy, ThreadPoolExecutor(together.parties) as pool:
        proxy.judge = hold
        fs, path = storage.filesystem(f"{bucket}/tx/dt=2026-03-01/rows.csv", proxy.options)
        assert set(pool.map(lambda _: fs.cat_file(path, start=0, end=6), range(together.parties))) == {b"source"}
    assert not together.broken


def test_of_two_runs_that_race_for_one_output_both_return_the_one_that_is_kept(s3, bucket):
    options = {"time": "dt", "at": "2026-03-02", "storage_options": s3.options}
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda _: run_scheduled(f"{bucket}/tx", f"{bucket}/race", **options), range(2)))
    kept = dr.read_result(f"{bucket}/race/2026-03-02T000000Z", storage_options=s3.options)
    assert runs[0].seconds == runs[1].seconds == kept.seconds
    assert len(s3.fs.find(f"{bucket}/race")) == 5  # the result's four files, and the book of cases
