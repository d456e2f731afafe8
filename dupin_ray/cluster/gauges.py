"""This module publishes the figures of the last successful run, as metrics on the Ray head's Prometheus port.

Ray forgets a gauge seconds after it was last set, and a nightly job is gone long before the next scrape. So the figures
are left with one small actor on the head, which outlives the job and keeps setting them.
"""

from __future__ import annotations

import contextlib
import threading
import time
from typing import Any

import ray
from ray.util.metrics import Gauge

from dupin_ray.base.errors import ClusterError
from dupin_ray.base.progress import log
from dupin_ray.base.record import Record
from dupin_ray.cluster.runtime import Connection

REFRESH_SECONDS = 1.0  # how often the actor sets the gauges again
PUBLISH_SECONDS = 60.0  # how long a run waits for the actor to take its figures

Figure = tuple[str, str, dict[str, str], float]  # name, description, labels, value


def publish(result: Record, output: str, address: str | None) -> None:
    """Publish a run's figures on the cluster at `address`, in place of earlier ones with the label `output`.

    The result is written by now, so a failure is only a warning.
    """
    figures: list[Figure] = [
        ("last_success_timestamp_seconds", "When the last successful run ended.", {}, time.time()),
        ("rows", "Rows that it read.", {}, result.input["rows"]),
        ("bad_rows", "Rows that it skipped.", {}, result.input["bad_rows"]),
        ("retries", "Times that it rebuilt after losing a worker.", {}, result.cluster["recoveries"]),
    ]
    for phase, seconds in result.seconds.items():
        figures.append(("phase_seconds", "Time in each phase.", {"phase": phase}, seconds))
    try:
        with contextlib.closing(Connection(address, workers=None)):
            ray.get(_gauges_actor().keep.remote(output, figures), timeout=PUBLISH_SECONDS)
    except (ClusterError, ray.exceptions.RayError) as error:
        log.warning("The run succeeded, but its metrics could not be published: %s", error)


def _gauges_actor() -> Any:
    """The cluster's one actor that keeps the figures. It is started if it is not there yet."""

    class DupinGauges:  # nested, so that it is sent whole, and the head need not have this package
        def __init__(self) -> None:
            self._gauges: dict[str, Gauge] = {}
            self._figures: dict[str, list[Figure]] = {}  # by output
            threading.Thread(target=self._refresh, daemon=True).start()

        def keep(self, output: str, figures: list[Figure]) -> None:
            self._figures[output] = figures

        def _refresh(self) -> None:
            while True:
                for output, figures in self._figures.copy().items():
                    for name, description, labels, value in figures:
                        if name not in self._gauges:
                            self._gauges[name] = Gauge(f"dupin_{name}", description, ("output", *labels))
                        self._gauges[name].set(value, {"output": output, **labels})
                time.sleep(REFRESH_SECONDS)

    actor: Any = ray.remote(DupinGauges)
    return actor.options(
        name="gauges",
        namespace="dupin-ray",
        lifetime="detached",
        get_if_exists=True,
        num_cpus=0,
        resources={"node:__internal_head__": 0.001},  # Only the head has this resource.
    ).remote()
