"""Small waves and budgets, so that small graphs take the paths of large ones."""

import contextlib

import pytest

from dupin_ray.worker.building import loader, shuffle
from dupin_ray.worker.subset import clique_job

SIZES = [
    (shuffle, "THREAD_WAVE"),
    (loader, "CACHED_TEXTS"),
    (loader, "CACHED_INTEGERS"),
    (loader, "FIRST_WAVE"),
    (clique_job, "LEAST_FETCH"),
]


class Sizes:
    """Sets them in the process of the worker that creates it."""

    def __init__(self, _worker, sizes):
        for (module, name), size in zip(SIZES, sizes, strict=True):
            setattr(module, name, size)


@contextlib.contextmanager
def small_waves(team):
    usual = [getattr(module, name) for module, name in SIZES]
    team.create(Sizes, [2000] * len(SIZES))
    try:
        yield
    finally:
        team.create(Sizes, usual)


@contextlib.contextmanager
def counting_alone(counts=300):
    """Refine as if the cliques were too many to list."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "FEW_ENDS": 0,
            "FEW_ENDS_A_VERTEX": 0,
            "MAX_LISTED_ENDS": 0,
            "MAX_COUNTS": counts,
        }.items():
            patch.setattr(f"dupin_ray.search.refine.{name}", value)
        yield
