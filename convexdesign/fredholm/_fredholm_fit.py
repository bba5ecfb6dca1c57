"""Regularised solutions of first-kind Fredholm equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array, Result, as_array, as_choice, as_number, frozen
from .._support.linalg import DENSE_LIMIT, column_squares
from .._support.runtime import one_thread
from ..convex import DOMAINS, Constraints, Solver
from ..criteria import Criterion, Misfit, as_criterion, penalties, squares_of
from ..errors import InputError
from ..kernels import Kernel
from ..space import Measure, as_measure, as_points
from ._cutoff import CutPath, choose_cut
from ._paths import LinearPath, SolvedPath
from ._strength import choose, gcv

_CHEAP = 500  # Columns whose dense decomposition takes about as long as a sparse solve.


@dataclass(frozen=True, eq=False)
class FredholmFit(Result):
    """The (N,) `weights` that minimise misfit + `strength` * penalty, so matrix @ weights = data + `offset`.

    `fitted` is matrix @ weights - offset, and `residuals` is data - fitted, both (q,). `status` is that of a
    `Solution`. `path` maps "strength", "misfit", "penalty" and "gcv" (where defined) to arrays over the
    strengths searched. `singular_values` are those of the matrix relative to the penalty, and `picard` the
    sizes of the data's components along them; the fit can trust those that fall faster than the values.
    Both are empty above 5,000 weights.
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
        return (
            f"FredholmFit({self.status}: {len(self.weights)} weights, strength {self.strength:.4g}, "
            f"offset {self.offset:.6g}, rms residual {np.sqrt(np.mean(self.residuals**2)):.4g})"
        )


def fredholm_matrix(function: Callable[[Array, Array], ArrayLike], at: ArrayLike, rule: Measure) -> Array:
    """The (q, N) matrix of h -> integral of function(s, t) h(t) dt, for s in `at` and t under a quadrature `rule`.

    `function` maps (q, d) and (N, e) points to (q, N) values, as a kernel does. In one dimension it gets a
    (q, 1) column and a (1, N) row, so that a formula such as `np.exp(-s * t)` works. It costs q N values.

    >>> matrix = cd.fredholm_matrix(lambda s, t: s * t, [1, 2], cd.grid(100))
    >>> (matrix @ np.ones(100)).round(6)
    array([0.5, 1. ])
    """
    points, measure = as_points(at, "at"), as_measure(rule, "rule")
    plain = points.shape[1] == measure.dim == 1 and not isinstance(function, Kernel)
    values = as_array(function(points, measure.points.T if plain else measure.points), "the function's result")
    if values.shape != (len(points), len(measure)):
        raise InputError(f"function returned shape {values.shape}; it must be {(len(points), len(measure))}.")
    return values * measure.weights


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
    penalty = penalties.Ridge() if penalty is None else as_criterion(penalty, "penalty")
    size, count = misfit.matrix.shape[1], len(misfit.data) - bool(offset)
    if penalty.size not in (None, size):
        raise InputError(f"penalty is for {penalty.size} weights, but matrix has {size} columns; use the same grid.")
    small = size <= DENSE_LIMIT
    if not small and not sparse.issparse(misfit.matrix) and len(misfit.data) > DENSE_LIMIT:
        raise InputError(
            f"matrix has over {DENSE_LIMIT} rows and columns. Give it as a sparse matrix, or coarsen the grid."
        )
    if not column_squares((form := squares_of(misfit, size)).matrix).any():
        raise InputError("matrix is zero, or constant beside an offset, so the data say nothing about h.")
    if strength == "gcv" and not small:
        raise InputError(
            f"strength='gcv' takes at most {DENSE_LIMIT} columns. Use 'lcurve', 'discrepancy' or a number."
        )
    if isinstance(strength, str):
        as_choice(strength, "strength", ("gcv", "lcurve", "discrepancy"))
    if strength == "discrepancy" and noise is None:
        raise InputError("strength='discrepancy' needs noise, the variance of the data.")
    affine = as_choice(domain, "domain", DOMAINS) in ("affine", "simplex")
    # The decomposition is dense, and with a given strength it serves only the diagnostics.
    wanted = cutoff or isinstance(strength, str) or size <= _CHEAP or not sparse.issparse(misfit.matrix)
    quadratic = penalty if penalty.traits.quadratic else penalties.Ridge()
    direct = quadratic is penalty and constraints is None and domain in ("free", "affine")
    if cutoff and not (direct and small):
        raise InputError(
            "cutoff needs a quadratic penalty, the domain 'free' or 'affine', no constraints, and at most "
            f"{DENSE_LIMIT} columns. Drop it."
        )
    kind = CutPath if cutoff else LinearPath
    linear = kind(form, squares_of(quadratic, size), affine) if small and wanted else None
    solved = SolvedPath(misfit, penalty, constraints, domain, solver, linear)
    path = linear if direct and linear is not None else solved
    strengths = np.array([chosen := 0.0 if isinstance(strength, str) else as_number(strength, "strength", zero=True)])
    if isinstance(path, CutPath):
        strengths = path.strengths()
    elif isinstance(strength, str) or path is linear:
        low, high = np.log10(path.span)
        strengths = np.logspace(low, high, int((high - low) * path.per_decade) + 2)
    misfits, sizes, freedoms = np.array([path.at(value) for value in strengths]).T
    table = {"strength": strengths, "misfit": misfits, "penalty": sizes}
    if not np.isnan(freedoms).any():
        table["gcv"] = gcv(misfits, freedoms, count)
    if isinstance(strength, str):
        chosen = choose_cut(strength, table, count) if cutoff else choose(strength, path, table, count)
    if isinstance(path, CutPath):
        solved = SolvedPath(Misfit(form.matrix, form.data + path.shift(chosen)), penalty, None, domain, solver, path)

    solution = solved.solve(chosen)
    shift = misfit.offset(solution.weights)
    fitted, table = misfit.matrix @ solution.weights - shift, {name: frozen(values) for name, values in table.items()}
    spectrum = (np.zeros(0), np.zeros(0)) if linear is None else (linear.singular_values, linear.picard)
    return FredholmFit(solution.weights, chosen, shift, fitted, misfit.data - fitted, solution.status, table, *spectrum)
