"""White noise: a nugget that every measurement draws anew.

A kernel sees only coordinates, so it cannot tell a measurement from its replicate at the same site. White noise is
therefore computed as a nugget, and afterwards taken out of the covariances between replicates.
"""

import copy

import numpy as np

from .._support.checks import Array
from ._algebra import CompositeKernel
from ._base import Kernel, kernel_matrix
from ._elementary import Constant, Nugget


class White(Nugget):
    """scikit-learn's `WhiteKernel`: a `Nugget`, except that replicates at one site do not share it."""


class _Difference(Kernel):
    """whole(x, y) - rest(x, y)."""

    def __init__(self, whole: Kernel, rest: Kernel) -> None:
        self.whole = whole
        self.rest = rest

    def matrix(self, x: Array, y: Array) -> Array:
        return self.whole.matrix(x, y) - self.rest.matrix(x, y)

    def diagonal(self, x: Array) -> Array:
        return self.whole.diagonal(x) - self.rest.diagonal(x)


def white_part(kernel: Kernel) -> Kernel | None:
    """What `White` terms add to a kernel, through any sums, products and powers; None if it has none."""
    rest = _without_white(kernel)
    if rest is kernel:
        return None
    return _Difference(kernel, rest)


def _without_white(kernel: Kernel) -> Kernel:
    """A copy with zero in place of every `White`; the same object if there is none."""
    if isinstance(kernel, White):
        return Constant(0.0)
    if not isinstance(kernel, CompositeKernel):
        return kernel
    parts = tuple(map(_without_white, kernel.parts))
    if all(new is old for new, old in zip(parts, kernel.parts, strict=True)):
        return kernel
    clone = copy.copy(kernel)
    clone.parts = parts
    return clone


def unshare(gram: Array, white: Kernel | None, sites: Array) -> Array:
    """Take the `white` part out of the covariances between replicates, in place, and return their positions.

    `gram` is the (n, n) matrix of a kernel at the (n, d) `sites`, and `white` is that kernel's `white_part`.
    """
    if white is None:
        return np.zeros(0, np.intp)
    shared = kernel_matrix(white, sites, sites)
    # Each measurement keeps the noise in its own variance.
    np.fill_diagonal(shared, 0.0)
    gram -= shared
    return np.flatnonzero(shared.any(axis=1))
