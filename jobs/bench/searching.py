"""The search for ten `fd` rings in the payments graph: as a share of the loading, and with slower barriers."""

from bench import peers
from bench.measure import Run, print_table
from bench.setting import Setting

DELAY_MS = 1


def rings(setting: Setting) -> None:
    _print_search(setting, delay_ms=0)


def slow_barriers(setting: Setting) -> None:
    """As on a real network. `peer_scripts/counted_search.py` says how to run the same on an earlier release."""
    _print_search(setting, delay_ms=DELAY_MS)


def _print_search(setting: Setting, delay_ms: int) -> None:
    """Print the run with the median share. No run warms up, since compilation is timed apart, as `start`."""
    program = peers.script("counted_search", setting.payments(setting.rows), setting.workers, delay_ms)
    runs = sorted((program.run() for _ in range(setting.repeats)), key=_share)
    run = runs[len(runs) // 2]
    phases = ("load", "peel", "refine", "gather", "search")
    counts = ("rings", "barriers", "steps")
    print_table(
        ["ms added to a barrier", *counts, *phases, "share of the loading"],
        [[delay_ms, *(run.summary[name] for name in counts), *(run.seconds[name] for name in phases), _share(run)]],
    )


def _share(run: Run) -> float:
    return run.seconds["search"] / run.seconds["load"]
