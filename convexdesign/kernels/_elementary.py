"""Kernels that need no distance: a constant, a nugget, and any function of two arrays of points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_array, as_number
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel
from ._closed_forms import ClosedForms, ClosedFormsTuple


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
        # The first axis carries the variance.
        unit_factors = [Constant()] * (dim - 1)
        return [self, *unit_factors]

    def site_coordinates(self, x: Array) -> Array:
        # No column tells points apart.
        return x[:, :0]

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple:
        def potential(x: Array) -> Array:
            return np.full(len(x), self.variance)

        return ClosedForms(potential, gradient=np.zeros_like, energy=self.variance)


class Nugget(Constant):
    """k(x, y) = variance where x and y coincide, else 0: variation that is part of what is predicted."""

    # A new `matrix` withdraws the inherited shortcuts. These two still hold, so they are stated again.
    diagonal = Constant.diagonal
    gradient = Constant.gradient

    def matrix(self, x: Array, y: Array) -> Array:
        # Axis by axis, no (n, m, d) array is needed.
        coincide = x[:, :1] == y[:, 0]
        for axis in range(1, x.shape[1]):
            coincide &= x[:, axis, None] == y[:, axis]
        return self.variance * coincide

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        unit_factors = [Nugget()] * (dim - 1)
        return [self, *unit_factors]

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple:
        # A continuous measure gives a single point no mass.
        def potential(x: Array) -> Array:
            return np.zeros(len(x))

        return ClosedForms(potential, gradient=np.zeros_like, energy=0.0)


class Function(Kernel):
    """A kernel from `function(x, y)`, which maps (n, d) and (m, d) arrays to the (n, m) matrix.

    `check` tests that it is a valid covariance.
    """

    def __init__(self, function: Callable[[Array, Array], ArrayLike], *, conditional: bool = False) -> None:
        if not callable(function):
            raise InputError(f"function is {function!r}; give a function of two arrays of points.")
        self.function = function
        self.conditional = conditional

    def matrix(self, x: Array, y: Array) -> Array:
        values = as_array(self.function(x, y), "the kernel function's result")
        if values.shape != (len(x), len(y)):
            raise InputError(
                f"The kernel function returned shape {values.shape} for {len(x)} and {len(y)} points; "
                f"it must return the whole ({len(x)}, {len(y)}) matrix."
            )
        # Callers write into the matrix, and the function may have returned an array that it keeps.
        return values.copy()

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", self.function)
        return f"Function({name})"
