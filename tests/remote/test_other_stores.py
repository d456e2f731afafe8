"""`gs://` on an emulator, and `https://` on a local server."""

import functools
import http.server
import json
import os
import re
import ssl
import subprocess
import sys
import threading

import pyarrow.parquet as pq
import pytest
import trustme
from bench.servers import HOST, free_ports
from support.graphs import skewed

import dupin_ray as dr


def command(*words, **environment):
    words = [sys.executable, "-m", "dupin_ray", "detect", *words, "--json"]
    return subprocess.run(words, env=os.environ | environment, capture_output=True, text=True, timeout=300)


@pytest.fixture(scope="module")
def edges(tmp_path_factory):
    path = tmp_path_factory.mktemp("edges") / "edges.parquet"
    pq.write_table(skewed(3, rows=60_000), path, row_group_size=20_000)
    return path


def test_the_command_reads_and_writes_google_storage_at_an_endpoint(edges, tmp_path):
    from gcp_storage_emulator.server import create_server
    from gcsfs.core import GCSFileSystem

    (port,) = free_ports(1)
    options = {"endpoint_url": f"http://{HOST}:{port}", "token": "anon"}
    with create_server(HOST, port, in_memory=True, default_bucket="bucket"):
        for day in (1, 2):
            GCSFileSystem(**options).pipe_file(f"bucket/tx/dt=2026-03-0{day}/a b.parquet", edges.read_bytes())
        window = ["--time", "dt", "--since", "2026-03-02", "--output", "gs://bucket/out"]
        run = command("gs://bucket/tx", *window, "--endpoint-url", options["endpoint_url"], HOME=str(tmp_path))
        assert run.returncode == 0, run.stderr
        stored = dr.read_result("gs://bucket/out", storage_options=options)
    assert (stored.rings, stored.input["rows"]) == (dr.detect(edges).rings, 60_000)


class Ranges(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        with open(self.translate_path(self.path), "rb") as file:
            content = file.read()
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{last}/{len(content)}")
        self.end_headers()
        self.wfile.write(content[first : last + 1])


def test_the_command_reads_https_from_a_server_that_it_trusts(edges, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    with http.server.ThreadingHTTPServer((HOST, 0), functools.partial(Ranges, directory=edges.parent)) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"https://{HOST}:{server.server_port}/edges.parquet?token=hunter2"
        run = command(url, SSL_CERT_FILE=str(tmp_path / "authority.pem"))
        with pytest.raises(dr.InputError, match=r"certificate.*SSL_CERT_FILE") as refusal:
            dr.detect(url)
        server.shutdown()
    assert run.returncode == 0 and "hunter2" not in run.stdout + run.stderr + str(refusal.value), run.stderr
    assert json.loads(run.stdout)["rings"][0]["density"] == dr.detect(edges).rings[0].density
