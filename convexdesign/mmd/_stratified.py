"""Stratified samples of a table's rows. The strata are stretches of an order in which neighbours are close."""

import numpy as np
from scipy.spatial import KDTree

from .._support.checks import Array
from ..kernels import Kernel, locations

# About so many rows are enough to tell the spread of each column.
_ROWS_FOR_SPREAD = 10_000

# Rows in a leaf of the tree. Their order within it is arbitrary.
_LEAF_SIZE = 16


def spatial_order(kernel: Kernel, points: Array) -> Array:
    """The order of the (N, d) points along the leaves of a k-d tree, whatever the units of the columns."""
    places = locations(kernel, points)
    stride = len(places) // _ROWS_FOR_SPREAD + 1
    spreads = places[::stride].std(axis=0)
    units = np.where(spreads > 0, spreads, 1)
    return KDTree(places / units, _LEAF_SIZE, compact_nodes=False).indices


def stratified_sample(order: Array, weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw one row from each of `count` stretches of the order with equal weight.

    Returns the distinct rows, sorted, and how often each was drawn: a heavy row spans several stretches.
    """
    cumulative = np.cumsum(weights[order])
    stretch_weight = cumulative[-1] / count
    marks = (np.arange(count) + rng.random(count)) * stretch_weight
    # Rounding may put the last mark beyond the total.
    slots = np.minimum(np.searchsorted(cumulative, marks), len(order) - 1)
    return np.unique(order[slots], return_counts=True)
