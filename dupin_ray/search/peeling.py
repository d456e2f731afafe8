"""Dupin's peeling: the paper's parallel peeling (`none`), DupinGPO (`gpo`) and DupinLPO (`lpo`)."""

from fractions import Fraction

from dupin_ray.search.subgraph import Subgraph

MAX_TRIMS = 64  # in one round: a long chain would shed two vertices a trim, and the guarantee needs none


def peel(s: Subgraph, epsilon: Fraction, pruning: str, trims: int = MAX_TRIMS) -> None:
    """Peel S until it is empty. S remembers each set on the way, and the densest is within k(1 + eps) of the best."""
    factor = s.k * (1 + epsilon)
    tau_max = Fraction(0)
    while s.remove_benign().size:
        if pruning != "none":
            tau_max = max(tau_max, s.density / factor)
        s.remove_up_to(max(tau_max, factor * s.density), "round")
        for _ in range(trims if pruning == "lpo" else 0):
            if not s.has_vertex_below(s.density):
                break
            s.remove_below(max(tau_max, s.density), "trim")


def peel_without_benign(s: Subgraph, epsilon: Fraction, pruning: str, trims: int = MAX_TRIMS) -> None:
    """Peel the whole graph. If `is_benign` names vertices late, the sets before held them, so peel again without."""
    for ask_benign in (True, False):
        s.reset(ask_benign=ask_benign)
        peel(s, epsilon, pruning, trims)
        if not s.named_late:
            return
