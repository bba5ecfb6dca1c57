"""Linear models on a finite set of candidates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Result, as_array, as_points, as_vector, check_sign
from ..errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class LinearModel(Result):
    """A run at candidate i observes regressors[i] @ theta plus an independent error of variance noise[i].

    `regressors` is (N, m). `noise` is a number or (N,). `prior_precision` is the inverse prior covariance
    of theta: a number, an (m,) diagonal or an (m, m) matrix, and zero (no prior) by default. `points`
    (N, d) optionally says where the candidates are, so that designs can report them.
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
        matrix = as_points(regressors, "regressors")
        size, width = matrix.shape
        where = None if points is None else as_points(points, "points")
        if where is not None and len(where) != size:
            raise InputError(f"points has {len(where)} rows and regressors has {size}; give one per candidate.")
        self.__setstate__(
            {
                "regressors": matrix,
                "noise": check_sign(as_vector(noise, "noise", size, broadcast=True), "noise", zero=False),
                "prior_precision": as_semidefinite(prior_precision, "prior_precision", width),
                "points": where,
            }
        )

    def information(self, runs: ArrayLike) -> Array:
        """The (m, m) matrix F' diag(runs / noise) F + prior_precision, for (N,) numbers of runs."""
        shares = as_vector(runs, "runs", len(self.noise)) / self.noise
        return (self.regressors.T * shares) @ self.regressors + self.prior_precision

    def after(self, regressors: ArrayLike, *, noise: ArrayLike = 1.0) -> "LinearModel":
        """This model after earlier runs, with (k, m) `regressors`, have joined the prior."""
        rows = as_points(regressors, "regressors", dim=self.regressors.shape[1])
        earlier = LinearModel(rows, noise=noise, prior_precision=self.prior_precision)
        precision = earlier.information(np.ones(len(rows)))
        return LinearModel(self.regressors, noise=self.noise, prior_precision=precision, points=self.points)

    def __repr__(self) -> str:
        size, width = self.regressors.shape
        prior = "with" if self.prior_precision.any() else "no"
        return f"LinearModel({size} candidates, {width} parameters, {prior} prior)"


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
