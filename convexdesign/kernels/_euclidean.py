"""Distances between points of many columns, by one matrix product: |u - v|^2 = |u|^2 + |v|^2 - 2 u'v.

The three terms cancel for points that are near each other, so those pairs are measured again from their differences.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._support.checks import Array
from .._support.linalg import row_squares

# From this many columns on, a product is quicker than a pass over the matrix for each column.
MANY_COLUMNS = 48

# With fewer points on either side, preparing the product costs more than it saves.
_FEWEST_POINTS = 8

# A pair is near if its squared distance is below this share of |u|^2 + |v|^2. The others lose at most two digits.
_NEAR_SHARE = 1e-2


def suits_product(x: Array, y: Array) -> bool:
    """Whether the distances between (n, d) and (m, d) points are best found by a matrix product."""
    return x.shape[1] >= MANY_COLUMNS and min(len(x), len(y)) >= _FEWEST_POINTS


def distances(u: Array, v: Array) -> Array:
    """The (n, m) Euclidean distances. They are exactly 0 between equal points.

    They are found soonest if the origin lies among the points, since fewer pairs then count as near.
    """
    if not suits_product(u, v):
        return cdist(u, v)

    norms = row_squares(u)[:, None] + row_squares(v)
    squares = u @ v.T
    squares *= -2
    squares += norms

    norms *= _NEAR_SHARE
    is_near = squares <= norms
    for row in np.flatnonzero(is_near.any(axis=1)):
        columns = np.flatnonzero(is_near[row])
        squares[row, columns] = row_squares(v[columns] - u[row])
    return np.sqrt(squares, out=squares)
