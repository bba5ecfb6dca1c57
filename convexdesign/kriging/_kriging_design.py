"""The best n new sites for kriging."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_choice, as_count, as_number, as_rng
from .._support.overrides import overrides
from .._support.runtime import Deadline, check_jobs, one_thread
from ..errors import DesignWarning, InputError
from ..kernels import check_order, locations
from ..search import (
    NOTHING,
    TIE,
    Design,
    ExactCriterion,
    Plan,
    Rules,
    RuleSet,
    Search,
    as_exact,
    as_value,
    best_of_all,
    bounding_box,
    branch_and_bound,
    descend_in_box,
    inside,
    is_dense,
    least_spacing,
    log_root,
    own_rules,
    root_bound,
    search_any,
    spaced,
)
from ..space import Measure, Uniform, as_measure, as_points, first_named, is_gridded, off_centre
from ._fewest import fewest
from ._on_box import POINTS, SAMPLE_NAME, on_box
from .criteria._base import check_sites, check_trend
from .criteria._generalized_variance import GeneralizedVariance
from .criteria._imse import IMSE, imse_and_gradient
from .criteria._max_variance import MaxVariance
from .fields import RandomField, as_field, check_site_count, prior_rounding

CRITERIA: dict[str, Callable[..., ExactCriterion]] = {
    "imse": IMSE,
    "gv": GeneralizedVariance,
    "max_variance": MaxVariance,
}
_ENUMERATED = 2500  # A problem is solved by trying every design if that takes no more steps than this.
_BOUNDED = 120  # Of ten times as many candidates, a minorant outlasts a search for more sites, or at a low effort.
_TIGHT = 0.94  # Where the spectrum proves this share, a minorant of so many candidates adds little for its cost.
_REFINING_STEPS = 100
_ROUNDING = 1e-9  # A bound that is above the value by this share of it equals it.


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
    label, box = "", None
    if isinstance(candidates, Uniform):
        box = candidates
        if any(one is not None for one in (allowed, cost, rules, noise, gap)) or not isinstance(criterion, str):
            raise InputError(
                "allowed, cost, rules, noise, gap and a criterion object need a list of candidates, not a box."
            )
        if isinstance(refine, Uniform):
            raise InputError("The sites move within the box of candidates. Drop refine, and give its box as that.")
        target = box if target is None else target
        if (
            n is not None
            and target_error is None
            and criterion == "imse"
            and isinstance(target, Uniform)
            and not min_distance
            and not callable(as_field(field).noise)
        ):
            check_jobs(n_jobs)
            sites = as_points([] if existing is None else existing, "existing", dim=box.dim, empty=True)
            plan = Plan(as_count(n, "n"), as_number(effort, "effort"), n_jobs, progress)
            return on_box(as_field(field), box, target, sites, plan, as_rng(rng), Deadline(time_limit))
        refine = box if criterion == "imse" and n is not None and not callable(as_field(field).noise) else False
        candidates = box.sample(POINTS // 2)
    if isinstance(target, Uniform):
        label, target = SAMPLE_NAME, target.sample(POINTS // 2)
    like = first_named(candidates, target, existing)
    deadline, field, points = Deadline(time_limit), as_field(field, like), as_points(candidates, "candidates")
    if (n is None) == (target_error is None) or (n is None and (criterion != "imse" or refine)):
        raise InputError("Give either n, or target_error with the criterion 'imse' and sites on the candidates.")
    plan = Plan(1 if n is None else as_count(n, "n"), as_number(effort, "effort"), n_jobs, progress)
    check_jobs(n_jobs)
    if (gap := None if gap is None else as_number(gap, "gap", zero=True)) is not None and refine:
        raise InputError("gap proves a design among the candidates, and refine leaves them. Drop one of the two.")
    check_order(field.kernel, like, "candidates")
    sites = as_points([] if existing is None else existing, "existing", dim=points.shape[1], empty=True, like=like)
    places = locations(field.kernel, np.vstack([points, sites]))
    limits: dict[str, Any] = {
        "allowed": allowed,
        "min_distance": min_distance,
        "cost": cost,
        "budget": budget,
    }
    kept: RuleSet = Rules(places[: len(points)], existing=places[len(points) :], **limits)
    kept = kept if rules is None else own_rules(rules, len(points), limits | {"refine": refine})
    if refine is not False and refine is not None:
        if criterion != "imse" or any(value is not None for value in (allowed, cost, noise)) or callable(field.noise):
            raise InputError(
                "refine needs criterion='imse', and neither allowed, cost nor varying noise, which are known "
                "only at the candidates. For another criterion, use heuristics.refine."
            )
        refine = bounding_box(points) if refine is True else refine
        inside(points, refine, "candidates")
    if target_error is not None and is_gridded(cells := candidates if target is None else target, "target"):
        target = off_centre(as_points(cells, "target", like=like))
    if isinstance(criterion, str):
        check_site_count(min(plan.n, len(points)))
        kind = CRITERIA[as_choice(criterion, "criterion", CRITERIA)]
        exact: ExactCriterion = kind(field, candidates, target=target, existing=sites, noise=noise)
    elif target is not None or noise is not None:
        raise InputError("target and noise are for the named criteria; build them into your own criterion.")
    else:
        exact = as_exact(criterion, len(points), points)
        check_sites(exact, points, None if existing is None else sites)

    if gap is not None and "minorant" not in vars(exact) and not overrides(type(exact), ExactCriterion, "minorant"):
        raise InputError(f"gap needs bounds on {exact.traits.name}. Drop gap, or write a minorant method.")
    search = Search(exact, kept, as_rng(rng), deadline)
    path = None
    enumerated = None
    if target_error is None:
        chosen, enumerated = _best(search, plan)
        if box is not None:  # The best of a sample is not the best in the box.
            enumerated = None
    else:
        goal = as_measure(candidates if target is None else target, "target", dim=points.shape[1], like=like)
        check_trend(exact, search.usable)
        error = as_number(target_error, "target_error")
        chosen, path = fewest(search, field, goal, error, lambda size: _best(search, replace(plan, n=size))[0])
        if not len(chosen):
            return Design(chosen, points[:0], exact.value(chosen), exact.traits.name, path=path)
        chosen, plan = np.sort(chosen), replace(plan, n=len(chosen))
    root = log_root(exact)
    logarithmic = root is not None
    design = search.result(chosen)
    unit = _scale(logarithmic, design.value)
    proved = enumerated is not None and enumerated >= design.value - TIE * unit
    bound = None
    if not proved:
        own_bound = exact.bound_for(plan.n, kept, deadline.remaining())
        bounds = [None if own_bound is None else as_value(own_bound, "bound_for")]
        loose = bounds[0] is None or not 0 < _TIGHT * design.value <= bounds[0]
        worthwhile = (plan.n <= _BOUNDED and plan.effort >= 1 and loose) or search.usable.sum() <= 10 * _BOUNDED
        if worthwhile and box is None and not isinstance(refine, Uniform):
            bounds.append(root_bound(exact, kept, chosen, deadline))
        if not isinstance(refine, Uniform):
            bounds.append(enumerated)
        bound = max((one for one in bounds if one is not None and one > -np.inf), default=None)
    if gap is not None and enumerated is None:
        scale = partial(_scale, logarithmic)
        chosen, bound = branch_and_bound(exact, kept, chosen, bound, gap, scale, deadline, n_jobs, progress)
        design = search.result(chosen)
    design = replace(design, points=points[chosen], path=path)
    design = replace(design, criterion=design.criterion + label, indices=chosen if box is None else None)
    if isinstance(refine, Uniform) and isinstance(exact, IMSE):
        objective = spaced(partial(imse_and_gradient, exact), field.kernel, sites, least_spacing(kept))
        moved, value = descend_in_box(objective, points[chosen], refine, True, _REFINING_STEPS, deadline)
        design = replace(design, indices=None, points=moved, value=value)
        bound, proved = exact.bound_for(plan.n, kept, deadline.remaining()) if proved else bound, False
    if isinstance(exact, IMSE | MaxVariance) and design.value < prior_rounding(field.kernel, points):
        message = "The errors are lost in the rounding of the trend's prior. Drop trend_covariance, or add noise."
        warnings.warn(message, DesignWarning, stacklevel=3)
        bound, proved = None, False
    if (bound := design.value if proved else bound) is None:
        return replace(design, stopped_early=deadline.passed())
    return _bounded(replace(design, stopped_early=deadline.hit), bound, root)


def _best(search: Search, plan: Plan) -> tuple[Array, float | None]:
    """The best design that is found, and the bound from trying them all, if that was done."""
    exact, rules = search.criterion, search.rules
    first = rules.random_design(search.check_size(plan.n), search.rng)
    check_trend(exact, search.usable)
    chosen, bound = best_of_all(exact, rules, NOTHING, plan.n, _ENUMERATED * is_dense(exact), search.deadline)
    if chosen is None or bound is None:
        found = search_any(search, first, plan)
        chosen = found if chosen is None else min(found, chosen, key=exact.value)
    return np.sort(chosen), bound


def _scale(logarithmic: bool, value: float) -> float:
    return 1.0 if logarithmic else abs(value)


def _bounded(design: Design, bound: float, root: int | None) -> Design:
    if not bound <= design.value + _ROUNDING * abs(design.value):
        warnings.warn(
            f"The lower bound on {design.criterion}, {bound:.10g}, is above this design's value, {design.value:.10g}, "
            "so one of them is wrong and no bound is reported. Test the kernel with kernels.check, and a criterion "
            "of your own with exact.check.",
            DesignWarning,
            stacklevel=4,
        )
        return design
    if bound >= design.value:
        return replace(design, lower_bound=design.value, efficiency=1.0)
    share = None
    if root is not None:
        share = float(np.exp((bound - design.value) / root))
    elif bound >= 0:
        share = bound / design.value
    return replace(design, lower_bound=bound, efficiency=share)
