"""A check for one's own kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..errors import InputError
from ..space import Uniform, as_points
from ._adapters import as_kernel
from ._base import Kernel
from ._potentials import stand_in

_NUMERIC = 1e-3  # Differences and quasi-Monte Carlo sums agree with closed forms to well within this share.
_SOME = 8  # Points at which those are compared.


def check(kernel: Kernel, points: ArrayLike) -> None:
    """Raise `InputError` unless the kernel behaves as a covariance on (n, d) points. Costs O(n^3).

    It checks symmetry, that a value depends on its two points alone, positive semidefiniteness (on weights that
    sum to zero, for a conditional kernel), and every shortcut against `matrix`. At most 500 points are used.
    """
    kernel, x = as_kernel(kernel), as_points(points, "points")[:500]
    if kernel.singular:
        raise InputError(f"{kernel!r} is singular, so it is not a covariance; only herd can use it.")
    gram = kernel(x)
    tolerance = 1e-8 * (gram_size := float(np.abs(gram).max()))
    faults = {
        "is not symmetric": gram - gram.T,
        "gives other values for a subset of the points": kernel(x[1:], x) - gram[1:],
        "has a diagonal method that disagrees with its matrix": kernel.diagonal(x) - gram.diagonal(),
    }
    for fault, difference in faults.items():
        if not np.abs(difference).max(initial=0) <= tolerance:
            raise InputError(f"{kernel!r} {fault}; correct its formula.")
    if kernel.conditional:
        gram = gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()
    if (least := np.linalg.eigvalsh(gram)[0]) < -tolerance:
        raise InputError(f"{kernel!r} is not positive semidefinite: it has the eigenvalue {least:.3g} here.")
    for member, found, expected, size in _shortcuts(kernel, x, gram_size):
        if np.shape(found) != np.shape(expected) or not np.allclose(found, expected, 0, _NUMERIC * size):
            raise InputError(f"{kernel!r} has a {member} that disagrees with its matrix; correct it, or leave it out.")


def _shortcuts(kernel: Kernel, x: Array, size: float) -> Iterator[tuple[str, Any, Any, float]]:
    """Each member, what it says, what follows from `matrix`, and the size of that."""
    rng, some, (low, high) = np.random.default_rng(0), x[:_SOME], (x.min(axis=0), x.max(axis=0))
    gram, between = kernel(some), rng.dirichlet(np.ones(len(some)), _SOME) @ some  # Away from kinks at the points.
    if np.ptp(some, axis=0).all():
        slope = Kernel.gradient(kernel, between, some, coefficients := rng.normal(size=(_SOME, len(some))))
        extent = np.ptp(some, axis=0)
        found = kernel.gradient(between, some, coefficients) * extent
        yield "gradient or profile_slope", found, slope * extent, np.abs(slope * extent).max() + 1e-3 * size
    if (factors := kernel.axis_factors(x.shape[1])) is not None:
        yield "axis_factors", np.prod([one(some[:, [i]]) for i, one in enumerate(factors)], axis=0), gram, size
    if (split := kernel.split_low_rank(some)) is not None:
        yield "split_low_rank", split[0](some) - split[1] @ split[2].T, gram, size
    if (high > low).all() and (forms := kernel.closed_potential(box := Uniform(low, high))) is not None:
        values = kernel(between, stand_in(box).points)
        # A sample is no judge of a kernel that it barely resolves.
        room = size + 10 / _NUMERIC * values.std(axis=1).max() / values.shape[1] ** 0.5 * (x.shape[1] > 1)
        yield "closed_potential or profile_moment", forms[0](between), values.mean(axis=1), room
    for name, value in kernel.parameters.items():
        if value > 0:
            yield "with_parameters", kernel.with_parameters({name: 1.5 * value}).parameters[name], 1.5 * value, value
