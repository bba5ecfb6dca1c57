"""The smooth functions of an outline, and their values at a point.

An outline is the problem in x = (v, further variables), where v holds the N scaled weights:

    minimise    smooth(v) + separable(v) + cost' x + constant
    subject to  piece(v) <= size * x[level]    for each piece,

and to bounds and cones, which are linear in x. A piece has one of two forms. A `MaximumForm` is the largest of some
smooth members. An `EigenvalueForm` is a linear matrix inequality, which a subproblem keeps exactly.
"""

from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ....criteria import CovarianceForm, Criterion, CriterionList, EigenvalueForm, MaximumForm, piece_of
from ...compiling import Outline, Piece
from ...subproblems import MatrixInequality

# From this many pieces that are log determinants or traces on, they are evaluated together. A function of many
# models has one for each model.
_FEWEST_BATCHED_PIECES = 8


class Point(NamedTuple):
    """A point x with the functions' values there."""

    x: Array
    smooth_value: float
    value: float  # Of the whole objective, with the levels as they are in x.
    member_values: list[Array]  # For each piece, its members' values over its size. An `EigenvalueForm` has none.


def criteria_of(outline: Outline) -> list[Criterion]:
    """The smooth part of the objective, and then the criterion of each piece."""
    return [outline.smooth, *(piece.criterion for piece in outline.pieces)]


class SmoothFunctions:
    """An outline's criteria, evaluated at v + `perturbation` if there is one.

    The perturbation is a little weight on every candidate, which keeps every information matrix regular. `batch` lists
    the criteria of the pieces at the positions `batched`, which are families of one member each.
    """

    def __init__(self, outline: Outline, perturbation: Array | None = None) -> None:
        self.outline = outline
        self.perturbation = perturbation
        self.size = outline.size
        criteria = criteria_of(outline)
        if perturbation is not None:
            criteria = [criterion.restricted_to(np.arange(self.size), perturbation) for criterion in criteria]
        self.smooth = criteria[0]
        self.forms = [piece_of(criterion) for criterion in criteria[1:]]

        can_join = [isinstance(criterion.algebraic_form(), CovarianceForm) for criterion in criteria[1:]]
        self.batched: list[int] = np.flatnonzero(can_join).tolist()
        if len(self.batched) < _FEWEST_BATCHED_PIECES:
            self.batched = []
        self.batch = CriterionList([criteria[1 + position] for position in self.batched])

    def batched_slopes(self, v: Array, columns: Array) -> dict[int, Array]:
        """By the position of each batched piece, its (1, k) gradient in the weights at `columns`."""
        slopes = self.batch.slopes(v, np.arange(len(self.batched)), columns)
        return dict(zip(self.batched, slopes[:, None], strict=True))

    def at(self, x: Array) -> Point | None:
        """The values at x, or None if one of them is not finite."""
        outline = self.outline
        v = x[: self.size]
        smooth_value = self.smooth.value(v)
        if not np.isfinite(smooth_value):
            return None

        member_values = []
        of_batch = dict(zip(self.batched, self.batch.values(v, stop_at_infinity=True)[:, None], strict=True))
        for position, (piece, form) in enumerate(zip(outline.pieces, self.forms, strict=True)):
            if position in of_batch:
                member_values.append(of_batch[position] / piece.size)
            elif isinstance(form, MaximumForm):
                member_values.append(form.values(v) / piece.size)
            else:
                member_values.append(np.zeros(0))

        value = smooth_value + outline.cost @ x + outline.constant
        if outline.separable:
            separable_value, _, _ = outline.separable_at(v)
            value += separable_value
        sum_of_members = sum(np.sum(values) for values in member_values)
        if not np.isfinite(value + sum_of_members):
            return None
        return Point(x, smooth_value, float(value), member_values)


def level_excesses(outline: Outline, point: Point) -> Array:
    """For each piece, how far its largest member exceeds its level; zero if it does not."""
    excesses = []
    for piece, values in zip(outline.pieces, point.member_values, strict=True):
        excess = values.max(initial=-np.inf) - point.x[piece.level]
        excesses.append(max(excess, 0))
    return np.array(excesses)


def matrix_inequality(piece: Piece, form: EigenvalueForm, columns: Array, v: Array, level: int) -> MatrixInequality:
    """The piece as a constraint on the weights at `columns` and the variable at `level`, with the others held at v."""
    held = v.copy()
    held[columns] = 0
    factors = form.factors
    if len(columns) != len(v):  # For all the candidates, indexing would only copy a large array.
        factors = factors[columns]
    return MatrixInequality(factors, form.matrix(held), level, piece.size * form.direction)
