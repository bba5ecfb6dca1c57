"""Choosing rows from several small cells of a table at once, each for the least MMD to its own cell.

For a cell with the kernel matrix K and the potential p, the best row x to join m - 1 others has the least

    sum over the others of K[other, x]  +  K[x, x] / 2  -  m p[x].

Greedy herding makes the first choice by that rule, and each sweep then chooses every row anew. A step on one cell is
too small to be worth a call of NumPy, so a batch of b cells is stacked, padded to the width s of the largest.
"""

import numpy as np

from .._support.checks import Array
from ..kernels import Kernel


class CellBatch:
    """The (b, s, s) kernel matrices `grams` of some cells, and the (b, s) `weights` of their rows. Padding is zero."""

    def __init__(self, kernel: Kernel, points: Array, cells: list[Array], width: int) -> None:
        self.grams = np.zeros((len(cells), width, width))
        self.weights = np.zeros((len(cells), width))
        for number, rows in enumerate(cells):
            size = len(rows)
            cell_points = points[rows]
            self.grams[number, :size, :size] = kernel.matrix(cell_points, cell_points)
            self.weights[number, :size] = 1 / size

    def potentials(self, weights: Array) -> Array:
        """K w for each cell, for (b, s) weights."""
        return (self.grams @ weights[:, :, None])[:, :, 0]

    def choose(self, counts: Array, sweeps: int) -> Array:
        """The (b, s) mask of the chosen rows: `counts[c]` in cell c, after greedy herding and so many sweeps."""
        cells = np.arange(len(counts))
        potentials = self.potentials(self.weights)
        # The first two terms of the rule.
        kernel_sums = self.grams.diagonal(axis1=1, axis2=2) / 2
        # Infinite at the padding and at the chosen rows.
        penalties = np.where(self.weights > 0, 0.0, np.inf)
        # Row picks[slot, c] is the choice number `slot` of cell c.
        picks = np.zeros((counts.max(), len(counts)), np.intp)

        for sweep in range(1 + sweeps):
            for slot in range(len(picks)):
                # The counts differ, so the last slots exist only in some cells.
                active = cells[slot < counts]
                if sweep == 0:
                    weighted_potentials = (slot + 1) * potentials
                else:
                    weighted_potentials = counts[:, None] * potentials
                    leaving = picks[slot, active]
                    kernel_sums[active] -= self.grams[active, leaving]
                    penalties[active, leaving] = 0

                picks[slot] = (kernel_sums - weighted_potentials + penalties).argmin(axis=1)
                entering = picks[slot, active]
                kernel_sums[active] += self.grams[active, entering]
                penalties[active, entering] = np.inf
        return np.isinf(penalties) & (self.weights > 0)
