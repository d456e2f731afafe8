"""What changes as workers are added. These are counts and sizes, so few cores do not distort them."""

from __future__ import annotations

from bench.measure import check_agreement, dupin, gib, print_table
from bench.setting import Setting


def workers(setting: Setting) -> None:
    rmat, rows = setting.rmat(setting.scale), []
    dupin(rmat, "--workers", 2).run()
    for name, graph in (("R-MAT", rmat), ("with a merchant", setting.with_merchant(rmat))):
        runs = {count: dupin(graph, "--workers", count, "--threads", 1).run(memory=True) for count in (1, 2, 4, 8)}
        check_agreement(*runs.values())
        for count, run in runs.items():
            cluster = run.summary["cluster"]
            sent = [gib(cluster["bytes_exchanged"]), cluster["bytes_exchanged"] / run.summary["input"]["rows"]]
            rows.append(
                [name, count, *sent, cluster["barriers"], gib(run.worker_peak), f"{cluster['largest_share']:.1%}"]
            )
    print_table(
        ["graph", "workers", "GiB exchanged", "bytes a row", "barriers", "largest worker, GiB", "its share of edges"],
        rows,
    )
