"""An input that does not change, pinned once and planned again for each way of reading its weights."""

import contextlib
from collections.abc import Iterator

from dupin_ray.base.errors import WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.driver.loading.weight_mode import WeightMode
from dupin_ray.read.plan import planning
from dupin_ray.read.table.rows import Plan, Weights


class Intake:
    """Holds the input's current `plan`, and in `weights` how the rows' weights are being read.

    The argument `weights` says whether the one search to come reads them. It is None if any search may come, and the
    weights are then only tried: a bad one is noted, and the input is read without any.
    """

    def __init__(self, edges: object, reading: Reading, weights: bool | None) -> None:
        self.weights = WeightMode(weights, skips_bad_rows=reading.skip_bad_rows)
        self._planned_as: Weights = "require" if weights else "ignore"
        self.plan = planning.plan(edges, reading, self._planned_as)
        with self.trying_weights():  # Weights that are only tried are planned now, where a fault does no harm.
            self.plan_for(weights=bool(weights))
        for note in self.plan.notes:
            log.info("%s", note)

    def plan_for(self, weights: bool) -> Plan:
        """The plan for a search that does or does not read weights.

        It stays the same object until weights are read another way, by which a caller can tell when to load again.
        """
        mode = self.weights.choose_for(weights)
        if mode != self._planned_as:
            self.plan = planning.reweigh(self.plan, mode)
            self._planned_as = mode
        return self.plan

    @contextlib.contextmanager
    def trying_weights(self) -> Iterator[None]:
        """If weights are only being tried, let a bad one end the block quietly, and go on without weights."""
        try:
            yield
        except WeightError as error:
            if self.weights.current != "try":
                raise
            self.weights.withhold(str(error))
