"""The metrics by which rings are found. A new edge metric is one more line in WEIGHTED.

`dg` counts a set's edges, `tds` its triangles and `kclids` its k-cliques. `dw` sums the input's weights, and `fd`
Fraudar's. Each is divided by the set's size to give a density. `surprise` is no density: `chance.py` defines it.
`dw` and `fd` add the vertices' priors, which come from the option `vertices`.
"""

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
    """Return what the input gives: the prior of each vertex, or the summed weight of each pair's rows."""
    return batch.weight


def fraudar_weight(edges: Any) -> Any:
    """Return Fraudar's weight for each edge, which is lower the more popular its target is (Hooi et al., 2016)."""
    import numpy as np  # not at the top, so that --help answers at once

    return 1 / np.log(edges.target_degree + 5)


# These edge weights depend on the target's degree alone. They take few values, so each is stored as a small code.
BY_TARGET_DEGREE = (fraudar_weight,)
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
