"""Rings planted in a graph, and graphs shuffled so that they have none.

A graph is an array of (source, target) rows. In a two-sided graph no number is on both sides.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dupin_ray.base.arrays import I64

Camouflage = Literal["none", "random", "popular", "reverse"]


@dataclass(frozen=True)
class Planting:
    """A random block. Camouflage adds one edge to an honest vertex for each edge of the block.

    `random` and `popular` go from the ring's sources to honest targets, picked evenly or in proportion to their rows.
    `reverse` goes from honest sources, picked evenly, to the ring's targets.
    """

    sources: int
    targets: int
    density: float
    camouflage: Camouflage = "none"
    hijacked: bool = False  # the sources are honest accounts, which keep their own edges

    def __str__(self) -> str:
        return f"{self.sources}x{self.targets} at {self.density}, {'hijacked, ' * self.hijacked}{self.camouflage}"


DISGUISES: tuple[tuple[Camouflage, bool], ...] = (
    ("none", False),
    ("random", False),
    ("popular", False),
    ("popular", True),
    ("reverse", True),
)
PLANTINGS = tuple(Planting(*shape, *how) for shape in ((200, 200, 0.04), (50, 20, 0.4)) for how in DISGUISES)


def plant(rows: I64, planting: Planting, seed: int, first_number: int | None = None) -> tuple[I64, I64]:
    """The rows with a ring added, and the ring's members: those with at least one of its edges.

    New accounts are numbered from `first_number`, or else from above all others.
    """
    rng, new = np.random.default_rng([seed, 1]), first_number or int(rows.max()) + 1
    honest_sources, honest_targets = (np.flatnonzero(np.bincount(end)) for end in rows.T)
    targets = new + np.arange(planting.targets)
    sources = new + planting.targets + np.arange(planting.sources)
    if planting.hijacked:
        sources = rng.choice(honest_sources, planting.sources, replace=False)
    u, v = np.nonzero(rng.random((planting.sources, planting.targets)) < planting.density)
    ring = np.stack([sources[u], targets[v]], axis=1)
    cover = ring[:0] if planting.camouflage == "none" else ring.copy()
    if planting.camouflage == "reverse":
        cover[:, 0] = rng.choice(honest_sources, len(cover))
    else:
        cover[:, 1] = rng.choice(rows[:, 1] if planting.camouflage == "popular" else honest_targets, len(cover))
    return np.concatenate([rows, ring, cover]), np.unique(ring)


def shuffled(rows: I64, two_sided: bool, seed: int, sweeps: int = 30) -> I64:
    """The distinct pairs, rewired so that each vertex keeps its degree exactly.

    A sweep pairs the edges at random, and swaps the targets of each two unless that would make a loop or a repeat.
    """
    rng, n = np.random.default_rng([seed, 2]), int(rows.max()) + 1

    def keys(edges: I64) -> I64:
        return edges.min(axis=1) * n + edges.max(axis=1)

    rows = rows[rows[:, 0] != rows[:, 1]]
    edges = rows[np.unique(keys(rows), return_index=True)[1]]
    half = len(edges) // 2
    for _ in range(sweeps):
        edges = edges[rng.permutation(len(edges))]
        if not two_sided:
            edges = np.where(rng.random((len(edges), 1)) < 0.5, edges, edges[:, ::-1])
        old = edges[: 2 * half]
        new = np.stack([old[:, 0], np.roll(old[:, 1], half)], axis=1)
        _, which, copies = np.unique(keys(np.concatenate([new, edges])), return_inverse=True, return_counts=True)
        free = (copies[which[: 2 * half]] == 1) & (new[:, 0] != new[:, 1])
        swap = free & np.roll(free, half)
        old[swap] = new[swap]
    return edges
