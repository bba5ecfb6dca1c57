"""What a regularised fit asks of its penalty."""

import numpy as np

from .._support.checks import Array
from .._support.linalg import as_dense
from ._algebra import Weighted
from ._base import Criterion, squares_of
from .penalties import Entropy, TotalVariation

_FLAT = 1e-5  # A step of this share of the largest value is none.


def about_level(penalty: Criterion, level: float) -> Criterion:
    """The penalty with `level` as the reference of each entropy that has none."""
    if type(penalty) is Weighted:
        return Weighted([(factor, about_level(part, level)) for factor, part in penalty.terms], penalty.constant)
    return Entropy(level) if type(penalty) is Entropy and penalty.reference is None else penalty


def local_model(penalty: Criterion, v: Array) -> tuple[Array, Array] | None:
    """R with R' R half the penalty's curvature at v, and the rows that its kinks hold at zero."""
    nothing = np.zeros((0, len(v)))
    if penalty.traits.quadratic:
        return as_dense(squares_of(penalty, len(v)).matrix), nothing
    if type(penalty) is TotalVariation:
        matrices, steps, lengths = penalty._slopes(v)
        rows = np.array([matrix.toarray() for matrix in matrices])
        flat = lengths <= _FLAT * np.abs(v).max() * np.abs(rows).max(axis=(0, 2))
        # A length bends only across its own direction.
        along, moving = steps[:, ~flat, None] / lengths[~flat, None], rows[:, ~flat]
        across = (moving - along * (along * moving).sum(axis=0)) / np.sqrt(2 * lengths[~flat, None])
        return across.reshape(-1, len(v)) if len(rows) > 1 else nothing, rows[:, flat].reshape(-1, len(v))
    if type(penalty) is Entropy:
        return np.diag(np.sqrt(0.5 / np.maximum(v, 1e-12 * v.max()))), nothing
    if type(penalty) is Weighted:
        parts = [(factor, model) for factor, part in penalty.terms if (model := local_model(part, v))]
        if len(parts) == len(penalty.terms):
            return np.vstack([nothing, *(np.sqrt(f) * m[0] for f, m in parts)]), np.vstack(
                [nothing, *(m[1] for _, m in parts)]
            )
    return None
