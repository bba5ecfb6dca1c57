"""Centre points: runs at the middle of the numeric factors.

A categorical factor has no middle, so successive centre points take the combinations of categories in turn.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ._polytope import LEAST_DIVISOR

if TYPE_CHECKING:
    from ._region import Region

# Runs of the sample that are pushed outwards to find the corners of a mixture.
_CORNER_SEARCHES = 1000

# Corners are the same if they agree to so many decimals, as shares of the factors' widths.
_CORNER_DECIMALS = 6


def centre_runs(region: "Region", count: int) -> Array:
    """The (count, d) centre points."""
    combinations = np.unique(region.sample[:, ~region.numeric], axis=0)
    centres = [_centre_at(region, categories) for categories in _in_turn(combinations, count)]
    return np.reshape(centres, (count, len(region.factors)))


def _in_turn(combinations: Array, count: int) -> Array:
    """`count` of the rows, chosen so that the rows, and then the single levels, are used about equally often."""
    times_taken = np.zeros(len(combinations))
    # For each row, how often its levels have appeared in the rows taken so far.
    level_uses = np.zeros(len(combinations))
    order = []
    for _ in range(count):
        # The last key is the primary one.
        chosen = np.lexsort([level_uses, times_taken])[0]
        order.append(chosen)
        times_taken[chosen] += 1
        level_uses += (combinations == combinations[chosen]).sum(axis=1)
    return combinations[np.array(order, np.intp)]


def _centre_at(region: "Region", categories: Array) -> Array:
    """The most central run that the region permits with the categorical factors at these settings."""
    categorical = ~region.numeric
    middle = (region.low + region.high) / 2
    middle[categorical] = categories
    if region.tied.any():
        middle[region.tied] = _mean_of_corners(region)[region.tied]

    has_categories = (region.sample[:, categorical] == categories).all(axis=1)
    runs = region.sample[has_categories]
    mean = runs.mean(axis=0)
    if region.permits(middle[None])[0]:
        aim = middle
    else:
        aim = mean
    scaled_offsets = (runs - aim) / np.maximum(region.widths, LEAST_DIVISOR)
    nearest = runs[np.argmin((scaled_offsets**2).sum(axis=1))]

    # The first of these that is permitted wins. Discrete factors must be at levels, so they follow the nearest run.
    choices = np.where(region.ranges, [middle, mean, nearest], nearest)
    choices = region.balanced(choices)
    return choices[np.argmax(region.permits(choices))]


def _mean_of_corners(region: "Region") -> Array:
    """The mean of the polytope's distinct corners, which is the usual centre of a mixture."""
    if len(region.polytope.directions.vectors):
        corners = region.polytope.pushed_to_corners(region.sample[:_CORNER_SEARCHES])
    else:
        corners = region.sample
    scaled = (corners - region.low) / np.maximum(region.widths, LEAST_DIVISOR)
    rounded = np.round(scaled, _CORNER_DECIMALS)
    # Corners that differ only in factors outside the conditions count once.
    in_conditions = region.where.rows.any(axis=0)
    _, distinct = np.unique(rounded[:, in_conditions], axis=0, return_index=True)
    return corners[distinct].mean(axis=0)
