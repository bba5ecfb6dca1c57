"""Latin hypercubes of small MMD: two points trade their cells on one axis."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from .._support.memory import check_memory
from .._support.runtime import Deadline
from ..errors import InputError
from ..kernels import Kernel, Potential
from ..space import Uniform

_STEPS = 24_000  # Points whose partner is chosen, in all: about a second for a hundred points.
_PARTNERS = 48
_MELTING = (0.5, 0.01)  # The first and last allowance, in units of the usual cost of a point's cheapest trade.
_TINY = 1e-100  # Keeps a product divisible by each of its factors.


@dataclass
class _Cube:
    """Point i lies in the cell `cells[a, i]` of axis a. `gram` and `pull` are products over the axes."""

    tables: list[Array]
    potentials: Array
    cells: Array

    def refresh(self) -> float:
        self.gram = np.ones(self.tables[0].shape)
        for table, cells in zip(self.tables, self.cells, strict=True):
            self.gram *= table[np.ix_(cells, cells)]
        self.pull = np.take_along_axis(self.potentials, self.cells, axis=1).prod(axis=0)
        return float(self.gram.sum() / 2 - len(self.pull) * self.pull.sum())

    def trades(self, axis: int, i: int, others: Array) -> tuple[Array, Array, Array]:
        """The changes of the score, and the factors on point i's row and potential; a partner's are their inverses."""
        cells, table = self.cells[axis], self.tables[axis]
        ratios = table[cells[others]].take(cells, axis=1) / table[cells[i], cells]
        ratios[:, i] = ratios[np.arange(len(others)), others] = 1
        pulls = self.potentials[axis, cells[others]] / self.potentials[axis, cells[i]]
        changes = (ratios - 1) @ self.gram[i] + np.vecdot(1 / ratios - 1, self.gram[others])
        return changes - len(cells) * (self.pull[i] * (pulls - 1) + self.pull[others] * (1 / pulls - 1)), ratios, pulls

    def trade(self, axis: int, i: int, j: int, ratios: Array, pull: float) -> None:
        self.cells[axis, [i, j]] = self.cells[axis, [j, i]]
        for k, row in ((i, self.gram[i] * ratios), (j, self.gram[j] / ratios)):
            self.gram[k] = self.gram[:, k] = row
        self.pull[[i, j]] *= pull, 1 / pull


def latin_points(
    kernel: Kernel, box: Uniform, n: int, effort: float, rng: np.random.Generator, deadline: Deadline
) -> Array:
    """n points at the middles of different cells on every axis."""
    check_memory(n, n, "A Latin hypercube", "Lower n.", copies=box.dim + 3)
    middles, factors = (
        box.lower + (box.upper - box.lower) * (np.arange(n)[:, None] + 0.5) / n,
        kernel.axis_factors(box.dim),
    )
    tables = [one(axis) for one, axis in zip(factors or (), middles.T, strict=False)]
    if factors is None or any(table.min() < 0 or np.ptp(table.diagonal()) > 1e-9 * table.max() for table in tables):
        raise InputError(
            "latin needs a stationary kernel that is a product over the axes, such as Matern(separable=True)."
        )
    sides = zip(factors, middles.T, box.lower, box.upper, tables, strict=True)
    potentials = np.array(
        [Potential(one, Uniform(low, high))(axis) / table[0, 0] for one, axis, low, high, table in sides]
    )
    floor = _TINY ** (1 / box.dim)
    cube = _Cube(
        [np.maximum(one / one[0, 0], floor) for one in tables],
        potentials,
        np.array([rng.permutation(n) for _ in tables]),
    )
    sweeps = max(int(effort * min(_STEPS / (n * box.dim), 150)), 3) * (n > 1 < box.dim)
    best, least, usual = cube.cells.copy(), cube.refresh(), 0.0
    # The first sweep is a descent, whose cheapest trades set the temperature; so is the last.
    for share in [0, *np.geomspace(*_MELTING, sweeps), 0] if sweeps else ():
        costs = []
        for axis, i in zip(*np.divmod(rng.permutation(n * box.dim), n), strict=True):
            if deadline.passed():
                break
            others = (i + 1 + (np.arange(n - 1) if n <= _PARTNERS else rng.integers(n - 1, size=_PARTNERS))) % n
            changes, ratios, pulls = cube.trades(axis, i, others)
            costs.append(abs(changes[k := changes.argmin()]))
            if changes[k] < rng.exponential(share * usual):
                cube.trade(axis, i, others[k], ratios[k], pulls[k])
        usual = float(np.median(costs or [0]))
        if (score := cube.refresh()) < least:
            best, least = cube.cells.copy(), score
    return np.take_along_axis(middles, best.T, axis=0)
