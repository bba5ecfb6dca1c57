"""Finding out which derivatives a criterion has, when it does not say."""

from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.linalg import EPS
from ..errors import InputError

_STEP = 1e-4  # Of each weight. Central differences then agree with a true gradient to about 1e-8.
_AGREEMENT = 1e-3  # Loose enough for a value that is itself computed by a solver.
_SHORT_STEP = 1e-6  # At a solution. Curvature then hides only a slope that is wrong by about this share.
_SHORTFALL = 1e-5  # Values may fall below a tangent by this share of its terms, which is the slope's rounding.
_ANY_SIZE = 8  # Weights for a criterion that takes any number.


def probed_derivatives(criterion: Any) -> int:
    """0 without a gradient that agrees with the values; else 1, or 2 if a Hessian answers too."""
    rng, size = np.random.default_rng(0), criterion.size or _ANY_SIZE
    weights = rng.dirichlet(np.full(size, 50.0))
    try:
        if (slope := criterion.gradient(weights)) is None:
            return 0
        # A step that keeps the total, as some criteria are defined on the simplex alone.
        step = weights * rng.normal(size=size)
        step = _STEP * (step - weights * step.sum())
        up, down = criterion.value(weights + step), criterion.value(weights - step)
        error = abs((up - down) / 2 - np.dot(slope, step))
        if error > _AGREEMENT * np.linalg.norm(slope * step) + 1e3 * EPS * abs(up):
            return 0
        return 1 if criterion.hessian(weights, np.arange(min(size, 2))) is None else 2
    except (ValueError, IndexError):
        if criterion.size is not None:
            raise
        return 0  # It takes its size from the criteria beside it, so there is no point to test at.


def confirm_inherited_gradients(criterion: Any, weights: Array) -> None:
    """Raise an error if a gradient that agreed with an overridden value at the test point fails at these weights.

    The test point only proposes that a parent's gradient still holds. A certificate rests on it here, so here the
    values must lie above its tangent, as they do for every true subgradient of a convex function.
    """
    for part in criterion._parts():
        confirm_inherited_gradients(part, weights)
    if not criterion._inherits_gradient or not (criterion.traits.derivatives or criterion.traits.subgradient):
        return
    slope = criterion.gradient(weights)
    if slope is None:
        return
    value = criterion.value(weights)
    for step in _steps_from(weights):
        shortfall = value + np.dot(slope, step) - criterion.value(weights + step)
        if shortfall > _SHORTFALL * np.abs(slope) @ np.abs(step) + 1e3 * EPS * abs(value):
            raise InputError(
                f"{criterion!r} overrides value, and the gradient that it inherits is wrong for that value at the "
                "solution. Override gradient too; it may return None."
            )


def _steps_from(weights: Array) -> list[Array]:
    """Short steps that keep the total and the signs: both ways within the support, and out of it."""
    rng = np.random.default_rng(0)
    sizes = np.abs(weights)
    if not sizes.any():
        return []
    within = sizes * rng.normal(size=len(weights))
    outwards = sizes.mean() * rng.exponential(size=len(weights))
    directions = (within, -within, outwards)
    return [_SHORT_STEP * (one - one.sum() * sizes / sizes.sum()) for one in directions]
