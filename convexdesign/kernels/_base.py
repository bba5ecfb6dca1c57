"""The kernel interface."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_number
from .._support.linalg import CACHE_ENTRIES, blocks
from .._support.memory import check_memory
from .._support.overrides import withdraw_shortcuts
from ..errors import InputError
from ..space import Normal, Uniform, as_points
from ._differences import gradient_by_differences
from ._geography import check_order

EARTH_RADIUS = 6371.0088  # The mean radius, in kilometres.
ROW_BLOCK = 8192  # Points whose low-rank sides or potentials are worked out at once.

# The potential at (n, d) points, its (n, d) gradient, and the energy.
Potentials = tuple[Callable[[Array], Array], Callable[[Array], Array], float]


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

    def __init_subclass__(cls, **options: Any) -> None:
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
        right = left if y is None else as_points(y, "y", dim=left.shape[1], empty=True, like=x)
        return kernel_matrix(self, left, right)

    def diagonal(self, x: Array) -> Array:
        """The (n,) values k(x_i, x_i) for a float array x (n, d)."""
        parts = [self.matrix(x[rows], x[rows]).diagonal() for rows in blocks(len(x), 64)]
        return np.concatenate([np.zeros(0), *parts])

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        """The (n, d) gradient in x of sum(coefficients * k(x, y)); by default, central differences."""
        return gradient_by_differences(self.matrix, x, y, coefficients)

    def on(self, columns: Sequence[int]) -> "Kernel":
        """This kernel reading only `columns` of the points; the others can carry covariates."""
        return _algebra.Columns(self, columns)

    def on_sphere(self, *, radius: float = EARTH_RADIUS) -> "Kernel":
        """This kernel on chordal distance, for points that start with longitude and latitude in degrees.

        Lengths are in the unit of `radius`: kilometres on the Earth by default. Further columns are
        not read. Any kernel that is valid in three dimensions stays valid.
        """
        return _algebra.Sphere(self, as_number(radius, "radius"))

    @property
    def parameters(self) -> dict[str, float]:
        """The lengths and variances by name. Parts of a sum or product are numbered: "1.variance"."""
        found = {}
        for name in self._numbers:
            value = getattr(self, name)
            if np.ndim(value):
                found.update({f"{name}[{axis}]": float(item) for axis, item in enumerate(value)})
            else:
                found[name] = float(value)
        return found

    def with_parameters(self, values: Mapping[str, float]) -> "Kernel":
        """A copy with some of `parameters` replaced."""
        clone, current = copy.copy(self), self._replaced(values)
        if any(name.partition("[")[0] not in self._numbers for name in values):
            raise InputError(f"{self!r} lists parameters of its own, so it needs a with_parameters method.")
        for name in self._numbers:
            axes = [value for key, value in current.items() if key.startswith(f"{name}[")]
            setattr(clone, name, np.array(axes) if axes else current[name])
        return clone

    def _replaced(self, values: Mapping[str, float]) -> dict[str, float]:
        current = self.parameters
        if unknown := sorted(set(values) - set(current)):
            raise InputError(f"{self!r} has no parameter {unknown[0]!r}; its parameters are {list(current)}.")
        return current | {name: as_number(value, name) for name, value in values.items()}

    def site_coordinates(self, x: Array) -> Array:
        """The coordinates that tell (n, d) points apart, and in which their spacing is measured."""
        return x

    def axis_factors(self, dim: int) -> "list[Kernel] | None":
        """`dim` kernels of one axis each whose product is this kernel, or None. They give exact spectra on grids."""
        return [self] if dim == 1 else None

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        """Closed forms under a measure, or None: functions for the potential and its gradient, and the energy.

        The functions map (n, d) points to (n,) and (n, d) arrays. On a box of several axes, the default
        multiplies the closed forms of the `axis_factors`.
        """
        if not isinstance(measure, Uniform) or measure.dim == 1 or not (factors := self.axis_factors(measure.dim)):
            return None
        sides = map(Uniform, measure.lower, measure.upper)
        axes = [forms for k, side in zip(factors, sides, strict=True) if (forms := k.closed_potential(side))]
        if len(axes) < measure.dim:
            return None

        def per_axis(x: Array) -> Array:
            return np.array([forms[0](x[:, [axis]]) for axis, forms in enumerate(axes)])

        def gradient(x: Array) -> Array:
            values = per_axis(x)
            return np.hstack(
                [f[1](x[:, [i]]) * np.delete(values, i, 0).prod(axis=0)[:, None] for i, f in enumerate(axes)]
            )

        return lambda x: per_axis(x).prod(axis=0), gradient, float(np.prod([forms[2] for forms in axes]))

    def split_low_rank(self, x: Array) -> "tuple[Kernel, Array, Array] | None":
        """`(plain, left, right)` if k(x, y) = plain(x, y) - left(x) @ right(y).T, with the (n, q) sides at x.

        Large matrices then work out each point's sides once.
        """
        return None

    def __add__(self, other: Any) -> "Kernel":
        if isinstance(other, Real):
            return self if other == 0 else _algebra.Sum(self, _algebra.Constant(float(other)))
        return _algebra.Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Any) -> "Kernel":
        if isinstance(other, Real):
            return _algebra.Product(self, _algebra.Constant(as_number(other, "a kernel's factor")))
        return _algebra.Product(self, other) if isinstance(other, Kernel) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        shown = (f"{name}={np.round(getattr(self, name), 12).tolist()}" for name in self._numbers)
        return f"{type(self).__name__}({', '.join(shown)})"


def kernel_matrix(kernel: Kernel, x: Array, y: Array) -> Array:
    """`kernel.matrix` in blocks that fit the cache, so that temporaries stay small."""
    if not len(x) or not len(y):
        return np.zeros((len(x), len(y)))
    if len(x) * len(y) <= CACHE_ENTRIES:
        return kernel.matrix(x, y)
    check_memory(len(x), len(y), "This kernel matrix", "Use fewer points, or take them in blocks.")
    if kernel.split_low_rank(x[:1]) is not None:
        return kernel.matrix(x, y)
    out = np.empty((len(x), len(y)))
    width = min(len(y), max(512, CACHE_ENTRIES // len(x)), 16384)
    for columns in blocks(len(y), width):
        for rows in blocks(len(x), CACHE_ENTRIES // width):
            out[rows, columns] = kernel.matrix(x[rows], y[columns])
    return out


def locations(kernel: Kernel, x: Array) -> Array:
    """The kernel's `site_coordinates`, or the points themselves if it reads none."""
    found = kernel.site_coordinates(x)
    return found if found.shape[1] else x


from . import _algebra  # noqa: E402  Its classes derive from Kernel, whose operators build them.
