"""What a regularised fit asks of its penalty: a reference level, and its shape near the solution.

Penalties are recognised by their exact type, since a subclass may have another value.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.linalg import as_dense
from ._base import Criterion
from ._shortcuts import squares_of
from ._weighted import Weighted
from .penalties import Entropy, TotalVariation

# A step of this share of the largest value is taken for none, since a solver leaves no exact zeros.
_FLAT_STEP = 1e-5

# The entropy's curvature 1 / v is infinite at 0, so values count as at least this share of the largest.
_LEAST_ENTROPY_VALUE = 1e-12


class LocalModel(NamedTuple):
    """A penalty near a point v of N values. For moves d with `kinks` @ d = 0, its second-order term is |`root` @ d|^2.

    So root' root is half the Hessian. The rows of `kinks` are the linear functions that are 0 at v, where the penalty
    is not smooth. Both matrices have N columns, and may have no rows.
    """

    root: Array
    kinks: Array


def about_level(penalty: Criterion, level: float) -> Criterion:
    """The penalty with `level` as the reference of each entropy that has none."""
    if type(penalty) is Weighted:
        terms = [(factor, about_level(part, level)) for factor, part in penalty.terms]
        return Weighted(terms, penalty.constant)
    if type(penalty) is Entropy and penalty.reference is None:
        return Entropy(level)
    return penalty


def local_model(penalty: Criterion, v: Array) -> LocalModel | None:
    """The penalty's curvature and kinks at v; None if they are not known."""
    if penalty.traits.quadratic:
        form = squares_of(penalty, len(v))
        return LocalModel(as_dense(form.matrix), _no_rows(v))
    if type(penalty) is TotalVariation:
        return _variation_model(penalty, v)
    if type(penalty) is Entropy:
        positive = np.maximum(v, _LEAST_ENTROPY_VALUE * v.max())
        return LocalModel(np.diag(np.sqrt(0.5 / positive)), _no_rows(v))
    if type(penalty) is Weighted:
        return _sum_model(penalty, v)
    return None


def _no_rows(v: Array) -> Array:
    return np.zeros((0, len(v)))


def _variation_model(penalty: TotalVariation, v: Array) -> LocalModel:
    """Flat cells are kinks. In any other, the length of the slope s = D v curves only across its own direction.

    With u = s / |s|, the Hessian of |s| is D' (I - u u') D / |s|. As I - u u' is a projection, half of that has the
    root (I - u u') D / sqrt(2 |s|).
    """
    slopes = penalty._slopes(v)
    differences = np.array([matrix.toarray() for matrix in slopes.matrices])  # (axes, cells, N)
    cell_sizes = np.abs(differences).max(axis=(0, 2))
    flat = slopes.lengths <= _FLAT_STEP * np.abs(v).max() * cell_sizes
    kinks = differences[:, flat].reshape(-1, len(v))
    if len(differences) == 1:  # On a line there is no direction across.
        return LocalModel(_no_rows(v), kinks)

    lengths = slopes.lengths[~flat, None]
    directions = slopes.components[:, ~flat, None] / lengths
    sloping = differences[:, ~flat]
    along = (directions * sloping).sum(axis=0)
    root = (sloping - directions * along) / np.sqrt(2 * lengths)
    return LocalModel(root.reshape(-1, len(v)), kinks)


def _sum_model(penalty: Weighted, v: Array) -> LocalModel | None:
    """The rows of all the parts' models; None if one part has no model."""
    roots = [_no_rows(v)]
    kinks = [_no_rows(v)]
    for factor, part in penalty.terms:
        model = local_model(part, v)
        if model is None:
            return None
        roots.append(np.sqrt(factor) * model.root)
        kinks.append(model.kinks)
    return LocalModel(np.vstack(roots), np.vstack(kinks))
