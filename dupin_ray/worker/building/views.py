"""Building a view from the stored pairs."""

from dupin_ray.base.arrays import F64
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.graph.adjacency import View
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


class ViewBuilder:
    """Makes the two halves of a view. `once` starts as the Store's pairs, without weights.

    Another part may then replace `once` by the same lists with weights, and set `priors`, the vertices' weights. Or a
    first shuffle may fold the two directions of each pair into one edge. The last shuffle makes its mirror. A shuffle
    is `begin`, then the Transposer's waves, and then `fold` or `finish`.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._store = worker, worker.part(Store)
        self.once = self._store.pairs
        self.priors: F64 | None = None

    def begin(self, folding: bool) -> None:
        """Start the shuffle that folds `once`, which must then have no weights, or else the one that mirrors it."""
        self._store.drop_view()
        self._worker.create(Transposer, self.once, folding)

    def fold(self) -> None:
        """End the folding shuffle: `once` becomes the lists that have each pair once, whatever its direction."""
        self.once = self._worker.part(Transposer).finish()

    def finish(self) -> None:
        """End the mirroring shuffle, and hand the view to the Store."""
        mirror = self._worker.part(Transposer).finish()
        self._store.keep_view(View(self.once, mirror, self.priors))
        self._worker.drop(ViewBuilder)
