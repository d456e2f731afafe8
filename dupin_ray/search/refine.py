"""Closing the gap between the best set that peeling found and the best there is, with a proof."""

from fractions import Fraction

from dupin_ray.search.balancing import CoreTeam
from dupin_ray.search.peeling import MAX_TRIMS
from dupin_ray.search.subgraph import Subgraph

# The work budget. A slot is one end of an edge, or one vertex of a clique.
MAX_LISTED_SLOTS = 64_000_000  # of the cliques that are listed, over all workers
MAX_CUT_SLOTS = 50_000_000  # of a core that one worker finishes by minimum cut
MAX_PASSES = 1000
MAX_FINE_STEPS = 24
FINE_STEP, FALLEN = Fraction(11, 10), Fraction(9, 10)
PASSES_BEFORE_CUT = 150
GAP_BEFORE_CUT = Fraction(1, 10_000)  # a cut is quick once the loads are this even


def refine(s: Subgraph, gap: Fraction) -> str | None:
    """Improve S's best set and its bound until they are within `gap`. If they are not, return why."""
    if gap and s.within(gap):
        return None
    _trim_to_core(s)
    if _too_many_to_list(s) and not _settled(s, gap):
        _peel_finely(s)
        _trim_to_core(s)
    if _settled(s, gap):
        return None
    if _too_many_to_list(s):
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


def _settled(core: Subgraph, gap: Fraction) -> bool:
    """At gap 0, the best set must also be the largest of its density."""
    return core.within(gap) and (gap > 0 or core.density == core.bound)


def _too_many_to_list(core: Subgraph) -> bool:
    return core.k > 2 and core.k * core.f > MAX_LISTED_SLOTS


def _peel_finely(s: Subgraph) -> None:
    """Come close to peeling one vertex at a time, which needs no list of cliques and mostly finds the optimum."""
    for _ in range(MAX_FINE_STEPS):
        if s.density > s.best.density * FALLEN:
            s.remove_up_to(max(Fraction(s.lightest), s.density) * FINE_STEP, "refine")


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
