"""Times dupin-ray and its peers on the same graphs and cores. See docs/performance.md."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import click
from bench import (
    ablation,
    case_study,
    critical_path,
    judged,
    known,
    laundering,
    live,
    loading,
    many_rings,
    network,
    nightly,
    nights,
    payments,
    quality,
    row_options,
    scaling,
    speed,
    transactions,
    wallet,
)
from bench.setting import Setting

PARTS = {
    "nightly": nightly.nightly,
    "louvain": nightly.louvain,
    "nightly-live": nightly.live,
    "path": critical_path.critical_path,
    "growth": critical_path.growth,
    "worker-memory": nightly.worker_memory,
    "payments": payments.payments,
    "memory": payments.memory,
    "more-memory": payments.more_memory,
    "rings": payments.rings,
    "update": live.update,
    "stream": live.stream,
    "turnover": live.turnover,
    "prevention": case_study.case_study,
    "nights": nights.nights,
    "peeling": speed.peeling,
    "cliques": speed.cliques,
    "proofs": speed.proofs,
    "small": speed.small_file,
    "compilation": speed.compilation,
    "formats": loading.formats,
    "network": network.network,
    "workers": scaling.workers,
    "team": scaling.many_workers,
    "ablation": ablation.ablation,
    "quality": quality.planted_rings,
    "alarms": quality.false_alarms,
    "labels": quality.labels,
    "many": many_rings.small_rings,
    "hop": many_rings.hop,
    "history": judged.judged,
    "laundering": laundering.laundering,
    "wallet": wallet.wallet,
    "wallet-cost": wallet.cost,
    "rows": row_options.row_options,
    "transactions": transactions.transactions,
    "nearness": known.nearness,
    "known": known.cost,
    "nightly-largest": nightly.largest,
    "billion": loading.billion,
    "largest": payments.largest,
}
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--scale", default=22, help="Of the main R-MAT graph. The other graphs move with it.")
@click.option("--rows", default=32_000_000, help="Of the main payments graph.")
@click.option("--largest", default=1_000_000_000, help="Rows for `largest`. `nightly-largest` has half.")
@click.option("--workers", default=2, help="Ray workers.")
@click.option("--repeats", default=3, help="Timed runs, after one to warm up.")
@click.option("--folder", type=Path, help="Where graphs are made and kept; on a cluster, one that all nodes share.")
@click.option("--gbbs", type=FILE, help="GBBS's ApproxPeelingBKV12 program.")
@click.option("--gbbs-cliques", type=FILE, help="GBBS's CliqueCounting program.")
@click.option("--data", type=Path, help="The folder of public graphs, which some parts need.")
@click.option("--plots", type=Path, help="The folder for the plot of `ablation`.")
def main(parts: tuple[str, ...], folder: Path | None, **options: Any) -> None:
    """Run the named PARTS, or all but the last three, and print each one's medians as a Markdown table."""
    with tempfile.TemporaryDirectory(prefix="dupin-bench") as scratch:
        setting = Setting(folder=(folder or Path(scratch)).resolve(), **options)
        setting.folder.mkdir(parents=True, exist_ok=True)
        for part in parts or list(PARTS)[:-3]:
            print(f"\n### {part}\n", flush=True)
            PARTS[part](setting)


if __name__ == "__main__":
    main()
