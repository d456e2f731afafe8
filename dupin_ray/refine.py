"""Closing the gap between the best set that peeling found and the best there is, with a proof."""

from __future__ import annotations

from fractions import Fraction

from dupin_ray.driver.core import CoreTeam
from dupin_ray.driver.subgraph import Subgraph
from dupin_ray.peeling import MAX_TRIMS

# The work budget. A slot is one end of an edge, or one vertex of a clique.
MAX_LISTED_SLOTS = 64_000_000  # of the cliques that are listed, over all workers
MAX_CUT_SLOTS = 50_000_000  # of a core that one worker finishes by minimum cut
MAX_PASSES = 1000
PASSES_BEFORE_CUT = 150
GAP_BEFORE_CUT = Fraction(1, 10_000)  # a cut is quick once the loads are this even


def refine(s: Subgraph, gap: Fraction) -> str | None:
    """Improve S's best set and its bound until they are within `gap`. If they are not, return why."""
    if gap and s.within(gap):
        return None
    _trim_to_core(s)
    if s.within(gap) and (gap or s.density == s.bound):  # at gap 0, the set must also be the largest of its density
        return None
    slots = s.k * s.f
    if s.k > 2 and slots > MAX_LISTED_SLOTS:
        return f"its core has {s.f:,} cliques, and at most {MAX_LISTED_SLOTS // s.k:,} are listed"
    with CoreTeam(s) as core:
        spent = f"its core has {core.slots // s.k:,} edges or cliques, and a minimum cut takes {MAX_CUT_SLOTS // s.k:,}"
        if core.slots <= MAX_CUT_SLOTS:
            core.even_out(gap or GAP_BEFORE_CUT, PASSES_BEFORE_CUT)
            if (gap and s.within(gap)) or core.cut():
                return None
            spent = "a minimum cut of its core ran out of its budget of work"
        core.even_out(gap, MAX_PASSES)
    return f"{spent}, and {MAX_PASSES:,} passes did not close the gap"


def _trim_to_core(s: Subgraph) -> None:
    """Every vertex of a densest set has w >= its density, so those below the best density so far can go."""
    s.rewind_to_before(s.best.density)
    for _ in range(MAX_TRIMS):
        if not s.has_vertex_below(s.best.density):
            break
        size = s.size
        s.remove_below(s.best.density, "refine")
        if s.size > 1000 and size - s.size < size // 100:
            break
    s.keep_if_as_dense()
