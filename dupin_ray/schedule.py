"""A detection that a scheduler runs again and again, each time over the *window* of rows that ends at its run time.

Each run has a folder of its own, named for that time, and is compared with the run before. That shows which members
are new, and gives each ring a *case*, which it keeps from run to run.
"""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any

from dupin_ray.api import detect_unwritten
from dupin_ray.base.durations import UNITS, parse_duration
from dupin_ray.base.errors import OptionError, OutputError
from dupin_ray.base.moments import EPOCH
from dupin_ray.base.options import Output, Reading, Resources, Search, pick
from dupin_ray.base.progress import log
from dupin_ray.base.storage import redact
from dupin_ray.cluster.start import report_success
from dupin_ray.result import Result, read_result
from dupin_ray.runs.comparison import compared, last_complete_run
from dupin_ray.write import stored
from dupin_ray.write.folder import Folder, Url

WINDOW = "7d"  # the default length
_RUN_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z")  # what `RunSpan.name` gives


@dataclasses.dataclass(frozen=True)
class RunSpan:
    """The window of one run: since <= time < until, in UTC. `until` is the run time."""

    since: datetime
    until: datetime

    @property
    def name(self) -> str:
        """The name of the run's folder, such as 2026-03-01T060000Z. Names sort by time."""
        return self.until.isoformat().replace("+00:00", "Z").replace(":", "")


def window_of(length: str = WINDOW, at: str | date | None = None) -> RunSpan:
    """Return the window of `length` that ends at `at`.

    Without `at`, it ends at the start of the present day, hour, minute or second in UTC, by the unit of `length`.
    """
    duration = parse_duration("window", length)
    # A run is named to the second, and a window in weeks still moves on each day.
    unit = timedelta(microseconds=min(max(UNITS[duration.unit], UNITS["s"]), UNITS["d"]))
    try:
        until = _now_rounded_down(unit) if at is None else _parse_run_time(at)
        return RunSpan(until - timedelta(microseconds=duration.microseconds), until)
    except OverflowError:
        raise OptionError(f"--window {length} reaches outside the calendar. Shorten it, or check --at.") from None


def run_scheduled(
    edges: Any, output: Url, *, window: str = WINDOW, at: str | date | None = None, **options: Any
) -> Result:
    """Detect over one window, find the new members and the cases, and write to the run's folder under `output`.

    `options` are those of `detect`. A run that is already complete is returned as stored, unless `overwrite` is set.
    """
    span = window_of(window, at)
    if options.get("time") is None:
        raise OptionError("A scheduled run needs --time, the column or partition that holds each row's time, as in dt.")
    if options.pop("since", None) is not None or options.pop("until", None) is not None:
        raise OptionError("A scheduled run takes its rows from `window` and `at`. Leave out `since` and `until`.")
    overwrite = pick(Output, options).overwrite
    storage_options = options.get("storage_options")
    runs = Folder(output, storage_options)
    url = f"{os.fspath(output).rstrip('/')}/{span.name}"
    bounds = {"since": span.since.isoformat(), "until": span.until.isoformat()}
    asked = _what_is_asked(edges, options | bounds)
    log.info("Run %s: rows from %s up to %s", span.name, bounds["since"], bounds["until"])
    try:
        result = detect_unwritten(edges, output=url, **(options | bounds))
        result = _compared_with_run_before(result, runs, span.name, bounds, asked)
        result.write(url, overwrite=overwrite, storage_options=storage_options)
    except OutputError:
        # The folder may be refused because it holds this run already: from earlier, or from one that overlapped it.
        if overwrite or not stored.holds_result(runs.child(span.name)):
            raise
        return _stored_run(url, asked, storage_options)
    log.info("Wrote %s", redact(url, storage_options))
    report_success(result, runs.name.rstrip("/"), pick(Resources, options))
    return result


def _compared_with_run_before(
    result: Result, runs: Folder, name: str, bounds: Mapping[str, str], asked: Mapping[str, str]
) -> Result:
    """Return the result of the run `name`, compared with the last complete run before it in the folder `runs`.

    Its `schedule` records the window's `bounds` and what was `asked`. The earlier run is looked up only now, after the
    detection, so that one which was still at work has had time to finish.
    """
    earlier_names = (other for other in runs.names() if _RUN_NAME.fullmatch(other) and other < name)
    before, warnings = last_complete_run(runs, earlier_names)
    result = compared(result, name, before, bounds)
    schedule = {**(result.schedule or {}), "asked": asked}
    return dataclasses.replace(result, schedule=schedule, warnings=result.warnings + warnings)


def _now_rounded_down(unit: timedelta) -> datetime:
    whole_units = (datetime.now(UTC) - EPOCH) // unit
    return EPOCH + whole_units * unit


def _parse_run_time(at: str | date) -> datetime:
    """Return `at` in UTC, to the second. A time without a zone is taken to be in UTC."""
    try:
        moment = datetime.fromisoformat(str(at).strip())
    except ValueError:
        raise OptionError(f"--at must be a date or time such as 2026-03-01 or 2026-03-01T06:00Z, not {at!r}.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC, microsecond=0).astimezone(UTC)


def _what_is_asked(edges: Any, options: Mapping[str, Any]) -> dict[str, str]:
    """Return, as text without secrets, what decides the answer: the paths, and the options that are not defaults.

    It is stored with a run, so that a rerun can tell whether it asks the same. Tables, lists of ids and callbacks
    cannot be written down, and are left out.
    """
    deciding_fields = dataclasses.fields(Reading) + dataclasses.fields(Search)
    defaults = {field.name: field.default for field in deciding_fields}
    defaults["transactions"] = Output.transactions
    question = {
        name: str(value)
        for name, value in options.items()
        if name in defaults and isinstance(value, str | int | float | os.PathLike) and value != defaults[name]
    }
    reading = pick(Reading, options)
    for name in ("target", "where", "history"):  # These may also be a list, an expression and a timedelta.
        value = getattr(reading, name)
        if value is not None:
            question[name] = str(value)
    sources = edges if isinstance(edges, list | tuple) else [edges]
    if all(isinstance(source, str | os.PathLike) for source in sources):
        question["edges"] = " ".join(sorted(os.fspath(source).rstrip("/") for source in sources))
    return {name: redact(text, options.get("storage_options")) for name, text in question.items()}


def _stored_run(url: str, asked: Mapping[str, str], storage_options: Mapping[str, Any] | None) -> Result:
    """Return the complete run that is stored at `url`. Raise OutputError if it was not `asked` the same."""
    result = read_result(url, storage_options=storage_options)
    name = redact(url, storage_options)
    asked_before = (result.schedule or {}).get("asked", {})
    named_in_either = {*asked, *asked_before}
    differing = sorted(option for option in named_in_either if asked.get(option) != asked_before.get(option))
    if differing:
        raise OutputError(
            f"{name} holds a run that differs in {', '.join(differing)}. Choose another output, or add --overwrite."
        )
    log.info("%s is complete already, and is left as it is. --overwrite would run it again.", name)
    return result
