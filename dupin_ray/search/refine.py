"""Closing the gap between the best set that peeling found and the best there is, with a proof.

Every vertex of a densest set adds at least that set's density to its weight. So trimming the vertices that add less
than the best density so far leaves a core that contains every densest set. The weight of each edge or clique of the
core is then shared among its ends, and no set is denser than the largest load on a vertex. Passes even out the loads,
from a list (`balancing.py`) or by counting cliques (`orders.py`), and a minimum cut can finish exactly. The best set is
within a `gap` when the bound is at most 1 + gap times its density.
"""

from collections.abc import Callable
from fractions import Fraction

from dupin_ray.base.progress import advance
from dupin_ray.search import orders, remnant
from dupin_ray.search.balancing import CoreTeam
from dupin_ray.search.peeling import MAX_TRIMS
from dupin_ray.search.subgraph import PeeledSet

# The work budget. An edge has two ends, and a clique k.
FEW_ENDS = 8_000_000  # Cliques with so few ends are listed at once, since passes over a list are quicker.
FEW_ENDS_A_VERTEX = 64  # So are cliques with so few ends for each vertex of the core.
MAX_LISTED_ENDS = 64_000_000  # of the cliques that are listed if counting has not closed the gap
MAX_CUT_ENDS = 50_000_000  # of a core that one worker finishes by minimum cut
MAX_PASSES = 1000  # over a list
MAX_COUNTS = 300  # passes that count the cliques instead
PASSES_BEFORE_CUT = 150
GAP_BEFORE_CUT = Fraction(1, 10_000)  # a cut is quick once the loads are this even

LARGE_CORE = 1000  # With more vertices than this, trimming stops once a trim takes under a hundredth of them.


def refine(s: PeeledSet, gap: Fraction) -> str | None:
    """Improve S's best set and its bound until they are within `gap`.

    Return None, or the words that say which budget ran out. The last passes may have closed the gap all the same, so
    the caller must check the bound before it uses those words.
    """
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
    """Have one worker run `work(s, gap)`, and return its result. A worker cannot show progress, so show the end."""
    why_open = remnant.finish(s, work, gap)
    advance("Refining", 1, 1)
    return why_open


def _trim_and_refine(s: PeeledSet, gap: Fraction) -> str | None:
    _trim_to_core(s)
    return _refine_core(s, gap)


def _refine_core(s: PeeledSet, gap: Fraction) -> str | None:
    """Even out the loads of S, which holds every densest set: by counting if its cliques are many, then on a list.

    The result is that of `refine`.
    """
    # Under a clique metric f is the number of cliques, so k f is the number of ends.
    has_many_cliques = s.k > 2 and s.k * s.f > max(FEW_ENDS, FEW_ENDS_A_VERTEX * s.size)
    if has_many_cliques and not _settled(s, gap):
        while orders.even_out(s, gap or GAP_BEFORE_CUT, MAX_COUNTS):
            _trim_to_core(s)
        advance("Refining", 1, 1)
        if gap and s.within(gap):
            return None
        _trim_to_core(s)
        if s.k * s.f > MAX_LISTED_ENDS and not _settled(s, gap):
            return f"its core has {s.f:,} cliques, too many to list, and {s.passes:,} counts did not close the gap"
    if _settled(s, gap):
        return None
    return _refine_on_list(s, gap)


def _refine_on_list(s: PeeledSet, gap: Fraction) -> str | None:
    """List the edges or cliques of S, make passes over them, and cut if the gap stays open and S is small enough.

    Return None if the cut or the passes before it closed the gap. Otherwise make more passes, which may still close it,
    and return the words for the case that they did not.
    """
    with CoreTeam(s) as core:
        if core.end_count <= MAX_CUT_ENDS:
            core.even_out(gap or GAP_BEFORE_CUT, PASSES_BEFORE_CUT)
            if gap and s.within(gap):
                return None
            if core.cut():
                return None
            why_uncut = "a minimum cut of its core ran out of its budget of work"
        else:
            listed, most_cut = core.end_count // s.k, MAX_CUT_ENDS // s.k
            why_uncut = f"its core has {listed:,} edges or cliques, and a minimum cut takes {most_cut:,}"
        core.even_out(gap, MAX_PASSES)
    return f"{why_uncut}, and {MAX_PASSES:,} passes did not close the gap"


def _settled(core: PeeledSet, gap: Fraction) -> bool:
    """Whether the best set is within `gap` of the bound. At gap 0, it must also be the largest of its density."""
    return core.within(gap) and (gap > 0 or core.density == core.bound)


def _trim_to_core(s: PeeledSet) -> None:
    """Go back to the last set that is known to contain every densest set, and trim it."""
    s.rewind_to_before(s.best.density)
    _trim(s)


def _trim(s: PeeledSet) -> None:
    """Remove the vertices below the best density, until a trim of a large S takes less than a hundredth of it."""
    for _ in range(MAX_TRIMS):
        if not s.has_vertex_below(s.best.density):
            break
        size_before = s.size
        s.remove_below(s.best.density, "refine")
        removed = size_before - s.size
        if s.size > LARGE_CORE and removed < size_before // 100:
            break
    s.keep_if_as_dense()
