"""Nested sequences that lower the MMD point by point (Pronzato and Zhigljavsky 2020, section 4.4).

This is the loop that all the methods share. `_vertex_direction` and `_minimum_norm` hold their rules for ranking the
candidates and for weighting the points.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_choice, as_count, as_rng
from .._support.runtime import Deadline, one_thread, progress_bar
from ..errors import InfeasibleError, InputError
from ..kernels import Kernel, discrepancy
from ..search import NOTHING, Design, design_of
from ..space import Target, Uniform
from ._arguments import FieldLimits, count_existing
from ._compression import ESTIMATED, Compressed, compress
from ._discrepancy import Discrepancy
from ._energy import CLASH, PairEnergy
from ._minimum_norm import BayesianQuadrature, MinimumNorm, MinimumNormOnSimplex
from ._pace import Pace
from ._vanishing import warn_if_vanishing
from ._vertex_direction import DecreasingSteps, GreedyMMD, Herding, LineSearch, VertexExchange

_METHODS: dict[str, type[Herding]] = {
    "herding": Herding,
    "decreasing": DecreasingSteps,
    "line_search": LineSearch,
    "vertex_exchange": VertexExchange,
    "minimum_norm": MinimumNorm,
    "minimum_norm_simplex": MinimumNormOnSimplex,
    "greedy": GreedyMMD,
    "bayesian_quadrature": BayesianQuadrature,
}

# The methods whose choices and steps do not depend on k(x, x).
_METHODS_FOR_SINGULAR_KERNELS = (Herding, DecreasingSteps)

# The methods that give equal weights. Without a target, they are one and the same.
_METHODS_WITHOUT_TARGET = (Herding, GreedyMMD)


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
    Without `repeats` no row is chosen twice, but equal rows of a table are each a row. Above 131,072 rows, or if
    time is short, samples stand for a table, and the value is an estimate.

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
    rule_class = _METHODS[as_choice(method, "method", _METHODS)]
    deadline = Deadline(time_limit)
    if target is None:
        if repeats or rule_class not in _METHODS_WITHOUT_TARGET:
            raise InputError("Without a target, points are added greedily with equal weights; drop method and repeats.")
        energy = PairEnergy.of(kernel, candidates, n, existing, as_rng(rng))
        return _greedy_energy_points(energy, n, deadline)

    generator = as_rng(rng)
    given_kernel = kernel
    pace = Pace(deadline)
    total_count = as_count(n, "n") + count_existing(existing)
    compressed = compress(kernel, target, total_count, generator, pace, candidates=candidates)
    offered: Target | ArrayLike | None = candidates
    if compressed is not None:
        kernel = compressed.kernel
        target = compressed.sample
        if candidates is None:
            offered = compressed.candidates

    criterion = Discrepancy(
        kernel,
        target,
        n,
        candidates=offered,
        existing=existing,
        rng=generator,
        n_jobs=n_jobs,
        progress=progress,
        pace=pace,
    )
    if criterion.kernel.singular and rule_class not in _METHODS_FOR_SINGULAR_KERNELS:
        raise InputError(
            f"method {method!r} needs a finite k(x, x), but {criterion.kernel!r} is singular. Use 'herding'."
        )
    unused = None
    if not repeats:
        unused = _unused_candidates(criterion, rule_class, are_target_rows=offered is None)

    warn_if_vanishing(given_kernel, target, criterion.total_count)
    rule = rule_class(criterion)
    indices, path = _sequence(rule, unused, deadline, progress)
    points = criterion.points[indices]
    path = _reported_path(path, rule, points, compressed)

    name = criterion.traits.name
    if compressed is not None:
        name += ESTIMATED
        if candidates is None:
            indices = compressed.rows[indices]
    return Design(
        indices, points, float(path[-1]), name, weights=rule.weights, path=path, stopped_early=pace.stopped_early
    )


def _unused_candidates(criterion: Discrepancy, rule_class: type[Herding], *, are_target_rows: bool) -> Array:
    """The (N,) mask of the candidates that may each be chosen once."""
    equal_rows = criterion.equal_rows
    if not equal_rows.by_rows(weighted=issubclass(rule_class, MinimumNorm)):
        return equal_rows.unused_places()
    # A list that was stacked on itself says nothing by its repeats, and running through it twice is likely a slip.
    if are_target_rows and equal_rows.is_stacked():
        return equal_rows.unused_places()
    return equal_rows.unused_rows()


def _sequence(rule: Herding, unused: Array | None, deadline: Deadline, progress: bool) -> tuple[Array, Array]:
    """The chosen indices and the value after each. Each `unused` candidate comes once; with None, any may recur."""
    criterion = rule.criterion
    existing_potentials = criterion.potential(criterion.existing)
    for point, potential in zip(criterion.existing, existing_potentials, strict=True):
        rule.add(point, potential, criterion.column(point), is_existing=True)

    # Infinite at the candidates that may not be chosen.
    penalties = np.zeros(criterion.size)
    if unused is not None:
        penalties[~unused] = np.inf

    chosen: list[int] = []
    path = []
    with progress_bar(criterion.n, "herding", progress) as bar:
        while len(chosen) < criterion.n:
            # The first point is chosen whatever the time.
            if chosen and deadline.passed():
                break
            scores = rule.scores() + penalties
            index = int(np.argmin(scores))
            if not np.isfinite(scores[index]):
                raise InfeasibleError(
                    f"After {len(chosen)} points, {criterion.kernel!r} is infinite at every candidate: each shares "
                    "a coordinate with a chosen point. Use scattered candidates, not a grid."
                )

            point = criterion.points[index]
            rule.add(point, criterion.potentials[index], criterion.column(point), is_existing=False)
            if unused is not None:
                penalties[index] = np.inf
            chosen.append(index)
            path.append(rule.value())
            bar.update()
    return np.array(chosen, np.intp), np.array(path)


def _reported_path(path: Array, rule: Herding, points: Array, compressed: Compressed | None) -> Array:
    """The rule's running values, checked, and with the last one made fit to be the value of the chosen points."""
    criterion = rule.criterion
    if not np.isfinite(path).all():
        raise InputError(f"{criterion.kernel!r} is infinite between existing points; drop the repeated ones.")
    # Only rounding makes a squared MMD negative. A singular kernel's value lacks the diagonal, and may truly be.
    if not criterion.kernel.singular:
        path = np.maximum(path, 0.0)
    # This running value drifts with the condition of the Cholesky factor.
    if isinstance(rule, MinimumNorm):
        path[-1] = discrepancy(criterion.potential, rule.points, rule.weights)
    if compressed is not None:
        path[-1] = compressed.estimate(np.vstack([criterion.existing, points]), rule.weights, path[-1])
    return path


def _greedy_energy_points(energy: PairEnergy, n: int, deadline: Deadline) -> Design:
    """The sequence without a target, in which each point adds the least energy to those before it."""
    rules = FieldLimits().rules(energy.places, energy.size)
    state = energy.search_state(NOTHING)
    path: list[float] = []
    while len(path) < n:
        # The first point is chosen whatever the time.
        if path and deadline.passed():
            break
        candidates = np.flatnonzero(rules.open_additions(state.indices))
        scores = state.additions(candidates)
        has_finite_energy = scores.min(initial=np.inf) < CLASH
        if not has_finite_energy:
            raise InfeasibleError(f"After {len(path)} points, no candidate is left. {energy.traits.remedy}")
        state = state.moved(np.append(state.indices, candidates[scores.argmin()]))
        path.append(energy.mean(state.score, len(state.indices)))
    return design_of(energy, state.indices, path=np.array(path), stopped_early=deadline.hit)
