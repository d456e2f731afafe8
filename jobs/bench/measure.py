"""Running programs in turn, and reporting their medians and their memory."""

from __future__ import annotations

import contextlib
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import psutil

SAMPLE_SECONDS = 0.1


@dataclass(frozen=True)
class Run:
    seconds: dict[str, float]  # by phase; "command" is the whole process, and "answer" all but the start
    density: float
    peak: int = 0  # bytes of PSS, of all its processes on this machine together
    worker_peak: int = 0  # of the largest Ray worker
    summary: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Program:
    command: Sequence[object]
    parse: Callable[[str], Run]  # its output
    environment: Mapping[str, str] = field(default_factory=dict)

    def run(self, *, memory: bool = False) -> Run:
        """Reading PSS slows a program down, so a run gives either its memory or its time."""
        with tempfile.TemporaryFile("w+") as output:
            began, peak, worker_peak = time.perf_counter(), 0, 0
            process = subprocess.Popen(list(map(str, self.command)), stdout=output, env=os.environ | self.environment)
            while memory and process.poll() is None:
                total, worker = memory_of(process.pid)
                peak, worker_peak = max(peak, total), max(worker_peak, worker)
                time.sleep(SAMPLE_SECONDS)
            if process.wait():
                raise SystemExit(f"{' '.join(map(str, self.command))} ended with status {process.returncode}.")
            seconds = time.perf_counter() - began
            output.seek(0)
            run = self.parse(output.read())
        return replace(run, seconds=run.seconds | {"command": seconds}, peak=peak, worker_peak=worker_peak)


def dupin(graph: object, *flags: object) -> Program:
    def parse(output: str) -> Run:
        summary = json.loads(output)
        seconds = summary["seconds"] | {"answer": sum(summary["seconds"].values()) - summary["seconds"]["start"]}
        return Run(seconds, summary["rings"][0]["density"], summary=summary)

    return Program([sys.executable, "-m", "dupin_ray", "detect", graph, "--json", "--quiet", *flags], parse)


def race(programs: Mapping[str, Program], repeats: int, *, memory: bool = False) -> dict[str, Run]:
    """Warm each program up, take its memory if asked, then time them all in turn. Return the median of each phase."""
    warm = {name: program.run() for name, program in programs.items()}
    if memory:
        warm = {name: program.run(memory=True) for name, program in programs.items()}
    laps = [{name: program.run().seconds for name, program in programs.items()} for _ in range(repeats)]
    return {
        name: replace(run, seconds={p: statistics.median(lap[name][p] for lap in laps) for p in run.seconds})
        for name, run in warm.items()
    }


def check_agreement(*runs: Run) -> None:
    """For programs that run the same algorithm. GBBS prints six digits."""
    if not all(math.isclose(run.density, runs[0].density, rel_tol=1e-5) for run in runs):
        raise SystemExit(f"The densities differ: {[run.density for run in runs]}.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(_cell, row)), "|")
    print(flush=True)


def gib(size: float) -> float:
    return size / 2**30


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) < 1000 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def memory_of(pid: int) -> tuple[int, int]:
    """The PSS of a process with all its children, and that of the largest Ray worker among them."""
    total = worker = 0
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                size = process.memory_full_info().pss
                total += size
                worker = max(worker, size if "DupinWorker" in "".join(process.cmdline()) else 0)
    return total, worker
