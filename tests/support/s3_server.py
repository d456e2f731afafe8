"""An S3 server on loopback, and a proxy in front of it that watches, fails or holds requests.

The server is MinIO, which checks signatures and policies. Where that is not installed it is moto, which does not.

def test_something(s3):
    bucket = s3.bucket()                       # "s3://bucket-1", new and empty
    s3.fs.pipe_file(f"{bucket}/tx.csv", b"a,b\\n")
    detect(f"{bucket}/tx.csv", storage_options=s3.options)
    with s3.proxy(failing(first=5)) as proxy:  # or env=os.environ | proxy.environment, for a subprocess
        detect(f"{bucket}/tx.csv", storage_options=proxy.options)
    assert proxy.failed == 5
"""

import contextlib
import http.client
import itertools
import json
import logging
import os
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from bench.servers import HOST, minio

KEY = "TESTACCESSKEY"
SECRET = "test/secret+that-must-never-be-shown"
REGION = "us-east-1"
DROP = 0  # as a rule's verdict: close the connection without an answer

ON_MINIO = os.environ.get("TEST_S3") == "minio"  # as `make test-s3` sets it. Otherwise the server is moto
needs_minio = pytest.mark.needs_minio  # for tests of credentials, which moto does not check

_CODES = {400: "ExpiredToken", 403: "AccessDenied", 500: "InternalError", 503: "SlowDown"}


def failing(first, every=1, verdicts=(503, DROP, 500)):
    """A proxy rule that fails every `every`-th request until `first` have failed."""
    requests, faults = itertools.count(), itertools.islice(itertools.cycle(verdicts), first)
    return lambda method, path: None if next(requests) % every else next(faults, None)


class Endpoint:
    """How a client reaches a server: by `storage_options`, or by its environment."""

    def __init__(self, port):
        self.port = port
        self.url = f"http://{HOST}:{port}"
        self.options = {"endpoint_url": self.url, "key": KEY, "secret": SECRET}
        self.environment = {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": REGION,
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": HOST,
            "no_proxy": HOST,
        }


class S3(Endpoint):
    def __init__(self, port):
        import s3fs

        super().__init__(port)
        self.fs = s3fs.S3FileSystem(use_listings_cache=False, **self.options)
        self._buckets = itertools.count(1)

    def bucket(self):
        name = f"bucket-{next(self._buckets)}"
        self.fs.call_s3("create_bucket", Bucket=name)
        return f"s3://{name}"

    def files(self, folder):
        """The files below a folder, in one request. `glob` makes several, and fails if a folder goes between two."""
        bucket, _, prefix = folder.removeprefix("s3://").partition("/")
        listing = self.fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/")
        return [f"{bucket}/{entry['Key']}" for entry in listing.get("Contents", [])]

    def role(self, policy):
        """Temporary credentials that may do only what `policy` allows."""
        import boto3

        if not ON_MINIO:
            return {"AccessKeyId": KEY, "SecretAccessKey": SECRET}
        tokens = boto3.Session(KEY, SECRET, region_name=REGION).client("sts", endpoint_url=self.url)
        asked = {"RoleArn": "arn:aws:iam::000000000000:role/test", "RoleSessionName": "test"}
        return tokens.assume_role(Policy=json.dumps(policy), **asked)["Credentials"]

    @contextlib.contextmanager
    def proxy(self, rule=lambda method, path: None):
        """`rule(method, path)` returns None to pass a request on, or an HTTP status or DROP to fail it."""
        server = _Server((HOST, 0), _Relay)
        server.proxy = Proxy(server.server_port, self.port, rule)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.proxy
        finally:
            server.shutdown()
            server.server_close()


class Proxy(Endpoint):
    def __init__(self, port, upstream, rule):
        super().__init__(port)
        self.upstream = upstream
        self.rule = rule
        self.requests = []  # (method, path)
        self.keys = set()  # (access key, method) of the signed ones
        self.failed = 0
        self._lock = threading.Lock()

    def judge(self, method, path):
        with self._lock:
            self.requests.append((method, path))
            verdict = self.rule(method, path)
            self.failed += verdict is not None
            return verdict


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), ConnectionError):  # tests kill clients on purpose
            super().handle_error(request, client_address)


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if signer := re.search(r"Credential=(\w+)", self.headers.get("Authorization", "")):
            self.server.proxy.keys.add((signer[1], self.command))
        verdict = self.server.proxy.judge(self.command, self.path)
        if verdict is None:
            self._answer(*self._ask_upstream(body))
        elif verdict == DROP:
            self.close_connection = True
        else:
            error = f"<Error><Code>{_CODES[verdict]}</Code><Message>{_CODES[verdict]}</Message></Error>".encode()
            self._answer(verdict, [("Content-Type", "application/xml"), ("Content-Length", len(error))], error)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def _ask_upstream(self, body):
        headers = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
        with contextlib.closing(http.client.HTTPConnection(HOST, self.server.proxy.upstream)) as upstream:
            upstream.request(self.command, self.path, body, headers)
            response = upstream.getresponse()
            return response.status, response.getheaders(), response.read()

    def _answer(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        if not any(name.lower() == "content-length" for name, _ in headers):
            self.send_header("Content-Length", len(body))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def s3():
    """One server for the whole test session."""
    with minio(KEY, SECRET) if ON_MINIO else _moto() as port:
        yield S3(port)


@contextlib.contextmanager
def _moto():
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # Only S3 is mounted: moto's dispatcher would search every AWS service for each request.
    server = make_server(HOST, 0, create_backend_app("s3"), threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    yield server.server_port
    server.shutdown()
    server.server_close()
