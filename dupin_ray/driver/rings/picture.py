"""A ring's block of the adjacency matrix beside its surroundings, summed into a few cells for the report.

The surroundings are the vertices outside the ring that have the most edges to it. Each axis of the matrix is cut into
runs of neighbouring vertices, and the picture counts the edges between each two runs.
"""

import numpy as np

from dupin_ray.base.arrays import U32, Array, concatenated
from dupin_ray.base.record import Picture
from dupin_ray.cluster.team import Team
from dupin_ray.driver.rings.members import Members
from dupin_ray.worker.sketching import Sketcher

CELLS = 48  # at most along one axis, for the members and again for the outsiders
FEWEST_OUTSIDERS = 12  # that an axis shows, if there are so many, however few members it has


def draw(team: Team, members: Members, bipartite: bool) -> Picture:
    """Draw a ring. Each axis has its members, and then about as many of the outsiders that are most tied to it.

    A bipartite graph has an axis for each side. Otherwise the rows and the columns are one and the same axis.
    """
    team.create(Sketcher)
    groups = _groups_along_axes(team, members, bipartite)
    cell_of, bounds = _cut_into_cells(groups)
    cell_count = bounds[-1]
    edges = np.sum(team.call(Sketcher.count_edges, np.concatenate(groups), cell_of, cell_count), axis=0)

    # The first two groups are the rows of the matrix, and the last two are its columns.
    first_row, first_outside_row, rows_stop = bounds[:3]
    first_column, first_outside_column, columns_stop = bounds[-3:]
    rows = slice(first_row, rows_stop)
    columns = slice(first_column, columns_stop)
    sizes = np.bincount(cell_of)
    return Picture(
        edges=(edges + edges.T)[rows, columns].tolist(),  # The workers count an edge only one way round.
        row_sizes=sizes[rows].tolist(),
        column_sizes=sizes[columns].tolist(),
        ring_rows=first_outside_row - first_row,
        ring_columns=first_outside_column - first_column,
    )


def _groups_along_axes(team: Team, members: Members, bipartite: bool) -> list[U32]:
    """Two groups of vertex numbers for each axis: its members by component, and its outsiders by falling ties."""
    found = team.call(Sketcher.outsiders, members.numbers, max(len(members.numbers), FEWEST_OUTSIDERS))
    outsiders, ties, id_keys, outside_is_target = concatenated(found)
    by_component = np.argsort(members.components, kind="stable")
    by_ties = np.lexsort((id_keys, -ties))  # The keys of the ids order equals in the same way on any team.
    axes_are_of_targets = (False, True) if bipartite else (False,)
    groups: list[U32] = []
    for of_targets in axes_are_of_targets:
        inside = members.numbers[by_component[members.is_target[by_component] == of_targets]]
        outside = outsiders[by_ties[outside_is_target[by_ties] == of_targets]]
        groups += [inside, outside[: max(len(inside), FEWEST_OUTSIDERS)]]
    return groups


def _cut_into_cells(groups: list[U32]) -> tuple[U32, list[int]]:
    """Cut each group evenly into at most CELLS cells, which are numbered on through all the groups.

    Return the cell of each vertex, group after group, and `bounds`: group i has cells bounds[i] up to bounds[i + 1].
    """
    cells: list[Array] = []
    bounds = [0]
    for group in groups:
        first_cell = bounds[-1]
        count = min(CELLS, len(group))
        cells.append(first_cell + np.arange(len(group)) * count // max(len(group), 1))
        bounds.append(first_cell + count)
    return np.concatenate(cells).astype(np.uint32), bounds
