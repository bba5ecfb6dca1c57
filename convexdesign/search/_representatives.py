"""A few points that stand for many: the central members of the cells of a balanced k-d tree.

The points are kept in one array, `members`, in which cell k is the stretch from `edges[k]` to `edges[k + 1]`. These
edges are fixed beforehand, so that the cells have equal sizes; only the order of the points changes. A *group* is a
run of cells that have not been told apart yet. Each round sorts every group along its widest axis and halves it,
until each group is one cell. All groups are handled at once, so there are only about log2(count) rounds.
"""

import numpy as np

from .._support.checks import Array
from .._support.linalg import row_squares

# Takes the place of a width of zero, which a group of equal points has, in a division.
_LEAST_WIDTH = 1e-300


def representatives(places: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Split points into `count` compact cells of equal size; return a central member of each, and the cell's mass.

    `places` is (N, d) and `weights` is (N,). Points without weight are left out.
    """
    members = np.flatnonzero(weights > 0)
    if len(members) <= count:
        return members, weights[members]

    edges = np.arange(count + 1) * len(members) // count
    # Group g is the cells from group_edges[g] to group_edges[g + 1].
    group_edges = np.array([0, count])
    while len(group_edges) - 1 < count:
        members = members[_order_along_widest_axes(places[members], edges[group_edges])]
        middles = (group_edges[1:] + group_edges[:-1]) // 2
        group_edges = np.union1d(group_edges, middles)

    central, masses = _central_members(places[members], weights[members], edges)
    return members[central], masses


def _stretch_of_each_point(edges: Array) -> Array:
    """The number k for each point from `edges[k]` to `edges[k + 1]`."""
    lengths = np.diff(edges)
    return np.repeat(np.arange(len(lengths)), lengths)


def _order_along_widest_axes(points: Array, edges: Array) -> Array:
    """The order that sorts each stretch of the points along the axis on which that stretch is widest."""
    starts = edges[:-1]
    group = _stretch_of_each_point(edges)
    lows = np.minimum.reduceat(points, starts)
    widths = np.maximum.reduceat(points, starts) - lows

    axis = widths.argmax(axis=1)[group]
    offsets = points[np.arange(len(points)), axis] - lows[group, axis]
    fractions = offsets / np.maximum(widths[group, axis], _LEAST_WIDTH)
    # Fractions lie in [0, 1], so this one key sorts by group first and by fraction within it.
    return np.argsort(2 * group + fractions, kind="stable")


def _central_members(points: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """For each stretch of the points, the position of the one nearest to its centre of mass; and its mass."""
    starts = edges[:-1]
    cell = _stretch_of_each_point(edges)
    masses = np.add.reduceat(weights, starts)
    centres = np.add.reduceat(weights[:, None] * points, starts) / masses[:, None]

    squared_distances = row_squares(points - centres[cell])
    # Sorted by cell and then by distance, each cell starts with its nearest point.
    order = np.lexsort([squared_distances, cell])
    return order[starts], masses
