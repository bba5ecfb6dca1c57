"""The IMSE over a box for a kernel that is a product over the axes (Pronzato and Zhigljavsky 2020, remark 4.5)."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS
from ...kernels import kernel_matrix
from ...space import Uniform

SAMPLED = 2**15  # Sobol' points that stand for a box where there is no such form.
_DEGREES = {None: -1, "constant": 0, "linear": 1, "quadratic": 2}
_NODES, _PANELS = np.polynomial.legendre.leggauss(8), 12
_FINEST = 1024  # Panels on an axis; a kernel that needs more is far shorter than any design's spacing.
_TRUSTED = 1e-5  # The share of the value that rounding may reach.


class BoxIMSE:
    """total - tr(inv(B) W), where W integrates the products of covariances and trend functions, axis by axis.

    Each axis takes Gauss's rule on panels. Those that end at the sites' coordinates make it exact to rounding.
    """

    def __init__(self, field: Any, box: Uniform, factors: list[Any]) -> None:
        self.field, self.box, self.factors, degree = field, box, factors, _DEGREES[field.trend]
        powers = [
            np.bincount(np.array(axes, int), minlength=box.dim)
            for order in range(degree + 1)
            for axes in combinations_with_replacement(range(box.dim), order)
        ]
        self.powers = np.reshape(powers, (-1, box.dim))
        self.panels = [self._panels(axis) for axis in range(box.dim)]
        rules = [self._rule(axis, np.zeros(0)) for axis in range(box.dim)]
        self.total = float(
            np.prod([weights @ one.diagonal(nodes) for one, (nodes, weights) in zip(factors, rules, strict=True)])
        )

    @classmethod
    def of(cls, field: Any, box: Uniform) -> "BoxIMSE | None":
        known = field.trend is None or isinstance(field.trend, str)
        factors = field.kernel.axis_factors(box.dim) if known and not field.kernel.conditional else None
        return None if factors is None else cls(field, box, factors)

    def _panels(self, axis: int) -> int:
        """Enough that the kernel falls by no more than about two thirds across one."""
        low, width, count = self.box.lower[axis], self.box.upper[axis] - self.box.lower[axis], _PANELS
        while count < _FINEST and (pair := self.factors[axis]([low, low + width / count]))[0, 1] < 0.3 * pair[0, 0]:
            count *= 2
        return count

    def _rule(self, axis: int, breaks: Array) -> tuple[Array, Array]:
        low, high = self.box.lower[axis], self.box.upper[axis]
        edges = np.union1d(np.linspace(low, high, self.panels[axis] + 1), np.clip(breaks, low, high))
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (_NODES[0] + 1)).reshape(-1, 1), (halves * _NODES[1]).ravel() / (high - low)

    def _coded(self, values: Array, axis: Any = slice(None)) -> Array:
        return (2 * values - self.box.lower[axis] - self.box.upper[axis]) / (
            self.box.upper[axis] - self.box.lower[axis]
        )

    def _trend(self, sites: Array) -> Array:
        return self.total**0.5 * (self._coded(sites)[:, None] ** self.powers).prod(axis=2)

    def __call__(self, sites: Array, noise: Array, moving: int = 0, exact: bool = True) -> tuple[float, Array]:
        """The value, infinite if rounding would spoil it, and its gradient in the first `moving` sites."""
        n, p, slope, kernel = len(sites), len(self.powers), np.zeros((moving, self.box.dim)), self.field.kernel
        trend = self.total**0.5 * self._trend(sites)
        system = np.block([[kernel_matrix(kernel, sites, sites) + np.diag(noise), trend], [trend.T, np.zeros((p, p))]])
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            return np.inf, slope
        rules, rows, parts = [self._rule(axis, sites[: n * exact, axis]) for axis in range(self.box.dim)], [], []
        for axis, (one, (nodes, weights)) in enumerate(zip(self.factors, rules, strict=True)):
            powers = self._coded(nodes.T, axis) ** self.powers[:, [axis]] * self.total ** (axis == 0)
            values = np.vstack([kernel_matrix(one, sites[:, [axis]], nodes), powers])
            rows.append(values * weights)
            parts.append(rows[-1] @ values.T)
        before = np.cumprod([np.ones(system.shape), *parts], axis=0)
        value = self.total - float(np.vdot(inverse, before[-1]))
        if not EPS * np.vdot(np.abs(inverse), np.abs(before[-1])) < _TRUSTED * value:
            return np.inf, slope
        if moving:
            own, pulled, after = sites[:moving], 2 * (inverse @ before[-1] @ inverse)[:moving], inverse[:moving]
            slope += kernel.gradient(own, sites, pulled[:, :n])
            for axis in reversed(range(self.box.dim)):
                loads, after = (after * before[axis, :moving]) @ rows[axis], after * parts[axis][:moving]
                slope[:, axis] -= 2 * self.factors[axis].gradient(own[:, [axis]], rules[axis][0], loads)[:, 0]
                if self.powers.any():  # Central differences are exact for a quadratic.
                    step = (self.box.upper - self.box.lower) * (np.arange(self.box.dim) == axis)
                    change = self.total**0.5 * (self._trend(own + step) - self._trend(own - step)) / (2 * step[axis])
                    slope[:, axis] += np.vecdot(change, pulled[:, n:])
        return value, slope
