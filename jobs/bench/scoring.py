"""How well the rings that were found fit those that were planted."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def best_ring(members: pa.Table, planted: pa.Array | pa.ChunkedArray) -> tuple[float, int]:
    """The F1 of the ring that best fits the planted ids, and its number. `members` has the columns `ring` and `id`."""
    rings = members["ring"].to_numpy()
    is_planted = pc.is_in(members["id"], planted.cast(members["id"].type)).to_numpy()
    sizes = np.bincount(rings, minlength=1)
    scores = 2 * np.bincount(rings[is_planted], minlength=len(sizes)) / (sizes + len(planted))
    return float(scores.max()), int(scores.argmax())


def best_rings(members: pa.Table, truth: pa.Table, kinds: Iterable[str]) -> dict[str, tuple[float, int]]:
    """`best_ring` for each kind of planted ring. `truth` has the columns `kind` and `id`."""
    return {kind: best_ring(members, truth.filter(pc.field("kind") == kind)["id"]) for kind in kinds}


def scores_and_count(members: pa.Table, truth: pa.Table, kinds: Iterable[str]) -> list[float]:
    """The best F1 for each kind of planted ring, and then how many rings were found."""
    scores = [f1 for f1, _ in best_rings(members, truth, kinds).values()]
    return [*scores, len(members["ring"].unique())]
