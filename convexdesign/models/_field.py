"""Random fields with a known covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Result, Seed, as_choice, as_number, as_points, as_vector, check_sign
from .._columns import column_names
from .._linalg import DENSE_LIMIT, row_labels
from ..errors import InputError
from ..kernels import Kernel, as_kernel, check_order, check_seam, kernel_matrix, locations
from ..measures import Measure, as_measure
from ._kriging import ErrorKernel
from ._likelihood import information_names, maximize_likelihood, whitened_information
from ._linear import LinearModel
from ._relaxation import Expansion, truncation
from ._spectrum import Spectrum, decompose
from ._trend import POLYNOMIALS, TrendSpec, as_basis, regressors


@dataclass(frozen=True, eq=False, init=False)
class RandomField(Result):
    """Y(x) = g(x)' beta + Z(x), where Z has covariance `kernel`; a measurement adds independent noise.

    `trend` gives g: None (a known mean of zero: simple kriging), "constant" (ordinary kriging), "linear"
    or "quadratic" in all columns, or a function from (n, d) points to (n, p) values. `noise` is the
    variance of the measurement error, a number or a function of the points; it is not predicted.

    Methods on n sites and m points cost O(n^3 + m n^2). A site listed twice without noise counts once.
    """

    kernel: Kernel
    trend: TrendSpec
    noise: float | Callable[[Array], ArrayLike]

    def __init__(
        self, kernel: Kernel, *, trend: TrendSpec = None, noise: float | Callable[[Array], ArrayLike] = 0.0
    ) -> None:
        kernel = as_kernel(kernel)
        if trend is not None and not callable(trend):
            as_choice(trend, "trend", POLYNOMIALS)
        if kernel.singular:
            raise InputError(f"{kernel!r} is singular, so a field would have infinite variance. Use a bounded kernel.")
        if kernel.conditional and trend is None:
            raise InputError(f"{kernel!r} is only conditionally positive; give the field trend='constant'.")
        if not callable(noise) and np.ndim(noise):
            raise InputError(
                "noise must be one variance or a function of the points. For one value per candidate, "
                "pass noise= to kriging_design."
            )
        noise = noise if callable(noise) else as_number(noise, "noise", zero=True)
        self.__setstate__({"kernel": kernel, "trend": trend, "noise": noise})

    def _noise_at(self, points: Array) -> Array:
        return noise_at(self, points)

    def _target(self, value: Any) -> Measure:
        field_points(self, value, "target")
        return as_measure(value, "target")

    def _errors(self, sites: Array, at: Array, noise: ArrayLike | None = None) -> ErrorKernel:
        basis = as_basis(self.trend, sites if len(sites) else at)
        basis.require(sites, "sites")
        return ErrorKernel(self.kernel, basis, sites, noise_at(self, sites, noise))

    def _prepare(self, sites: ArrayLike, at: Any) -> tuple[ErrorKernel, Array]:
        check_order(self.kernel, at if column_names(at) else sites, "the points")
        points = as_points(at, "at")
        known = as_points(sites, "sites", dim=points.shape[1], empty=True, like=at)
        check_seam(self.kernel, self.trend, known, points)
        return self._errors(known, points), points

    def variance(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m,) kriging variances Var(prediction - Y) at (m, d) points, from (n, d) sites."""
        errors, points = self._prepare(sites, at)
        return errors.diagonal(points)

    def covariance(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m, m) covariance matrix of the kriging errors at (m, d) points."""
        errors, points = self._prepare(sites, at)
        matrix = kernel_matrix(errors, points, points)
        return (matrix + matrix.T) / 2

    def weights(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m, n) kriging weights: the prediction is weights @ values."""
        errors, points = self._prepare(sites, at)
        return errors.weights(points)

    def predict(self, sites: ArrayLike, values: ArrayLike, at: ArrayLike) -> Array:
        """The (m,) best linear unbiased predictions from the (n,) values measured at the sites."""
        errors, points = self._prepare(sites, at)
        return errors.weights(points) @ self._consistent(errors.sites, values)

    def _consistent(self, sites: Array, values: ArrayLike) -> Array:
        data, noise = as_vector(values, "values", len(sites)), noise_at(self, sites)
        first = row_labels(np.column_stack([locations(self.kernel, sites), regressors(self.trend, sites), noise]))
        if len(clash := np.flatnonzero((data != data[first]) & (noise == 0))):
            raise InputError(
                f"Sites {first[clash[0]]} and {clash[0]} coincide but have different values, which a field "
                "without noise cannot explain. Average them, or give the field noise."
            )
        return data

    def update(self, sites: ArrayLike, new: ArrayLike, at: ArrayLike) -> tuple[Array, Array]:
        """Kriging weights (m, n + l) and error covariance (m, m) after l `new` sites join n `sites`.

        With S the error covariance given `sites`, the new weights are V = S(at, new) S(new, new)^-1, the
        old ones W(at) - V W(new), and the covariance S(at, at) - V S(new, at) (Waldl and Mueller 2023).
        """
        first, points = self._prepare(sites, at)
        added = as_points(new, "new", dim=points.shape[1], like=at)
        second = ErrorKernel(first, first.free, added, noise_at(self, added))
        fresh = second.weights(points)
        return np.hstack([first.weights(points) - fresh @ first.weights(added), fresh]), second(points)

    def given(self, sites: ArrayLike) -> "RandomField":
        """The field of kriging errors after measuring at (n, d) `sites`.

        Kriging it from further sites equals kriging this field from all of them. The part of the trend
        that `sites` leave undetermined stays its trend.
        """
        points = field_points(self, sites, "sites")
        return conditioned(self, points, points)

    def imse(self, sites: ArrayLike, target: Measure | ArrayLike, *, rank: int | None = None) -> float:
        """The integrated mean squared error: the kriging variances summed with the target's weights.

        With `rank`, the truncated IMSE, which counts only errors along the trend and the first `rank`
        eigenfunctions. It is below the IMSE by at most `spectrum(target, rank=rank).residual`.
        """
        measure = as_measure(target, "target")
        errors, points = self._prepare(sites, target)
        if rank is None:
            return float(measure.weights @ errors.diagonal(points))
        return errors.summed_variance(points, *truncation(self.kernel, self.trend, measure, rank))

    def spectrum(
        self,
        target: Measure | ArrayLike,
        *,
        rank: int | None = None,
        ratio: float | None = None,
        method: str | None = None,
        trend_covariance: ArrayLike | None = None,
    ) -> Spectrum:
        """The Karhunen-Loeve spectrum under `target`, cut at `rank` or at the share `ratio` of the variance.

        A cut by ratio keeps equal eigenvalues together. `method` and `trend_covariance` are those of
        `linearize`. It is exact up to 5,000 points, at O(N^3), and for a separable kernel on a tensor
        grid; otherwise it comes from a randomly pivoted Cholesky factor, in time linear in N. Projecting out
        a trend adds one exact sum of O(N^2).
        """
        expansion = Expansion(self.kernel, self.trend, self._target(target), method, trend_covariance)
        return decompose(expansion.kernel, expansion.target, rank, ratio)

    def linearize(
        self,
        target: Measure | ArrayLike,
        *,
        rank: int | None = None,
        ratio: float | None = None,
        candidates: ArrayLike | None = None,
        errors: str = "heteroscedastic",
        method: str | None = None,
        trend_covariance: ArrayLike | None = None,
    ) -> LinearModel:
        """The Bayesian linear model on the leading eigenfunctions; its A-criterion relaxes the IMSE.

        The modes left out become independent errors: with their variance at each candidate
        ("heteroscedastic") or with its mean ("homoscedastic"). `candidates` default to the target's points.
        A trend enters by `method` (Gauthier and Pronzato 2017, section 6): "reduced" projects it out of the
        kernel, and is the default; "augmented" adds it to the kernel, and is the default when
        `trend_covariance` gives its (p, p) prior; "direct" sets it beside the kernel's own eigenfunctions.
        """
        if rank is None and ratio is None:
            raise InputError("Give rank (about the number of sites wanted) or ratio.")
        measure = self._target(target)
        expansion = Expansion(self.kernel, self.trend, measure, method, trend_covariance)
        points = as_points(measure if candidates is None else candidates, "candidates", dim=measure.dim, like=target)
        spectrum = decompose(expansion.kernel, measure, rank, ratio)
        return expansion.linear_models(spectrum, points, noise_at(self, points), errors)(spectrum.rank)

    def information(self, sites: ArrayLike, *, parameters: Sequence[str] | None = None) -> tuple[Array, Array]:
        """The Fisher information of Gaussian data: for the trend (p, p) and for the covariance (q, q).

        They are G' K^-1 G and tr(K^-1 dK_i K^-1 dK_j) / 2. `parameters` names q of `kernel.parameters`, or
        "noise"; the default is the length scales. Costs O(q n^3).
        """
        trend, covariance = whitened_information(
            self, field_points(self, sites, "sites"), information_names(self, parameters)
        )
        return trend.T @ trend, covariance

    def fit(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        *,
        method: str = "reml",
        fixed: Sequence[str] = (),
        starts: int = 6,
        rng: Seed = 0,
    ) -> "FieldFit":
        """Fit the covariance to (n,) values at (n, d) sites, by "reml" or by maximum likelihood, "ml".

        All of `kernel.parameters`, and "noise" if it is a positive number, are fitted unless named in
        `fixed`. The present values are one start; the others are scaled to the data. Each step is O(n^3).
        """
        points = field_points(self, sites, "sites")
        if len(points) > DENSE_LIMIT:
            raise InputError(f"sites has {len(points)} rows; fit a sample of at most {DENSE_LIMIT}.")
        data = self._consistent(points, values)
        field, found, likelihood = maximize_likelihood(self, points, data, method, fixed, starts, rng)
        return FieldFit(field, found, likelihood, method)

    def __repr__(self) -> str:
        return f"RandomField({self.kernel!r}, trend={self.trend!r}, noise={self.noise!r})"


@dataclass(frozen=True, eq=False)
class FieldFit(Result):
    """A fitted `field`, the `parameters` that were fitted, and the `log_likelihood` under `method`."""

    field: RandomField
    parameters: dict[str, float]
    log_likelihood: float
    method: str

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"FieldFit({self.method}: {shown}; log-likelihood {self.log_likelihood:.8g})"


def as_field(field: Any) -> RandomField:
    if isinstance(field, FieldFit):
        raise InputError("field is the result of a fit; pass its .field.")
    if not isinstance(field, RandomField):
        raise InputError(f"field is {field!r}; give a RandomField, such as RandomField(kernel, trend='constant').")
    return field


def noise_at(field: RandomField, points: Array, given: ArrayLike | None = None) -> Array:
    if given is None:
        given = (field.noise(points) if len(points) else 0.0) if callable(field.noise) else field.noise
    return check_sign(as_vector(given, "noise", len(points), broadcast=True), "noise", zero=True)


def field_points(field: RandomField, value: Any, name: str) -> Array:
    check_order(field.kernel, value, name)
    check_seam(field.kernel, field.trend, points := as_points(value, name))
    return points


def conditioned(field: RandomField, sites: Array, reference: Array) -> RandomField:
    """`field.given(sites)`, with a basis for the trend that is of order 1 on the `reference` points."""
    kernel, basis = field.kernel, as_basis(field.trend, reference)
    if len(sites):
        kernel = errors = ErrorKernel(kernel, basis, sites, noise_at(field, sites))
        basis = errors.free
    return RandomField(kernel, trend=basis if basis.size else None, noise=field.noise)
