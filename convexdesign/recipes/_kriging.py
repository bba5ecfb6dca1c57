"""The best n new sites for kriging."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from .._checks import Array, Seed, as_choice, as_count, as_number, as_points, as_rng
from .._linalg import blocks
from .._runtime import Deadline, check_jobs, one_thread
from ..errors import InputError
from ..exact import IMSE, Compound, Design, ExactCriterion, GeneralizedVariance, MaxVariance, Rules
from ..exact._base import as_exact
from ..exact._kriging import KrigingCriterion
from ..heuristics._refinement import bounding_box, descend_in_box, inside
from ..heuristics._search import NOTHING, Search
from ..kernels import check_order, locations
from ..measures import Measure, Uniform
from ..models import ErrorKernel, RandomField, as_field, noise_at
from ._kriging_search import Plan, fits, search_any
from ._kriging_starts import lower_bound

CRITERIA: dict[str, type[KrigingCriterion]] = {
    "imse": IMSE,
    "gv": GeneralizedVariance,
    "max_variance": MaxVariance,
}
_ENUMERATED = 2500  # A problem is solved by trying every design if that takes no more steps than this.


@one_thread()
def kriging_design(
    field: RandomField,
    candidates: Measure | ArrayLike,
    n: int,
    *,
    criterion: str | ExactCriterion = "imse",
    target: Measure | ArrayLike | None = None,
    existing: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    min_distance: float | None = None,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    noise: ArrayLike | None = None,
    refine: bool | Uniform = False,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """Choose exactly n new sites among (N, d) candidates, to predict the field on a target.

    `criterion` is "imse", "gv", "max_variance" (see `exact`), or one's own object or function of the indices.
    `target` defaults to the candidates, with their weights if they are a `Measure`. `existing` sites count
    wherever they are. `allowed`, `min_distance`, `cost` and `budget` are the `exact.Rules`, with distances in
    the columns that the kernel reads. `noise` (N,) replaces the field's noise at the candidates. With
    `refine`, an IMSE design then moves off the candidates: within their extent if True, or within a given box.

    Small problems are enumerated. Others descend from relaxed optima and other starts, and search on for
    a number of steps in proportion to `effort`. `n_jobs` workers share that without changing the result.
    After `time_limit` seconds the best design so far is returned. Memory is linear in N.
    """
    deadline, field, points = Deadline(time_limit), as_field(field), as_points(candidates, "candidates")
    plan = Plan(as_count(n, "n"), as_number(effort, "effort"), n_jobs, progress)
    check_jobs(n_jobs)
    check_order(field.kernel, candidates, "candidates")
    sites = as_points(
        [] if existing is None else existing, "existing", dim=points.shape[1], empty=True, like=candidates
    )
    places = locations(field.kernel, np.vstack([points, sites]))
    limits: dict[str, Any] = {
        "allowed": allowed,
        "min_distance": min_distance,
        "cost": cost,
        "budget": budget,
    }
    rules = Rules(places[: len(points)], existing=places[len(points) :], **limits)
    if refine is not False and refine is not None:
        if criterion != "imse" or any(value is not None for value in (allowed, cost, noise)) or callable(field.noise):
            raise InputError(
                "refine needs criterion='imse', and neither allowed, cost nor varying noise, which are known "
                "only at the candidates. For another criterion, use heuristics.refine."
            )
        refine = bounding_box(points) if refine is True else refine
        inside(points, refine, "candidates")
    if isinstance(criterion, str):
        kind = CRITERIA[as_choice(criterion, "criterion", CRITERIA)]
        exact: ExactCriterion = kind(field, candidates, target=target, existing=sites, noise=noise)
    elif target is not None or noise is not None:
        raise InputError("target and noise are for the named criteria; build them into your own criterion.")
    else:
        exact = as_exact(criterion, len(points), points)
        _check_same_sites(exact, points, None if existing is None else sites)

    search = Search(exact, rules, as_rng(rng), deadline)
    first = rules._sample(search.check_size(plan.n), search.rng)
    if isinstance(exact, KrigingCriterion):
        exact._basis.require(points[rules._open], "candidates that the rules allow")
    small = not isinstance(exact, KrigingCriterion) or fits(exact)
    chosen = search.enumerate(NOTHING, plan.n, _ENUMERATED) if small else None
    proved = chosen is not None
    chosen = np.sort(search_any(search, first, plan) if chosen is None else chosen)
    design = replace(search.result(chosen), points=points[chosen])
    if isinstance(refine, Uniform) and isinstance(exact, IMSE):
        design, proved = _refined(design, exact, rules, refine, deadline), False
    bound = (
        design.value if proved else lower_bound(exact, plan.n, search) if isinstance(exact, KrigingCriterion) else None
    )
    if bound is None:
        return replace(design, stopped_early=deadline.hit)
    efficiency = 1.0 if bound >= design.value else bound / design.value
    return replace(design, lower_bound=min(bound, design.value), efficiency=efficiency)


def _check_same_sites(criterion: ExactCriterion, points: Array, existing: Array | None) -> None:
    if not isinstance(criterion, KrigingCriterion | Compound):
        return
    if not np.array_equal(criterion.points, points):
        raise InputError(f"{criterion!r} was built on other candidates, or in another order; pass the same to both.")
    if existing is not None and set(map(tuple, existing.tolist())) != set(map(tuple, criterion._existing.tolist())):
        raise InputError(
            f"{criterion!r} does not hold the existing sites, so its value would ignore them. "
            "Pass the same existing= when you build it."
        )


def _refined(design: Design, criterion: IMSE, rules: Rules, box: Uniform, deadline: Deadline) -> Design:
    field, target, existing = criterion._field, criterion._target, criterion._existing

    def spaced(points: Array) -> Array:
        """The distances from each point to the others and to the existing sites."""
        places = locations(field.kernel, np.vstack([points, existing]))
        distances = cdist(places[: len(points)], places)
        np.fill_diagonal(distances, np.inf)
        return distances

    def objective(points: Array) -> tuple[float, Array]:
        if criterion._basis.rank(points) < criterion._basis.size or spaced(points).min() < max(rules._spacing, 1e-300):
            return np.inf, np.zeros(points.shape)
        # The kriging weights are optimal, so only the moved site's error covariance with the target counts.
        errors = ErrorKernel(field.kernel, criterion._basis, points, noise_at(field, points))
        slope = np.zeros(points.shape)
        for part in blocks(len(target), 8192):
            at = target.points[part]
            slope -= 2 * errors.gradient(points, at, errors.weights(at).T * target.weights[part])
        return float(target.weights @ errors.diagonal(target.points)), slope

    points, value = descend_in_box(objective, np.asarray(design.points), box, True, 100, deadline)
    return replace(design, indices=None, points=points, value=value, stopped_early=deadline.hit)
