"""A detection that a scheduler runs again and again, each time over the window of rows that ends at its run time.

Each run has a folder of its own, named for that time, and is compared with the run before, which shows the members that
are new. Each ring gets a case, which it keeps from run to run.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any

from dupin_ray.api import detect_unwritten
from dupin_ray.base.durations import UNITS, parse_duration
from dupin_ray.base.errors import OptionError, OutputError
from dupin_ray.base.moments import EPOCH, parse_moment
from dupin_ray.base.options import WINDOW, Output, Reading, Resources, Search, pick
from dupin_ray.base.progress import log
from dupin_ray.base.storage import redact
from dupin_ray.cluster.start import report_success
from dupin_ray.result import Result, read_result
from dupin_ray.runs.comparison import Place
from dupin_ray.runs.notify import Webhook
from dupin_ray.runs.run import SCHEDULED_NAME, Run, complete_runs
from dupin_ray.runs.store import CaseStore
from dupin_ray.write import stored
from dupin_ray.write.folder import Folder, Url


@dataclasses.dataclass(frozen=True)
class RunSpan:
    """The window of one run: since <= time < until, in UTC. `until` is the run time."""

    since: datetime
    until: datetime

    @property
    def name(self) -> str:
        """The name of the run's folder, such as 2026-03-01T060000Z. Names sort by time."""
        return self.until.isoformat().replace("+00:00", "Z").replace(":", "")

    @property
    def bounds(self) -> dict[str, str]:
        """The window as the keywords `since` and `until` of `detect`."""
        return {"since": self.since.isoformat(), "until": self.until.isoformat()}


def window_of(length: str = WINDOW, at: str | date | None = None) -> RunSpan:
    """Return the window of `length` that ends at `at`.

    Without `at`, it ends at the start of the present day, hour, minute or second in UTC, by the unit of `length`.
    """
    duration = parse_duration("window", length)
    # A run is named to the second, and a window in weeks still moves on each day.
    unit = timedelta(microseconds=min(max(UNITS[duration.unit], UNITS["s"]), UNITS["d"]))
    try:
        until = _now_rounded_down(unit) if at is None else parse_moment("at", at)
        return RunSpan(until - timedelta(microseconds=duration.microseconds), until)
    except OverflowError:
        raise OptionError(f"--window {length} reaches outside the calendar. Shorten it, or check --at.") from None


def run_scheduled(
    edges: Any,
    output: Url,
    *,
    window: str = WINDOW,
    at: str | date | None = None,
    notify: str | None = None,
    **options: Any,
) -> Result:
    """Detect over one window, find the new members and the cases, and write to the run's folder under `output`.

    `options` are those of `detect`. A run that is already complete is returned as stored, unless `overwrite` is set.
    `notify` is the URL of a webhook, which is told of each case that opens or gains many members.
    """
    span = window_of(window, at)
    check_scheduled(options)
    options = options | span.bounds
    webhook = Webhook.named_by(notify)
    storage_options = options.get("storage_options")
    store = CaseStore(output, storage_options)
    url = f"{os.fspath(output).rstrip('/')}/{span.name}"
    overwrite = pick(Output, options).overwrite
    asked = _what_is_asked(edges, options)
    schedule = {**span.bounds, "asked": asked, "notify": webhook is not None}
    past = pick(Reading, options).past_microseconds or 0

    def write(result: Result) -> None:
        result.write(url, overwrite=overwrite, storage_options=storage_options)

    log.info("Run %s: rows from %s up to %s", span.name, options["since"], options["until"])
    book = store.read()
    try:
        result = detect_unwritten(edges, output=url, **(options | {"cases": book}))
        result = store.publish(result, lambda: _place_of(span.name, store.runs, schedule, past), write)
    except OutputError:
        # The folder may be refused because it holds this run already: from earlier, or from one that overlapped it.
        if overwrite or not stored.holds_result(store.runs.child(span.name)):
            raise
        result = _stored_run(url, asked, storage_options)
        store.enter(Run.of(span.name, result))
    else:
        log.info("Wrote %s", redact(url, storage_options))
        report_success(result, store.runs.name.rstrip("/"), pick(Resources, options))
    if webhook:
        store.outbox.send(webhook)
    return result


def check_scheduled(options: Mapping[str, Any]) -> None:
    """Raise if some options of `detect` do not suit a schedule."""
    if options.get("time") is None:
        raise OptionError("A scheduled run needs --time, the column or partition that holds each row's time, as in dt.")
    if options.get("since") is not None or options.get("until") is not None:
        raise OptionError("A scheduled run takes its rows from `window` and `at`. Leave out `since` and `until`.")
    if options.get("cases") is not None:
        raise OptionError("A scheduled run goes by its own cases. Leave out `cases`.")


def _place_of(name: str, runs: Folder, schedule: Mapping[str, Any], past: int) -> Place:
    """Where the run `name` belongs among those in the folder `runs`.

    They are looked up only after the detection, so that one which was still at work has had time to finish.
    """
    names = sorted(filter(SCHEDULED_NAME.fullmatch, runs.names()), reverse=True)
    warnings: list[str] = []
    before = next(complete_runs(runs, (other for other in names if other < name), warnings), None)
    replaced = next(complete_runs(runs, {name}.intersection(names), warnings=[]), None)
    return Place(name, schedule, past, before, replaced, warnings)


def _now_rounded_down(unit: timedelta) -> datetime:
    whole_units = (datetime.now(UTC) - EPOCH) // unit
    return EPOCH + whole_units * unit


def _what_is_asked(edges: Any, options: Mapping[str, Any]) -> dict[str, str]:
    """Return, as text without secrets, what decides the answer: the paths, and the options that are not defaults.

    It is stored with a run, so that a rerun can tell whether it asks the same. Tables, lists of ids and callbacks
    cannot be written down, and are left out.
    """
    deciding_fields = dataclasses.fields(Reading) + dataclasses.fields(Search)
    defaults = {field.name: field.default for field in deciding_fields}
    defaults |= {"transactions": Output.transactions, "accounts": Output.accounts}
    question = {
        name: str(value)
        for name, value in options.items()
        if name in defaults and isinstance(value, str | int | float | os.PathLike) and value != defaults[name]
    }
    reading = pick(Reading, options)
    for name in ("target", "where", "history", "columns"):  # These may be a list, an expression, a timedelta, a dict.
        value = getattr(reading, name)
        if value is not None:
            question[name] = str(value)
    inputs = edges if isinstance(edges, list | tuple) else [edges]
    if all(isinstance(path, str | os.PathLike) for path in inputs):
        question["edges"] = " ".join(sorted(os.fspath(path).rstrip("/") for path in inputs))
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
