"""A penalty in other units, and near a point."""

import numpy as np

from .._checks import Array
from ._algebra import Weighted
from ._base import Criterion, squares_of
from ._term import Term
from .penalties import Entropy, TotalVariation


def in_units(penalty: Criterion, size: int, unit: float, level: float) -> Criterion:
    """v -> penalty(unit * v). `level` is the default reference of an entropy."""
    if penalty.traits.quadratic:
        return penalty.restricted_to(np.arange(size), np.zeros(size), unit)
    if isinstance(penalty, Weighted):
        return sum(
            (f * in_units(part, size, unit, level) for f, part in penalty.terms),
            0 * penalty + penalty.constant,
        )
    if type(penalty) is Entropy:
        return unit * Entropy(level / unit if penalty.reference is None else penalty._reference(size) / unit)
    if type(penalty) is TotalVariation:
        return unit * penalty
    return Term(lambda v: penalty.expression(unit * v), name=repr(penalty))


def local_model(penalty: Criterion, v: Array) -> tuple[Array, Array] | None:
    """R with R' R half the penalty's curvature at v, and the rows that its kinks hold at zero."""
    nothing = np.zeros((0, len(v)))
    if penalty.traits.quadratic:
        return squares_of(penalty, len(v)).matrix, nothing
    if type(penalty) is TotalVariation:
        return nothing, np.diff(np.eye(len(v)), axis=0)[np.abs(np.diff(v)) <= 1e-5 * np.abs(v).max()]
    if type(penalty) is Entropy:
        return np.diag(np.sqrt(0.5 / np.maximum(v, 1e-12 * v.max()))), nothing
    if isinstance(penalty, Weighted):
        parts = [(factor, model) for factor, part in penalty.terms if (model := local_model(part, v))]
        if len(parts) == len(penalty.terms):
            return np.vstack([np.sqrt(f) * m[0] for f, m in parts]), np.vstack([m[1] for _, m in parts])
    return None
