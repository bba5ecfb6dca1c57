"""Finding out which derivatives a criterion has, when it does not say."""

from typing import Any

import numpy as np

from .._linalg import EPS

_STEP = 1e-4  # Of each weight. Central differences then agree with a true gradient to about 1e-8.
_AGREEMENT = 1e-3  # Loose enough for a value that is itself computed by a solver.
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
