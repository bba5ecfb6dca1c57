"""From a random field to a Bayesian linear model (Gauthier and Pronzato 2017, sections 3 and 6).

Under a target measure, the field has the Karhunen-Loeve expansion

    Y(x) = g(x)' beta + sum_j a_j f_j(x),

with p trend functions g, eigenfunctions f_j (the `modes`), and independent a_j whose variances are the eigenvalues.
Keeping the first `rank` modes, and treating the rest as independent errors, gives a linear model in beta and a. If its
regressors are orthonormal under the target, the trace of its posterior covariance is an IMSE. That A-criterion is
convex in the weights of a design.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._support.checks import Array, as_choice
from ..._support.linalg import forward, triangle_of
from ...criteria import LinearModel, as_semidefinite
from ...errors import InputError
from ...kernels import Kernel, Reduced, kernel_sum
from ...space import Measure
from ._prior import Augmented
from ._spectrum import Rank, Spectrum, decompose
from ._trend import Basis, TrendSpec, as_basis, regressors

# Where the kept modes explain everything, an error variance of this share of the mean prior one keeps the information
# finite.
_ERROR_VARIANCE_FLOOR = 1e-8

# The regressors have length 1 under the target. One with less than this outside the others' span depends on them.
_DEPENDENT_REGRESSOR = 1e-7


class Expansion:
    """The `kernel` whose spectrum is taken, and the `basis` of trend functions that stay beside its eigenfunctions.

    `method` says how a trend enters.

    - "reduced": it is projected out of the kernel, so the modes are orthogonal to it.
    - "augmented": its prior is added to the kernel, so no trend function stays.
    - "direct": the kernel is left as it is, so the modes and the trend have to be made orthonormal afterwards.
    """

    def __init__(
        self,
        kernel: Kernel,
        trend: TrendSpec,
        target: Measure,
        method: str | None = None,
        trend_covariance: ArrayLike | None = None,
    ) -> None:
        self._method = _as_method(method, kernel, trend, trend_covariance)
        self.kernel = kernel
        self.target = target
        self.basis = Basis(None, target.points)
        self._trend_precision = np.zeros((0, 0))
        if trend is None:
            return

        trend_values = regressors(trend, target.points)
        prior = None
        if trend_covariance is not None:
            prior = as_semidefinite(trend_covariance, "trend_covariance", trend_values.shape[1])

        if self._method == "augmented":
            if prior is None:
                raise InputError("method='augmented' needs trend_covariance, the prior covariance of the trend.")
            self.kernel = Augmented(kernel, trend, prior)
            return

        self.basis = as_basis(trend, target.points).orthonormal(target.points, target.weights, "target points")
        if self._method == "reduced":
            self.kernel = Reduced(kernel, target, trend=self.basis)
        if prior is None:
            self._trend_precision = np.zeros((self.basis.size, self.basis.size))
        else:
            self._trend_precision = self._precision_in_basis(prior, trend_values)

    def _precision_in_basis(self, prior: Array, trend_values: Array) -> Array:
        """The prior precision of the basis's coefficients, from the `prior` covariance of the user's own."""
        # The basis is orthonormal, so inner products with it express the user's functions in it.
        to_basis = (self.basis(self.target.points).T * self.target.weights) @ trend_values
        try:
            return np.linalg.inv(to_basis @ prior @ to_basis.T)
        except np.linalg.LinAlgError:
            raise InputError("trend_covariance is singular; use method='augmented'.") from None

    def linear_models(
        self, spectrum: Spectrum, points: Array, noise: Array, errors: str
    ) -> Callable[[int], LinearModel]:
        """A function that gives the linear model on the (N, d) candidate `points`, at any rank up to the spectrum's.

        The modes are evaluated once for all ranks. `errors` is as in `RandomField.linearize`.
        """
        as_choice(errors, "errors", ("heteroscedastic", "homoscedastic"))
        modes = spectrum(points)
        prior_variances = None
        if errors == "heteroscedastic":
            prior_variances = self.kernel.diagonal(points)

        def model_at_rank(rank: int) -> LinearModel:
            leading = spectrum._subset(slice(rank))
            variances = self._error_variances(leading, modes[:, :rank], prior_variances, noise)
            return self._linear_model(leading, points, modes[:, :rank], variances)

        return model_at_rank

    def _error_variances(self, spectrum: Spectrum, modes: Array, prior_variances: Array | None, noise: Array) -> Array:
        """The noise plus the variance of the modes left out: at each point, or without `prior_variances` its mean."""
        mass = self.target.weights.sum()
        if prior_variances is None:
            left_out = np.full(len(modes), spectrum.residual / mass)
        else:
            left_out = prior_variances - modes**2 @ spectrum.eigenvalues
        return np.maximum(left_out + noise, _ERROR_VARIANCE_FLOOR * spectrum.total / mass)

    def _linear_model(self, spectrum: Spectrum, points: Array, modes: Array, variances: Array) -> LinearModel:
        """The model whose regressors span the trend and the modes, and are orthonormal under the target."""
        functions = np.hstack([self.basis(points), modes])
        precision = linalg.block_diag(self._trend_precision, np.diag(1 / spectrum.eigenvalues))
        if self._method == "direct" and self.basis.size:
            # If the functions' inner products are L L', then inv(L) makes them orthonormal. The coefficients become
            # L' times the old ones, so their precision P becomes inv(L) P inv(L').
            cholesky = self._cholesky_of_inner_products(spectrum)
            functions = forward(cholesky, functions.T).T
            precision = forward(cholesky, forward(cholesky, precision).T)
            precision = (precision + precision.T) / 2
        return LinearModel(functions, noise=variances, prior_precision=precision, points=points)

    def _cholesky_of_inner_products(self, spectrum: Spectrum) -> Array:
        """A lower triangular factor of the inner products of the trend functions and the modes under the target."""
        values = np.hstack([self.basis(self.target.points), spectrum(self.target.points)])
        cholesky = triangle_of(np.sqrt(self.target.weights)[:, None] * values).T
        has_too_few_points = cholesky.shape[0] != cholesky.shape[1]
        if has_too_few_points or np.abs(cholesky.diagonal()).min() < _DEPENDENT_REGRESSOR:
            raise InputError("The trend lies in the span of the eigenfunctions; use method='reduced'.")
        return cholesky


def _as_method(method: str | None, kernel: Kernel, trend: TrendSpec, trend_covariance: ArrayLike | None) -> str:
    """The argument `method` or its default, if it suits the field."""
    if method is None:
        method = "reduced" if trend_covariance is None else "augmented"
    as_choice(method, "method", ("reduced", "augmented", "direct"))
    if trend_covariance is not None and (trend is None or method == "reduced"):
        raise InputError("trend_covariance needs a trend without a prior, and method 'augmented' or 'direct'.")
    if kernel.conditional and method != "reduced":
        raise InputError(f"{kernel!r} is only conditionally positive; use method='reduced'.")
    return method


class Truncation(NamedTuple):
    """The field's coefficients on the trend and on the leading modes, as the functionals loads' Y(target points)."""

    loads: Array  # (N, p + rank)
    prior: Array  # (p + rank, p + rank): the functionals' covariance before any data.


def truncation(kernel: Kernel, trend: TrendSpec, target: Measure, rank: Rank) -> Truncation:
    """The functionals whose error variances sum to the truncated IMSE."""
    points = target.points
    expansion = Expansion(kernel, trend, target)
    spectrum = decompose(expansion.kernel, target, rank, None)
    # The functions are orthonormal under the target, so a coefficient is an inner product with one of them.
    loads = target.weights[:, None] * np.hstack([expansion.basis(points), spectrum(points)])
    prior = loads.T @ kernel_sum(kernel, points, points, loads)
    return Truncation(loads, prior)
