"""The fewest sites that bring the error down to a target."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._support.checks import Array
from .._support.runtime import Deadline
from ..errors import InfeasibleError
from ..kernels import kernel_matrix
from ..search import NOTHING, Search, is_dense, representatives
from ..space import Measure
from .fields import RandomField

_GREEDY = 300  # Sites of the curve that guides the search; beyond it, their number is doubled.
_MOST = 2000
_ALL = 3500  # Up to this many candidates, the error with all of them is computed.
_COARSE = 2500


def _check_reach(search: Search, field: RandomField, target: Measure, goal: float) -> None:
    usable, mass, step = np.flatnonzero(search.usable), target.weights.sum(), len(target) // 50 + 1
    some, error = target.points[::step], f"An error of {np.sqrt(goal / mass):.4g} is out of reach"
    # What is left of the variogram at no distance is the nugget.
    near = some + 1e-10 * np.ptp(target.points, axis=0) + 4 * np.spacing(some)
    nugget = np.median(
        (field.kernel.diagonal(some) + field.kernel.diagonal(near)) / 2
        - kernel_matrix(field.kernel, some, near).diagonal()
    )
    if nugget * mass >= goal and nugget > 1e-6 * np.abs(field.kernel.diagonal(some)).max():
        raise InfeasibleError(
            f"{error}: the nugget alone leaves {np.sqrt(nugget):.4g} wherever no site is. Ask for more than that."
        )
    if len(usable) <= _ALL and (least := search.criterion.value(usable)) > goal:
        raise InfeasibleError(
            f"{error}: all {len(usable)} candidates that the rules allow leave {np.sqrt(least / mass):.4g}. "
            "Ask for more than that, or add candidates."
        )


def _greedy(search: Search, goal: float) -> tuple[Array, list[float]]:
    """Sites in the order in which they help most, until they meet the goal, and the value after each."""
    criterion, pool = search.criterion, np.arange(search.rules.size)
    if not is_dense(criterion) and (places := search.rules.site_coordinates) is not None:
        pool = np.sort(representatives(places, search.usable.astype(float), _COARSE)[0])
        search = replace(
            search,
            criterion=criterion.stand_in(pool, _COARSE, None) or criterion,
            rules=search.rules.restricted_to(pool),
        )
    search, design, values = replace(search, deadline=Deadline()), NOTHING, []
    while len(design) < _GREEDY and (state := search.grow(design, len(design) + 1)) is not None:
        design = state.indices
        values.append(state.score if len(design) >= criterion.traits.least else np.inf)
        if values[-1] <= goal:
            break
    return pool[design], values


def fewest(
    search: Search, field: RandomField, target: Measure, error: float, best_of: Callable[[int], Array]
) -> tuple[Array, Array]:
    """The smallest design that `best_of` finds with this root mean variance, and the least value seen for each size."""
    criterion, goal = search.criterion, error**2 * target.weights.sum()
    if criterion.value(NOTHING) <= goal:
        return NOTHING, np.zeros(0)
    _check_reach(search, field, target, goal)
    sites, curve = _greedy(search, goal)
    best = sites if len(sites) and criterion.value(sites) <= goal and search.rules.permits(sites) else None
    # No design of `low` sites was found, and `high` sites are enough or more than the rules allow.
    low, high = criterion.traits.least - 1, min(int(search.usable.sum()), _MOST) + 1 if best is None else len(best) + 1
    n, seen, refusal = max(len(sites), low + 1), dict(enumerate(curve, start=1)), ""
    while low < n < high and not (best is not None and search.deadline.passed()):
        try:
            value = seen[n] = criterion.value(design := best_of(n))
        except InfeasibleError as cause:
            high, refusal, n = n, f" For more: {cause}", (low + n) // 2
            continue
        if best is not None and len(best) == n and (own := criterion.value(best)) < value:
            design, value, seen[n] = best, own, own
        low, high, best = (low, n, design) if value <= goal else (n, high, best)
        # A search beats the greedy curve by about the same factor at nearby sizes.
        enough = (
            np.flatnonzero(np.array(curve) * (value / curve[n - 1]) <= goal)
            if n <= len(curve) and curve[n - 1] > 0
            else NOTHING
        )
        n = int(np.clip(enough[0] + 1 if len(enough) else min(2 * n, (low + high + 1) // 2), low + 1, high - 1))
    if best is None:
        reached = np.sqrt(min(seen.values(), default=np.inf) / target.weights.sum())
        raise InfeasibleError(
            f"An error of {error:.4g} is out of reach: the best {low} sites found leave {reached:.4g}.{refusal}"
        )
    return best, np.minimum.accumulate(
        [seen.get(size, np.inf) for size in range(1, len(best))] + [criterion.value(best)]
    )
