"""The most even convex combination of some vectors, by Wolfe's method for the nearest point of a polytope (1976).

Each vector has a load for each vertex: the cliques that the vertex was given. Loads are in units of about the best
density, so even loads are all near 1, and the most even mixture is the one that is nearest to all ones.
"""

from itertools import compress

import numpy as np

from dupin_ray.base.arrays import F64, Mask

MOST_VECTORS = 64  # that a mixture holds
MOST_VALUES = 1 << 27  # in all of its vectors together
LEAST_ROOM = 4  # the vectors that a mixture may hold, however long they are
RELATIVE_RIDGE = 1e-12  # These two enlarge the diagonal of a linear system, so that it can always be solved.
ABSOLUTE_RIDGE = 1e-14
TINY = 1e-300  # stands in for a divisor of 0


class Mixture:
    """Holds some vectors (vertices,), beginning with one. Its `loads` (vertices,) are their most even mixture."""

    def __init__(self, loads: F64) -> None:
        self._room = max(LEAST_ROOM, min(MOST_VECTORS, MOST_VALUES // len(loads)))  # for vectors
        self._vectors: list[F64] = []
        self._shares = np.zeros(0)  # (vectors,) the share of each in the mixture. They add up to 1
        # (vectors, vectors) the mean of (a - 1) (b - 1) for each two vectors a and b. The mean square of a mixture's
        # distance from all ones is therefore shares @ products @ shares.
        self._products = np.zeros((0, 0))
        self.loads: F64
        self.add(loads)

    def add(self, loads: F64) -> None:
        """Take in another vector, and mix again. Vectors that get no share of the mixture are dropped."""
        if len(self._vectors) == self._room:
            self._collapse()
        self._append(loads, share=0.0 if self._vectors else 1.0)
        wanted = self._best_shares_of_any_sign()
        while not (wanted > 0).all():
            self._drop_one_on_the_way_to(wanted)
            wanted = self._best_shares_of_any_sign()
        self._shares = wanted.astype(np.float64)
        terms = (share * vector for share, vector in zip(wanted, self._vectors, strict=True))
        self.loads = sum(terms, start=0 * loads)

    def _collapse(self) -> None:
        """Make room, by replacing all the vectors with their present mixture."""
        self._keep(np.zeros(self._room, bool))
        self._append(self.loads, share=1.0)

    def _best_shares_of_any_sign(self) -> F64:
        """Return the shares that add up to 1 and come nearest to all ones, if a share may also be negative.

        They are in proportion to the solution x of `products @ x = 1`. Adding 1 to every product leaves the best shares
        as they are, and keeps the system solvable when some mixture is exactly all ones.
        """
        addend = 1 + np.diag(self._products.diagonal() * RELATIVE_RIDGE + ABSOLUTE_RIDGE)
        solution = np.linalg.solve(self._products + addend, np.ones(len(self._shares)))
        return np.asarray(solution / solution.sum(), np.float64)

    def _drop_one_on_the_way_to(self, wanted: F64) -> None:
        """Move the shares straight towards `wanted` until the first of them is 0, and drop that share's vector."""
        falls = np.maximum(self._shares - wanted, TINY)
        zero_at = np.where(wanted > 0, np.inf, self._shares / falls)  # for each share, as a fraction of the whole way
        self._shares = np.maximum(self._shares + zero_at.min() * (wanted - self._shares), 0)
        self._keep(np.arange(len(zero_at)) != zero_at.argmin())

    def _append(self, loads: F64, share: float) -> None:
        """Hold one more vector, with its share and its row and column of products."""
        self._vectors.append(loads)
        self._shares = np.append(self._shares, share)
        # These are not dot products by BLAS, whose sums depend on its number of threads.
        with_each = [((loads - 1) * (other - 1)).mean() for other in self._vectors]
        self._products = np.pad(self._products, (0, 1))
        self._products[-1] = with_each
        self._products[:, -1] = with_each

    def _keep(self, kept: Mask) -> None:
        """Drop every vector for which `kept` (vectors,) is False, with its share and its products."""
        self._vectors = list(compress(self._vectors, kept))
        self._shares = self._shares[kept]
        self._products = self._products[np.ix_(kept, kept)]
