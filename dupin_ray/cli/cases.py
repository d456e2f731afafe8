"""The commands that work on the cases of an output: `cases`, `close` and `reopen`."""

from __future__ import annotations

import json
from collections import Counter
from typing import TYPE_CHECKING

import click

import dupin_ray
from dupin_ray.cli.commands import ENDPOINT, flag, main, option, running, storage_options_for
from dupin_ray.cli.config import OnlyAsArgument, OnlyAsFlag, configured

if TYPE_CHECKING:
    from dupin_ray import Case, Verdict


def _output_and_case(context: click.Context, _: click.Parameter, words: tuple[str, ...]) -> tuple[str, ...]:
    """Check the arguments OUTPUT and CASE, of which --config may give the first."""
    if len(words) == 1 and isinstance(output := configured("output"), str):
        return output, *words
    if len(words) != 2:
        raise click.UsageError("Give the OUTPUT of the job or the watch, and then one CASE.", context)
    return words


_OUTPUT_AND_CASE = click.argument(
    "names", nargs=-1, metavar="OUTPUT CASE", cls=OnlyAsArgument, callback=_output_and_case
)
_NOTE = option("--note", metavar="TEXT", help="Why. It is kept with the verdict.")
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
@_OUTPUT_AND_CASE
@option(
    "--as",
    "verdict",
    type=click.Choice(["fraud", "honest"]),
    required=True,
    help="Fraud never becomes normal. An honest case is not raised again unless it gains many members.",
)
@_NOTE
@option("--until", cls=OnlyAsFlag, metavar="DATE", help="The case is open again in the runs after this.")
@ENDPOINT
@_JSON
def close(
    names: tuple[str, str], verdict: str, note: str | None, until: str | None, endpoint_url: str | None, as_json: bool
) -> None:
    """Give a verdict on a CASE of the scheduled job or the watch that writes to OUTPUT."""
    with running(quiet=True):
        storage_options = storage_options_for(endpoint_url)
        given = dupin_ray.close(*names, verdict, note=note, until=until, storage_options=storage_options)
    click.echo(json.dumps(given.summary(), indent=1) if as_json else f"{given.case}: {_told(given)}")


@main.command()
@_OUTPUT_AND_CASE
@_NOTE
@ENDPOINT
@_JSON
def reopen(names: tuple[str, str], note: str | None, endpoint_url: str | None, as_json: bool) -> None:
    """Make a closed CASE of OUTPUT open again. Its earlier verdicts stay on record."""
    with running(quiet=True):
        given = dupin_ray.reopen(*names, note=note, storage_options=storage_options_for(endpoint_url))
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
