"""The best n new sites for kriging."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_number
from .._support.runtime import one_thread
from ..search import (
    NOTHING,
    Design,
    ExactCriterion,
    Plan,
    Rules,
    Search,
    Task,
    descend_in_box,
    find_design,
    least_spacing,
    spaced,
)
from ..space import Measure, Uniform, as_measure
from ._design_bounds import best_bound, close_gap, criterion_bound, is_proved_optimal, with_bound
from ._fewest import fewest_sites
from ._on_box import SAMPLE_LABEL, design_in_box, needs_no_candidates
from ._request import DesignRequest, SiteProblem, check_box_request, read_problem
from .criteria._base import check_trend
from .criteria._imse import IMSE, imse_and_gradient
from .fields import RandomField

# A refinement starts from the best design on the candidates, so its descent can be short.
_REFINING_STEPS = 100


class _Selection(NamedTuple):
    """The sorted `indices` of the chosen candidates.

    `enumerated_bound` is the bound from trying all designs, if that was done. `path` is that of a target error.
    """

    indices: Array
    enumerated_bound: float | None = None
    path: Array | None = None


@one_thread()
def kriging_design(
    field: RandomField,
    candidates: Measure | Uniform | ArrayLike,
    n: int | None = None,
    *,
    target_error: float | None = None,
    criterion: str | ExactCriterion = "imse",
    target: Measure | Uniform | ArrayLike | None = None,
    existing: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    min_distance: float | None = None,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    rules: Rules | None = None,
    noise: ArrayLike | None = None,
    refine: bool | Uniform = False,
    gap: float | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """Choose exactly n new sites among (N, d) candidates, to predict the field on a target.

    In place of n, `target_error` asks for the fewest that bring the root of the mean variance to that or below; the
    design's `path` then holds the least IMSE that was found for 1, 2, ... new sites.

    `candidates` may be a `Uniform` box, and so may the target. The IMSE of a separable kernel is then minimised in
    closed form; otherwise a sample stands for the box, and the design's `criterion` says so.

    `criterion` is "imse", "gv", "max_variance" (see `exact`), or one's own object or function of the indices.
    `target` defaults to the candidates, with their weights if they are a `Measure`. `existing` sites count
    wherever they are. `allowed`, `min_distance`, `cost` and `budget` are the `exact.Rules`, with distances in
    the columns that the kernel reads; or give `rules` of your own instead.
    `noise` (N,) replaces the field's noise at the candidates. With
    `refine`, an IMSE design then moves off the candidates: within their extent if True, or within a given box.

    Small problems are enumerated. Others descend from relaxed optima and other starts, and search on for
    a number of steps in proportion to `effort`. `n_jobs` workers share that without changing the result.
    With `gap`, branch and bound goes on until value - lower_bound is at most that share of the value, or for "gv" that
    much. After `time_limit` seconds the best design so far is returned, with the bound so far. A step costs O(N n^2),
    after O(N^2 M) once for M target points.

    >>> field = cd.RandomField(cd.kernels.Exponential(0.5))
    >>> cd.kriging_design(field, np.linspace(0, 1, 11), 2, existing=[0.5]).points
    array([[0.1],
           [0.9]])
    """
    request = DesignRequest(
        field=field,
        candidates=candidates,
        n=n,
        target_error=target_error,
        criterion=criterion,
        target=target,
        existing=existing,
        allowed=allowed,
        min_distance=min_distance,
        cost=cost,
        budget=budget,
        rules=rules,
        noise=noise,
        refine=refine,
        gap=gap,
        effort=effort,
        rng=rng,
        n_jobs=n_jobs,
        time_limit=time_limit,
        progress=progress,
    )
    if isinstance(candidates, Uniform):
        check_box_request(request)
        target_box = candidates if target is None else target
        if isinstance(target_box, Uniform) and needs_no_candidates(request):
            return design_in_box(request, candidates, target_box)

    problem = read_problem(request)
    if target_error is None:
        indices, enumerated_bound, path = _select_n_sites(problem)
    else:
        indices, enumerated_bound, path = _select_fewest_sites(problem, target_error)
        if not len(indices):
            return _empty_design(problem, path)
    design = problem.search.result(indices)

    is_proved = is_proved_optimal(problem.search.criterion, indices, design.value, enumerated_bound)
    bound: float | None = design.value
    if not is_proved:
        bound = best_bound(problem, indices, design.value, enumerated_bound)
    # After an enumeration, only rounding is left of the gap, and branching cannot close that.
    if problem.gap is not None and enumerated_bound is None:
        indices, bound = close_gap(problem, indices, bound, problem.gap)
        design = problem.search.result(indices)

    design = _described(problem, design, indices, path)
    if problem.refine_box is not None:
        design = _refined(problem, design, problem.points[indices], problem.refine_box)
        if is_proved:  # That proof was for sites on the candidates.
            bound = criterion_bound(problem, len(indices))
    return with_bound(problem, design, bound)


def _select_n_sites(problem: SiteProblem) -> _Selection:
    """The best design of the size that was asked for."""
    selection = _best_design(problem.search, problem.plan)
    if problem.sampled_candidates:
        # The best design of a sample is not the best in its box, so trying them all proves nothing.
        return _Selection(selection.indices)
    return selection


def _select_fewest_sites(problem: SiteProblem, target_error: float) -> _Selection:
    """The smallest design that is found to reach the target error."""
    search = problem.search
    target = as_measure(problem.target, "target", dim=problem.points.shape[1], like=problem.like)
    check_trend(search.criterion, search.usable)
    error = as_number(target_error, "target_error")

    def best_of_size(n: int) -> Array:
        return _best_design(search, replace(problem.plan, n=n)).indices

    indices, path = fewest_sites(search, problem.field, target, error, best_of_size)
    return _Selection(np.sort(indices), path=path)


def _best_design(search: Search, plan: Plan) -> _Selection:
    """Try all designs of `plan.n` sites if they are few, and search otherwise."""
    # Drawing a design first refuses rules that no design keeps, and names the one that binds.
    search.rules.random_design(search.check_size(plan.n), np.random.default_rng(0))
    check_trend(search.criterion, search.usable)
    found = find_design(Task(search=search, plan=plan))
    return _Selection(found.indices, found.enumerated_bound)


def _empty_design(problem: SiteProblem, path: Array | None) -> Design:
    """The design of no new site, where the target error is reached already."""
    criterion = problem.search.criterion
    return Design(NOTHING, problem.points[:0], criterion.value(NOTHING), criterion.traits.name, path=path)


def _described(problem: SiteProblem, design: Design, indices: Array, path: Array | None) -> Design:
    """The design of these candidates as the user sees it: with its points and its path, and labelled if estimated."""
    design = replace(design, indices=indices, points=problem.points[indices], path=path)
    if problem.sampled_candidates:
        # The user has never seen the sample, so positions in it would mean nothing.
        design = replace(design, indices=None)
    if problem.sampled_target:
        design = replace(design, criterion=design.criterion + SAMPLE_LABEL)
    return design


def _refined(problem: SiteProblem, design: Design, start: Array, box: Uniform) -> Design:
    """The design after a descent on the IMSE within a box, from the (n, d) points `start`, that keeps the spacing."""
    search = problem.search
    # `read_problem` gives a box to no other criterion.
    criterion = cast(IMSE, search.criterion)
    spacing = least_spacing(search.rules)
    objective = spaced(partial(imse_and_gradient, criterion), problem.field.kernel, problem.existing, spacing)
    points, value = descend_in_box(
        objective, start, box, gradient=True, max_iter=_REFINING_STEPS, deadline=search.deadline
    )
    return replace(design, indices=None, points=points, value=value)
