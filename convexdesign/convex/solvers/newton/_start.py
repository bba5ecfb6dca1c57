"""Where Newton's method begins."""

import numpy as np

from ...._support.checks import Array
from ....criteria import Eigenvalue, Weighted, slope_at
from ...compiling import Multipliers, Program
from ._lagrangian import Functions, Point
from ._working_set import ROOM


def _least_direction(form: Eigenvalue, v: Array) -> Array:
    """A multiplier Z with <Z, direction> = 1 that weighs the directions by how poorly they are known."""
    inverse = np.linalg.pinv(form.information.matrix(v) + 1e-9 * np.eye(len(form.direction)), hermitian=True)
    dual = inverse @ form.direction @ inverse
    return dual / np.vdot(dual, form.direction)


def first_weights(program: Program, start: Array | None) -> Array:
    """Scaled weights within their bounds that use up any fixed total, on as few candidates as those allow."""
    outline, polytope, size = program.outline, program.polytope, program.size
    lower, upper = outline.lower[:size], outline.upper[:size]
    if outline.separable or (start is None and not polytope.nonnegative):
        reference = program.reference * (program.domain != "free" or not program.objective.traits.quadratic)
        margin = np.minimum((upper - lower) / 4, 0.1 / size) * bool(outline.separable)
        return np.clip(reference if start is None else program.scaled(start), lower + margin, upper - margin)
    if start is not None:
        v = np.clip(program.scaled(start), lower, upper)
        for side in (lower, upper):  # Interior-point solvers leave dust at every bound.
            v = np.where(np.abs(v - side) <= 1e-8 * np.abs(v).max(), side, v)
        return v
    criteria = Weighted((1.0, one) for one in (outline.smooth, *(piece.criterion for piece in outline.pieces)))
    if (seeds := criteria.seed_candidates()) is None:
        seeds = np.unique(np.linspace(0, size - 1, ROOM).astype(np.intp))
    v = np.clip(np.bincount(seeds, minlength=size) / len(seeds), lower, upper)
    if v.sum() > 0.5 or polytope.knapsack is None:
        return v
    # The caps call for many candidates: the most sensitive get them.
    slope = slope_at(criteria, program.reference)
    filled = polytope.cheapest(np.arange(size) * 0.618 % 1 - 1 if slope is None else slope)
    return filled if filled.any() else v


def with_levels(functions: Functions, point: Point, scale: float) -> tuple[Array, Multipliers]:
    """The point with each level at its piece's value, and multipliers under which every piece counts."""
    outline, x, duals = functions.outline, point.x.copy(), []
    v = x[: outline.size]
    for (piece, form), values in zip(functions.pieces, point.members, strict=True):
        price = outline.cost[piece.level] or scale
        if isinstance(form, Eigenvalue):
            x[piece.level] = piece.criterion.value(v) / piece.size
            duals.append(price / piece.size * _least_direction(form, v))
        else:
            x[piece.level] = values.max()
            duals.append(price * form.guess(v, values))
    return x, Multipliers(np.zeros(len(outline.cones.limits)), duals)
