"""Servers on loopback: MinIO, which the tests use too, and a proxy that makes it seem far away."""

from __future__ import annotations

import asyncio
import contextlib
import http.client
import multiprocessing
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
MINIO = shutil.which("minio", path=Path(__file__).parents[2] / ".venv/minio/bin") or shutil.which("minio")
START_SECONDS = 120


def free_ports(count: int) -> list[int]:
    """Ports above those of Ray's workers, and below those that the system may hand to anyone meanwhile."""
    ports: set[int] = set()
    while len(ports) < count:
        with contextlib.suppress(OSError), socket.create_server((HOST, 20_000 + secrets.randbelow(12_000))) as server:
            ports.add(server.getsockname()[1])
    return list(ports)


@contextlib.contextmanager
def minio(key: str, secret: str, **settings: str) -> Iterator[int]:
    """Run an empty MinIO that contacts nothing. Yield its port."""
    if MINIO is None:
        raise SystemExit("MinIO is not installed. Run `make minio`, or put `minio` on the path.")
    (port,) = free_ports(1)
    settings |= {"MINIO_ROOT_USER": key, "MINIO_ROOT_PASSWORD": secret, "MINIO_CI_CD": "on"}  # CI_CD: little memory
    settings |= dict.fromkeys(("MINIO_UPDATE", "MINIO_CALLHOME_ENABLE", "MINIO_BROWSER"), "off")
    memory = "/dev/shm" if os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 4 << 30 else None
    with tempfile.TemporaryDirectory(prefix="minio", dir=memory) as home, Path(home, "log").open("w+") as log:
        command = [MINIO, "server", "--address", f"{HOST}:{port}", f"{home}/data"]
        server = subprocess.Popen(command, env={"HOME": home, "PATH": os.defpath} | settings, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _is_ready(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"MinIO did not start: {Path(log.name).read_text()}")
                time.sleep(0.05)
            yield port
        finally:
            server.kill()
            server.wait()


def _is_ready(port: int) -> bool:
    with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection(HOST, port, timeout=5)) as asking:
        asking.request("GET", "/minio/health/cluster")
        return asking.getresponse().status == 200
    return False


@contextlib.contextmanager
def delaying(upstream: int, seconds: float) -> Iterator[tuple[int, Any]]:
    """Hold each GET and HEAD for `seconds` on its way to a port. Yield the proxy's port, and its count of them."""
    processes = multiprocessing.get_context("spawn")
    requests = processes.RawValue("q")
    with socket.create_server((HOST, 0), backlog=1024) as listener:
        proxy = processes.Process(target=_relay, args=(listener, upstream, seconds, requests), daemon=True)
        proxy.start()
        try:
            yield listener.getsockname()[1], requests
        finally:
            proxy.kill()
            proxy.join()


def _relay(listener: socket.socket, upstream: int, seconds: float, requests: Any) -> None:
    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, outward: bool) -> None:
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                if outward and data.startswith((b"GET ", b"HEAD ")):
                    requests.value += 1
                    await asyncio.sleep(seconds)
                writer.write(data)
                await writer.drain()

    async def connect(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        to_client.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        from_server, to_server = await asyncio.open_connection(HOST, upstream)
        await asyncio.gather(copy(from_client, to_server, True), copy(from_server, to_client, False))

    async def serve() -> None:
        await (await asyncio.start_server(connect, sock=listener, backlog=1024)).serve_forever()

    asyncio.run(serve())
