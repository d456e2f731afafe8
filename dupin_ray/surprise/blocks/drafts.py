"""The window's links as drafts of graphs, from which the lenses start."""

from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import U32
from dupin_ray.surprise.blocks.graph import Draft
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.worker import Worker


def links(worker: Worker, as_payees: bool) -> Draft:
    """The window's distinct pairs. With `as_payees` they have a direction, and each payee is a copy of its account.

    Either way, chance knows a vertex by its account's degree.
    """
    normal = worker.part(Normal)
    if not as_payees:
        return Draft(normal.once, normal.mirror, degrees=normal.degrees)
    paid = normal.paid
    payees: U32 = where(paid.lengths() > 0)
    offsets = np.concatenate([np.zeros(len(normal.degrees) + 1, np.int64), paid.stops[payees]])
    degrees = np.concatenate([normal.degrees, normal.degrees[payees]])
    return Draft(replace(paid, offsets=offsets), copies=payees, degrees=degrees)
