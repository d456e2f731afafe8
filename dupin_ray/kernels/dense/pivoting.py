"""Counting and listing k-cliques. Each is found once, by a search that is rooted at one of its vertices.

A clique is a root and k - 1 of its candidate neighbours that are all adjacent. The caller has given the n candidates of
a batch of roots indices from 0, with the hubs first.
With r roots:

- Root i has the candidates candidates[offsets[i]:offsets[i + 1]]. `offsets` has the length r + 1.
- entries[starts[v]:stops[v]] are the neighbours of index v that have a lower index, so each edge is in one list.
- `totals`, of length r, is set to the cliques of each root. `counts`, of length n, gains the cliques of each index.

The other arrays are scratch. While a root is searched, its candidates go by their position in its list, and a set of
them is a bitmap of 64-bit words. If no root has more than c candidates, and such a set takes w words:

- `positions` and `is_candidate` have the length n, and are zero between calls. `hits` has the length c + 1.
- `matrix` and `columns` have the length (c + 8) * w, for the adjacency matrix of one root's candidates.
- `sets` and `branches` have the shape (k + 2, w), a set for each depth of the search. `held` has a value for each.
- `lists` has the shape (4, c + 1), and `stack` (3, k + 2). `count_cliques` names their parts.
"""

from typing import Any

from dupin_ray.base.arrays import I64, U8, U32, U64
from dupin_ray.kernels.constants import COUNT_LIMIT, MISSING
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, lowest_bit, popcount, popcount_where


@kernel
def fill_batch(offsets: I64, candidates: U32, costs: U32, budget: int, index: U32, needed: U32) -> tuple[int, int]:
    """Take roots from the first on, until the costs of their distinct candidates pass `budget`.

    Return the number of roots taken, and that of their distinct candidates, which are listed in `needed`. Here the
    candidates are still vertex numbers, by which `costs` and `index` go. `index` must be all MISSING, and is left 0
    for the needed vertices.
    """
    found = spent = taken = 0
    while taken < len(offsets) - 1 and spent <= budget:
        for e in range(U(offsets[taken]), U(offsets[taken + 1])):
            v = candidates[e]
            if index[v] == MISSING:
                index[v] = 0
                needed[found] = v
                found += 1
                spent += costs[v]
        taken += 1
    return taken, found


@helper
def _add(bits: U64, at: Any, v: Any) -> None:
    """Add v to the set that starts at the word `at`."""
    bits[U(at) + (U(v) >> U(6))] |= U(1) << (U(v) & U(63))


@kernel
def fill_hubs(starts: I64, stops: I64, entries: U32, words: int, hubs: U64) -> None:
    """Write the adjacency matrix of the hubs, which are the first len(starts) indices.

    `hubs` must be zero. It gets the set of each hub's neighbours among the hubs, in `words` words each.
    """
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
    candidate_hubs: U64,
    is_candidate: U8,
    hits: U32,
    counts: I64,
    totals: I64,
) -> None:
    """Count the cliques for k = 3. A root has one for each edge between two of its candidates.

    Edges between hubs are counted by popcount on `hubs`, the matrix from `fill_hubs`, and the others by reading lists.
    `candidate_hubs` is scratch for one set of hubs, and is zero between calls.
    """
    words = len(candidate_hubs)
    for r in range(len(totals)):
        start, stop = U(offsets[r]), U(offsets[r + 1])
        for c in range(start, stop):
            is_candidate[candidates[c]] = 1
            if candidates[c] < 64 * words:
                _add(candidate_hubs, 0, candidates[c])

        twice_triangles = 0
        for c in range(start, stop):
            v = candidates[c]
            found = 0
            if v < 64 * words:  # v is a hub. An edge between hubs is met from both ends, and each counts it for itself.
                for i in range(words):
                    found += popcount(hubs[U(v * words + i)] & candidate_hubs[i])
                twice_triangles += found
            else:  # An edge in the list of v is met only here, so it is counted for both ends.
                for e in range(U(starts[v]), U(stops[v])):
                    neighbour = entries[e]
                    hits[U(found)] = neighbour  # It is overwritten unless it is a candidate, which spares a branch.
                    found += is_candidate[neighbour]
                for j in range(found):
                    counts[hits[U(j)]] += 1
                twice_triangles += 2 * found
            counts[v] += found
        totals[r] = twice_triangles // 2

        for c in range(start, stop):
            is_candidate[candidates[c]] = 0
        for i in range(words):
            candidate_hubs[i] = 0


@helper
def _neighbourhood(
    around: U32, starts: I64, stops: I64, entries: U32, positions: U32, hits: U32, matrix: U64, everyone: U64
) -> int:
    """Prepare the search among one root's candidates, `around`. Return `words`, the length of a set of them.

    matrix[i * words:(i + 1) * words] becomes the set of the neighbours of around[i], and `everyone` the set of all.
    """
    words = (len(around) + 63) >> 6
    for i in range(len(around) * words):
        matrix[i] = 0
    for i in range(words):
        everyone[i] = 0
    for i in range(len(around)):
        positions[around[i]] = i + 1  # They count from 1 here, since 0 stands for an index that is no candidate.
        _add(everyone, 0, i)
    for i in range(len(around)):
        found = U(0)
        for e in range(U(starts[around[i]]), U(stops[around[i]])):
            position = positions[entries[e]]
            hits[found] = position  # A 0 is overwritten by the next entry, which spares a branch.
            found += U(position != 0)
        for j in range(found):
            _add(matrix, i * words, hits[j] - 1)
            _add(matrix, (hits[j] - 1) * words, i)
    for i in range(len(around)):
        positions[around[i]] = 0
    return words


@helper
def _take(bits: U64, depth: int, words: int) -> int:
    """Remove and return the lowest member of the set bits[depth], or -1 if it is empty."""
    for i in range(words):
        word = bits[depth, i]
        if word:
            bits[depth, i] = word & (word - U(1))
            return i * 64 + lowest_bit(word)
    return -1


@helper
def _descend(sets: U64, depth: int, matrix: U64, v: int, words: int) -> int:
    """Make sets[depth + 1] the neighbours of v in sets[depth], and return their number."""
    size = 0
    for i in range(words):
        sets[depth + 1, i] = sets[depth, i] & matrix[U(v * words + i)]
        size += popcount(sets[depth + 1, i])
    return size


@helper
def _members(sets: U64, depth: int, words: int, out: U32) -> int:
    """List the members of sets[depth] in `out`, and return their number."""
    size = 0
    for i in range(words):
        word = sets[depth, i]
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
    positions: U32,
    matrix: U64,
    sets: U64,
    branches: U64,
    lists: U32,
    stack: I64,
    columns: U64,
    counts: I64 | None,
    totals: I64,
) -> int:
    """Count the cliques for k >= 4 by pivoting (Jain and Seshadhri, 2020). Return their number, at most COUNT_LIMIT.

    choose[n, j] is the binomial, capped at COUNT_LIMIT. Without `counts` only the totals are found, which is quicker.

    The search is depth first. A node of it stands for all the cliques that are made of:

    - the root and the held vertices, one for each step down to the node;
    - any of the pivots, which are adjacent to each other, to the held vertices and to all of the set;
    - any clique in the node's set, sets[depth], whose members are adjacent to all the held vertices.

    A node picks the member with the most neighbours as its next pivot. It branches on each member that is not adjacent
    to that one, which is held for a search one step deeper, and then leaves the set. After the last branch the picked
    member joins the pivots, and what is left is a new node at the same depth. A node is a leaf if its set is empty or
    only three vertices are lacking. The cliques of a leaf follow from binomials, so they are never listed.

    Each time round, the loop visits one node. In it, v >> 6 is the word of position v in a set, and v & 63 its bit.
    """
    members = lists[0]  # the positions in the node's set
    degrees = lists[1]  # how many neighbours each of `members` has in the set
    pivots = lists[2]
    hits = lists[3]
    held = stack[0]  # by depth, the vertex that was held to go down from it
    next_pivot = stack[1]  # by depth, the member that joins the pivots after the last branch
    pivot_count = stack[2]  # by depth, how many of `pivots` are in force
    all_cliques = 0
    for r in range(len(totals)):
        around = candidates[offsets[r] : offsets[r + 1]]
        words = _neighbourhood(around, starts, stops, entries, positions, hits, matrix, sets[0])
        totals[r] = 0
        pivot_count[0] = 0
        depth = 0
        is_first_node = True
        while depth >= 0:
            # 1. Go to the next node: down the next branch at this depth, or with none left, on past its pivot.
            if not is_first_node:
                branch = _take(branches, depth, words)
                leaving = branch if branch >= 0 else next_pivot[depth]
                sets[depth, leaving >> 6] &= ~(U(1) << U(leaving & 63))
                if branch >= 0:
                    _descend(sets, depth, matrix, branch, words)
                    held[depth] = branch
                    pivot_count[depth + 1] = pivot_count[depth]
                    depth += 1
                else:
                    pivots[pivot_count[depth]] = leaving
                    pivot_count[depth] += 1
            is_first_node = False

            # 2. Go back up if the set and the pivots are too few to complete a clique.
            lacking = k - 1 - depth  # This is at least 3, since a node that lacks 3 has no branches.
            p = pivot_count[depth]  # the number of pivots
            size = _members(sets, depth, words, members)
            if size + p < lacking:
                depth -= 1
                continue

            # 3. Members that are adjacent to all the others leave the set and become pivots at once.
            for i in range(size):
                degrees[i] = _descend(sets, depth, matrix, members[i], words)  # Only the number is wanted.
            rest = 0  # So many members stay. They move to the front of `members` and `degrees`.
            best = 0  # This is where the first of them with the highest degree is.
            for i in range(size):
                if degrees[i] == size - 1:
                    sets[depth, members[i] >> 6] &= ~(U(1) << U(members[i] & 63))
                    pivots[p] = members[i]
                    p += 1
                else:
                    members[rest], degrees[rest] = members[i], degrees[i]
                    best = rest if degrees[rest] > degrees[best] else best
                    rest += 1

            # 4. Unless this is a leaf, pick the next pivot. The other members that are not its neighbours are branches.
            if rest and lacking > 3:
                next_pivot[depth] = members[best]
                pivot_count[depth] = p
                for i in range(words):
                    branches[depth, i] = sets[depth, i] & ~matrix[U(members[best] * words + i)]
                branches[depth, members[best] >> 6] &= ~(U(1) << U(members[best] & 63))
                continue

            # 5. At a leaf, lay the set's matrix out so that `popcount_where` can read one word of many members at once:
            # columns[j * stride + i] is word j of the neighbours of members[i] in the set, and 0 from i = rest on.
            stride = (rest + 7) & -8  # This rounds up to a multiple of 8.
            for j in range(words):
                for i in range(stride):
                    at = U(members[U(min(i, rest - 1))] * words + j)
                    columns[U(j * stride + i)] = matrix[at] & sets[depth, j] if i < rest else U(0)

            # 6. Count the edges and the triangles inside the set.
            twice_edges = 0
            thrice_triangles = 0
            for i in range(rest):
                v = members[i]
                degree = degrees[i] - (size - rest)  # The new pivots were all its neighbours.
                # members[x] is a neighbour of v if columns[v_column + x] has v_bit.
                v_column = (v >> 6) * stride
                v_bit = U(1) << U(v & 63)
                sixths = 0  # This is the part of the set's triangles that v counts, in sixths of a triangle.
                if counts is None:
                    # A triangle is met only from its middle vertex, as an earlier and a later neighbour of v.
                    for j in range(v >> 6, words):
                        later = columns[U(j * stride + i)] & (~(v_bit - U(1)) if j == v >> 6 else ~U(0))
                        sixths += 6 * popcount_where(columns, j * stride, v_column, i, later, v_bit)
                else:
                    # Each triangle of v is met twice, as a neighbour and a neighbour that the two have in common.
                    for j in range(words):
                        neighbours = columns[U(j * stride + i)]
                        if neighbours:
                            sixths += popcount_where(columns, j * stride, v_column, rest, neighbours, v_bit)
                    # A clique of v is completed by two pivots, by a neighbour and a pivot, or by one of its triangles.
                    counts[around[v]] += choose[p, 2] + degree * p + sixths // 2
                twice_edges += degree
                thrice_triangles += sixths // 2

            # 7. The leaf's cliques take nothing, a vertex, an edge or a triangle from the set, and otherwise pivots.
            # Either three vertices are lacking, or the set is empty and only the first term counts.
            found = choose[p, lacking] + rest * choose[p, 2] + twice_edges // 2 * p + thrice_triangles // 3
            if found >= COUNT_LIMIT - all_cliques:
                return COUNT_LIMIT
            if counts is not None:
                for i in range(p):  # A pivot's cliques are counted likewise, with one vertex less from the others.
                    counts[around[pivots[i]]] += choose[p - 1, lacking - 1] + rest * (p - 1) + twice_edges // 2
                for i in range(depth):
                    counts[around[held[i]]] += found
            totals[r] += found
            all_cliques += found
            depth -= 1
    return all_cliques


@kernel
def list_cliques(
    roots: U32,
    offsets: I64,
    candidates: U32,
    starts: I64,
    stops: I64,
    entries: U32,
    numbers: U32,
    positions: U32,
    matrix: U64,
    sets: U64,
    hits: U32,
    held: I64,
    out: U32,
) -> None:
    """Write the roots' cliques to `out`, of shape (cliques, k), as vertex numbers with the root first.

    `roots` has the number of each root, and `numbers` that of each index. The search is depth first. held[depth] is the
    candidate that is being tried at a depth, and sets[depth] has those that are still to be tried there.
    """
    k = out.shape[1]
    written = 0
    for r in range(len(roots)):
        around = candidates[offsets[r] : offsets[r + 1]]
        words = _neighbourhood(around, starts, stops, entries, positions, hits, matrix, sets[0])
        depth = 0
        while depth >= 0:
            v = _take(sets, depth, words)
            held[depth] = v
            if v < 0:
                depth -= 1
            elif depth == k - 2:  # The root and the k - 1 held vertices are a clique.
                out[written, 0] = roots[r]
                for j in range(k - 1):
                    out[written, j + 1] = numbers[around[held[j]]]
                written += 1
            elif _descend(sets, depth, matrix, v, words) >= k - 2 - depth:  # Enough are left to complete one.
                depth += 1
