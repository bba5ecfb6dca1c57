"""Bounded, positive definite radial kernels."""

from math import factorial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._support.checks import Array, as_number
from .._support.linalg import forward, row_squares
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Potentials
from ._compiled import GAUSSIAN, ISOTROPIC, SEPARABLE, decay
from ._radial import Radial

# At these smoothnesses the Matern profile is exp(-u) times a polynomial with these coefficients.
_POLYNOMIALS = {0.5: (1.0,), 1.5: (1.0, 1.0), 2.5: (1.0, 1.0, 1 / 3), 3.5: (1.0, 1.0, 2 / 5, 1 / 15)}


def _matern(nu: float, u: Array) -> Array:
    """2^(1 - nu) / Gamma(nu) * u^nu * K_nu(u)."""
    if nu in _POLYNOMIALS:
        return np.exp(-u) * np.polynomial.polynomial.polyval(u, _POLYNOMIALS[nu])
    if nu <= 2:
        safe = np.maximum(u, 1e-100)
        bessel = special.k1(safe) if nu == 1 else special.kv(nu, safe)
        return np.where(u > 0, 2 ** (1 - nu) / special.gamma(nu) * safe**nu * bessel, 1.0)
    # K_nu overflows at high orders; its recurrence on the normalised profile only adds positive terms.
    steps = int(np.ceil(nu - 2))
    order = nu - steps
    below, current = _matern(order - 1, u), _matern(order, u)
    for _ in range(steps):
        below, current = current, current + u * u * below / (4 * order * (order - 1))
        order += 1
    return current


class Matern(Radial):
    """Profile 2^(1 - nu) / Gamma(nu) * u^nu * K_nu(u), with u = sqrt(2 nu) r.

    nu = 1.5 gives (1 + u) exp(-u). The field is differentiable ceil(nu) - 1 times. Half-integer nu is
    much faster than the rest, up to 3.5. The other arguments are those of `Radial`.
    """

    _shape: tuple[str, ...] = ("nu",)

    def __init__(
        self,
        nu: float = 1.5,
        length_scale: ArrayLike = 1.0,
        *,
        variance: float = 1.0,
        separable: bool = False,
        rotation: ArrayLike | None = None,
    ) -> None:
        super().__init__(length_scale, variance=variance, separable=separable, rotation=rotation)
        if isinstance(nu, int | float) and nu > 1000:
            raise InputError(f"nu is {nu:g}; above 1000, use its limit, the Gaussian kernel.")
        self.nu = as_number(nu, "nu")

    @property
    def _rate(self) -> float:
        return (2 * self.nu) ** 0.5

    def profile(self, r: Array) -> Array:
        return _matern(self.nu, self._rate * r)

    def _correlations(self, x: Array, y: Array) -> Array:
        if self.nu not in _POLYNOMIALS:
            return super()._correlations(x, y)
        return decay(
            x,
            y,
            self._rate / self.length_scale,
            SEPARABLE if self.separable else ISOTROPIC,
            _POLYNOMIALS[self.nu],
        )

    def profile_slope(self, r: Array) -> Array:
        nu, u = self.nu, self._rate * r
        if nu > 1:
            return -self._rate * u * _matern(nu - 1, u) / (2 * (nu - 1))
        if nu == 0.5:
            return -np.exp(-u)
        return -self._rate * 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu - 1, u)

    def profile_moment(self, order: int, t: Array) -> Array | None:
        if self.nu not in _POLYNOMIALS:
            return None
        terms = [
            coefficient * factorial(power) * special.gammainc(power + 1, self._rate * t)
            for power, coefficient in enumerate(_POLYNOMIALS[self.nu], start=order)
        ]
        return np.sum(terms, axis=0) / self._rate ** (order + 1)


class Exponential(Matern):
    """Profile exp(-r): the Matern kernel with nu = 1/2. The arguments are those of `Radial`."""

    _shape = ()

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        *,
        variance: float = 1.0,
        separable: bool = False,
        rotation: ArrayLike | None = None,
    ) -> None:
        super().__init__(0.5, length_scale, variance=variance, separable=separable, rotation=rotation)


class Gaussian(Radial):
    """Profile exp(-r^2 / 2). The arguments are those of `Radial`."""

    def profile(self, r: Array) -> Array:
        return np.exp(-0.5 * r * r)

    def _correlations(self, x: Array, y: Array) -> Array:
        return decay(x, y, 1 / self.length_scale, GAUSSIAN)

    def profile_slope(self, r: Array) -> Array:
        return -r * self.profile(r)

    def _is_product(self) -> bool:
        return True

    def profile_moment(self, order: int, t: Array) -> Array:
        return -np.expm1(-0.5 * t * t) if order else np.sqrt(np.pi / 2) * special.erf(t / np.sqrt(2))

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        if not isinstance(measure, Normal):
            return super().closed_potential(measure)
        # The kernel is a normal density up to a factor, and covariances add.
        self._check_dim(measure.dim)
        lengths = np.broadcast_to(self.length_scale, measure.dim)
        axes = np.eye(measure.dim) if self.rotation is None else self.rotation
        own = (axes.T * lengths**2) @ axes
        root, double_root = (np.linalg.cholesky(own + times * measure.covariance) for times in (1, 2))

        def potential(x: Array) -> Array:
            height = self.variance * np.prod(lengths / root.diagonal())
            return height * np.exp(-0.5 * row_squares(forward(root, (x - measure.mean).T).T))

        def gradient(x: Array) -> Array:
            return -potential(x)[:, None] * forward(root, forward(root, (x - measure.mean).T), transpose=True).T

        return potential, gradient, float(self.variance * np.prod(lengths / double_root.diagonal()))


class Spherical(Radial):
    """Profile 1 - 3 r / 2 + r^3 / 2 up to r = 1, then 0; the length is the range. At most 3 dimensions."""

    _max_dim = 3

    def profile(self, r: Array) -> Array:
        r = np.minimum(r, 1.0)
        return 1 - r * (1.5 - 0.5 * r * r)

    def profile_slope(self, r: Array) -> Array:
        return 1.5 * (np.minimum(r, 1.0) ** 2 - 1)

    def profile_moment(self, order: int, t: Array) -> Array:
        t = np.minimum(t, 1.0)
        return t ** (order + 1) * (1 / (order + 1) - 1.5 * t / (order + 2) + 0.5 * t**3 / (order + 4))


class Triangular(Radial):
    """Profile max(1 - r, 0). One dimension, or more with `separable=True`."""

    _max_dim = 1

    def profile(self, r: Array) -> Array:
        return np.maximum(1 - r, 0.0)

    def profile_slope(self, r: Array) -> Array:
        return np.where(r < 1, -1.0, 0.0)

    def profile_moment(self, order: int, t: Array) -> Array:
        t = np.minimum(t, 1.0)
        return t ** (order + 1) * (1 / (order + 1) - t / (order + 2))


class InverseMultiquadric(Radial):
    """Profile (1 + r^2)^(-power / 2). The other arguments are those of `Radial`."""

    _shape = ("power",)

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        *,
        power: float = 1.0,
        variance: float = 1.0,
        separable: bool = False,
        rotation: ArrayLike | None = None,
    ) -> None:
        super().__init__(length_scale, variance=variance, separable=separable, rotation=rotation)
        self.power = as_number(power, "power")

    def profile(self, r: Array) -> Array:
        return (1 + r * r) ** (-self.power / 2)

    def profile_slope(self, r: Array) -> Array:
        return -self.power * r * (1 + r * r) ** (-self.power / 2 - 1)

    def profile_moment(self, order: int, t: Array) -> Array:
        if order:
            return special.boxcox1p(t * t, 1 - self.power / 2) / 2
        if self.power in (1, 2):
            return np.arcsinh(t) if self.power == 1 else np.arctan(t)
        return t * special.hyp2f1(0.5, self.power / 2, 1.5, -t * t)
