"""The `backtest` command."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import Any

import click

import dupin_ray
from dupin_ray.base.options import EVERY, WINDOW, Output
from dupin_ray.cli.commands import detection_options, main, option, running, storage_options_for
from dupin_ray.cli.sections import SectionedCommand


@main.command(cls=SectionedCommand)
@click.argument("edges", nargs=-1, required=True)
@option("--from", "start", required=True, metavar="DATE", help="The time of the first run, at which its window ends.")
@option("--to", "end", required=True, metavar="DATE", help="The latest time of a run.")
@option("--every", default=EVERY, metavar="LENGTH", help="The time between two runs.")
@option("--window", default=WINDOW, metavar="LENGTH", help="How far back each run looks.")
@option("--labels", metavar="FILE", help="Ids that are known to be fraud, for precision, recall and delay.")
@option("--page", metavar="FILE", help="Also write an HTML page with a plot.")
@detection_options
def backtest(edges: tuple[str, ...], endpoint_url: str | None, as_json: bool, quiet: bool, **options: Any) -> None:
    """Replay the scheduled job over past days of EDGES, and say how often it would have raised a case."""
    with running(quiet):
        outcome = dupin_ray.backtest(list(edges), storage_options=storage_options_for(endpoint_url), **options)
    click.echo(json.dumps(outcome.summary(), indent=1) if as_json else str(outcome))


# A backtest stores no result, so it has none of the options that say what a result keeps.
_OF_A_RESULT = {part.name for part in fields(Output)}
backtest.params = [parameter for parameter in backtest.params if parameter.name not in _OF_A_RESULT]
