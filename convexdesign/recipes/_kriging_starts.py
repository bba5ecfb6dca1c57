"""Starting designs and lower bounds from the spectrum of a field."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._checks import Array
from .._linalg import EPS, smallest
from ..criteria import AOptimality
from ..errors import DesignError
from ..exact import IMSE, MaxVariance
from ..exact._kriging import KrigingCriterion, compress
from ..heuristics._extraction import merges
from ..heuristics._search import NOTHING, Search
from ..kernels import kernel_matrix, locations
from ..models import Expansion, decompose, rounding_level
from ..problem import DesignProblem

_SPECTRUM_POINTS = 1500  # A dense spectrum on this many points takes a fraction of a second.
_MAX_RANK = 80  # Beyond this, a relaxation costs more than the search that it would save.


def _settings(n: int, count: int) -> Iterator[tuple[int, float]]:
    """Ranks ever further from n, each with numbers of runs around n."""
    offsets = sorted(range(-(n // 3) - 1, n // 3 + 2), key=lambda offset: abs(offset - 0.3))
    plans = [
        (abs(offset) / (n + 8) + 0.07 * turn, n + offset, factor)
        for offset in offsets
        for turn, factor in enumerate((0.5, 1.0, 0.25, 2.0, 0.12))
    ]
    return ((rank, factor * n) for _, rank, factor in sorted(plans, key=lambda plan: plan[0])[:count])


def relaxations(search: Search, n: int, count: int) -> list[tuple[AOptimality, Array]]:
    """Bayesian A-criteria that relax the IMSE, each with the candidates that its weights stand for."""
    criterion, free = search.criterion, np.flatnonzero(search.rules._open)
    if not isinstance(criterion, IMSE | MaxVariance) or n > _MAX_RANK or search.deadline.passed():
        return []
    field, settings = criterion._field, list(_settings(n, count))
    target = compress(criterion._target, locations(field.kernel, criterion._target.points), _SPECTRUM_POINTS)
    try:
        expansion = Expansion(field.kernel, field.trend, target)
        largest = max(max((rank for rank, _ in settings), default=0) - expansion.basis.size, 1)
        spectrum = decompose(expansion.kernel, target, largest, None, at_most=True)
        if not spectrum.rank:
            return []
        model = expansion.linear_models(spectrum, criterion.points[free], criterion._noise[free], "heteroscedastic")
        ranks = {(int(np.clip(rank - expansion.basis.size, 1, spectrum.rank)), runs): None for rank, runs in settings}
        return [(AOptimality(model(rank), n=runs), free) for rank, runs in ranks]
    except DesignError:  # A target too small to carry the trend has no relaxation; other starts remain.
        return []


def extracted(search: Search, relaxation: AOptimality, free: Array, n: int) -> Array | None:
    """The points extracted from the optimal measure, as many as the rules let stand, completed greedily."""
    try:
        solution = DesignProblem(relaxation).solve("newton", tol=1e-2, max_iter=30)
    except DesignError:
        return None
    support, stages, _ = merges(relaxation, solution.weights, n, 3 * n)
    heaviest = smallest(-stages[-1], int(np.count_nonzero(stages[-1])))
    return search.grow(search.rules._fill(NOTHING, free[support[heaviest]], n), n)


def lower_bound(criterion: KrigingCriterion, n: int, search: Search) -> float | None:
    """No n sites have a smaller IMSE, or a smaller maximum variance.

    Predictions from n sites lie in an n-dimensional space that holds the trend, so the error is at least
    the sum of the reduced kernel's eigenvalues after the (n - p)-th. The IMSE adds up over parts of the
    target, so a large target is bounded part by part, each an even sample of it.
    """
    if not isinstance(criterion, IMSE | MaxVariance):
        return None
    target, kernel = criterion._target, criterion._field.kernel
    counted = np.flatnonzero(target.weights > 0)
    size = _SPECTRUM_POINTS if len(counted) <= 4 * _SPECTRUM_POINTS else min(max(4 * n, 200), _SPECTRUM_POINTS)
    parts, total = -(-len(counted) // size), 0.0
    for part in np.array_split(np.random.default_rng(0).permutation(counted), parts):
        if search.deadline.passed():
            return None
        points, root = target.points[part], np.sqrt(target.weights[part])
        matrix = root[:, None] * kernel_matrix(kernel, points, points) * root
        rounding = len(part) * EPS * (np.abs(matrix).sum(axis=0).max() + rounding_level(kernel) * (root @ root))
        trend = root[:, None] * criterion._basis(points)
        span = linalg.orth(trend, rcond=1e-10) if trend.size else trend
        matrix -= span @ (span.T @ matrix)
        matrix -= (matrix @ span) @ span.T
        values = linalg.eigvalsh(matrix, driver="ev", overwrite_a=True, check_finite=False)
        total += max(values[: max(len(part) - n + span.shape[1], 0)].sum() - 10 * rounding, 0.0)
    return float(total if isinstance(criterion, IMSE) else total / target.weights.sum())
