"""The kernels of potential theory: powers and logarithms of the distance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._support.checks import Array, as_number
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel, Potentials
from ._radial import Radial


class EnergyDistance(Radial):
    """Profile -r^power, for 0 < power < 2. Its squared MMD is the energy distance.

    It is conditionally positive: it needs weights that sum to 1, or a field with a trend.
    """

    conditional = True
    _shape = ("power",)

    def __init__(self, length_scale: ArrayLike = 1.0, *, power: float = 1.0, variance: float = 1.0) -> None:
        super().__init__(length_scale, variance=variance)
        self.power = as_number(power, "power")
        if self.power >= 2:
            raise InputError(f"power is {power:g}; it must be below 2, or the energy has no minimum.")

    def profile(self, r: Array) -> Array:
        return -r if self.power == 1 else -(r**self.power)

    def profile_slope(self, r: Array) -> Array:
        return -self.power * r ** (self.power - 1)

    def profile_moment(self, order: int, t: Array) -> Array:
        return -(t ** (self.power + order + 1)) / (self.power + order + 1)


class DistanceInduced(Kernel):
    """k(x, y) = |x|^power + |y|^power - |x - y|^power, for 0 < power < 2.

    Twice the covariance of fractional Brownian motion; the positive definite twin of `EnergyDistance`.
    `separable=True` takes the product over the axes.
    """

    def __init__(self, *, power: float = 1.0, separable: bool = False) -> None:
        self._distance = EnergyDistance(power=power)
        self.power, self.separable = self._distance.power, bool(separable)

    def matrix(self, x: Array, y: Array) -> Array:
        if self.separable and x.shape[1] > 1:
            return np.prod([self.matrix(x[:, [i]], y[:, [i]]) for i in range(x.shape[1])], axis=0)
        left, right = (np.linalg.norm(points, axis=1) ** self.power for points in (x, y))
        return left[:, None] + right + self._distance.matrix(x, y)

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        return [self] * dim if self.separable or dim == 1 else None

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        if measure.dim > 1 or (forms := self._distance.closed_potential(measure)) is None:
            return super().closed_potential(measure)
        potential, derivative, energy = forms
        mean = -float(potential(np.zeros((1, 1)))[0])  # The mean of |t|^power.
        return (
            lambda t: np.abs(t[:, 0]) ** self.power + mean + potential(t),
            lambda t: derivative(t) - t * self._distance._slope_over_distance(np.abs(t)),
            2 * mean + energy,
        )

    def __repr__(self) -> str:
        return f"DistanceInduced(power={self.power:g}, separable={self.separable})"


class Riesz(Radial):
    """Profile (r + offset)^(-power). It is singular when `offset` is 0.

    A singular one has finite energy only for a power below the dimension (below 1 if separable).
    """

    _shape = ("power", "offset")

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        *,
        power: float = 0.5,
        offset: float = 0.0,
        variance: float = 1.0,
        separable: bool = False,
    ) -> None:
        super().__init__(length_scale, variance=variance, separable=separable)
        self.power, self.offset = as_number(power, "power"), as_number(offset, "offset", zero=True)
        self.singular = self.offset == 0

    def _check_dim(self, dim: int) -> None:
        super()._check_dim(dim)
        if self.singular and self.power >= (limit := 1 if self.separable else dim):
            raise InputError(
                f"{self!r} gives every measure infinite energy: its power must be below {limit} here. "
                "Lower the power, or give a positive offset."
            )

    def profile(self, r: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (r + self.offset) ** -self.power

    def profile_slope(self, r: Array) -> Array:
        return -self.power * (r + self.offset) ** (-self.power - 1)

    def profile_moment(self, order: int, t: Array) -> Array:
        rise, offset = 1 - self.power, self.offset
        if self.singular:
            return t ** (rise + order) / (rise + order)
        # boxcox1p(z, a) = ((1 + z)^a - 1) / a, and log(1 + z) at a = 0.
        zeroth = offset**rise * special.boxcox1p(t / offset, rise)
        return offset ** (rise + 1) * special.boxcox1p(t / offset, rise + 1) - offset * zeroth if order else zeroth


class Logarithmic(Radial):
    """Profile -log r: singular, and conditionally positive.

    With `separable=True`, take lengths no shorter than the region, so that no factor is negative.
    """

    conditional = True
    singular = True

    def profile(self, r: Array) -> Array:
        # A factor of exactly 0 beside an infinite one would make a separable product NaN.
        with np.errstate(divide="ignore"):
            return np.where(r == 1, 1e-20, -np.log(r))

    def profile_slope(self, r: Array) -> Array:
        return -1 / r

    def profile_moment(self, order: int, t: Array) -> Array:
        power = t ** (order + 1)
        return (power / (order + 1) - special.xlogy(power, t)) / (order + 1)
