"""A detection that is run again and again: its window, a folder for each run, and what is new since the run before."""

from __future__ import annotations

import dataclasses
import logging
import os
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any

from dupin_ray.api import detect
from dupin_ray.base.errors import OptionError, OutputError
from dupin_ray.base.options import Output, Reading, Resources, Search, pick
from dupin_ray.base.storage import redact
from dupin_ray.cluster.start import report_success
from dupin_ray.result import Result, read_result
from dupin_ray.runs import compare, last_complete_run
from dupin_ray.write import stored
from dupin_ray.write.folder import Folder, Url
from dupin_ray.write.output import check_output

WINDOW = "7d"
UNITS = {"m": timedelta(minutes=1), "h": timedelta(hours=1), "d": timedelta(days=1)}
_RUN_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Window:
    """The rows of one run: since <= time < until, in UTC. `until` is the run time."""

    since: datetime
    until: datetime

    @property
    def name(self) -> str:
        """The run's folder. Names sort by time."""
        return self.until.isoformat().replace("+00:00", "Z").replace(":", "")


def window_of(length: str = WINDOW, at: str | date | None = None) -> Window:
    """The window of `length` that ends at `at`, or else at the start of the present day, hour or minute in UTC."""
    match = re.fullmatch(r"([1-9][0-9]{0,8})([mhd])", str(length).strip().lower())
    if not match:
        raise OptionError(f"--window must be whole days, hours or minutes, such as 7d, 36h or 90m, not {length!r}.")
    unit = UNITS[match[2]]
    try:
        until = _EPOCH + (datetime.now(UTC) - _EPOCH) // unit * unit if at is None else _run_time(at)
        return Window(until - int(match[1]) * unit, until)
    except OverflowError:
        raise OptionError(f"--window {length} reaches outside the calendar. Shorten it, or check --at.") from None


def run_scheduled(
    edges: Any, output: Url, *, window: str = WINDOW, at: str | date | None = None, **options: Any
) -> Result:
    """Detect over one window, mark the new members, and write to the run's folder under `output`.

    `options` are those of `detect`. A run that is already complete is returned as stored, unless `overwrite` is set.
    """
    span = window_of(window, at)
    if options.get("time") is None:
        raise OptionError("A scheduled run needs --time, the column or partition that holds each row's time, as in dt.")
    if options.pop("since", None) is not None or options.pop("until", None) is not None:
        raise OptionError("A scheduled run takes its rows from `window` and `at`. Leave out `since` and `until`.")
    keep, storage_options = pick(Output, options), options.get("storage_options")
    runs = Folder(output, storage_options)
    url = f"{os.fspath(output).rstrip('/')}/{span.name}"
    times = {"since": span.since.isoformat(), "until": span.until.isoformat()}
    asked = _question(edges, options | times)
    log.info("Run %s: rows from %s up to %s", span.name, times["since"], times["until"])
    try:
        check_output(
            url, overwrite=keep.overwrite, report=keep.report, evidence=keep.evidence, storage_options=storage_options
        )
        result = detect(edges, **options | times | {"overwrite": False})
        # Looked up only now, so that an earlier run that overlapped this one has had time to finish.
        earlier = (name for name in runs.names() if _RUN_NAME.fullmatch(name) and name < span.name)
        previous, before, warnings = last_complete_run(runs, earlier)
        members, changes = compare(result.members, before)
        schedule = {"run": span.name, **times, "previous": previous, **changes, "asked": asked}
        result = dataclasses.replace(result, members=members, schedule=schedule, warnings=result.warnings + warnings)
        result.write(url, overwrite=keep.overwrite, storage_options=storage_options)
    except OutputError:
        if keep.overwrite or not stored.holds_result(runs.child(span.name)):
            raise
    else:
        log.info("Wrote %s", redact(url, storage_options))
        report_success(result, runs.name.rstrip("/"), pick(Resources, options))
        return result
    return _same_run(url, asked, storage_options)


def _run_time(at: str | date) -> datetime:
    try:
        moment = datetime.fromisoformat(str(at).strip())
    except ValueError:
        raise OptionError(f"--at must be a date or time such as 2026-03-01 or 2026-03-01T06:00Z, not {at!r}.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=0).astimezone(UTC)


def _question(edges: Any, options: Mapping[str, Any]) -> dict[str, str]:
    """What decides the answer, as far as it can be written down: the paths, and the options that are not defaults."""
    groups = (dataclasses.fields(Reading), dataclasses.fields(Search))
    defaults = {field.name: field.default for group in groups for field in group}
    question = {
        name: str(value)
        for name, value in options.items()
        if isinstance(value, str | int | float | os.PathLike) and value != defaults.get(name, value)
    }
    sources = edges if isinstance(edges, list | tuple) else [edges]
    if all(isinstance(source, str | os.PathLike) for source in sources):
        question["edges"] = " ".join(sorted(os.fspath(source).rstrip("/") for source in sources))
    return {name: redact(text) for name, text in question.items()}


def _same_run(url: str, asked: Mapping[str, str], storage_options: Mapping[str, Any] | None) -> Result:
    """The result that a rerun, or the faster of two overlapping runs, left at `url`."""
    result, name = read_result(url, storage_options=storage_options), redact(url, storage_options)
    answered = (result.schedule or {}).get("asked", {})
    if others := sorted({option for option, _ in asked.items() ^ answered.items()}):
        raise OutputError(
            f"{name} holds a run that differs in {', '.join(others)}. Choose another output, or add --overwrite."
        )
    log.info("%s is complete already, and is left as it is. --overwrite would run it again.", name)
    return result
