"""From a model and a region to the optimal measure, or to a run sheet."""

import warnings
from typing import Any

import numpy as np

from .._support.checks import Array, Seed, as_choice, as_count, as_number, as_rng
from .._support.runtime import Deadline, check_jobs, one_thread
from ..convex import DesignProblem
from ..errors import InputError
from ..search import Plan, round_design
from ._coordinate_exchange import exchanged
from ._experiment import Experiment, experiment_of
from ._goal import Goal, information
from ._layout import Layout
from ._optimal_measure import Optimum, optimal_measure
from .models import Regression, Regressors, region_for

_FEW = 300  # Up to this many combinations of levels and blocks, every run is offered all of them.
_SMALL = 10  # Parameters up to which the measure behind a run sheet is found accurately.


@one_thread()
def optimal_design(
    model: Regression | str,
    region: Any,
    n: int | None = None,
    *,
    criterion: str = "D",
    where: Any = None,
    blocks: Any = None,
    existing: Any = None,
    centre_points: int = 0,
    replicates: int = 0,
    robust: str = "average",
    gap: float | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = 1,
    time_limit: float | None = None,
    progress: bool = False,
) -> Experiment:
    """The best n runs for a `Regression` in a random order; without n, the optimal measure.

    `region` is a dict of factors, in which `Uniform` is a range and a list gives levels; a `Uniform` box; or
    candidates, as an array, a data frame or the name of a file. `where` holds conditions on the factors, such as
    "a + b <= 1", or is a function of (k, d) settings. `criterion` is "D", "A" or "I". Over several guesses of the
    parameters, `robust` takes the "average", or with "maximin" the least efficiency.

    `blocks` is their number or a list of their sizes. `existing` runs are done already, and beside `blocks` form
    blocks of their own. Among the n runs are `centre_points`, and `replicates` that repeat another run of their
    block. `effort` scales the search, which `n_jobs` workers share without changing the result. On a list,
    `gap` goes on to prove the design within that share of the best n runs (for D, that much), or until `time_limit`.
    A sweep over the runs costs O(n d m^2) for d factors and m parameters.

    >>> design = cd.optimal_design(cd.Regression("quadratic"), {"dose": cd.Uniform(0, 10)}, 6)
    >>> np.sort(design.points[:, 0])
    array([ 0.,  0.,  5.,  5., 10., 10.])
    """
    if not isinstance(model := Regression(model) if isinstance(model, str) else model, Regression):
        raise InputError(f"model is {model!r}; give a Regression, such as Regression('quadratic').")
    kind, deadline = as_choice(str(criterion).upper(), "criterion", ("D", "A", "I")), Deadline(time_limit)
    worst, effort = as_choice(robust, "robust", ("average", "maximin")) == "maximin", as_number(effort, "effort")
    if n is None and (blocks is not None or existing is not None or centre_points or replicates):
        raise InputError("blocks, existing, centre_points and replicates are about whole runs; give their number as n.")
    check_jobs(n_jobs)
    region = region_for(model, region, where)
    if gap is not None and (n is None or region.candidates is None or replicates or worst):
        raise InputError(
            "gap proves n runs among candidates, or among up to 5,000 combinations of levels. It goes neither with "
            "ranges nor with replicates or robust='maximin'; give the factors levels, or drop gap."
        )
    layout = None if n is None else Layout(region, as_count(n, "n"), blocks, existing, centre_points, replicates)
    goal, generator = Goal(Regressors.on(model, region), region, kind), as_rng(rng)
    if layout is not None:
        _check_runs(goal, layout)
        if len(layout.existing):
            goal.prior = information(goal.rows(layout.existing), 1 / layout.n)
    rough = layout is not None and goal.size > _SMALL
    if worst and len(goal.shares) > 1:
        best = np.array([optimal_measure(goal.only(g), rough, deadline).value for g in range(len(goal.shares))])
        goal.worst, (goal.shift, goal.scale) = True, (best, goal.scale) if kind == "D" else (goal.shift, best)
    optimum = optimal_measure(goal, rough, deadline)
    if layout is None:
        matrices = information(goal.rows(optimum.points), optimum.weights)
        return experiment_of(goal, optimum, optimum.points, matrices, deadline.hit)
    plan = Plan(layout.n, effort, n_jobs, progress)
    points, labels, matrices, left = _runs(goal, optimum, layout, plan, gap, generator, deadline)
    if left is not None:
        optimum = optimum._replace(bound=max(optimum.bound, goal.combined(goal.values(matrices)) - left))
    order = np.lexsort((generator.permutation(layout.n), labels))
    numbers = labels[order] + layout.first if layout.blocked else None
    return experiment_of(goal, optimum, points[order], matrices, deadline.hit, layout.n + len(layout.existing), numbers)


def _settled(goal: Goal, layout: Layout) -> Array:
    """The rows of the runs that the search does not choose."""
    points, labels = np.vstack([layout.centres, layout.existing]), np.r_[layout.centre_blocks, layout.existing_blocks]
    return goal.rows(np.vstack([goal.region.sample[:1], points]), layout.contrasts[np.r_[0, labels]])[:, 1:]


def _check_runs(goal: Goal, layout: Layout) -> None:
    rows = _settled(goal, layout)[0]
    responses, width = rows.shape[1:]
    known = np.linalg.matrix_rank(rows.reshape(-1, width)) if len(rows) else 0
    if (missing := -((len(layout.free) * responses + known - width) // responses)) > 0:
        effects = f" and {width - goal.size} block effect(s)" * (width > goal.size)
        raise InputError(
            f"n is {layout.n}, too few runs for the model's {goal.size} parameters{effects}: it takes at least "
            f"{layout.n + missing}. Raise n, or simplify the model."
        )


def _runs(
    goal: Goal,
    optimum: Optimum,
    layout: Layout,
    plan: Plan,
    gap: float | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[Array, Array, Array, float | None]:
    """The settings, their blocks, the information of all runs over n, and the gap that a proof has left."""
    region, settled, labels = goal.region, _settled(goal, layout), layout.free
    prior = information(settled)
    listed, left = region.candidates, None
    if listed is not None and (
        gap is not None or region.rows is not None or region.constrained or len(listed) * layout.count <= _FEW
    ):
        points, labels, left = _from_list(goal, listed, layout, prior, plan, gap, rng, deadline)
    else:
        points = exchanged(goal, optimum, layout.contrasts[labels], prior, plan, rng, deadline)
    rows = goal.rows(points, layout.contrasts[labels])
    matrices, repeated = (prior + information(rows)) / layout.n, list[int]()
    if not np.isfinite(goal.values(matrices)).all():
        raise InputError(
            f"No {layout.n} runs were found that can estimate the model{' within these blocks' * layout.blocked}. "
            "Raise n, or simplify the model."
        )
    for block in layout.replicates:
        times = np.where(labels == block, np.bincount(repeated, minlength=len(labels)), np.inf)
        trials = {
            int(i): matrices + information(rows[:, [i]], 1 / layout.n) for i in np.flatnonzero(times == times.min())
        }
        repeated.append(best := min(trials, key=lambda i: goal.combined(goal.values(trials[i]))))
        matrices = trials[best]
    every = np.r_[np.arange(len(labels)), repeated].astype(np.intp)
    return np.vstack([points[every], layout.centres]), np.r_[labels[every], layout.centre_blocks], matrices, left


def _from_list(
    goal: Goal,
    listed: Array,
    layout: Layout,
    prior: Array,
    plan: Plan,
    gap: float | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[Array, Array, float | None]:
    """Each candidate in each block is a candidate of one problem, whose constraints fix the blocks' sizes."""
    n, sizes = len(layout.free), np.bincount(layout.free)
    labels, points = np.repeat(np.arange(len(sizes)), len(listed)), np.tile(listed, (len(sizes), 1))
    rows = goal.rows(points, layout.contrasts[labels]) * np.sqrt(n / layout.n)
    members = np.arange(1, len(sizes))[:, None] == labels
    constraints = (lambda w: [n * members @ w == sizes[1:]]) if len(members) else None
    problem = DesignProblem(goal.convex(rows, prior / layout.n, strict=gap is not None), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* weighs its prior")  # It is weighed against shares of these very runs.
        design = round_design(
            problem,
            problem.solve(),
            n,
            gap=gap,
            effort=plan.effort,
            rng=rng,
            n_jobs=plan.n_jobs,
            progress=plan.progress,
            time_limit=deadline.remaining(),
        )
    deadline.hit |= design.stopped_early
    left = None if gap is None or design.lower_bound is None else design.value - design.lower_bound
    return points[design.indices], labels[design.indices], left
