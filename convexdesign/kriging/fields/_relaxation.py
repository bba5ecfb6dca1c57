"""From a random field to a Bayesian linear model (Gauthier and Pronzato 2017, sections 3 and 6)."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._support.checks import Array, as_array, as_choice, frozen
from ..._support.linalg import forward, triangle_of
from ...criteria import LinearModel, as_semidefinite
from ...errors import InputError
from ...kernels import Kernel, LowRankUpdate, Reduced, kernel_sum
from ...space import Measure
from ._spectrum import Rank, Spectrum, decompose
from ._trend import Basis, TrendSpec, as_basis, regressors

_LOST = 1e-12  # Of the prior variance: a hundred times the rounding of a kriging variance.
_VAGUE = 1e8  # A prior variance of this many times the kernel's leaves that too few digits.


class Augmented(LowRankUpdate):
    """k(x, y) + g(x)' A g(y): a trend with prior covariance A, as part of the kernel."""

    def __init__(self, kernel: Kernel, trend: TrendSpec, covariance: ArrayLike) -> None:
        super().__init__(kernel)
        self._trend, self._given = trend, frozen(as_array(covariance, "trend_covariance"))
        self._covariance = as_semidefinite(self._given, "trend_covariance", len(np.atleast_1d(self._given)))

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        if (values := regressors(self._trend, x)).shape[1] != len(covariance := self._covariance):
            covariance = as_semidefinite(self._given, "trend_covariance", values.shape[1])
        return self.kernel, -values @ covariance, values

    @property
    def parameters(self) -> dict[str, float]:
        return self.kernel.parameters

    def with_parameters(self, values: Mapping[str, float]) -> Kernel:
        clone = copy.copy(self)
        clone.kernel = self.kernel.with_parameters(values)
        return clone

    def __repr__(self) -> str:
        return f"{self.kernel!r} + a prior on the trend {getattr(self._trend, '__name__', self._trend)!r}"


class Prior(Augmented):
    """The same as a field's own kernel, in which predictions cancel the prior."""

    def __init__(self, kernel: Kernel, trend: TrendSpec, covariance: ArrayLike) -> None:
        super().__init__(kernel, trend, covariance)
        self._declared = kernel  # A fit passes through far smaller variances.

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        kernel, left, right = super().split_low_rank(x)
        if len(x) and (prior := -np.vecdot(left, right).min()) > _VAGUE * self._declared.diagonal(x).max() > 0:
            raise InputError(
                f"trend_covariance gives the trend a variance of {prior:.3g} here, beside which the kernel's is lost "
                "to rounding. Drop it, which leaves the trend unknown, or centre and scale the trend's functions."
            )
        return kernel, left, right


def prior_rounding(kernel: Kernel, points: Array) -> float:
    """The variance below which a prior on the trend leaves a kriging variance under two digits."""
    if not isinstance(kernel, Prior):
        return 0.0
    return _LOST * float((kernel.diagonal(points) - kernel.kernel.diagonal(points)).max())


class Expansion:
    """The kernel whose spectrum is taken, and the trend functions that stay beside its eigenfunctions."""

    def __init__(
        self,
        kernel: Kernel,
        trend: TrendSpec,
        target: Measure,
        method: str | None = None,
        trend_covariance: ArrayLike | None = None,
    ) -> None:
        if method is None:
            method = "reduced" if trend_covariance is None else "augmented"
        as_choice(method, "method", ("reduced", "augmented", "direct"))
        if trend_covariance is not None and (trend is None or method == "reduced"):
            raise InputError("trend_covariance needs a trend without a prior, and method 'augmented' or 'direct'.")
        if kernel.conditional and method != "reduced":
            raise InputError(f"{kernel!r} is only conditionally positive; use method='reduced'.")
        self.kernel, self.target, self._direct = kernel, target, method == "direct"
        self.basis = Basis(None, target.points)
        self._precision = np.zeros((0, 0))
        if trend is None:
            return
        raw = regressors(trend, target.points)
        if trend_covariance is not None:
            prior = as_semidefinite(trend_covariance, "trend_covariance", raw.shape[1])
        elif method == "augmented":
            raise InputError("method='augmented' needs trend_covariance, the prior covariance of the trend.")
        if method == "augmented":
            self.kernel = Augmented(kernel, trend, prior)
            return
        self.basis = as_basis(trend, target.points).orthonormal(target.points, target.weights, "target points")
        self._precision = np.zeros((self.basis.size,) * 2)
        if method == "reduced":
            self.kernel = Reduced(kernel, target, trend=self.basis)
        elif trend_covariance is not None:
            change = (self.basis(target.points).T * target.weights) @ raw
            try:
                self._precision = np.linalg.inv(change @ prior @ change.T)
            except np.linalg.LinAlgError:
                raise InputError("trend_covariance is singular; use method='augmented'.") from None

    def linear_models(
        self, spectrum: Spectrum, points: Array, noise: Array, errors: str
    ) -> Callable[[int], LinearModel]:
        """The linear model at any rank up to the spectrum's."""
        varying = as_choice(errors, "errors", ("heteroscedastic", "homoscedastic")) == "heteroscedastic"
        modes, prior = spectrum(points), self.kernel.diagonal(points) if varying else None
        return lambda rank: self._model(spectrum._part(slice(rank)), points, modes[:, :rank], prior, noise)

    def _model(self, spectrum: Spectrum, points: Array, modes: Array, prior: Array | None, noise: Array) -> LinearModel:
        """Regressors orthonormal under the target, so that the trace of the posterior is an IMSE."""
        if prior is not None:
            left_out = prior - modes**2 @ spectrum.eigenvalues
        else:
            left_out = np.full(len(points), spectrum.residual / self.target.weights.sum())
        # Where the kept modes explain everything, a floor keeps the information finite.
        variance = np.maximum(left_out + noise, 1e-8 * spectrum.total / self.target.weights.sum())
        functions = np.hstack([self.basis(points), modes])
        precision = linalg.block_diag(self._precision, np.diag(1 / spectrum.eigenvalues))
        if self._direct and self.basis.size:
            on_target = np.hstack([self.basis(self.target.points), spectrum(self.target.points)])
            root = triangle_of(np.sqrt(self.target.weights)[:, None] * on_target).T
            if root.shape[0] != root.shape[1] or np.abs(root.diagonal()).min() < 1e-7:
                raise InputError("The trend lies in the span of the eigenfunctions; use method='reduced'.")
            functions, precision = forward(root, functions.T).T, forward(root, forward(root, precision).T)
            precision = (precision + precision.T) / 2
        return LinearModel(functions, noise=variance, prior_precision=precision, points=points)


def truncation(kernel: Kernel, trend: TrendSpec, target: Measure, rank: Rank) -> tuple[Array, Array]:
    """The truncated IMSE sums the error variances of the functionals loads' Z(target).

    Returns the (N, p + rank) loads and those functionals' prior covariance.
    """
    expansion, points = Expansion(kernel, trend, target), target.points
    spectrum = decompose(expansion.kernel, target, rank, None)
    loads = target.weights[:, None] * np.hstack([expansion.basis(points), spectrum(points)])
    return loads, loads.T @ kernel_sum(kernel, points, points, loads)
