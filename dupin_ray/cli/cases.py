"""The commands that work on the cases of an output: `cases`, `close` and `reopen`."""

from __future__ import annotations

import json
from collections import Counter
from typing import TYPE_CHECKING

import click

import dupin_ray
from dupin_ray.cli.commands import ENDPOINT, flag, main, option, running, storage_options_for
from dupin_ray.cli.config import OnlyAsFlag

if TYPE_CHECKING:
    from dupin_ray import Case, Verdict

_NOTE = option("--note", cls=OnlyAsFlag, metavar="TEXT", help="Why. It is kept with the verdict.")
_JSON = flag("--json", "as_json", help="Print it as JSON, with the members.")


@main.command()
@click.argument("output")
@ENDPOINT
@_JSON
def cases(output: str, endpoint_url: str | None, as_json: bool) -> None:
    """List the cases of the scheduled job or the watch that writes to OUTPUT."""
    with running(quiet=True):
        found = dupin_ray.cases(output, storage_options=storage_options_for(endpoint_url))
    click.echo(json.dumps([case.summary() for case in found], indent=1) if as_json else _as_text(found))


@main.command()
@click.argument("output")
@click.argument("case")
@option(
    "--as",
    "verdict",
    cls=OnlyAsFlag,
    type=click.Choice(["fraud", "honest"]),
    required=True,
    help="Fraud never becomes normal. An honest case is not raised again unless it gains many members.",
)
@_NOTE
@option("--until", cls=OnlyAsFlag, metavar="DATE", help="The case is open again in the runs after this.")
@ENDPOINT
@_JSON
def close(
    output: str, case: str, verdict: str, note: str | None, until: str | None, endpoint_url: str | None, as_json: bool
) -> None:
    """Give a verdict on a CASE of the scheduled job or the watch that writes to OUTPUT."""
    with running(quiet=True):
        storage_options = storage_options_for(endpoint_url)
        given = dupin_ray.close(output, case, verdict, note=note, until=until, storage_options=storage_options)
    click.echo(json.dumps(given.summary(), indent=1) if as_json else f"{given.case}: {_told(given)}")


@main.command()
@click.argument("output")
@click.argument("case")
@_NOTE
@ENDPOINT
@_JSON
def reopen(output: str, case: str, note: str | None, endpoint_url: str | None, as_json: bool) -> None:
    """Make a closed CASE of OUTPUT open again. Its earlier verdicts stay on record."""
    with running(quiet=True):
        given = dupin_ray.reopen(output, case, note=note, storage_options=storage_options_for(endpoint_url))
    click.echo(json.dumps(given.summary(), indent=1) if as_json else f"{given.case}: {_told(given)}")


def _as_text(found: list[Case]) -> str:
    """A count of the cases, and then a line for each, with its reason and its verdicts below it."""
    from dupin_ray.show.phrases import count, harmless

    statuses = ", ".join(f"{number:,} {status}" for status, number in Counter(case.status for case in found).items())
    lines = [f"{count(len(found), 'case')}: {statuses}." if found else "No run has found a ring."]
    for case in found:
        activity = "still active" if case.active else f"quiet since the run {case.last_run}"
        lines += ["", f"{case.case}  {case.status}, {activity}. Opened {case.opened}, {count(case.size, 'account')}."]
        if case.explanation:
            lines.append(f"  {harmless(case.explanation, 400)}")
        lines += [f"  {_told(verdict)}" for verdict in case.verdicts]
    return "\n".join(lines)


def _told(verdict: Verdict) -> str:
    """A verdict in one line."""
    from dupin_ray.show.phrases import count, harmless, moment

    action = "reopened" if verdict.verdict == "open" else f"closed as {verdict.verdict}"
    until = f" until {moment(verdict.until)}" if verdict.until else ""
    note = f": {harmless(verdict.note)}" if verdict.note else "."
    return f"{action}{until}, on {moment(verdict.time)} UTC, with {count(len(verdict.members), 'account')}{note}"
