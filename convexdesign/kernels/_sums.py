"""Kernel sums over large sets, tile by tile and on all cores.

The product k(x, y) @ weights is cut into strips of consecutive rows, each a task for one thread. A strip is worked
through in tiles, so that no large matrix is ever held. If x is y, the matrix is symmetric, and only the tiles on and
above its diagonal are computed.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from .._support.checks import Array
from .._support.linalg import blocks
from .._support.runtime import check_jobs, parallel_map, progress_bar
from ._base import ROW_BLOCK, Kernel, LowRankSplit

# The side of a square tile, which takes 2 MB.
_TILE_SIDE = 512
# Kernel values per task, a fraction of a second: Ctrl-C waits for running tasks.
_VALUES_PER_TASK = 2**24
# Where there are rows enough, there are at least this many tasks for the workers to share.
_LEAST_TASKS = 16
# Below this many kernel values, starting workers costs more than it saves.
_LEAST_PARALLEL_VALUES = 2**22


class _SymmetricStrip(NamedTuple):
    """A strip of a symmetric matrix, from its diagonal to the right."""

    points: Array  # The points of the strip's rows, and all later ones.
    weights: Array  # The weights of those points.
    height: int  # How many of them are the strip's rows.


def kernel_sum(
    kernel: Kernel, x: Array, y: Array, weights: Array, n_jobs: int | None = None, progress: bool = False
) -> Array:
    """k(x, y) @ weights in O(n + m) memory, for x (n, d), y (m, d) and weights (m,) or (m, p).

    The tasks do not depend on `n_jobs`, nor do the sums.
    """
    check_jobs(n_jobs)
    if len(x) * len(y) < _LEAST_PARALLEL_VALUES:
        n_jobs = 1
    else:
        split = kernel.split_low_rank(x[:1])
        if split is not None:
            # Summed apart, the low-rank term needs each point's sides once, and not for each tile.
            plain, _, _ = split
            low_rank = _low_rank_sum(kernel, x, y, weights)
            return kernel_sum(plain, x, y, weights, n_jobs, progress) - low_rank

    strips = list(blocks(len(x), _strip_height(len(x), len(y))))
    contributions = _contributions(kernel, x, y, weights, strips, n_jobs)
    sums = np.zeros((len(x), *weights.shape[1:]))
    # Searches call this in their inner loops, so no bar is made unless one is shown.
    bar_context = nullcontext()
    if progress:
        bar_context = progress_bar(len(strips), "kernel sums", progress)
    with bar_context as bar:
        for rows, contribution in zip(strips, contributions, strict=True):
            # A symmetric strip also adds to all the rows below it.
            end = rows.start + len(contribution)
            sums[rows.start : end] += contribution
            if bar is not None:
                bar.update()
    return sums


def _low_rank_sum(kernel: Kernel, x: Array, y: Array, weights: Array) -> Array:
    """left(x) @ (right(y).T @ weights), for a kernel that has a `split_low_rank`."""
    projected: Array | int = 0
    for rows in blocks(len(y), ROW_BLOCK):
        _, _, right = cast(LowRankSplit, kernel.split_low_rank(y[rows]))
        projected = projected + right.T @ weights[rows]

    sums = []
    for rows in blocks(len(x), ROW_BLOCK):
        _, left, _ = cast(LowRankSplit, kernel.split_low_rank(x[rows]))
        sums.append(left @ projected)
    return np.concatenate(sums)


def _strip_height(rows: int, columns: int) -> int:
    """The rows of one task: those of a whole number of tiles, and of one at least."""
    short_enough = _VALUES_PER_TASK // max(columns, 1)
    many_enough = rows // _LEAST_TASKS
    tiles = min(short_enough, many_enough) // _TILE_SIDE
    return _TILE_SIDE * max(1, tiles)


def _contributions(
    kernel: Kernel, x: Array, y: Array, weights: Array, strips: list[slice], n_jobs: int | None
) -> Iterator[Array]:
    """What each strip adds to the sums, from its own first row on."""
    is_symmetric = x.shape == y.shape and np.array_equal(x, y)
    if not is_symmetric:
        row_points = [x[rows] for rows in strips]
        return parallel_map(partial(_strip_sum, kernel, y, weights), row_points, n_jobs, threads=True)

    tasks = []
    for rows in strips:
        onward = slice(rows.start, None)
        tasks.append(_SymmetricStrip(x[onward], weights[onward], height=rows.stop - rows.start))
    return parallel_map(partial(_symmetric_strip_sum, kernel), tasks, n_jobs, threads=True)


def _strip_sum(kernel: Kernel, y: Array, weights: Array, x: Array) -> Array:
    """k(x, y) @ weights for the points x of one strip."""
    sums = np.zeros((len(x), *weights.shape[1:]))
    # Tiles keep their area: a strip of few rows has wide ones, and a few last columns make a tall one.
    area = _TILE_SIDE**2
    width = max(_TILE_SIDE, area // len(x))
    for columns in blocks(len(y), width):
        height = area // (columns.stop - columns.start)
        for rows in blocks(len(x), height):
            sums[rows] += kernel.matrix(x[rows], y[columns]) @ weights[columns]
    return sums


def _symmetric_strip_sum(kernel: Kernel, strip: _SymmetricStrip) -> Array:
    """What a strip, and its mirror image below the diagonal, add to k(x, x) @ weights."""
    x = strip.points
    weights = strip.weights
    sums = np.zeros(weights.shape)
    for rows in blocks(strip.height, _TILE_SIDE):
        # The tile on the diagonal is its own mirror image.
        sums[rows] += kernel.matrix(x[rows], x[rows]) @ weights[rows]
        for start in range(rows.stop, len(x), _TILE_SIDE):
            columns = slice(start, start + _TILE_SIDE)
            tile = kernel.matrix(x[rows], x[columns])
            sums[rows] += tile @ weights[columns]
            sums[columns] += tile.T @ weights[rows]
    return sums
