"""A backtest as text for a terminal, and as a page with a plot. Both are made from its summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dupin_ray.show.phrases import count, harmless
from dupin_ray.show.report import load_template

MARK = '<meta name="generator" content="dupin-ray backtest">'  # It tells a page from a file of the user's.
MISSED_IN_TEXT = 10
ROWS_IN_PAGE = 500  # of each of its tables
PLOT_WIDTH, PLOT_HEIGHT = 600, 100
# The columns of the table of runs, with their headings.
COLUMNS = {
    "rings": "rings",
    "new_cases": "new cases",
    "grown_cases": "grown",
    "quiet_cases": "fell quiet",
    "new_accounts": "new accounts",
    "false_alarms": "false alarms",
}
PLOTTED = ("new_cases", "new_accounts", "false_alarms")

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Plot:
    """One bar for each run."""

    heading: str
    most: int
    bar_width: float
    bars: list[tuple[float, float, str]]  # the left edge, height and caption of each bar that is above 0


def headline(summary: Summary) -> str:
    runs = summary["runs"]
    with_news = sum(bool(run["new_cases"] or run["grown_cases"]) for run in runs)
    return (
        f"{count(len(runs), 'run')} opened {count(len(summary['cases']), 'case')} with "
        f"{count(summary['accounts'], 'account')}. {with_news:,} of them would have sent a notification."
    )


def scores(summary: Summary) -> dict[str, str]:
    """The figures that labels give, as text under their names. Those that could not be had are left out."""
    if "recall" not in summary:
        return {}
    delay = summary["delay_hours"]
    figures = {
        "precision": _percent(summary["precision"]),
        "recall": _percent(summary["recall"]),
        "median delay to the first alert": None if delay is None else f"{delay:,.1f} hours",
        "of their money moved after it": _percent(summary["money_after_alert"]),
        "of their rows came after it": _percent(summary["rows_after_alert"]),
        "labelled accounts missed": f"{len(summary['missed']):,}",
    }
    return {name: figure for name, figure in figures.items() if figure is not None}


def as_text(summary: Summary) -> str:
    """Return a table with a line for each run, the headline, and the figures that labels give."""
    columns = _columns(summary)
    table = [["run", *columns.values()]]
    table += [[run["run"], *(f"{run[name]:,}" for name in columns)] for run in summary["runs"]]
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])  # Numbers go to the right.
        for name, *cells in table
    ]
    lines += ["", headline(summary)]
    lines += [f"{figure:>12}  {name}" for name, figure in scores(summary).items()]
    if missed := summary.get("missed"):
        named = ", ".join(harmless(account["id"], 48) for account in missed[:MISSED_IN_TEXT])
        lines.append(f"Missed: {named}{', and others that --json lists' if len(missed) > MISSED_IN_TEXT else ''}.")
    return "\n".join(lines)


def as_page(summary: Summary) -> str:
    """Return one HTML page, which needs no network and no scripts."""
    columns = _columns(summary)
    page = load_template("backtest.html.jinja").render(
        summary=summary,
        mark=MARK,
        headline=headline(summary),
        scores=scores(summary),
        columns=columns,
        plots=[_plot(summary["runs"], name) for name in PLOTTED if name in columns],
        width=PLOT_WIDTH,
        height=PLOT_HEIGHT,
        most_rows=ROWS_IN_PAGE,
    )
    return page.lstrip()


def _columns(summary: Summary) -> dict[str, str]:
    return {name: heading for name, heading in COLUMNS.items() if name in summary["runs"][0]}


def _plot(runs: Sequence[Summary], name: str) -> Plot:
    most = max(run[name] for run in runs)
    step = PLOT_WIDTH / len(runs)
    bars = [
        ((place + 0.1) * step, PLOT_HEIGHT * run[name] / most, f"{run['run']}: {run[name]:,}")
        for place, run in enumerate(runs)
        if run[name]
    ]
    return Plot(COLUMNS[name], most, 0.8 * step, bars)


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.1%}"
