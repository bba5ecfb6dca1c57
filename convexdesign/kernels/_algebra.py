"""Constants, sums and products of kernels, and kernels on chosen columns or on the sphere."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from .._support.checks import Array, as_array, as_indices, as_number
from .._support.linalg import row_labels
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel, Potentials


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

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        return [self, *[Constant()] * (dim - 1)]

    def site_coordinates(self, x: Array) -> Array:
        return x[:, :0]

    def closed_potential(self, measure: Uniform | Normal) -> Potentials:
        return lambda x: np.full(len(x), self.variance), np.zeros_like, self.variance


class Nugget(Constant):
    """k(x, y) = variance where x and y coincide, else 0: variation that is part of what is predicted."""

    def matrix(self, x: Array, y: Array) -> Array:
        equal = x[:, :1] == y[:, 0]
        for axis in range(1, x.shape[1]):
            equal &= x[:, axis, None] == y[:, axis]
        return self.variance * equal

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        return [self, *[Nugget()] * (dim - 1)]

    def closed_potential(self, measure: Uniform | Normal) -> Potentials:
        return lambda x: np.zeros(len(x)), np.zeros_like, 0.0

    diagonal, gradient = Constant.diagonal, Constant.gradient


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
        self.lonlat_columns = next((part.lonlat_columns for part in parts if part.lonlat_columns), None)

    @property
    def parameters(self) -> dict[str, float]:
        if len(self.parts) == 1:
            return self.parts[0].parameters
        return {f"{i}.{k}": v for i, part in enumerate(self.parts) for k, v in part.parameters.items()}

    def with_parameters(self, values: Mapping[str, float]) -> Kernel:
        clone, checked, parts = copy.copy(self), self._replaced(values), []
        for i, part in enumerate(self.parts):
            prefix = f"{i}." * (len(self.parts) > 1)
            own = {name.removeprefix(prefix): checked[name] for name in values if name.startswith(prefix)}
            parts.append(part.with_parameters(own) if own else part)
        clone.parts = tuple(parts)
        return clone

    def site_coordinates(self, x: Array) -> Array:
        # The union of the parts' coordinates: a column that two parts read counts once.
        union = x[:, :0]
        for part in self.parts:
            more = part.site_coordinates(x)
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

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        parts = [forms for part in self.parts if (forms := part.closed_potential(measure))]
        return _combined(parts) if len(parts) == len(self.parts) else None

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        """A sum is a product if all its parts vary along the same one axis."""
        parts = [factors for part in self.parts if (factors := part.axis_factors(dim))]
        varying = {axis for factors in parts for axis, one in enumerate(factors) if type(one) is not Constant}
        if len(parts) < len(self.parts) or len(varying) > 1:
            return None
        total = Sum(*(reduce(_times, factors) for factors in parts))
        return [total if axis == max(varying, default=0) else Constant() for axis in range(dim)]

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

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        left, right = (part.axis_factors(dim) for part in self.parts)
        return None if left is None or right is None else list(map(_times, left, right))

    def closed_potential(self, measure: Uniform | Normal) -> Potentials | None:
        for level, other in (self.parts, self.parts[::-1]):
            if type(level) is Constant and (forms := other.closed_potential(measure)):
                return _combined([forms], level.variance)
        return super().closed_potential(measure)

    def __repr__(self) -> str:
        return " * ".join(f"({part!r})" if isinstance(part, Sum) else repr(part) for part in self.parts)


def _times(left: Kernel, right: Kernel) -> Kernel:
    """The product, without factors of 1 and with constants joined."""
    for level, other in ((left, right), (right, left)):
        if type(level) is Constant and type(other) is Constant:
            return Constant(level.variance * other.variance)
        if type(level) is Constant and level.variance == 1:
            return other
    return Product(left, right)


def _combined(parts: Sequence[Potentials], factor: float = 1.0) -> Potentials:
    """The closed forms of a multiple of a sum."""
    return (
        lambda x: factor * np.sum([part[0](x) for part in parts], axis=0),
        lambda x: factor * np.sum([part[1](x) for part in parts], axis=0),
        factor * sum(part[2] for part in parts),
    )


class Mapped(Composite):
    """A kernel applied to transformed points."""

    @abstractmethod
    def _map(self, x: Array) -> Array: ...

    def matrix(self, x: Array, y: Array) -> Array:
        return self.parts[0].matrix(self._map(x), self._map(y))

    def diagonal(self, x: Array) -> Array:
        return self.parts[0].diagonal(self._map(x))

    def site_coordinates(self, x: Array) -> Array:
        return self.parts[0].site_coordinates(self._map(x))


def reader_of(kernel: Kernel, name: str, x: Array) -> tuple[Kernel, Array]:
    """The part of a kernel that holds the parameter `name`, and the points as that part receives them."""
    if isinstance(kernel, Composite):
        number, _, name = name.partition(".") if len(kernel.parts) > 1 else ("0", "", name)
        return reader_of(kernel.parts[int(number)], name, kernel._map(x) if isinstance(kernel, Mapped) else x)
    split = kernel.split_low_rank(x[:1])
    return reader_of(split[0], name, x) if split and name in split[0].parameters else (kernel, x)


class Columns(Mapped):
    def __init__(self, kernel: Kernel, columns: Sequence[int]) -> None:
        super().__init__(kernel)
        self.columns = as_indices(np.atleast_1d(columns), "columns", None)
        if len(set(self.columns)) != len(self.columns) or not len(self.columns):
            raise InputError(f"columns is {columns!r}; list at least one column, and each once.")
        if (pair := self.lonlat_columns) is not None:
            self.lonlat_columns = tuple(self.columns[list(pair)].tolist()) if max(pair) < len(self.columns) else None

    def _map(self, x: Array) -> Array:
        if self.columns.max() >= x.shape[1]:
            raise InputError(
                f"The kernel reads column {self.columns.max()}, but the points have {x.shape[1]} column(s), "
                "counted from 0."
            )
        return x[:, self.columns]

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        out = np.zeros(x.shape)
        out[:, self.columns] = self.parts[0].gradient(self._map(x), self._map(y), coefficients)
        return out

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        self._map(np.zeros((0, dim)))
        inner = self.parts[0].axis_factors(len(self.columns))
        if inner is None:
            return None
        by_axis = dict(zip(self.columns.tolist(), inner, strict=True))
        return [by_axis.get(axis, Constant()) for axis in range(dim)]

    def __repr__(self) -> str:
        return f"({self.parts[0]!r}).on({self.columns.tolist()})"


class Sphere(Mapped):
    def __init__(self, kernel: Kernel, radius: float) -> None:
        super().__init__(kernel)
        self.radius, self.lonlat_columns = radius, (0, 1)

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
