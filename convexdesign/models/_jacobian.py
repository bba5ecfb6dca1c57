"""A user's function of points and parameters, and its derivatives in the parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from ..errors import InputError

_STEPS = 4.0 ** np.arange(-22, 22)  # Times the parameter's size. A parameter near 0 says nothing about its scale.
_ENOUGH = 1e-9  # Central differences cannot agree much better than this.
_TRUSTED = 1e-3  # Those that agree no better come from a function that is too rough or too noisy.
_PROBES = 512


def responses(function: Callable[..., Any], points: Array, parameters: Array) -> Array:
    """(k, r), from a function that returns (k,), (k, r), or a list of r arrays (k,)."""
    with np.errstate(all="ignore"):
        try:
            result = function(points.copy(), parameters.copy())
        except IndexError as error:
            raise InputError(
                f"The model failed on x of shape {points.shape} and {len(parameters)} parameters ({error}). "
                "Give a guess for each parameter, and read factor j as x[:, j]."
            ) from None
    values = np.asarray(
        np.transpose(result) if isinstance(result, list | tuple) and np.ndim(result) == 2 else result, float
    )
    if values.ndim not in (1, 2) or len(values) != len(points):
        raise InputError(f"The model returned shape {values.shape} for {len(points)} points; return (k,) or (k, r).")
    return values.reshape(len(points), -1)


class Jacobian:
    """Central differences, each with the step at which they change least on the `probes`."""

    def __init__(self, function: Callable[..., Any], parameters: Array, probes: Array) -> None:
        self.function, self.parameters = function, parameters
        probes = probes[:: len(probes) // _PROBES + 1]
        values = responses(function, probes, parameters)
        self.steps = [self._step(j, probes, values) for j in range(len(parameters))]

    def _difference(self, j: int, step: float, points: Array) -> Array:
        up, down = self.parameters.copy(), self.parameters.copy()
        up[j], down[j] = up[j] + step, down[j] - step
        with np.errstate(all="ignore"):
            return (responses(self.function, points, up) - responses(self.function, points, down)) / (up[j] - down[j])

    def _step(self, j: int, probes: Array, values: Array) -> float:
        size = abs(self.parameters[j])
        steps = size * _STEPS if size else 4.0 ** np.arange(-45, 30)
        least, best, last, moved = np.inf, steps[len(steps) // 3], None, False
        for step in steps:
            slopes = self._difference(j, step, probes)
            if not np.isfinite(slopes).all():
                break
            if last is not None and (scale := np.abs(slopes).max()) > 0:
                # Differences of a few units in the last place can agree by chance.
                rounding = np.finfo(float).eps * np.abs(values[slopes != 0]).max() / step
                if (error := (np.abs(slopes - last).max() + rounding) / scale) < least:
                    least, best = error, step / 4
                if least < _ENOUGH or error > 1e3 * least > 0 < _TRUSTED - least:
                    break
                moved = True
            last = slopes
        if moved and least > _TRUSTED:
            raise InputError(
                f"The model is too rough or noisy in parameter {j} to be differentiated. Compute it more accurately, "
                "or give Regression a jacobian."
            )
        return float(best)

    def __call__(self, points: Array) -> Array:
        """(k, r, m)."""
        return np.stack([self._difference(j, step, points) for j, step in enumerate(self.steps)], axis=2)
