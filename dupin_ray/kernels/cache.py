"""Where Numba's cache keeps the kernels, and a lock so that processes which share it compile each kernel once.

Numba gives each folder of source its own part of a shared cache. A kernel's name holds a digest of its source already,
so here all installs share one part, and the same code is not compiled again at another path.
"""

import contextlib
import fcntl
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO, cast

import numba
from numba.core import caching

PATIENCE = 60.0  # the most seconds to wait for another process, which may have been suspended
POLL_SECONDS = 0.01


class _ForAllInstalls:
    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return "dupin_ray"


class ChosenFolder(_ForAllInstalls, caching.UserProvidedCacheLocator):
    """The cache under NUMBA_CACHE_DIR."""


class HomeFolder(_ForAllInstalls, caching.UserWideCacheLocator):
    """The cache in the user's home."""


# Numba takes the first of these whose folder it can write.
_LOCATORS = f"{__name__}.ChosenFolder,InTreeCacheLocator,{__name__}.HomeFolder"


def enable(dispatcher: Any) -> Path:
    """Turn on the cache of a Numba function, and return its folder. Raise RuntimeError if no folder can be written."""
    config = cast(Any, numba.config)
    users_locators = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = _LOCATORS
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_LOCATOR_CLASSES = users_locators
    return Path(dispatcher.stats.cache_path)


@contextlib.contextmanager
def first_alone(lock_file: Path) -> Iterator[None]:
    """Let the first process run the block alone. The others wait until it has, and then run it side by side."""
    with lock_file.open("a") as file:
        _wait_for_lock(file)
        if lock_file.stat().st_size:
            file.close()  # This releases the lock.
            yield
        else:
            yield
            file.write("compiled\n")


def _wait_for_lock(file: TextIO) -> None:
    """Take the file's lock if it can be had. It only saves work, so the caller goes on either way."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(POLL_SECONDS)
        except OSError:  # The file system has no locks.
            return
        else:
            return
