"""Finding out which derivatives a criterion has, when it does not say."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from .._support.linalg import EPS
from ..errors import InputError
from ._traits import Traits, has_slope

if TYPE_CHECKING:
    from ._base import Criterion

# The number of weights at which a criterion is probed if it takes any number.
_DEFAULT_PROBE_SIZE = 8

# Of the Dirichlet distribution of the test point. It keeps all the weights near 1 / N, far from singular designs.
_PROBE_CONCENTRATION = 50.0

# The step at the test point, as a share of each weight. Central differences then agree with a true gradient to
# about 1e-8.
_PROBE_STEP = 1e-4

# The relative error that a gradient may have there. It is loose enough for a value that a solver computes.
_PROBE_AGREEMENT = 1e-3

# The step at a solution. Curvature then hides only a slope that is wrong by about this share.
_TANGENT_STEP = 1e-6

# Values may fall below a tangent by this share of its terms, which is the slope's rounding.
_TANGENT_SHORTFALL = 1e-5

# A difference of two values may be wrong by this share of them, through rounding alone.
_VALUE_ROUNDING = 1e3 * EPS


def probed_derivatives(criterion: "Criterion") -> int:
    """0 without a gradient that agrees with the values at a test point; else 1, or 2 if a Hessian answers too."""
    rng = np.random.default_rng(0)
    size = criterion.size or _DEFAULT_PROBE_SIZE
    weights = rng.dirichlet(np.full(size, _PROBE_CONCENTRATION))
    try:
        if not _has_true_gradient(criterion, weights, rng):
            return 0
        block = criterion.hessian(weights, np.arange(min(size, 2)))
    except (ValueError, IndexError):
        if criterion.size is not None:
            raise
        # It takes its size from the criteria beside it, so there is no point to test at.
        return 0
    return 1 if block is None else 2


def _has_true_gradient(criterion: "Criterion", weights: Array, rng: np.random.Generator) -> bool:
    """Whether there is a gradient, and a central difference in one random direction does not refute it."""
    slope = criterion.gradient(weights)
    if slope is None:
        return False

    # The step keeps the total, as some criteria are defined on the simplex alone.
    direction = weights * rng.normal(size=len(weights))
    step = _PROBE_STEP * (direction - weights * direction.sum())
    forward = criterion.value(weights + step)
    backward = criterion.value(weights - step)
    error = abs((forward - backward) / 2 - np.dot(slope, step))
    allowance = _PROBE_AGREEMENT * np.linalg.norm(slope * step) + _VALUE_ROUNDING * abs(forward)
    # Infinite values make the error NaN, which refutes nothing.
    return not error > allowance


def retested_traits(criterion: "Criterion", inherited: Traits | property | cached_property) -> Traits:
    """The traits of a criterion whose class overrides a basic method, from the member `traits` of its parent.

    Those that describe the candidates or ask for caution still hold. Promises are dropped, and derivatives are probed.
    """
    if isinstance(inherited, Traits):
        of_parent = inherited
    else:
        of_parent = inherited.__get__(criterion, type(criterion))
    probed = probed_derivatives(criterion)
    # One test point would not show the kinks that the parent has.
    derivatives = 0 if of_parent.subgradient else probed
    return replace(
        of_parent,
        derivatives=derivatives,
        subgradient=probed > derivatives,
        quadratic=False,
        decreasing=False,
        floor=None,
        guide=None,
    )


def confirm_inherited_gradient(criterion: "Criterion", weights: Array) -> None:
    """Raise an error if a gradient that agreed with an overridden value at the test point fails at these weights.

    The test point only proposes that a parent's gradient still holds. A certificate rests on it here, so here the
    values must lie above its tangent, as they do for every true subgradient of a convex function.
    """
    if not criterion._inherits_gradient or not has_slope(criterion.traits):
        return
    slope = criterion.gradient(weights)
    if slope is None:
        return

    value = criterion.value(weights)
    for step in _steps_from(weights):
        tangent = value + np.dot(slope, step)
        shortfall = tangent - criterion.value(weights + step)
        allowance = _TANGENT_SHORTFALL * np.abs(slope) @ np.abs(step) + _VALUE_ROUNDING * abs(value)
        if shortfall > allowance:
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
    steps = []
    for direction in (within, -within, outwards):
        # What the direction adds to the total is taken from the support, in proportion.
        correction = direction.sum() * sizes / sizes.sum()
        steps.append(_TANGENT_STEP * (direction - correction))
    return steps
