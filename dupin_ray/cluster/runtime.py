"""This module keeps this process's connection to Ray.

That is one that the user made, one to a cluster that is named by its address, or one to a private Ray, started here for
this process alone, that listens only on loopback.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import math
import os
import secrets
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ray
from ray._private import ray_constants
from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

import psutil  # isort: skip  # Ray brings it, and puts it on the path when it is imported

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError, fork_error
from dupin_ray.base.storage import redact

START_ATTEMPTS = 3
RAY_MAPPED = 250 << 20  # what Ray's code and threads add to a process's mapped memory, beside the object store
STORE_SHARE = 0.15  # of a cap on address space, for a private Ray's object store, which every process maps whole

_lock = threading.RLock()  # held while a Connection opens or closes
_open_connections = 0  # how many Connections share the `ray.init` that this module made
_private_folder: str | None = None  # the private Ray's home, logs and sockets; None unless there is such a Ray
_parent_was_connected = False  # whether this process is a fork of one that was connected


def _after_fork() -> None:
    """Reset the state in a forked child, which has none of Ray's threads and must not use or end its parent's Ray."""
    global _lock, _parent_was_connected, _private_folder
    _lock = threading.RLock()
    _parent_was_connected = ray.is_initialized()
    _private_folder = None
    if _parent_was_connected:
        atexit.unregister(ray.shutdown)
        atexit.unregister(_disconnect)


os.register_at_fork(after_in_child=_after_fork)


def user_is_connected() -> bool:
    """Whether this process is connected to a Ray other than a private one."""
    return ray.is_initialized() and _private_folder is None and not _parent_was_connected


class Connection:
    """A hold on this process's connection to Ray, which is made if there is none yet.

    It is made to the cluster at `address`. If that is None or "local", a private Ray is started for so many `workers`.
    The last Connection to close ends what was begun here, and a Ray that the user connected to is left as it was.
    """

    def __init__(self, address: str | None, workers: int | None) -> None:
        global _open_connections
        if _parent_was_connected:
            raise fork_error("Ray was connected")
        with _lock:
            if not ray.is_initialized():
                _disconnect()
                try:
                    with _keeping_sigterm():
                        if address and address != "local":
                            _connect(address)
                        else:
                            _start_private_with_retries(workers or 1)
                except BaseException:
                    _disconnect()
                    raise
                self._counted = True
            else:
                self._counted = _open_connections > 0  # otherwise the connection is the user's own
            if self._counted:
                _open_connections += 1
            self.private = _private_folder is not None  # whether the Ray is one that this module started
            self._job = _job()

    @property
    def alive(self) -> bool:
        """Whether this process is still in the Ray job that it was in at first."""
        return not _parent_was_connected and _job() == self._job

    @property
    def environment(self) -> dict[str, str]:
        """The variables that workers set as they start. On a private Ray they get the user's HOME, for credentials."""
        return {"HOME": os.path.expanduser("~")} if self.private else {}

    def close(self) -> None:
        """Let go, and disconnect if no other Connection needs what was begun here. A second call does nothing."""
        global _open_connections
        with _lock:
            if not self._counted:
                return
            self._counted = False
            _open_connections -= 1
            if not _open_connections and not _parent_was_connected:
                _disconnect()


def _job() -> tuple[str, str] | None:
    """The ids of this process's node and job, if it is connected."""
    if not ray.is_initialized():
        return None
    context = ray.get_runtime_context()
    return context.get_node_id(), context.get_job_id()


@contextlib.contextmanager
def _keeping_sigterm() -> Iterator[None]:
    """Keep the program's own SIGTERM handler in charge across `ray.init`, which sets one that exits with 15."""
    handler = signal.getsignal(signal.SIGTERM)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        yield
    except SystemExit as stop:
        if stop.code == signal.SIGTERM:  # the signal came while Ray's handler was in place
            handler(signal.SIGTERM, None)
        raise
    finally:
        signal.signal(signal.SIGTERM, handler)


def _connect(address: str) -> None:
    """Join the cluster at `address`, or raise ClusterError."""
    _, _, without_scheme = address.rpartition("://")
    host, _, port = without_scheme.rstrip("/").rpartition(":")
    try:
        if port.isdigit():  # Try the port first, since Ray itself would go on trying for many minutes.
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"Cannot join the Ray cluster at {redact(address)}: {redact(str(error)).rstrip('.')}. "
            "Check --address or RAY_ADDRESS, and the cluster's token."
        ) from None


def _start_private_with_retries(workers: int) -> None:
    """Start a private Ray, again if need be: it gives its node a fixed 30 seconds, which a busy machine can miss."""
    for _ in range(START_ATTEMPTS):
        try:
            return _start_private(workers)
        except Exception as error:  # Ray raises no narrower class for this
            if "timed out during startup" not in str(error):
                raise
        _disconnect()
    raise ClusterError(
        f"A private Ray did not start in {START_ATTEMPTS} attempts. The machine may be too busy: run again later, or "
        "leave out --workers to run in this process."
    )


def _start_private(workers: int) -> None:
    """Start a Ray that listens on loopback and contacts nothing.

    A head asks cloud metadata addresses where it runs unless its home has ray_bootstrap_config.yaml, and sends a usage
    report unless that has no URL. Its processes inherit this environment; the caller's own is put back.
    """
    global _private_folder
    store_bytes = _store_within_caps()
    # Ray puts sockets deep in the folder, and a socket's path has at most 107 bytes.
    is_short = len(tempfile.gettempdir()) <= 24
    _private_folder = tempfile.mkdtemp(prefix="dupin", dir=None if is_short else "/tmp")
    atexit.register(_disconnect)
    Path(_private_folder, "ray_bootstrap_config.yaml").write_text("{}\n")
    environment = {
        # The first two default to folders under HOME, and must not move with it.
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE") or os.path.expanduser("~/.local"),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # for Numba
        "HOME": _private_folder,
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    # Ray read these from the environment when it was imported, so they are set in its module of constants.
    # Without ENABLE_RAY_CLUSTER, a node takes the loopback address.
    constants = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
    with _overridden(os.environ, environment), _overridden(vars(ray_constants), constants):
        AuthenticationTokenLoader.instance().reset_cache()
        ray.init(
            address="local",
            num_cpus=min(workers, os.cpu_count() or 1),
            num_gpus=0,
            object_store_memory=store_bytes,
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=False,
            _temp_dir=_private_folder,
            _system_config={"enable_metrics_collection": False},
        )


def _store_within_caps() -> int | None:
    """The size of a private Ray's object store, or None for Ray's own choice. Raise if a cap leaves Ray no room."""
    store_bytes = None
    for cap in memory.caps():
        share = STORE_SHARE if cap.counts_shared else 0
        least = math.ceil((cap.least + RAY_MAPPED) / (1 - share))
        if cap.size < least:
            raise ClusterError(
                f"There is too little memory to start Ray. Each process may have {cap}, and needs at least "
                f"{memory.as_bytes(least)} before it holds any rows. Raise that limit, or leave out --workers."
            )
        if share and cap.size < 2 * memory.usage().node_size:  # A larger cap has room for Ray's own choice.
            store_bytes = int(share * min(cap.size, memory.usage().node_size))
    return store_bytes


def _disconnect() -> None:
    """Leave the cluster. If it is a private Ray, end its processes and remove its folder."""
    global _private_folder
    started = _private_processes()
    try:
        ray.shutdown()
    finally:
        for process in started:  # Ray leaves its agents behind when it is stopped while starting
            with contextlib.suppress(psutil.Error):
                process.kill()
        if _private_folder is not None:
            AuthenticationTokenLoader.instance().reset_cache()
            shutil.rmtree(_private_folder, ignore_errors=True)
            atexit.unregister(_disconnect)
            _private_folder = None


def _private_processes() -> list[psutil.Process]:
    """The private Ray's processes: our children whose command lines name its folder, and their descendants."""
    if not _private_folder:
        return []
    found = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if any(str(_private_folder) in word for word in child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


@contextlib.contextmanager
def _overridden(settings: Any, values: dict[str, Any]) -> Iterator[None]:
    """Give the mapping `settings` these values while the block runs."""
    before = {name: settings[name] for name in values if name in settings}
    settings.update(values)
    try:
        yield
    finally:
        for name in values:
            del settings[name]
        settings.update(before)
