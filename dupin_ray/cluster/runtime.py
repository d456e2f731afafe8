"""This process's connection to Ray: the user's own, one to a named cluster, or a private Ray on loopback."""

from __future__ import annotations

import atexit
import contextlib
import logging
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

from dupin_ray.base.errors import ClusterError, forked
from dupin_ray.base.storage import redact

START_ATTEMPTS = 3

_lock = threading.RLock()
_users = 0  # of the connection that this module opened
_scratch: str | None = None  # the private Ray's home, logs and sockets
_inherited = False  # whether this process is a fork of one that was connected


def _after_fork() -> None:
    """A child has none of Ray's threads, so it can neither use its parent's Ray nor be let to end it."""
    global _lock, _inherited, _scratch
    _lock = threading.RLock()
    _inherited = ray.is_initialized()
    _scratch = None
    if _inherited:
        atexit.unregister(ray.shutdown)
        atexit.unregister(_disconnect)


os.register_at_fork(after_in_child=_after_fork)


def user_is_connected() -> bool:
    """Whether this process is connected to a Ray other than a private one."""
    return ray.is_initialized() and _scratch is None and not _inherited


class Connection:
    """Connects if need be. The last one to close ends what was begun here, and leaves a user's Ray as it was."""

    def __init__(self, address: str | None, workers: int | None) -> None:
        global _users
        if _inherited:
            raise forked("Ray was connected")
        with _lock:
            if not ray.is_initialized():
                _disconnect()
                try:
                    with _keeping_sigterm():
                        if address and address != "local":
                            _connect(address)
                        else:
                            _start_private_patiently(workers or 1)
                except BaseException:
                    _disconnect()
                    raise
                self._counted = True
            else:
                self._counted = _users > 0  # otherwise the connection is the user's own
            if self._counted:
                _users += 1
            self.private = _scratch is not None
            self._job = _job()

    @property
    def alive(self) -> bool:
        """Whether this process is still in the Ray job that it was in at first."""
        return not _inherited and _job() == self._job

    @property
    def environment(self) -> dict[str, str]:
        """What workers set on starting. A private Ray's get the user's home back, where credentials may be."""
        return {"HOME": os.path.expanduser("~")} if self.private else {}

    def close(self) -> None:
        global _users
        with _lock:
            if not self._counted:
                return
            self._counted = False
            _users -= 1
            if not _users and not _inherited:
                _disconnect()


def _job() -> tuple[str, str] | None:
    """The ids of this process's node and job, if it is connected."""
    if not ray.is_initialized():
        return None
    context = ray.get_runtime_context()
    return context.get_node_id(), context.get_job_id()


@contextlib.contextmanager
def _keeping_sigterm() -> Iterator[None]:
    """`ray.init` makes SIGTERM exit with 15. If the program has a handler of its own, that one stays in charge."""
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
    host, _, port = address.rpartition("://")[2].rstrip("/").rpartition(":")
    try:
        if port.isdigit():  # Ray itself would go on trying for many minutes
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, ValueError, ray.exceptions.RayError) as error:
        raise ClusterError(
            f"Cannot join the Ray cluster at {redact(address)}: {redact(str(error)).rstrip('.')}. "
            "Check --address or RAY_ADDRESS, and the cluster's token."
        ) from None


def _start_private_patiently(workers: int) -> None:
    """Ray gives its node a fixed 30 seconds to come up, which a busy machine can miss."""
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
    global _scratch
    short = len(tempfile.gettempdir()) <= 24  # a socket's path has at most 107 bytes
    _scratch = tempfile.mkdtemp(prefix="dupin", dir=None if short else "/tmp")
    atexit.register(_disconnect)
    Path(_scratch, "ray_bootstrap_config.yaml").write_text("{}\n")
    environment = {
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE") or os.path.expanduser("~/.local"),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # for Numba
        "HOME": _scratch,
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    constants = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}  # read when Ray was imported
    with _overridden(os.environ, environment), _overridden(vars(ray_constants), constants):
        AuthenticationTokenLoader.instance().reset_cache()
        ray.init(
            address="local",
            num_cpus=min(workers, os.cpu_count() or 1),
            num_gpus=0,
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=False,
            _temp_dir=_scratch,
            _system_config={"enable_metrics_collection": False},
        )


def _disconnect() -> None:
    """Leave the cluster. If it is a private Ray, end its processes and remove its folder."""
    global _scratch
    started = _private_processes()
    try:
        ray.shutdown()
    finally:
        for process in started:  # Ray leaves its agents behind when it is stopped while starting
            with contextlib.suppress(psutil.Error):
                process.kill()
        if _scratch is not None:
            AuthenticationTokenLoader.instance().reset_cache()
            shutil.rmtree(_scratch, ignore_errors=True)
            atexit.unregister(_disconnect)
            _scratch = None


def _private_processes() -> list[psutil.Process]:
    """Our children that were told of the private Ray's folder, and their descendants."""
    found = []
    for child in psutil.Process().children() if _scratch else ():
        with contextlib.suppress(psutil.Error):
            if any(str(_scratch) in word for word in child.cmdline()):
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
