"""Moving a solver's weights into their domain and their bounds, which it keeps only to its tolerance."""

import numpy as np

from ..._support.checks import Array
from ._declaration import UNIT_SUM_DOMAINS
from ._polytope import Polytope

# A sum of weights that is this close to 1 differs from it by rounding alone.
_UNIT_SUM_ROUNDING = 1e-12

# Added to the size of each weight, so that weights that are all zero share a correction equally.
_LEAST_SHARE_OF_CORRECTION = 1e-300


def clipped(weights: Array, domain: str, rows: Polytope, *, constrained: bool) -> Array:
    """Return weights near the given ones that are in the domain and, if a small change does it, within their bounds.

    `rows` are the problem's linear constraints, and `constrained` says whether it has any beside the domain.
    """
    if domain == "simplex":
        weights = _on_simplex(weights)
    elif domain == "affine":
        weights = _with_unit_sum(weights)

    lower, upper = rows.box
    if constrained:
        inside = np.clip(weights, lower, np.maximum(rows.ceilings, lower))
    else:
        inside = np.maximum(weights, lower)
    if domain not in UNIT_SUM_DOMAINS:
        return inside

    # Clipping has changed the total. The weights that are off their bounds make it up, each in proportion to its
    # room, which also keeps zeros at zero.
    excess = inside.sum() - 1
    if excess == 0:
        return inside
    distance_to_bounds = np.minimum(inside - lower, upper - inside)
    room = np.minimum(distance_to_bounds, np.abs(inside))
    if abs(excess) < room.sum() / 2:
        return inside - excess * room / room.sum()
    if abs(excess) < _UNIT_SUM_ROUNDING:
        return inside
    # No small change meets both. The domain comes first, and the check of the constraints will find the breach.
    return weights


def _on_simplex(weights: Array) -> Array:
    """Return the positive part of the weights, divided by its sum; equal weights if none is positive."""
    positive = np.maximum(weights, 0)
    if not positive.any():
        return np.full(len(weights), 1 / len(weights))
    return positive / positive.sum()


def _with_unit_sum(weights: Array) -> Array:
    """Return signed weights that sum to 1. Each takes a share of the correction in proportion to its size."""
    shortfall = 1 - weights.sum()
    sizes = np.abs(weights) + _LEAST_SHARE_OF_CORRECTION
    return weights + shortfall * sizes / sizes.sum()
