"""Counting each vertex's k-cliques, root by root.

Root r's candidates are candidates[offsets[r]:offsets[r + 1]], and its cliques are itself and k - 1 of those.
Candidates are indices, hubs first. The list entries[starts[v]:stops[v]] has v's neighbours of a lower index, so each
edge is in one list. Counts are added to `counts`, by index, and set in `totals`, by root.

With r roots and n indices, `offsets` has the length r + 1, `totals` r, and `starts`, `stops` and `counts` n. The rest
is scratch, in which a set of one root's candidates is a bitmap of 64-bit words. If no root has more than c candidates,
and such a set takes w words:

- `places` and `marks` have the length n, and are zero between calls. `hits` has the length c + 1.
- `matrix` and `columns` have the length (c + 8) * w, for the adjacency matrix of one root's candidates.
- `sets` and `branches` have the shape (k + 2, w), a set for each level of the search. `held` has a value for each.
- `lists` has the shape (4, c + 1), and `stack` (3, k + 2). `count_cliques` names their rows.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.constants import COUNT_LIMIT, MISSING
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, lowest_bit, popcount, popcount_where


@kernel
def fill_batch(offsets: I64, candidates: U32, sizes: U32, budget: int, index: U32, needed: U32) -> tuple[int, int]:
    """Take roots until the sizes of their distinct candidates pass `budget`. Return how many there are of each.

    Here the candidates are still vertex numbers, by which `sizes` and `index` go. They are listed in `needed`, and
    marked in `index`, which is MISSING for all others.
    """
    found = spent = taken = 0
    while taken < len(offsets) - 1 and spent <= budget:
        for e in range(U(offsets[taken]), U(offsets[taken + 1])):
            v = candidates[e]
            if index[v] == MISSING:
                index[v], needed[found] = 0, v
                found += 1
                spent += sizes[v]
        taken += 1
    return taken, found


@helper
def _add(bits: U64, at: Any, v: Any) -> None:
    """Add v to the set that starts at the word `at`."""
    bits[U(at) + (U(v) >> U(6))] |= U(1) << (U(v) & U(63))


@kernel
def fill_hubs(starts: I64, stops: I64, entries: U32, words: int, hubs: U64) -> None:
    """Write the adjacency matrix of the first len(starts) indices, `words` words a row."""
    for v in range(len(starts)):
        for e in range(U(starts[v]), U(stops[v])):
            _add(hubs, v * words, entries[e])
            _add(hubs, entries[e] * words, v)


@kernel
def count_triangles(
    offsets: I64,
    candidates: U32,
    starts: I64,
    stops: I64,
    entries: U32,
    hubs: U64,
    mask: U64,
    marks: U8,
    hits: U32,
    counts: I64,
    totals: I64,
) -> None:
    """Count edges among each root's candidates: between hubs by popcount on their matrix, else by reading lists.

    `hubs` is from `fill_hubs`. `mask` is as long as one of its rows, and is zero between calls.
    """
    words = len(mask)
    for r in range(len(totals)):
        first, last = U(offsets[r]), U(offsets[r + 1])
        for c in range(first, last):
            marks[candidates[c]] = 1
            if candidates[c] < 64 * words:
                _add(mask, 0, candidates[c])
        halves = 0  # twice the root's triangles, since an edge between hubs is met from both ends
        for c in range(first, last):
            v, found = candidates[c], 0
            if v < 64 * words:
                for i in range(words):
                    found += popcount(hubs[U(v * words + i)] & mask[i])
                halves += found
            else:
                for e in range(U(starts[v]), U(stops[v])):
                    x = hits[U(found)] = entries[e]
                    found += marks[x]
                for j in range(found):
                    counts[hits[U(j)]] += 1
                halves += 2 * found
            counts[v] += found
        totals[r] = halves // 2
        for c in range(first, last):
            marks[candidates[c]] = 0
        for i in range(words):
            mask[i] = 0


@helper
def _neighbourhood(
    around: U32, starts: I64, stops: I64, entries: U32, places: U32, hits: U32, matrix: U64, everyone: U64
) -> int:
    """Write the adjacency matrix of `around` and the set of all of them, and return the words in a row."""
    words = (len(around) + 63) >> 6
    for i in range(len(around) * words):
        matrix[i] = 0
    for i in range(words):
        everyone[i] = 0
    for i in range(len(around)):
        places[around[i]] = i + 1
        _add(everyone, 0, i)
    for i in range(len(around)):
        found = U(0)
        for e in range(U(starts[around[i]]), U(stops[around[i]])):
            place = hits[found] = places[entries[e]]
            found += U(place != 0)
        for j in range(found):
            _add(matrix, i * words, hits[j] - 1)
            _add(matrix, (hits[j] - 1) * words, i)
    for i in range(len(around)):
        places[around[i]] = 0
    return words


@helper
def _take(bits: U64, level: int, words: int) -> int:
    """Remove and return the lowest member of bits[level], or -1."""
    for i in range(words):
        word = bits[level, i]
        if word:
            bits[level, i] = word & (word - U(1))
            return i * 64 + lowest_bit(word)
    return -1


@helper
def _descend(sets: U64, level: int, matrix: U64, v: int, words: int) -> int:
    """Make sets[level + 1] the neighbours of v in sets[level], and return their number."""
    size = 0
    for i in range(words):
        sets[level + 1, i] = sets[level, i] & matrix[U(v * words + i)]
        size += popcount(sets[level + 1, i])
    return size


@helper
def _members(sets: U64, level: int, words: int, out: U32) -> int:
    """List the members of sets[level] in `out`, and return their number."""
    size = 0
    for i in range(words):
        word = sets[level, i]
        while word:
            out[U(size)] = i * 64 + lowest_bit(word)
            word &= word - U(1)
            size += 1
    return size


@kernel
def count_cliques(
    k: int,
    offsets: I64,
    candidates: U32,
    starts: I64,
    stops: I64,
    entries: U32,
    choose: I64,
    places: U32,
    matrix: U64,
    sets: U64,
    branches: U64,
    lists: U32,
    stack: I64,
    columns: U64,
    counts: I64 | None,
    totals: I64,
) -> int:
    """Count k-cliques for k >= 4 by pivoting (Jain and Seshadhri, 2020). Return their number, at most COUNT_LIMIT.

    A level of the search has a set of candidates, the vertices held on the way, and pivots: vertices that are tied
    to all of these, so that any choice of them completes a clique. Once three vertices are lacking, the set's
    vertices, edges and triangles are counted by popcount. choose[n, j] is the binomial, capped at COUNT_LIMIT.
    Without `counts` only the totals are found, which is quicker.
    """
    members, degrees, pivots, near = lists[0], lists[1], lists[2], lists[3]
    # By level: the vertex that is held, the pivot that it branches on, and how many of `pivots` are in force.
    held, pivot, pivot_count = stack[0], stack[1], stack[2]
    everything = 0
    for r in range(len(totals)):
        around = candidates[offsets[r] : offsets[r + 1]]
        words = _neighbourhood(around, starts, stops, entries, places, near, matrix, sets[0])
        totals[r] = pivot_count[0] = level = 0
        fresh = True
        while level >= 0:
            if not fresh:  # hold the next vertex that the pivot does not reach; with none left, go on past the pivot
                v = _take(branches, level, words)
                chosen = v if v >= 0 else pivot[level]
                sets[level, chosen >> 6] &= ~(U(1) << U(chosen & 63))
                if v >= 0:
                    _descend(sets, level, matrix, v, words)
                    held[level], pivot_count[level + 1] = v, pivot_count[level]
                    level += 1
                else:
                    pivots[pivot_count[level]] = chosen
                    pivot_count[level] += 1
            lacking, p = k - 1 - level, pivot_count[level]
            size, rest, best = _members(sets, level, words, members), 0, 0
            fresh = False
            if size + p < lacking:
                level -= 1
                continue

            # Vertices tied to all the others become pivots at once.
            for i in range(size):
                degrees[i] = _descend(sets, level, matrix, members[i], words)
            for i in range(size):
                if degrees[i] == size - 1:
                    sets[level, members[i] >> 6] &= ~(U(1) << U(members[i] & 63))
                    pivots[p] = members[i]
                    p += 1
                else:
                    members[rest], degrees[rest] = members[i], degrees[i]
                    best = rest if degrees[rest] > degrees[best] else best
                    rest += 1
            if rest and lacking > 3:
                pivot[level], pivot_count[level] = members[best], p
                for i in range(words):
                    branches[level, i] = sets[level, i] & ~matrix[U(members[best] * words + i)]
                branches[level, members[best] >> 6] &= ~(U(1) << U(members[best] & 63))
                continue

            # columns[j * stride + i] is word j of member i's neighbours in the set.
            stride, edges, triangles = (rest + 7) & -8, 0, 0  # twice and three times their number
            for j in range(words):
                for i in range(stride):
                    row = U(members[U(min(i, rest - 1))] * words + j)
                    columns[U(j * stride + i)] = matrix[row] & sets[level, j] if i < rest else U(0)
            for i in range(rest):
                v, degree = members[i], degrees[i] - (size - rest)
                tested, bit, twice = (v >> 6) * stride, U(1) << U(v & 63), 0
                if counts is None:  # each triangle is met once, as a neighbour, member i, and a later neighbour
                    for j in range(v >> 6, words):
                        word = columns[U(j * stride + i)] & (~(bit - U(1)) if j == v >> 6 else ~U(0))
                        twice += 6 * popcount_where(columns, j * stride, tested, i, word, bit)
                else:
                    for j in range(words):
                        if columns[U(j * stride + i)]:
                            twice += popcount_where(columns, j * stride, tested, rest, columns[U(j * stride + i)], bit)
                    counts[around[v]] += choose[p, 2] + degree * p + twice // 2
                edges += degree
                triangles += twice // 2
            # The cliques that end here take none, one, two or three vertices from the set, and pivots for the rest.
            found = choose[p, lacking] + rest * choose[p, 2] + edges // 2 * p + triangles // 3
            if found >= COUNT_LIMIT - everything:
                return COUNT_LIMIT
            if counts is not None:
                for i in range(p):
                    counts[around[pivots[i]]] += choose[p - 1, lacking - 1] + rest * (p - 1) + edges // 2
                for i in range(level):
                    counts[around[held[i]]] += found
            totals[r] += found
            everything += found
            level -= 1
    return everything


@kernel
def list_cliques(
    roots: U32,
    offsets: I64,
    candidates: U32,
    starts: I64,
    stops: I64,
    entries: U32,
    names: U32,
    places: U32,
    matrix: U64,
    sets: U64,
    hits: U32,
    held: I64,
    out: U32,
) -> None:
    """Write the roots' cliques to `out`, of shape (cliques, k): the root, then names[v] for the others."""
    k, written = out.shape[1], 0
    for r in range(len(roots)):
        around = candidates[offsets[r] : offsets[r + 1]]
        words = _neighbourhood(around, starts, stops, entries, places, hits, matrix, sets[0])
        level = 0
        while level >= 0:
            v = held[level] = _take(sets, level, words)
            if v < 0:
                level -= 1
            elif level == k - 2:
                out[written, 0] = roots[r]
                for j in range(k - 1):
                    out[written, j + 1] = names[around[held[j]]]
                written += 1
            elif _descend(sets, level, matrix, v, words) >= k - 2 - level:
                level += 1
