"""The derivatives of a user's model f(x, p) in its parameters, by checked finite differences.

The method is that of `_support.differences`: Richardson extrapolation, with a step that probes propose once for each
parameter. This module makes the usual case quick. It tries the proposed steps on all runs, parameters and guesses
together, at three calls for each parameter. Only the runs at which the result is not accurate search for other steps.

Shapes: G guesses, k runs, r responses and m parameters.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._support.checks import Array
from ..._support.differences import QUICK, Derivative, extrapolated, is_accurate, significant
from ..._support.linalg import CACHE_ENTRIES, blocks
from ...errors import InputError
from ._mean_function import MeanFunction, as_responses, responses

# Runs on which the steps are proposed. More would only spare a few other runs a search of their own.
_STEP_PROBES = 512


class Jacobian:
    """The derivatives of a function in all its parameters at one guess. It is only ever given real numbers.

    `derivatives` holds the full search for each parameter. For the proposed steps, `weights` (m, 2, 3) turn three
    changes of a response into its slope and an estimate of the error, and `allowances` (m, r) are the errors that
    noise in the function excuses.
    """

    def __init__(self, function: MeanFunction, parameters: Array, probes: Array) -> None:
        self._function = function
        self._parameters = parameters
        stride = len(probes) // _STEP_PROBES + 1
        probes = probes[::stride]
        self.response_count = responses(function, probes, parameters).shape[1]
        self.derivatives = [self._derivative_in(position, probes) for position in range(len(parameters))]

        # For each parameter, the three parameter vectors of its proposed step.
        self._trials = np.tile(parameters, (len(parameters), len(QUICK), 1))
        weights = []
        for position, derivative in enumerate(self.derivatives):
            self._trials[position, :, position] = derivative.ladder.nodes(derivative.rung, QUICK)
            weights.append(derivative.ladder.weights(derivative.rung, QUICK))
        self.weights = np.array(weights)
        self.allowances = np.array([derivative.allowance for derivative in self.derivatives])

    def _derivative_in(self, position: int, probes: Array) -> Derivative:
        """The derivative in one parameter, whose guess must not be a kink of the function."""
        guess = float(self._parameters[position])
        derivative = Derivative(partial(self._with_parameter, position), guess, probes)
        if derivative.is_kink:
            raise InputError(
                f"The model has a kink in p[{position}] at the guess {guess:g}, so it has no derivative there. "
                "Move the guess to one side, or give Regression a jacobian."
            )
        return derivative

    def _with_parameter(self, position: int, points: Array, value: float) -> Array:
        """A new (k, r) array of the responses, with one parameter changed to `value`."""
        parameters = self._parameters.copy()
        parameters[position] = value
        values = self._responses_or_nan(points, parameters)
        return values.reshape(len(points), -1).copy()

    def _responses_or_nan(self, points: Array, parameters: Array) -> Array:
        """The k r responses, run by run, at parameters that the function may overwrite. NaN outside its domain."""
        try:
            result = self._function(points.copy(), parameters)
            if type(result) is np.ndarray and result.dtype == float and result.shape == (len(points),):
                # This is the usual case, in which converting would take as long as the model itself.
                return result
            return as_responses(result, len(points)).ravel()
        except Exception:
            # The model works at the guess, so whatever it raises says that these parameters are out of bounds.
            return np.full(len(points) * self.response_count, np.nan)

    def evaluate(self, points: Array, values: Array, neighbours: Array) -> None:
        """Fill `values` with the k r responses at the guess, and the 3 m rows of `neighbours` with those beside it."""
        result = self._function(points.copy(), self._parameters.copy())
        values[:] = as_responses(result, len(points)).ravel()
        trials = self._trials.reshape(len(neighbours), -1).copy()
        for row, parameters in enumerate(trials):
            neighbours[row] = self._responses_or_nan(points, parameters)


def gradients_at(jacobians: Sequence[Jacobian], points: Array) -> Array:
    """The (G, k, r, m) derivatives under G guesses; NaN where one cannot be trusted."""
    parameter_count = len(jacobians[0].derivatives)
    response_count = jacobians[0].response_count
    gradients = np.empty((len(jacobians), len(points), response_count, parameter_count))

    # Searches call this often, on few runs, so the differences of many guesses are worked out together.
    entries_per_guess = len(QUICK) * gradients[0].size
    for guesses in blocks(len(jacobians), CACHE_ENTRIES // (entries_per_guess + 1)):
        slopes = _checked_slopes(jacobians[guesses], points)
        gradients[guesses] = slopes.transpose(0, 2, 3, 1)
    return gradients


def _checked_slopes(jacobians: Sequence[Jacobian], points: Array) -> Array:
    """The (G, m, k, r) slopes by the proposed steps, and by steps of their own at the runs where those fail."""
    with np.errstate(all="ignore"):
        slopes, errors = _slopes_by_proposed_steps(jacobians, points)
        allowances = np.array([jacobian.allowances for jacobian in jacobians])
        accurate = is_accurate(slopes, errors, allowances[:, :, None])
        slopes = significant(slopes, errors)
    if accurate.all():
        return slopes

    failed_runs = np.asarray(~accurate.all(axis=3))
    for guess, parameter in np.argwhere(failed_runs.any(axis=2)):
        runs = failed_runs[guess, parameter]
        derivative = jacobians[guess].derivatives[parameter]
        slopes[guess, parameter, runs] = derivative(points[runs])
    return slopes


def _slopes_by_proposed_steps(jacobians: Sequence[Jacobian], points: Array) -> tuple[Array, Array]:
    """The (G, m, k, r) slopes and the estimates of their errors."""
    guess_count = len(jacobians)
    parameter_count, response_count = jacobians[0].allowances.shape
    value_count = len(points) * response_count

    values = np.empty((guess_count, value_count))
    neighbours = np.empty((guess_count, parameter_count * len(QUICK), value_count))
    for guess, jacobian in enumerate(jacobians):
        jacobian.evaluate(points, values[guess], neighbours[guess])
    changes = neighbours - values[:, None]
    changes = changes.reshape(guess_count, parameter_count, len(QUICK), -1)

    weights = np.array([jacobian.weights for jacobian in jacobians])
    slopes, errors, _ = extrapolated(weights, changes, values[:, None])
    shape = (guess_count, parameter_count, len(points), response_count)
    return slopes.reshape(shape), errors.reshape(shape)
