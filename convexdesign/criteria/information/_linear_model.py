"""Linear models on a finite set of candidates."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Result, as_array, as_vector, check_sign
from ...errors import InputError
from ...space import as_points, column_names


@dataclass(frozen=True, eq=False, init=False)
class LinearModel(Result):
    """A run at candidate i observes regressors[i] @ theta plus an independent error of variance noise[i].

    `regressors` is (N, m), or (N, r, m) for r independent observations a run. `noise` is a number or (N,);
    where it is infinite, a run tells nothing.
    `prior_precision` is the inverse prior covariance of theta: a number, an (m,) diagonal or an (m, m) matrix, and
    zero (no prior) by default. `points` (N, d) optionally says where the candidates are, for designs to report. The
    information of shares w for n runs is n F' diag(w / noise) F + prior precision, at O(N r m^2).

    >>> model = cd.LinearModel([[1, -1], [1, 1]], noise=[1, 4])
    >>> cd.DesignProblem(cd.AOptimality(model)).solve().weights.round(3)
    array([0.333, 0.667])
    """

    regressors: Array
    noise: Array
    prior_precision: Array
    points: Array | None

    def __init__(
        self,
        regressors: ArrayLike,
        *,
        noise: ArrayLike = 1.0,
        prior_precision: ArrayLike = 0.0,
        points: ArrayLike | None = None,
    ) -> None:
        matrix = as_regressors(regressors, "regressors")
        size, width = len(matrix), matrix.shape[-1]
        where = None if points is None else as_points(points, "points")
        if where is not None and len(where) != size:
            raise InputError(f"points has {len(where)} rows and regressors has {size}; give one per candidate.")
        self.__setstate__(
            {
                "regressors": matrix,
                "noise": _as_noise(noise, size),
                "prior_precision": as_semidefinite(prior_precision, "prior_precision", width),
                "points": where,
                "_columns": column_names(regressors),
            }
        )

    def information(self, runs: ArrayLike) -> Array:
        """The (m, m) matrix F' diag(runs / noise) F + prior_precision, for (N,) numbers of runs."""
        shares = as_vector(runs, "runs", len(self.noise)) / self.noise
        rows = self.regressors.reshape(-1, self.regressors.shape[-1])
        return (rows.T * np.repeat(shares, len(rows) // len(shares))) @ rows + self.prior_precision

    def after(self, regressors: ArrayLike, *, noise: ArrayLike = 1.0) -> "LinearModel":
        """This model after earlier runs, with (k, m) or (k, r, m) `regressors`, have joined the prior."""
        rows = as_regressors(regressors, "regressors", self)
        earlier = LinearModel(rows, noise=noise, prior_precision=self.prior_precision)
        precision = earlier.information(np.ones(len(rows)))
        later = copy.copy(self)
        later.__setstate__({"prior_precision": (precision + precision.T) / 2})
        return later

    def __repr__(self) -> str:
        size, width = len(self.regressors), self.regressors.shape[-1]
        prior = "with" if self.prior_precision.any() else "no"
        return f"LinearModel({size} candidates, {width} parameters, {prior} prior)"


def _as_noise(noise: Any, size: int) -> Array:
    try:
        endless = np.isposinf(np.asarray(noise, float))
    except (TypeError, ValueError):
        endless = np.zeros((), bool)  # Refused by name below.
    given = np.where(endless, 1.0, noise) if endless.any() else noise
    variances = check_sign(as_vector(given, "noise", size, broadcast=True), "noise", zero=False)
    return np.where(endless.ravel(), np.inf, variances) if endless.any() else variances


def as_regressors(value: Any, name: str, like: LinearModel | None = None) -> Array:
    """A (k, m) or (k, r, m) array. With `like`, in that model's columns; those of a data frame are found by name."""
    width = None if like is None else like.regressors.shape[-1]
    if column_names(value) or (array := as_array(getattr(value, "points", value), name)).ndim < 3:
        return as_points(value if column_names(value) else array, name, dim=width, like=like)
    if array.ndim > 3 or not array.size or width not in (None, array.shape[2]):
        raise InputError(f"{name} has shape {array.shape}; give (N, {width or 'm'}), or (N, r, {width or 'm'}).")
    return array


def as_semidefinite(value: Any, name: str, size: int) -> Array:
    matrix = as_array(value, name)
    if matrix.ndim < 2:
        return np.diag(check_sign(as_vector(matrix, name, size, broadcast=True), name, zero=True))
    if matrix.shape != (size, size):
        raise InputError(f"{name} has shape {matrix.shape}; give a number, {size} values or ({size}, {size}).")
    scale = np.sqrt(np.where(matrix.diagonal() != 0, np.abs(matrix.diagonal()), 1.0))
    unit = matrix / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > 1e-8 or np.linalg.eigvalsh(unit)[0] < -1e-8:
        raise InputError(f"{name} must be symmetric and positive semidefinite; check its entries.")
    return (matrix + matrix.T) / 2
