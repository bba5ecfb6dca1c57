"""A subproblem, and its answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np

from ..._support.checks import Array
from ..._support.linalg import row_squares


class Curvature(NamedTuple):
    """The Hessian diag(`diagonal`) + `scattered` + `block` + `factor` factor' of the k leading variables."""

    diagonal: Array
    scattered: Any = None  # A sparse matrix.
    block: Array | None = None
    factor: Array | None = None

    def times(self, step: Array) -> Array:
        out, leading = np.zeros(len(step)), step[: len(self.diagonal)]
        head = out[: len(leading)]
        head += self.diagonal * leading
        for matrix in (self.scattered, self.block):
            head += 0 if matrix is None else matrix @ leading
        head += 0 if self.factor is None else self.factor @ (leading @ self.factor)
        return out

    def own(self) -> Array:
        """The diagonal of the whole."""
        parts = [matrix.diagonal() for matrix in (self.scattered, self.block) if matrix is not None]
        return self.diagonal + sum(parts) + (0 if self.factor is None else row_squares(self.factor))

    def on(self, some: Array) -> "Curvature":
        return Curvature(
            self.diagonal[some],
            None if self.scattered is None else self.scattered[some][:, some],
            None if self.block is None else self.block.take(some, axis=0).take(some, axis=1),
            None if self.factor is None else self.factor[some],
        )


class Cones(NamedTuple):
    """limits - matrix @ x lies in a product of cones: zeros, then signs, then second-order cones, then `others`."""

    matrix: Any  # Sparse.
    limits: Array
    zeros: int
    signs: int
    second_order: Sequence[int] = ()
    others: Sequence[Any] = ()  # As Clarabel names them.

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
    """constant + sum_i x_i F_i' F_i + x[level] * direction is positive semidefinite, for (k, r, m) `factors` F."""

    factors: Array
    constant: Array
    level: int
    direction: Array

    def linear(self, x: Array) -> Array:
        count, rank, width = self.factors.shape
        rows = self.factors.reshape(-1, width)
        return (rows.T * np.repeat(x[:count], rank)) @ rows + x[self.level] * self.direction

    def adjoint(self, dual: Array, size: int) -> Array:
        out, rows = np.zeros(size), self.factors.reshape(-1, len(dual))
        out[: len(self.factors)] = np.einsum("ij,ij->i", rows @ dual, rows).reshape(self.factors.shape[:2]).sum(axis=1)
        out[self.level] += np.vdot(dual, self.direction)
        return out


@dataclass(frozen=True)
class Model:
    """Minimise slope' d + d' curvature d / 2 + separable(x), where d = x - origin.

    x lies between `lower` and `upper`. The dense `rows` @ x equal their `limits` where `equal`, and else stay below.
    `separable` maps the leading variables to the first and second derivatives of a sum of functions of one each.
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


class Answer(NamedTuple):
    """A minimiser `x` with the multipliers of the rows, cones and matrices. If not `feasible`, those are a ray."""

    x: Array
    rows: Array
    cones: Array
    matrices: Sequence[Array] = ()
    feasible: bool = True
