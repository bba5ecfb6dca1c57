"""Quadratic minorants written out, and made tighter by a shift of their diagonal (Hammer and Rubin 1970).

On the k free candidates of a branch, such a minorant is f(x) = c + l' x + x' H x / 2. A count of 0 or 1 is its own
square, so for any diagonal matrix D = diag(d) on such counts,

    f(x) + sum_i d_i x_i (1 - x_i) / 2  =  c + (l + d / 2)' x + x' (H - D) x / 2

has the same value at every design. With d >= 0 it is higher between the designs, where the relaxed optimum lies. It is
still convex if H - D is semidefinite on the directions that keep the total of the counts.

Here c is `constant`, l is `linear`, H is `matrix` and d is `shifts`.
"""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS
from .._criterion import Minorant, is_quadratic
from ..criteria._minorants import MinorantMixture, MinorantSum
from ._counts import RelaxedCounts

# A shift takes three eigendecompositions. On more free candidates, they would outlast the rest of a bound.
_MOST_SHIFTED_CANDIDATES = 300

# A sum of n terms is off by at most about n * EPS of their size. A value is made of about this many such sums.
_SUMS_PER_VALUE = 8

# Eigenvalues count as at least this share of the largest one, so that a singular matrix has an inverse.
_LEAST_EIGENVALUE_SHARE = 1e-12


class ExplicitQuadratic(NamedTuple):
    """constant + linear @ x + x @ matrix @ x / 2, whose computed values may be too high by `rounding`."""

    constant: float
    linear: Array
    matrix: Array
    rounding: float

    def value(self, counts: Array) -> float:
        """The value less its rounding, so that bounds may rest on it."""
        return float(self.constant + counts @ (self.linear + self.matrix @ counts / 2) - self.rounding)

    def gradient(self, counts: Array) -> Array:
        return self.linear + self.matrix @ counts

    def hessian(self, counts: Array, columns: Array) -> Array:
        return self.matrix[np.ix_(columns, columns)]


def written_out(minorant: Minorant, relaxed: RelaxedCounts, n: int) -> ExplicitQuadratic | None:
    """A quadratic minorant of designs of n runs, by its coefficients. None if it is not one, or has no Hessian."""
    hessian = getattr(minorant, "hessian", None)
    if hessian is None or not is_quadratic(minorant):
        return None
    # A quadratic is its own Taylor series. This one is taken at counts with the right total, since only there need the
    # minorant be what it says. Counts on few candidates are the quickest to value.
    columns = np.arange(len(relaxed.room))
    centre = relaxed.cheapest(columns)
    value = minorant.value(centre)
    gradient = minorant.gradient(centre)
    matrix = hessian(centre, columns)
    if gradient is None or matrix is None:
        return None

    size_of_terms = abs(value) + n * np.abs(gradient).max() + n**2 * np.abs(matrix).max()
    if not np.isfinite(size_of_terms):
        return None
    return _from_taylor_series(centre, value, gradient, matrix, float(_SUMS_PER_VALUE * n * EPS * size_of_terms))


def _from_taylor_series(
    centre: Array, value: float, gradient: Array, matrix: Array, rounding: float
) -> ExplicitQuadratic:
    """The quadratic with this value, gradient and Hessian at the centre."""
    curved = matrix @ centre
    constant = value - centre @ (gradient - curved / 2)
    return ExplicitQuadratic(float(constant), gradient - curved, matrix, rounding)


def with_shifted_diagonals(minorant: Minorant, relaxed: RelaxedCounts, n: int) -> Minorant:
    """A minorant of the same designs of n runs, in which all that is quadratic has been tightened."""
    if len(relaxed.room) > _MOST_SHIFTED_CANDIDATES or not (relaxed.room == 1).any():
        return minorant
    quadratic = written_out(minorant, relaxed, n)
    if quadratic is not None:
        return _shifted(quadratic, relaxed)
    if not isinstance(minorant, MinorantSum | MinorantMixture):
        return minorant

    parts = [with_shifted_diagonals(part, relaxed, n) for part in minorant.parts]
    if isinstance(minorant, MinorantSum):
        return MinorantSum(parts, minorant.factors, minorant.constant)
    return MinorantMixture(parts)


def _shifted(quadratic: ExplicitQuadratic, relaxed: RelaxedCounts) -> ExplicitQuadratic:
    """The function of the module's formula where the counts have their total, and a convex one everywhere."""
    shifts = _proposed_shifts(quadratic.matrix, relaxed.room == 1)
    # Between counts of one total, only this part of the Hessian acts.
    matrix = _centred(quadratic.matrix - np.diag(shifts))

    # The shifts were only proposed, and rounding may have left a negative eigenvalue. A ridge r makes up for that. It
    # adds r |x - centre|^2 / 2, which is at most r total^2 for counts that are not negative, and is charged for.
    eigenvalues = np.linalg.eigvalsh(matrix)
    eigenvalue_error = len(matrix) * EPS * np.abs(eigenvalues).max()
    ridge = max(eigenvalue_error - eigenvalues[0], 0.0)
    matrix[np.diag_indices_from(matrix)] += ridge

    centre = relaxed.room * (relaxed.total / relaxed.room.sum())
    value = quadratic.value(centre) + shifts @ (centre * (1 - centre)) / 2 - ridge * relaxed.total**2
    gradient = quadratic.gradient(centre) + shifts * (0.5 - centre)
    return _from_taylor_series(centre, value, gradient, matrix, quadratic.rounding)


def _centred(matrix: Array) -> Array:
    """P matrix P for a symmetric matrix, where P projects on the vectors of sum 0."""
    means = matrix.mean(axis=0)
    return matrix - means - means[:, None] + means.mean()


def _proposed_shifts(matrix: Array, is_binary: Array) -> Array:
    """(k,) large shifts d >= 0, at the binary counts only, that leave H - D semidefinite on the vectors of sum 0.

    With the inverse W of H on those vectors, the condition is that no eigenvalue of D^(1/2) W D^(1/2) is above 1.
    Count i alone could take the shift 1 / W_ii, and all get the same share of that. One shift for all counts, the
    least eigenvalue of H, would vanish as soon as two candidates are alike.
    """
    size = len(matrix)
    centred = _centred(matrix)
    height = np.abs(centred).max()
    if height == 0:
        return np.zeros(size)
    # The added constant gives the vector of ones an eigenvalue, and centring takes it out of the inverse again.
    eigenvalues, axes = np.linalg.eigh(centred / height + 1 / size)
    eigenvalues = np.maximum(eigenvalues, _LEAST_EIGENVALUE_SHARE * eigenvalues[-1])
    axes -= axes.mean(axis=0)
    inverse = (axes / eigenvalues) @ axes.T

    shifts_alone = np.where(is_binary, 1 / inverse.diagonal(), 0.0)
    roots = np.sqrt(shifts_alone)
    largest = np.linalg.eigvalsh(roots[:, None] * inverse * roots)[-1]
    return height * shifts_alone / largest
