"""The warning of a kernel that vanishes off its diagonal. All designs then have nearly the same MMD."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..errors import DesignWarning
from ..kernels import Kernel, as_kernel, kernel_matrix, locations
from ..space import Measure, Target, as_target
from ._arguments import drawn_candidate_count

# A point is isolated if its correlations with all the other points add up to less than this.
_LEAST_CORRELATION = 1e-3

# A target of fewer points may well be some far-apart sites, each of which draws the candidates near it.
_FEWEST_ROWS = 32

# So many points of the target are looked at.
_PROBES = 16

# Most kernels show their reach among this many points, which costs next to nothing.
_FIRST_LOOK = 128

# The second look takes no more coordinates than this, unless the design is so large that it needs them.
_MOST_ENTRIES = 2**21

# From the warning up through this module, the public function and its decorator.
_CALLER_STACK_LEVEL = 4


def warn_if_vanishing(kernel: Kernel | None, target: Target | ArrayLike | None, n: int) -> None:
    """Warn if the user's kernel isolates most points of the target from all the others."""
    if kernel is None or target is None:
        return
    kernel = as_kernel(kernel)
    if kernel.conditional or kernel.singular:
        return

    measure = as_target(target, "target")
    if isinstance(measure, Measure) and len(measure) < _FEWEST_ROWS:
        return
    second_look = drawn_candidate_count(n)
    if isinstance(measure, Measure):
        second_look = max(second_look, _MOST_ENTRIES // measure.dim)
    for count in (_FIRST_LOOK, second_look):
        if not _isolates(kernel, _some_points(measure, count)):
            return
    warnings.warn(
        "The kernel is nearly zero between the target's points, so the MMD hardly tells designs apart. "
        "Give it a longer length_scale, or take kernel=None or kernels.EnergyDistance().",
        DesignWarning,
        stacklevel=_CALLER_STACK_LEVEL,
    )


def _some_points(measure: Target, count: int) -> Array:
    """Up to `count` points of the measure, in a random order. The generator is its own, so no design changes."""
    rng = np.random.default_rng(0)
    if isinstance(measure, Measure):
        rows = rng.choice(len(measure), min(count, len(measure)), replace=False)
        return measure.points[rows]
    return measure.sample(count, rng=rng).points


def _isolates(kernel: Kernel, points: Array) -> bool:
    """Whether most of the first few points are uncorrelated with all those at other places."""
    probes = points[:_PROBES]
    covariances = np.abs(kernel_matrix(kernel, probes, points))
    variances = kernel.diagonal(probes)
    places = locations(kernel, points)

    isolated_count = 0
    for probe, row in enumerate(covariances):
        # Only a point with much of the probe's own variance can be at the same place.
        suspects = np.flatnonzero(row >= variances[probe] / 2)
        equals = suspects[(places[suspects] == places[probe]).all(axis=1)]
        if len(equals) == len(points):
            return False
        row[equals] = 0
        isolated_count += row.sum() < _LEAST_CORRELATION * variances[probe]
    return bool(isolated_count > len(probes) / 2)
