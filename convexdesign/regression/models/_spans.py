"""Questions about the space that the columns of a model matrix span."""

from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import triangle_of

# A column with less than this share of its length outside the span of the others adds nothing.
_DEPENDENT_SHARE = 1e-9

# A column lies in a span if no more than this share of its length is outside, which leaves room for rounding only.
_SAME_SPAN_SHARE = 1e-11


def independent_columns(matrix: Array, order: Sequence[int]) -> Array:
    """The sorted positions of the columns that add to the span of those before them in this `order`.

    This is Gram-Schmidt orthogonalisation. Unlike a pivoted QR, it lets the caller say which columns to keep first.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    unit_columns = matrix / np.where(lengths > 0, lengths, 1)
    # The triangle's columns have the same lengths and angles, in far fewer rows.
    columns = triangle_of(unit_columns)

    basis = np.zeros((len(columns), 0))
    kept = []
    for position in order:
        residual = _outside_span(columns[:, position], basis)
        # A second pass removes what rounding has left of the span.
        residual = _outside_span(residual, basis)
        length = np.linalg.norm(residual)
        if length > _DEPENDENT_SHARE:
            basis = np.c_[basis, residual / length]
            kept.append(position)
    return np.sort(np.array(kept, np.intp))


def spans_the_same(first: Array, second: Array) -> bool:
    """Whether `second` is finite, has the shape of `first`, and spans all of its columns."""
    if first.shape != second.shape or not np.isfinite(second).all():
        return False
    independent = independent_columns(second, range(second.shape[1]))
    basis, _ = np.linalg.qr(second[:, independent])
    distances = np.linalg.norm(_outside_span(first, basis), axis=0)
    lengths = np.linalg.norm(first, axis=0)
    return bool((distances <= _SAME_SPAN_SHARE * lengths).all())


def _outside_span(vectors: Array, basis: Array) -> Array:
    """The part of the vectors that is orthogonal to the orthonormal columns of `basis`."""
    return vectors - basis @ (basis.T @ vectors)
