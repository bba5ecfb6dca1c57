"""Expressions as affine functions of some of their own nodes.

The entries of the chosen nodes are laid end to end in one vector x. An expression that reaches those nodes through
affine atoms alone has the entries A @ x + b. As in `_linear_maps.py`, entries are numbered row by row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import STACKINGS, AffAtom, MulExpression, atom_jacobians, atom_value, diagonal_of
from ..._support.linalg import as_dense, stacked
from .._shortcuts import DenseOrSparse
from .._sources import source_of
from ._linear_maps import jacobians


class AffineEntries(NamedTuple):
    """The entries matrix @ x + constant."""

    matrix: DenseOrSparse
    constant: Array


def is_affine_atom(node: cp.Expression) -> bool:
    """Whether a node is an affine function of its arguments. CVXPY files some others, such as cumprod, with those."""
    return isinstance(node, AffAtom) and source_of(node) is None and node.is_atom_affine()


class AffineReader:
    """Reads expressions as affine functions of the `inputs`, at the Parameters' present values. Call it on one.

    The answer is None for an expression that is not such a function, or is complex.
    """

    def __init__(self, inputs: Sequence[cp.Expression]) -> None:
        self.width = sum(node.size for node in inputs)
        # By the id of each node. The node is kept too, so that its id is not used again.
        self._known: dict[int, tuple[cp.Expression, AffineEntries | None]] = {}
        first = 0
        for node in inputs:
            selection = sparse.eye_array(node.size, self.width, k=first, format="csr")
            self._known[id(node)] = (node, AffineEntries(selection, np.zeros(node.size)))
            first += node.size

    def __call__(self, node: cp.Expression) -> AffineEntries | None:
        if id(node) not in self._known:
            with np.errstate(all="ignore"):
                self._known[id(node)] = (node, self._read(node))
        _, entries = self._known[id(node)]
        return entries

    def _read(self, node: cp.Expression) -> AffineEntries | None:
        """The entries of a node that has not been met yet."""
        if node.is_complex():
            return None
        if node.is_constant():
            return AffineEntries(sparse.csr_array((node.size, self.width)), _flat(node.value))
        if not is_affine_atom(node):
            return None
        node = _without_diagonal_matrix(node)

        # The atom at the constant parts of its arguments is its own constant part.
        constants = []
        for argument in node.args:
            if argument.is_constant():
                constants.append(argument.value)
                continue
            entries = self(argument)
            if entries is None:
                return None
            constants.append(entries.constant.reshape(argument.shape))
        constant = _flat(atom_value(node, constants))
        if isinstance(node, STACKINGS):
            return AffineEntries(self._stacked_matrix(node), constant)
        return AffineEntries(self._chained_matrix(node, constants), constant)

    def _matrix_of(self, argument: cp.Expression) -> DenseOrSparse:
        entries = self(argument)
        assert entries is not None  # `_read` has seen to that.
        return entries.matrix

    def _stacked_matrix(self, atom: cp.Expression) -> DenseOrSparse:
        """The matrix of an atom that joins its arguments: all their rows, in the atom's order."""
        numbers = []
        first = 0
        for argument in atom.args:
            numbers.append(first + np.arange(argument.size).reshape(argument.shape))
            first += argument.size
        origins = _flat(atom_value(atom, numbers)).astype(np.intp)
        return stacked([self._matrix_of(argument) for argument in atom.args])[origins]

    def _chained_matrix(self, atom: cp.Expression, values: Sequence[object]) -> DenseOrSparse:
        """The matrix of any affine atom, by the chain rule. CVXPY supplies the Jacobians that have no rule here."""
        pairs = jacobians(atom)
        if pairs is None:
            pairs = atom_jacobians(atom, values)
        products = [jacobian @ self._matrix_of(argument) for argument, jacobian in pairs]
        return sum(products[1:], products[0])


def _flat(value: object) -> Array:
    return np.ravel(as_dense(value)).astype(float)


def _without_diagonal_matrix(atom: cp.Expression) -> cp.Expression:
    """A @ diag(x) or diag(x) @ B as an entrywise product, and any other atom as it is.

    That is how F' diag(w) F is usually written. The Jacobian of the product in the whole of diag(w) has N^2 columns.
    """
    if type(atom) is not MulExpression or atom.ndim != 2:
        return atom
    left, right = atom.args
    column_factors = diagonal_of(right)
    if left.is_constant() and column_factors is not None:
        return cp.multiply(as_dense(left.value), cp.reshape(column_factors, (1, -1), order="C"))
    row_factors = diagonal_of(left)
    if right.is_constant() and row_factors is not None:
        return cp.multiply(as_dense(right.value), cp.reshape(row_factors, (-1, 1), order="C"))
    return atom
