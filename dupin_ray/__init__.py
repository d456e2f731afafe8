"""Find fraud rings in a transaction graph, in one process or on Ray.

`detect` does two jobs. With `metric="surprise"` it finds the groups that chance does not explain, which is the search
for fraud. With any other metric it finds the densest subgraph, by Dupin's parallel peeling, and proves a bound.

`load` keeps a graph for many detections and changes. `inspect` shows how an input would be read, `explain` says why an
account is in a ring or is not, and `backtest` replays a schedule. `cases`, `close` and `reopen` work on the cases of a
schedule or a watch. Only the names in `__all__` are public.
"""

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
    from dupin_ray.api import Graph, detect, explain, load
    from dupin_ray.backtesting.outcome import Backtest
    from dupin_ray.backtesting.replay import backtest
    from dupin_ray.base.record import Ring
    from dupin_ray.inspection import Inspection, inspect
    from dupin_ray.result import Result, read_result
    from dupin_ray.runs.review import Case, cases, close, reopen
    from dupin_ray.runs.verdicts import Verdict
    from dupin_ray.show.explanation import Explanation

# These names are imported from their modules on first use, so that --help does not wait for NumPy and Arrow.
_MODULE_OF = {
    "Graph": "api",
    "detect": "api",
    "load": "api",
    "explain": "api",
    "Explanation": "show.explanation",
    "Result": "result",
    "Ring": "result",
    "read_result": "result",
    "Inspection": "inspection",
    "inspect": "inspection",
    "Backtest": "backtesting.outcome",
    "backtest": "backtesting.replay",
    "Case": "runs.review",
    "cases": "runs.review",
    "close": "runs.review",
    "reopen": "runs.review",
    "Verdict": "runs.verdicts",
}

__all__ = [
    "Backtest",
    "CallbackError",
    "Case",
    "ClusterError",
    "DupinError",
    "Explanation",
    "Graph",
    "InputError",
    "Inspection",
    "Metric",
    "OptionError",
    "OutputError",
    "Result",
    "Ring",
    "StorageError",
    "Verdict",
    "WeightError",
    "__version__",
    "backtest",
    "cases",
    "close",
    "detect",
    "explain",
    "inspect",
    "load",
    "read_result",
    "reopen",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'dupin_ray' has no attribute {name!r}")
    module = importlib.import_module(f"dupin_ray.{_MODULE_OF[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
