"""Compression: choosing a few rows of a very large table in near-linear time (Shetty, Dwivedi and Mackey 2022).

One stratified sample stands for the table as the target, and another gives the candidates. The usual search follows,
and the MMD to the whole table is then only estimated.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..kernels import Kernel
from ..space import Measure, Normal, Target, Uniform, as_measure
from ._arguments import kernel_or_default
from ._landmarks import SmoothPart
from ._stratified import spatial_order, stratified_sample

# What is added to the name of a design's criterion if its value is not exact.
ESTIMATED = " (estimated)"

# A table of up to this many rows is not compressed, and each row is compared with every other.
_MOST_UNCOMPRESSED_ROWS = 2**17

# Rows that stand for a larger table, at an effort of 1.
_SAMPLE_ROWS = 2**15

# Rows to choose from, at that effort.
_CANDIDATE_ROWS = 2**13

# A large design gets more of them, to leave each point a choice of this many.
CANDIDATES_PER_POINT = 16

# The samples do not shrink any further below this effort.
_LEAST_SAMPLING_EFFORT = 0.25


class Compressed(NamedTuple):
    """What takes the place of a large table."""

    # The default kernel is that of the whole table.
    kernel: Kernel
    # The target.
    sample: Measure
    # The rows of the table that are offered as candidates. It is empty if no row is allowed.
    rows: Array
    # Their points.
    candidates: Measure
    # None for a singular kernel, under which landmarks would have infinite energy.
    smooth_part: SmoothPart | None

    def estimate(self, points: Array, weights: Array, on_sample: float) -> float:
        """A design's squared MMD to the table, from that to the sample.

        The design was fitted to the sample, so it is closer to that. What it can fit is the sample's smooth error,
        so that part is measured again on the table.
        """
        if self.smooth_part is None:
            return on_sample
        landmarks = self.smooth_part.landmarks
        design_features = landmarks.features(points, weights)
        to_sample = design_features - landmarks.features(self.sample.points, self.sample.weights)
        rough_part = on_sample - float(to_sample @ to_sample)
        return self.smooth_part.squared_mmd(design_features, rough_part)


def compress(
    kernel: Kernel | None,
    target: Target | ArrayLike,
    total_count: int,
    rng: np.random.Generator,
    *,
    effort: float = 1,
    allowed: Array | None = None,
) -> Compressed | None:
    """Samples for a design of `total_count` points, the existing ones included; None unless the target needs them."""
    if isinstance(target, Uniform | Normal):
        return None
    table = as_measure(target, "target")
    if len(table) <= _MOST_UNCOMPRESSED_ROWS:
        return None
    kernel = kernel_or_default(kernel, table, total_count)

    # The potentials cost the product of the two sizes, which so grows as the effort does.
    growth = np.sqrt(max(effort, _LEAST_SAMPLING_EFFORT))
    candidate_count = max(int(_CANDIDATE_ROWS * growth), CANDIDATES_PER_POINT * total_count)
    sample_size = max(int(_SAMPLE_ROWS * growth), 2 * candidate_count)
    if sample_size >= len(table):
        return None

    order = spatial_order(kernel, table.points)
    sample_rows, draws = stratified_sample(order, table.weights, sample_size, rng)
    rows = _candidate_rows(table, order, candidate_count, allowed, rng)
    # A measure cannot be empty. If no row is allowed, the caller goes back to the table and reports that.
    candidates = _rows_as_measure(table, rows if len(rows) > 0 else sample_rows[:1])

    smooth_part = None
    if not kernel.singular:
        smooth_part = SmoothPart(kernel, table, order)
    sample = _rows_as_measure(table, sample_rows, draws / sample_size)
    return Compressed(kernel, sample, rows, candidates, smooth_part)


def _candidate_rows(table: Measure, order: Array, count: int, allowed: Array | None, rng: np.random.Generator) -> Array:
    """Up to `count` allowed rows that are spread over the table."""
    # Every row may be a candidate, whatever its weight, but heavy ones must not be missed.
    odds = table.weights / table.weights.mean() + 1
    if allowed is not None:
        odds[~allowed] = 0
    if np.count_nonzero(odds) <= count:
        return np.flatnonzero(odds)
    rows, _ = stratified_sample(order, odds, count, rng)
    return rows


def _rows_as_measure(table: Measure, rows: Array, weights: Array | None = None) -> Measure:
    """Some rows of the table, which keep the names of its columns and its coordinate system."""
    measure = Measure(table.points[rows], weights)
    description = {name: value for name, value in vars(table).items() if name not in ("points", "weights")}
    measure.__setstate__(description)
    return measure
