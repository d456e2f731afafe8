"""Cores, components and Louvain's clusters (Blondel et al., 2008) of a graph that one thread holds whole.

Vertex v has the entries from offsets[v] to offsets[v + 1] of `neighbours` and `weights`, and each edge is listed at
both its ends. `labels` (vertices,) says which component or cluster each vertex is in. Vertices are visited in order,
weights are whole numbers and equal gains go to the lower label, so the order within a list changes nothing.
"""

from dupin_ray.base.arrays import F64, I32, I64, U32, Array
from dupin_ray.kernels.jit import kernel


@kernel
def fill_lists(ends: U32, values: Array, cursors: I64, neighbours: U32, listed_values: Array) -> None:
    """Write each edge of `ends` (edges, 2), and its value, into the lists of both ends.

    `values` (edges,) go to `listed_values`, beside `neighbours`. `cursors` (vertices,) begins as the start of each
    vertex's list, and is left at its stop.
    """
    for e in range(len(ends)):
        for end in range(2):
            at = cursors[ends[e, end]]
            cursors[ends[e, end]] += 1
            neighbours[at] = ends[e, 1 - end]
            listed_values[at] = values[e]


@kernel
def trim_to_core(offsets: I64, neighbours: U32, least: int, degrees: I32, stack: U32) -> None:
    """Remove vertices until all that are left have `least` neighbours or more.

    `degrees` (vertices,) has each vertex's neighbours among those that are left, before and after, and 0 for a vertex
    that has been removed. `stack` (vertices,) is scratch.
    """
    height = 0
    for v in range(len(degrees)):
        if 0 < degrees[v] < least:
            degrees[v] = 0
            stack[height] = v
            height += 1
    while height:
        height -= 1
        removed = stack[height]
        for e in range(offsets[removed], offsets[removed + 1]):
            v = neighbours[e]
            if degrees[v] > least:
                degrees[v] -= 1
            elif degrees[v]:
                degrees[v] = 0
                stack[height] = v
                height += 1


@kernel
def label_components(offsets: I64, neighbours: U32, degrees: I32, labels: I32, stack: U32) -> int:
    """Number the components of the vertices whose degree is above 0, and return how many there are.

    `labels` begins as -1, which the other vertices keep. `stack` (vertices,) is scratch.
    """
    count = 0
    for first in range(len(labels)):
        if not degrees[first] or labels[first] >= 0:
            continue
        labels[first] = count
        stack[0] = first
        height = 1
        while height:
            height -= 1
            u = stack[height]
            for e in range(offsets[u], offsets[u + 1]):
                v = neighbours[e]
                if degrees[v] and labels[v] < 0:
                    labels[v] = count
                    stack[height] = v
                    height += 1
        count += 1
    return count


@kernel
def move_vertices(
    offsets: I64,
    neighbours: U32,
    weights: I64,
    masses: F64,
    price: float,
    labels: I32,
    totals: F64,
    ties: I64,
    touched: U32,
) -> int:
    """Move each vertex to the cluster where its edges most exceed the price of its pairs. Return how many moved.

    `masses` (vertices, 2) has what each vertex counts for as a source and as a target, and `totals` their sums by
    label. A source and a target in one cluster cost `price` times the product of their masses. Weights must be above 0.

    `ties` (vertices,) sums the weight of one vertex's edges by cluster, and is zero before and after. `touched`
    (vertices + 1,) is scratch for the labels of those clusters.
    """
    moved = 0
    for u in range(len(labels)):
        count = 0
        for e in range(offsets[u], offsets[u + 1]):
            label = labels[neighbours[e]]
            touched[count] = label  # It is kept only if the cluster is new, which saves a branch.
            count += ties[label] == 0
            ties[label] += weights[e]

        # Take u out of its cluster, and put it in the one with the largest gain. It stays if none beats its own.
        own = labels[u]
        as_source, as_target = masses[u, 0], masses[u, 1]
        totals[own, 0] -= as_source
        totals[own, 1] -= as_target
        best = own
        best_gain = ties[own] - price * (as_source * totals[own, 1] + as_target * totals[own, 0])
        for i in range(count):
            label = touched[i]
            gain = ties[label] - price * (as_source * totals[label, 1] + as_target * totals[label, 0])
            ties[label] = 0
            if gain > best_gain or (gain == best_gain and best != own and label < best):
                best, best_gain = label, gain
        totals[best, 0] += as_source
        totals[best, 1] += as_target
        labels[u] = best
        moved += best != own
    return moved


@kernel
def contract(
    offsets: I64,
    neighbours: U32,
    weights: I64,
    labels: I32,
    first: I32,
    following: I32,
    places: I64,
    new_offsets: I64,
    new_neighbours: U32,
    new_weights: I64,
) -> None:
    """Write the graph that has a vertex for each label, without loops. Vertices with the label -1 are left out.

    An edge between two labels weighs as much as all edges between their vertices. `new_offsets` is (labels + 1,), and
    `new_neighbours` and `new_weights` need as much room as the old arrays.

    The rest is scratch. `first` (labels,) begins as -1, and with `following` (vertices,) chains each label's vertices.
    `places` (labels,) begins as -1 too, and says where an edge to each label was last written.
    """
    for v in range(len(labels)):
        if labels[v] >= 0:
            following[v] = first[labels[v]]
            first[labels[v]] = v
    written = 0
    new_offsets[0] = 0
    for own in range(len(first)):
        u = first[own]
        while u >= 0:
            for e in range(offsets[u], offsets[u + 1]):
                label = labels[neighbours[e]]
                if label < 0 or label == own:
                    continue
                if places[label] < new_offsets[own]:  # The list of `own` has no edge to this label yet.
                    places[label] = written
                    new_neighbours[written] = label
                    new_weights[written] = 0
                    written += 1
                new_weights[places[label]] += weights[e]
            u = following[u]
        new_offsets[own + 1] = written
