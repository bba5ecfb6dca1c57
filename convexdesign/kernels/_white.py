"""White noise: a nugget that every measurement draws anew."""

import copy

import numpy as np

from .._support.checks import Array
from ._algebra import Composite, Constant, Nugget
from ._base import Kernel, kernel_matrix


class White(Nugget):
    """scikit-learn's `WhiteKernel`: a `Nugget`, except that replicates at one site do not share it."""


class _Difference(Kernel):
    def __init__(self, whole: Kernel, rest: Kernel) -> None:
        self.whole, self.rest = whole, rest

    def matrix(self, x: Array, y: Array) -> Array:
        return self.whole.matrix(x, y) - self.rest.matrix(x, y)

    def diagonal(self, x: Array) -> Array:
        return self.whole.diagonal(x) - self.rest.diagonal(x)


def _without_white(kernel: Kernel) -> Kernel:
    if isinstance(kernel, White):
        return Constant(0.0)
    if not isinstance(kernel, Composite):
        return kernel
    parts = tuple(map(_without_white, kernel.parts))
    if all(new is old for new, old in zip(parts, kernel.parts, strict=True)):
        return kernel
    clone = copy.copy(kernel)
    clone.parts = parts
    return clone


def white_part(kernel: Kernel) -> Kernel | None:
    """What `White` terms add to a kernel, through any sums, products and powers; None if it has none."""
    return None if (rest := _without_white(kernel)) is kernel else _Difference(kernel, rest)


def unshare(gram: Array, white: Kernel | None, sites: Array) -> Array:
    """Take the `white` part out of the covariances between replicates, in place, and return their positions."""
    if white is None:
        return np.zeros(0, np.intp)
    shared = kernel_matrix(white, sites, sites)
    np.fill_diagonal(shared, 0.0)
    gram -= shared
    return np.flatnonzero(shared.any(axis=1))
