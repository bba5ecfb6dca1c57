"""From a model and a region to the optimal measure, or to a run sheet."""

from typing import Any

import numpy as np

from .._support.checks import Seed, as_choice, as_count, as_number, as_rng
from .._support.runtime import Deadline, check_jobs, one_thread
from ..errors import InputError
from ..search import Plan
from ._experiment import Experiment, experiment_of
from ._goal import Goal, information
from ._layout import Layout
from ._optimal_measure import Optimum, optimal_measure
from ._run_sheet import RunSheet, check_run_count, choose_runs
from .models import Regression, Regressors, region_for

# Up to so many parameters it costs little to find the measure behind a run sheet accurately.
_FEW_PARAMETERS = 10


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
    model = _as_regression(model)
    kind = as_choice(str(criterion).upper(), "criterion", ("D", "A", "I"))
    deadline = Deadline(time_limit)
    is_maximin = as_choice(robust, "robust", ("average", "maximin")) == "maximin"
    effort = as_number(effort, "effort")
    if n is None and (blocks is not None or existing is not None or centre_points or replicates):
        raise InputError("blocks, existing, centre_points and replicates are about whole runs; give their number as n.")
    check_jobs(n_jobs)
    region = region_for(model, region, where)
    if gap is not None and (n is None or region.candidates is None or replicates or is_maximin):
        raise InputError(
            "gap proves n runs among candidates, or among up to 5,000 combinations of levels. It goes neither with "
            "ranges nor with replicates or robust='maximin'; give the factors levels, or drop gap."
        )

    layout = None
    if n is not None:
        n = as_count(n, "n")
        layout = Layout(region, n, blocks=blocks, existing=existing, centre_points=centre_points, replicates=replicates)
    goal = Goal(Regressors.on(model, region), region, kind)
    generator = as_rng(rng)
    if layout is not None:
        check_run_count(goal, layout)
        if len(layout.existing):
            goal.prior = information(goal.rows(layout.existing), 1 / layout.n)

    rough = layout is not None and goal.size > _FEW_PARAMETERS
    if is_maximin and len(goal.shares) > 1:
        _judge_against_each_best(goal, rough, deadline)
    optimum = optimal_measure(goal, rough, deadline)
    if layout is None:
        matrices = information(goal.rows(optimum.points), optimum.weights)
        return experiment_of(goal, optimum, optimum.points, matrices, stopped_early=deadline.hit)

    plan = Plan(layout.n, effort, n_jobs, progress)
    sheet = choose_runs(goal, optimum, layout, plan, gap, generator, deadline)
    return _randomised_experiment(goal, optimum, layout, sheet, generator, deadline)


def _as_regression(model: object) -> Regression:
    """The argument `model`, for which a keyword or a formula may stand."""
    if isinstance(model, str):
        return Regression(model)
    if not isinstance(model, Regression):
        raise InputError(f"model is {model!r}; give a Regression, such as Regression('quadratic').")
    return model


def _judge_against_each_best(goal: Goal, rough: bool, deadline: Deadline) -> None:
    """Make the goal the worst of its guesses, each measured against the best measure for that guess alone."""
    best_values = []
    for guess in range(len(goal.shares)):
        best_values.append(optimal_measure(goal.only(guess), rough, deadline).value)
    goal.worst = True
    # An efficiency is a function of a difference of log determinants, or a ratio of traces.
    if goal.kind == "D":
        goal.shift = np.array(best_values)
    else:
        goal.scale = np.array(best_values)


def _randomised_experiment(
    goal: Goal, optimum: Optimum, layout: Layout, sheet: RunSheet, rng: np.random.Generator, deadline: Deadline
) -> Experiment:
    """The result for a run sheet: block after block, in a random order within each."""
    if sheet.proved_gap is not None:
        proved_bound = goal.combined(goal.values(sheet.matrices)) - sheet.proved_gap
        optimum = optimum._replace(bound=max(optimum.bound, proved_bound))

    order = np.lexsort((rng.permutation(layout.n), sheet.blocks))
    block_numbers = None
    if layout.blocked:
        block_numbers = sheet.blocks[order] + layout.first_block_number
    return experiment_of(
        goal,
        optimum,
        sheet.points[order],
        sheet.matrices,
        stopped_early=deadline.hit,
        run_count=layout.n + len(layout.existing),
        blocks=block_numbers,
    )
