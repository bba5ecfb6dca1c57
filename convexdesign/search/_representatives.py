"""A few points that stand for many."""

import numpy as np

from .._support.checks import Array
from .._support.linalg import row_squares


def representatives(places: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Split points into `count` compact cells of equal size; return a central member of each, and its mass."""
    members = np.flatnonzero(weights > 0)
    if len(members) <= count:
        return members, weights[members]
    # Cell k will be members[edges[k]:edges[k + 1]]. Every round halves all groups of cells along their widest axis.
    edges, groups = np.arange(count + 1) * len(members) // count, np.array([0, count])
    while True:
        inside, starts = places[members], edges[groups[:-1]]
        owner = np.repeat(np.arange(len(starts)), np.diff(edges[groups]))
        if len(starts) == count:
            break
        low = np.minimum.reduceat(inside, starts)
        widths = np.maximum.reduceat(inside, starts) - low
        axis = widths.argmax(axis=1)[owner]
        along = (inside[np.arange(len(members)), axis] - low[owner, axis]) / np.maximum(widths[owner, axis], 1e-300)
        members = members[np.argsort(2 * owner + along, kind="stable")]
        groups = np.union1d(groups, (groups[1:] + groups[:-1]) // 2)
    masses = np.add.reduceat(weights[members], starts)
    centres = np.add.reduceat(weights[members, None] * inside, starts) / masses[:, None]
    return members[np.lexsort([row_squares(inside - centres[owner]), owner])[starts]], masses
