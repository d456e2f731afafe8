"""The columns by which a result's tables name accounts."""

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import Mask, to_arrow
from dupin_ray.read.parsing.values import strings
from dupin_ray.worker.graph.store import Layout


def id_columns(ids: pa.Array, is_target: Mask, layout: Layout) -> dict[str, pa.Array]:
    """The columns `id` and `side`, and with several targets `column`, of ids as `Store.named` gives them."""
    sides = side_column(is_target, layout.bipartite)
    if layout.targets is None:
        return {"id": ids, "side": sides}
    bare_ids, columns = layout.targets.unprefixed(ids, is_target)
    return {"id": bare_ids, "side": sides, "column": columns}


def side_column(is_target: Mask, two_sided: bool) -> pa.Array:
    """The column `side`, which is null in a one-sided graph."""
    if not two_sided:
        return pa.nulls(len(is_target), pa.string())
    return strings([b"source", b"target"]).cast(pa.string()).take(to_arrow(is_target.view(np.uint8)))
