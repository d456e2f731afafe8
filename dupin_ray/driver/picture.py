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
    """An axis has about as many outsiders as members."""
    team.create(Sketcher)
    found = team.call(Sketcher.outsiders, members.numbers, max(len(members.numbers), FEWEST_OUTSIDERS))
    outsiders, ties, keys, outside_is_target = (np.concatenate(field) for field in zip(*found, strict=True))
    inner, outer = np.argsort(members.components, kind="stable"), np.lexsort((keys, -ties))
    groups: list[U32] = []  # for each axis, its members and then its outsiders
    for side in (False, True) if bipartite else (False,):
        groups.append(members.numbers[inner[members.is_target[inner] == side]])
        groups.append(outsiders[outer[outside_is_target[outer] == side]][: max(len(groups[-1]), FEWEST_OUTSIDERS)])
    cells: list[Array] = []
    bounds = [0]
    for group in groups:
        count = min(CELLS, len(group))
        cells.append(bounds[-1] + np.arange(len(group)) * count // max(len(group), 1))
        bounds.append(bounds[-1] + count)
    cell_of = np.concatenate(cells).astype(np.uint32)
    edges = np.sum(team.call(Sketcher.count_edges, np.concatenate(groups), cell_of, bounds[-1]), axis=0)
    sizes, rows, columns = np.bincount(cell_of), slice(0, bounds[2]), slice(bounds[-3], bounds[-1])
    block = (edges + edges.T)[rows, columns]
    return Picture(block.tolist(), sizes[rows].tolist(), sizes[columns].tolist(), bounds[1], bounds[-2] - bounds[-3])
