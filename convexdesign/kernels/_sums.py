"""Kernel sums over large sets, tile by tile and on all cores."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.linalg import blocks
from .._support.runtime import check_jobs, parallel_map, progress_bar
from ._base import ROW_BLOCK, Kernel

_TILE = 512
_TASK = 2**24  # Kernel values per task, a fraction of a second: Ctrl-C waits for running tasks.
_PARALLEL = 2**22  # Below this many kernel values, starting workers costs more than it saves.


def _strip(kernel: Kernel, task: tuple[Array, Array, Array]) -> Array:
    x, y, weights = task
    out = np.zeros((len(x), *weights.shape[1:]))
    for columns in blocks(len(y), max(_TILE, _TILE**2 // len(x))):
        for rows in blocks(len(x), _TILE**2 // (columns.stop - columns.start)):
            out[rows] += kernel.matrix(x[rows], y[columns]) @ weights[columns]
    return out


def _triangle(kernel: Kernel, task: tuple[Array, Array, int]) -> Array:
    """What the first `height` rows, and their mirror image, add to k(x, x) @ weights."""
    x, weights, height = task
    out = np.zeros(weights.shape)
    for rows in blocks(height, _TILE):
        out[rows] += kernel.matrix(x[rows], x[rows]) @ weights[rows]
        for start in range(rows.stop, len(x), _TILE):
            columns = slice(start, start + _TILE)
            tile = kernel.matrix(x[rows], x[columns])
            out[rows] += tile @ weights[columns]
            out[columns] += tile.T @ weights[rows]
    return out


def kernel_sum(
    kernel: Kernel, x: Array, y: Array, weights: Array, n_jobs: int | None = None, progress: bool = False
) -> Array:
    """k(x, y) @ weights in O(len(x) + len(y)) memory. The tasks do not depend on `n_jobs`, nor do the sums."""
    check_jobs(n_jobs)
    if len(x) * len(y) < _PARALLEL:
        n_jobs = 1
    elif (split := kernel.split_low_rank(x[:1])) is not None:  # Its sides are then needed once, and not for each tile.
        sides: Any = kernel.split_low_rank
        pulled = sum(sides(y[rows])[2].T @ weights[rows] for rows in blocks(len(y), ROW_BLOCK))
        removed = np.concatenate([sides(x[rows])[1] @ pulled for rows in blocks(len(x), ROW_BLOCK)])
        return kernel_sum(split[0], x, y, weights, n_jobs, progress) - removed
    height = _TILE * max(1, min(_TASK // max(len(y), 1), len(x) // 16) // _TILE)
    strips, out = list(blocks(len(x), height)), np.zeros((len(x), *weights.shape[1:]))
    if x.shape == y.shape and np.array_equal(x, y):
        halves = [(x[rows.start :], weights[rows.start :], rows.stop - rows.start) for rows in strips]
        parts = parallel_map(partial(_triangle, kernel), halves, n_jobs, threads=True)
    else:
        parts = parallel_map(partial(_strip, kernel), [(x[rows], y, weights) for rows in strips], n_jobs, threads=True)
    with progress_bar(len(strips), "kernel sums", progress) if progress else nullcontext() as bar:
        for rows, part in zip(strips, parts, strict=True):
            out[rows.start : rows.start + len(part)] += part
            if bar is not None:
                bar.update()
    return out
