"""The batches that a user's callbacks are given, and the checks on what they return.

`vsusp` weighs vertices, `esusp` weighs edges, and `is_benign` picks vertices to leave out. Each field of a batch is an
array with a value for each item, and is computed when it is first read.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U32, Array
from dupin_ray.base.errors import CallbackError, DupinError
from dupin_ray.worker.graph.store import Store

BATCH = 1 << 17  # the most vertices or edges in one call of a callback


class WeightsWithheld(DupinError):
    """A callback read `weight`, which was left out of the load. The driver loads again, with it."""


class Vertices:
    """A batch of vertices, for `vsusp`. `vertices` are their local indices."""

    def __init__(self, store: Store, vertices: U32) -> None:
        self._store, self._vertices = store, vertices

    def __len__(self) -> int:
        return len(self._vertices)

    @cached_property
    def id(self) -> Array:
        """The ids as the user gave them: an array of integers, or else of Python objects."""
        ids, _ = self._named
        return ids.to_numpy().copy() if pa.types.is_integer(ids.type) else np.array(ids.to_pylist(), object)

    @cached_property
    def column(self) -> Array:
        """The name of a target's column, if there are several target columns, and else None."""
        if self._store.layout.targets is None:
            return np.full(len(self), None, object)
        _, columns = self._named
        return np.array(columns.to_pylist(), object)

    @cached_property
    def _named(self) -> tuple[pa.Array, pa.Array]:
        """The ids as the user gave them, and the names of their columns."""
        ids, is_target = self._store.named(self._vertices)
        targets = self._store.layout.targets
        if targets is None:
            return ids, pa.nulls(len(ids))
        return targets.unprefixed(ids, is_target)

    @cached_property
    def side(self) -> Array:
        """Each vertex's side, "source" or "target", in a bipartite graph, and else None."""
        names = ["source", "target"] if self._store.layout.bipartite else [None, None]
        is_target = self._store.ids.ids(self._vertices).is_target
        return np.array(names, object)[is_target.view(np.uint8)]

    @cached_property
    def weight(self) -> F64:
        """The weight that `--vertices` gives each vertex, its prior, or 0."""
        return np.zeros(len(self)) if self._store.priors is None else self._store.priors[self._vertices]

    @cached_property
    def degree(self) -> I64:
        """The number of distinct neighbours in the whole graph."""
        return self._store.degrees[self._vertices]


class PeeledVertices(Vertices):
    """A batch of the vertices that peeling has left, with their present peeling weights, for `is_benign`."""

    def __init__(self, store: Store, vertices: U32, peeling_weight: F64) -> None:
        super().__init__(store, vertices)
        self.peeling_weight = peeling_weight


class Edges:
    """A batch of distinct ordered pairs, for `esusp`: the entries `at` of the Store's pairs, in their targets' lists.

    A source may be another worker's vertex, so `source_facts` has the "degree" and any "prior" of every vertex number.
    """

    def __init__(self, store: Store, at: slice, source_facts: dict[str, Array]) -> None:
        self._store, self._at, self._source_facts = store, at, source_facts

    def __len__(self) -> int:
        return self._at.stop - self._at.start

    @cached_property
    def weight(self) -> F64:
        """The sum of the weights of each pair's rows. Without a weight column, a row weighs 1."""
        if self._store.layout.weights_withheld:
            raise WeightsWithheld
        return self.count.astype(np.float64) if self._store.sums is None else self._store.sums[self._at].copy()

    @cached_property
    def count(self) -> I64:
        """The number of each pair's rows."""
        assert self._store.counts is not None
        return self._store.counts[self._at].astype(np.int64)

    @cached_property
    def source_degree(self) -> I64:
        """The number of distinct targets that each pair's source has."""
        return self._source_facts["degree"][self._store.pairs.neighbours[self._at]].astype(np.int64)

    @cached_property
    def target_degree(self) -> I64:
        """The number of distinct sources that each pair's target has, which is the length of its list."""
        first, last = self._targets[0], self._targets[-1]
        offsets = self._store.pairs.offsets[first : last + 2]  # the starts of their lists, and the stop of the last
        pairs_in_batch = np.diff(offsets.clip(self._at.start, self._at.stop))  # The batch may cut the outer two lists.
        return np.repeat(np.diff(offsets).astype(np.int64), pairs_in_batch)

    @cached_property
    def source_weight(self) -> F64:
        """The prior of each pair's source, or 0."""
        if self._store.priors is None:
            return np.zeros(len(self))
        return self._source_facts["prior"][self._store.pairs.neighbours[self._at]]

    @cached_property
    def target_weight(self) -> F64:
        """The prior of each pair's target, or 0."""
        return np.zeros(len(self)) if self._store.priors is None else self._store.priors[self._targets]

    @cached_property
    def _targets(self) -> U32:
        """The local index of each pair's target."""
        return self._store.pairs.local_holders(self._at.start, np.empty(len(self), np.uint32))


def ask(name: str, callback: Callable[[Any], Any], batch: Vertices | Edges) -> Array:
    """Call a user's callback, and return one finite, non-negative number for each item of the batch.

    If the callback fails or answers anything else, raise a CallbackError that calls it `name`.
    """
    try:
        with np.errstate(all="ignore"):
            answer = np.asarray(callback(batch))
    except (WeightsWithheld, MemoryError):
        raise
    except Exception as error:
        raise CallbackError(f"{name} raised {type(error).__name__}: {error}") from error
    is_numeric = answer.dtype.kind in "biuf"  # booleans, signed or unsigned integers, or floats
    if not is_numeric or answer.shape not in ((), (len(batch),)):
        raise CallbackError(
            f"{name} returned {answer.dtype} values of shape {answer.shape} for a batch of {len(batch)}. "
            "Return one number for each item, or one for all."
        )
    if not (answer.min() >= 0 and np.isfinite(answer.max())):  # A NaN fails both tests.
        value = answer[~(np.isfinite(answer) & (answer >= 0))].flat[0]
        raise CallbackError(f"{name} returned {value}. Its results must be finite and not negative.")
    return np.broadcast_to(answer, len(batch))
