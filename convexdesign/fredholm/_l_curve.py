"""The geometry of the L-curve, which plots the logarithm of the penalty against that of the misfit.

As the strength rises, the curve first falls steeply, while the penalty removes noise at little cost in misfit. Then it
runs flat, as the penalty removes the signal. The corner between the two is a turn to the left.
"""

import numpy as np

from .._support.checks import Array

# This stands in for zero, where that would be the argument of a logarithm or a divisor.
_ALMOST_ZERO_ON_CURVE = 1e-300

# Where the curve has come to rest, its points differ by rounding alone, and their curvature means nothing. A side of
# a triangle counts only if it is longer than this share of the usual step, plus the least length.
_RESTING_STEP_SHARE = 0.01
_LEAST_STEP_LENGTH = 1e-7

# A misfit or a penalty below this share of the others is a rounded zero, whose logarithm would make a false corner.
# Both are sums of squares, so their roots are compared to 1e-9.
_ROUNDED_SQUARES_SHARE = 1e-9**2


def curvatures(misfits: Array, penalties: Array) -> Array:
    """Return the (K - 2,) signed curvatures at the inner points of a smooth curve; -inf where it is at rest.

    Each is that of the circle through a point and its two neighbours: four times the area of their triangle, divided
    by the product of its sides.
    """
    # Halving gives the logarithms of the norms, which are the usual axes.
    curve = np.log(np.maximum([misfits, penalties], _ALMOST_ZERO_ON_CURVE)).T / 2
    before = curve[1:-1] - curve[:-2]
    after = curve[2:] - curve[1:-1]
    chord = curve[2:] - curve[:-2]
    sides = np.linalg.norm([before, after, chord], axis=2)
    # The cross product of two sides is twice the signed area.
    cross = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    curvature = 2 * cross / np.maximum(sides.prod(axis=0), _ALMOST_ZERO_ON_CURVE)

    usual_step = np.median(sides[0])
    moving = sides.min(axis=0) > _RESTING_STEP_SHARE * usual_step + _LEAST_STEP_LENGTH
    return np.where(moving, curvature, -np.inf)


def hull_corner(misfits: Array, penalties: Array) -> int:
    """Return the position of the corner of a jagged curve: where its convex hull turns most. 0 if it has none."""
    has_misfit = misfits > _ROUNDED_SQUARES_SHARE * misfits.max()
    has_penalty = penalties > _ROUNDED_SQUARES_SHARE * np.median(penalties)
    usable = np.flatnonzero(has_misfit & has_penalty)
    curve = np.log([misfits[usable], penalties[usable]]).T
    hull = _lower_hull(curve)
    if len(hull) < 3:
        return 0

    edges = np.diff(curve[hull], axis=0)
    headings = np.arctan2(edges[:, 1], edges[:, 0])
    # Turn k lies between the edges k and k + 1, so at vertex k + 1.
    sharpest = int(np.diff(headings).argmax()) + 1
    return int(usable[hull[sharpest]])


def _lower_hull(points: Array) -> list[int]:
    """Return the positions of the lower convex hull of (K, 2) points that run from left to right (monotone chain)."""
    hull: list[int] = []
    for position, point in enumerate(points):
        while len(hull) > 1 and not _turns_left(points[hull[-2]], points[hull[-1]], point):
            hull.pop()
        hull.append(position)
    return hull


def _turns_left(first: Array, second: Array, third: Array) -> bool:
    return np.linalg.det([second - first, third - second]) > 0
