"""Thinning large tables in near-linear time: compress first (Shetty, Dwivedi and Mackey 2022), or work cell by cell."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._support.checks import Array
from .._support.linalg import blocks
from .._support.runtime import Deadline
from ..kernels import Kernel, as_kernel, locations, space_filling
from ..space import Measure, Normal, Uniform, as_measure
from ._landmarks import Landmarks

_WHOLE = 2**17  # Up to this many rows, each is compared with every other.
_SAMPLE, _CANDIDATES = 2**15, 2**13  # Rows that stand for a larger table, and rows to choose from; more for a large n.
_CROWDED = 4e8  # Rows times chosen rows, beyond which cells of the table are thinned on their own.
_A_SECOND = 1e7  # So many of those take a second, which lowers that limit under a time limit.
_CELL = 640  # Rows in such a cell. The loss at their borders is a few percent.
_SPARSEST = 40  # Rows for each chosen one, beyond which a cell would hold too few of those.
_SWEEPS = 4

# Landmarks for the smooth part of an estimate. They cost about as much as the kernel matrices of the cells.
_LANDMARKS = 256

# Rows over which that part is summed. A larger table is sampled, 32 times as densely as for the search.
_SUMMED = 2**20

ESTIMATED = " (estimated)"


class Compressed(NamedTuple):
    """A `sample` that stands for a table, and some of the table's `rows` with their `points`."""

    kernel: Kernel
    sample: Measure
    rows: Array
    points: Measure
    whole: "_SmoothPart | None"

    def estimate(self, points: Array, weights: Array, on_sample: float) -> float:
        """A design's squared MMD to the table, from that to the sample.

        The design was fitted to the sample, so it is closer to that. What it can fit is the sample's smooth error,
        so that part is measured again on the table.
        """
        if self.whole is None:
            return on_sample
        landmarks = self.whole.landmarks
        design = landmarks.features(points, weights)
        to_sample = design - landmarks.features(self.sample.points, self.sample.weights)
        return self.whole.completed(design, on_sample - float(to_sample @ to_sample))


class _SmoothPart:
    """The part of a squared MMD to a table that some landmarks span. It takes linear time."""

    def __init__(self, kernel: Kernel, table: Measure, order: Array) -> None:
        rng = np.random.default_rng(0)  # Of its own, so that an estimate changes no design.
        rows = _stratified(order, table.weights, _LANDMARKS, rng)[0]
        self.landmarks = Landmarks(kernel, table.points[rows])
        if len(table) <= _SUMMED:
            self._table = self.landmarks.features(table.points, table.weights / table.weights.sum())
        else:
            rows, times = _stratified(order, table.weights, _SUMMED, rng)
            self._table = self.landmarks.features(table.points[rows], times / _SUMMED)

    def completed(self, design: Array, rough: float) -> float:
        """The squared MMD of a design with these features, given an estimate of the part that they miss."""
        error = design - self._table
        return float(error @ error) + max(rough, 0.0)


def _order(kernel: Kernel, points: Array) -> Array:
    """An order in which neighbours are close."""
    places = locations(kernel, points)
    spread = places[:: len(places) // 10_000 + 1].std(axis=0)
    return KDTree(places / np.where(spread > 0, spread, 1), 16, compact_nodes=False).indices


def _stratified(order: Array, weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """One row from each of `count` stretches of equal weight, and how often each was drawn."""
    totals = np.cumsum(weights[order])
    marks = (np.arange(count) + rng.random(count)) * (totals[-1] / count)
    return np.unique(order[np.minimum(np.searchsorted(totals, marks), len(order) - 1)], return_counts=True)


def _part(table: Measure, rows: Array, weights: Array | None = None) -> Measure:
    part = Measure(table.points[rows], weights)
    part.__setstate__({name: value for name, value in vars(table).items() if name not in ("points", "weights")})
    return part


def compressed(
    kernel: Any, target: Any, n: int, total: int, effort: float, rng: np.random.Generator, allowed: Array | None = None
) -> Compressed | None:
    """For a table that is too large to compare whole; else None. `total` counts existing points too."""
    if isinstance(target, Uniform | Normal) or len(table := as_measure(target, "target")) <= _WHOLE:
        return None
    kernel = space_filling(table, total) if kernel is None else as_kernel(kernel)
    count = max(int(_CANDIDATES * np.sqrt(max(effort, 0.25))), 16 * total)
    if (size := max(int(_SAMPLE * np.sqrt(max(effort, 0.25))), 2 * count)) >= len(table):
        return None
    order = _order(kernel, table.points)
    drawn, times = _stratified(order, table.weights, size, rng)
    # Every row is a candidate, whatever its weight; heavy ones must not be missed.
    odds = (table.weights / table.weights.mean() + 1) * (1 if allowed is None else allowed)
    rows = _stratified(order, odds, count, rng)[0] if np.count_nonzero(odds) > count else np.flatnonzero(odds)
    candidates = _part(table, rows if len(rows) else drawn[:1])
    whole = None if kernel.singular else _SmoothPart(kernel, table, order)  # Its landmarks would have infinite energy.
    return Compressed(kernel, _part(table, drawn, times / size), rows, candidates, whole)


def is_crowded(table: Measure, n: int, deadline: Deadline) -> bool:
    most = min(_CROWDED, _A_SECOND * max(deadline.remaining() or np.inf, 3))
    return n * min(len(table), 16 * n) > most and n <= len(table) and not np.ptp(table.weights)


def cell_by_cell(
    kernel: Kernel, table: Measure, n: int, rng: np.random.Generator, deadline: Deadline
) -> tuple[Array, float]:
    """n rows, and an estimate of their squared MMD.

    The errors of the cells are alike, so under a wide kernel they reinforce each other. The smooth part of the MMD is
    therefore measured on the whole table. Only the rest, which is short in range, is summed cell by cell.
    """
    order = _order(kernel, table.points)
    smooth = _SmoothPart(kernel, table, order)
    if len(order) > _SPARSEST * n:
        order = order[((np.arange(count := _SPARSEST * n) + rng.random(count)) * (len(order) / count)).astype(np.intp)]
    cells = -(-len(order) // _CELL)
    quotas = np.arange(cells + 1) * n // cells
    edges, chosen, value = quotas * len(order) // n, [], 0.0
    width = int(np.diff(edges).max())
    for some in blocks(cells, 16):  # Their searches run side by side, which spreads the cost of a step.
        members = [order[edges[cell] : edges[cell + 1]] for cell in range(some.start, some.stop)]
        grams, shares = np.zeros((len(members), width, width)), np.zeros((len(members), width))
        for gram, share, rows in zip(grams, shares, members, strict=True):
            gram[: len(rows), : len(rows)], share[: len(rows)] = kernel.matrix(*[table.points[rows]] * 2), 1 / len(rows)
        counts = np.diff(quotas)[some]
        taken = _thinned(grams, shares, counts, 0 if deadline.passed() else _SWEEPS)
        errors = (taken - counts[:, None] * shares) / n
        value += float(np.vdot(errors, (grams @ errors[:, :, None])[:, :, 0]))
        for rows, error in zip(members, errors, strict=True):
            features = smooth.landmarks.features(table.points[rows], error[: len(rows)])
            value -= float(features @ features)
        chosen += [rows[mask[: len(rows)]] for rows, mask in zip(members, taken, strict=True)]
    indices = np.sort(np.concatenate(chosen))
    design = smooth.landmarks.features(table.points[indices], np.full(n, 1 / n))
    return indices, smooth.completed(design, value)


def _thinned(grams: Array, shares: Array, counts: Array, sweeps: int) -> Array:
    """Masks of so many rows of each cell, by greedy herding and then by choosing each row anew."""
    cells, potentials = np.arange(len(grams)), (grams @ shares[:, :, None])[:, :, 0]
    sums, picks = grams.diagonal(axis1=1, axis2=2) / 2, np.zeros((counts.max(), len(grams)), np.intp)
    closed = np.where(shares > 0, 0.0, np.inf)
    for sweep in range(1 + sweeps):
        for step, pick in enumerate(picks):
            live = cells[step < counts]
            if sweep:
                sums[live] -= grams[live, pick[live]]
                closed[live, pick[live]] = 0
            pick[:] = (sums - (counts[:, None] if sweep else step + 1) * potentials + closed).argmin(axis=1)
            sums[live] += grams[live, pick[live]]
            closed[live, pick[live]] = np.inf
    return np.isinf(closed) & (shares > 0)
