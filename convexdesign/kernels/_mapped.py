"""Kernels on transformed points: on chosen columns, or on the sphere."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import cosdg, sindg

from .._support.checks import Array, as_indices
from ..errors import InputError
from ._algebra import CompositeKernel
from ._base import Kernel
from ._elementary import Constant

# Longitudes are rounded to this many decimals (a micrometre), so that adding 360 degrees gives the same point.
_LONGITUDE_DECIMALS = 11
_POLE_LATITUDE = 90


class Mapped(CompositeKernel):
    """k(f(x), f(y)), for one kernel k and a map f of the points. It is a valid covariance wherever k is."""

    @property
    def _inner(self) -> Kernel:
        return self.parts[0]

    @abstractmethod
    def _map(self, x: Array) -> Array:
        """The (n, d) points as the inner kernel receives them."""

    def matrix(self, x: Array, y: Array) -> Array:
        return self._inner.matrix(self._map(x), self._map(y))

    def diagonal(self, x: Array) -> Array:
        return self._inner.diagonal(self._map(x))

    def site_coordinates(self, x: Array) -> Array:
        return self._inner.site_coordinates(self._map(x))


class OnColumns(Mapped):
    """A kernel that reads only some columns of the points, in the order given."""

    def __init__(self, kernel: Kernel, columns: Sequence[int]) -> None:
        super().__init__(kernel)
        self.columns = as_indices(np.atleast_1d(columns), "columns", None)
        count = len(self.columns)
        if count == 0 or len(set(self.columns)) != count:
            raise InputError(f"columns is {columns!r}; list at least one column, and each once.")

        # The inner kernel counts its longitude and latitude among the chosen columns, and this one among all.
        inner_pair = self.lonlat_columns
        self.lonlat_columns = None
        if inner_pair is not None and max(inner_pair) < count:
            longitude, latitude = self.columns[list(inner_pair)].tolist()
            self.lonlat_columns = (longitude, latitude)

    def _check_dim(self, dim: int) -> None:
        last = self.columns.max()
        if last >= dim:
            raise InputError(f"The kernel reads column {last}, but the points have {dim} column(s), counted from 0.")

    def _map(self, x: Array) -> Array:
        self._check_dim(x.shape[1])
        return x[:, self.columns]

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        gradient = np.zeros(x.shape)
        gradient[:, self.columns] = self._inner.gradient(self._map(x), self._map(y), coefficients)
        return gradient

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        self._check_dim(dim)
        inner_factors = self._inner.axis_factors(len(self.columns))
        if inner_factors is None:
            return None
        factors: list[Kernel] = [Constant() for _ in range(dim)]
        for column, factor in zip(self.columns, inner_factors, strict=True):
            factors[column] = factor
        return factors

    def __repr__(self) -> str:
        return f"({self._inner!r}).on({self.columns.tolist()})"


class OnSphere(Mapped):
    """A kernel of the chordal distance: longitude and latitude become a point on a sphere in three dimensions."""

    def __init__(self, kernel: Kernel, radius: float) -> None:
        super().__init__(kernel)
        self.radius = radius
        self.lonlat_columns = (0, 1)

    def _map(self, x: Array) -> Array:
        if x.shape[1] < 2 or (np.abs(x[:, 1]) > _POLE_LATITUDE).any():
            raise InputError(
                "On a sphere, points start with longitude and then latitude, in degrees, and latitudes lie "
                "between -90 and 90. Are the two columns swapped, or in metres?"
            )
        longitude = np.round(np.mod(x[:, 0], 360), _LONGITUDE_DECIMALS)
        latitude = x[:, 1]
        # Sines in degrees are exact at multiples of 90, so each pole is one point, and so is 180 E = 180 W.
        from_axis = cosdg(latitude)
        directions = np.column_stack([from_axis * cosdg(longitude), from_axis * sindg(longitude), sindg(latitude)])
        return self.radius * directions

    def __repr__(self) -> str:
        return f"({self._inner!r}).on_sphere(radius={self.radius})"


def reader_of(kernel: Kernel, name: str, x: Array) -> tuple[Kernel, Array]:
    """The part of a kernel that holds the parameter `name`, and the points as that part receives them."""
    if isinstance(kernel, Mapped):
        return reader_of(kernel._inner, name, kernel._map(x))
    if isinstance(kernel, CompositeKernel):
        if len(kernel.parts) == 1:
            return reader_of(kernel.parts[0], name, x)
        number, _, inner_name = name.partition(".")
        return reader_of(kernel.parts[int(number)], inner_name, x)

    # A kernel with a low-rank term may pass on the parameters of its plain part.
    split = kernel.split_low_rank(x[:1])
    if split is not None:
        plain, _, _ = split
        if name in plain.parameters:
            return reader_of(plain, name, x)
    return kernel, x
