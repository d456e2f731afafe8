"""Replace a local folder by its next version in one step, where the system can exchange two folders."""

import contextlib
import os
import shutil
import sys
from collections.abc import Mapping, Set
from pathlib import Path

from dupin_ray.write.folder import ACCOUNTS, SUMMARY, WORK, is_data_file

_AT_FDCWD = -100  # tells Linux that a relative path starts at the working folder
_EXCHANGE = 2  # RENAME_EXCHANGE on Linux, RENAME_SWAP on macOS


def swap_in(root: str, files: Mapping[str, str], replaced: Set[str]) -> bool:
    """Make `root` hold just `files` (new name -> present name), or return False and leave it as it is.

    Only a folder with nothing but the files in `replaced` is exchanged, so that no file of the user's ever moves.
    """
    folder = Path(root)
    twin = _twin(root)
    try:
        users_files = _names_in(folder) - replaced - {WORK}
        if users_files or Path.cwd().is_relative_to(folder):  # An exchange would leave this process in the old folder.
            return False
        twin.mkdir()
        owner = folder.stat()
        if os.name == "posix":
            os.chown(twin, owner.st_uid, owner.st_gid)
        shutil.copystat(folder, twin)
        (twin / WORK).mkdir()
        for name, present in files.items():
            (twin / name).parent.mkdir(exist_ok=True)
            os.link(folder / present, twin / name)
        return _exchange(twin, folder)
    except OSError:  # a mount point, a parent that is not ours, or a disk without hard links
        return False
    finally:
        remove_twin(root)


def remove_twin(root: str) -> None:
    """Remove the folder that an exchange leaves beside `root`, also after a run that was killed."""
    twin = _twin(root)
    with contextlib.suppress(OSError):
        for name in _names_in(twin):
            if name == SUMMARY or is_data_file(name):
                (twin / name).unlink()
        with contextlib.suppress(OSError):
            (twin / ACCOUNTS).rmdir()
        shutil.rmtree(twin / WORK, ignore_errors=True)
        for latecomer in twin.iterdir():  # saved into the folder just before the exchange
            if not Path(root, latecomer.name).exists():
                latecomer.rename(Path(root, latecomer.name))
        twin.rmdir()


def _names_in(folder: Path) -> set[str]:
    """The names of what is in a folder. In place of a folder of accounts come those of its files, if it has any."""
    names = set(os.listdir(folder))
    accounts = folder / ACCOUNTS
    if accounts.is_dir() and not accounts.is_symlink() and (inner := os.listdir(accounts)):
        return names - {ACCOUNTS} | {f"{ACCOUNTS}/{name}" for name in inner}
    return names


def _twin(root: str) -> Path:
    """The hidden folder beside `root` in which its next version is put together."""
    return Path(root).parent / f".{Path(root).name}{WORK}"


def _exchange(a: Path, b: Path) -> bool:
    """Give two folders each other's names in one step, and return whether the system did."""
    if sys.platform not in ("linux", "darwin"):
        return False
    import ctypes

    libc = ctypes.CDLL(None)
    if hasattr(libc, "renameat2"):
        return bool(libc.renameat2(_AT_FDCWD, bytes(a), _AT_FDCWD, bytes(b), _EXCHANGE) == 0)
    return hasattr(libc, "renamex_np") and libc.renamex_np(bytes(a), bytes(b), _EXCHANGE) == 0
