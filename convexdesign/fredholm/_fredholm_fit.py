"""Regularised solutions of first-kind Fredholm equations: the entry point, its checks and its result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array, Result, as_choice, as_number
from .._support.linalg import DENSE_LIMIT, column_squares
from .._support.runtime import one_thread
from ..convex import DOMAINS, Constraints, Solution, Solver
from ..criteria import Criterion, Misfit, Squares, as_criterion, penalties, squares_of
from ..errors import InputError
from ._cutoff import CutPath
from ._linear_path import LinearPath
from ._path import Path, PathTable, tabulate
from ._solved_path import SolvedPath
from ._strength import RULES, chosen_strength

# Up to this many columns, a dense decomposition takes about as long as a sparse solve.
_CHEAP_DECOMPOSITION_COLUMNS = 500


@dataclass(frozen=True, eq=False)
class FredholmFit(Result):
    """The (N,) `weights` that minimise misfit + `strength` * penalty, so matrix @ weights = data + `offset`.

    `fitted` is matrix @ weights - offset, and `residuals` is data - fitted, both (q,). `status` is that of a
    `Solution`. `path` maps "strength", "misfit", "penalty" and "gcv" (where defined) to arrays over the
    strengths searched.

    `singular_values` are those of the matrix relative to the penalty, and `picard` the sizes of the data's
    components along them; the fit can trust those that fall faster than the values. Both are empty above
    5,000 weights.
    """

    weights: Array
    strength: float
    offset: float
    fitted: Array
    residuals: Array
    status: str
    path: dict[str, Array]
    singular_values: Array
    picard: Array

    def __repr__(self) -> str:
        rms_residual = np.sqrt(np.mean(self.residuals**2))
        return (
            f"FredholmFit({self.status}: {len(self.weights)} weights, strength {self.strength:.4g}, "
            f"offset {self.offset:.6g}, rms residual {rms_residual:.4g})"
        )


@one_thread()
def fredholm_fit(
    matrix: ArrayLike,
    data: ArrayLike,
    *,
    strength: float | str = "gcv",
    domain: str = "free",
    penalty: Criterion | None = None,
    noise: ArrayLike | None = None,
    offset: bool = False,
    constraints: Constraints | None = None,
    solver: str | Solver | None = None,
    cutoff: bool = False,
) -> FredholmFit:
    """Solve (q, N) matrix @ h = (q,) data by minimising `Misfit` + strength * penalty. The matrix may be sparse.

    `penalty` defaults to `penalties.Ridge`. `noise` and `offset` are as in `Misfit`, and `domain`,
    `constraints` and `solver` as in `DesignProblem`. `strength` is a number, or how to choose one: "gcv"
    (least misfit / (q - degrees of freedom)^2), "lcurve" (greatest curvature of log penalty against log
    misfit) or "discrepancy" (misfit q, which needs `noise`). A choice at the end of its range warns.

    With `cutoff`, components are not damped but cut off: those whose squared singular value exceeds the strength are
    kept whole. That takes a quadratic penalty, signed weights and no constraints.

    A quadratic penalty on signed weights takes one decomposition, O(q N^2 + N^3). Other problems are solved
    at about 40 strengths, with the degrees of freedom counted on the face of the active constraints.

    >>> cd.fredholm_fit([[1, 0], [0, 0.1]], [1, 0.1], strength=0.01).weights.round(3)  # The faint one is halved.
    array([0.99, 0.5 ])
    """
    if not isinstance(cutoff, bool | np.bool_):
        raise InputError(f"cutoff is {cutoff!r}; give True, and the level of the cut as strength.")
    misfit = Misfit(matrix, data, noise=1.0 if noise is None else noise, offset=offset)
    size = misfit.matrix.shape[1]
    penalty = _checked_penalty(penalty, size)
    squares = _checked_squares(misfit)
    if isinstance(strength, str):
        _check_rule(strength, size, has_noise=noise is not None)
    else:
        strength = as_number(strength, "strength", zero=True)
    as_choice(domain, "domain", DOMAINS)

    # Only then are the weights a linear function of the data, so that a decomposition gives the whole path.
    is_linear = penalty.traits.quadratic and constraints is None and domain in ("free", "affine")
    linear: LinearPath | None = None
    if cutoff:
        linear = _cut_path(squares, penalty, domain, is_linear=is_linear)
    elif _is_worth_decomposing(misfit, strength):
        linear = _linear_path(squares, penalty, domain)
    solved = SolvedPath(misfit, penalty, domain=domain, constraints=constraints, solver=solver, linear=linear)
    path: Path = solved
    if is_linear and linear is not None:
        path = linear

    table = _table_of(path, strength, len(misfit.data), offset=offset)
    if isinstance(strength, str):
        strength = chosen_strength(strength, path, table)

    # The weights themselves always come from a certified solve.
    if isinstance(path, CutPath):
        shifted = Misfit(squares.matrix, squares.data + path.data_shift(strength))
        solved = SolvedPath(shifted, penalty, domain=domain, constraints=None, solver=solver, linear=path)
    return _result(misfit, solved.solve(strength), strength, table, linear)


def _checked_penalty(penalty: Criterion | None, size: int) -> Criterion:
    """Return the penalty for a fit of `size` weights."""
    if penalty is None:
        return penalties.Ridge()
    penalty = as_criterion(penalty, "penalty")
    if penalty.size not in (None, size):
        raise InputError(f"penalty is for {penalty.size} weights, but matrix has {size} columns; use the same grid.")
    return penalty


def _checked_squares(misfit: Misfit) -> Squares:
    """Return the misfit as plain least squares, with the noise and any offset absorbed in its matrix and data."""
    size = misfit.matrix.shape[1]
    if size > DENSE_LIMIT and len(misfit.data) > DENSE_LIMIT and not sparse.issparse(misfit.matrix):
        raise InputError(
            f"matrix has over {DENSE_LIMIT} rows and columns. Give it as a sparse matrix, or coarsen the grid."
        )
    squares = squares_of(misfit, size)
    if not column_squares(squares.matrix).any():
        raise InputError("matrix is zero, or constant beside an offset, so the data say nothing about h.")
    return squares


def _check_rule(strength: str, size: int, *, has_noise: bool) -> None:
    """Raise an error if `strength` names a rule that does not exist, or one that cannot be applied."""
    if strength == "gcv" and size > DENSE_LIMIT:
        raise InputError(
            f"strength='gcv' takes at most {DENSE_LIMIT} columns. Use 'lcurve', 'discrepancy' or a number."
        )
    as_choice(strength, "strength", RULES)
    if strength == "discrepancy" and not has_noise:
        raise InputError("strength='discrepancy' needs noise, the variance of the data.")


def _is_worth_decomposing(misfit: Misfit, strength: float | str) -> bool:
    """Whether to make the decomposition, which is dense, and with a given strength serves only the diagnostics."""
    size = misfit.matrix.shape[1]
    if size > DENSE_LIMIT:
        return False
    return isinstance(strength, str) or size <= _CHEAP_DECOMPOSITION_COLUMNS or not sparse.issparse(misfit.matrix)


def _linear_path(squares: Squares, penalty: Criterion, domain: str) -> LinearPath:
    """Return the path without constraints or signs. A ridge stands in for a penalty that is not quadratic."""
    if not penalty.traits.quadratic:
        penalty = penalties.Ridge()
    size = squares.matrix.shape[1]
    return LinearPath(squares, squares_of(penalty, size), affine=domain in ("affine", "simplex"))


def _cut_path(squares: Squares, penalty: Criterion, domain: str, *, is_linear: bool) -> CutPath:
    """Return the path of a spectral cut-off, or raise an error if the problem has none."""
    size = squares.matrix.shape[1]
    if not is_linear or size > DENSE_LIMIT:
        raise InputError(
            "cutoff needs a quadratic penalty, the domain 'free' or 'affine', no constraints, and at most "
            f"{DENSE_LIMIT} columns. Drop it."
        )
    return CutPath(squares, squares_of(penalty, size), affine=domain == "affine")


def _table_of(path: Path, strength: float | str, data_count: int, *, offset: bool) -> PathTable:
    """Tabulate the whole path if a rule needs it or if that is cheap; else only the given strength."""
    if isinstance(strength, str) or isinstance(path, LinearPath):
        strengths = path.strengths()
    else:
        strengths = np.array([strength])
    if offset:
        # Fitting it uses up one degree of freedom at every strength.
        data_count -= 1
    return tabulate(path, strengths, data_count)


def _result(
    misfit: Misfit, solution: Solution, strength: float, table: PathTable, linear: LinearPath | None
) -> FredholmFit:
    """Return the fit that the user sees, in the units of the data."""
    offset = misfit.offset(solution.weights)
    fitted = misfit.matrix @ solution.weights - offset
    singular_values = np.zeros(0)
    picard = np.zeros(0)
    if linear is not None:
        singular_values = linear.singular_values
        picard = linear.picard
    return FredholmFit(
        weights=solution.weights,
        strength=strength,
        offset=offset,
        fitted=fitted,
        residuals=misfit.data - fitted,
        status=solution.status,
        path=table.columns(),
        singular_values=singular_values,
        picard=picard,
    )
