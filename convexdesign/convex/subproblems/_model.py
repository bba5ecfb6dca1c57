"""A subproblem, and its answer.

Throughout this folder a subproblem has n variables x. Only the k leading ones, the weights, have curvature. The others
are further variables, such as the level of a maximum, which enter linearly.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import row_squares

# An interior-point method that stalls with an error below this, on a model of order 1, still gives an answer.
USABLE_ERROR = 1e-7


class Curvature(NamedTuple):
    """The Hessian diag(diagonal) + sparse_part + block + factor @ factor.T of the k leading variables."""

    diagonal: Array  # (k,)
    sparse_part: sparse.sparray | None = None  # (k, k)
    block: Array | None = None  # (k, k), dense.
    factor: Array | None = None  # (k, q)

    def times(self, step: Array) -> Array:
        """The Hessian times an (n,) step. The entries of the further variables are zero."""
        count = len(self.diagonal)
        leading = step[:count]
        product = np.zeros(len(step))
        product[:count] += self.diagonal * leading
        if self.sparse_part is not None:
            product[:count] += self.sparse_part @ leading
        if self.block is not None:
            product[:count] += self.block @ leading
        if self.factor is not None:
            product[:count] += self.factor @ (leading @ self.factor)
        return product

    def full_diagonal(self) -> Array:
        """The (k,) diagonal of the sum of all the parts."""
        matrices = [matrix for matrix in (self.sparse_part, self.block) if matrix is not None]
        total = self.diagonal + sum(matrix.diagonal() for matrix in matrices)
        if self.factor is not None:
            total = total + row_squares(self.factor)
        return total

    def usual_size(self) -> float:
        """The size of a typical diagonal entry. It is at least 1, so that a linear model has a size too."""
        if len(self.diagonal) == 0:
            return 1.0
        return 1 + float(np.median(self.full_diagonal()))

    def restricted_to(self, indices: Array) -> "Curvature":
        """The Hessian of the leading variables at these indices."""
        sparse_part = block = factor = None
        if self.sparse_part is not None:
            sparse_part = self.sparse_part[indices][:, indices]
        if self.block is not None:
            block = self.block.take(indices, axis=0).take(indices, axis=1)
        if self.factor is not None:
            factor = self.factor[indices]
        return Curvature(self.diagonal[indices], sparse_part, block, factor)


class Cones(NamedTuple):
    """The constraint that limits - matrix @ x lies in a product of cones, whose rows come in the order below."""

    matrix: sparse.sparray
    limits: Array
    zeros: int  # The number of rows that must be zero.
    signs: int  # The number of rows that must not be negative.
    second_order: Sequence[int] = ()  # The number of rows in each second-order cone.
    others: Sequence[object] = ()  # Semidefinite, exponential and power cones, as Clarabel's objects.

    def rows_of_others(self) -> Iterator[slice]:
        """The rows of each of the `others`."""
        first = self.zeros + self.signs + sum(self.second_order)
        for cone in self.others:
            if isinstance(cone, clarabel.PSDTriangleConeT):
                count = cone.dim * (cone.dim + 1) // 2
            elif isinstance(cone, clarabel.GenPowerConeT):
                count = len(cone.α) + cone.dim2
            else:
                count = 3  # Exponential and power cones.
            yield slice(first, first + count)
            first += count


class MatrixInequality(NamedTuple):
    """The constraint that constant + sum_i x_i F_i' F_i + x[level] * direction is positive semidefinite."""

    factors: Array  # (k, r, m): the factor F_i of each leading variable.
    constant: Array  # (m, m)
    level: int  # The position of a further variable in x.
    direction: Array  # (m, m)

    def linear(self, x: Array) -> Array:
        """The (m, m) part of the matrix that depends on x."""
        count, rank, width = self.factors.shape
        rows = self.factors.reshape(-1, width)
        row_weights = np.repeat(x[:count], rank)
        return (rows.T * row_weights) @ rows + x[self.level] * self.direction

    def adjoint(self, dual: Array, size: int) -> Array:
        """The (size,) gradient in x of <dual, linear(x)>."""
        count, rank, _ = self.factors.shape
        rows = self.factors.reshape(-1, len(dual))
        # <Z, F' F> is the sum of f' Z f over the rows f of F.
        row_forms = np.einsum("ij,ij->i", rows @ dual, rows)
        gradient = np.zeros(size)
        gradient[:count] = row_forms.reshape(count, rank).sum(axis=1)
        gradient[self.level] += np.vdot(dual, self.direction)
        return gradient


@dataclass(frozen=True)
class Model:
    """A convex program with a quadratic objective, in the step d = x - origin:

        minimise    slope' d + d' curvature d / 2 + separable(x)
        subject to  lower <= x <= upper
                    rows @ x <= limits, with equality where `equal`
                    `cones` and `matrices` hold.

    `origin`, `slope`, `lower` and `upper` are (n,), and `rows` is a dense (p, n) matrix. `separable` stands for a sum
    of functions of one leading variable each: it maps those variables to the (k,) first and second derivatives.
    """

    origin: Array
    slope: Array
    curvature: Curvature
    lower: Array
    upper: Array
    rows: Array
    limits: Array
    equal: Array
    cones: Cones | None = None
    matrices: Sequence[MatrixInequality] = ()
    separable: Callable[[Array], tuple[Array, Array]] | None = None

    def quadratic_gradient(self, x: Array) -> Array:
        """The gradient of the objective without its separable part."""
        return self.slope + self.curvature.times(x - self.origin)


class ActiveSet(NamedTuple):
    """Masks of the constraints that hold with equality."""

    at_lower: Array  # (n,)
    at_upper: Array  # (n,)
    rows: Array  # (p,). It includes the equalities.


class Answer(NamedTuple):
    """A minimiser `x`, with the multipliers of the model's rows, cones and matrices.

    If the model is not `feasible`, the multipliers are a ray: under them, the constraints contradict each other.
    """

    x: Array
    rows: Array
    cones: Array
    matrices: Sequence[Array] = ()
    feasible: bool = True
