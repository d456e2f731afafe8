"""One writer at a time in a folder, on storage that has no locks.

A writer puts down a claim and then lists the claims. Of two that overlap, at least one sees the other, takes its own
back and waits. This needs only that a listing shows what was written before it, as on S3, GCS and local disks.
The holder keeps rewriting its claim, so the claim of a killed run is known by standing still, whatever the clocks say.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import os
import platform
import random
import threading
import time
import zlib
from pathlib import Path

from dupin_ray.base.errors import DupinError, OutputError, StorageError
from dupin_ray.write.folder import WORK, Folder

HEARTBEAT = 2.0  # seconds between two signs of life
LEASE = 20.0  # seconds without one, after which a claim is void
PATIENCE = 1800.0  # seconds to wait for a writer that is alive

log = logging.getLogger(__name__)


class Claim:
    """The right to change a folder, held for the length of a `with` block."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.name = f"{WORK}/claim-{_machine()}-{os.getpid()}-{os.urandom(6).hex()}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Claim:
        self._acquire()
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(DupinError):  # a claim that stays behind runs out
            self.folder.remove(self.name)
        self.folder.remove_if_empty(self.folder.path(WORK))

    def confirm(self) -> None:
        """Raise if this process stood still for so long that another took the folder over."""
        if self.folder.info(self.name) is None:
            raise StorageError(f"Another run took over {self.folder.name} while this one was stalled. Run again.")

    def _acquire(self) -> None:
        deadline = time.monotonic() + PATIENCE
        last_change: dict[str, tuple[bytes | None, float]] = {}
        while time.monotonic() < deadline:
            claims = self._claims()
            if not claims and self._stake():
                return
            for name in claims:
                if _has_exited(name) or self._stands_still(name, last_change):
                    self.folder.remove(name)
                    break
            else:
                time.sleep(random.uniform(0.02, 0.2 if self.folder.local else 1))
        raise OutputError(f"Another run is still writing to {self.folder.name}. Wait for it, or choose another output.")

    def _stake(self) -> bool:
        try:
            self.folder.put(self.name, b"0")
        except OutputError:  # a writer that was leaving may have removed the empty folder at that very moment
            self.folder.put(self.name, b"0")
        claims = self._claims()
        if claims == {self.name}:
            return True
        self.folder.remove(self.name)
        return False

    def _claims(self) -> set[str]:
        return {f"{WORK}/{name}" for name in self.folder.names(WORK) if name.startswith("claim-")}

    def _stands_still(self, name: str, last_change: dict[str, tuple[bytes | None, float]]) -> bool:
        beat = self.folder.get(name)
        if not last_change:
            log.info("Waiting for another run that is, or was, writing to %s", self.folder.name)
        if name not in last_change or last_change[name][0] != beat:
            last_change[name] = beat, time.monotonic()
        return time.monotonic() - last_change[name][1] > LEASE

    def _beat(self) -> None:
        beats = 0
        while not self._released.wait(HEARTBEAT):
            beats += 1
            with contextlib.suppress(DupinError):
                self.confirm()
                self.folder.put(self.name, str(beats).encode())


@functools.cache
def _machine() -> str:
    """A name for the processes that share this one's process ids."""
    parts = [platform.node()]
    with contextlib.suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"


def _has_exited(claim: str) -> bool:
    """Whether the claim is of a process on this machine that is gone, so that its lease need not be waited out."""
    machine, _, rest = claim.removeprefix(f"{WORK}/claim-").partition("-")
    if os.name != "posix" or machine != _machine():
        return False
    try:
        os.kill(int(rest.partition("-")[0]), 0)
    except (OSError, ValueError) as error:
        return isinstance(error, ProcessLookupError)
    return False
