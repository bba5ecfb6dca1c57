"""Improving a set of points for the MMD: swaps among candidates, and gradients off them."""

import numpy as np

from .._checks import Array
from .._linalg import CACHE_ENTRIES, blocks
from .._runtime import Deadline, progress_bar
from ..kernels import Potential, discrepancy
from ..models import Basis, ErrorKernel
from ._discrepancy import Discrepancy
from ._herding import Greedy, sequence

_STORED = 40_000_000  # The design's kernel columns are kept if they hold no more values than this.


class Swaps:
    """An equally weighted design among the candidates, begun by greedy herding.

    With m points in all, m^2 MMD^2 / 2 changes by `scores[x]` when x joins, where the scores are the sum of
    the points' kernel columns + k(x, x) / 2 - m * potential(x). So re-choosing a point costs O(N).
    """

    def __init__(self, setup: Discrepancy, progress: bool) -> None:
        self.setup, size, total = setup, len(setup.points), setup.n + len(setup.existing)
        self.columns = np.empty((setup.n, size)) if setup.n * size <= _STORED else None
        rule = Greedy(setup, setup.potential(setup.points))
        self.design = sequence(rule, False, Deadline(), progress, self.columns)[0]
        self.scores = total * (rule.field - rule.potentials) + rule.half_diagonal
        self.noise = 1e-12 * float(np.abs(self.scores).max() + total * np.abs(rule.potentials).max())
        self.closed = np.where(setup.distinct, 0.0, np.inf)
        self.closed[self.design] = np.inf
        self.change = 0.0  # Of m^2 MMD^2 / 2 since the start.

    def rechoose(self, position: int, heat: float, rng: np.random.Generator) -> float:
        """Move one point to its best place or, with `heat`, to a good one at random. Returns the next-best's excess."""
        old, setup = self.design[position], self.setup
        without = self.scores - (setup.column(setup.points[old]) if self.columns is None else self.columns[position])
        options = without + self.closed
        new = int(np.argmin(options))
        excess = float(options[new] - without[old])
        if heat > 0:
            options[old] = without[old]
            near = np.flatnonzero(options < min(options[new], without[old]) + 8 * heat)
            new = int(near[np.argmin(options[near] - heat * rng.gumbel(size=len(near)))])
        elif excess >= -self.noise:
            new = old
        if new != old:
            column = setup.column(setup.points[new])
            if self.columns is not None:
                self.columns[position] = column
            self.scores, self.change = without + column, self.change + float(without[new] - without[old])
            self.design[position], self.closed[old], self.closed[new] = new, 0.0, np.inf
        return excess

    def improve(self, sweeps: int, rng: np.random.Generator, deadline: Deadline, progress: bool) -> Array:
        """Descend; then anneal for some sweeps and descend again. Returns the better of the two designs."""
        n, limit = len(self.design), max(sweeps, 10)

        def sweep(heat: float) -> list[float]:
            bar.update()
            return [self.rechoose(j, heat, rng) for j in range(n) if not deadline.passed()]

        def descend() -> list[float]:
            for _ in range(limit):
                before, excesses = self.change, sweep(0.0)
                if self.change == before:
                    break
            return excesses

        with progress_bar(sweeps + 2 * limit, "swapping", progress) as bar:
            excesses = descend()
            best = (self.change, self.design.copy())
            # The cost of each point's cheapest move sets the temperature at which the design begins to melt.
            if sweeps > 10 and excesses and 0 < (usual := float(np.median(excesses))) < np.inf:
                for heat in usual * np.geomspace(1.0, 0.1, sweeps):
                    sweep(heat)
                descend()
        return self.design if self.change < best[0] else best[1]


def optimal_weights(potential: Potential, points: Array) -> Array:
    """The weights of sum 1 with the least MMD: those of Bayesian quadrature with an unknown mean."""
    errors = ErrorKernel(potential.kernel, Basis("constant", points), points, np.zeros(len(points)))
    return errors.functional_weights(potential(points)[None], np.ones((1, 1)))[0]


def discrepancy_and_gradient(
    potential: Potential, existing: Array, optimal: bool, moving: Array
) -> tuple[float, Array]:
    """Optimal weights are stationary, so they add nothing to the gradient in the points."""
    points, kernel = np.vstack([existing, moving]), potential.kernel
    weights = optimal_weights(potential, points) if optimal else np.full(len(points), 1 / len(points))
    own, slope = weights[len(existing) :, None], -potential.gradient(moving)
    for part in blocks(len(moving), max(1, CACHE_ENTRIES // len(points))):
        slope[part] += kernel.gradient(moving[part], points, weights[None])
    return discrepancy(potential, points, weights), 2 * own * slope
