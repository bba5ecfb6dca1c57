"""A pool of promising runs, on which the search for an optimal design starts.

Polynomial models have their optimal runs at the corners of a region and midway between them. Nonlinear models may
have them anywhere, and often very near an end of a range or near zero. The pool holds some runs of each kind.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ._polytope import LEAST_DIVISOR
from ._sampling import settings_at, sobol_cube

if TYPE_CHECKING:
    from ._region import Region

# The square of this is 0.49, so the pool's last runs have nearly all of their factors at the middle.
_ROOT_OF_WIDEST_BAND = 0.7

# Runs approach an end of a range, or zero, to within ten to the minus this power of its width.
_DECADES_OF_APPROACH = 8


def new_pool(region: "Region", count: int) -> Array:
    """Distinct runs of the region: up to `count` on a coarse lattice, and smaller numbers of the other kinds."""
    cube = sobol_cube(region, count)
    offsets = _offsets_on_all_scales(cube[: count // 8])
    # A negative offset wraps around, and so approaches the upper end.
    near_ends = offsets % 1
    zero = np.clip(-region.low / np.maximum(region.widths, LEAST_DIVISOR), 0, 1)
    near_zero = np.clip(zero + offsets, 0, 1)
    points = settings_at(region, np.vstack([_ends_and_middles(cube), near_ends, near_zero]))

    anywhere = region.sample[: count // 3]
    if len(region.where.rows) and len(region.polytope.directions.vectors):
        # Linear conditions make corners that the box does not have.
        corners = region.polytope.pushed_to_corners(anywhere)
        midpoints = np.where(region.ranges, (corners + corners[::-1]) / 2, corners)
        points = np.vstack([points, corners, midpoints])

    permitted = points[region.permits(points)]
    return np.unique(np.vstack([permitted, anywhere]), axis=0)


def _ends_and_middles(cube: Array) -> Array:
    """Points of the unit cube, rounded to 0, 1/2 or 1 in each coordinate."""
    # With many factors, good runs have few of them at the middle. So the band that is rounded to the middle has no
    # width in the first row, and widens slowly.
    half_widths = np.linspace(0, _ROOT_OF_WIDEST_BAND, len(cube))[:, None] ** 2
    in_band = np.abs(cube - 0.5) < half_widths
    return np.where(in_band, 0.5, np.round(cube))


def _offsets_on_all_scales(cube: Array) -> Array:
    """Numbers of both signs and of size up to 1, whose logarithms are spread evenly."""
    centred = cube - 0.5
    exponents = -2 * _DECADES_OF_APPROACH * np.abs(centred)
    return 10.0**exponents * np.sign(centred)
