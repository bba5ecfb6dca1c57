"""Where sequential quadratic programming begins: its first weights, levels and multipliers."""

import numpy as np

from ...._support.checks import Array
from ....criteria import EigenvalueForm, Weighted, slope_at
from ...compiling import Multipliers, Program
from .._seeds import seed_weights
from ._functions import Point, SmoothFunctions, criteria_of
from ._working_set import LEAST_NEW_COLUMNS

# A separable function, such as the entropy, can be infinitely steep at a bound. So the start keeps this share of an
# equal weight away from the bounds.
_INTERIOR_MARGIN = 0.1

# Interior-point solvers leave tiny weights at every bound. Those within this share of the largest weight are put on it.
_ON_BOUND = 1e-8

# If caps leave the seeds no more than this of a total of about 1, the start needs more candidates.
_TOO_LITTLE_WEIGHT = 0.5

# The fractional parts of this number's multiples put the candidates in a scattered order.
_SCATTERING_STEP = 0.618

# The first information matrix may be singular. This multiple of the identity is added before it is inverted.
_INFORMATION_RIDGE = 1e-9


def first_weights(program: Program, start: Array | None) -> Array:
    """Scaled weights within their bounds that use up any fixed total, on as few candidates as those allow."""
    outline = program.outline
    lower = outline.lower[: program.size]
    upper = outline.upper[: program.size]
    if outline.separable:
        margin = np.minimum((upper - lower) / 4, _INTERIOR_MARGIN / program.size)
        v = _spread_weights(program) if start is None else program.scaled(start)
        return np.clip(v, lower + margin, upper - margin)
    if start is not None:
        v = np.clip(program.scaled(start), lower, upper)
        for bound in (lower, upper):
            is_on_bound = np.abs(v - bound) <= _ON_BOUND * np.abs(v).max()
            v = np.where(is_on_bound, bound, v)
        return v
    if not program.polytope.nonnegative:
        return np.clip(_spread_weights(program), lower, upper)
    return _sparse_weights(program, lower, upper)


def _spread_weights(program: Program) -> Array:
    """A start for a problem whose optimum has weight on all the candidates."""
    if program.domain == "free" and program.objective.traits.quadratic:
        return np.zeros(program.size)
    return program.reference


def _sparse_weights(program: Program, lower: Array, upper: Array) -> Array:
    """A start on the criteria's seed candidates, or if the caps call for more, on the most sensitive ones."""
    all_criteria = Weighted((1.0, criterion) for criterion in criteria_of(program.outline))
    seeded = np.clip(seed_weights(all_criteria, program.size, LEAST_NEW_COLUMNS), lower, upper)
    if seeded.sum() > _TOO_LITTLE_WEIGHT or program.polytope.knapsack is None:
        return seeded

    costs = slope_at(all_criteria, program.reference)
    if costs is None:
        # They are negative, so that a budget is spent even if it need not be.
        costs = np.arange(program.size) * _SCATTERING_STEP % 1 - 1
    filled = program.polytope.cheapest(costs)
    return filled if filled.any() else seeded


def first_levels_and_multipliers(functions: SmoothFunctions, point: Point, scale: float) -> tuple[Array, Multipliers]:
    """The point's x with each level at its piece's value, and multipliers under which every piece counts."""
    outline = functions.outline
    x = point.x.copy()
    v = x[: outline.size]
    duals = []
    for piece, form, values in zip(outline.pieces, functions.forms, point.member_values, strict=True):
        # At the optimum, a piece's multipliers add up to its level's cost. A limit has none, so its price is a guess.
        price = outline.cost[piece.level] or scale
        if isinstance(form, EigenvalueForm):
            x[piece.level] = piece.criterion.value(v) / piece.size
            duals.append(price / piece.size * _first_matrix_dual(form, v))
        else:
            x[piece.level] = values.max()
            duals.append(price * form.guess(v, values))
    return x, Multipliers(np.zeros(len(outline.cones.limits)), duals)


def _first_matrix_dual(form: EigenvalueForm, v: Array) -> Array:
    """A multiplier Z with <Z, direction> = 1 that weighs the directions by how poorly they are known."""
    information = form.matrix(v) + _INFORMATION_RIDGE * np.eye(len(form.direction))
    covariance = np.linalg.pinv(information, hermitian=True)
    dual = covariance @ form.direction @ covariance
    return dual / np.vdot(dual, form.direction)
