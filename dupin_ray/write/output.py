"""Check an output folder before the work, and write a result to it afterwards."""

import json
import os
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import OutputError
from dupin_ray.base.record import Record
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.show import report as page
from dupin_ray.show import spreadsheet, tables
from dupin_ray.show.summary import fingerprint, summarize
from dupin_ray.write import accounts as account_files
from dupin_ray.write.claim import Claim
from dupin_ray.write.commit import Content, commit, recover
from dupin_ray.write.folder import (
    ACCOUNTS,
    COUNTERPARTIES,
    EDGES,
    MEMBERS,
    MEMBERS_CSV,
    NEAREST,
    REPORT,
    RINGS,
    SUMMARY,
    TRANSACTIONS,
    TRANSACTIONS_CSV,
    Folder,
    Url,
)

# Someone else's file with one of these names may well be the input, so not even --overwrite replaces it.
LIKELY_INPUTS = (EDGES, TRANSACTIONS, TRANSACTIONS_CSV)


def check_output(
    url: Url,
    *,
    overwrite: bool = False,
    report: bool = False,
    evidence: bool = False,
    transactions: bool = False,
    accounts: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Raise OutputError unless a result can be written to `url`. A write that was cut short there is repaired."""
    if report:
        page.require_extra()
    folder = _open(url, storage_options)
    created = folder.missing_folders()  # Claiming makes them, and a check should leave nothing behind.
    try:
        with Claim(folder) as claim:  # which shows that the folder can be listed and written
            recover(claim)
            names = _names(evidence=evidence, transactions=transactions, report=report)
            _replaced_files(folder, names, overwrite, accounts=accounts)  # This raises if a file is in the way.
    finally:
        folder.remove_if_empty(*created)


def write_result(
    result: Record, url: Url, *, overwrite: bool, report: bool, storage_options: Mapping[str, Any] | None
) -> None:
    """Write `result` to the folder `url`, whole or not at all, and record the time that took."""
    started = time.perf_counter()
    folder = _open(url, storage_options)
    names = _names(evidence=result.edges is not None, transactions=result.transactions_file is not None, report=report)
    names += [name for name in _optional_tables(result) if name not in names]
    parts = result.account_files
    files = _files(result, [*names, *(parts.fingerprints if parts else ())], storage_options)

    def summary() -> bytes:
        """The content of summary.json. It is made last, so that it has the time that staging the files took."""
        fingerprints = {name: fingerprint(data) for name, data in files.items()}
        fingerprints |= parts.fingerprints if parts else {}
        result.seconds["write"] = round(time.perf_counter() - started, 6)
        stored = summarize(result, storage_options, traces=True) | {"files": fingerprints}
        return json.dumps(stored, indent=1, allow_nan=False).encode() + b"\n"

    contents: dict[str, Content] = {**files, **(account_files.stagers(parts, folder) if parts else {})}
    with Claim(folder) as claim, account_files.publishing(parts, url, storage_options):
        recover(claim)
        replaced = _replaced_files(folder, names, overwrite, accounts=parts is not None)
        commit(claim, contents, summary, replaced)


def _open(url: Url, storage_options: Mapping[str, Any] | None) -> Folder:
    """The folder at `url`, which need not exist. Raise if it, or a folder above it, is a file."""
    folder = Folder(url, storage_options)
    if folder.is_file():
        raise OutputError(f"The output {folder.name} is a file. Name a folder.")
    parents = Path(folder.root).parents if folder.local else ()
    for path in parents:
        if os.path.isfile(path):
            raise OutputError(
                f"The output {folder.name} cannot be made, because {path} is a file. Name another folder."
            )
    return folder


def _names(*, evidence: bool, transactions: bool, report: bool) -> list[str]:
    """The files of a result beside its summary."""
    names = [MEMBERS, MEMBERS_CSV, RINGS]
    if evidence:
        names.append(EDGES)
    if transactions:
        names += [TRANSACTIONS, TRANSACTIONS_CSV]
    if report:
        names.append(REPORT)
    return names


def _optional_tables(result: Record) -> dict[str, pa.Table]:
    """The tables that only some results have, by the names of their files."""
    optional = {EDGES: result.edges, COUNTERPARTIES: result.counterparties, NEAREST: result.nearest}
    return {name: table for name, table in optional.items() if table is not None}


def _files(result: Record, names: Sequence[str], storage_options: Mapping[str, Any] | None) -> dict[str, ScratchFile]:
    """The content of each of `names`. The footer of the members lists them all, in case the summary is lost."""
    files = {
        MEMBERS: tables.to_parquet(result.members, names),
        MEMBERS_CSV: spreadsheet.members_csv(result.members),
        RINGS: tables.to_parquet(tables.of_rings(result.rings), names),
    }
    files |= {name: tables.to_parquet(table, names) for name, table in _optional_tables(result).items()}
    if result.transactions_file is not None:
        files[TRANSACTIONS] = result.transactions_file
        files[TRANSACTIONS_CSV] = spreadsheet.transactions_csv(result.transactions_file)
    if REPORT in names:
        files[REPORT] = ScratchFile(page.render(result, storage_options).encode(errors="replace"))
    return files


def _replaced_files(folder: Folder, names: Collection[str], overwrite: bool, *, accounts: bool) -> set[str]:
    """Return the files that writing `names` and any `accounts` replaces or makes stale, or raise if they must stay."""
    present = folder.names_with_accounts()
    if SUMMARY in present and not overwrite:
        raise OutputError(f"{folder.name} holds a result already. Choose another output, or add --overwrite.")
    ours = present & {SUMMARY, *_earlier_files(folder, present)}
    # Any other file among the accounts would be read as one of them.
    among_accounts = {name for name in present if accounts and name.split("/")[0] == ACCOUNTS}
    for name in sorted(present & {SUMMARY, *names} | among_accounts):
        may_replace = name in ours or (overwrite and name not in (*LIKELY_INPUTS, *among_accounts))
        if folder.is_folder(name) or not may_replace:
            raise OutputError(
                f"{folder.name} holds a {name} that dupin-ray did not write. Move it, or choose another output."
            )
        ours.add(name)
    return ours


def _earlier_files(folder: Folder, present: Collection[str]) -> list[str]:
    """The files of the result that is there, by its summary, or if that is lost by the footer of its members."""
    listed = (folder.get_json(SUMMARY) or {}).get("files") if SUMMARY in present else None
    if isinstance(listed, dict):
        return list(listed)
    if MEMBERS in present and folder.is_file(MEMBERS):
        return tables.written_with(folder.get(MEMBERS) or b"")
    return []
