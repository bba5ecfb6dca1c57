"""A user's function of points and parameters, and its derivatives in the parameters."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.differences import QUICK, Derivative, extrapolated, is_accurate, significant
from ..._support.linalg import CACHE_ENTRIES, blocks
from ...errors import InputError

# Rows on which the steps are proposed. More would only spare a few other rows a search of their own.
_PROBES = 512

MeanFunction = Callable[[Array, Array], ArrayLike]


def responses(function: MeanFunction, points: Array, parameters: Array) -> Array:
    """(k, r), from a function that returns (k,), (k, r), or a list of r arrays (k,)."""
    with np.errstate(all="ignore"):
        try:
            result = function(points.copy(), parameters.copy())
        except IndexError as error:
            raise InputError(
                f"The model failed on x of shape {points.shape} and {len(parameters)} parameters ({error}). "
                "Give a guess for each parameter, and read factor j as x[:, j]."
            ) from None
    return _as_responses(result, len(points))


def _as_responses(result: ArrayLike, count: int) -> Array:
    values = np.asarray(result)
    if values.dtype.kind == "c":  # Such as the root of a negative Python float: outside the model's domain.
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.ndim == 2 and isinstance(result, list | tuple):
        values = values.T
    if values.ndim not in (1, 2) or len(values) != count:
        raise InputError(f"The model returned shape {values.shape} for {count} points; return (k,) or (k, r).")
    # A copy, as the function may write its next result into the same array.
    return values.astype(float).reshape(count, -1)


class Jacobian:
    """The derivatives of a function in all its parameters at one guess. It is only ever given real numbers."""

    def __init__(self, function: MeanFunction, parameters: Array, probes: Array) -> None:
        self._function = function
        self._parameters = parameters
        probes = probes[:: len(probes) // _PROBES + 1]
        self.width = responses(function, probes, parameters).shape[1]
        self.derivatives: list[Derivative] = []
        for j, guess in enumerate(parameters.tolist()):
            derivative = Derivative(partial(self._with_parameter, j), guess, probes)
            if derivative.is_kink:
                raise InputError(
                    f"The model has a kink in p[{j}] at the guess {guess:g}, so it has no derivative there. "
                    "Move the guess to one side, or give Regression a jacobian."
                )
            self.derivatives.append(derivative)

        # For each parameter, the three parameter vectors of its proposed step.
        self._trials = np.tile(parameters, (len(parameters), len(QUICK), 1))
        for j, derivative in enumerate(self.derivatives):
            self._trials[j, :, j] = derivative.ladder.nodes(derivative.rung, QUICK)
        self.weights = np.array([one.ladder.weights(one.rung, QUICK) for one in self.derivatives])
        self.allowances = np.array([one.allowance for one in self.derivatives])

    def _with_parameter(self, j: int, points: Array, value: float) -> Array:
        parameters = self._parameters.copy()
        parameters[j] = value
        return self._away(points, parameters).reshape(len(points), -1).copy()

    def _away(self, points: Array, parameters: Array) -> Array:
        """The k r responses, row by row, at parameters that the function may overwrite. NaN outside its domain."""
        try:
            result = self._function(points.copy(), parameters)
            if type(result) is np.ndarray and result.dtype == float and result.shape == (len(points),):
                return result  # The usual case, in which converting would take as long as the model itself.
            return _as_responses(result, len(points)).ravel()
        except Exception:  # The model works at the guess, so whatever it raises says that this value is out of bounds.
            return np.full(len(points) * self.width, np.nan)

    def evaluate(self, points: Array, values: Array, neighbours: Array) -> None:
        """Fill in the k r responses at the guess, and the (3 m, k r) ones at the proposed steps."""
        values[:] = _as_responses(self._function(points.copy(), self._parameters.copy()), len(points)).ravel()
        for i, trial in enumerate(self._trials.reshape(len(neighbours), -1).copy()):
            neighbours[i] = self._away(points, trial)


def gradients_at(jacobians: Sequence[Jacobian], points: Array) -> Array:
    """The (G, k, r, m) derivatives under G guesses; NaN where one cannot be trusted."""
    size = len(jacobians[0].derivatives)
    gradients = np.empty((len(jacobians), len(points), jacobians[0].width, size))
    # Searches call this often, on few rows, so the differences of many guesses are worked out together.
    for some in blocks(len(jacobians), CACHE_ENTRIES // (len(QUICK) * gradients[0].size + 1)):
        gradients[some] = _checked(jacobians[some], points).transpose(0, 2, 3, 1)
    return gradients


def _checked(jacobians: Sequence[Jacobian], points: Array) -> Array:
    """(G, m, k, r) slopes by the proposed steps, and by steps of their own at the rows where those fail."""
    count = len(jacobians)
    size, width = jacobians[0].allowances.shape
    values = np.empty((count, len(points) * width))
    neighbours = np.empty((count, size * len(QUICK), len(points) * width))
    weights = np.array([one.weights for one in jacobians])
    allowances = np.array([one.allowances for one in jacobians])
    with np.errstate(all="ignore"):
        for g, jacobian in enumerate(jacobians):
            jacobian.evaluate(points, values[g], neighbours[g])
        changes = (neighbours - values[:, None]).reshape(count, size, len(QUICK), -1)
        slopes, errors, _ = extrapolated(weights, changes, values[:, None])
        slopes = slopes.reshape(count, size, len(points), width)
        errors = errors.reshape(slopes.shape)
        accurate = is_accurate(slopes, errors, allowances[:, :, None])
        slopes = significant(slopes, errors)
    if not accurate.all():
        failed = np.asarray(~accurate.all(axis=3))
        for g, j in np.argwhere(failed.any(axis=2)):
            rows = failed[g, j]
            slopes[g, j, rows] = jacobians[g].derivatives[j](points[rows])
    return slopes
