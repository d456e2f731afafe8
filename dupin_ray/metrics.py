"""The density metrics. A new edge metric is one more line in METRICS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dupin_ray.errors import OptionError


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


METRICS = {"dg": None, "dw": None, "fd": None, "tds": None, "kclids": None}
