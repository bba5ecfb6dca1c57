"""The Fisher information of Gaussian data for the parameters of a field.

With the (n, n) covariance K = L L' and the (n, p) trend G, the information is G' inv(K) G for the trend, and

    tr(inv(K) dK_i inv(K) dK_j) / 2

for the covariance parameters i and j. That trace is the inner product of the whitened derivatives inv(L) dK inv(L').
Kernels do not supply dK, so it is found by finite differences, whose accuracy is checked.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ..._support.differences import Derivative
from ..._support.linalg import EPS, blocks, forward
from ..._support.memory import check_memory
from ...errors import InputError
from ._data import data_covariance, distinct_sites
from ._parameters import covariance_at, covariance_parameters, enters_linearly, full_names, is_length, log_difference
from ._trend import regressors

if TYPE_CHECKING:
    from ._field import RandomField

# Any step is exact for a variance. This many times the largest covariance keeps a tiny term from being rounded away.
_LINEAR_STEP = 2.0**60

# Steps in the logarithm of any other parameter. The first leaves an error near 1e-12; the second passes fewer kinks.
_LOG_STEPS = (1e-3, 1e-5)

# Differences by a step and by twice that agree to this share, where a covariance is smooth on the step's scale.
_SMOOTH_AGREEMENT = 1e-5

# The few roundings in each of two differences, as a share of the largest covariance.
_DIFFERENCE_ROUNDING = 10 * EPS

# Entries of a covariance matrix whose differences at some tens of steps are held in memory together.
_ENTRIES_AT_ONCE = 200_000


class SingularCovarianceError(InputError):
    """The fault lies with these sites, so unlike after other refusals, a search may go on to other ones."""


def information_names(field: "RandomField", names: Sequence[str] | None) -> Sequence[str]:
    """The full names of the covariance parameters of interest. By default they are the length scales."""
    if names is None:
        names = [name for name in field.kernel.parameters if is_length(name)]
    names = full_names(field, names, "parameters")
    if not names:
        raise InputError(f"{field.kernel!r} has no length scale; name the covariance parameters of interest.")
    return names


def whitened_information(field: "RandomField", sites: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """A factor W of the trend's information W' W, and the (q, q) information for the q named parameters."""
    check_memory(len(sites), len(sites), "The information", "Use fewer sites.", copies=5 + 3 * len(names))
    sites = sites[distinct_sites(field, sites)]
    gram = data_covariance(field, sites)
    try:
        cholesky = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        raise SingularCovarianceError(
            "The sites' covariance matrix is singular. Spread them out, or add noise."
        ) from None

    whitened_trend = forward(cholesky, regressors(field.trend, sites))
    whitened_derivatives = []
    for name in names:
        derivative = _covariance_derivative(field, sites, name, gram)
        whitened = forward(cholesky, forward(cholesky, derivative).T)
        whitened_derivatives.append(whitened.ravel())
    inner_products = np.array(whitened_derivatives) @ np.array(whitened_derivatives).T
    return whitened_trend, inner_products / 2


def _covariance_derivative(field: "RandomField", sites: Array, name: str, gram: Array) -> Array:
    """The derivative of the covariance matrix `gram` in a parameter, by the cheapest method that is accurate."""
    value = covariance_parameters(field)[name]
    if enters_linearly(field, sites, name):
        step = _LINEAR_STEP * max(value, np.abs(gram).max())
        return (covariance_at(field, sites, name, value + step) - gram) / step

    for step in _LOG_STEPS:
        near = log_difference(field, sites, name, step)
        far = log_difference(field, sites, name, 2 * step)
        error = np.abs(near - far).max()
        rounding = _DIFFERENCE_ROUNDING * np.abs(gram).max() / step
        tolerance = _SMOOTH_AGREEMENT * np.abs(near).max()
        if is_length(name):
            # A length is its own scale, so if its effect is at the level of rounding, so is its information.
            tolerance += rounding
        else:
            error += rounding
        if error <= tolerance:
            # Richardson's extrapolation gives the derivative in the logarithm, which is `value` times the one wanted.
            return (4 * near - far) / (3 * value)

    # An entry has a kink or bends fast, or the step is lost in rounding.
    return _derivative_entry_by_entry(field, sites, name, value)


def _derivative_entry_by_entry(field: "RandomField", sites: Array, name: str, value: float) -> Array:
    """The derivative of the covariance matrix at the parameter's `value`, with a step of its own for each entry."""

    def entries(flat_positions: Array, trial_value: float) -> Array:
        if trial_value <= 0:  # NaN marks a value outside the parameter's domain.
            return np.full((len(flat_positions), 1), np.nan)
        gram = covariance_at(field, sites, name, trial_value)
        return gram.reshape(-1, 1)[flat_positions]

    # The matrix is symmetric, so its lower triangle is enough.
    rows, columns = np.tril_indices(len(sites))
    positions = rows * len(sites) + columns
    stride = len(positions) // _ENTRIES_AT_ONCE + 1
    derivative = Derivative(entries, value, positions[::stride])

    lower = np.zeros((len(sites), len(sites)))
    for block in blocks(len(positions), _ENTRIES_AT_ONCE):
        lower[rows[block], columns[block]] = derivative(positions[block])[:, 0]
    if np.isnan(lower).any():
        raise InputError(
            f"The covariance cannot be differentiated in {name} at {value:g}: it is too rough or noisy there, or the "
            f"effect is lost in rounding. Leave {name} out of parameters, or change its value."
        )
    return lower + np.tril(lower, -1).T
