"""Kernels that are a function of a scaled distance."""

import copy
from abc import abstractmethod
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import cosdg, sindg

from .._support.checks import Array, as_array, as_number, as_vector, check_sign, frozen
from .._support.overrides import withdraw_shortcuts
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel, Potentials

# The step of a profile's differences. Beyond r = 1 it is a share of r, so that rounding does not swallow it.
_STEP = 1e-6
# A rough profile bends ever faster towards zero, so there the step is this share of r.
_STEP_NEAR_ZERO = 1e-3
# A profile is about 1, so with a shorter step its rounding would exceed 1e-6 in the slope.
_SHORTEST_STEP = 1e-10


class Radial(Kernel):
    """k(x, y) = variance * profile(r), with r = |(x - y) / length_scale|. Subclasses give `profile`.

    `length_scale` is a number or one per axis. `separable=True` takes the product of the profile over
    the axes instead. `rotation` turns the axes that the lengths refer to: an angle in degrees,
    anticlockwise from the first axis (in two dimensions), or a matrix with those axes as its rows.
    """

    _numbers = ("length_scale", "variance")
    _shape: tuple[str, ...] = ()  # Attributes that fix the profile and are not fitted.
    _max_dim: float = np.inf  # The profile is positive definite up to this dimension.

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        *,
        variance: float = 1.0,
        separable: bool = False,
        rotation: ArrayLike | None = None,
    ) -> None:
        lengths = check_sign(as_vector(length_scale, "length_scale", broadcast=True), "length_scale", zero=False)
        self.length_scale: Array | float = float(lengths[0]) if len(lengths) == 1 else frozen(lengths)
        self.variance = as_number(variance, "variance")
        self.separable = bool(separable)
        self.rotation = None if rotation is None else _rotation_matrix(rotation)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        shortcuts = ("profile_slope", "profile_moment", "closed_potential", "_correlations", "_is_product")
        withdraw_shortcuts(cls, Radial, {"profile": shortcuts})

    @abstractmethod
    def profile(self, r: Array) -> Array:
        """The correlation at scaled distances r >= 0, elementwise."""

    def profile_slope(self, r: Array) -> Array:
        """The derivative of `profile` at r > 0; by default, central differences."""
        step = np.clip(_STEP_NEAR_ZERO * r, _SHORTEST_STEP, _STEP * np.maximum(r, 1.0))
        above = r + step
        below = np.maximum(r - step, 0.0)
        return (self.profile(above) - self.profile(below)) / (above - below)

    def profile_moment(self, order: int, t: Array) -> Array | None:
        """The integral of r^order * profile(r) from 0 to t, for order 0 or 1; None without a closed form."""
        return None

    def _correlations(self, x: Array, y: Array) -> Array:
        """The matrix for points on the kernel's own axes."""
        u, v = self._scaled(x, y)
        if not self.separable:
            return self.profile(cdist(u, v))
        return reduce(np.multiply, (self.profile(np.abs(a[:, None] - b)) for a, b in zip(u.T, v.T, strict=True)))

    def _check_dim(self, dim: int) -> None:
        for name in ("length_scale", "rotation"):
            if isinstance(value := getattr(self, name), np.ndarray) and len(value) != dim:
                raise InputError(
                    f"{name} is for {len(value)} axes, but the points have {dim} column(s). "
                    "Match them, or select columns with kernel.on([...])."
                )
        if dim > self._max_dim and not self.separable:
            raise InputError(
                f"{type(self).__name__} is a valid covariance in at most {self._max_dim} dimension(s), not "
                f"{dim}. Use separable=True, select columns with kernel.on([...]), or take a Matern kernel."
            )

    def _turned(self, x: Array, y: Array) -> tuple[Array, Array]:
        self._check_dim(x.shape[1])
        return (x, y) if self.rotation is None else ((x - x[0]) @ self.rotation.T, (y - x[0]) @ self.rotation.T)

    def _scaled(self, x: Array, y: Array) -> tuple[Array, Array]:
        # Shifting first keeps the digits of large coordinates, such as metres on a national grid.
        return (x - x[0]) / self.length_scale, (y - x[0]) / self.length_scale

    def matrix(self, x: Array, y: Array) -> Array:
        out = self._correlations(*self._turned(x, y))
        return out if self.variance == 1 else self.variance * out

    def diagonal(self, x: Array) -> Array:
        self._check_dim(x.shape[1])
        at_zero = self.profile(np.zeros(1))[0] ** (x.shape[1] if self.separable else 1)
        return np.full(len(x), self.variance * at_zero)

    def _slope_over_distance(self, r: Array) -> Array:
        safe = np.where(r > 0, r, 1.0)
        return np.where(r > 0, self.profile_slope(safe) / safe, 0.0)

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        u, v = self._scaled(*self._turned(x, y))
        if self.separable:
            gaps = u.T[:, :, None] - v.T[:, None, :]
            factors = self.profile(np.abs(gaps))
            # The product over all other axes, without dividing by factors that may be zero.
            others = np.ones_like(factors)
            for axis in range(1, len(factors)):
                others[axis] = others[axis - 1] * factors[axis - 1]
            trailing = coefficients
            for axis in reversed(range(len(factors))):
                others[axis] *= trailing
                trailing = trailing * factors[axis]
            out = (others * gaps * self._slope_over_distance(np.abs(gaps))).sum(axis=2).T
        else:
            pull = coefficients * self._slope_over_distance(cdist(u, v))
            out = pull.sum(axis=1)[:, None] * u - pull @ v
        out = out * (self.variance / self.length_scale)
        return out if self.rotation is None else out @ self.rotation

    def _is_product(self) -> bool:
        return self.separable

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        self._check_dim(dim)
        if self.rotation is not None or not (dim == 1 or self._is_product()):
            return None
        factors: list[Kernel] = []
        for axis, length in enumerate(np.broadcast_to(self.length_scale, dim)):
            factor = copy.copy(self)
            factor.length_scale, factor.variance = float(length), self.variance if axis == 0 else 1.0
            factors.append(factor)
        return factors

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        if not isinstance(measure, Uniform) or measure.dim > 1:
            return super().closed_potential(measure)
        self._check_dim(1)
        (lower,), (upper,) = measure.lower, measure.upper
        length, width = float(np.ravel(self.length_scale)[0]), upper - lower
        span = np.array([width / length])
        zeroth, first = self.profile_moment(0, span), self.profile_moment(1, span)
        if zeroth is None or first is None:
            return None

        def integral(t: Array) -> Array:
            return np.sign(t) * np.asarray(self.profile_moment(0, np.abs(t) / length))

        def potential(t: Array) -> Array:
            return self.variance * (integral(t[:, 0] - lower) + integral(upper - t[:, 0])) / span

        def derivative(t: Array) -> Array:
            near, far = (self.profile(np.abs(t - end) / length) for end in (lower, upper))
            return self.variance * (near - far) / width

        # The distance between two uniform points on [0, T] has density 2 (T - r) / T^2.
        return potential, derivative, float((2 * self.variance * (span * zeroth - first) / span**2)[0])

    def __repr__(self) -> str:
        shown = [f"{name}={getattr(self, name):g}" for name in self._shape]
        shown.append(super().__repr__().partition("(")[2][:-1])
        if self.separable:
            shown.append("separable=True")
        if self.rotation is not None:
            shown.append(f"rotation={self.rotation.round(6).tolist()}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _rotation_matrix(rotation: ArrayLike) -> Array:
    matrix = as_array(rotation, "rotation")
    if matrix.ndim == 0:
        return frozen([[cosdg(matrix), sindg(matrix)], [-sindg(matrix), cosdg(matrix)]])
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not square or not np.allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-6):
        raise InputError("rotation must be an angle in degrees, or a square matrix with orthonormal rows.")
    return frozen(matrix)
