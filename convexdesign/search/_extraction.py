"""From an optimal measure to distinct points (Gauthier and Pronzato 2017, algorithm 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Result, as_count, check_sign
from .._support.linalg import smallest
from .._support.runtime import one_thread
from ..convex import Solution, as_weights, support_of
from ..criteria import Criterion, as_criterion, slope_at, transfers
from ..errors import InputError

_LONGEST_PATH = 400  # A step costs the square of the support, so only this many merges are tried.


@dataclass(frozen=True, eq=False)
class Extraction(Result):
    """The (n,) `indices` that remain, their `points` (or None), merged `weights`, and the criterion's `value`.

    `path[k]` is the value with `sizes[k]` points left. `suggested_n` is the size before its sharpest rise.
    """

    indices: Array
    points: Array | None
    weights: Array
    value: float
    sizes: Array
    path: Array
    suggested_n: int

    def __repr__(self) -> str:
        return (
            f"Extraction({len(self.indices)} of {self.sizes[0]} support points, value {self.value:.7g}, "
            f"suggested n {self.suggested_n})"
        )


@one_thread()
def extract(criterion: Criterion, solution: Solution | ArrayLike, n: int | None = None) -> Extraction:
    """Merge support points greedily: move one's whole weight to another, at the least rise of the criterion.

    `solution` is a `Solution` or (N,) weights. `n` defaults to the size that the path suggests. If the
    support is smaller than n, the most useful other candidates are added. A problem's constraints are not
    kept; `round_design` keeps them. Costs O(s^3 m) for s support points and m parameters.

    >>> field = cd.RandomField(cd.kernels.Exponential(0.5))
    >>> criterion = cd.AOptimality(field.linearize(cd.grid(25), rank=3), n=3)
    >>> cd.extract(criterion, cd.DesignProblem(criterion).solve(), 3).points
    array([[0.14],
           [0.5 ],
           [0.86]])
    """
    criterion = as_criterion(criterion, "criterion")
    weights = check_sign(as_weights(solution, "solution", criterion.size), "solution", zero=True)
    if not weights.any():
        raise InputError("solution has no positive weight; pass the result of DesignProblem.solve.")
    if n is not None and as_count(n, "n") > len(weights):
        raise InputError(f"n is {n}, but there are only {len(weights)} candidates. Lower n, or add candidates.")
    support, stages, path = merges(criterion, weights, 1, (n or 0) + _LONGEST_PATH)
    sizes, values = np.arange(len(support), 0, -1), np.array(path)
    suggested = _elbow(sizes, values, criterion.tolerance_scale(weights))
    n = suggested if n is None else n
    merged = np.zeros(len(weights))
    merged[support] = stages[max(len(support) - n, 0)]
    merged = _padded(criterion, merged, n)
    if not np.isfinite(value := criterion.value(merged)):
        raise InputError(f"n is {n}, too few points to estimate the model: {criterion!r} is infinite. Raise n.")
    indices = np.flatnonzero(merged)
    points = None if criterion.traits.points is None else criterion.traits.points[indices]
    return Extraction(indices, points, merged[indices], value, sizes, values, suggested)


def merges(criterion: Criterion, weights: Array, last: int, first: int) -> tuple[Array, list[Array], list[float]]:
    """The heaviest `first` support points, with their weights and the value as they merge down to `last`."""
    support = support_of(weights)
    support = np.sort(support[smallest(-weights[support], first)])
    small = criterion.restricted_to(support, np.zeros(len(weights)))
    stages = [weights[support] * weights.sum() / weights[support].sum()]
    path = [small.value(stages[0])]
    while len(alive := np.flatnonzero(shares := stages[-1].copy())) > last:
        table = np.minimum(transfers(small, shares, alive, alive, shares[alive]), 1e300)
        np.fill_diagonal(table, np.inf)
        # The first of the merges that tie up to rounding, so that symmetric problems are reproducible.
        source, target = alive[np.argwhere(table <= table.min() + 1e-11 * abs(table.min()))[0]]
        shares[target], shares[source] = shares[target] + shares[source], 0.0
        stages.append(shares)
        path.append(small.value(shares))
    return support, stages, path


def _elbow(sizes: Array, path: Array, scale: float) -> int:
    """The size at which one more merge multiplies the loss so far the most."""
    loss = np.maximum(path[np.isfinite(path)] - path[0], 0) + 3e-3 * scale
    if len(loss) < 2:
        return int(sizes[0])
    return int(sizes[np.argmax(loss[1:] / loss[:-1])])


def _padded(criterion: Criterion, weights: Array, n: int) -> Array:
    """Add points one by one, each with an equal share of the weight."""
    while (count := np.count_nonzero(weights)) < n:
        share, empty = weights.sum() / (count + 1), np.flatnonzero(weights == 0)
        weights = weights * count / (count + 1)
        if (slope := slope_at(criterion, weights)) is not None:
            empty = empty[smallest(np.asarray(slope)[empty], 20)]
        values = [criterion.value(weights + share * (np.arange(len(weights)) == x)) for x in empty]
        weights[empty[np.argmin(values)]] = share
    return weights
