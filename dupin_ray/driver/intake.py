"""The pinned input, and how its weights are read."""

import contextlib
from collections.abc import Iterator

from dupin_ray.base.errors import WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.read import planning
from dupin_ray.read.table.rows import Plan, Weights


class Intake:
    """`weights` says whether the one search to come reads them. With None they are tried, for any search.

    If one then proves bad, the rows are read without them, and a search that needs them gets that error. With
    `skip_bad_rows` it gets a plan of its own instead, because it sees other rows.
    """

    def __init__(self, edges: object, reading: Reading, weights: bool | None) -> None:
        self._skipping = reading.skip_bad_rows
        self._fault: str | None = None
        self._mode: Weights = "require" if weights else "ignore"
        self.plan = planning.plan(edges, reading, self._mode)
        if weights is None:
            self._mode = "try"
            with self.trying_weights():
                self.plan = planning.reweigh(self.plan, "try")
        for note in self.plan.notes:
            log.info("%s", note)

    @property
    def withholds_weights(self) -> bool:
        return self._fault is not None and self._mode == "ignore"

    def plan_for(self, weights: bool) -> Plan:
        if self._fault is not None:
            if weights and not self._skipping:
                raise WeightError(self._fault)
            mode: Weights = "require" if weights else "ignore"
            if mode != self._mode:
                self.plan, self._mode = planning.reweigh(self.plan, mode), mode
        return self.plan

    @contextlib.contextmanager
    def trying_weights(self) -> Iterator[None]:
        """Note a bad weight instead of raising it, if weights are only being tried."""
        try:
            yield
        except WeightError as error:
            if self._mode != "try":
                raise
            self._fault = str(error)
