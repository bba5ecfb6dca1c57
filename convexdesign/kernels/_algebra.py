"""Kernels that are made of others, and their sums and products."""

import copy
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeGuard

import numpy as np

from .._support.checks import Array
from .._support.linalg import row_labels
from ..errors import InputError
from ..space import Normal, Uniform
from ._base import Kernel
from ._closed_forms import ClosedFormsTuple, closed_forms_of, scaled_sum
from ._elementary import Constant


class CompositeKernel(Kernel):
    """A kernel made of `parts`, whose parameters are theirs.

    If there are several parts, each one's parameters start with its number, as in "1.variance".
    """

    parts: tuple[Kernel, ...]

    def __init__(self, *parts: Kernel) -> None:
        self.parts = parts
        self.conditional = any(part.conditional for part in parts)
        self.singular = any(part.singular for part in parts)
        self.lonlat_columns = None
        for part in parts:
            if part.lonlat_columns:
                self.lonlat_columns = part.lonlat_columns
                break

    def _prefix(self, number: int) -> str:
        """What stands before the names of one part's parameters."""
        if len(self.parts) == 1:
            return ""
        return f"{number}."

    @property
    def parameters(self) -> dict[str, float]:
        parameters = {}
        for number, part in enumerate(self.parts):
            prefix = self._prefix(number)
            for name, value in part.parameters.items():
                parameters[prefix + name] = value
        return parameters

    def with_parameters(self, values: Mapping[str, float]) -> Kernel:
        checked = self._updated_parameters(values)
        parts = []
        for number, part in enumerate(self.parts):
            prefix = self._prefix(number)
            changes = {name.removeprefix(prefix): checked[name] for name in values if name.startswith(prefix)}
            if changes:
                part = part.with_parameters(changes)
            parts.append(part)
        clone = copy.copy(self)
        clone.parts = tuple(parts)
        return clone

    def site_coordinates(self, x: Array) -> Array:
        coordinates = x[:, :0]
        for part in self.parts:
            coordinates = _union_of_columns(coordinates, part.site_coordinates(x))
        return coordinates


def _union_of_columns(first: Array, second: Array) -> Array:
    """The columns of `first`, and then those of `second` that are not among them."""
    if second.size == 0:
        return first
    if first.size == 0:
        return second
    count = first.shape[1]
    # Each column is labelled with the position of the first that equals it.
    labels = row_labels(np.hstack([first, second]).T)
    is_new = labels[count:] >= count
    return np.hstack([first, second[:, is_new]])


class Sum(CompositeKernel):
    """k_1(x, y) + k_2(x, y) + ..."""

    def __init__(self, *parts: Kernel) -> None:
        # Nested sums are flattened, so the terms of a + b + c are numbered 0, 1 and 2.
        terms: list[Kernel] = []
        for part in parts:
            if isinstance(part, Sum):
                terms.extend(part.parts)
            else:
                terms.append(part)
        super().__init__(*terms)

    def matrix(self, x: Array, y: Array) -> Array:
        return reduce(np.add, (part.matrix(x, y) for part in self.parts))

    def diagonal(self, x: Array) -> Array:
        return reduce(np.add, (part.diagonal(x) for part in self.parts))

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        return reduce(np.add, (part.gradient(x, y, coefficients) for part in self.parts))

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple | None:
        by_part = [closed_forms_of(part, measure) for part in self.parts]
        terms = [forms for forms in by_part if forms is not None]
        if len(terms) < len(self.parts):
            return None
        return scaled_sum(terms)

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        """A sum is a product if all its parts vary along the same one axis."""
        by_part = [part.axis_factors(dim) for part in self.parts]
        factorisations = [factors for factors in by_part if factors]
        if len(factorisations) < len(self.parts):
            return None

        varying_axes = set()
        for factors in factorisations:
            for axis, factor in enumerate(factors):
                if not _is_constant(factor):
                    varying_axes.add(axis)
        if len(varying_axes) > 1:
            return None

        # Each part's constant factors move onto that axis, which then carries the whole sum.
        terms = [reduce(_simplified_product, factors) for factors in factorisations]
        varying_axis = max(varying_axes, default=0)
        result: list[Kernel] = [Constant() for _ in range(dim)]
        result[varying_axis] = Sum(*terms)
        return result

    def on(self, columns: Sequence[int]) -> Kernel:
        # It stays a sum, and so keeps the closed forms of its terms.
        terms = [part.on(columns) for part in self.parts]
        return Sum(*terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Product(CompositeKernel):
    """left(x, y) * right(x, y). A multiple of a kernel is its product with a `Constant`."""

    def __init__(self, left: Kernel, right: Kernel) -> None:
        super().__init__(left, right)
        is_multiple = _is_constant(left) or _is_constant(right)
        if self.conditional and not is_multiple:
            raise InputError(
                f"{left!r} * {right!r} is not a kernel: a conditionally positive kernel stays so only "
                "when it is multiplied by a number. Use DistanceInduced in a product."
            )

    def matrix(self, x: Array, y: Array) -> Array:
        left, right = self.parts
        left_values = left.matrix(x, y)
        right_values = right.matrix(x, y)
        return left_values * right_values

    def diagonal(self, x: Array) -> Array:
        left, right = self.parts
        return left.diagonal(x) * right.diagonal(x)

    def gradient(self, x: Array, y: Array, coefficients: Array) -> Array:
        # The product rule: while one factor varies, the other's values are part of the coefficients.
        left, right = self.parts
        through_left = left.gradient(x, y, coefficients * right.matrix(x, y))
        through_right = right.gradient(x, y, coefficients * left.matrix(x, y))
        return through_left + through_right

    def axis_factors(self, dim: int) -> list[Kernel] | None:
        left, right = self.parts
        left_factors = left.axis_factors(dim)
        right_factors = right.axis_factors(dim)
        if left_factors is None or right_factors is None:
            return None
        return list(map(_simplified_product, left_factors, right_factors))

    def closed_potential(self, measure: Uniform | Normal) -> ClosedFormsTuple | None:
        left, right = self.parts
        # A multiple has closed forms wherever its kernel has. Any other product must factor over the axes.
        for multiplier, kernel in ((left, right), (right, left)):
            if _is_constant(multiplier):
                forms = closed_forms_of(kernel, measure)
                if forms is not None:
                    return scaled_sum([forms], multiplier.variance)
        return super().closed_potential(measure)

    def __repr__(self) -> str:
        shown = []
        for part in self.parts:
            if isinstance(part, Sum):
                shown.append(f"({part!r})")
            else:
                shown.append(repr(part))
        return " * ".join(shown)


def _is_constant(kernel: Kernel) -> TypeGuard[Constant]:
    # Subclasses do not count: a Nugget is one.
    return type(kernel) is Constant


def _simplified_product(left: Kernel, right: Kernel) -> Kernel:
    """The product, without factors of 1 and with constants joined."""
    if _is_constant(left) and _is_constant(right):
        return Constant(left.variance * right.variance)
    if _is_constant(left) and left.variance == 1:
        return right
    if _is_constant(right) and right.variance == 1:
        return left
    return Product(left, right)
