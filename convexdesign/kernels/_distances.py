"""The kernels of potential theory: powers and logarithms of the distance.

See Pronzato and Zhigljavsky (2020). `Radial` says what a profile, its slope and its moments are.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._support.checks import Array, as_number
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel
from ._closed_forms import ClosedForms, ClosedFormsTuple, closed_forms_of
from ._radial import Radial

# This stands for -log(1). A factor of exactly 0 beside an infinite one would make a separable product NaN.
_NEARLY_ZERO = 1e-20


class EnergyDistance(Radial):
    """Profile -r^power, for 0 < power < 2. Its squared MMD is the energy distance.

    It is conditionally positive: it needs weights that sum to 1, or a field with a trend.
    """

    conditional = True
    _shape_names = ("power",)

    def __init__(self, length_scale: ArrayLike = 1.0, *, power: float = 1.0, variance: float = 1.0) -> None:
        super().__init__(length_scale, variance=variance)
        self.power = as_number(power, "power")
        if self.power >= 2:
            raise InputError(f"power is {power:g}; it must be below 2, or the energy has no minimum.")

    def profile(self, r: Array) -> Array:
        if self.power == 1:  # The usual case needs no pass for the power.
            return -r
        return -(r**self.power)

    def profile_slope(self, r: Array) -> Array:
        return -self.power * r ** (self.power - 1)

    def profile_moment(self, order: int, t: Array) -> Array:
        exponent = self.power + order + 1
        return -(t**exponent) / exponent


class DistanceInduced(Kernel):
    """k(x, y) = |x|^power + |y|^power - |x - y|^power, for 0 < power < 2.

    Twice the covariance of fractional Brownian motion; the positive definite twin of `EnergyDistance`.
    `separable=True` takes the product over the axes.
    """

    def __init__(self, *, power: float = 1.0, separable: bool = False) -> None:
        # The last of the three terms.
        self._distance = EnergyDistance(power=power)
        self.power = self._distance.power
        self.separable = bool(separable)

    def matrix(self, x: Array, y: Array) -> Array:
        dim = x.shape[1]
        if self.separable and dim > 1:
            factors = [self.matrix(x[:, [axis]], y[:, [axis]]) for axis in range(dim)]
            return np.prod(factors, axis=0)
        x_terms = np.linalg.norm(x, axis=1) ** self.power
        y_terms = np.linalg.norm(y, axis=1) ** self.power
        return x_terms[:, None] + y_terms + self._distance.matrix(x, y)

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        if self.separable or dim == 1:
            return [self] * dim
        return None

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple | None:
        if measure.dim > 1:
            return super().closed_potential(measure)
        distance_forms = closed_forms_of(self._distance, measure)
        if distance_forms is None:
            return super().closed_potential(measure)

        # The mean of |y|^power under the measure is minus the potential of -|x - y|^power at x = 0.
        origin = np.zeros((1, 1))
        mean_power = -float(distance_forms.potential(origin)[0])

        def potential(x: Array) -> Array:
            return np.abs(x[:, 0]) ** self.power + mean_power + distance_forms.potential(x)

        def gradient(x: Array) -> Array:
            # |x|^power is minus the last term's profile at |x|.
            first_term_slope = -x * self._distance._slope_over_distance(np.abs(x))
            return distance_forms.gradient(x) + first_term_slope

        return ClosedForms(potential, gradient, energy=2 * mean_power + distance_forms.energy)

    def __repr__(self) -> str:
        return f"DistanceInduced(power={self.power:g}, separable={self.separable})"


class Riesz(Radial):
    """Profile (r + offset)^(-power). It is singular when `offset` is 0.

    A singular one has finite energy only for a power below the dimension (below 1 if separable).
    """

    _shape_names = ("power", "offset")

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
        self.power = as_number(power, "power")
        self.offset = as_number(offset, "offset", zero=True)
        self.singular = self.offset == 0

    def _check_dim(self, dim: int) -> None:
        super()._check_dim(dim)
        # In d dimensions, r^-power has a finite integral around 0 only for a power below d.
        limit = 1 if self.separable else dim
        if self.singular and self.power >= limit:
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
        exponent = 1 - self.power
        if self.singular:
            return t ** (exponent + order) / (exponent + order)

        zeroth_moment = self._shifted_power_integral(exponent, t)
        if order == 0:
            return zeroth_moment
        # r = (r + offset) - offset
        return self._shifted_power_integral(exponent + 1, t) - self.offset * zeroth_moment

    def _shifted_power_integral(self, exponent: float, t: Array) -> Array:
        """The integral of (r + offset)^(exponent - 1) from 0 to t."""
        # boxcox1p(z, a) = ((1 + z)^a - 1) / a, and log(1 + z) at a = 0.
        return self.offset**exponent * special.boxcox1p(t / self.offset, exponent)


class Logarithmic(Radial):
    """Profile -log r: singular, and conditionally positive.

    With `separable=True`, take lengths no shorter than the region, so that no factor is negative.
    """

    conditional = True
    singular = True

    def profile(self, r: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(r == 1, _NEARLY_ZERO, -np.log(r))

    def profile_slope(self, r: Array) -> Array:
        return -1 / r

    def profile_moment(self, order: int, t: Array) -> Array:
        # By parts, with a = order + 1, it is (t^a / a - t^a log t) / a. xlogy gives the limit 0 at t = 0.
        exponent = order + 1
        power = t**exponent
        return (power / exponent - special.xlogy(power, t)) / exponent
