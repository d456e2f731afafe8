"""What a detection returns, and how to open it again once it is stored."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import AccountFiles, Dealings, Money, Outsider, Record, Ring, Step
from dupin_ray.show import glance, phrases, tables
from dupin_ray.show.summary import OPTIONAL_RING_FIELDS, RING_FIELDS, STEP_FIELDS, summarize
from dupin_ray.write import accounts, stored
from dupin_ray.write.folder import ACCOUNTS, COUNTERPARTIES, EDGES, MEMBERS, NEAREST, SUMMARY, TRANSACTIONS, Folder
from dupin_ray.write.output import write_result


@dataclass(frozen=True, repr=False)
class Result(Record):
    """The rings of one detection, their members, and how they were found."""

    @cached_property
    def transactions(self) -> pa.Table | None:
        """With `transactions`, the input's rows inside each ring. They come into memory when they are first used."""
        return None if self.transactions_file is None else tables.from_parquet(self.transactions_file)

    @cached_property
    def accounts(self) -> pa.Table | None:
        """With `accounts`, a row for every account. They are read from the output when they are first used."""
        return None if self.account_files is None else accounts.read_table(self.account_files)

    def summary(self) -> dict[str, Any]:
        """Return everything but the tables, ready for `json.dumps`. It is what `--json` prints."""
        return summarize(self)

    def write(
        self,
        url: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        report: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the result to a folder, whole or not at all. `report` defaults to what the detection was given."""
        report = self.settings.get("report") if report is None else report
        write_result(self, url, overwrite=overwrite, report=bool(report), storage_options=storage_options)

    def __str__(self) -> str:
        return glance.as_text(self)

    def __repr__(self) -> str:
        best = f", density {phrases.number(self.rings[0].density)}" if self.rings else ""
        sizes = f"{phrases.count(len(self.rings), 'ring')}, {phrases.count(self.members.num_rows, 'member')}"
        return f"<Result by {phrases.metric_name(self.settings)}: {sizes}{best}>"

    def _repr_html_(self) -> str:
        """Return the HTML that a notebook shows."""
        return glance.as_html(self)


def read_result(url: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> Result:
    """Open the result in a folder. Raise OutputError if it is missing, incomplete, damaged or in a newer format."""
    folder = Folder(url, storage_options)
    summary, files = stored.read_files(folder, (MEMBERS, EDGES, COUNTERPARTIES, NEAREST, TRANSACTIONS))
    loaded = {name: tables.from_parquet(content) for name, content in files.items() if name != TRANSACTIONS}
    try:
        rings = [_stored_ring(ring) for ring in summary["rings"]]
        settings = dict(summary["settings"])
        described_input = dict(summary["input"])
        seconds = dict(summary["seconds"])
        cluster = dict(summary["cluster"])
        warnings = list(summary["warnings"])
    except (KeyError, TypeError, ValueError):
        raise stored.damaged(folder, f"{SUMMARY} lacks some of its fields") from None
    parts = {name: recorded for name, recorded in summary["files"].items() if name.startswith(f"{ACCOUNTS}/")}
    address = accounts.address_of(url, storage_options)
    return Result(
        rings=rings,
        members=loaded[MEMBERS],
        edges=loaded.get(EDGES),
        settings=settings,
        input=described_input,
        seconds=seconds,
        cluster=cluster,
        warnings=warnings,
        schedule=summary.get("schedule"),
        transactions_file=files.get(TRANSACTIONS),
        counterparties=loaded.get(COUNTERPARTIES),
        nearest=loaded.get(NEAREST),
        account_files=AccountFiles(address, storage_options, fingerprints=parts) if parts else None,
    )


def _stored_ring(entry: Mapping[str, Any]) -> Ring:
    """Make a Ring from its entry in a stored summary. An optional field that the entry lacks is None."""
    trace = tuple(Step(**{name: step[name] for name in STEP_FIELDS}) for step in entry["trace"])
    required = {name: entry[name] for name in RING_FIELDS}
    optional: dict[str, Any] = {name: entry.get(name) for group in OPTIONAL_RING_FIELDS for name in group}
    optional["reasons"] = optional["reasons"] and tuple(optional["reasons"])
    if optional["money"] is not None:
        optional["money"] = tuple(Money(**one) for one in optional["money"])
        optional["stands_out"] = tuple(optional["stands_out"])
        optional["incoming"] = _stored_dealings(optional["incoming"])
        optional["outgoing"] = _stored_dealings(optional["outgoing"])
    return Ring(**required, **optional, trace=trace)


def _stored_dealings(entry: Mapping[str, Any] | None) -> Dealings | None:
    if entry is None:
        return None
    money = tuple(Money(**one) for one in entry["money"])
    return Dealings(entry["rows"], entry["accounts"], money, tuple(Outsider(**one) for one in entry["largest"]))
