"""An even sample of a region that is too large to list.

Sobol' points in the box around the region are kept if they meet the conditions (rejection sampling). A thin region,
such as a mixture of many components, keeps too few. Those few, or else the Chebyshev centre of the linear conditions,
then start random walks that spread over it (hit-and-run sampling). All draws are seeded, so a region has one sample.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from ..._support.checks import Array
from ...space import Uniform
from ._polytope import LEAST_DIVISOR

if TYPE_CHECKING:
    from ._region import Region

# Points that stand for the region in a mean. Their error is near 1e-4 in a box.
SAMPLE_SIZE = 2**14

# With this many accepted points, a second and larger draw is spared.
_AMPLE_SAMPLE = SAMPLE_SIZE // 2

# The size of that second draw.
_MOST_DRAWS = 2**18

# If even that leaves fewer points than this, the region counts as too thin for rejection.
_LEAST_SAMPLE = SAMPLE_SIZE // 8

# Points that walk through a thin region. Each costs many steps, so they are fewer than a full sample.
_WALKERS = SAMPLE_SIZE // 4

# Random steps for each factor, which spread a few points of a thin region over it.
_WALK_STEPS_PER_FACTOR = 40

# One step in so many changes a discrete factor, if there is any.
_LEVEL_STEP_PERIOD = 4

# Combinations of levels that are drawn in search of a first point. Each costs a linear program.
_LEVEL_COMBINATIONS = 64

# A condition on discrete factors alone has a row of length zero, and dividing by that gives a huge limit. This
# keeps it finite for the solver.
_LARGEST_SCALED_LIMIT = 1e9


def even_sample(region: "Region") -> Array:
    """Up to SAMPLE_SIZE runs that are spread evenly over the region."""
    for draws in (SAMPLE_SIZE, _MOST_DRAWS):
        points = settings_at(region, sobol_cube(region, draws))
        points = points[region.permits(points)]
        if len(points) >= _AMPLE_SAMPLE:
            return points[:SAMPLE_SIZE]
    if len(points) >= _LEAST_SAMPLE:
        return points

    if not len(points):
        points = _chebyshev_centres(region)
    return _hit_and_run(region, points)


def sobol_cube(region: "Region", count: int) -> Array:
    """The first Sobol' points in the unit cube with one axis for each factor."""
    cube = Uniform(np.zeros(len(region.factors)), 1.0)
    return cube.sample(count).points


def settings_at(region: "Region", cube_points: Array) -> Array:
    """The settings that points of the unit cube stand for, balanced to meet the equalities."""
    points = region.low + cube_points * region.widths
    for column, factor in enumerate(region.factors):
        if factor.levels is None:
            continue
        # Each level gets an equal part of the axis, however the levels are spaced.
        level_count = len(factor.levels)
        positions = np.minimum(cube_points[:, column] * level_count, level_count - 1)
        points[:, column] = factor.levels[positions.astype(np.intp)]
    return region.balanced(points)


def _chebyshev_centres(region: "Region") -> Array:
    """For some combinations of levels, the run that is deepest inside the linear conditions.

    With the ranges scaled to u in the unit cube, each is the solution of the linear program

        maximise t  subject to  t <= u <= 1 - t,  a' u + t <= b for inequalities,  a' u = b for equalities,

    in which every row a has length 1, so that t is the distance to the nearest face.
    """
    where = region.where
    if not len(where.rows):
        raise region.emptiness_error()
    factor_count = len(region.factors)
    widths = np.where(region.ranges, region.widths, 0.0)

    # The variables are (u, t), and the solver minimises.
    costs = np.r_[np.zeros(factor_count), -1]
    axes = np.eye(factor_count)
    cube_rows = np.c_[np.r_[axes, -axes], np.ones(2 * factor_count)]
    in_cube = optimize.LinearConstraint(cube_rows, ub=np.repeat([1, 0], factor_count))

    scaled_rows = where.rows * widths
    lengths = np.linalg.norm(scaled_rows, axis=1) + LEAST_DIVISOR
    is_face = ~where.equal & scaled_rows.any(axis=1)
    condition_rows = np.c_[scaled_rows / lengths[:, None], is_face]

    # The point u = 0 has each range at its low end, and each other factor at one of its levels.
    drawn = settings_at(region, sobol_cube(region, _LEVEL_COMBINATIONS))
    origins = np.unique(np.where(region.ranges, region.low, drawn), axis=0)

    centres = []
    for origin in origins:
        upper = (where.limits - where.rows @ origin) / lengths
        upper = np.clip(upper, -_LARGEST_SCALED_LIMIT, _LARGEST_SCALED_LIMIT)
        lower = np.where(where.equal, upper, -np.inf)
        conditions = optimize.LinearConstraint(condition_rows, lower, upper)
        solution = optimize.milp(costs, constraints=[in_cube, conditions]).x
        if solution is not None:
            centres.append(origin + widths * solution[:-1])

    points = region.balanced(np.reshape(centres, (-1, factor_count)))
    points = points[region.permits(points)]
    if not len(points):
        raise region.emptiness_error()
    return points


def _hit_and_run(region: "Region", starts: Array) -> Array:
    """The ends of random walks from the starts.

    Every proposal is symmetric, and a walker stays put if its proposal is outside. So each step leaves the uniform
    law on the region as it is.
    """
    rng = np.random.default_rng(0)
    has_levels = not region.ranges.all()
    has_directions = len(region.polytope.directions.vectors) > 0
    points = starts[np.arange(_WALKERS) % len(starts)]
    for step in range(_WALK_STEPS_PER_FACTOR * len(region.factors)):
        if has_levels and step % _LEVEL_STEP_PERIOD == 0:
            proposals = _with_random_levels(region, points, rng)
        elif has_directions:
            proposals = _along_random_chords(region, points, rng)
        else:
            continue
        proposals = region.balanced(proposals)
        accepted = region.permits(proposals)
        points = np.where(accepted[:, None], proposals, points)
    return points


def _along_random_chords(region: "Region", points: Array, rng: np.random.Generator) -> Array:
    """For each point, a uniform draw from its chord of the polytope. All chords have the same random direction."""
    directions = region.polytope.directions.vectors
    direction = directions[[rng.integers(len(directions))]]
    backward, forward = region.polytope.reach(points, direction)
    lengths = backward + (forward - backward) * rng.random(backward.shape)
    return points + lengths * direction


def _with_random_levels(region: "Region", points: Array, rng: np.random.Generator) -> Array:
    """The points, with the levels of one random discrete factor drawn anew."""
    column = rng.choice(np.flatnonzero(~region.ranges))
    levels = np.asarray(region.factors[column].levels)
    proposals = points.copy()
    proposals[:, column] = rng.choice(levels, len(points))
    return proposals
