"""The job that a scheduler submits: one detection over a window of time. See docs/cloud.md."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from dupin_ray.cli import SectionedCommand, detection_options, notify_option, run_detection
from dupin_ray.schedule import WINDOW, run_scheduled


@click.command(cls=SectionedCommand, context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("edges", nargs=-1, required=True)
@click.option("--output", required=True, metavar="URL", help="The folder that gets one folder for each run.")
@click.option("--window", default=WINDOW, show_default=True, metavar="LENGTH", help="How far back: 7d, 36h or 90m.")
@click.option(
    "--at",
    metavar="TIME",
    help="Where the window ends. By default the last full day, hour or minute in UTC.",
)
@notify_option
@detection_options
def main(edges: tuple[str, ...], output: str, window: str, at: str | None, **options: Any) -> None:
    """Find the rings in a window of EDGES, and follow their cases from the earlier runs."""
    run_detection(partial(run_scheduled, list(edges), output, window=window, at=at), options)


if __name__ == "__main__":
    main()
