"""An input that does not change, pinned once and planned again for each way of reading its weights."""

import contextlib
from collections.abc import Iterator

from dupin_ray.base.errors import WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.driver.weight_mode import WeightMode
from dupin_ray.read import planning
from dupin_ray.read.table.rows import Plan, Weights


class Intake:
    """`weights` says whether the one search to come reads them, and is None if any search may come."""

    def __init__(self, edges: object, reading: Reading, weights: bool | None) -> None:
        self.weights = WeightMode(weights, skips_bad_rows=reading.skip_bad_rows)
        self._planned_as: Weights = "require" if weights else "ignore"
        self.plan = planning.plan(edges, reading, self._planned_as)
        with self.trying_weights():
            self.plan_for(weights=bool(weights))
        for note in self.plan.notes:
            log.info("%s", note)

    def plan_for(self, weights: bool) -> Plan:
        """The plan for a search that does or does not read weights. It is the same object while the mode is."""
        mode = self.weights.choose_for(weights)
        if mode != self._planned_as:
            self.plan = planning.reweigh(self.plan, mode)
            self._planned_as = mode
        return self.plan

    @contextlib.contextmanager
    def trying_weights(self) -> Iterator[None]:
        """Note a bad weight instead of raising it, if weights are only being tried."""
        try:
            yield
        except WeightError as error:
            if self.weights.current != "try":
                raise
            self.weights.withhold(str(error))
