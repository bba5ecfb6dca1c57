"""The constraints of the interior-point method, in blocks that each have one kind of cone.

A block is G x + s = h, where h holds its `limits`, and the `slack` s and the multiplier z, its `dual`, both lie in the
cone. On the central path their product is mu. Linearised, that condition has one form in every cone:

    dz = target - W ds,

where W is the cone's scaling at the present s and z. For s >= 0, W is diag(z / s). Second-order cones use the scaling
of Nesterov and Todd (1997), and matrices that of Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ..._support.checks import Array
from ..._support.linalg import forward
from ._factorization import DenseBlock
from ._model import MatrixInequality
from ._system import StructuredMatrix

# The scaling W of a sparse equality, whose true one is infinite. Its multiplier converges by about this factor a step.
_EQUALITY_WEIGHT = 1e9

# The square of a row with more entries than this would fill the sparse part, so it goes to the low-rank part.
_MAX_SPARSE_ROW_ENTRIES = 30

# The first slack is at least this, so that it lies inside its cone even if all its terms are zero.
_LEAST_FIRST_SLACK = 1e-9

# The head of a second-order cone's first slack is at least this many times its tail: well inside the cone.
_FIRST_HEAD_FACTOR = 1.5

# Rounding can put a point on the boundary of its cone, and the formulas divide by its determinant.
_LEAST_DETERMINANT = 1e-300


class ConeBlock(ABC):
    """A block of constraints. The formulas here are those of the cone s >= 0, and other cones override them.

    `degree` is the number of products of slack and multiplier: on the central path, <s, z> = degree * mu.
    """

    slack: Array
    dual: Array

    def __init__(self, limits: Array) -> None:
        self.limits = limits
        self.degree = len(limits)

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """G x."""

    @abstractmethod
    def adjoint(self, dual: Array) -> Array:
        """G' z."""

    @abstractmethod
    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        """Choose a first slack inside the cone, near h - G x, and the multiplier that makes their product mu.

        `usual_sizes` are those of the variables.
        """

    @abstractmethod
    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        """Compute W at the present point, and add G' W G to the matrix. It comes before `scaled` and `target`."""

    def scaled(self, slack_step: Array) -> Array:
        """W ds."""
        return self.dual / self.slack * slack_step

    def affine_target(self) -> Array:
        """The target of the predictor, which aims at mu = 0."""
        return -self.dual

    def target(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        """The target of the corrector: it aims at mu, and allows for the product of the predictor's steps."""
        return (mu - slack_step * dual_step) / self.slack - self.dual

    def inverse_step_limit(self, point: Array, step: Array) -> float:
        """One over the largest t for which point + t * step is in the cone; zero if there is no largest."""
        return -float((step / point).min(initial=0))


class Bounds(ConeBlock):
    """The finite bounds, as signs * x[variables] <= limits: first the lower ones, and then the upper ones."""

    def __init__(self, lower: Array, upper: Array) -> None:
        has_lower = np.flatnonzero(lower > -np.inf)
        has_upper = np.flatnonzero(upper < np.inf)
        super().__init__(np.r_[-lower[has_lower], upper[has_upper]])
        self.variables = np.r_[has_lower, has_upper]
        self.signs = np.r_[-np.ones(len(has_lower)), np.ones(len(has_upper))]
        self.size = len(lower)

    def apply(self, x: Array) -> Array:
        return self.signs * x[self.variables]

    def adjoint(self, dual: Array) -> Array:
        return np.bincount(self.variables, self.signs * dual, self.size)

    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        # The first point keeps its bounds. With the true slack, so does every later one.
        self.slack = self.limits - self.apply(x)
        self.dual = mu / self.slack

    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        matrix.diagonal += np.bincount(self.variables, self.dual / self.slack, self.size)


class Inequalities(ConeBlock):
    """matrix @ x <= limits. Dense rows add nothing to the matrix here, because `NewtonSystem` takes them as rows."""

    def __init__(self, matrix: Array | sparse.sparray, limits: Array) -> None:
        super().__init__(limits)
        self.matrix = matrix
        self.transposed = matrix.T  # Transposing a sparse matrix builds a new object, so it is done once.

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, dual: Array) -> Array:
        return self.transposed @ dual

    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        self.slack = np.maximum(self.limits - self.apply(x), self._margins(usual_sizes))
        self.dual = mu / self.slack

    def _margins(self, usual_sizes: Array) -> Array:
        """How far inside the cone each row starts: half the usual size of its terms."""
        return abs(self.matrix) @ usual_sizes / 2 + _LEAST_FIRST_SLACK

    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        if sparse.issparse(self.matrix):
            _add_weighted_squares(matrix, self.matrix, self.dual / self.slack)


class Equalities(Inequalities):
    """matrix @ x = limits. The slack stays zero, and the multiplier may have either sign."""

    def __init__(self, matrix: Array | sparse.sparray, limits: Array) -> None:
        super().__init__(matrix, limits)
        self.degree = 0

    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        self.slack = np.zeros(len(self.limits))
        self.dual = np.zeros(len(self.limits))

    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        if sparse.issparse(self.matrix):
            _add_weighted_squares(matrix, self.matrix, np.full(len(self.limits), _EQUALITY_WEIGHT))

    def scaled(self, slack_step: Array) -> Array:
        return _EQUALITY_WEIGHT * slack_step

    def affine_target(self) -> Array:
        return np.zeros(len(self.limits))

    def target(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        return np.zeros(len(self.limits))

    def inverse_step_limit(self, point: Array, step: Array) -> float:
        return 0.0


def _add_weighted_squares(matrix: StructuredMatrix, rows: sparse.csr_array, weights: Array) -> None:
    """Add rows' diag(weights) rows to the matrix."""
    # A factor takes the root of the weight, so a row with a negative one stays sparse.
    is_wide = (np.diff(rows.indptr) > _MAX_SPARSE_ROW_ENTRIES) & (weights > 0)
    if is_wide.any():
        matrix.factors.append(rows[is_wide].toarray().T * np.sqrt(weights[is_wide]))
        rows = rows[~is_wide]
        weights = weights[~is_wide]
    matrix.add_sparse(rows.T @ (sparse.diags_array(weights) @ rows))


class SecondOrderCones(Inequalities):
    """Consecutive cones |tail| <= head of these `sizes`. The head is a cone's first entry, and the tail is the rest.

    All the cones are handled at once, in one long vector. Within a cone,

        J = diag(1, -1, ..., -1),    det(a) = a' J a,    a o b = (a' b, a_head b_tail + b_head a_tail).

    The central path is s o z = (mu, 0). Nesterov and Todd's scaling is W = R^-2, for the symmetric R that takes s and z
    to one `scaled_point`: R z = R^-1 s. It is given by a `scaling_point` w with det(w) = 1 and a `scaling_size` eta:

        R^2 = eta^2 (2 w w' - J).
    """

    def __init__(self, matrix: sparse.sparray, limits: Array, sizes: Sequence[int]) -> None:
        super().__init__(matrix, limits)
        self.degree = len(sizes)
        self.heads = np.cumsum([0, *sizes[:-1]], dtype=np.intp)
        # Indexing with this repeats one number for each cone over that cone's rows.
        self.cone_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self.reflection = -np.ones(len(limits))  # The diagonal of J.
        self.reflection[self.heads] = 1

    def _dot(self, a: Array, b: Array) -> Array:
        """a' b in each cone."""
        return np.add.reduceat(a * b, self.heads)

    def _tail_norms(self, a: Array) -> Array:
        tails = np.where(self.reflection < 0, a, 0.0)
        return np.sqrt(self._dot(tails, a))

    def _determinants(self, a: Array) -> Array:
        """head^2 - |tail|^2 in each cone, as a product, which cancels less near the boundary."""
        head = a[self.heads]
        tail = self._tail_norms(a)
        return np.maximum((head - tail) * (head + tail), _LEAST_DETERMINANT)

    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        slack = self.limits - self.apply(x)
        least_heads = _FIRST_HEAD_FACTOR * self._tail_norms(slack) + self._margins(usual_sizes)[self.heads]
        slack[self.heads] = np.maximum(slack[self.heads], least_heads)
        self.slack = slack
        # The inverse of s under o is J s / det(s).
        self.dual = mu * self.reflection * slack / self._determinants(slack)[self.cone_of_row]

    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        slack_sizes = np.sqrt(self._determinants(self.slack))[self.cone_of_row]
        dual_sizes = np.sqrt(self._determinants(self.dual))[self.cone_of_row]
        unit_slack = self.slack / slack_sizes
        unit_dual = self.dual / dual_sizes
        # For s and z of determinant 1, det(s + J z) = 2 + 2 s' z.
        sum_sizes = np.sqrt(2 + 2 * self._dot(unit_slack, unit_dual))[self.cone_of_row]
        self.scaling_point = (unit_slack + self.reflection * unit_dual) / sum_sizes
        self.scaling_size = np.sqrt(slack_sizes / dual_sizes)
        self.scaled_point = self._times_root(self.dual)

        # W = (2 J w w' J - J) / eta^2: a term of rank one for each cone, and a diagonal.
        row_count = len(self.limits)
        entries = self.reflection * self.scaling_point / self.scaling_size
        one_row_per_cone = sparse.csr_array((entries, np.arange(row_count), np.r_[self.heads, row_count]))
        _add_weighted_squares(matrix, one_row_per_cone @ self.matrix, np.full(self.degree, 2.0))
        _add_weighted_squares(matrix, self.matrix, -self.reflection / self.scaling_size**2)

    def _rotated(self, w: Array, v: Array) -> Array:
        """v under the hyperbolic rotation that takes (1, 0) to w: the root of 2 w w' - J."""
        new_heads = self._dot(w, v)
        factors = (v[self.heads] + new_heads) / (1 + w[self.heads])
        rotated = v + w * factors[self.cone_of_row]
        rotated[self.heads] = new_heads
        return rotated

    def _times_root(self, v: Array) -> Array:
        """R v."""
        return self._rotated(self.scaling_point, v) * self.scaling_size

    def _times_inverse_root(self, v: Array) -> Array:
        """R^-1 v. The rotation to J w undoes the one to w."""
        return self._rotated(self.reflection * self.scaling_point, v) * self.scaling_size**-1

    def scaled(self, slack_step: Array) -> Array:
        return self._times_inverse_root(self._times_inverse_root(slack_step))

    def target(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        # In the scaled space, the product that is still wanted is (mu, 0) - a o b.
        a = self._times_inverse_root(slack_step)
        b = self._times_root(dual_step)
        a_heads = a[self.heads][self.cone_of_row]
        b_heads = b[self.heads][self.cone_of_row]
        wanted = -(a_heads * b + b_heads * a)
        wanted[self.heads] = mu - self._dot(a, b)
        return self._times_inverse_root(self._divided(wanted, self.scaled_point)) - self.dual

    def _divided(self, product: Array, factor: Array) -> Array:
        """The u with factor o u = product."""
        heads = self._dot(self.reflection * factor, product) / self._determinants(factor)
        quotient = (product - heads[self.cone_of_row] * factor) / factor[self.heads][self.cone_of_row]
        quotient[self.heads] = heads
        return quotient

    def inverse_step_limit(self, point: Array, step: Array) -> float:
        # det(point + t step) = c + 2 b t + a t^2. So at the boundary, 1 / t is the larger root of c u^2 + 2 b u + a.
        a = self._dot(self.reflection * step, step)
        b = self._dot(self.reflection * point, step)
        c = self._determinants(point)
        discriminants = np.maximum(b * b - a * c, 0)
        larger_roots = (np.sqrt(discriminants) - b) / c
        return float(larger_roots.max(initial=0))


class SemidefiniteCone(ConeBlock):
    """A `MatrixInequality` on `size` variables. The slack S and the multiplier Z are (m, m) matrices.

    The central path is Z S = mu I, and the scaling takes dS to the symmetric part of Z dS S^-1.
    """

    def __init__(self, inequality: MatrixInequality, size: int) -> None:
        super().__init__(inequality.constant)
        self.inequality = inequality
        self.size = size

    def apply(self, x: Array) -> Array:
        return -self.inequality.linear(x)

    def adjoint(self, dual: Array) -> Array:
        return -self.inequality.adjoint(dual, self.size)

    def start(self, x: Array, usual_sizes: Array, mu: float) -> None:
        slack = self.limits - self.apply(x)
        eigenvalues = np.linalg.eigvalsh(slack)
        # This lifts the least eigenvalue to at least the mean size of them all.
        shift = max(-eigenvalues[0], 0) + np.abs(eigenvalues).mean() + _LEAST_FIRST_SLACK
        self.slack = slack + shift * np.eye(len(slack))
        self.dual = mu * _symmetric_part(np.linalg.inv(self.slack))

    def add_scaling_to(self, matrix: StructuredMatrix) -> None:
        # Let A_i be the matrix that x_i multiplies. With Z = L L' and S^-1 = R R', entry (i, j) of G' W G is
        # tr(A_i Z A_j S^-1) = <L' A_i R, L' A_j R>. For a weight, L' A_i R = (F_i L)' (F_i R).
        factors, _, level, direction = self.inequality
        count, rank, width = factors.shape
        dual_root = np.linalg.cholesky(self.dual)
        inverse_slack_root = forward(np.linalg.cholesky(self.slack), np.eye(width)).T
        self.inverse_slack = inverse_slack_root @ inverse_slack_root.T
        of_level = dual_root.T @ direction @ inverse_slack_root
        left = factors.reshape(-1, width) @ dual_root
        right = factors.reshape(-1, width) @ inverse_slack_root

        # The sum has a rank of at most m^2. For many more weights than that, a factor is smaller than a block.
        if count > 2 * width**2:
            columns = np.zeros((self.size, width**2))
            columns[:count] = (left.reshape(factors.shape).mT @ right.reshape(factors.shape)).reshape(count, -1)
            columns[level] = of_level.ravel()
            matrix.factors.append(columns)
            return

        # For two weights, the entry is the sum of (F_i Z F_j') * (F_i S^-1 F_j') over its (r, r) elements.
        products = left @ left.T
        products *= right @ right.T
        if rank != 1:
            products = products.reshape(count, rank, count, rank).sum(axis=(1, 3))
        with_level = ((left @ of_level) * right).reshape(count, rank * width).sum(axis=1)
        block = np.empty((count + 1, count + 1))
        block[:-1, :-1] = products
        block[-1, :-1] = with_level
        block[:-1, -1] = with_level
        block[-1, -1] = np.vdot(of_level, of_level)
        matrix.blocks.append(DenseBlock(np.r_[np.arange(count), level], block))

    def scaled(self, slack_step: Array) -> Array:
        return _symmetric_part(self.dual @ slack_step @ self.inverse_slack)

    def target(self, mu: float, slack_step: Array, dual_step: Array) -> Array:
        second_order_term = _symmetric_part(dual_step @ slack_step @ self.inverse_slack)
        return mu * self.inverse_slack - self.dual - second_order_term

    def inverse_step_limit(self, point: Array, step: Array) -> float:
        # point + t step is singular where -1 / t is a generalised eigenvalue of step and point.
        eigenvalues = linalg.eigh(step, point, eigvals_only=True, check_finite=False)
        return max(-float(eigenvalues[0]), 0.0)


def _symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
