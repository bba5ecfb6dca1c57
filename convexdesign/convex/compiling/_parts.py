"""An objective as a sum of parts that are each best handled in their own way."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import AddExpression, Power, exponent_of, own_domain
from ..._support.linalg import DENSE_LIMIT, EPS, as_dense, pivoted_cholesky
from ...criteria import Criterion, LeastSquares, Squares, affine_form, jacobians, source_of

_TINY = 1e-150  # Where an argument must be positive, derivatives are taken no closer to zero than this.

Derivatives = Callable[[Array], tuple[Array, Array, Array]]


class Separable(NamedTuple):
    """sum_k coefficients[k] * function(factors[k] * w[where[k]] + offsets[k]); the function gives three orders."""

    function: Derivatives
    where: Array
    factors: Array
    offsets: Array
    coefficients: Array
    positive: bool  # Whether the arguments must not be negative.

    def at(self, weights: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and the diagonal of the Hessian."""
        argument = self.factors * weights[self.where] + self.offsets
        with np.errstate(all="ignore"):
            value, *rest = self.function(np.maximum(argument, _TINY) if self.positive else argument)
            first, second = (self.coefficients * self.factors**k * one for k, one in enumerate(rest, 1))
        return float(self.coefficients @ value), *(
            np.bincount(self.where, one, len(weights)) for one in (first, second)
        )  # type: ignore[return-value]


def _derivatives(node: Any) -> Derivatives | None:
    if isinstance(node, cp.entr):
        return lambda u: (-u * np.log(u), -np.log(u) - 1, -1 / u)
    if isinstance(node, cp.kl_div | cp.rel_entr) and node.args[1].is_constant():
        m, plain = np.broadcast_to(node.args[1].value, node.shape).ravel(), isinstance(node, cp.rel_entr)
        return lambda u: (u * np.log(u / m) + (0 if plain else m - u), np.log(u / m) + plain, 1 / u)
    if type(node) is cp.log:
        return lambda u: (np.log(u), 1 / u, -(u**-2))
    if isinstance(node, cp.exp):
        return lambda u: (np.exp(u),) * 3
    if isinstance(node, Power):
        p = exponent_of(node)
        return lambda u: (u**p, p * u ** (p - 1), p * (p - 1) * u ** (p - 2))
    return None


def squares_in(node: Any) -> tuple[cp.Expression, Any, float] | None:
    """`(x, R, sign)` if an expression is sign * |R x|^2 for a constant R, a number or a matrix."""
    if isinstance(node, cp.quad_over_lin) and node.size == 1 and node.args[1].is_constant():
        return node.args[0], float(node.args[1].value) ** -0.5, 1.0
    if not isinstance(node, cp.QuadForm) or node.args[1].is_complex() or node.args[0].ndim != 1:
        return None
    matrix, sign = node.args[1].value, 1.0 if node.is_convex() else -1.0
    if sparse.issparse(matrix):
        diagonal = matrix.count_nonzero() == np.count_nonzero(matrix.diagonal())
        if diagonal or matrix.shape[0] > DENSE_LIMIT:
            return (node.args[0], sparse.diags_array(np.sqrt(sign * matrix.diagonal())), sign) if diagonal else None
    matrix = sign * as_dense(matrix + matrix.T) / 2
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    root = pivoted_cholesky(matrix / np.outer(units, units), 32 * EPS)[0].T * units
    return node.args[0], root if len(root) else np.zeros((1, len(units))), sign


def on_weights(node: Any, weights: Sequence[cp.Variable]) -> tuple[Criterion, Array, Array] | None:
    """`(criterion, base, unit)` if an expression is a criterion at base + unit * w, with a positive unit."""
    if (source := source_of(node)) is None or (form := _form(source.argument, weights)) is None:
        return None
    matrix = sparse.csr_array(form[0])
    diagonal = matrix.shape[0] == matrix.shape[1] == matrix.count_nonzero() and (matrix.diagonal() > 0).all()
    return (source.criterion, form[1], matrix.diagonal()) if diagonal else None


def _form(node: Any, weights: Sequence[cp.Variable]) -> tuple[Any, Array] | None:
    return next(filter(None, (affine_form(node, one) for one in weights)), None)


class Parts:
    """`smooth` criteria, `kinked` ones with smooth pieces, `separable` sums, a linear `cost`, and the `rest`."""

    def __init__(self, objective: Criterion, weights: Sequence[cp.Variable], separate: bool = True) -> None:
        self._weights, self._separate, self.size = weights, separate, weights[0].size
        self.smooth: list[tuple[float, Criterion]] = []
        self.kinked: list[tuple[float, Criterion]] = []
        self.separable: list[Separable] = []
        self.rest: list[cp.Expression] = []
        self.cost, self.constant = np.zeros(self.size), 0.0
        if objective.traits.derivatives == 2:
            self.smooth.append((1.0, objective))
        else:
            self._add(objective.expression(weights[0]), np.ones(1))

    def _add(self, node: Any, coefficients: Array) -> None:
        """Add coefficients @ the entries of an expression."""
        if not coefficients.any():
            return
        if node.is_constant():
            self.constant += float(coefficients @ np.ravel(node.value))
        elif any(node is one for one in self._weights):
            self.cost += coefficients
        elif (found := on_weights(node, self._weights)) is not None:
            criterion = found[0].restricted_to(np.arange(self.size), *found[1:])
            (self.smooth if criterion.traits.derivatives == 2 else self.kinked).append((coefficients.item(), criterion))
        elif (maps := jacobians(node)) is not None:
            fixed = [part for part in node.args if part.is_constant() and isinstance(node, AddExpression)]
            self.constant += sum(coefficients @ np.broadcast_to(part.value, node.shape).ravel() for part in fixed)
            for argument, matrix in maps:
                self._add(argument, coefficients @ matrix)
        elif not (self._add_squares(node, coefficients) or self._add_separable(node, coefficients)):
            self.rest.append(cp.sum(cp.multiply(coefficients.reshape(node.shape), node)))

    def _add_squares(self, node: Any, coefficients: Array) -> bool:
        if isinstance(node, Power) and exponent_of(node) == 2:
            found: Any = node.args[0], sparse.diags_array(np.sqrt(coefficients)), 1.0
            coefficients = np.ones(1)
        elif (found := squares_in(node)) is None:
            return False
        if (form := _form(found[0], self._weights)) is None:
            return False
        matrix, data = (found[1] @ part if np.ndim(found[1]) else found[1] * part for part in form)
        self.smooth.append((found[2] * coefficients.item(), LeastSquares(Squares(matrix, -data))))
        return True

    def _add_separable(self, node: Any, coefficients: Array) -> bool:
        if not self._separate or (function := _derivatives(node)) is None or node.args[0].shape != node.shape:
            return False
        if (form := _form(node.args[0], self._weights)) is None:
            return False
        if (np.diff((matrix := sparse.csr_array(form[0])).indptr) != 1).any() or not matrix.data.all():
            return False
        positive = bool(own_domain(node))
        self.separable.append(Separable(function, matrix.indices, matrix.data, form[1], coefficients, positive))
        return True
