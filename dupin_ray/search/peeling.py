"""Dupin's peeling: the paper's parallel peeling (`none`), DupinGPO (`gpo`) and DupinLPO (`lpo`).

A vertex's w is the weight that S loses with it, and k is the number of vertices that share a weight: 2 for an edge.
A round removes every vertex with w <= k(1 + eps) times the density of S. A trim removes those below the density
itself. Under `gpo` and `lpo` no threshold is below `tau_max`. That is the highest density that S has had at the start
of a round, divided by k(1 + eps).
"""

from fractions import Fraction

from dupin_ray.search import remnant
from dupin_ray.search.subgraph import PeeledSet, Subgraph

MAX_TRIMS = 64  # after one round. A long chain would shed only two vertices a trim, and the guarantee needs no trim


def peel(s: PeeledSet, epsilon: Fraction, pruning: str, tau_max: Fraction = Fraction(0), trims_left: int = 0) -> None:
    """Peel S until it is empty. S remembers each set on the way, and the densest is within k(1 + eps) of the best.

    Under `lpo` each round is followed by trims. Once S is small, one worker runs this function on the rest, and is
    passed `tau_max` and `trims_left` to go on where the team was.
    """
    factor = s.k * (1 + epsilon)
    while s.size:
        if remnant.is_small(s) and not s.asks_benign:
            remnant.finish(s, peel, epsilon, pruning, tau_max, trims_left)
            s.show_peeling()
        elif trims_left and s.has_vertex_below(s.density):
            s.remove_below(max(tau_max, s.density), "trim")
            trims_left -= 1
        else:
            s.remove_benign()
            if not s.size:
                return
            if pruning != "none":
                tau_max = max(tau_max, s.density / factor)
            s.remove_up_to(max(tau_max, factor * s.density), "round")
            trims_left = MAX_TRIMS if pruning == "lpo" else 0


def peel_without_benign(s: Subgraph, epsilon: Fraction, pruning: str, *, more_rings: bool) -> None:
    """Peel the whole graph, less the benign vertices and the rings found. `more_rings` says if more searches follow.

    If `is_benign` names vertices after the first round, the earlier sets still had them, so peel again without them.
    """
    s.reset(ask_benign=True, save=more_rings)
    peel(s, epsilon, pruning)
    if s.named_late:
        s.reset(ask_benign=False, save=more_rings)
        peel(s, epsilon, pruning)
