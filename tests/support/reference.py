"""Plain, slow answers in exact fractions, written from the definitions and sharing no code with the product."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import combinations


class Instance:
    """A metric as a list of (vertices, weight) terms: f(S) is the weight of the terms that lie inside S."""

    def __init__(self, rows, metric="dg", k=4, directed=False, bipartite=False, priors=None):
        rows = [((u, "source"), (v, "target"), w) if bipartite else ((u, None), (v, None), w) for u, v, w in rows]
        rows = [(u, v, w) for u, v, w in rows if u != v]
        self.vertices = {end for u, v, _ in rows for end in (u, v)}
        self.k = {"tds": 3, "kclids": k}.get(metric, 2)
        ordered, unordered = {(u, v) for u, v, _ in rows}, {frozenset((u, v)) for u, v, _ in rows}
        if metric == "dg":
            self.terms = [(frozenset(pair), 1) for pair in (ordered if directed else unordered)]
        elif metric == "dw":
            self.terms = [(frozenset((u, v)), Fraction(w)) for u, v, w in rows]
        elif metric == "fd":
            sources = defaultdict(int)
            for _, v in ordered:
                sources[v] += 1
            self.terms = [(frozenset((u, v)), Fraction(1 / math.log(sources[v] + 5))) for u, v in ordered]
        else:
            groups = combinations(self.vertices, self.k)
            cliques = [g for g in groups if all(frozenset(pair) in unordered for pair in combinations(g, 2))]
            self.terms = [(frozenset(clique), 1) for clique in cliques]
        if metric in ("dw", "fd"):
            self.terms += [(frozenset([v]), Fraction(w)) for v, w in (priors or {}).items() if v in self.vertices]

    def density(self, members):
        return Fraction(sum(w for term, w in self.terms if term <= members), len(members)) if members else Fraction(0)

    def weights(self, members):
        weights = dict.fromkeys(members, 0)
        for term, w in self.terms:
            if term <= members:
                for v in term:
                    weights[v] += w
        return weights

    def optimum(self, members):
        """The best density among `members` and the largest set that has it, by trying every set."""
        bit = {v: 1 << i for i, v in enumerate(members)}
        totals = [0] * (1 << len(members))
        for term, w in self.terms:
            if term <= members:
                totals[sum(bit[v] for v in term)] += w
        for b in bit.values():
            for mask in range(len(totals)):
                if mask & b:
                    totals[mask] += totals[mask ^ b]
        best = max(range(len(totals)), key=lambda m: (Fraction(totals[m], m.bit_count() or 1), m.bit_count()))
        return Fraction(totals[best], best.bit_count() or 1), {v for v in members if best & bit[v]}

    def peel(self, members, epsilon, pruning):
        """Return the best set, the rounds, the trims, and whether some weight was within rounding of a threshold."""
        s, factor, tau_max = set(members), self.k * (1 + Fraction(str(epsilon))), 0
        seen, rounds, trims, close = [set(s)], 0, 0, False

        def near(threshold):
            return any(abs(w - threshold) <= threshold / 10**12 for w in self.weights(s).values())

        while s:
            if pruning != "none":
                tau_max = max(tau_max, self.density(s) / factor)
            tau = max(tau_max, factor * self.density(s))
            close |= near(tau)
            s = {v for v, w in self.weights(s).items() if w > tau}
            seen.append(s)
            rounds += 1
            for _ in range(64 if pruning == "lpo" else 0):
                g = self.density(s)
                close |= near(g) or near(max(tau_max, g))
                if not any(w < g for w in self.weights(s).values()):
                    break
                s = {v for v, w in self.weights(s).items() if w >= max(tau_max, g)}
                seen.append(s)
                trims += 1
        return max(seen, key=self.density), rounds, trims, close
