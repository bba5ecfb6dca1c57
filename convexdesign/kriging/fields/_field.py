"""Random fields with a known covariance."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Result, Seed, as_choice, as_number, as_vector, check_sign
from ..._support.linalg import DENSE_LIMIT, blocks
from ..._support.memory import check_memory
from ..._support.runtime import Deadline
from ...criteria import LinearModel
from ...errors import DesignWarning, InputError
from ...kernels import ROW_BLOCK, Kernel, Reduced, adapted, check_order, check_seam, kernel_matrix
from ...space import Measure, Uniform, as_measure, as_points, column_names, crs_of, first_named, matching, same_unit
from ._box import SAMPLED, BoxIMSE
from ._data import as_data, replicates_any
from ._equations import ErrorKernel
from ._likelihood import information_names, maximize_likelihood, whitened_information
from ._relaxation import Expansion, Prior, truncation
from ._spectrum import Rank, Spectrum, decompose
from ._trend import POLYNOMIALS, Basis, TrendSpec, as_basis


@dataclass(frozen=True, eq=False, init=False)
class RandomField(Result):
    """Y(x) = g(x)' beta + Z(x), where Z has covariance `kernel`; a measurement adds independent noise.

    `trend` gives g: None (a known mean of zero: simple kriging), "constant" (ordinary kriging), "linear"
    or "quadratic" in all columns, or a function from (n, d) points to (n, p) values. `noise` is the
    variance of the measurement error, a number or a function of the points; it is not predicted.

    beta is unknown, unless `trend_covariance` gives it a prior of mean zero: a variance, p of them, or a (p, p)
    matrix A. The field's `kernel` is then k(x, y) + g(x)' A g(y), and its `trend` is None.

    Methods on n sites and m points cost O(n^3 + m n^2). A site listed twice without noise counts once.

    >>> field = cd.RandomField(cd.kernels.Exponential(0.5), trend="constant")
    >>> field.predict([0, 1], [2, 4], at=[0, 0.5]), field.variance([0, 1], at=[0, 0.5]).round(4)
    (array([2., 3.]), array([0.    , 0.8319]))
    """

    kernel: Kernel
    trend: TrendSpec
    noise: float | Callable[[Array], ArrayLike]

    def __init__(
        self,
        kernel: Kernel,
        *,
        trend: TrendSpec = None,
        noise: float | Callable[[Array], ArrayLike] = 0.0,
        trend_covariance: ArrayLike | None = None,
    ) -> None:
        if trend is not None and not callable(trend):
            as_choice(trend, "trend", POLYNOMIALS)
        if not callable(noise) and np.ndim(noise):
            raise InputError(
                "noise must be one variance or a function of the points. For one value per candidate, "
                "pass noise= to kriging_design."
            )
        noise = noise if callable(noise) else as_number(noise, "noise", zero=True)
        kernel = adapted(kernel, noise)
        if kernel.singular:
            raise InputError(f"{kernel!r} is singular, so a field would have infinite variance. Use a bounded kernel.")
        if kernel.conditional and trend is None:
            raise InputError(f"{kernel!r} is only conditionally positive; give the field trend='constant'.")
        names = column_names(kernel.measure) if isinstance(kernel, Reduced) else None
        if trend_covariance is not None:
            if trend is None or kernel.conditional:
                raise InputError(
                    "trend_covariance needs a trend, and a kernel that is not only conditionally positive."
                )
            kernel, trend = Prior(kernel, trend, trend_covariance), None
        self.__setstate__({"kernel": kernel, "trend": trend, "noise": noise, "_columns": names})

    def _noise_at(self, points: Array) -> Array:
        return noise_at(self, points)

    def _errors(self, sites: Array, at: Array, noise: ArrayLike | None = None) -> ErrorKernel:
        basis = as_basis(self.trend, sites if len(sites) else at)
        basis.require(sites, "sites")
        if isinstance(self.kernel, ErrorKernel) and replicates_any(self, sites, self.kernel.sites):
            message = "Some sites replicate those that the field is given, and are lost. Pass all the sites together."
            warnings.warn(message, DesignWarning, stacklevel=4)
        return ErrorKernel(self.kernel, basis, sites, noise_at(self, sites, noise))

    def _prepare(self, sites: ArrayLike, at: Any, like: Any = None) -> tuple["RandomField", ErrorKernel, Array]:
        field, points = as_field(self, like := first_named(at, sites, like)), as_points(at, "at")
        check_order(field.kernel, like, "the points")
        known = as_points(sites, "sites", dim=points.shape[1], empty=True, like=like)
        check_seam(field.kernel, field.trend, known, points)
        return field, field._errors(known, points), points

    def variance(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m,) kriging variances Var(prediction - Y) at (m, d) points, from (n, d) sites."""
        _, errors, points = self._prepare(sites, at)
        return errors.diagonal(points)

    def covariance(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m, m) covariance matrix of the kriging errors at (m, d) points."""
        return _covariance(*self._prepare(sites, at)[1:])

    def weights(self, sites: ArrayLike, at: ArrayLike) -> Array:
        """The (m, n) kriging weights: the prediction is weights @ values."""
        _, errors, points = self._prepare(sites, at)
        return errors.weights(points)

    def predict(self, sites: ArrayLike, values: ArrayLike, at: ArrayLike) -> Array:
        """The (m,) best linear unbiased predictions from the (n,) values measured at the sites."""
        field, errors, points = self._prepare(sites, at)
        data = as_data(field, errors.sites, values, errors)
        return np.concatenate([errors.weights(points[rows]) @ data for rows in blocks(len(points), ROW_BLOCK)])

    def update(self, sites: ArrayLike, new: ArrayLike, at: ArrayLike) -> tuple[Array, Array]:
        """Kriging weights (m, n + l) and error covariance (m, m) after l `new` sites join n `sites`.

        With S the error covariance given `sites`, the new weights are V = S(at, new) S(new, new)^-1, the
        old ones W(at) - V W(new), and the covariance S(at, at) - V S(new, at) (Waldl and Mueller 2023).
        """
        field, first, points = self._prepare(sites, at, new)
        added = as_points(new, "new", dim=points.shape[1], like=first_named(at, sites))
        second = ErrorKernel(first, first.free, added, noise_at(field, added))
        if second.redundant or replicates_any(field, added, first.sites):  # Then the old data count differently.
            whole = field._errors(np.vstack([first.sites, added]), points)
            return whole.weights(points), _covariance(whole, points)
        covariance, fresh = _covariance(second, points), second.weights(points)
        return np.hstack([first.weights(points) - fresh @ first.weights(added), fresh]), covariance

    def given(self, sites: ArrayLike) -> "RandomField":
        """The field of kriging errors after measuring at (n, d) `sites`.

        Kriging it from further sites equals kriging this field from all of them. The part of the trend
        that `sites` leave undetermined stays its trend.
        """
        points = field_points(field := as_field(self, sites), sites, "sites")
        return named(conditioned(field, points, points), sites, field)

    def imse(self, sites: ArrayLike, target: Measure | Uniform | ArrayLike, *, rank: Rank | None = None) -> float:
        """The integrated mean squared error: the kriging variances summed with the target's weights.

        With `rank`, the truncated IMSE, which counts only errors along the trend and the first `rank`
        eigenfunctions. It is below the IMSE by at most `spectrum(target, rank=rank).residual`.

        Over a `Uniform` box it is in closed form for a separable kernel with a named trend or none. Otherwise, or if
        rounding would spoil that form, it is estimated on 32,768 Sobol' points.
        """
        if isinstance(target, Uniform):
            points, form = field_points(self, sites, "sites"), BoxIMSE.of(self, target) if rank is None else None
            if (
                form is not None
                and points.shape[1] == target.dim
                and 0 < len(points) <= DENSE_LIMIT // target.dim**0.5
                and np.isfinite(value := form(points, noise_at(self, points))[0])
            ):
                return value
            target = target.sample(SAMPLED if rank is None else 2**11)
        measure = as_measure(target, "target")
        field, errors, points = self._prepare(sites, target)
        if rank is None:
            return float(measure.weights @ errors.diagonal(points))
        return errors.summed_variance(points, *truncation(field.kernel, field.trend, measure, rank))

    def spectrum(
        self,
        target: Measure | ArrayLike,
        *,
        rank: Rank | None = None,
        ratio: float | None = None,
        method: str | None = None,
        trend_covariance: ArrayLike | None = None,
    ) -> Spectrum:
        """The Karhunen-Loeve spectrum under `target`, cut at `rank` or at the share `ratio` of the variance.

        Wherever `rank` is taken, it may also list the positions of the eigenvalues to keep, from 0 for the largest.
        A cut by ratio keeps equal eigenvalues together. `method` and `trend_covariance` are those of
        `linearize`. It is exact up to 5,000 points, at O(N^3), and for a separable kernel on a tensor
        grid; otherwise it comes from a randomly pivoted Cholesky factor, in time linear in N. Projecting out
        a trend adds one exact sum of O(N^2).
        """
        field_points(field := as_field(self, target), target, "target")
        expansion = Expansion(field.kernel, field.trend, as_measure(target, "target"), method, trend_covariance)
        return decompose(expansion.kernel, expansion.target, rank, ratio)

    def linearize(
        self,
        target: Measure | ArrayLike,
        *,
        rank: Rank | None = None,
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
        field, measure = as_field(self, first_named(target, candidates)), as_measure(target, "target")
        field_points(field, target, "target")
        expansion = Expansion(field.kernel, field.trend, measure, method, trend_covariance)
        points = as_points(measure if candidates is None else candidates, "candidates", dim=measure.dim, like=target)
        spectrum = decompose(expansion.kernel, measure, rank, ratio)
        return expansion.linear_models(spectrum, points, noise_at(field, points), errors)(spectrum.rank)

    def information(self, sites: ArrayLike, *, parameters: Sequence[str] | None = None) -> tuple[Array, Array]:
        """The Fisher information of Gaussian data: for the trend (p, p) and for the covariance (q, q).

        They are G' K^-1 G and tr(K^-1 dK_i K^-1 dK_j) / 2. `parameters` names q of `kernel.parameters`, or
        "noise"; the default is the length scales. Costs O(q n^3).
        """
        points = field_points(field := as_field(self, sites), sites, "sites")
        trend, covariance = whitened_information(field, points, information_names(field, parameters))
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
        time_limit: float | None = None,
    ) -> "FieldFit":
        """Fit the covariance to (n,) values at (n, d) sites, by "reml" or by maximum likelihood, "ml".

        All of `kernel.parameters`, and "noise" if it is a positive number, are fitted unless named in
        `fixed`. The present values are one start; the others are scaled to the data. Each step is O(n^3).
        After `time_limit` seconds, the best parameters so far are returned with a warning.
        """
        points = field_points(field := as_field(self, sites), sites, "sites")
        if len(points) > DENSE_LIMIT:
            raise InputError(f"sites has {len(points)} rows; fit a sample of at most {DENSE_LIMIT}.")
        data = as_data(field, points, values)
        fitted, found, likelihood = maximize_likelihood(
            field, points, data, method, fixed, starts, rng, Deadline(time_limit)
        )
        return FieldFit(named(fitted, sites, field), found, likelihood, method)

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


def _covariance(errors: ErrorKernel, points: Array) -> Array:
    check_memory(len(points), len(points), "The covariance matrix", "Use variance, or fewer points.", copies=3)
    matrix = kernel_matrix(errors, points, points)
    return (matrix + matrix.T) / 2


def as_field(field: Any, like: Any = None) -> RandomField:
    """The field. One that was made from a data frame then reads its columns where `like` has them."""
    if isinstance(field, FieldFit):
        raise InputError("field is the result of a fit; pass its .field.")
    if not isinstance(field, RandomField):
        raise InputError(f"field is {field!r}; give a RandomField, such as RandomField(kernel, trend='constant').")
    if (crs := crs_of(field)) is not None and (other := crs_of(like)) is not None and not same_unit(crs, other):
        raise InputError(
            f"The field's lengths are in the unit of {crs.name}, but these points are in {other.name}. "
            "Bring them into the first with to_crs."
        )
    names, own = column_names(like) or [], column_names(field) or []
    if len(names) != len(own) or (order := matching(names, own, "the data frame")) is None or order == sorted(order):
        return field
    trend, noise = (_reading(part, order) for part in (field.trend, field.noise))
    return named(RandomField(field.kernel.on(order), trend=trend, noise=noise), like)


def _reading(part: Any, order: list[int]) -> Any:
    if isinstance(part, Basis):
        return part.reading(order)
    return partial(_on_columns, part, order) if callable(part) else part


def _on_columns(function: Callable[[Array], ArrayLike], order: list[int], x: Array) -> ArrayLike:
    return function(x[:, order])


def named(field: RandomField, *sources: Any) -> RandomField:
    """A copy that remembers the column names of the first source that has any."""
    clone = copy.copy(field)
    clone.__setstate__({"_columns": column_names(source := first_named(*sources)), "_crs": crs_of(source)})
    return clone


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
