"""The kernel interface and its algebra."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from .._checks import Array, as_array, as_indices, as_number, as_points
from .._linalg import CACHE_ENTRIES, blocks, row_labels
from ..errors import InputError
from ._geography import check_order

EARTH_RADIUS = 6371.0088  # The mean radius, in kilometres.


class Kernel(ABC):
    """A covariance function k(x, y). Kernels add, multiply, and scale by positive numbers.

    A new kernel implements `matrix`; `diagonal` and `gradient` are optional fast paths. It sets
    `conditional` if it is positive definite only on weights that sum to zero, and `singular` if
    k(x, x) is infinite.
    """

    conditional: bool = False
    singular: bool = False
    _magnitude = 0.0  # Of the terms that cancelled to give this kernel, whose rounding errors it carries.
    _numbers: tuple[str, ...] = ()  # The attributes that are positive parameters.
    __array_ufunc__ = None  # Makes `numpy_number * kernel` call __rmul__.

    @abstractmethod
    def matrix(self, x: Array, y: Array) -> Array:
        """The (n, m) values for float arrays x (n, d) and y (m, d), as a new array."""

    def __call__(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """The (n, m) matrix k(x_i, y_j) for any points; `k(x)` is `k(x, x)`. Costs O(n m d)."""
        check_order(self, x, "x")
        left = as_points(x, "x", empty=True)
        return self._gram(left, left if y is None else as_points(y, "y", dim=left.shape[1], empty=True, like=x))

    def diagonal(self, x: Array) -> Array:
        """The (n,) values k(x_i, x_i) for a float array x (n, d)."""
        parts = [self.matrix(x[rows], x[rows]).diagonal() for rows in blocks(len(x), 64)]
        return np.concatenate([np.zeros(0), *parts])

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        """The (n, d) gradient in x of sum(coefficients * k(x, y)); by default, central differences."""
        spread = np.ptp(np.vstack([x, y]), axis=0)
        steps = np.diag(1e-6 * np.where(spread > 0, spread, 1.0))
        return np.column_stack(
            [
                (coefficients * (self.matrix(x + h, y) - self.matrix(x - h, y))).sum(axis=1) / (2 * h.sum())
                for h in steps
            ]
        )

    def on(self, columns: Sequence[int]) -> "Kernel":
        """This kernel reading only `columns` of the points; the others can carry covariates."""
        return Columns(self, columns)

    def on_sphere(self, *, radius: float = EARTH_RADIUS) -> "Kernel":
        """This kernel on chordal distance, for points that start with longitude and latitude in degrees.

        Lengths are in the unit of `radius`: kilometres on the Earth by default. Further columns are
        not read. Any kernel that is valid in three dimensions stays valid.
        """
        return Sphere(self, as_number(radius, "radius"))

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
        current = self.parameters
        if unknown := sorted(set(values) - set(current)):
            raise InputError(f"{self!r} has no parameter {unknown[0]!r}; its parameters are {list(current)}.")
        return self._rebuilt([as_number(values[k], k) if k in values else v for k, v in current.items()])

    def _rebuilt(self, values: list[float]) -> "Kernel":
        clone, rest = copy.copy(self), iter(values)
        for name in self._numbers:
            old = getattr(self, name)
            setattr(clone, name, np.array([next(rest) for _ in old]) if np.ndim(old) else next(rest))
        return clone

    def _gram(self, x: Array, y: Array) -> Array:
        """`matrix` in blocks that fit the cache, so that temporaries stay small."""
        if 0 < len(x) * len(y) <= CACHE_ENTRIES:
            return self.matrix(x, y)
        out = np.empty((len(x), len(y)))
        width = min(len(y), max(512, CACHE_ENTRIES // max(len(x), 1)), 16384)
        for columns in blocks(len(y), width):
            for rows in blocks(len(x), CACHE_ENTRIES // width):
                out[rows, columns] = self.matrix(x[rows], y[columns])
        return out

    def _factors(self, dim: int) -> "list[Kernel] | None":
        """One-dimensional kernels whose product across axes is this kernel, if there are any."""
        return [self] if dim == 1 else None

    def _locations(self, x: Array) -> Array:
        """The coordinates in which distances between sites are measured."""
        return x

    @property
    def _lonlat(self) -> tuple[int, int] | None:
        """The columns that are read as longitude and latitude, if any are."""
        return None

    def _interval(self, lower: float, upper: float) -> "Interval | None":
        """The closed forms of this one-dimensional kernel under the uniform measure, if it has them."""
        return None

    def __add__(self, other: Any) -> "Kernel":
        if isinstance(other, Real):
            return self if other == 0 else Sum(self, Constant(float(other)))
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Any) -> "Kernel":
        if isinstance(other, Real):
            return Product(self, Constant(as_number(other, "a kernel's factor")))
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        shown = (f"{name}={np.round(getattr(self, name), 12).tolist()}" for name in self._numbers)
        return f"{type(self).__name__}({', '.join(shown)})"


# On one axis: the potential, its derivative, and the energy.
Interval = tuple[Callable[[Array], Array], Callable[[Array], Array], float]


class Constant(Kernel):
    """k(x, y) = variance: a random level that all points share."""

    _numbers = ("variance",)

    def __init__(self, variance: float = 1.0) -> None:
        self.variance = as_number(variance, "variance", zero=True)

    def matrix(self, x: Array, y: Array) -> Array:
        return np.full((len(x), len(y)), self.variance)

    def diagonal(self, x: Array) -> Array:
        return np.full(len(x), self.variance)

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        return np.zeros(x.shape)

    def _factors(self, dim: int) -> list[Kernel] | None:
        return [self, *[Constant()] * (dim - 1)]

    def _locations(self, x: Array) -> Array:
        return x[:, :0]

    def _interval(self, lower: float, upper: float) -> Interval:
        return lambda t: np.full(len(t), self.variance), np.zeros_like, self.variance


class Nugget(Constant):
    """k(x, y) = variance where x and y coincide, else 0: variation that is part of what is predicted."""

    def matrix(self, x: Array, y: Array) -> Array:
        equal = x[:, :1] == y[:, 0]
        for axis in range(1, x.shape[1]):
            equal &= x[:, axis, None] == y[:, axis]
        return self.variance * equal

    def _factors(self, dim: int) -> list[Kernel] | None:
        return [self, *[Nugget()] * (dim - 1)]

    def _interval(self, lower: float, upper: float) -> Interval:
        return np.zeros_like, np.zeros_like, 0.0


class Function(Kernel):
    """A kernel from `function(x, y)`, which maps (n, d) and (m, d) arrays to the (n, m) matrix.

    `check` tests that it is a valid covariance.
    """

    def __init__(self, function: Callable[[Array, Array], ArrayLike], *, conditional: bool = False) -> None:
        if not callable(function):
            raise InputError(f"function is {function!r}; give a function of two arrays of points.")
        self.function, self.conditional = function, conditional

    def matrix(self, x: Array, y: Array) -> Array:
        values = as_array(self.function(x, y), "the kernel function's result")
        if values.shape != (len(x), len(y)):
            raise InputError(
                f"The kernel function returned shape {values.shape} for {len(x)} and {len(y)} points; "
                f"it must return the whole ({len(x)}, {len(y)}) matrix."
            )
        return values.copy()

    def __repr__(self) -> str:
        return f"Function({getattr(self.function, '__name__', self.function)})"


class Composite(Kernel):
    """A kernel made of others, whose parameters are theirs."""

    parts: tuple[Kernel, ...]

    def __init__(self, *parts: Kernel) -> None:
        self.parts = parts
        self.conditional = any(part.conditional for part in parts)
        self.singular = any(part.singular for part in parts)

    @property
    def parameters(self) -> dict[str, float]:
        if len(self.parts) == 1:
            return self.parts[0].parameters
        return {f"{i}.{k}": v for i, part in enumerate(self.parts) for k, v in part.parameters.items()}

    def _rebuilt(self, values: list[float]) -> Kernel:
        clone, rest = copy.copy(self), iter(values)
        clone.parts = tuple(part._rebuilt([next(rest) for _ in part.parameters]) for part in self.parts)
        return clone

    @property
    def _lonlat(self) -> tuple[int, int] | None:
        return next((pair for part in self.parts if (pair := part._lonlat)), None)

    def _locations(self, x: Array) -> Array:
        # The union of the parts' coordinates: a column that two parts read counts once.
        union = x[:, :0]
        for part in self.parts:
            more = part._locations(x)
            if more.size:
                seen = row_labels(np.hstack([union, more]).T)[union.shape[1] :] if union.size else None
                union = more if seen is None else np.hstack([union, more[:, seen >= union.shape[1]]])
        return union


class Sum(Composite):
    def __init__(self, *parts: Kernel) -> None:
        super().__init__(*(p for part in parts for p in (part.parts if isinstance(part, Sum) else [part])))

    def matrix(self, x: Array, y: Array) -> Array:
        return reduce(np.add, (part.matrix(x, y) for part in self.parts))

    def diagonal(self, x: Array) -> Array:
        return reduce(np.add, (part.diagonal(x) for part in self.parts))

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        return reduce(np.add, (part.gradient(x, y, coefficients) for part in self.parts))

    def on(self, columns: Sequence[int]) -> Kernel:
        return Sum(*(part.on(columns) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Product(Composite):
    def __init__(self, left: Kernel, right: Kernel) -> None:
        super().__init__(left, right)
        if self.conditional and Constant not in (type(left), type(right)):
            raise InputError(
                f"{left!r} * {right!r} is not a kernel: a conditionally positive kernel stays so only "
                "when it is multiplied by a number. Use DistanceInduced in a product."
            )

    def matrix(self, x: Array, y: Array) -> Array:
        left, right = (part.matrix(x, y) for part in self.parts)
        return left * right

    def diagonal(self, x: Array) -> Array:
        return self.parts[0].diagonal(x) * self.parts[1].diagonal(x)

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        left, right = self.parts
        return left.gradient(x, y, coefficients * right.matrix(x, y)) + right.gradient(
            x, y, coefficients * left.matrix(x, y)
        )

    def _factors(self, dim: int) -> list[Kernel] | None:
        left, right = (part._factors(dim) for part in self.parts)
        return None if left is None or right is None else [Product(a, b) for a, b in zip(left, right, strict=True)]

    def _interval(self, lower: float, upper: float) -> Interval | None:
        for level, other in (self.parts, self.parts[::-1]):
            if type(level) is Constant and (forms := other._interval(lower, upper)):
                return scaled_interval(forms, level.variance)
        return None

    def __repr__(self) -> str:
        return " * ".join(f"({part!r})" if isinstance(part, Sum) else repr(part) for part in self.parts)


def scaled_interval(forms: Interval, factor: float) -> Interval:
    return lambda t: factor * forms[0](t), lambda t: factor * forms[1](t), factor * forms[2]


class Mapped(Composite):
    """A kernel applied to transformed points."""

    @abstractmethod
    def _map(self, x: Array) -> Array: ...

    def matrix(self, x: Array, y: Array) -> Array:
        return self.parts[0].matrix(self._map(x), self._map(y))

    def diagonal(self, x: Array) -> Array:
        return self.parts[0].diagonal(self._map(x))

    def _locations(self, x: Array) -> Array:
        return self.parts[0]._locations(self._map(x))


class Columns(Mapped):
    def __init__(self, kernel: Kernel, columns: Sequence[int]) -> None:
        super().__init__(kernel)
        self.columns = as_indices(np.atleast_1d(columns), "columns", None)
        if len(set(self.columns)) != len(self.columns) or not len(self.columns):
            raise InputError(f"columns is {columns!r}; list at least one column, and each once.")

    def _map(self, x: Array) -> Array:
        if self.columns.max() >= x.shape[1]:
            raise InputError(
                f"The kernel reads column {self.columns.max()}, but the points have {x.shape[1]} column(s), "
                "counted from 0."
            )
        return x[:, self.columns]

    @property
    def _lonlat(self) -> tuple[int, int] | None:
        if (pair := self.parts[0]._lonlat) is None or max(pair) >= len(self.columns):
            return None
        return int(self.columns[pair[0]]), int(self.columns[pair[1]])

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        out = np.zeros(x.shape)
        out[:, self.columns] = self.parts[0].gradient(self._map(x), self._map(y), coefficients)
        return out

    def _factors(self, dim: int) -> list[Kernel] | None:
        self._map(np.zeros((0, dim)))
        inner = self.parts[0]._factors(len(self.columns))
        if inner is None:
            return None
        by_axis = dict(zip(self.columns.tolist(), inner, strict=True))
        return [by_axis.get(axis, Constant()) for axis in range(dim)]

    def __repr__(self) -> str:
        return f"({self.parts[0]!r}).on({self.columns.tolist()})"


class Sphere(Mapped):
    def __init__(self, kernel: Kernel, radius: float) -> None:
        super().__init__(kernel)
        self.radius = radius

    @property
    def _lonlat(self) -> tuple[int, int]:
        return 0, 1

    def _map(self, x: Array) -> Array:
        if x.shape[1] < 2 or (np.abs(x[:, 1]) > 90).any():
            raise InputError(
                "On a sphere, points start with longitude and then latitude, in degrees, and latitudes lie "
                "between -90 and 90. Are the two columns swapped, or in metres?"
            )
        # Sines in degrees are exact at multiples of 90, so each pole is one point, and so is 180 E = 180 W.
        lon, lat = np.round(np.mod(x[:, 0], 360), 11), x[:, 1]
        return self.radius * np.column_stack([cosdg(lat) * cosdg(lon), cosdg(lat) * sindg(lon), sindg(lat)])

    def __repr__(self) -> str:
        return f"({self.parts[0]!r}).on_sphere(radius={self.radius})"


def locations(kernel: Kernel, x: Array) -> Array:
    """The coordinates that tell sites apart: the columns that the kernel reads, in space if on a sphere."""
    found = kernel._locations(x)
    return found if found.shape[1] else x
