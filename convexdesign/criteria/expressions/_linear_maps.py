"""The matrices of linear CVXPY expressions, read from their trees without compiling a problem.

The entries of an expression of any shape are numbered in NumPy's order, row by row.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import (
    SELECTIONS,
    AddExpression,
    AffAtom,
    DivExpression,
    MulExpression,
    NegExpression,
    Sum,
    atom_value,
    valued,
)
from ..._support.linalg import as_dense
from .._shortcuts import DenseOrSparse
from .._sources import source_of


def affine_form(node: cp.Expression, weights: cp.Variable) -> tuple[DenseOrSparse, Array] | None:
    """A and b if the entries of an expression are A @ weights + b; None if it holds anything else."""
    matrix = _matrix_of(node, weights)
    if matrix is None:
        return None
    with valued({weights: np.zeros(weights.size)}), np.errstate(all="ignore"):
        at_zero = as_dense(node.value)
    return matrix, np.ravel(at_zero).astype(float)


def _matrix_of(node: cp.Expression, weights: cp.Variable) -> DenseOrSparse | None:
    """The A of `affine_form`, by the chain rule."""
    if node is weights:
        return sparse.eye_array(weights.size, format="csr")
    if source_of(node) is not None:
        return None
    maps = jacobians(node)
    if not maps:
        return None

    total = None
    for argument, matrix in maps:
        if argument is not weights:
            inner = _matrix_of(argument, weights)
            if inner is None:
                return None
            matrix = matrix @ inner
        total = matrix if total is None else total + matrix
    return total


def jacobians(node: cp.Expression) -> list[tuple[cp.Expression, DenseOrSparse]] | None:
    """Each argument that is not constant, with the matrix that maps its entries to the atom's.

    None unless the node is one of the common linear atoms, in real numbers.
    """
    if not isinstance(node, AffAtom):
        return None
    if node.is_complex() or any(argument.is_complex() for argument in node.args):
        return None

    varying = [argument for argument in node.args if not argument.is_constant()]
    if isinstance(node, AddExpression | NegExpression):
        sign = -1.0 if isinstance(node, NegExpression) else 1.0
        return [(argument, _entrywise_map(node, argument, sign)) for argument in varying]
    if len(varying) != 1:
        return None
    matrix = _only_jacobian(node, varying[0])
    if matrix is None:
        return None
    return [(varying[0], matrix)]


def _only_jacobian(atom: cp.Expression, argument: cp.Expression) -> DenseOrSparse | None:
    """The matrix of an atom in which all but this argument are constant; None for an atom without a rule."""
    constants = [other.value for other in atom.args if other.is_constant()]
    if isinstance(atom, SELECTIONS):
        # Applied to the numbers of the entries, the atom shows where each of its own comes from.
        origins = atom_value(atom, [_entry_numbers(argument)])
        return _selection_map(atom, argument, origins, 1.0)
    if isinstance(atom, cp.multiply):
        return _entrywise_map(atom, argument, constants[0])
    if isinstance(atom, DivExpression):
        return _entrywise_map(atom, argument, 1 / constants[0])
    if isinstance(atom, Sum) and atom.size == 1:
        return np.ones((1, argument.size))
    if type(atom) is MulExpression and argument.ndim == 1:
        matrix = constants[0]
        if argument is not atom.args[1]:  # x @ A is A' @ x.
            matrix = matrix.T
        return matrix.reshape(atom.size, argument.size)
    return None


def _entry_numbers(expression: cp.Expression) -> Array:
    return np.arange(expression.size).reshape(expression.shape)


def _entrywise_map(atom: cp.Expression, argument: cp.Expression, factors: DenseOrSparse | float) -> sparse.csr_array:
    """The matrix of an atom that is `factors` * argument, broadcast to the atom's shape."""
    return _selection_map(atom, argument, _entry_numbers(argument), factors)


def _selection_map(
    atom: cp.Expression, argument: cp.Expression, origins: Array, factors: DenseOrSparse | float
) -> sparse.csr_array:
    """The matrix of an atom whose entry i is factors[i] times the argument's entry origins[i]."""
    columns = np.broadcast_to(origins, atom.shape).ravel().astype(np.intp)
    entries = np.broadcast_to(as_dense(factors), atom.shape).ravel()
    # Each row has exactly one entry.
    row_starts = np.arange(atom.size + 1)
    return sparse.csr_array((entries, columns, row_starts), shape=(atom.size, argument.size))
