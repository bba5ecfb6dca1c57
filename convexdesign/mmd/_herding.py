"""Nested sequences that lower the MMD point by point (Pronzato and Zhigljavsky 2020, section 4.4)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._support.checks import Array, Seed, as_choice, as_count, as_rng
from .._support.linalg import forward
from .._support.runtime import Deadline, one_thread, progress_bar
from ..errors import InfeasibleError, InputError
from ..kernels import Kernel, discrepancy
from ..search import NOTHING, Design, design_of
from ..space import Target, Uniform, as_points
from ._compression import ESTIMATED, compressed
from ._discrepancy import Discrepancy
from ._energy import CLASH, PairEnergy

_EXPLAINED = 1e150  # The pivot of a point that gets no weight.


class Herding:
    """The measure moves a step towards each new point. Subclasses change the step or the score."""

    def __init__(self, setup: Discrepancy, potentials: Array) -> None:
        self.setup, self.potentials = setup, potentials
        self.points, self.own = (
            setup.existing[:0],
            np.zeros(0),
        )  # The points so far, and the target's potential there.
        self.weights, self.gram_weights = np.zeros(0), np.zeros(0)  # w and K w on those points.
        self.design_potential = np.zeros(len(potentials))  # The design's potential at the candidates.

    def scores(self) -> Array:
        """The candidate with the least score comes next."""
        return self.design_potential - self.potentials

    def step(self, count: int, slope: float, curvature: float) -> float:
        """The weight of point count + 1, when the value along the step t is 2 t slope + t^2 curvature."""
        return 1 / (count + 1)

    def join(self, point: Array, potential: float) -> Array:
        """Append a point with no weight, and return its kernel values with all the points."""
        self.points, self.own = np.vstack([self.points, point]), np.append(self.own, potential)
        row = self.setup.kernel.matrix(point[None], self.points)[0]
        if self.setup.kernel.singular:
            row[-1] = 0.0
        self.weights = np.append(self.weights, 0.0)
        self.gram_weights = np.append(self.gram_weights, row @ self.weights)
        return row

    def add(self, point: Array, potential: float, column: Array, given: bool) -> None:
        count, row = len(self.points), self.join(point, potential)
        energy, excess = self.weights @ self.gram_weights, self.gram_weights - self.own
        slope, curvature = excess[-1] - self.weights @ excess, row[-1] - 2 * self.gram_weights[-1] + energy
        step = 1 / (count + 1) if given or not count else self.step(count, slope, curvature)
        self.weights *= 1 - step
        self.weights[-1] = step
        self.gram_weights = (1 - step) * self.gram_weights + step * row
        self.design_potential *= 1 - step
        self.design_potential += step * column

    def value(self) -> float:
        return float(self.weights @ (self.gram_weights - 2 * self.own)) + self.setup.potential.energy


class _Decreasing(Herding):
    def step(self, count: int, slope: float, curvature: float) -> float:
        return 2 / (count + 3)


class _LineSearch(Herding):
    def step(self, count: int, slope: float, curvature: float) -> float:
        return min(max(-slope / curvature, 0.0), 1.0) if curvature > 0 else 0.0


class _Greedy(Herding):
    def __init__(self, setup: Discrepancy, potentials: Array) -> None:
        super().__init__(setup, potentials)
        self.half_diagonal = setup.kernel.diagonal(setup.points) / 2

    def scores(self) -> Array:
        count = len(self.points)
        return (count * self.design_potential + self.half_diagonal) / (count + 1) - self.potentials


class _VertexExchange(Herding):
    def add(self, point: Array, potential: float, column: Array, given: bool) -> None:
        if given or not len(self.points):
            return super().add(point, potential, column, given)
        row, excess = self.join(point, potential), self.gram_weights - self.own
        worst = int(np.argmax(np.where(self.weights > 0, excess, -np.inf)))
        other = self.setup.kernel.matrix(self.points[[worst]], self.points)[0]
        curvature = row[-1] - 2 * row[worst] + other[worst]
        step = min(max((excess[worst] - excess[-1]) / curvature, 0.0), self.weights[worst]) if curvature > 0 else 0.0
        self.weights[[worst, -1]] += -step, step
        self.gram_weights += step * (row - other)
        self.design_potential += step * (column - self.setup.column(self.points[worst]))
        return None


class _MinimumNorm(Herding):
    """Optimal weights of sum 1, from a growing Cholesky factor of C = the reduced kernel + a constant.

    They are C^-1 1 / (1' C^-1 1), and the constant keeps C invertible (the paper's remark 4.4).
    """

    def __init__(self, setup: Discrepancy, potentials: Array) -> None:
        super().__init__(setup, potentials)
        total = setup.n + len(setup.existing)
        if total * len(potentials) > 5e8:
            raise InputError(
                f"This method stores {total} x {len(potentials)} kernel values, over 4 GB. "
                "Use method='herding' or 'greedy', or fewer candidates."
            )
        self.variances = setup.kernel.diagonal(setup.points) - 2 * potentials + setup.potential.energy
        level = float(np.abs(self.variances).mean()) or 1.0
        self.shift, self.floor = (
            setup.potential.energy + 0.01 * level,
            1e-13 * (level + abs(setup.potential.energy)),
        )
        self.variances += 0.01 * level
        self.rows, self.root = np.empty((total, len(potentials))), np.zeros((total, total))
        self.ones, self.residuals = np.zeros(0), np.ones(len(potentials))  # L^-1 1, and 1 - c(x)' C^-1 1.

    def scores(self) -> Array:
        return -self.residuals if len(self.points) else -self.potentials

    def add(self, point: Array, potential: float, column: Array, given: bool) -> None:
        k, row = len(self.points), self.join(point, potential)
        reduced = row - potential - self.own + self.shift
        self.root[k, :k] = link = forward(self.root[:k, :k], reduced[:k])
        # A point that the others already explain to rounding gets no weight.
        variance = reduced[k] - link @ link
        self.root[k, k] = pivot = np.sqrt(variance) if variance > self.floor else _EXPLAINED
        self.rows[k] = (column - potential - self.potentials + self.shift - link @ self.rows[:k]) / pivot
        self.ones = np.append(self.ones, (1 - link @ self.ones) / pivot)
        self.residuals -= self.ones[k] * self.rows[k]
        self.variances -= self.rows[k] ** 2
        self.weights = forward(self.root[: k + 1, : k + 1], self.ones, transpose=True) / (self.ones @ self.ones)

    def value(self) -> float:
        return float(1 / (self.ones @ self.ones)) - (self.shift - self.setup.potential.energy)


class _BayesianQuadrature(_MinimumNorm):
    def scores(self) -> Array:
        return -(self.residuals**2) / np.where(self.variances > self.floor, self.variances, np.inf)


class _OnSimplex(_MinimumNorm):
    """Optimal weights that are not negative: v / sum(v) for the v >= 0 that minimises |L' v - L^-1 1|."""

    def scores(self) -> Array:
        return self.loads @ self.rows[: len(self.points)] if len(self.points) else -self.potentials

    def add(self, point: Array, potential: float, column: Array, given: bool) -> None:
        super().add(point, potential, column, given)
        root = self.root[: len(self.points), : len(self.points)]
        kept = root.diagonal() < _EXPLAINED
        if self.weights[kept].min() < 0:
            self.weights[kept] = optimize.nnls(root[np.ix_(kept, kept)].T, self.ones[kept], maxiter=30 * len(root))[0]
        self.weights[~kept] = 0
        self.weights /= self.weights.sum()
        self.loads = self.weights @ root

    def value(self) -> float:
        return float(self.loads @ self.loads) - (self.shift - self.setup.potential.energy)


METHODS: dict[str, type[Herding]] = {
    "herding": Herding,
    "decreasing": _Decreasing,
    "line_search": _LineSearch,
    "vertex_exchange": _VertexExchange,
    "minimum_norm": _MinimumNorm,
    "minimum_norm_simplex": _OnSimplex,
    "greedy": _Greedy,
    "bayesian_quadrature": _BayesianQuadrature,
}


def sequence(rule: Herding, unused: Array | None, deadline: Deadline, progress: bool) -> tuple[Array, Array]:
    """The chosen indices and the value after each. Each `unused` candidate comes once; with None, any may recur."""
    chosen: list[int] = []
    setup, path = rule.setup, []
    for point, potential in zip(setup.existing, setup.potential(setup.existing), strict=True):
        rule.add(point, potential, setup.column(point), True)
    closed = np.zeros(len(setup.points)) if unused is None else np.where(unused, 0.0, np.inf)
    with progress_bar(setup.n, "herding", progress) as bar:
        while len(chosen) < setup.n and not (chosen and deadline.passed()):
            scores = rule.scores() + closed
            if not np.isfinite(scores[index := int(np.argmin(scores))]):
                raise InfeasibleError(
                    f"After {len(chosen)} points, {setup.kernel!r} is infinite at every candidate: each shares "
                    "a coordinate with a chosen point. Use scattered candidates, not a grid."
                )
            column = setup.column(setup.points[index])
            rule.add(setup.points[index], rule.potentials[index], column, False)
            closed[index] = 0.0 if unused is None else np.inf
            chosen.append(index)
            path.append(rule.value())
            bar.update()
    return np.array(chosen, np.intp), np.array(path)


def _greedy_energy(energy: PairEnergy, n: int, deadline: Deadline) -> Design:
    rules, state, path = energy.rules(), energy.search_state(NOTHING), list[float]()
    while len(path) < n and not (path and deadline.passed()):
        columns = np.flatnonzero(rules.open_additions(state.indices))
        if not (scores := state.additions(columns)).min(initial=np.inf) < CLASH:
            raise InfeasibleError(f"After {len(path)} points, no candidate is left. {energy.traits.remedy}")
        state = state.moved(np.append(state.indices, columns[scores.argmin()]))
        path.append(energy.mean(state.score, len(state.indices)))
    return design_of(energy, state.indices, path=np.array(path), stopped_early=deadline.hit)


@one_thread()
def herd(
    kernel: Kernel | None,
    target: Target | ArrayLike | None,
    n: int,
    *,
    candidates: Uniform | ArrayLike | None = None,
    existing: ArrayLike | None = None,
    method: str = "herding",
    repeats: bool = False,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """n points in an order such that every prefix has a small MMD to the target.

    `kernel=None` takes `kernels.space_filling`. `candidates` (N, d) default to a discrete target's points,
    or to a Sobol' sample of a continuous one. The sequence continues `existing` points, which then come
    first in `weights`. `value` is the squared MMD with those weights, and `path` that of each prefix.
    Without `repeats` no row is chosen twice, but equal rows of a table are each a row. Above 131,072 rows, stratified
    samples stand for a table, and the value is an estimate.

    With `target=None`, each point lowers the mean of the kernel over pairs the most, among `candidates` or in such a
    box: greedy energy points, as in `mmd_design`.

    With k points so far, `method` is one of: "herding" (step 1 / (k + 1), so equal weights), "decreasing"
    (2 / (k + 3)), "line_search" (the optimal step), "vertex_exchange" and "greedy" (the least MMD with equal
    weights), all O(n N) in time and O(N) in memory; or, with optimal weights at O(n^2 N) and O(n N),
    "minimum_norm", "minimum_norm_simplex" (no weight negative) and "bayesian_quadrature". Only the first two take a
    singular kernel, whose value omits each point's energy with itself. After `time_limit` seconds the shorter
    sequence so far is returned.

    >>> cd.herd(cd.kernels.Gaussian(0.2), cd.Uniform(0, 1), 1, candidates=[0.1, 0.5, 0.8]).points
    array([[0.5]])
    """
    kind, deadline = METHODS[as_choice(method, "method", METHODS)], Deadline(time_limit)
    if target is None:
        if repeats or kind not in (Herding, _Greedy):
            raise InputError("Without a target, points are added greedily with equal weights; drop method and repeats.")
        return _greedy_energy(PairEnergy.of(kernel, candidates, n, existing, as_rng(rng)), n, deadline)
    generator, rows, total = (
        as_rng(rng),
        None,
        as_count(n, "n") + (0 if existing is None else len(as_points(existing, "existing", empty=True))),
    )
    if (small := compressed(kernel, target, n, total, 1, generator)) is not None:
        rows, candidates = (small.rows, small.points) if candidates is None else (None, candidates)
        kernel, target = small.kernel, small.sample
    setup = Discrepancy(kernel, target, n, candidates, existing, generator, n_jobs, progress)
    if setup.kernel.singular and kind not in (Herding, _Decreasing):
        raise InputError(f"method {method!r} needs a finite k(x, x), but {setup.kernel!r} is singular. Use 'herding'.")
    # A list that was stacked on itself says nothing by its repeats, and running through it twice is likely a slip.
    by_rows = setup.by_rows(issubclass(kind, _MinimumNorm)) and not (candidates is None and setup.is_stacked())
    unused = None if repeats else setup.unused(by_rows)
    rule = kind(setup, setup.potentials)
    indices, path = sequence(rule, unused, deadline, progress)
    if not np.isfinite(path).all():
        raise InputError(f"{setup.kernel!r} is infinite between existing points; drop the repeated ones.")
    if not setup.kernel.singular:
        path = np.maximum(path, 0.0)
    if isinstance(rule, _MinimumNorm):  # Its running value drifts with the factor's condition.
        path[-1] = discrepancy(setup.potential, rule.points, rule.weights)
    points, name = setup.points[indices], setup.traits.name + ESTIMATED * (small is not None)
    if small is not None:
        path[-1] = small.estimate(np.vstack([setup.existing, points]), rule.weights, path[-1])
    return Design(
        indices if rows is None else rows[indices],
        points,
        float(path[-1]),
        name,
        weights=rule.weights,
        path=path,
        stopped_early=deadline.hit,
    )
