"""A regularised fit as a function of the penalty's strength."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from .._support.checks import Array
from .._support.linalg import as_dense, column_squares, row_squares
from ..convex import Constraints, DesignProblem, Factorized, Program, SignedFit, Solution, completed, variant
from ..criteria import Criterion, Misfit, Squares, about_level, local_model, penalties, squares_of
from ._ridge import NonnegativeRidge

_ROUNDING = 1e-12  # A cosine or sine below this is none.
_SETTLED = 1.05  # A weaker penalty changes little once the misfit is within this factor of its least.
_ALIKE = 1e4  # Squared lengths of columns within this factor lose few digits in a plain SVD.
_TIGHT = 1e-6  # A constraint with this share of the largest weight to spare is active.


def _usual_row(matrix: Array) -> float:
    lengths = np.sqrt(row_squares(matrix))
    return float(np.median(lengths[lengths > 1e-100])) if lengths.max() > 1e-100 else 1.0


def _generalised(matrix: Array, rough: Array, affine: bool) -> tuple[Array, Array, Array]:
    """The left singular vectors of the matrix beside the penalty's, with the cosines and sines."""
    both, last = np.vstack([matrix, rough]), int(np.argmin(column_squares(matrix)))
    # Where weights sum to 1, the faintest column's makes up the total.
    factors = Factorized(both - both[:, [last]], np.sqrt(column_squares(both))) if affine else Factorized(both)
    upper, lower = factors.span[: len(matrix)], factors.span[len(matrix) :]
    _, cosines, turn = linalg.svd(upper, full_matrices=False)
    turn = turn[cosines > _ROUNDING].T  # The rest is rounding, which strength 0 would fit.
    # Cosines near 1 are all alike, so there the sines tell the directions apart.
    if (near := int(np.count_nonzero(cosines > 0.5**0.5))) > 1:
        turn[:, :near] = turn[:, :near] @ linalg.svd(lower @ turn[:, :near], full_matrices=len(lower) < near)[2][::-1].T
    left = upper @ turn
    left /= (cosines := np.linalg.norm(left, axis=0))
    left = left @ np.linalg.inv(np.linalg.cholesky(left.T @ left)).T if left.size else left
    return left, cosines, np.linalg.norm(lower @ turn, axis=0)


def _merged(rows: Any) -> tuple[Any, Any]:
    """A sparse basis of the moves that keep the rows that tie two variables together, and the other rows on it."""
    rows = sparse.csr_array(rows)
    rows.eliminate_zeros()
    ties = (np.diff(rows.indptr) == 2) & (np.abs(rows.sum(axis=1)) <= _ROUNDING * abs(rows).sum(axis=1))
    groups = csgraph.connected_components(abs(rows[ties]).T @ abs(rows[ties]), directed=False)[1]
    basis = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return basis, (rows[~ties] @ basis).toarray()


class Path(ABC):
    """`span` is the range of strengths over which the fit changes; `per_decade` how finely it is searched."""

    span: tuple[float, float]
    per_decade: int

    @abstractmethod
    def at(self, strength: float) -> tuple[float, float, float]:
        """The misfit, the penalty, and the degrees of freedom that the weights use."""


class LinearPath(Path):
    """A quadratic penalty on signed weights: one generalised SVD gives the fit at every strength.

    In coordinates where the misfit has singular values c and the penalty s, with c^2 + s^2 = 1, a
    component of the data is kept in the share c^2 / (c^2 + strength s^2).
    """

    per_decade = 20

    def __init__(self, misfit: Squares, penalty: Squares, affine: bool) -> None:
        size, matrix, rough = misfit.matrix.shape[1], as_dense(misfit.matrix), as_dense(penalty.matrix)
        # Start from where the penalty is least; what remains of it there is a constant.
        origin = SignedFit(rough, penalty.data, affine).solution() if affine or penalty.data.any() else np.zeros(size)
        self.least = float(((rough @ origin - penalty.data) ** 2).sum() + penalty.constant)
        data = misfit.data - matrix @ origin
        # Balancing the usual rows of the two makes the decomposition independent of units.
        self.balance = _usual_row(matrix) / _usual_row(rough)
        scales = rough.diagonal()
        diagonal = not affine and len(rough) == size == np.count_nonzero(rough) and scales.all()
        if diagonal and (lengths := column_squares(matrix / scales)).max() < _ALIKE * np.median(lengths):
            left, values, _ = linalg.svd(matrix / scales, full_matrices=False)
            cosines = values / np.hypot(values, self.balance)
            left, self.cosines = left[:, cosines > _ROUNDING], cosines[cosines > _ROUNDING]
            self.sines = self.cosines / values[cosines > _ROUNDING]
        else:
            left, self.cosines, self.sines = _generalised(matrix, self.balance * rough, affine)
            self.sines /= self.balance
        self.sines[self.sines * self.balance < _ROUNDING] = 0
        self.left, self.coefficients = left, left.T @ data
        self.outside = float(((data - left @ self.coefficients) ** 2).sum())
        damped = self.sines > 0
        self.singular_values = self.cosines[damped] / self.sines[damped]
        self.picard = np.abs(self.coefficients[damped])
        ends = self.singular_values if damped.any() else np.array([self.balance])
        self.span = (max(0.01 * ends.min() ** 2, (1e-12 * self.balance) ** 2), 100 * ends.max() ** 2)

    def _amplitudes(self, strength: float) -> Array:
        return self.cosines * self.coefficients / (self.cosines**2 + strength * self.sines**2)

    def at(self, strength: float) -> tuple[float, float, float]:
        damped = strength * self.sines**2 / (self.cosines**2 + strength * self.sines**2)
        misfit = float(((damped * self.coefficients) ** 2).sum()) + self.outside
        penalty = float(((self.sines * self._amplitudes(strength)) ** 2).sum()) + self.least
        return misfit, penalty, float(len(damped) - damped.sum())


class SolvedPath(Path):
    """Any penalty, domain and constraints: one `DesignProblem` for each strength, begun from its neighbour's answer."""

    per_decade = 2

    def __init__(
        self,
        misfit: Misfit,
        penalty: Criterion,
        constraints: Constraints | None,
        domain: str,
        solver: Any,
        linear: LinearPath | None,
    ) -> None:
        self.size = misfit.matrix.shape[1]
        self.misfit, self.form, self.linear, self.solver = misfit, squares_of(misfit, self.size), linear, solver
        self.level, (matrix, data, _) = 1 / self.size, self.form
        if domain in ("free", "nonnegative"):  # That of the best constant fit.
            flat, size = matrix.sum(axis=1), np.sqrt(data @ data / (column_squares(matrix).sum() * self.size))
            self.level = float(flat @ data / (flat @ flat)) if flat @ data > 0 else float(size) or 1.0
        self.penalty = about_level(penalty, self.level)
        self.declared = DesignProblem(misfit + self.penalty, constraints, domain=domain)
        self.solved: dict[float, Solution] = {}
        self._ridged = (
            domain == "nonnegative" and constraints is None and solver is None and type(penalty) is penalties.Ridge
        )

    @cached_property
    def _ridge(self) -> NonnegativeRidge | None:
        if not self._ridged or sparse.issparse(self.form.matrix) or self.penalty.value(np.zeros(self.size)):
            return None
        lengths, probe = column_squares(self.form.matrix), np.arange(1.0, self.size + 1)
        plain = np.isclose(self.penalty.value(probe), probe @ probe, rtol=1e-12)
        return NonnegativeRidge(self.form) if plain and lengths.max() < _ALIKE * np.median(lengths) else None

    @cached_property
    def span(self) -> tuple[float, float]:  # type: ignore[override]
        energy = float(self.form.data @ self.form.data) or 1.0
        if self.linear is not None and self.penalty.traits.quadratic:
            low, high, floor = 1e-14 * self.linear.span[1], self.linear.span[1], self.linear.span[0]
        else:
            # The strength at which a change of the weights by their own size costs the whole misfit.
            typical = self.level * (1 + np.sin(np.linspace(-np.pi, np.pi, self.size)) / 2)
            even = energy / (abs(self.penalty.value(typical)) or 1.0)
            even = even if 0 < even < np.inf else 1.0
            low, high, floor = 1e-9 * even, 10 * even, 1e-30 * even
        # Columns in unlike units spread the strengths that matter much wider.
        sizes = column_squares(self.form.matrix)
        if sizes.max() > 1e4 * np.median(sizes):
            least = _SETTLED * self.misfit.value(self.solve(0.0).weights) + 1e-12 * energy
            while low > floor and self.misfit.value(self.solve(low).weights) > least:
                low /= 100
            while high < 1e30 * low and self.misfit.value(
                self.solve(100 * high).weights
            ) > _SETTLED * self.misfit.value(self.solve(high).weights):
                high *= 100
        return low, high

    def solve(self, strength: float) -> Solution:
        if strength not in self.solved:
            nearest = min(
                self.solved, key=lambda known: abs(np.log((known + 1e-300) / (strength + 1e-300))), default=None
            )
            problem = variant(self.declared, self.misfit + strength * self.penalty)
            self.solved[strength] = problem.solve(self.solver, start=self.solved.get(nearest))  # type: ignore[arg-type]
        return self.solved[strength]

    def at(self, strength: float) -> tuple[float, float, float]:
        if strength > 0 and self._ridge is not None and (found := self._ridge.at(strength)) is not None:
            return found
        weights = self.solve(strength).weights
        return self.misfit.value(weights), self.penalty.value(weights), self._freedom(strength, weights)

    def _freedom(self, strength: float, weights: Array) -> float:
        """The trace of d fit / d data on the face where the constraints and kinks that are active stay so.

        NaN if the face is curved, or the penalty's curvature is unknown, or the matrices would be too large.
        """
        if self.linear is None or (local := local_model(self.penalty, weights)) is None:
            return np.nan
        if (face := self._face(weights, local[1])) is None:
            return np.nan
        if not (seen := as_dense(self.form.matrix @ face)).size:
            return 0.0
        rough = np.sqrt(strength) * as_dense(local[0] @ face)
        rough = rough[rough.any(axis=1)]
        if rough.shape[0] == rough.shape[1] == np.count_nonzero(rough) and rough.any(axis=0).all():
            values = linalg.svdvals(seen / np.abs(rough).max(axis=0))  # The penalty is diagonal.
            return float((values**2 / (1 + values**2)).sum())
        return float((Factorized(np.vstack([seen, rough])).span[: len(seen)] ** 2).sum())

    def _face(self, weights: Array, kinks: Any) -> Any:
        """A basis of the moves that keep the active constraints, and leave the `kinks` at zero."""
        program = Program(variant(self.declared, self.misfit))
        outline, size = program.outline, self.size
        if (
            outline.pieces
            or outline.cones.second_order
            or outline.cones.others
            or (x := completed(program, weights)) is None
        ):
            return None
        rows, slack = sparse.csr_array(outline.cones.matrix), _TIGHT * np.abs(x[:size]).max()
        tight = outline.cones.limits - rows @ x <= slack * abs(rows).sum(axis=1)
        free = (x - outline.lower > slack) & (outline.upper - x > slack)
        kinks = sparse.hstack([sparse.csr_array(kinks) @ program.basis, sparse.csr_array((len(kinks), len(x) - size))])
        if not free.any():
            return np.zeros((size, 0))
        inner, held = _merged(sparse.vstack([kinks, rows[tight]], format="csr")[:, free])
        if len(held := held[held.any(axis=1)]):
            inner = inner @ linalg.null_space(held / np.abs(held).max(axis=1, keepdims=True))
        return program.basis @ sparse.eye_array(size, len(x), format="csc")[:, free] @ inner
