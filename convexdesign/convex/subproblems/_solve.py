"""Choosing the method for a subproblem."""

from collections.abc import Callable

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ._interior import interior_point
from ._model import Answer, Model
from ._pivoting import pivoted
from ._sparse import by_clarabel

TIGHT = 1e-11  # The accuracy that the methods can reach on a model of order 1.
_DENSE_WORK = 1e7  # Beside sparse parts, dense ones that take fewer operations are left to a sparse factorisation.
_DUST = 1e-9  # An interior point that is this close to a bound, against the total, may be put on it.


def solve_model(
    model: Model, accuracy: float, deadline: Deadline, guess: tuple[Array, Array, Array] | None = None
) -> Answer | None:
    """The answer, or None if every method fails. `guess` masks the variables at each bound, and the tight rows.

    Pivoting is exact and takes a few factorisations, but needs a fair guess and no cones. The interior-point method
    takes about fifteen, and its answer is a good guess. Clarabel takes every cone, and suits sparse models.
    """
    curvature, cones = model.curvature, model.cones
    plain = cones is None and not model.matrices and model.separable is None
    if plain and guess is not None and (answer := pivoted(model, *guess)) is not None:
        return answer
    answer = None
    for method in _methods(model):
        answer = answer or (None if deadline.passed() else method(model, accuracy, deadline))
    if answer is None or not answer.feasible or model.separable is not None:
        return answer
    low, high = _resting(model, answer)
    active = model.equal | (answer.rows > model.limits - model.rows @ answer.x)
    if plain and (exact := pivoted(model, low, high, active)) is not None:
        return exact
    x = np.where(low, model.lower, np.where(high, model.upper, answer.x))
    small = np.abs(x - answer.x) <= max(_DUST, accuracy) * np.abs(x[: len(curvature.diagonal)]).sum()
    return answer._replace(x=np.where(small, x, answer.x))


def _methods(model: Model) -> list[Callable[[Model, float, Deadline], Answer | None]]:
    """The interior-point methods that can take a model, the faster first."""
    if model.cones is not None and model.cones.others:
        return [by_clarabel]
    diagonal, scattered, block, factor = model.curvature
    rank = len(diagonal) if block is not None else 0 if factor is None else min(factor.shape)
    rank += len(model.limits) + sum(len(inequality.constant) ** 2 for inequality in model.matrices)
    sparse = (model.cones is not None or scattered is not None) and len(diagonal) * rank**2 < _DENSE_WORK
    return [by_clarabel, interior_point] if sparse and model.separable is None else [interior_point, by_clarabel]


def _resting(model: Model, answer: Answer) -> tuple[Array, Array]:
    """The variables whose multiplier for a bound exceeds their distance from it."""
    x = answer.x
    reduced = model.slope + model.curvature.times(x - model.origin) + answer.rows @ model.rows
    reduced += 0 if model.cones is None else model.cones.matrix.T @ answer.cones
    for inequality, dual in zip(model.matrices, answer.matrices, strict=True):
        reduced -= inequality.adjoint(dual, len(x))
    low = reduced > x - model.lower
    return low, ~low & (-reduced > model.upper - x)
