"""The density metrics. A new edge metric is one more line in WEIGHTED."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dupin_ray.base.errors import OptionError


@dataclass(frozen=True)
class Metric:
    """A custom density: `vsusp` summed over a set's vertices, plus `esusp` over the ordered pairs inside it.

    Each callback takes a batch of NumPy arrays and returns one non-negative number an item, or one for all.
    Without `vsusp` a vertex weighs 0. Without `esusp` a pair weighs 1.
    """

    vsusp: Callable[[Any], Any] | None = None
    esusp: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        for name, callback in (("vsusp", self.vsusp), ("esusp", self.esusp)):
            if callback is not None and not callable(callback):
                raise OptionError(f"{name} must be a function of a batch, not {callback!r}.")


def given_weight(batch: Any) -> Any:
    """A vertex's prior, or the summed weight of a pair's rows."""
    return batch.weight


def fraudar_weight(edges: Any) -> Any:
    """An edge to a popular target counts for less (Hooi et al., 2016)."""
    import numpy as np  # not at the top, so that --help answers at once

    return 1 / np.log(edges.target_degree + 5)


BY_TARGET_DEGREE = (fraudar_weight,)  # these read nothing else, so their few results are stored as small codes
WEIGHTED = {
    "dw": Metric(vsusp=given_weight, esusp=given_weight),
    "fd": Metric(vsusp=given_weight, esusp=fraudar_weight),
}
METRICS = ("dg", *WEIGHTED, "tds", "kclids", "surprise")


def has_shortcut(metric: Metric) -> bool:
    """Whether a metric's weights are known without calling it on every vertex and pair.

    That holds if a vertex weighs its prior, and a pair either the sum of its rows or a function of its target's degree.
    Such a metric needs less of the rows, and a live graph edits its view in place. Any other may read any field, so its
    callbacks are asked anew for each search.
    """
    return metric.vsusp is given_weight and metric.esusp in (given_weight, *BY_TARGET_DEGREE)
