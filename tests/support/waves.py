"""Waves of a few thousand rows, so that small graphs take the paths of large ones."""

import contextlib

from dupin_ray.worker.graph import loader, shuffle
from dupin_ray.worker.subset import clique_job

SIZES = [(shuffle, "THREAD_WAVE"), (loader, "CACHED_IDS"), (clique_job, "LEAST_FETCH")]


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
