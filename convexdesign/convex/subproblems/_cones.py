"""The constraints G x + s = h of an interior-point method, each with its slacks s and multipliers z.

Linearised complementarity reads dz = target - weigh(ds) in every cone. Second-order cones use the scaling of
Nesterov and Todd (1997), and matrices that of Helmberg, Rendl, Vanderbei and Wolkowicz (1996).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._support.checks import Array
from ..._support.linalg import forward
from ._model import MatrixInequality
from ._system import Matrix

_STIFF = 1e9  # The weight of a sparse equality. Its multiplier then converges by about this factor a step.
_WIDE = 30  # A row or cone with more entries than this goes to the low-rank part, and not to the sparse one.


class Block:
    """Signs: s >= 0. Subclasses give G, and other cones."""

    s: Array
    z: Array

    def __init__(self, limits: Array) -> None:
        self.limits, self.degree = limits, len(limits)

    def apply(self, x: Array) -> Array:
        raise NotImplementedError

    def adjoint(self, z: Array) -> Array:
        raise NotImplementedError

    def add_to(self, matrix: Matrix) -> None:
        """Scale at the present point, and add G' weigh(G)."""

    def begin(self, slack: Array, sizes: Array, mu: float) -> None:
        self.s = np.maximum(slack, sizes)
        self.z = mu / self.s

    def weigh(self, ds: Array) -> Array:
        return self.z / self.s * ds

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return (mu - ds * dz) / self.s - self.z

    def crowding(self, point: Array, step: Array) -> float:
        """One over the longest step that stays in the cone."""
        return -float((step / point).min(initial=0))


class Bounds(Block):
    def __init__(self, lower: Array, upper: Array) -> None:
        low, high = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
        self.where, self.signs = np.r_[low, high], np.r_[-np.ones(len(low)), np.ones(len(high))]
        self.size = len(lower)
        super().__init__(np.r_[-lower[low], upper[high]])

    def apply(self, x: Array) -> Array:
        return self.signs * x[self.where]

    def adjoint(self, z: Array) -> Array:
        return np.bincount(self.where, self.signs * z, self.size)

    def add_to(self, matrix: Matrix) -> None:
        matrix.diagonal += np.bincount(self.where, self.z / self.s, self.size)

    def begin(self, slack: Array, sizes: Array, mu: float) -> None:
        super().begin(slack, slack, mu)  # The first point keeps its bounds, and so does every later one.


class Rows(Block):
    """Dense or sparse inequalities. The system itself takes care of dense ones."""

    def __init__(self, matrix: Any, limits: Array) -> None:
        super().__init__(limits)
        self.matrix, self.transposed = matrix, matrix.T

    def apply(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, z: Array) -> Array:
        return self.transposed @ z

    def add_to(self, matrix: Matrix) -> None:
        if sparse.issparse(self.matrix):
            _add_squares(matrix, self.matrix, self.z / self.s)


class Equalities(Rows):
    def begin(self, slack: Array, sizes: Array, mu: float) -> None:
        self.s, self.z, self.degree = np.zeros(len(slack)), np.zeros(len(slack)), 0

    def add_to(self, matrix: Matrix) -> None:
        if sparse.issparse(self.matrix):
            _add_squares(matrix, self.matrix, np.full(len(self.s), _STIFF))

    def weigh(self, ds: Array) -> Array:
        return _STIFF * ds

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return np.zeros(len(ds))

    def crowding(self, point: Array, step: Array) -> float:
        return 0.0


def _add_squares(matrix: Matrix, rows: Any, weights: Array) -> None:
    if (wide := (np.diff(rows.indptr) > _WIDE) & (weights > 0)).any():
        matrix.columns.append(rows[wide].toarray().T * np.sqrt(weights[wide]))
        rows, weights = rows[~wide], weights[~wide]
    matrix.scatter(rows.T @ (sparse.diags_array(weights) @ rows))


class SecondOrder(Rows):
    """|s[1:]| <= s[0], for consecutive cones of these sizes. J is diag(1, -1, ...), and o is the Jordan product."""

    def __init__(self, matrix: Any, limits: Array, sizes: Sequence[int]) -> None:
        super().__init__(matrix, limits)
        self.degree, self.owner = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        self.heads, self.flip = np.cumsum([0, *sizes[:-1]], dtype=np.intp), -np.ones(len(limits))
        self.flip[self.heads] = 1

    def _dot(self, a: Array, b: Array) -> Array:
        return np.add.reduceat(a * b, self.heads)

    def _det(self, a: Array) -> Array:
        tail = np.sqrt(self._dot(a * (self.flip < 0), a))
        return np.maximum((a[self.heads] - tail) * (a[self.heads] + tail), 1e-300)

    def begin(self, slack: Array, sizes: Array, mu: float) -> None:
        self.s, tail = slack.copy(), np.sqrt(self._dot(slack * (self.flip < 0), slack))
        self.s[self.heads] = np.maximum(slack[self.heads], 1.5 * tail + sizes[self.heads])
        self.z = mu * self.flip * self.s / self._det(self.s)[self.owner]

    def add_to(self, matrix: Matrix) -> None:
        on_s, on_z = np.sqrt(self._det(self.s))[self.owner], np.sqrt(self._det(self.z))[self.owner]
        s, z = self.s / on_s, self.z / on_z
        self.axis, self.size = (s + self.flip * z) / np.sqrt(2 + 2 * self._dot(s, z))[self.owner], np.sqrt(on_s / on_z)
        self.middle = self._scaled(self.z, 1)
        # W^-2 = (2 J w w' J - J) / size^2.
        turn = sparse.csr_array((self.flip * self.axis / self.size, np.arange(len(s)), np.r_[self.heads, len(s)]))
        _add_squares(matrix, turn @ self.matrix, np.full(self.degree, 2.0))
        _add_squares(matrix, self.matrix, -self.flip / self.size**2)

    def _scaled(self, v: Array, power: int) -> Array:
        """W v, or W^-1 v."""
        w, first = self.axis if power > 0 else self.flip * self.axis, v[self.heads]
        whole = self._dot(w, v)
        out = v + w * ((first + whole) / (1 + w[self.heads]))[self.owner]
        out[self.heads] = whole
        return out * self.size**power

    def weigh(self, ds: Array) -> Array:
        return self._scaled(self._scaled(ds, -1), -1)

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        a, b, middle = self._scaled(ds, -1), self._scaled(dz, 1), self.middle
        right = -(a[self.heads][self.owner] * b + b[self.heads][self.owner] * a)
        right[self.heads] = mu - self._dot(a, b)
        # Solve middle o u = right.
        first = self._dot(self.flip * middle, right) / self._det(middle)
        u = (right - first[self.owner] * middle) / middle[self.heads][self.owner]
        u[self.heads] = first
        return self._scaled(u, -1) - self.z

    def crowding(self, point: Array, step: Array) -> float:
        a, b, c = self._dot(self.flip * step, step), self._dot(self.flip * point, step), self._det(point)
        return float(((np.sqrt(np.maximum(b * b - a * c, 0)) - b) / c).max(initial=0))


class Semidefinite(Block):
    def __init__(self, inequality: MatrixInequality, size: int) -> None:
        super().__init__(inequality.constant)
        self.inequality, self.size = inequality, size

    def apply(self, x: Array) -> Array:
        return -self.inequality.linear(x)

    def adjoint(self, z: Array) -> Array:
        return -self.inequality.adjoint(z, self.size)

    def begin(self, slack: Array, sizes: Array, mu: float) -> None:
        values = np.linalg.eigvalsh(slack)
        self.s = slack + (max(-values[0], 0) + np.abs(values).mean() + 1e-9) * np.eye(len(slack))
        self.z = mu * _symmetric(np.linalg.inv(self.s))

    def add_to(self, matrix: Matrix) -> None:
        factors, _, level, direction = self.inequality
        count, rank, width = factors.shape
        left, right = np.linalg.cholesky(self.z), forward(np.linalg.cholesky(self.s), np.eye(width)).T
        self.inverse, last = right @ right.T, left.T @ direction @ right
        first, second = factors.reshape(-1, width) @ left, factors.reshape(-1, width) @ right
        if count > 2 * width**2:
            columns = np.zeros((self.size, width**2))
            columns[:count] = (first.reshape(factors.shape).mT @ second.reshape(factors.shape)).reshape(count, -1)
            columns[level] = last.ravel()
            matrix.columns.append(columns)
            return
        block, products = np.empty((count + 1, count + 1)), first @ first.T
        products *= second @ second.T
        block[:-1, :-1] = products if rank == 1 else products.reshape((count, rank) * 2).sum(axis=(1, 3))
        block[-1, :-1] = block[:-1, -1] = ((first @ last) * second).reshape(count, rank * width).sum(axis=1)
        block[-1, -1] = np.vdot(last, last)
        matrix.blocks.append((np.r_[np.arange(count), level], block))

    def weigh(self, ds: Array) -> Array:
        return _symmetric(self.z @ ds @ self.inverse)

    def target(self, mu: float, ds: Array, dz: Array) -> Array:
        return mu * self.inverse - self.z - _symmetric(dz @ ds @ self.inverse)

    def crowding(self, point: Array, step: Array) -> float:
        return max(-float(linalg.eigh(step, point, eigvals_only=True, check_finite=False)[0]), 0.0)


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
