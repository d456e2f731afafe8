"""A ring's block of the adjacency matrix beside its surroundings, summed into a few cells for the report."""

import numpy as np

from dupin_ray.base.arrays import U32, Array
from dupin_ray.base.record import Picture
from dupin_ray.cluster.team import Team
from dupin_ray.driver.members import Members
from dupin_ray.worker.sketching import Sketcher

CELLS = 48  # along one axis, for the members and again for the outsiders
FEWEST_OUTSIDERS = 12


def draw(team: Team, members: Members, bipartite: bool) -> Picture:
    """Draw a ring. Each axis has its members, and then about as many of the outsiders that are most tied to it.

    A bipartite graph has an axis for each side. Otherwise the rows and the columns are one and the same axis.
    """
    team.create(Sketcher)
    found = team.call(Sketcher.outsiders, members.numbers, max(len(members.numbers), FEWEST_OUTSIDERS))
    outsiders, ties, keys, outside_is_target = (np.concatenate(field) for field in zip(*found, strict=True))
    by_component = np.argsort(members.components, kind="stable")
    by_ties = np.lexsort((keys, -ties))
    groups: list[U32] = []  # for each axis, its members and then its outsiders
    for side in (False, True) if bipartite else (False,):
        inside = members.numbers[by_component[members.is_target[by_component] == side]]
        outside = outsiders[by_ties[outside_is_target[by_ties] == side]]
        groups += [inside, outside[: max(len(inside), FEWEST_OUTSIDERS)]]

    cells: list[Array] = []  # for each group, the cell of each of its vertices
    bounds = [0]  # Group i has the cells from bounds[i] up to bounds[i + 1].
    for group in groups:
        count = min(CELLS, len(group))
        cells.append(bounds[-1] + np.arange(len(group)) * count // max(len(group), 1))
        bounds.append(bounds[-1] + count)
    cell_of = np.concatenate(cells).astype(np.uint32)
    edges = np.sum(team.call(Sketcher.count_edges, np.concatenate(groups), cell_of, bounds[-1]), axis=0)

    # The first two groups are the rows, and the last two are the columns.
    first_row, first_outside_row, rows_end = bounds[:3]
    first_column, first_outside_column, columns_end = bounds[-3:]
    rows, columns = slice(first_row, rows_end), slice(first_column, columns_end)
    sizes = np.bincount(cell_of)
    return Picture(
        edges=(edges + edges.T)[rows, columns].tolist(),
        row_sizes=sizes[rows].tolist(),
        column_sizes=sizes[columns].tolist(),
        ring_rows=first_outside_row - first_row,
        ring_columns=first_outside_column - first_column,
    )
