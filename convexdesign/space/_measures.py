"""Measures: weighted points, the uniform measure on a box, and the normal distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._support.checks import Array, Result, Seed, as_array, as_count, as_rng, as_vector, check_sign
from .._support.memory import check_memory
from ..errors import InputError
from ._columns import column_names, matching
from ._geometry import crs_of
from ._points import as_points

__all__ = ["Measure", "Normal", "Uniform", "grid"]


@dataclass(frozen=True, eq=False, init=False)
class Measure(Result):
    """Weighted points: sum_i weights[i] * delta(points[i]).

    `points` is (N, d). `weights` is (N,), not negative, and 1/N by default; it is not rescaled.

    >>> cd.Measure([0, 1], [1, 3]).normalized().weights
    array([0.25, 0.75])
    """

    points: Array
    weights: Array

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None) -> None:
        array = as_points(points, "points")
        mass = np.full(len(array), 1 / len(array)) if weights is None else weights
        mass = check_sign(as_vector(mass, "weights", len(array)), "weights", zero=True)
        if not mass.any():
            raise InputError("weights are all zero; give at least one point a positive weight.")
        self.__setstate__({"points": array, "weights": mass, "_columns": column_names(points), "_crs": crs_of(points)})

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self.points.shape[1]

    def normalized(self) -> "Measure":
        """The same points with weights that sum to 1."""
        return Measure(self, self.weights / self.weights.sum())

    def __len__(self) -> int:
        return len(self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Measure({len(self)} points in {self.dim} dimension(s), mass {self.weights.sum():.6g})"


def _sobol(n: int, dim: int, rng: Seed) -> Array:
    from scipy.stats import qmc  # Slow to import, and most programs never sample.

    n = as_count(n, "n")
    check_memory(n, dim, "This sample", "Draw fewer points.", copies=4)
    return qmc.Sobol(dim, rng=as_rng(rng)).random_base2((n - 1).bit_length())[:n]


@dataclass(frozen=True, eq=False, init=False)
class Uniform(Result):
    """The uniform probability measure on the box with corners `lower` and `upper`, each (d,).

    >>> cd.Uniform([0, 10], [1, 20]).sample(1024).points.mean(axis=0).round(2)
    array([ 0.5, 15. ])
    """

    lower: Array
    upper: Array

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = as_vector(lower, "lower", broadcast=True)
        high = as_vector(upper, "upper", len(low), broadcast=True)
        if len(low) == 0 or (high <= low).any():
            raise InputError(f"lower is {low} and upper is {high}; upper must be larger on every axis.")
        self.__setstate__({"lower": low, "upper": high})

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.lower)

    def sample(self, n: int, *, rng: Seed = 0) -> Measure:
        """The first n points of a scrambled Sobol' sequence in the box, with weights 1/n."""
        return Measure(self.lower + (self.upper - self.lower) * _sobol(n, self.dim, rng))

    def __repr__(self) -> str:
        return f"Uniform({self.lower.tolist()}, {self.upper.tolist()})"


@dataclass(frozen=True, eq=False, init=False)
class Normal(Result):
    """The normal distribution. `mean` is (d,); `covariance` is a variance, one per axis, or (d, d).

    >>> cd.Normal([0, 10], 4).sample(1024).points.std(axis=0).round(1)
    array([2., 2.])
    """

    mean: Array
    covariance: Array

    def __init__(self, mean: ArrayLike, covariance: ArrayLike = 1.0) -> None:
        centre = as_vector(mean, "mean", broadcast=True)
        matrix = as_array(covariance, "covariance")
        if (names := column_names(covariance)) and hasattr(mean, "keys") and matrix.shape == (len(centre),) * 2:
            order = matching(names, list(mean.keys()), "covariance") or list(range(len(names)))
            matrix = matrix[np.ix_(order, order)]
        if matrix.ndim < 2:
            matrix = np.diag(as_vector(matrix, "covariance", len(centre), broadcast=True))
        try:
            if matrix.shape != (len(centre),) * 2 or not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
                raise np.linalg.LinAlgError
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(
                f"covariance must be a symmetric positive definite {len(centre)} x {len(centre)} matrix, "
                "or positive variances."
            ) from None
        self.__setstate__({"mean": centre, "covariance": matrix})

    @property
    def dim(self) -> int:
        """The number of axes."""
        return len(self.mean)

    def sample(self, n: int, *, rng: Seed = 0) -> Measure:
        """The first n points of a scrambled Sobol' sequence, mapped to this law, with weights 1/n."""
        standard = ndtri(np.clip(_sobol(n, self.dim, rng), 1e-10, 1 - 1e-10))
        return Measure(self.mean + standard @ np.linalg.cholesky(self.covariance).T)

    def __repr__(self) -> str:
        return f"Normal({self.mean.tolist()}, {self.covariance.tolist()})"


Target = Measure | Uniform | Normal


def grid(n: ArrayLike, *, dim: int | None = None, box: Uniform | None = None) -> Measure:
    """The midpoints of a regular grid, with weights 1/N; the last axis varies fastest.

    `n` is the number of cells on every axis, or one number per axis. The region is `box`, by default
    the unit cube in `dim` dimensions.

    >>> cd.grid(2, box=cd.Uniform([0, 0], [1, 10])).points
    array([[0.25, 2.5 ],
           [0.25, 7.5 ],
           [0.75, 2.5 ],
           [0.75, 7.5 ]])
    """
    if box is not None and not isinstance(box, Uniform):
        raise InputError(f"box is {box!r}; give Uniform(lower, upper).")
    counts = [as_count(count, "n") for count in np.atleast_1d(np.asarray(n)).tolist()]
    dim = as_count(dim, "dim") if dim is not None else len(counts) if box is None else box.dim
    box = box or Uniform(np.zeros(dim), np.ones(dim))
    if len(counts) not in (1, dim) or box.dim != dim:
        raise InputError(f"n has {len(counts)} axes, box has {box.dim} and dim is {dim}; make them agree.")
    counts *= dim // len(counts)
    if (size := np.prod(counts, dtype=float)) * dim > 5e8:
        raise InputError(f"This grid has {size:.3g} points, too many to store. Use Uniform(...).sample(n).")
    axes = np.meshgrid(*[(np.arange(count) + 0.5) / count for count in counts], indexing="ij")
    return Measure(box.lower + (box.upper - box.lower) * np.stack(axes, axis=-1).reshape(-1, dim))


def as_measure(value: Any, name: str, *, dim: int | None = None, like: Any = None) -> Measure:
    """A discrete measure; bare points get equal weights."""
    points = as_points(value, name, dim=dim, like=like)
    measure, names = Measure(points, value.weights if isinstance(value, Measure) else None), column_names(value)
    order = matching(names, column_names(like), name)
    measure.__setstate__({"_columns": names if names is None or order is None else [names[i] for i in order]})
    return measure


def as_target(value: Any, name: str, *, dim: int | None = None, like: Any = None) -> Target:
    """A measure of any kind."""
    if not isinstance(value, Uniform | Normal):
        return as_measure(value, name, dim=dim, like=like)
    if dim is not None and value.dim != dim:
        raise InputError(f"{name} has {value.dim} dimension(s) but the points have {dim}; make them agree.")
    return value


def as_probability(value: Any, name: str, *, dim: int | None = None, like: Any = None) -> Target:
    """A measure of any kind, scaled to mass 1."""
    target = as_target(value, name, dim=dim, like=like)
    return target.normalized() if isinstance(target, Measure) else target
