"""Closing the gap between the best set that peeling found and the best there is, with a proof."""

from collections.abc import Callable
from fractions import Fraction

from dupin_ray.base.progress import advance
from dupin_ray.search import orders, remnant
from dupin_ray.search.balancing import CoreTeam
from dupin_ray.search.peeling import MAX_TRIMS
from dupin_ray.search.subgraph import PeeledSet

# The work budget. A slot is one end of an edge, or one vertex of a clique.
FEW_SLOTS, FEW_SLOTS_A_VERTEX = 8_000_000, 64  # so few cliques are listed at once, since passes over a list are quicker
MAX_LISTED_SLOTS = 64_000_000  # of the cliques that are listed if counting has not closed the gap
MAX_CUT_SLOTS = 50_000_000  # of a core that one worker finishes by minimum cut
MAX_PASSES = 1000
MAX_COUNTS = 300
PASSES_BEFORE_CUT = 150
GAP_BEFORE_CUT = Fraction(1, 10_000)  # a cut is quick once the loads are this even


def refine(s: PeeledSet, gap: Fraction) -> str | None:
    """Improve S's best set and its bound until they are within `gap`. If they are not, return why."""
    if gap and s.within(gap):
        return None
    if remnant.holds_core(s):
        return _in_one_place(s, _trim_and_refine, gap)
    s.rewind_to_before(s.best.density)
    if remnant.is_small(s):
        return _in_one_place(s, _trim_and_refine, gap)
    _trim(s)
    if remnant.is_small(s):
        return _in_one_place(s, _refine_core, gap)
    return _refine_core(s, gap)


def _in_one_place(s: PeeledSet, work: Callable[[PeeledSet, Fraction], str | None], gap: Fraction) -> str | None:
    """Have one worker do the rest. It cannot show its progress, so say when it is done."""
    spent = remnant.finish(s, work, gap)
    advance("Refining", 1, 1)
    return spent


def _trim_and_refine(s: PeeledSet, gap: Fraction) -> str | None:
    _trim_to_core(s)
    return _refine_core(s, gap)


def _refine_core(s: PeeledSet, gap: Fraction) -> str | None:
    """Even out the loads of S, which holds every densest set: by counting if its cliques are many, then on a list.

    Return None if the gap is closed, and otherwise the words that say which budget ran out.
    """
    if s.k > 2 and s.k * s.f > max(FEW_SLOTS, FEW_SLOTS_A_VERTEX * s.size) and not _settled(s, gap):
        while orders.even_out(s, gap or GAP_BEFORE_CUT, MAX_COUNTS):
            _trim_to_core(s)
        advance("Refining", 1, 1)
        if gap and s.within(gap):
            return None
        _trim_to_core(s)
        if s.k * s.f > MAX_LISTED_SLOTS and not _settled(s, gap):
            return f"its core has {s.f:,} cliques, too many to list, and {s.passes:,} counts did not close the gap"
    if _settled(s, gap):
        return None
    with CoreTeam(s) as core:
        spent = f"its core has {core.slots // s.k:,} edges or cliques, and a minimum cut takes {MAX_CUT_SLOTS // s.k:,}"
        if core.slots <= MAX_CUT_SLOTS:
            core.even_out(gap or GAP_BEFORE_CUT, PASSES_BEFORE_CUT)
            if (gap and s.within(gap)) or core.cut():
                return None
            spent = "a minimum cut of its core ran out of its budget of work"
        core.even_out(gap, MAX_PASSES)
    return f"{spent}, and {MAX_PASSES:,} passes did not close the gap"


def _settled(core: PeeledSet, gap: Fraction) -> bool:
    """Whether the best set is within `gap` of the bound. At gap 0, it must also be the largest of its density."""
    return core.within(gap) and (gap > 0 or core.density == core.bound)


def _trim_to_core(s: PeeledSet) -> None:
    """Every vertex of a densest set has w >= its density, so those below the best density so far can go."""
    s.rewind_to_before(s.best.density)
    _trim(s)


def _trim(s: PeeledSet) -> None:
    """Remove the vertices below the best density, until a trim of a large S takes less than a hundredth of it."""
    for _ in range(MAX_TRIMS):
        if not s.has_vertex_below(s.best.density):
            break
        size = s.size
        s.remove_below(s.best.density, "refine")
        if s.size > 1000 and size - s.size < size // 100:
            break
    s.keep_if_as_dense()
