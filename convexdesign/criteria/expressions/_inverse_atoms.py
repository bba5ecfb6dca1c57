"""CVXPY's atoms of an inverse matrix, valued in any units and at singular matrices too.

CVXPY inverts whatever it is given. At a matrix that is singular but for rounding, its value is then any number. Here a
symmetric P is first scaled to a unit diagonal, P = U S U, and S = V diag(lambda) V' shows which directions are null:

    matrix_frac(X, P) = tr(X' P^- X), for any generalised inverse P^-, if X is in the range of P; else infinite
    tr_inv(P)         = matrix_frac(I, P)
    log_det(P)        = sum log lambda + 2 sum log diag U, which is minus infinity if P is singular

All functions take matrices with any leading axes. `sizes` are those of `_evaluation.py`, for the diagonal of P.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.linalg import as_dense

# A diagonal entry below this share of its terms may be what cancellation has left, so it is not scaled up to 1.
_LEAST_DIAGONAL_SHARE = 1e-3

# An eigenvalue of a matrix with a unit diagonal that is no larger than this is rounding.
_NULL_EIGENVALUE = 1e-13

# A negative eigenvalue of this share of its terms is put down to a solver's tolerance.
_TOLERATED_NEGATIVE = 1e-7

# A vector is in the range if its squared share along each null direction is below this many times the eigenvalue
# there. For an eigenvalue that is rounding, that is 1e-9 of its length, as for the information criteria.
_IN_RANGE_FACTOR = 1e-5


class _Spectrum(NamedTuple):
    """P = U V diag(eigenvalues) V' U."""

    units: Array  # The diagonal of U.
    eigenvalues: Array
    axes: Array  # V
    null: Array  # A mask of the eigenvalues that count as zero.
    semidefinite: Array  # For each matrix.


def is_inverse_atom(node: cp.Expression) -> bool:
    """Whether a node is one of the three atoms, in real numbers. Its matrix is then its last argument."""
    if type(node) not in (cp.MatrixFrac, cp.tr_inv, cp.log_det):
        return False
    return not any(argument.is_complex() for argument in node.args)


def inverse_atom_values(atom: cp.Expression, arguments: Sequence[Array], sizes: Array) -> Array:
    """The atom's values, which are infinite outside its domain."""
    spectrum = _spectrum_of(arguments[-1], sizes)
    if type(atom) is cp.log_det:
        eigenvalues = np.where(spectrum.null, 1.0, spectrum.eigenvalues)
        values = np.log(eigenvalues * spectrum.units**2).sum(axis=-1)
        return np.where(spectrum.null.any(axis=-1), -np.inf, values)

    squares = _components(spectrum, _functions_of(atom, arguments)) ** 2
    null_sizes = np.maximum(np.abs(spectrum.eigenvalues), _NULL_EIGENVALUE)
    allowed = _IN_RANGE_FACTOR * null_sizes[..., None] * squares.sum(axis=-2, keepdims=True)
    outside_range = (spectrum.null[..., None] & (squares > allowed)).any(axis=(-2, -1))
    values = (_reciprocals(spectrum)[..., None] * squares).sum(axis=(-2, -1))
    return np.where(spectrum.semidefinite & ~outside_range, values, np.inf)


def inverse_atom_gradients(atom: cp.Expression, arguments: Sequence[Array], sizes: Array) -> list[Array]:
    """A subgradient in each argument, at a point where the value is finite.

    tr(X' P^- X) is the maximum over Y of 2 tr(Y' X) - tr(Y' P Y), which Y = P^- X attains. That gives 2 Y and -Y Y'.
    """
    spectrum = _spectrum_of(arguments[-1], sizes)
    components = _components(spectrum, _functions_of(atom, arguments))
    solved = spectrum.axes @ (_reciprocals(spectrum)[:, None] * components) / spectrum.units[:, None]
    if type(atom) is cp.log_det:
        return [solved]
    in_matrix = -solved @ solved.T
    if type(atom) is cp.tr_inv:
        return [in_matrix]
    return [2 * solved, in_matrix]


def _spectrum_of(matrices: Array, sizes: Array) -> _Spectrum:
    """The scaled decomposition of the symmetric part, which is all that CVXPY's cones see."""
    matrices = np.asarray(as_dense(matrices), float)
    finite = np.asarray(np.isfinite(matrices).all(axis=(-2, -1)))
    # One matrix that is not finite would stop LAPACK for all.
    matrices = np.where(finite[..., None, None], matrices + matrices.mT, 0.0) / 2
    sizes = np.where(np.isfinite(sizes), sizes, 0.0)

    diagonals = np.maximum(matrices.diagonal(axis1=-2, axis2=-1), _LEAST_DIAGONAL_SHARE * sizes)
    units = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
    eigenvalues, axes = np.linalg.eigh(matrices / units[..., :, None] / units[..., None, :])
    term_sizes = (axes**2 * (sizes / units**2)[..., None]).sum(axis=-2)
    tolerated = _NULL_EIGENVALUE + _TOLERATED_NEGATIVE * term_sizes
    semidefinite = finite & (eigenvalues >= -tolerated).all(axis=-1)
    return _Spectrum(units, eigenvalues, axes, eigenvalues <= _NULL_EIGENVALUE, semidefinite)


def _functions_of(atom: cp.Expression, arguments: Sequence[Array]) -> Array:
    """X, with an axis for its columns even if it is a vector. The atoms of one argument have the identity."""
    if type(atom) is not cp.MatrixFrac:
        return np.eye(atom.args[0].shape[0])
    functions = np.asarray(as_dense(arguments[0]), float)
    if atom.args[0].ndim == 1:
        return functions[..., None]
    return functions


def _components(spectrum: _Spectrum, functions: Array) -> Array:
    """V' U^-1 X."""
    return spectrum.axes.mT @ (functions / spectrum.units[..., None])


def _reciprocals(spectrum: _Spectrum) -> Array:
    """1 / lambda, and 0 in the null directions."""
    return 1 / np.where(spectrum.null, np.inf, spectrum.eigenvalues)
