"""Dupin's peeling: the paper's parallel peeling (`none`), DupinGPO (`gpo`) and DupinLPO (`lpo`)."""

from fractions import Fraction

from dupin_ray.search import remnant
from dupin_ray.search.subgraph import PeeledSet, Subgraph

MAX_TRIMS = 64  # in one round: a long chain would shed two vertices a trim, and the guarantee needs none


def peel(s: PeeledSet, epsilon: Fraction, pruning: str, tau_max: Fraction = Fraction(0), trims_left: int = 0) -> None:
    """Peel S until it is empty. S remembers each set on the way, and the densest is within k(1 + eps) of the best.

    Under `lpo` each round is followed by trims. With `tau_max` and `trims_left` one worker goes on where the team was.
    """
    factor = s.k * (1 + epsilon)
    while s.size:
        if remnant.is_small(s) and not s.asks_benign:
            remnant.finish(s, peel, epsilon, pruning, tau_max, trims_left)
            s.show_peeling()
        elif trims_left and s.has_vertex_below(s.density):
            s.remove_below(max(tau_max, s.density), "trim")
            trims_left -= 1
        elif s.remove_benign().size:
            if pruning != "none":
                tau_max = max(tau_max, s.density / factor)
            s.remove_up_to(max(tau_max, factor * s.density), "round")
            trims_left = MAX_TRIMS if pruning == "lpo" else 0


def peel_without_benign(s: Subgraph, epsilon: Fraction, pruning: str, *, more_rings: bool) -> None:
    """Peel the whole graph. If `is_benign` names vertices late, the sets before held them, so peel again without."""
    for ask_benign in (True, False):
        s.reset(ask_benign=ask_benign, save=more_rings)
        peel(s, epsilon, pruning)
        if not s.named_late:
            return
