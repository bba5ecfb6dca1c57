"""The best n points for a maximum mean discrepancy."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_choice, as_count, as_indices, as_number, as_rng
from .._support.runtime import Deadline, one_thread
from ..errors import InputError
from ..kernels import Kernel, Potential, as_kernel, check_order, discrepancy, space_filling
from ..search import (
    NOTHING,
    Design,
    Plan,
    Rules,
    Search,
    as_mask,
    bounding_box,
    descend_in_box,
    inside,
    least_spacing,
    own_rules,
    search_by_rows,
    spaced,
)
from ..space import Normal, Target, Uniform, as_measure, as_points, first_named
from ._compression import ESTIMATED, cell_by_cell, compressed, is_crowded
from ._discrepancy import Discrepancy, discrepancy_and_gradient, optimal_weights
from ._energy import PairEnergy
from ._latin import latin_points

_REFINING_STEPS = 200


@one_thread()
def mmd_design(
    kernel: Kernel | None,
    target: Target | ArrayLike | None,
    n: int,
    *,
    candidates: Uniform | ArrayLike | None = None,
    existing: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    min_distance: float | None = None,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    rules: Rules | None = None,
    start: ArrayLike | Design | None = None,
    latin: bool = False,
    weights: str = "equal",
    refine: bool | Uniform | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """n points with a small squared MMD to the target: greedy herding, swaps, then gradient steps.

    The arguments shared with `herd` mean the same; `kernel=None` gives well-spread points in a box, or
    representative rows of a table. `weights` is "equal" or "optimal" (of sum 1 and any sign). `refine` moves
    the points off the candidates: within the target's extent if True, or within a given box. It is on by
    default for a continuous target without `candidates`. With `kernels.EnergyDistance` the refined points
    are support points. `effort` scales the search; a sweep of swaps costs O(n N). No row is chosen twice, but
    equal rows of a table are each a row.

    `allowed`, `min_distance`, `cost` and `budget` are the `exact.Rules`; of these, only `min_distance` goes with
    `refine`. `rules` of your own take their place. `start` is a design, its indices or its points, which the search
    completes to n and improves; the candidates are always chosen for equal weights.

    With `target=None` the points only repel each other, and the value is the mean of the kernel over their pairs.
    That gives Fekete points for `kernels.Riesz` or `Logarithmic`. `candidates` may then be a box, and a sweep costs
    O(n^2 N).

    `latin` gives a Latin hypercube in a box: on every axis, one point in each of n equal cells. Large tables are
    compressed or thinned cell by cell, and the design's `criterion` then says that its value is estimated.

    >>> np.sort(cd.mmd_design(cd.kernels.EnergyDistance(), cd.Uniform(0, 1), 5).points[:, 0]).round(3)
    array([0.1, 0.3, 0.5, 0.7, 0.9])
    """
    generator, deadline, effort = as_rng(rng), Deadline(time_limit), as_number(effort, "effort")
    optimal = as_choice(weights, "weights", ("equal", "optimal")) == "optimal"
    drawn = isinstance(candidates, Uniform) or (candidates is None and isinstance(target, Uniform | Normal))
    refine = drawn if refine is None else refine
    if not isinstance(refine, bool | np.bool_ | Uniform):
        raise InputError(f"refine is {refine!r}; give True, False or a box, Uniform(lower, upper).")
    if any(value is not None for value in (allowed, cost, rules)) and (refine or drawn):
        raise InputError("allowed, cost and rules are known only at the candidates: give candidates, and not refine.")
    free = all(one is None for one in (candidates, existing, allowed, min_distance, cost, budget, rules, start))
    if latin:
        if not (free and isinstance(target, Uniform)) or isinstance(refine, Uniform):
            raise InputError(
                "latin needs a Uniform target, and takes no candidates, existing points, start, rules or other box."
            )
        return _latin(kernel, target, as_count(n, "n"), optimal, bool(refine), effort, generator, deadline)
    limits: dict[str, Any] = {"allowed": allowed, "min_distance": min_distance, "cost": cost, "budget": budget}
    if target is None:
        if optimal or start is not None:
            raise InputError("Without a target, the weights are equal and there is no start; drop those arguments.")
        energy = PairEnergy.of(kernel, candidates, n, existing, generator)
        allowing = energy.rules(**limits) if rules is None else own_rules(rules, energy.size, limits)
        box = candidates if refine is True and isinstance(candidates, Uniform) else refine
        plan = Plan(as_count(n, "n"), effort, n_jobs, progress)
        return _least_energy(Search(energy, allowing, generator, deadline), energy, plan, box)
    rows = None
    small = None
    label = ""
    if not isinstance(target, Uniform | Normal):
        table, n = as_measure(target, "target"), as_count(n, "n")
        if free and not (optimal or refine) and is_crowded(table, n, deadline):
            kernel = space_filling(table, n) if kernel is None else as_kernel(kernel)
            check_order(kernel, target, "target")
            chosen, value = cell_by_cell(kernel, table, n, generator, deadline)
            details: dict[str, Any] = {"weights": np.full(n, 1 / n), "stopped_early": deadline.hit}
            return Design(chosen, table.points[chosen], value, "squared MMD" + ESTIMATED, **details)
        own = candidates is None and rules is None and start is None and cost is None and not min_distance
        total = n + (0 if existing is None else len(as_points(existing, "existing", empty=True)))
        mask = as_mask(allowed, len(table)) if own and allowed is not None else None
        if (small := compressed(kernel, table, n, total, effort, generator, mask)) is not None:
            if own and len(small.rows):
                rows, candidates, limits["allowed"] = small.rows, small.points, None
            kernel, target, candidates, label = (
                small.kernel,
                small.sample,
                table if candidates is None else candidates,
                ESTIMATED,
            )
    begun = _start_points(start, drawn, target, first_named(target, candidates, existing))
    setup = Discrepancy(kernel, target, n, candidates, existing, generator, n_jobs, progress, begun)
    if setup.kernel.singular:
        raise InputError(f"{setup.kernel!r} is singular, so every design has infinite MMD. Use herd, which takes it.")
    first = _start_rows(start, begun, setup)
    kept = setup.rules(optimal, first, *limits.values()) if rules is None else own_rules(rules, setup.size, limits)
    search = Search(setup, kept, generator, deadline)
    search.permitted(first, "start", whole=len(first) == setup.n)
    if len(first) > setup.n:
        raise InputError(f"start has {len(first)} points, but n is {n}. Raise n, or drop some.")
    indices = np.sort(search_by_rows(search, first, Plan(setup.n, effort, n_jobs, progress)))
    points = setup.points[indices]
    if refine:
        box = refine if isinstance(refine, Uniform) else _extent(setup.target, points)
        points = inside(points, box, "the design")
        for stage in (False, True)[: 1 + optimal]:
            function: Any = partial(discrepancy_and_gradient, setup.potential, setup.existing, stage)
            function = spaced(function, setup.kernel, setup.existing, least_spacing(kept)) if min_distance else function
            points = descend_in_box(function, points, box, True, int(_REFINING_STEPS * effort) + 1, deadline)[0]
    every = np.vstack([setup.existing, points])
    shares = optimal_weights(setup.potential, every) if optimal else np.full(len(every), 1 / len(every))
    value, name = discrepancy(setup.potential, every, shares), setup.traits.name + label
    if small is not None:
        value = small.estimate(every, shares, value)
    indices = indices if rows is None else rows[indices]
    return Design(None if refine else indices, points, value, name, weights=shares, stopped_early=deadline.hit)


def _least_energy(search: Search, energy: PairEnergy, plan: Plan, refine: bool | Uniform) -> Design:
    design = search.result(np.sort(search_by_rows(search, NOTHING, plan)))
    if not refine:
        return design
    box = refine if isinstance(refine, Uniform) else bounding_box(energy.points)
    function = spaced(energy.value_and_gradient, energy.kernel, energy.existing, least_spacing(search.rules))
    points, steps = inside(design, box, "the design"), int(_REFINING_STEPS * plan.effort) + 1
    points, value = descend_in_box(function, points, box, True, steps, search.deadline)
    return Design(None, points, value, design.criterion, stopped_early=search.deadline.hit)


def _latin(
    kernel: Kernel | None,
    box: Uniform,
    n: int,
    optimal: bool,
    refine: bool,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Design:
    potential = Potential(space_filling(box, n) if kernel is None else as_kernel(kernel), box)
    points = latin_points(potential.kernel, box, n, effort, rng, deadline)
    if refine:  # Within the cells, and clear of their edges.
        function, reach = (
            partial(discrepancy_and_gradient, potential, points[:0], False),
            0.49 * (box.upper - box.lower) / n,
        )
        points = descend_in_box(function, points, box, True, int(_REFINING_STEPS * effort / 4) + 1, deadline, reach)[0]
    shares = optimal_weights(potential, points) if optimal else np.full(n, 1 / n)
    name = "squared MMD" + ESTIMATED * (not potential.exact)
    return Design(
        None, points, discrepancy(potential, points, shares), name, weights=shares, stopped_early=deadline.hit
    )


def _start_points(start: Any, drawn: bool, target: Any, like: Any) -> Array | None:
    """The start's points, unless it is given by indices among candidates that the caller knows."""
    given = getattr(start, "indices", start)
    by_index = np.ndim(given) == 1 and (np.asarray(given).dtype.kind in "iu" or not len(given))
    if start is None or (by_index and not drawn):
        return None
    if by_index and not isinstance(start, Design):
        raise InputError("start holds indices, but no candidates were given. Give its points, or candidates.")
    return as_points(start, "start", dim=getattr(target, "dim", None), like=like)


def _start_rows(start: Any, points: Array | None, setup: Discrepancy) -> Array:
    if isinstance(start, Design) and points is None and start.points is not None:
        rows = np.minimum(np.asarray(start.indices), setup.size - 1)
        points = None if np.array_equal(setup.points[rows], start.points) else start.points  # Of other candidates.
    return as_indices(
        NOTHING if start is None else start if points is None else setup.rows_of(points), "start", setup.size
    )


def _extent(target: Target, points: Array) -> Uniform:
    if isinstance(target, Uniform):
        return target
    if isinstance(target, Normal):
        reach = 5 * np.sqrt(target.covariance.diagonal())
        corners = np.vstack([points, target.mean - reach, target.mean + reach])
    else:
        corners = np.vstack([points, target.points])
    return bounding_box(corners)
