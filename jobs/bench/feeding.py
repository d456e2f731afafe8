"""Payments that go on after the benchmark's graph ends, and a watch whose answers are timed as they come."""

from __future__ import annotations

import contextlib
import json
import queue
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bench.setting import Setting
from dupin_ray.base.moments import DAY
from dupin_ray.generate.payments import DAYS, FIRST_DAY, honest_ends, table_of_day

WINDOW = ("--time", "time", "--window", f"{DAYS}d")
PATIENCE = 600


@dataclass(frozen=True)
class Answer:
    came: float  # by `time.monotonic`
    rows: int  # the payments so far that it covers, those of the graph included
    summary: dict[str, Any]


class Payments:
    """Their times go on at the graph's pace, so a window of its length keeps its size however fast they come."""

    def __init__(self, setting: Setting, first: int, *, churn: bool = False) -> None:
        self.rows, self._size, self._churn = first, setting.rows, churn
        self._rng, self._start = np.random.default_rng(first), FIRST_DAY.astype("datetime64[us]")

    def write(self, path: Path, count: int) -> Path:
        """With churn, an eighth of the customers give way to new ones each day."""
        ends = honest_ends(self._rng, count, self._size)
        if self._churn:
            ends[:, 0] += self._size * ((self.rows * DAYS // self._size + ends[:, 0]) // DAYS)
        times = ((self.rows + np.arange(count)) * (DAYS * DAY / self._size)).astype("timedelta64[us]")
        rows = table_of_day(self._rng, ends, 0, FIRST_DAY)
        pq.write_table(rows.set_column(3, "time", pa.array(self._start + times)), path)
        self.rows += count
        return path

    def time(self, rows: int) -> str:
        return str(self._start + np.timedelta64(rows * DAYS * DAY // self._size, "us"))

    def covered(self, summary: dict[str, Any]) -> int:
        until = np.datetime64(datetime.fromisoformat(summary["schedule"]["until"]).replace(tzinfo=None))
        return round(int((until - self._start).astype(int)) * self._size / (DAYS * DAY)) + 1


@contextlib.contextmanager
def scratch(setting: Setting) -> Iterator[tuple[Path, Path, Path]]:
    """Folders for the files that wait their turn, for those that have come, and for answers."""
    root = setting.folder / "stream"
    shutil.rmtree(root, ignore_errors=True)
    waiting, arrived, answers = (root / name for name in ("waiting", "arrived", "answers"))
    for folder in (waiting, arrived, answers):
        folder.mkdir(parents=True)
    try:
        yield waiting, arrived, answers
    finally:
        shutil.rmtree(root)


def deliver(files: Sequence[Path], folder: Path) -> list[float]:
    """Move a file into the folder each second, and return when each came."""
    began, came = time.monotonic(), []
    for second, file in enumerate(files):
        time.sleep(max(0.0, began + second - time.monotonic()))
        file.rename(folder / file.name)
        came.append(time.monotonic())
    return came


def delays(came: Sequence[float], rows: Sequence[int], answers: Sequence[Answer]) -> list[float]:
    """From the arrival of each file, which ends with that many rows, to the first answer that covers it."""
    return [next(a.came for a in answers if a.rows >= count) - at for at, count in zip(came, rows, strict=True)]


class Watching:
    """`dupin-ray watch`, from its first answer on."""

    def __init__(self, payments: Payments, *arguments: object) -> None:
        command = [sys.executable, "-m", "dupin_ray", "watch", *arguments, *WINDOW, "--every", "0.2s", "--json", "-q"]
        self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
        self.answers: list[Answer] = []
        self._payments, self._coming = payments, queue.Queue[Answer]()
        threading.Thread(target=self._listen, daemon=True).start()

    def __enter__(self) -> Watching:
        try:
            self.answers.append(self._coming.get(timeout=PATIENCE))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()

    def wait_for(self, rows: int) -> None:
        while self.answers[-1].rows < rows:
            self.answers.append(self._coming.get(timeout=PATIENCE))

    def _listen(self) -> None:
        for line in self.process.stdout or ():
            summary = json.loads(line)
            self._coming.put(Answer(time.monotonic(), self._payments.covered(summary), summary))
