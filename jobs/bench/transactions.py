"""What --transactions adds to a whole run on payments, with its files written."""

import tempfile

from bench.measure import dupin, gib, print_table, race
from bench.setting import Setting

PLANTED_RINGS = 10
SEARCHES = {
    "`surprise`, every ring": ("--metric", "surprise", "--top", "all"),
    "`fd`": ("--metric", "fd"),
    "`dg`, whose ring is the honest centre": ("--metric", "dg"),
}


def transactions(setting: Setting) -> None:
    graph = setting.payments(setting.rows, PLANTED_RINGS)
    table = []
    with tempfile.TemporaryDirectory(dir=setting.folder) as output:
        for name, search in SEARCHES.items():
            flags = (*search, "--workers", setting.workers, "--output", output, "--overwrite")
            programs = {"without": dupin(graph, *flags), "with": dupin(graph, *flags, "--transactions")}
            runs = race(programs, setting.repeats, memory=True)
            plain, full = runs["without"], runs["with"]
            seconds = [plain.seconds["answer"], full.seconds["answer"]]
            found = full.summary["input"]["transactions"]["rows"]
            table.append([name, found, *seconds, seconds[1] / seconds[0], gib(plain.peak), gib(full.peak)])
    print_table(["search", "transactions", "seconds without", "with", "ratio", "GiB without", "with"], table)
