"""Latin hypercubes whose points only repel each other. The score is the total energy of their pairs.

Both kinds offer the trades of `_latin.Hypercube`, and are annealed in the same way.
"""

import numpy as np

from .._support.checks import Array
from ..kernels import Radial
from ._latin import Hypercube, Trades


class ProductCube(Hypercube):
    """For a kernel that is a product of positive factors. There is no target, and no point is paired with itself."""

    def __init__(self, axis_kernels: list[Array], cells: Array) -> None:
        # No trade changes a constant potential.
        super().__init__(axis_kernels, np.ones(cells.shape), cells)

    def refresh(self) -> None:
        super().refresh()
        np.fill_diagonal(self.gram, 0)

    def score(self) -> float:
        return float(self.gram.sum() / 2)


class RadialCube:
    """For a kernel of the distance. A trade changes one term in two rows of the (n, n) squared distances.

    `axis_squares[a]` holds the (n, n) squared gaps between the cells of axis a, in units of the kernel's length.
    """

    def __init__(self, kernel: Radial, axis_squares: list[Array], cells: Array) -> None:
        self.kernel = kernel
        self.axis_squares = axis_squares
        self.cells = cells
        self.dim, self.n = cells.shape
        self.refresh()

    def refresh(self) -> None:
        self.squares = np.zeros((self.n, self.n))
        for axis_squares, cells in zip(self.axis_squares, self.cells, strict=True):
            self.squares += axis_squares[np.ix_(cells, cells)]
        # A point's energy with itself may be infinite. Any distance serves there, since no trade changes it.
        np.fill_diagonal(self.squares, self.squares.max())
        self.energies = self._energies_at(self.squares)

    def _energies_at(self, squares: Array) -> Array:
        # Rounding may leave a square just below zero if the lengths of the axes differ hugely.
        return self.kernel.profile(np.sqrt(np.abs(squares)))

    def score(self) -> float:
        return float(np.triu(self.energies, 1).sum())

    def trades(self, axis: int, point: int, partners: Array) -> Trades:
        """Score the trades of a point. What it gains in its row of squared distances, the partner loses."""
        cells = self.cells[axis]
        axis_squares = self.axis_squares[axis]
        gains = axis_squares[cells[partners]].take(cells, axis=1) - axis_squares[cells[point], cells]
        gains[:, point] = 0
        gains[np.arange(len(partners)), partners] = 0

        changes = self._energies_at(self.squares[point] + gains) - self.energies[point]
        changes += self._energies_at(self.squares[partners] - gains) - self.energies[partners]
        return Trades(changes.sum(axis=1), gains, np.ones(len(partners)))

    def trade(self, axis: int, point: int, partner: int, gains: Array, potential_ratio: float, /) -> None:
        """Make one of the trades that `trades` has scored."""
        self.cells[axis, [point, partner]] = self.cells[axis, [partner, point]]
        point_row = self.squares[point] + gains
        partner_row = self.squares[partner] - gains
        for changed, row in ((point, point_row), (partner, partner_row)):
            self.squares[changed] = row
            self.squares[:, changed] = row
            self.energies[changed] = self._energies_at(row)
            self.energies[:, changed] = self.energies[changed]
