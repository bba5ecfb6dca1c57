"""An objective as a sum of parts that are each best handled in their own way."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import AddExpression, Power, exponent_of, own_domain
from ...criteria import Criterion, LeastSquares, Squares, jacobians, suits_newton
from ._patterns import ShiftedCriterion, SquaredNorm, as_affine_map, as_shifted_criterion, as_squared_norm
from ._separable import Separable, scalar_function_of
from ._types import WeightVariables


class Parts:
    """The objective, sorted into the terms whose sum it is.

    - `smooth`: pairs of a factor and a criterion that has a Hessian. Sums of squares are among them.
    - `kinked`: the same for the other criteria, such as a maximum of smooth ones.
    - `separable`: sums of functions of one weight each. Without `separate`, they go to the rest.
    - `cost`, (N,), and `constant`: the affine function cost @ w + constant.
    - `rest`: scalar CVXPY expressions of no known kind, which will need cones.

    The objective's expression is walked from the top, through its linear atoms. Each step carries `coefficients`,
    which say how much each entry of the present node counts in the objective.
    """

    def __init__(self, objective: Criterion, weights: WeightVariables, *, separate: bool = True) -> None:
        self._weights = weights
        self._separate = separate
        self.size = weights.sketch.size
        self.smooth: list[tuple[float, Criterion]] = []
        self.kinked: list[tuple[float, Criterion]] = []
        self.separable: list[Separable] = []
        self.rest: list[cp.Expression] = []
        self.cost = np.zeros(self.size)
        self.constant = 0.0
        if objective.traits.derivatives == 2:
            self.smooth.append((1.0, objective))
        else:
            self._add(objective.expression(weights.sketch), np.ones(1))

    def _add(self, node: cp.Expression, coefficients: Array) -> None:
        """Add coefficients @ (the flattened entries of an expression) to the parts."""
        if not coefficients.any():
            return
        if node.is_constant():
            self.constant += float(coefficients @ np.ravel(node.value))
            return
        if self._weights.includes(node):
            self.cost += coefficients
            return

        shifted = as_shifted_criterion(node, self._weights)
        if shifted is not None and suits_newton(shifted.criterion):
            self._add_criterion(shifted, coefficients.item())
            return
        # Each of these says whether the node was of its kind.
        for add_if_possible in (self._add_linear_atom, self._add_squares, self._add_separable):
            if add_if_possible(node, coefficients):
                return
        weighted = cp.multiply(coefficients.reshape(node.shape), node)
        self.rest.append(cp.sum(weighted))

    def _add_criterion(self, shifted: ShiftedCriterion, factor: float) -> None:
        """Add a multiple of a criterion, as a function of the weights themselves."""
        criterion = shifted.criterion.restricted_to(np.arange(self.size), shifted.base, shifted.unit)
        if criterion.traits.derivatives == 2:
            self.smooth.append((factor, criterion))
        else:
            self.kinked.append((factor, criterion))

    def _add_linear_atom(self, node: cp.Expression, coefficients: Array) -> bool:
        """If the node is a linear atom, add its arguments instead: c' (J x) = (c' J) x."""
        varying = jacobians(node)
        if varying is None:
            return False
        if isinstance(node, AddExpression):
            # The Jacobians leave out the constant terms of a sum.
            constants = [term for term in node.args if term.is_constant()]
            entries = [np.broadcast_to(term.value, node.shape).ravel() for term in constants]
            self.constant += sum(coefficients @ values for values in entries)
        for argument, jacobian in varying:
            self._add(argument, coefficients @ jacobian)
        return True

    def _add_squares(self, node: cp.Expression, coefficients: Array) -> bool:
        """If the node holds squares of an affine function of the weights, add them as a least-squares criterion."""
        squares: SquaredNorm | None
        if isinstance(node, Power) and exponent_of(node) == 2:
            # sum_k c_k x_k^2 = |diag(sqrt(c)) x|^2, so the coefficients move into the root.
            squares = SquaredNorm(node.args[0], sparse.diags_array(np.sqrt(coefficients)), 1.0)
            coefficients = np.ones(1)
        else:
            squares = as_squared_norm(node)
        if squares is None:
            return False
        argument = as_affine_map(squares.argument, self._weights)
        if argument is None:
            return False

        # |R (A w + b)|^2 is the misfit of the matrix R A to the data -R b.
        matrix = squares.root_times(argument.matrix)
        data = -squares.root_times(argument.constant)
        factor = squares.sign * coefficients.item()
        self.smooth.append((factor, LeastSquares(Squares(matrix, data))))
        return True

    def _add_separable(self, node: cp.Expression, coefficients: Array) -> bool:
        """If each entry of the node is a known smooth function of one weight, add them as a separable sum."""
        if not self._separate:
            return False
        function = scalar_function_of(node)
        if function is None or node.args[0].shape != node.shape:
            return False
        argument = as_affine_map(node.args[0], self._weights)
        if argument is None:
            return False

        matrix = sparse.csr_array(argument.matrix)
        one_entry_per_row = (np.diff(matrix.indptr) == 1).all()
        # A stored entry may still be zero.
        if not one_entry_per_row or not matrix.data.all():
            return False
        separable = Separable(
            function,
            columns=matrix.indices,
            factors=matrix.data,
            offsets=argument.constant,
            coefficients=coefficients,
            positive=bool(own_domain(node)),
        )
        self.separable.append(separable)
        return True
