"""The IMSE over a box for a kernel that is a product over the axes (Pronzato and Zhigljavsky 2020, remark 4.5).

For n sites and p trend functions, the kriging variance at x is k(x, x) - b(x)' inv(B) b(x). B is the covariance of the
data, bordered by the trend, and b(x) holds the n covariances with the sites and the p trend functions at x. So its
mean over the box is

    IMSE = total - tr(inv(B) W),

where `total` is the mean of k(x, x), and W is the mean of b(x) b(x)'. If the trend is a polynomial, every entry of b is
a product over the axes. W is then the entrywise product of one such matrix of `moments` for each axis, and those take
only integrals in one dimension.

Each axis takes Gauss's rule on panels. A kernel may have a kink at its site, so panels that end at the sites'
coordinates make the rule exact to rounding.
"""

from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS
from ...kernels import Kernel, kernel_matrix
from ...space import Uniform
from ._trend import POLYNOMIALS, TrendSpec

if TYPE_CHECKING:
    from ._field import RandomField

# Sobol' points that stand for a box where there is no such form.
SAMPLED = 2**15

# The rule of one panel, on the interval from -1 to 1. It is exact for polynomials up to degree 15.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)

# The panels of an axis, before a short kernel doubles them.
_FEWEST_PANELS = 12

# A kernel that needs more panels than this is far shorter than any design's spacing.
_MOST_PANELS = 1024

# A panel is short enough for the rule if the kernel keeps this share of its value across it.
_LEAST_PANEL_CORRELATION = 0.3

# The IMSE is a difference of larger terms. It is given only if their rounding stays below this share of it.
_TRUSTED_ROUNDING_SHARE = 1e-5


class _AxisIntegrals(NamedTuple):
    """One axis's factors of the n + p entries of b, at the N nodes of its rule."""

    nodes: Array  # (N, 1)
    weighted_values: Array  # (n + p, N): the factors, times the rule's weights.
    moments: Array  # (n + p, n + p): the means of their products.


class BoxIMSE:
    """The IMSE of a `field` over a `box`, as a function of the sites. `factors` are the kernels of the axes."""

    def __init__(self, field: "RandomField", box: Uniform, factors: list[Kernel]) -> None:
        self.field = field
        self.box = box
        self._factors = factors
        self._widths = box.upper - box.lower
        self._powers = _monomial_powers(field.trend, box.dim)
        self._panel_counts = [self._panel_count(axis) for axis in range(box.dim)]

        mean_variances = []
        for axis, factor in enumerate(factors):
            nodes, weights = self._rule(axis, breaks=np.zeros(0))
            mean_variances.append(weights @ factor.diagonal(nodes))
        self._total = float(np.prod(mean_variances))
        self._deviation = self._total**0.5

    @classmethod
    def of(cls, field: "RandomField", box: Uniform) -> "BoxIMSE | None":
        """The closed form, or None unless the kernel is a product over the axes and the trend is named or absent."""
        if callable(field.trend) or field.kernel.conditional:
            return None
        factors = field.kernel.axis_factors(box.dim)
        if factors is None:
            return None
        return cls(field, box, factors)

    def _panel_count(self, axis: int) -> int:
        """Enough equal panels that the kernel is smooth on the scale of one."""
        low = self.box.lower[axis]
        count = _FEWEST_PANELS
        while count < _MOST_PANELS:
            covariance = self._factors[axis]([low, low + self._widths[axis] / count])
            if covariance[0, 1] >= _LEAST_PANEL_CORRELATION * covariance[0, 0]:
                break
            count *= 2
        return count

    def _rule(self, axis: int, breaks: Array) -> tuple[Array, Array]:
        """The (N, 1) nodes and (N,) weights for means along an axis. The panels are also cut at the `breaks`."""
        low = self.box.lower[axis]
        high = self.box.upper[axis]
        even_edges = np.linspace(low, high, self._panel_counts[axis] + 1)
        edges = np.union1d(even_edges, np.clip(breaks, low, high))
        half_widths = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half_widths * (_GAUSS_NODES + 1)
        weights = half_widths * _GAUSS_WEIGHTS
        return nodes.reshape(-1, 1), weights.ravel() / self._widths[axis]

    def _coded(self, coordinates: Array, axis: int | slice = slice(None)) -> Array:
        """Coordinates on one axis or on all, scaled so that the box runs from -1 to 1."""
        return (2 * coordinates - self.box.lower[axis] - self.box.upper[axis]) / self._widths[axis]

    def _trend(self, sites: Array) -> Array:
        """The (n, p) monomials in the coded coordinates, times the field's standard deviation."""
        monomials = (self._coded(sites)[:, None] ** self._powers).prod(axis=2)
        return self._deviation * monomials

    def __call__(self, sites: Array, noise: Array, moving: int = 0, exact: bool = True) -> tuple[float, Array]:
        """The value, and its (moving, d) gradient in the first `moving` sites.

        The value is infinite if rounding would spoil it. Unless `exact`, the panels are not cut at the sites, which
        is quicker and may be enough for a smooth kernel.
        """
        no_gradient = np.zeros((moving, self.box.dim))
        try:
            inverse = np.linalg.inv(self._bordered_covariance(sites, noise))
        except np.linalg.LinAlgError:
            return np.inf, no_gradient

        axes = [self._axis_integrals(axis, sites, exact) for axis in range(self.box.dim)]
        # Entry j is the product of the moments of the axes before j, so the last is W.
        axis_moments = [integrals.moments for integrals in axes]
        partial_products = np.cumprod([np.ones(inverse.shape), *axis_moments], axis=0)
        moments = partial_products[-1]

        value = self._total - float(np.vdot(inverse, moments))
        rounding = EPS * np.vdot(np.abs(inverse), np.abs(moments))
        is_trusted = rounding < _TRUSTED_ROUNDING_SHARE * value
        if not is_trusted:
            return np.inf, no_gradient
        if not moving:
            return value, no_gradient
        return value, self._gradient(sites, moving, inverse, axes, partial_products)

    def _bordered_covariance(self, sites: Array, noise: Array) -> Array:
        """The matrix B."""
        gram = kernel_matrix(self.field.kernel, sites, sites) + np.diag(noise)
        # A second factor of the deviation gives the border the unit of the covariances.
        border = self._deviation * self._trend(sites)
        corner = np.zeros((len(self._powers), len(self._powers)))
        return np.block([[gram, border], [border.T, corner]])

    def _axis_integrals(self, axis: int, sites: Array, exact: bool) -> _AxisIntegrals:
        """One axis's part in W."""
        breaks = sites[:, axis] if exact else np.zeros(0)
        nodes, weights = self._rule(axis, breaks)
        monomials = self._coded(nodes.T, axis) ** self._powers[:, [axis]]
        if axis == 0:
            # The border's scale must enter the product over the axes once.
            monomials = monomials * self._total
        covariances = kernel_matrix(self._factors[axis], sites[:, [axis]], nodes)
        values = np.vstack([covariances, monomials])
        weighted_values = values * weights
        return _AxisIntegrals(nodes, weighted_values, weighted_values @ values.T)

    def _gradient(
        self, sites: Array, moving: int, inverse: Array, axes: list[_AxisIntegrals], partial_products: Array
    ) -> Array:
        """The gradient in the first `moving` sites, from d IMSE = <inv(B) W inv(B), dB> - <inv(B), dW>.

        A site changes its row and its column of B and of W. They are symmetric, so twice the row is taken.
        """
        moving_sites = sites[:moving]
        row_sensitivities = 2 * (inverse @ partial_products[-1] @ inverse)[:moving]
        covariance_sensitivities = row_sensitivities[:, : len(sites)]
        border_sensitivities = row_sensitivities[:, len(sites) :]

        gradient = np.zeros((moving, self.box.dim))
        gradient += self.field.kernel.gradient(moving_sites, sites, covariance_sensitivities)

        # A coordinate changes the moments of its own axis only. In <inv(B), dW>, those are multiplied by inv(B) and
        # by the moments of all other axes. Going backwards, `later_product` gathers inv(B) and the later axes.
        later_product = inverse[:moving]
        for axis in reversed(range(self.box.dim)):
            integrals = axes[axis]
            other_factors = later_product * partial_products[axis, :moving]
            node_loads = other_factors @ integrals.weighted_values
            moment_gradient = self._factors[axis].gradient(moving_sites[:, [axis]], integrals.nodes, node_loads)
            gradient[:, axis] -= 2 * moment_gradient[:, 0]
            later_product = later_product * integrals.moments[:moving]

            if self._powers.any():
                gradient[:, axis] += np.vecdot(self._border_derivative(moving_sites, axis), border_sensitivities)
        return gradient

    def _border_derivative(self, sites: Array, axis: int) -> Array:
        """The (n, p) derivatives of the border along an axis. Central differences are exact for a quadratic."""
        step = np.zeros(self.box.dim)
        step[axis] = self._widths[axis]
        change = self._trend(sites + step) - self._trend(sites - step)
        return self._deviation * change / (2 * step[axis])


def _monomial_powers(trend: TrendSpec, dim: int) -> Array:
    """The (p, d) power of each coordinate in each function of a named trend. There are none without a trend."""
    powers = []
    if isinstance(trend, str):
        for degree in range(POLYNOMIALS.index(trend) + 1):
            for axes in combinations_with_replacement(range(dim), degree):
                powers.append(np.bincount(np.array(axes, int), minlength=dim))
    return np.reshape(powers, (-1, dim))
