"""Find fraud rings, the densest subgraphs of a transaction graph, on Ray. Only the names in `__all__` are public."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from dupin_ray.base.errors import (
    CallbackError,
    ClusterError,
    DupinError,
    InputError,
    OptionError,
    OutputError,
    StorageError,
    WeightError,
)
from dupin_ray.base.metrics import Metric
from dupin_ray.base.version import __version__

if TYPE_CHECKING:
    from dupin_ray.api import Graph, detect, load
    from dupin_ray.base.record import Ring
    from dupin_ray.inspection import Inspection, inspect
    from dupin_ray.result import Result, read_result

# Imported on first use, so that --help does not wait for NumPy and Arrow.
_HOMES = {
    **dict.fromkeys(("Graph", "detect", "load"), "api"),
    **dict.fromkeys(("Result", "Ring", "read_result"), "result"),
    **dict.fromkeys(("Inspection", "inspect"), "inspection"),
}

__all__ = [
    "CallbackError",
    "ClusterError",
    "DupinError",
    "Graph",
    "InputError",
    "Inspection",
    "Metric",
    "OptionError",
    "OutputError",
    "Result",
    "Ring",
    "StorageError",
    "WeightError",
    "__version__",
    "detect",
    "inspect",
    "load",
    "read_result",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dupin_ray' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dupin_ray.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
