"""The most even mixture of some vectors of loads, by Wolfe's method for the nearest point of a polytope (1976)."""

from itertools import compress

import numpy as np

from dupin_ray.base.arrays import F64, Mask

MOST_VECTORS = 64  # that a mixture holds
MOST_VALUES = 1 << 27  # in all of its vectors together, though it always has room for four vectors


class Mixture:
    """`loads` is the weighted mean of the vectors that is nearest to being all ones. A vector has a load a vertex.

    Loads are in units of about the best density, so that even ones are all near 1.
    """

    def __init__(self, loads: F64) -> None:
        self._room = max(4, min(MOST_VECTORS, MOST_VALUES // len(loads)))
        self._vectors: list[F64] = []
        self._parts = np.zeros(0)  # (vectors,) the share of each in the mixture
        self._products = np.zeros((0, 0))  # (vectors, vectors) the mean of (a - 1) (b - 1) for each two of them
        self.add(loads)

    def add(self, loads: F64) -> None:
        """Take in another vector and mix again. Vectors that get no part in the mixture are dropped."""
        if len(self._vectors) == self._room:  # start again from the mixture so far
            self._keep(np.zeros(self._room, bool))
            self._append(self.loads, 1.0)
        self._append(loads, 0.0 if self._vectors else 1.0)
        while True:
            # Find the best parts that add up to 1, of any sign. The small diagonal keeps the system solvable.
            ridge = 1 + np.diag(self._products.diagonal() * 1e-12 + 1e-14)
            wanted = np.linalg.solve(self._products + ridge, np.ones(len(self._parts)))
            wanted /= wanted.sum()
            if (wanted > 0).all():
                break
            # Go towards it until one part is 0, and drop that vector.
            reach = np.where(wanted > 0, np.inf, self._parts / np.maximum(self._parts - wanted, 1e-300))
            self._parts = np.maximum(self._parts + reach.min() * (wanted - self._parts), 0)
            self._keep(np.arange(len(reach)) != reach.argmin())
        self._parts = wanted.astype(np.float64)
        self.loads: F64 = sum((part * vector for part, vector in zip(wanted, self._vectors, strict=True)), 0 * loads)

    def _append(self, loads: F64, part: float) -> None:
        self._vectors.append(loads)
        self._parts, self._products = np.append(self._parts, part), np.pad(self._products, (0, 1))
        # Not by BLAS, whose sums depend on its threads.
        self._products[-1] = self._products[:, -1] = [((loads - 1) * (other - 1)).mean() for other in self._vectors]

    def _keep(self, kept: Mask) -> None:
        self._vectors = list(compress(self._vectors, kept))
        self._parts, self._products = self._parts[kept], self._products[np.ix_(kept, kept)]
