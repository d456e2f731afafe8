"""The commands of `dupin-ray`, with their options. A command's docstring is its text in --help.

Heavy modules are imported inside `running`, so that --help answers at once and a cap on memory is seen to first.
"""

from __future__ import annotations

import contextlib
import json
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import dupin_ray
from dupin_ray.base import memory
from dupin_ray.base.durations import parse_duration
from dupin_ray.base.errors import DupinError, InputError
from dupin_ray.base.metrics import METRICS
from dupin_ray.base.options import DATE_ORDERS, PRUNINGS, Resources, Search
from dupin_ray.cli import capped, repeats
from dupin_ray.cli.config import STORAGE_OPTIONS, Commands, config_option, configured
from dupin_ray.cli.console import showing_log
from dupin_ray.cli.sections import SectionedCommand

if TYPE_CHECKING:
    from dupin_ray.result import Result
    from dupin_ray.show.explanation import Explanation

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

option = partial(click.option, show_default=True, cls=repeats.Option)
flag = partial(click.option, is_flag=True)


def _count_or_all(text: str) -> int | str:
    """Parse the value of --top."""
    if str(text).lower() == "all":
        return "all"
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a whole number nor all.") from None


# Options that several commands share. Each is a decorator. `sections.py` says where --help lists it.
_QUIET = flag("--quiet", "-q", help="Print only warnings and errors on stderr.")
ENDPOINT = option("--endpoint-url", metavar="URL", help="An S3-compatible server. AWS_ENDPOINT_URL does the same.")
_READING = (
    option("--source", metavar="COL", help="The column of sources: a name, or a position from 0."),
    option(
        "--target",
        metavar="COL",
        multiple=True,
        help="The column of targets. Repeat it to link sources through all that they share, such as devices and cards.",
    ),
    option("--weight", metavar="COL", help="The column of weights, for dw."),
    option("--amount", metavar="COL", help="The column of money. By default it is the weight, if that is money."),
    option("--currency", metavar="COL", help="The column that has the currency of each amount."),
    option(
        "--shared",
        metavar="COL",
        multiple=True,
        help="A column of things that sources may share, such as devices or cards, for --history. It may be repeated.",
    ),
    flag("--bipartite", help="Sources and targets are separate kinds of id, such as users and products."),
    flag("--absolute", help="Take the size of each weight, for amounts that have a sign."),
    option("--decimal", metavar="CHAR", help="The decimal mark of weights in text, '.' or ','. Detected by default."),
    click.option("--header/--no-header", default=None, help="Whether text has a header. Detected by default."),
    option("--delimiter", metavar="CHAR", help="The field separator of text. Detected by default."),
    option("--encoding", metavar="NAME", help="The encoding of text. Detected by default."),
    flag("--skip-bad-rows", help="Count and skip bad rows instead of stopping at the first."),
    option("--where", metavar="SQL", help="Keep only the rows that match, as in \"status = 'paid' and amount >= 9\"."),
    option(
        "--column",
        "columns",
        metavar="NAME=SQL",
        multiple=True,
        callback=repeats.named_sql,
        help='Make a column from the others, as in "paid=cents / 100". Any option can name it. It may be repeated.',
    ),
    option("--row-id", metavar="COL", help="The column that names each row, so that one delivered twice counts once."),
    option("--time", metavar="COL", help="The column or hive partition that holds each row's time."),
    option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read 01/02/2024, where no other row shows it."),
)
_WINDOW = (
    option("--since", metavar="T", help="Keep rows with T <= time."),
    option("--until", metavar="T", help="Keep rows with time < T."),
)
_HISTORY = option(
    "--history",
    metavar="LENGTH",
    help="Judge the window against this much time before it, such as 21d, and look at repeats, timing and flows of "
    "money too. 0 does that without a past. For times that are counts, give a plain number.",
)
_DETECTION = (
    option(
        "--metric",
        type=click.Choice(METRICS),
        default=Search.metric,
        help="For fraud, surprise ranks rings by how far they exceed chance. The others find the densest group: by dg "
        "edges, dw weights, fd Fraudar's weights, tds triangles or kclids k-cliques.",
    ),
    option("--k", default=Search.k, help="The size of a clique, for kclids."),
    option("--epsilon", default=Search.epsilon, help="Larger peels in fewer rounds, with a weaker guarantee."),
    option("--pruning", type=click.Choice(PRUNINGS), default=Search.pruning, help="The paper's variant of peeling."),
    option("--refine/--no-refine", default=Search.refine, help="Improve each ring until it is proved within --gap."),
    option("--gap", default=Search.gap, help="How far from the best possible a ring may be. 0 is exact."),
    option(
        "--top",
        default=str(Search.top),
        type=_count_or_all,
        metavar="N|all",
        help="How many disjoint rings to find. For surprise, all is every ring that beats chance.",
    ),
    *_READING,
    _HISTORY,
    option(
        "--lenses",
        metavar="NAMES",
        help="Run only these lenses, such as links,timing. By default all run that the input allows.",
    ),
    flag("--directed", help="For dg, count a->b and b->a as two edges."),
    option("--vertices", metavar="FILE", help="Priors for dw and fd: id, weight, and side if there are two."),
    option("--benign", metavar="FILE", help="Ids to leave out of every ring."),
    option("--known", metavar="FILE", help="Ids of confirmed fraud. The accounts nearest to them are listed."),
    option("--names", metavar="FILE", help="An id and your own columns, such as a name, to show beside each member."),
    option(
        "--workers", type=int, help="Ray workers. Starts a private Ray if there is no cluster; one a node if there is."
    ),
    option("--threads", type=int, help="Threads of each worker. By default its share of the node's cores."),
    option("--address", metavar="ADDR", help="The Ray cluster to join. RAY_ADDRESS does the same."),
    option("--wait", default=Resources.wait, help="Seconds to wait for the cluster to have room."),
    option("--retries", default=Resources.retries, help="How often to rebuild after losing a worker."),
    ENDPOINT,
    flag(
        "--overwrite",
        help="Replace a result that is in the output folder. It does nothing under watch, whose folders are new.",
    ),
    flag("--evidence", help="Also write the edges inside each ring."),
    flag("--transactions", help="Also write the input's rows inside each ring, and sum their amounts."),
    flag("--accounts", help="Also write accounts/, with a row for every account, for a risk model."),
    flag("--report", help="Also write report.html, for moderators."),
    flag("--json", "as_json", help="Print the summary as JSON."),
    _QUIET,
    config_option,
)
notify_option = option(
    "--notify",
    metavar="URL",
    show_default=False,  # --config may have made the secret the default.
    envvar="DUPIN_RAY_NOTIFY",
    help="Post JSON to this webhook for each case that opens or gains many members. DUPIN_RAY_NOTIFY does the same, "
    "and keeps it off the command line.",
)
CASES = option(
    "--cases",
    metavar="OUTPUT",
    help="Go by the cases and verdicts of the scheduled job or the watch that writes there, without changing them.",
)


def detection_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options of `detect`, except the input, the window and the output folder."""
    return _with_options(*_DETECTION)(command)


def _with_options(*options: Callable[..., Any]) -> Callable[..., Any]:
    """Return one decorator that does the same as `options` written above a command in this order."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for add_option in reversed(options):
            command = add_option(command)
        return command

    return decorate


def run_detection(action: Callable[..., Result | Explanation], options: dict[str, Any]) -> None:
    """Call `action` with a command's options as the keywords of `detect`, and print its result.

    `options` has those of `detection_options`. The three that `detect` does not take are removed from it.
    """
    as_json = options.pop("as_json")
    quiet = options.pop("quiet")
    storage_options = storage_options_for(options.pop("endpoint_url"))
    with running(quiet):
        result = action(storage_options=storage_options, **options)
    click.echo(json.dumps(result.summary(), indent=1) if as_json else str(result))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(dupin_ray.__version__, prog_name="dupin-ray")
def main() -> None:
    """Find fraud rings in a transaction graph: the groups that chance does not explain, or the densest of all."""


@main.command(cls=SectionedCommand)
@click.argument("edges", nargs=-1, required=True)
@option("--output", "-o", metavar="URL", help="The folder for members.parquet, members.csv and summary.json.")
@detection_options
@_with_options(*_WINDOW, CASES)
def detect(edges: tuple[str, ...], **options: Any) -> None:
    """Find the rings in EDGES: files, folders, globs or URLs such as s3://bucket/transactions/.

    \b
    For fraud, judge some recent days against the weeks before them:
      dupin-ray detect payments/ --metric surprise --top all \\
        --time ts --since 2026-03-22 --history 21d -o rings/ --report

    \b
    For the densest subgraph, with a proof of how close it is to the best:
      dupin-ray detect edges.csv --metric dg
    """
    if options["output"] is None and any(options[name] for name in ("report", "evidence", "transactions", "accounts")):
        raise click.UsageError(
            "--report, --evidence, --transactions and --accounts write files, so they need --output."
        )
    run_detection(lambda **keywords: dupin_ray.detect(list(edges), **keywords), options)


@main.command(cls=SectionedCommand)
@click.argument("edges", nargs=-1, required=True)
@option("--account", required=True, metavar="ID", help="The id to explain.")
@option("--side", type=click.Choice(["source", "target"]), help="Its side, where both sides have that id.")
@option("--output", "-o", metavar="URL", help="Taken so that the flags of detect can be pasted. Nothing is written.")
@detection_options
@_with_options(*_WINDOW, CASES)
def explain(edges: tuple[str, ...], **options: Any) -> None:
    """Say why one account in EDGES is in a ring or is not, and what it did. --transactions adds its money."""
    run_detection(lambda **keywords: dupin_ray.explain(list(edges), **keywords), options)


@main.command(cls=SectionedCommand)
@click.argument("edges", nargs=-1, required=True)
@_with_options(*_READING, *_WINDOW, _HISTORY, ENDPOINT)
@option("--workers", default=2, help="The Ray workers for which the memory is estimated.")
@flag("--json", "as_json", help="Print it as JSON.")
def inspect(edges: tuple[str, ...], endpoint_url: str | None, as_json: bool, **options: Any) -> None:
    """Show how EDGES would be read, and the memory that a run would need, from a sample."""
    with running(quiet=True):
        found = dupin_ray.inspect(list(edges), storage_options=storage_options_for(endpoint_url), **options)
    click.echo(json.dumps(found.summary(), indent=1) if as_json else str(found))


@main.command(cls=SectionedCommand)
@click.argument("folders", nargs=-1, required=True, metavar="FOLDER...")
@option("--output", "-o", required=True, metavar="URL", help="The folder that gets a folder for each answer.")
@option(
    "--window",
    metavar="LENGTH",
    help="Keep the rows this far back from the newest that is not ahead of the clock, such as 3d, or 100 if "
    "the times are counts. By default all.",
)
@option("--every", default="10s", metavar="LENGTH", help="How often to look for new files.")
@option("--keep", type=int, help="How many answers stay in the output. By default all.")
@notify_option
@detection_options
def watch(folders: tuple[str, ...], window: str | None, every: str, keep: int | None, **options: Any) -> None:
    """Answer for the files in FOLDER, and again whenever new ones have come, until it is stopped."""
    stdout = sys.stdout  # This is kept, since `running` points sys.stdout at stderr.
    as_json = options.pop("as_json")
    quiet = options.pop("quiet")
    options["storage_options"] = storage_options_for(options.pop("endpoint_url"))

    def print_answer(result: Result) -> None:
        click.echo(json.dumps(result.summary()) if as_json else f"{result}\n", stdout)

    if every[-1:].isdigit():  # A number without a unit means seconds.
        every += "s"
    with running(quiet), contextlib.suppress(KeyboardInterrupt):  # An interrupt is the normal way to stop.
        from dupin_ray.watch.loop import Watch

        pause = parse_duration("every", every).seconds
        Watch(folders, window, keep, options, print_answer).run(pause)


@main.command()
@click.argument("url")
@option(
    "--shape",
    type=click.Choice(["rmat", "payments", "towns", "wallet"]),
    default="rmat",
    help="Payments have UUIDs and days. Towns also have communities, habits and a past. The wallet is one-sided, "
    "with salaries, devices, cards and five schemes.",
)
@option(
    "--rows",
    type=int,
    help="How many rows, rings aside. By default edge-factor x 2^scale, or 600,000 for towns and the wallet.",
)
@option("--scale", default=22, help="R-MAT has 2^scale vertices.")
@option("--edge-factor", default=16, help="Rows for each vertex.")
@option(
    "--rings",
    type=int,
    help="How many rings to plant: by default 3, 4 in towns, or 5 in the wallet. _rings.parquet lists them.",
)
@option("--seed", default=0, help="The same seed gives the same rows.")
@flag("--overwrite", help="Replace a generated graph that is in the folder.")
@ENDPOINT
@_QUIET
def generate(url: str, endpoint_url: str | None, quiet: bool, **options: Any) -> None:
    """Write a test graph with planted rings to the folder URL, as Parquet."""
    defaults_by_shape = {"towns": {"rings": 4, "rows": 600_000}, "wallet": {"rings": 5, "rows": 600_000}}
    defaults = defaults_by_shape.get(options["shape"], {"rings": 3})
    options |= {name: value for name, value in defaults.items() if options[name] is None}
    with running(quiet):
        from dupin_ray import generate
        from dupin_ray.base import storage

        rows = generate.generate(url, storage_options=storage_options_for(endpoint_url), **options)
    click.echo(f"Wrote {rows:,} rows with {options['rings']} planted ring(s) to {storage.redact(url)}.")


@main.command()
@option("--output", "-o", default="dupin-demo", metavar="URL", help="The folder for the result and its report.")
@option("--seed", default=0, help="The seed of the graph.")
@_QUIET
def demo(output: str, seed: int, quiet: bool) -> None:
    """Plant five schemes in a wallet's payments, find them on two local Ray workers, and score the answer."""
    with running(quiet):
        from dupin_ray.cli.demo import run_demo

        text = run_demo(output, seed)
    click.echo(text)


def storage_options_for(endpoint_url: str | None) -> dict[str, Any] | None:
    """Return the options for fsspec that --config and --endpoint-url give, or None."""
    endpoint = {"endpoint_url": endpoint_url} if endpoint_url else {}
    return (configured(STORAGE_OPTIONS) or {}) | endpoint or None


@contextlib.contextmanager
def running(quiet: bool) -> Iterator[None]:
    """Show the log on stderr while the block runs, and turn an error or an interrupt into a message and exit code."""
    if threading.current_thread() is threading.main_thread():
        # SIGTERM then raises KeyboardInterrupt, as Ctrl-C does, so that the work is cleaned up.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        capped.prepare()
        with memory.shortage_as_memory_error(), showing_log(quiet):
            yield
    except MemoryError:
        click.echo(f"Error: {memory.out_of_memory(memory.tightest_cap())}", err=True)
        sys.exit(EXIT_FAILED)
    except DupinError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(EXIT_INTERRUPTED)
