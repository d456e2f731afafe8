"""A live graph and `watch` under `fd`: one small change, a fast stream, and memory as the window turns over."""

import statistics
import time
from collections import deque

import numpy as np

import dupin_ray as dr
from bench.feeding import Payments, Watching, delays, deliver, scratch
from bench.measure import dupin, gib, memory_of, print_table
from bench.setting import Setting

BATCH = 10_000
RATES, SECONDS = (1, 10, 30), 60  # in millions of rows a minute
FILES_A_WINDOW, TURNS = 32, 3


def update(setting: Setting) -> None:
    """Each fresh run is followed by five changes."""
    path, payments, laps = setting.payments(setting.rows), Payments(setting, setting.rows), []
    with scratch(setting) as (waiting, *_), dr.load(path, time="time", metric="fd", workers=setting.workers) as graph:
        graph.detect()
        for _ in range(1 + setting.repeats):
            fresh = dupin(path, "--metric", "fd", "--workers", setting.workers).run().seconds["answer"]
            for _ in range(5):
                batch, began = payments.write(waiting / f"{payments.rows}.parquet", BATCH), time.perf_counter()
                graph.add(batch)
                added, seconds = time.perf_counter() - began, graph.detect().seconds
                steps = [added, seconds["load"] - added, *(seconds[name] for name in ("peel", "refine", "gather"))]
                laps.append([*steps, time.perf_counter() - began, fresh])
    *steps, both, fresh = np.median(laps[5:], axis=0).tolist()
    header = [f"add {BATCH:,} rows", "weigh", "peel", "refine", "gather", "in all", "a fresh run", "ratio"]
    print_table(header, [[*steps, both, fresh, fresh / both]])


def stream(setting: Setting) -> None:
    """A file comes each second, and as many rows expire."""
    payments, table = Payments(setting, setting.rows), []
    with scratch(setting) as (waiting, arrived, output):
        flags = ("-o", output, "--keep", 5, "--metric", "fd", "--workers", setting.workers)
        with Watching(payments, setting.payments(setting.rows), arrived, *flags) as watch:
            for rate, seconds in [(RATES[0], 5), *((rate, SECONDS) for rate in RATES)]:
                count, answered = rate * 10**6 // 60, len(watch.answers)
                files = [payments.write(waiting / f"{payments.rows}.parquet", count) for _ in range(seconds)]
                came = deliver(files, arrived)
                watch.wait_for(payments.rows)
                late = delays(came, [int(file.stem) + count for file in files], watch.answers)
                table.append([rate * 10**6, len(watch.answers) - answered, statistics.median(late), max(late)])
    print_table(["rows a minute", f"answers in {SECONDS} s", "median delay", "longest delay"], table[1:])


def turnover(setting: Setting) -> None:
    """Memory is taken after each answer. Customers come and go, so ids must be let go too."""
    payments, count, held = Payments(setting, 0, churn=True), setting.rows // FILES_A_WINDOW, []
    with scratch(setting) as (waiting, arrived, output):
        files = deque(payments.write(arrived / f"{i:04}.parquet", count) for i in range(FILES_A_WINDOW))
        flags = ("-o", output, "--keep", 5, "--metric", "fd", "--workers", setting.workers)
        with Watching(payments, arrived, *flags) as watch:
            first = memory_of(watch.process.pid)[0]
            for i in range(FILES_A_WINDOW, (1 + TURNS) * FILES_A_WINDOW):
                files.append(payments.write(waiting / f"{i:04}.parquet", count).rename(arrived / f"{i:04}.parquet"))
                watch.wait_for(payments.rows)
                held.append(memory_of(watch.process.pid)[0])
                if len(files) > FILES_A_WINDOW + 1:
                    files.popleft().unlink()
    turns = np.reshape(held, (TURNS, -1))
    print_table(
        ["window", "vertices", "GiB at its end", "against the first", "most GiB"],
        [[0, watch.answers[0].summary["input"]["vertices"], gib(first), 1.0, gib(first)]]
        + [
            [turn, answer.summary["input"]["vertices"], gib(own[-1]), own[-1] / first, gib(own.max())]
            for turn, (own, answer) in enumerate(
                zip(turns, watch.answers[FILES_A_WINDOW::FILES_A_WINDOW], strict=True), 1
            )
        ],
    )
