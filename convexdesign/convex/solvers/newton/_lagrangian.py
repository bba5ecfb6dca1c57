"""The Lagrangian of an outline at a point: its gradient, its Hessian, and the lower bound that it proves.

`_functions.py` states the problem. With multipliers z for the cones' rows, shares y for the members f_j of each family,
and a matrix Z for each matrix inequality M(x) >= 0,

    L(x) = objective(x) + z' (A x - b) + sum_j y_j (f_j(v) / size - x[level]) - <Z, M(x)>.

The terms after the objective are the constraints' part. It is at most zero at every feasible point, and L is convex.
So the least value of L's tangent within the bounds is a lower bound on the optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._support.checks import Array
from ....criteria import Criterion, EigenvalueForm, MaximumForm, Weighted
from ....errors import SolverError
from ...compiling import Multipliers, Piece
from ...subproblems import MAX_DENSE_UNKNOWNS, Curvature
from ._functions import Point, SmoothFunctions, matrix_inequality
from ._regularisation import convexified

# Up to this many variables, a dense Hessian is as cheap as a factored one.
_SMALL_HESSIAN = 60


class LowerBounds(NamedTuple):
    """Lower bounds on the optimum of the perturbed problem, and on that of the problem as stated."""

    perturbed: float
    unperturbed: float


class Lagrangian:
    """L and its tangent at a `point`, for these `multipliers`.

    `gradient` is that of L in x. It is the sum of `objective_gradient`, which leaves out the separable part, of that
    part's gradient, and of `constraint_gradient`. `constraint_value` is the value of the constraints' part, and
    `mixtures` holds the sum over y_j f_j / size of each family, as terms of a `Weighted` criterion.
    """

    def __init__(self, functions: SmoothFunctions, point: Point, multipliers: Multipliers) -> None:
        self.functions = functions
        self.point = point
        self.multipliers = multipliers
        outline = functions.outline
        size = functions.size
        v = point.x[:size]

        self.smooth_gradient = np.asarray(functions.smooth.gradient(v))
        self.objective_gradient = outline.cost.copy()
        self.objective_gradient[:size] += self.smooth_gradient

        cones = outline.cones
        self.constraint_value = float(multipliers.rows @ (cones.matrix @ point.x - cones.limits))
        self.constraint_gradient = cones.matrix.T @ multipliers.rows
        self.mixtures: list[tuple[float, Criterion]] = []
        pieces_gradient = self._add_batch()
        batched = set(functions.batched)
        pieces = zip(outline.pieces, functions.forms, point.member_values, multipliers.pieces, strict=True)
        for position, (piece, form, values, dual) in enumerate(pieces):
            if isinstance(form, EigenvalueForm):
                pieces_gradient += self._add_matrix_inequality(piece, form, dual)
            elif position not in batched and dual.any():
                pieces_gradient += self._add_family(piece, form, values, dual)

        self.gradient = self.objective_gradient + self.constraint_gradient
        if outline.separable:
            _, separable_gradient, _ = outline.separable_at(v)
            self.gradient[:size] += separable_gradient

        # Under a perturbation p, the tangent of f(. + p) at v is also one of f itself, taken at v + p. As a minorant of
        # f, it is lower by the offset gradient' p.
        self.objective_offset = 0.0
        self.constraint_offset = 0.0
        if functions.perturbation is not None:
            self.objective_offset = float(self.smooth_gradient @ functions.perturbation)
            self.constraint_offset = float(pieces_gradient @ functions.perturbation)

    def _add_matrix_inequality(self, piece: Piece, form: EigenvalueForm, dual: Array) -> Array:
        """Add -<Z, M(x)> to the constraints' part, and return its gradient in the weights."""
        x = self.point.x
        size = self.functions.size
        inequality = matrix_inequality(piece, form, np.arange(size), x[:size], piece.level)
        gradient = -inequality.adjoint(dual, len(x))
        self.constraint_value += float(gradient @ x - np.vdot(dual, inequality.constant))
        self.constraint_gradient += gradient
        return gradient[:size]

    def _add_batch(self) -> Array:
        """Add the batched pieces as one mixture, and return its gradient in the weights."""
        functions = self.functions
        x = self.point.x
        factors = np.zeros(len(functions.batched))
        for member, position in enumerate(functions.batched):
            piece = functions.outline.pieces[position]
            share = self.multipliers.pieces[position].item()
            factors[member] = share / piece.size
            self.constraint_value += share * float(self.point.member_values[position].item() - x[piece.level])
            self.constraint_gradient[piece.level] -= share

        members = np.flatnonzero(factors)
        if len(members) == 0:
            return np.zeros(functions.size)
        mixture = functions.batch.mixture(members, factors[members])
        self.mixtures.append((1.0, mixture))
        gradient = np.array(mixture.gradient(x[: functions.size]))
        self.constraint_gradient[: functions.size] += gradient
        return gradient

    def _add_family(self, piece: Piece, form: MaximumForm, values: Array, shares: Array) -> Array:
        """Add a family's sum to the constraints' part, and return its gradient in the weights."""
        x = self.point.x
        size = self.functions.size
        members = np.flatnonzero(shares)
        mixture = form.mixture(members, shares[members] / piece.size)
        self.mixtures.append((1.0, mixture))
        gradient = np.asarray(mixture.gradient(x[:size]))
        self.constraint_value += float(shares @ (values - x[piece.level]))
        self.constraint_gradient[:size] += gradient
        self.constraint_gradient[piece.level] -= shares.sum()
        return gradient

    def lower_bounds(self, scale: float) -> LowerBounds:
        """The least value of the tangent, for an objective of this size. Minus infinity if it proves nothing."""
        outline = self.functions.outline
        if outline.misjudges_a_variable(self.gradient, self.multipliers.rows, scale):
            return LowerBounds(-np.inf, -np.inf)
        value = self.point.value + self.constraint_value
        perturbed = value - outline.fall(self.gradient, self.point.x, scale)
        return LowerBounds(perturbed, perturbed - (self.objective_offset + self.constraint_offset))

    def curvature(self, columns: Array, scale: float) -> Curvature:
        """The Hessian of L / scale in the weights at `columns`, without the separable part."""
        curved_terms = Weighted([(1.0, self.functions.smooth), *self.mixtures])
        scaled = Weighted([(1 / scale, curved_terms)])
        v = self.point.x[: self.functions.size]
        count = len(columns)
        # Without any terms the Hessian is zero, and its factored form is empty.
        if count > _SMALL_HESSIAN or not scaled.terms:
            factored = scaled.hessian_factor(v, columns)
            if factored is not None:
                return _factored_curvature(*factored, count)

        if count > MAX_DENSE_UNKNOWNS:
            raise SolverError(
                f"The optimal weights spread over about {count} candidates, too many for Newton's method with a "
                "dense Hessian. Use fewer candidates, or solver='SCS'."
            )
        block = np.asarray(scaled.hessian(v, columns))
        if scaled.traits.unit_mass and count > 0:
            block = convexified(block)
        return Curvature(np.zeros(count), block=block)


def _factored_curvature(base: Array | sparse.sparray, columns: Array, count: int) -> Curvature:
    """The Hessian base + columns @ columns.T, where `base` is a sparse matrix or the entries of a diagonal one."""
    factor = columns if columns.size else None
    if sparse.issparse(base):
        return Curvature(np.zeros(count), sparse_part=base, factor=factor)
    return Curvature(base, factor=factor)
