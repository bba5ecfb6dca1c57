"""Finding the information criteria in CVXPY's atoms of a matrix.

Let X(w) = sum_i w_i A_i + C, where the A_i and C are positive semidefinite. With factors A_i = F_i' F_i, it is the
information matrix of the linear model with the regressors F_i and the prior precision C. For that model,

    -log_det(X)                  is the D-criterion,
    tr_inv(X)                    is the A-criterion,
    matrix_frac(K, X)            is the A-criterion of the functions K,
    -lambda_min(X)               is the E-criterion, and
    -lambda_sum_smallest(X, k)   is `LeastEigenvalues`.

Those criteria work in any units, know when the matrix is singular, and have derivatives and tables of transfers. The
factors are checked against every A_i, so an atom is replaced only where that is an identity.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from .._support.cvxpy_internals import Node, count_of, is_plain_atom
from .._support.linalg import as_dense, blocks
from ..errors import InputError
from ._sources import stand_in
from .expressions._affine_entries import AffineEntries, AffineReader
from .expressions._inverse_atoms import is_inverse_atom
from .expressions._substitution import at_present_values, substituted
from .expressions._trees import free_variables
from .information._base import OfInformation
from .information._determinant import DOptimality
from .information._extremes import EOptimality
from .information._least_eigenvalues import LeastEigenvalues
from .information._linear_model import LinearModel
from .information._traces import AOptimality

# The matrices A_i are factorised only if they have no more entries than this in all, which takes a few seconds.
_MOST_FACTORED_ENTRIES = 1e8

# They are taken in blocks of about this many numbers, which is 8 MB.
_FACTORED_BLOCK_ENTRIES = 2**20

# A pivot of this share of a matrix's first is rounding.
_ROUNDING_PIVOT = 2e-14

# What the factors may leave of a matrix, in units where its diagonal or a usual one is 1.
_FACTORISATION_MISS = 2e-13


class Recogniser:
    """Replaces atoms of a matrix that is affine in the `weights` by the stand-ins of criteria."""

    def __init__(self, weights: cp.Variable) -> None:
        self.weights = weights
        # What a matrix must be an affine function of. A subclass may choose another variable, and then says in
        # `_model_from` how that depends on the weights.
        self._variable = weights
        # The number of runs that the matrices are known to stand for.
        self._runs: float | None = None
        # By the id of a matrix and its sign. The matrix is kept too, so that its id is not used again.
        self._models: dict[tuple[int, float], tuple[cp.Expression, LinearModel | None]] = {}

    def replacement_of(self, node: Node) -> cp.Expression | None:
        """The expression of a criterion that equals the node, at the Parameters' present values; else None."""
        is_eigenvalue = type(node) in (cp.lambda_max, cp.lambda_sum_largest)
        if not is_eigenvalue and not is_inverse_atom(node):
            return None
        *others, matrix = node.args
        if matrix.ndim != 2 or not all(argument.is_constant() for argument in others):
            return None
        # CVXPY writes the least eigenvalues of X as the largest of -X.
        model = self._model_of(matrix, -1.0 if is_eigenvalue else 1.0)
        if model is None:
            return None
        try:
            criterion = _criterion_for(at_present_values(node), model, self._runs or 1)
        except InputError as error:
            self._note_undefined(node, error)
            return None
        criterion._plans_runs = self._runs is not None
        expression = stand_in(criterion, self.weights)
        return -expression if type(node) is cp.log_det else expression

    def _note_undefined(self, atom: cp.Expression, error: InputError) -> None:
        """Called if no weights determine the model. By default the atom stays, and says what that means for it."""

    def _model_of(self, matrix: cp.Expression, sign: float) -> LinearModel | None:
        """The model whose information is sign * matrix. Many atoms may hold the same matrix, so it is kept."""
        key = (id(matrix), sign)
        if key not in self._models:
            self._models[key] = (matrix, self._new_model(matrix, sign))
        _, model = self._models[key]
        return model

    def _new_model(self, matrix: cp.Expression, sign: float) -> LinearModel | None:
        variables = free_variables(matrix)
        if len(variables) != 1 or variables[0] is not self._variable:
            return None
        if self._variable is self.weights and self.weights.size * matrix.size > _MOST_FACTORED_ENTRIES:
            return None
        entries = AffineReader([self._variable])(at_present_values(matrix))
        if entries is None:
            return None
        return self._model_from(AffineEntries(sign * entries.matrix, sign * entries.constant), matrix.shape[0])

    def _model_from(self, entries: AffineEntries, order: int) -> LinearModel | None:
        """The model whose information has these entries; None unless its terms are all semidefinite."""
        factors = candidate_factors(lambda block: as_dense(entries.matrix[:, block]).T, self.weights.size, order)
        prior = entries.constant.reshape(order, order)
        if factors is None or not is_semidefinite(prior):
            return None
        return LinearModel(factors, prior_precision=prior)


def recognised(item: Node, weights: Sequence[cp.Variable]) -> Node:
    """An expression or constraint with stand-ins for the atoms that are criteria of a variable among `weights`."""
    recognisers = [Recogniser(variable) for variable in weights]

    def replacement_of(node: Node) -> Node | None:
        if not isinstance(node, cp.Constraint) and not is_plain_atom(node):
            # CVXPY values a partial minimisation by solving it, which it cannot do with stand-ins.
            return node
        for recogniser in recognisers:
            replacement = recogniser.replacement_of(node)
            if replacement is not None:
                return replacement
        return None

    return substituted(item, replacement_of)


def _criterion_for(atom: cp.Expression, model: LinearModel, n: float) -> OfInformation:
    """The criterion of the table at the top of this file. Raises `InputError` if it is not defined."""
    if type(atom) is cp.log_det:
        return DOptimality(model, n=n)
    if type(atom) is cp.tr_inv:
        return AOptimality(model, n=n)
    if type(atom) is cp.MatrixFrac:
        functions = as_dense(atom.args[0].value)
        return AOptimality(model, n=n, parameters=np.reshape(functions, (len(functions), -1)).T)
    if type(atom) is cp.lambda_max or count_of(atom) == 1:
        return EOptimality(model, n=n)
    return LeastEigenvalues(model, count_of(atom), n=n)


def candidate_factors(entries_of: Callable[[slice], Array], size: int, order: int) -> Array | None:
    """(N, r, k) factors with F_i' F_i = A_i; None unless all those are symmetric and semidefinite.

    `entries_of` gives the A_i of a block of the `size` candidates, each as a row of k^2 numbers.
    """
    factored = []
    for block in blocks(size, _FACTORED_BLOCK_ENTRIES // order**2):
        factors = _factors_of(entries_of(block).reshape(-1, order, order))
        if factors is None:
            return None
        factored.append((block, factors))

    rank = max(factors.shape[1] for _, factors in factored)
    all_factors = np.zeros((size, max(rank, 1), order))
    for block, factors in factored:
        all_factors[block, : factors.shape[1]] = factors
    return all_factors


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix is symmetric and positive semidefinite, but for rounding."""
    return _factors_of(matrix[None]) is not None


def _factors_of(matrices: Array) -> Array | None:
    """Pivoted Cholesky factors, (n, r, k), of all the (n, k, k) matrices at once; None if they miss one."""
    if not np.isfinite(matrices).all():
        return None
    count, order, _ = matrices.shape
    usual_diagonal = np.abs(matrices.diagonal(axis1=1, axis2=2)).mean(axis=0)
    units = np.sqrt(np.where(usual_diagonal > 0, usual_diagonal, 1.0))
    if matrices[:, usual_diagonal == 0].any():  # Beside a diagonal of zeros, no entry can be judged small.
        return None
    remainders = matrices / np.outer(units, units)
    # This is a view, so it follows the remainders.
    diagonals = remainders.diagonal(axis1=1, axis2=2)
    first_pivots = np.maximum(diagonals.max(axis=1), 0)

    every = np.arange(count)
    factors = np.zeros((count, 0, order))
    for _ in range(order):
        places = diagonals.argmax(axis=1)
        pivots = diagonals[every, places]
        unfinished = pivots > _ROUNDING_PIVOT * first_pivots
        if not unfinished.any():
            break
        # A finished matrix gets a row of zeros.
        rows = remainders[every, places] / np.sqrt(np.where(unfinished, pivots, np.inf))[:, None]
        remainders -= rows[:, :, None] * rows[:, None, :]
        factors = np.concatenate([factors, rows[:, None]], axis=1)

    misses = np.abs(remainders).max(axis=(1, 2))
    if (misses > _FACTORISATION_MISS * np.maximum(first_pivots, 1)).any():
        return None
    return factors * units
