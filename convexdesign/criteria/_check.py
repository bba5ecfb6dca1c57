"""A check for one's own criterion."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_vector
from .._support.linalg import as_dense
from ..errors import InputError
from ._base import Criterion, as_criterion, recomputed

_STEP = 1e-4  # Of each weight, for central differences.
_BLOCK = 1000  # Weights on which a factor of the Hessian is compared.
_AGREEMENT = 1e-4  # Relative; it leaves room for differences, and for a value that a conic solver finds.


def check(criterion: Criterion, weights: ArrayLike | None = None) -> None:
    """Raise `InputError` unless the criterion's members agree with its `value` near positive (N,) `weights`.

    It checks `expression`, convexity along a few lines, the derivatives, the traits and every shortcut. The
    weights default to random ones that sum to 1; a criterion without a `size` needs them.
    """
    rng, size = np.random.default_rng(0), as_criterion(criterion, "criterion").size
    if weights is None and size is None:
        raise InputError(f"{criterion!r} has no size; give weights to check it at.")
    at = rng.dirichlet(np.full(size or 1, 20.0)) if weights is None else as_vector(weights, "weights", size)
    if not np.isfinite(value := criterion.value(at)):
        raise InputError(f"{criterion!r} is {value} at the weights to check; give weights where it is finite.")
    for fault, found, expected, scale in _comparisons(criterion, at, value, rng):
        if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 0, _AGREEMENT * scale):
            raise InputError(f"{criterion!r} {fault}: {np.ravel(found)[:3]} against {np.ravel(expected)[:3]}.")


def _comparisons(
    criterion: Criterion, at: Array, value: float, rng: np.random.Generator
) -> Iterator[tuple[str, Any, Any, Any]]:
    """Each claim, what the criterion says, what follows from its values, and the size of that."""
    size, traits, scale = len(at), criterion.traits, abs(value) + criterion.tolerance_scale(at)
    w = cp.Variable(size, nonneg=bool(at.min() >= 0))
    w.value = at
    form = criterion.expression(w)
    yield "has an expression that is not convex and scalar", [form.is_convex(), form.size], [True, 1], 0
    yield "has an expression that differs from its value", np.ravel(form.value)[0], value, scale
    if traits.floor is not None:
        yield "is below its floor", min(value, traits.floor), traits.floor, scale
    if traits.decreasing:
        yield "is not decreasing", max(criterion.value(at * rng.uniform(1, 2, size)), value), value, scale
    some = np.sort(rng.permutation(size)[:5])
    # A gradient that was inherited for another value, and is not used, is no fault.
    owners = [
        next(k for k, cls in enumerate(type(criterion).__mro__) if name in vars(cls)) for name in ("value", "gradient")
    ]
    dropped = owners[0] < owners[1] and not (traits.derivatives or traits.subgradient)
    slope, curvature = (None, None) if dropped else (criterion.gradient(at), criterion.hessian(at, some))
    if (answered := (slope is not None) * (1 + (curvature is not None))) < traits.derivatives:
        yield "lacks derivatives that its traits declare", answered, traits.derivatives, 0
    for _ in range(5):
        # Steps keep the total, as some criteria are convex on the simplex alone.
        step = np.zeros(size)
        step[some] = np.abs(at[some]) * rng.uniform(-0.4, 0.4, len(some))
        step[some] -= np.abs(at[some]) * step.sum() / np.abs(at[some]).sum()
        chord = (criterion.value(at + step) + criterion.value(at - step)) / 2
        yield "is not convex", max(value, chord), chord, _AGREEMENT * scale
        up, down = at + _STEP * step, at - _STEP * step
        if slope is not None:
            rise, terms = (criterion.value(up) - criterion.value(down)) / (2 * _STEP), np.abs(slope) @ np.abs(step)
            yield "has a gradient that differs from its values", np.dot(slope, step), rise, terms + 1e-6 * scale
        if slope is not None and curvature is not None:
            bend = np.subtract(criterion.gradient(up), criterion.gradient(down))[some] / (2 * _STEP)  # type: ignore[arg-type]
            terms = np.abs(bend).max() + 1e-6 * np.abs(slope).max()
            yield "has a Hessian that differs from its gradients", curvature @ step[some], bend, terms
    if curvature is not None and (parts := criterion.hessian_factor(at, every := np.arange(min(size, _BLOCK)))):
        whole, own = np.asarray(criterion.hessian(at, every)), as_dense(parts[0])
        found = (np.diag(own) if own.ndim == 1 else own) + parts[1] @ parts[1].T
        yield "has a hessian_factor that differs from its Hessian", found, whole, np.abs(whole).max()
    if traits.quadratic:
        matrix, data, constant = criterion.least_squares(size) or (np.zeros((1, size)), 0, np.inf)
        yield "has least_squares that differ from its value", ((matrix @ at - data) ** 2).sum() + constant, value, scale
    base = np.where(np.isin(np.arange(size), some), 0.5, 1.0) * at
    yield (
        "changes when restricted_to candidates",
        criterion.restricted_to(some, base, 2.0).value(at[some] / 4),
        value,
        scale,
    )
    if (table := criterion.transfer_values(at, some[:2], some, at[some[:2]] / 2)) is not None:
        expected = recomputed(criterion, at, some[:2], some, at[some[:2]] / 2)
        yield "has transfer_values that differ from its values", table, expected, scale
