"""The summary of a result, as strict JSON without credentials."""

import hashlib
import math
import os
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from dupin_ray.base.record import Record
from dupin_ray.base.storage import redact
from dupin_ray.base.version import __version__

FORMAT = 1  # rises only with a change that an older reader would misread
RING_FIELDS = ("ring", "size", "density", "upper_bound", "converged", "rounds", "trims", "passes", "components")
SURPRISE_FIELDS = ("surprise", "edges", "expected_edges")
STEP_FIELDS = ("kind", "size", "density")


def summarize(
    result: Record, storage_options: Mapping[str, Any] | None = None, *, traces: bool = False
) -> dict[str, Any]:
    names = RING_FIELDS + SURPRISE_FIELDS * (result.settings.get("metric") == "surprise")
    rings = [{name: getattr(ring, name) for name in names} for ring in result.rings]
    if traces:
        for entry, ring in zip(rings, result.rings, strict=True):
            entry["trace"] = [{name: getattr(step, name) for name in STEP_FIELDS} for step in ring.trace]
    summary = {
        "format": FORMAT,
        "version": __version__,
        "settings": _plain({name: value for name, value in result.settings.items() if name != "storage_options"}),
        "input": _plain(result.input, storage_options),
        "rings": _plain(rings),
        "seconds": _plain(result.seconds | {"write": result.seconds.get("write", 0.0)}),
        "cluster": _plain(result.cluster, storage_options),
        "warnings": _plain(result.warnings, storage_options),
    }
    if result.schedule is not None:
        summary["schedule"] = _plain(result.schedule)
    return summary


def fingerprint(data: bytes) -> dict[str, Any]:
    """What the stored summary records of each other file, so that a mixed or damaged folder is noticed."""
    return {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def _plain(value: Any, storage_options: Mapping[str, Any] | None = None) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(name): _plain(inner, storage_options) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner, storage_options) for inner in value]
    if isinstance(value, date):
        return value.isoformat()
    return redact(os.fspath(value) if isinstance(value, os.PathLike) else value, storage_options)
