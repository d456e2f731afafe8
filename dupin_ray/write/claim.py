"""One writer at a time in a folder, on storage that has no locks.

A writer puts down a claim and then lists the claims. Of two that overlap, at least one sees the other, takes its own
back and waits. This needs only that a listing shows what was written before it, as on S3, GCS and local disks.
The holder keeps rewriting its claim, so the claim of a killed run is known by standing still, whatever the clocks say.

A watch holds a claim of another kind on the folder of its answers, for as long as it runs. A bucket with versions
would keep every rewrite of that, so a watch rewrites its claim only when another knocks to ask whether it is alive.
"""

from __future__ import annotations

import contextlib
import functools
import os
import platform
import random
import re
import threading
import time
import zlib
from pathlib import Path
from typing import NamedTuple

from dupin_ray.base.errors import DupinError, OutputError, StorageError
from dupin_ray.base.progress import log
from dupin_ray.write.folder import WORK, Folder

HEARTBEAT = 2.0  # seconds between two signs of life
LEASE = 20.0  # seconds without one, after which a claim is void
PATIENCE = 1800.0  # seconds to wait for a writer that is alive
FIRST_BEAT = b"0"
KNOCK = f"{WORK}/knock"


class AlreadyWatched(OutputError):
    """Another watch is alive, and publishes to the same folder."""


class _Sighting(NamedTuple):
    """The content of another's claim, and when it was first seen with that content."""

    beat: bytes | None
    since: float


class Claim:
    """The right to change a folder, held for the length of a `with` block."""

    KIND = "claim"  # only claims of one kind exclude each other

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        # `_has_exited` reads the machine and the process back from this name.
        self.name = f"{WORK}/{self.KIND}-{_machine()}-{os.getpid()}-{os.urandom(6).hex()}"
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
        """Wait until no other claim is left, and remove those whose holders are gone."""
        deadline = time.monotonic() + PATIENCE
        sightings: dict[str, _Sighting] = {}
        while time.monotonic() < deadline:
            claims = self._claims()
            if not claims and self._stake():
                return
            void_claims = (name for name in claims if _has_exited(name) or self._stands_still(name, sightings))
            void = next(void_claims, None)
            if void:
                self.folder.remove(void)
            else:
                time.sleep(random.uniform(0.02, 0.2 if self.folder.local else 1))
        raise OutputError(f"Another run is still writing to {self.folder.name}. Wait for it, or choose another output.")

    def _stake(self) -> bool:
        """Put the claim down, and leave it there if it proves to be the only one."""
        try:
            self.folder.put(self.name, FIRST_BEAT)
        except OutputError:  # a writer that was leaving may have removed the empty folder at that very moment
            self.folder.put(self.name, FIRST_BEAT)
        claims = self._claims()
        if claims == {self.name}:
            return True
        self.folder.remove(self.name)
        return False

    def _claims(self) -> set[str]:
        """The names of the claims of this kind that are in the folder now."""
        return {f"{WORK}/{name}" for name in self.folder.names(WORK) if name.startswith(f"{self.KIND}-")}

    def _stands_still(self, name: str, sightings: dict[str, _Sighting]) -> bool:
        """Look at another's claim again, and say whether it has been the same for a whole lease."""
        beat = self.folder.get(name)
        self._ask_for_a_sign()
        if not sightings:
            log.info("Waiting for another run that is, or was, writing to %s", self.folder.name)
        seen = sightings.get(name)
        if seen is None or seen.beat != beat:
            sightings[name] = _Sighting(beat, time.monotonic())
            if seen is not None and beat and beat != FIRST_BEAT:
                self._holder_is_alive()
        return time.monotonic() - sightings[name].since > LEASE

    def _ask_for_a_sign(self) -> None:
        """Called after each look at another's claim. The holder of this kind gives signs of life unasked."""

    def _owes_a_sign(self) -> bool:
        return True

    def _holder_is_alive(self) -> None:
        """Called when another's claim shows a new sign of life. A write ends soon, so here it is just waited for."""

    def _beat(self) -> None:
        """Rewrite the claim with a growing number until it is released, unless it has been taken away."""
        beats = 0
        while not self._released.wait(HEARTBEAT):
            beats += 1
            with contextlib.suppress(DupinError):
                if self._owes_a_sign():
                    self.confirm()
                    self.folder.put(self.name, str(beats).encode())


class WatchClaim(Claim):
    """The right to publish answers in a folder, and to remove old ones."""

    KIND = "watch"

    def renew(self) -> bool:
        """Claim the folder again if the claim was lost or is contested, and say whether it was.

        That happens when someone empties the folder, or when this process stood still for longer than the lease.
        """
        if self._claims() == {self.name}:
            return False
        self.folder.remove(self.name)
        self._acquire()
        return True

    def _acquire(self) -> None:
        try:
            super()._acquire()
        finally:
            with contextlib.suppress(DupinError):
                if self.folder.is_file(KNOCK):
                    self.folder.remove(KNOCK)

    def _ask_for_a_sign(self) -> None:
        if not self.folder.is_file(KNOCK):
            self.folder.put(KNOCK, b"")

    def _owes_a_sign(self) -> bool:
        """Whether another has knocked. The knock is taken away, since whoever left it may have been killed."""
        if not self.folder.is_file(KNOCK):
            return False
        self.folder.remove(KNOCK)
        return True

    def _holder_is_alive(self) -> None:
        """A watch does not end by itself, so it is not waited for."""
        raise AlreadyWatched(
            f"Another watch is publishing to {self.folder.name}, and each would compare with the other's answers and "
            "remove them. Stop it, or choose another output."
        )


@functools.cache
def _machine() -> str:
    """A name for the processes that share this one's process ids."""
    parts = [platform.node()]
    with contextlib.suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"


def _has_exited(claim: str) -> bool:
    """Whether the claim is of a process on this machine that is gone, so that its lease need not be waited out."""
    found = re.search(r"-(?P<machine>[0-9a-f]{8})-(?P<process>\d+)-[0-9a-f]+$", claim)
    if os.name != "posix" or not found or found["machine"] != _machine():
        return False
    process = int(found["process"])
    try:
        os.kill(process, 0)  # This sends no signal, but raises if there is no such process.
        status = Path(f"/proc/{process}/status").read_text()
    except (OSError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return "State:\tZ" in status  # it was killed, and its parent has not yet noticed
