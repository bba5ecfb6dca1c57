"""The kernel interface.

Calling a kernel takes any points, and converts and checks them. Its methods take float arrays as they are, one row
for each point. Only `matrix` is required: the others are shortcuts, whose defaults use `matrix` or return None.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_number
from .._support.linalg import CACHE_ENTRIES, blocks
from .._support.memory import check_memory
from .._support.overrides import withdraw_shortcuts
from ..errors import InputError
from ..space import Normal, Uniform, as_points
from ._closed_forms import ClosedFormsTuple, closed_forms_of, product_over_axes
from ._differences import gradient_by_differences
from ._geography import check_order

# The mean radius, in kilometres.
EARTH_RADIUS = 6371.0088
# Low-rank sides and potentials are worked out for this many points at once, which bounds their temporaries.
ROW_BLOCK = 8192
# The default diagonal is read off square blocks of this side. Larger ones waste more values, and smaller ones calls.
_DIAGONAL_BLOCK = 64
# A block of a large matrix is at least this wide, since the innermost loops run along its rows.
_NARROWEST_BLOCK = 512
# It is at most this wide, so that one that fits the cache still has a few rows.
_WIDEST_BLOCK = 16384
# Parameters are shown to this many decimals, which hides their rounding.
_SHOWN_DECIMALS = 12

# What `Kernel.split_low_rank` returns: the plain kernel, and the left and right sides.
LowRankSplit: TypeAlias = "tuple[Kernel, Array, Array]"


class Kernel(ABC):
    """A covariance function k(x, y). Kernels add, multiply, and scale by positive numbers.

    A new kernel implements `matrix`; the other methods are optional. It sets `conditional` if it is positive
    definite only on weights that sum to zero, `singular` if k(x, x) is infinite, and `lonlat_columns` to the
    two columns that it reads as longitude and latitude. A subclass that overrides an inherited `matrix` loses
    the inherited shortcuts for it.
    """

    conditional: bool = False
    singular: bool = False
    lonlat_columns: tuple[int, int] | None = None
    _numbers: tuple[str, ...] = ()  # The attributes that are positive parameters.
    __array_ufunc__ = None  # Makes `numpy_number * kernel` call __rmul__.

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        shortcuts = ("diagonal", "gradient", "axis_factors", "closed_potential", "split_low_rank")
        withdraw_shortcuts(cls, Kernel, {"matrix": shortcuts})

    @abstractmethod
    def matrix(self, x: Array, y: Array) -> Array:
        """The (n, m) values for float arrays x (n, d) and y (m, d), as a new array."""

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The (n, m) matrix k(x_i, y_j) for any points; `k(x)` is `k(x, x)`. Costs O(n m d)."""
        check_order(self, x, "x")
        left = as_points(x, "x", empty=True)
        if y is None:
            return kernel_matrix(self, left, left)
        right = as_points(y, "y", dim=left.shape[1], empty=True, like=x)
        return kernel_matrix(self, left, right)

    def diagonal(self, x: Array) -> Array:
        """The (n,) values k(x_i, x_i) for a float array x (n, d)."""
        pieces = [np.zeros(0)]  # So that there is something to join if there are no points.
        for rows in blocks(len(x), _DIAGONAL_BLOCK):
            block = self.matrix(x[rows], x[rows])
            pieces.append(block.diagonal())
        return np.concatenate(pieces)

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        """The (n, d) gradient in x of sum(coefficients * k(x, y)); by default, central differences."""
        return gradient_by_differences(self.matrix, x, y, coefficients)

    def on(self, columns: Sequence[int]) -> "Kernel":
        """This kernel reading only `columns` of the points; the others can carry covariates."""
        return _mapped.OnColumns(self, columns)

    def on_sphere(self, *, radius: float = EARTH_RADIUS) -> "Kernel":
        """This kernel on chordal distance, for points that start with longitude and latitude in degrees.

        Lengths are in the unit of `radius`: kilometres on the Earth by default. Further columns are
        not read. Any kernel that is valid in three dimensions stays valid.
        """
        return _mapped.OnSphere(self, as_number(radius, "radius"))

    @property
    def parameters(self) -> dict[str, float]:
        """The lengths and variances by name. Parts of a sum or product are numbered: "1.variance"."""
        parameters = {}
        for name in self._numbers:
            value = getattr(self, name)
            if np.ndim(value) == 0:
                parameters[name] = float(value)
            else:
                for axis, entry in enumerate(value):
                    parameters[f"{name}[{axis}]"] = float(entry)
        return parameters

    def with_parameters(self, values: Mapping[str, float]) -> "Kernel":
        """A copy with some of `parameters` replaced."""
        updated = self._updated_parameters(values)
        for name in values:
            attribute, _, _ = name.partition("[")
            if attribute not in self._numbers:
                raise InputError(f"{self!r} lists parameters of its own, so it needs a with_parameters method.")

        clone = copy.copy(self)
        for attribute in self._numbers:
            # An attribute with one value for each axis is listed as "length_scale[0]", "length_scale[1]" and so on.
            by_axis = [value for name, value in updated.items() if name.startswith(f"{attribute}[")]
            if by_axis:
                setattr(clone, attribute, np.array(by_axis))
            else:
                setattr(clone, attribute, updated[attribute])
        return clone

    def _updated_parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        """All parameters, with these new values. Unknown names and values that are not positive are refused."""
        current = self.parameters
        unknown = sorted(set(values) - set(current))
        if unknown:
            raise InputError(f"{self!r} has no parameter {unknown[0]!r}; its parameters are {list(current)}.")
        checked = {name: as_number(value, name) for name, value in values.items()}
        return current | checked

    def site_coordinates(self, x: Array) -> Array:
        """The coordinates that tell (n, d) points apart, and in which their spacing is measured."""
        return x

    def axis_factors(self, dim: int) -> "list[Kernel] | None":
        """`dim` kernels of one axis each whose product is this kernel, or None. They give exact spectra on grids."""
        if dim == 1:
            return [self]
        return None

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple | None:
        """Closed forms under a measure, or None: functions for the potential and its gradient, and the energy.

        The functions map (n, d) points to (n,) and (n, d) arrays. On a box of several axes, the default
        multiplies the closed forms of the `axis_factors`.
        """
        # On a line, the only factor is the kernel itself.
        if not isinstance(measure, Uniform) or measure.dim == 1:
            return None
        factors = self.axis_factors(measure.dim)
        if not factors:
            return None

        axes = []
        for factor, lower, upper in zip(factors, measure.lower, measure.upper, strict=True):
            forms = closed_forms_of(factor, Uniform(lower, upper))
            if forms is not None:
                axes.append(forms)
        if len(axes) < measure.dim:
            return None
        return product_over_axes(axes)

    def split_low_rank(self, x: Array) -> "LowRankSplit | None":
        """`(plain, left, right)` if k(x, y) = plain(x, y) - left(x) @ right(y).T, with the (n, q) sides at x.

        Large matrices then work out each point's sides once.
        """
        return None

    def __add__(self, other: object) -> "Kernel":
        if isinstance(other, Real):
            # Python's `sum` starts from 0.
            if other == 0:
                return self
            return _algebra.Sum(self, _elementary.Constant(float(other)))
        if isinstance(other, Kernel):
            return _algebra.Sum(self, other)
        return NotImplemented

    def __mul__(self, other: object) -> "Kernel":
        if isinstance(other, Real):
            factor = as_number(other, "a kernel's factor")
            return _algebra.Product(self, _elementary.Constant(factor))
        if isinstance(other, Kernel):
            return _algebra.Product(self, other)
        return NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def _shown_arguments(self) -> list[str]:
        """The "name=value" items of the kernel's repr."""
        shown = []
        for name in self._numbers:
            value = np.round(getattr(self, name), _SHOWN_DECIMALS)
            shown.append(f"{name}={value.tolist()}")
        return shown

    def __repr__(self) -> str:
        arguments = ", ".join(self._shown_arguments())
        return f"{type(self).__name__}({arguments})"


def kernel_matrix(kernel: Kernel, x: Array, y: Array) -> Array:
    """`kernel.matrix` in blocks that fit the cache, so that temporaries stay small."""
    # A kernel's own method may rely on there being a first point.
    if len(x) == 0 or len(y) == 0:
        return np.zeros((len(x), len(y)))
    if len(x) * len(y) <= CACHE_ENTRIES:
        return kernel.matrix(x, y)
    check_memory(len(x), len(y), "This kernel matrix", "Use fewer points, or take them in blocks.")
    # In blocks, the sides of a low-rank term would be worked out again for each one.
    if kernel.split_low_rank(x[:1]) is not None:
        return kernel.matrix(x, y)

    width = max(_NARROWEST_BLOCK, CACHE_ENTRIES // len(x))
    width = min(width, len(y), _WIDEST_BLOCK)
    height = CACHE_ENTRIES // width
    matrix = np.empty((len(x), len(y)))
    for columns in blocks(len(y), width):
        for rows in blocks(len(x), height):
            matrix[rows, columns] = kernel.matrix(x[rows], y[columns])
    return matrix


def locations(kernel: Kernel, x: Array) -> Array:
    """The kernel's `site_coordinates`, or the points themselves if it reads none."""
    coordinates = kernel.site_coordinates(x)
    if coordinates.shape[1] == 0:
        return x
    return coordinates


# These come last, since their classes derive from Kernel, whose operators build them.
from . import _algebra, _elementary, _mapped  # noqa: E402
