"""Random rows and ids for test graphs.

The rows come from R-MAT (Chakrabarti, Zhan and Faloutsos, 2004), with Graph500's odds. It chooses one of the four
quadrants of the adjacency matrix, then a quadrant of that, and so on. The choice at each depth gives one bit of the
source and one of the target: (0, 0) for quadrant A, (0, 1) for B, (1, 0) for C and (1, 1) for D.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U64
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U

# The odds of quadrant A, of A or B, and of A, B or C, out of 65536.
A, AB, ABC = (U(round(odds * 65536)) for odds in (0.57, 0.76, 0.95))
GAMMA = U(0x9E3779B97F4A7C15)  # the step between the states of SplitMix64
MOST_WORDS = 16  # the random words that are set aside for each row, which are enough for a depth of 64


@helper
def _splitmix(x: Any) -> Any:
    """The finalizer of SplitMix64, which turns serial numbers into random words."""
    x = (x ^ (x >> U(30))) * U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> U(27))) * U(0x94D049BB133111EB)
    return x ^ (x >> U(31))


@kernel
def rmat_rows(scale: int, seed: int, first: int, sources: I64, targets: I64) -> None:
    """Fill `sources` and `targets` with vertices below 2^scale, for the rows from number `first` on.

    A row depends only on the seed and its number.
    """
    stream = _splitmix(U(seed))
    for i in range(len(sources)):
        sources[i] = targets[i] = 0
    for group in range((scale + 3) // 4):  # One random word settles a group of four depths, with 16 bits for each.
        for i in range(len(sources)):
            word = _splitmix(stream + U((first + i) * MOST_WORDS + group) * GAMMA)
            for depth in range(4):
                dice = (word >> U(16 * depth)) & U(65535)
                sources[i] = sources[i] << 1 | (dice >= AB)
                targets[i] = targets[i] << 1 | (((dice >= A) & (dice < AB)) | (dice >= ABC))
    surplus = -scale % 4  # the depths of the last group that go beyond `scale`
    for i in range(len(sources)):
        sources[i] >>= surplus
        targets[i] >>= surplus


@kernel
def scatter_ids(vertices: I64) -> None:
    """Replace vertex numbers by sparse ids below 2^63, one to one: every step is invertible on 63 bits."""
    mask = U(2**63 - 1)
    for i in range(len(vertices)):
        x = (U(vertices[i]) + U(1)) * U(0xBF58476D1CE4E5B9) & mask
        x = (x ^ (x >> U(29))) * U(0x94D049BB133111EB) & mask
        vertices[i] = x ^ (x >> U(31))


@kernel
def random_words(vertices: I64, seed: int, out: U64) -> None:
    """Fill `out`, of shape (n, 2), with two random words for each of n vertices, from just the vertex and the seed."""
    for i in range(len(vertices)):
        out[i, 0] = _splitmix(_splitmix(U(seed)) + U(vertices[i]) * GAMMA)
        out[i, 1] = _splitmix(out[i, 0])
