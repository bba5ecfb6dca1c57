"""The functions of an outline at a point: their values, their Lagrangian, and the bound that it proves."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._support.checks import Array
from ....criteria import Eigenvalue, Family, Weighted, piece_of
from ....errors import SolverError
from ...compiling import Multipliers, Outline, Piece
from ...subproblems import LARGEST, Curvature, MatrixInequality
from ._on_simplex import centred

_FACTORED = 60  # With fewer variables, a dense Hessian is as cheap as any.


class Point(NamedTuple):
    x: Array
    smooth: float
    value: float  # Of the whole objective, with the levels as they are.
    members: list[Array]  # For each family, its members' values over its size; nothing for a matrix.


class Functions:
    """An outline's criteria, evaluated at v + `shift`. A little weight everywhere keeps every matrix regular."""

    def __init__(self, outline: Outline, shift: Array | None) -> None:
        self.outline, self.shift, self.size = outline, shift, outline.size
        criteria = [outline.smooth, *(piece.criterion for piece in outline.pieces)]
        if shift is not None:
            criteria = [one.restricted_to(np.arange(self.size), shift) for one in criteria]
        self.smooth, self.forms = criteria[0], [piece_of(one) for one in criteria[1:]]
        self.pieces = list(zip(outline.pieces, self.forms, strict=True))

    def at(self, x: Array) -> Point | None:
        """None outside the domain."""
        v, outline = x[: self.size], self.outline
        if not np.isfinite(smooth := self.smooth.value(v)):
            return None
        members = [
            form.values(v) / piece.size if isinstance(form, Family) else np.zeros(0) for piece, form in self.pieces
        ]
        value = smooth + outline.cost @ x + outline.constant + (outline.separable_at(v)[0] if outline.separable else 0)
        return Point(x, smooth, float(value), members) if np.isfinite(value + sum(map(np.sum, members))) else None

    def excesses(self, point: Point) -> Array:
        """How far each family exceeds its level."""
        pairs = zip(self.outline.pieces, point.members, strict=True)
        return np.array([max(values.max(initial=-np.inf) - point.x[piece.level], 0) for piece, values in pairs])


class Lagrangian:
    """The objective plus the constraints with these multipliers, and its tangent at a point."""

    def __init__(self, functions: Functions, point: Point, multipliers: Multipliers) -> None:
        outline, size, x = functions.outline, functions.size, point.x
        self.functions, self.point, self.multipliers = functions, point, multipliers
        v, z = x[:size], multipliers.rows
        self.own = np.asarray(functions.smooth.gradient(v))
        self.objective = outline.cost.copy()
        self.objective[:size] += self.own
        self.bent = outline.separable_at(v)[1] if outline.separable else 0.0
        # The constraints' part: its value, its slope, and the criteria that bend it.
        self.excess, self.pull = (
            float(z @ (outline.cones.matrix @ x - outline.cones.limits)),
            outline.cones.matrix.T @ z,
        )
        self.terms, shifted = [], np.zeros(size)
        for (piece, form), values, dual in zip(functions.pieces, point.members, multipliers.pieces, strict=True):
            if isinstance(form, Eigenvalue):
                inequality = matrix_inequality(piece, form, np.arange(size), v, piece.level)
                pull = -inequality.adjoint(dual, len(x))
                self.excess, self.pull = (
                    self.excess + float(pull @ x - np.vdot(dual, inequality.constant)),
                    self.pull + pull,
                )
                shifted += pull[:size]
            elif len(members := np.flatnonzero(dual)):
                self.terms.append((1.0, mixture := form.mixture(members, dual[members] / piece.size)))
                shifted += (pull := np.asarray(mixture.gradient(v)))
                self.excess += float(dual @ (values - x[piece.level]))
                self.pull[:size] += pull
                self.pull[piece.level] -= dual.sum()
        # Tangents at v + shift are tangents of the functions themselves, taken somewhere else.
        self.offsets = (
            (0.0, 0.0) if functions.shift is None else (self.own @ functions.shift, shifted @ functions.shift)
        )
        self.slope = self.objective + self.pull
        self.slope[:size] += self.bent

    def bounds(self, scale: float) -> tuple[float, float]:
        """Lower bounds on the optimum of the shifted problem, and on that of the problem itself."""
        outline = self.functions.outline
        if outline.misjudges_a_variable(self.slope, self.multipliers.rows, scale):
            return -np.inf, -np.inf
        shifted = self.point.value + self.excess - outline.fall(self.slope, self.point.x, scale)
        return shifted, shifted - float(sum(self.offsets))

    def curvature(self, columns: Array, scale: float) -> Curvature:
        whole = Weighted([(1 / scale, Weighted([(1.0, self.functions.smooth), *self.terms]))])
        v, count = self.point.x[: self.functions.size], len(columns)
        if (count > _FACTORED or not whole.terms) and (found := whole.hessian_factor(v, columns)) is not None:
            own, factor = found[0], found[1] if found[1].size else None
            return (
                Curvature(np.zeros(count), own, None, factor) if sparse.issparse(own) else Curvature(own, factor=factor)
            )
        if count > LARGEST:
            raise SolverError(
                f"The optimal weights spread over about {count} candidates, too many for Newton's method with a "
                "dense Hessian. Use fewer candidates, or solver='SCS'."
            )
        block = np.asarray(whole.hessian(v, columns))
        return Curvature(np.zeros(count), block=centred(block) if whole.traits.unit_mass and count else block)


def matrix_inequality(piece: Piece, form: Eigenvalue, columns: Array, v: Array, level: int) -> MatrixInequality:
    """On some columns, with the other weights held at v."""
    information, held = form.information, v.copy()
    held[columns] = 0
    factors = information.factors if len(columns) == len(v) else information.factors[columns]
    return MatrixInequality(factors, information.matrix(held), level, piece.size * form.direction)
