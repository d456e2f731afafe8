"""Results made by hand, for tests of what happens to a result after the detection."""

import numpy as np
import pyarrow as pa

from dupin_ray.base.record import Picture, Ring, Step
from dupin_ray.result import Result

TRACE = (Step("start", 90, 0.5), Step("round", 20, 1.25), Step("trim", 9, 1.4), Step("refine", 4, 1.5))
PICTURE = Picture([[0, 4, 1], [4, 2, 0], [1, 0, 0]], [2, 2, 5], [2, 2, 5], ring_rows=2, ring_columns=2)


def sample(ids=("ann", "bo", "cy", "di"), *, rings=1, evidence=False, side=None, **fields):
    """A result whose members are `ids`, cut into `rings` equal parts. `fields` replace those of the Result."""
    ids = ids if isinstance(ids, pa.Array) else pa.array(ids)
    n = len(ids)
    size = n // max(rings, 1)
    members = pa.table(
        {
            "ring": (np.arange(n) // max(size, 1) + 1).astype(np.int32),
            "id": ids,
            "side": pa.repeat(pa.scalar(side, pa.string()), n),
            "score": np.arange(n, 0, -1, dtype=np.float64),
            "share": np.linspace(1, 0.1, n),
            "component": np.ones(n, np.int32),
        }
    )
    edges = (
        pa.table({"ring": pa.array([1], pa.int32()), "source": ids[:1], "target": ids[1:2], "weight": [2.5]})
        if evidence
        else None
    )
    defaults = {
        "rings": [Ring(i + 1, size, 1.5, 1.501, True, 1, 1, 12, 1, TRACE, PICTURE) for i in range(rings)],
        "settings": {"metric": "dg", "epsilon": 0.1, "refine": True, "gap": 0.001, "workers": 2},
        "input": {"files": 1, "rows": 48, "self_loops": 3, "bad_rows": 0, "vertices": 90, "edges": 45},
        "seconds": {"start": 0.25, "load": 0.5, "peel": 0.125, "refine": 0.125},
        "cluster": {"nodes": 1, "recoveries": 0},
        "warnings": [],
    }
    return Result(members=members, edges=edges, **defaults | fields)
