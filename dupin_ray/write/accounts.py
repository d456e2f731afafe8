"""The folder accounts/ of a result, whose files the workers write.

They write into the output's work folder, under names with the run's own token, where no reader looks. The files come
into accounts/ by the same commit as the rest of the result.
"""

import contextlib
import os
import posixpath
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import DupinError, OutputError
from dupin_ray.base.record import AccountFiles
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.show.summary import fingerprint
from dupin_ray.show.tables import from_parquet
from dupin_ray.write import stored
from dupin_ray.write.folder import ACCOUNTS, WORK, Folder, Url

UNPUBLISHED = "unpublished-"  # begins the name of every file that a worker writes


def new_files(url: Url, storage_options: Mapping[str, Any] | None) -> AccountFiles:
    """A place for one run's files in the output `url`."""
    return AccountFiles(address_of(url, storage_options), storage_options, token=os.urandom(6).hex())


def address_of(url: Url, storage_options: Mapping[str, Any] | None) -> str:
    """The folder's URL in a form that does not depend on a process's working folder."""
    folder = Folder(url, storage_options)
    return folder.root if folder.local else os.fspath(url)


def put_probe(files: AccountFiles, rank: int) -> None:
    """On a worker, write an empty file beside those to come."""
    _put(files, f"probe-{rank}", ScratchFile())


def check_probes(files: AccountFiles, workers: int) -> None:
    """Raise unless the driver sees the probes of all the workers."""
    folder = _folder_of(files)
    present = {f"{WORK}/{name}" for name in folder.names(WORK)}
    if any(_place(files, f"probe-{rank}") not in present for rank in range(workers)):
        raise OutputError(
            f"--accounts has the workers write to {folder.name}, but on some of them that is another disk than the "
            "driver's. Give an --output in object storage, or on a disk that all nodes share."
        )


def put_part(files: AccountFiles, rank: int, number: int, table: pa.Table) -> tuple[str, dict[str, Any]]:
    """On a worker, write one file. Return its name in the result, and its fingerprint."""
    import pyarrow.parquet as pq

    content = ScratchFile()
    # Ids and nearness hardly repeat, so a dictionary or compression would cost more time than it saves.
    repeating = [name for name in table.column_names if name not in ("id", "nearness")]
    compression = {name: "snappy" if name in repeating else "none" for name in table.column_names}
    pq.write_table(table, content, use_dictionary=repeating, write_statistics=["ring"], compression=compression)
    name = f"{ACCOUNTS}/part-{rank:04d}-{number:04d}.parquet"
    _put(files, name, content)
    return name, fingerprint(content)


def stagers(files: AccountFiles, folder: Folder) -> dict[str, Callable[[str], None]]:
    """For each file, a function that brings it to a given place in `folder`."""
    origin = _folder_of(files)

    def stage(name: str, place: str) -> None:
        if files.token is None:
            folder.put(place, _content(files, name))
        elif not origin.is_file(_place(files, name)):
            raise OutputError(f"Another run has written to {origin.name} in the meantime. Run this one again.")
        elif f"{folder.root}/".startswith(f"{origin.root}/"):  # A watch publishes below its output.
            origin.move(_place(files, name), posixpath.relpath(folder.path(place), origin.root))
        else:
            folder.put(place, _content(files, name))

    return {name: partial(stage, name) for name in files.fingerprints}


@contextlib.contextmanager
def publishing(files: AccountFiles | None, url: Url, storage_options: Mapping[str, Any] | None) -> Iterator[None]:
    """Wrap the commit of a result to `url`. Afterwards its `files` are known to be there, and none is left behind.

    A commit that succeeds also clears what killed runs have left.
    """
    if files is None:
        yield
        return
    try:
        yield
    except BaseException:
        discard(files)
        raise
    if files.token is not None:
        with contextlib.suppress(DupinError):
            _remove(_folder_of(files), UNPUBLISHED)
    files.url, files.storage_options, files.token = address_of(url, storage_options), storage_options, None


def discard(files: AccountFiles) -> None:
    """Remove the run's files unless they have been published. Any that cannot be removed go with the next result."""
    if files.token is not None:
        with contextlib.suppress(DupinError):
            _remove(_folder_of(files), f"{UNPUBLISHED}{files.token}")


def read_table(files: AccountFiles) -> pa.Table:
    """Read all the files into memory. Raise if one is not what was written."""
    return pa.concat_tables(from_parquet(_content(files, name)) for name in files.fingerprints)


def _content(files: AccountFiles, name: str) -> ScratchFile:
    if files.token is None:
        return stored.read_file(_folder_of(files), name, files.fingerprints[name])
    return stored.checked(_folder_of(files), name, _place(files, name), files.fingerprints[name])


def _folder_of(files: AccountFiles) -> Folder:
    return Folder(files.url, files.storage_options)


def _place(files: AccountFiles, name: str) -> str:
    """Where in the output a worker writes the file `name`."""
    return f"{WORK}/{UNPUBLISHED}{files.token}-{posixpath.basename(name)}"


def _put(files: AccountFiles, name: str, content: ScratchFile) -> None:
    folder = _folder_of(files)
    try:
        folder.put(_place(files, name), content, durable=True)
    except OutputError as error:
        raise OutputError(
            f"--accounts has the workers write to {folder.name}/{WORK}/, and one of them cannot. On S3, allow their "
            f"role s3:PutObject and s3:AbortMultipartUpload there, as docs/cloud.md shows. {error}"
        ) from None


def _remove(folder: Folder, prefix: str) -> None:
    for name in folder.names(WORK):
        if name.startswith(prefix):
            folder.remove(f"{WORK}/{name}")
    folder.remove_if_empty(folder.path(WORK))
