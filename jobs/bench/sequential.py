"""The paper's sequential peeling, compiled: the baseline for `dw` and `fd`, which have no compiled peer."""

from __future__ import annotations

import time
from pathlib import Path

import numba
import numpy as np

from bench.measure import Run
from bench.setting import numbered
from dupin_ray.base.arrays import F64, I64, U32, starts_of


def sequential(graph: Path, metric: str) -> Run:
    """Time the peeling alone, once it is compiled."""
    sources, targets, weights = numbered(graph, hubs_first=True)
    if metric == "fd":
        pairs = np.sort(sources << 32 | targets)
        pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
        sources, targets = pairs >> 32, pairs & 0xFFFFFFFF
        weights = 1 / np.log(np.bincount(targets) + 5)[targets]
    ends, weights = np.concatenate([sources, targets]), np.concatenate([weights, weights])
    order = np.sort(ends << 32 | np.arange(len(ends))) & 0xFFFFFFFF
    lists = starts_of(np.bincount(ends)), np.roll(ends, len(sources)).astype(np.uint32)[order], weights[order]
    w = np.bincount(ends, weights).astype(np.float64)
    _peel(np.zeros(2, np.int64), *lists[1:], np.zeros(1))
    began = time.perf_counter()
    density = _peel(*lists, w)
    return Run({"peel": time.perf_counter() - began}, density)


@numba.njit
def _peel(offsets: I64, neighbours: U32, weights: F64, w: F64) -> float:
    """Remove the lightest vertex again and again, using a binary heap that knows each vertex's place."""
    heap = np.argsort(w)
    places = np.argsort(heap)
    f, best = w.sum() / 2, 0.0
    for size in range(len(w), 0, -1):
        best = max(best, f / size)
        u, last, at = heap[0], heap[size - 1], 0
        while 2 * at + 1 < size - 1:
            child = 2 * at + 1
            child += child + 1 < size - 1 and w[heap[child + 1]] < w[heap[child]]
            if w[heap[child]] >= w[last]:
                break
            heap[at], places[heap[child]], at = heap[child], at, child
        heap[at], places[last] = last, at
        places[u] = -1
        f -= w[u]
        for e in range(offsets[u], offsets[u + 1]):
            v = neighbours[e]
            at = places[v]
            if at >= 0:
                w[v] -= weights[e]
                while at and w[heap[(at - 1) // 2]] > w[v]:
                    parent = heap[(at - 1) // 2]
                    heap[at], places[parent], at = parent, at, (at - 1) // 2
                heap[at], places[v] = v, at
    return best
