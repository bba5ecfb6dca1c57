"""From weights to whole runs of a regression experiment."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_count, as_number, as_rng, check_sign
from .._linalg import smallest
from .._runtime import Deadline, one_thread
from ..criteria import Criterion
from ..errors import DesignWarning, InfeasibleError, InputError
from ..exact import Counts, Design, Runs
from ..problem import DesignProblem, Solution, as_weights, support_of
from ..program import program_of, with_constraint
from ._runs_search import first_design, has_formula, improve


def _relaxation(problem: DesignProblem, weights: Array, n: int, repeats: bool) -> Solution:
    """The problem solved again, so that the bound is its own; without repeats, no weight exceeds 1 / n."""
    return (problem if repeats else with_constraint(problem, n * problem.weights <= 1)).solve(start=weights)


def _shortlist(objective: Criterion, relaxed: Solution, weights: Array) -> Array:
    """The candidates that exchange tries: all, or else the supports, the most sensitive and an even spread."""
    size, count = len(weights), 2500 if has_formula(objective, relaxed.weights) else 30
    if size <= 2 * count:
        return np.arange(size)
    sensitive = relaxed.support if relaxed.sensitivity is None else smallest(-relaxed.sensitivity, count)
    spread = np.arange(0, size, size // count)
    return np.unique(np.concatenate([support_of(weights), relaxed.support, sensitive, spread]))


def _check_runs(objective: Criterion, n: int) -> None:
    if planned := [runs for runs in objective.traits.planned_runs if runs != n]:
        warnings.warn(
            f"{objective!r} weighs its prior or earlier runs against n={planned[0]:g} new runs, so the design and its "
            f"efficiency are not those for {n} runs. Build the criterion with n={n}.",
            DesignWarning,
            stacklevel=4,
        )


@one_thread()
def round_design(
    problem: DesignProblem,
    solution: Solution | ArrayLike,
    n: int,
    *,
    repeats: bool = True,
    effort: float = 1,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Turn a solution into n runs: efficient rounding, then exchange, within the problem's constraints.

    `indices` lists a candidate once per run, and `value` is the objective at counts / n. The lower bound and
    efficiency come from the relaxed optimum. Linear constraints are kept by an integer program; others are
    checked, and a design that cannot keep them raises `InfeasibleError`. `effort` scales the search.
    """
    if not isinstance(problem, DesignProblem):
        raise InputError(f"problem is {problem!r}; call round_design(problem, solution, n) with a DesignProblem first.")
    if problem.domain != "simplex" or program_of(problem).integer:
        raise InputError("problem must be on the domain 'simplex', without integer variables.")
    n, deadline, effort = as_count(n, "n"), Deadline(time_limit), as_number(effort, "effort")
    weights = check_sign(as_weights(solution, "solution", problem.size), "solution", zero=True)
    if not repeats and n > problem.size:
        raise InputError(f"n is {n}, but there are only {problem.size} candidates. Lower n, or allow repeats.")
    _check_runs(problem.objective, n)
    objective, relaxed = problem.objective, _relaxation(problem, weights, n, repeats)
    if not repeats or not weights.any():
        weights = relaxed.weights
    generator, shortlist = as_rng(rng), _shortlist(objective, relaxed, weights)
    for columns in [shortlist, np.arange(problem.size)][: 1 + (len(shortlist) < problem.size)]:
        rules = Counts(program_of(problem), n, repeats, columns)
        if (start := first_design(rules, weights[columns], generator, deadline)) is not None:
            break
    else:
        raise InfeasibleError(
            f"No design of {n} whole runs was found that keeps the problem's constraints, although weights "
            "that do exist. Change n, or loosen the constraints."
        )
    runs = Runs(objective.restricted_to(columns, np.zeros(problem.size)), relaxed.weights[columns])
    chosen = np.sort(columns[improve(runs, rules, start, weights[columns], effort, generator, deadline)])
    value = objective.value(np.bincount(chosen, minlength=problem.size) / n)
    if not np.isfinite(value):
        raise InputError(
            f"n is {n}, too few runs to estimate the model{' within the constraints' * bool(problem.constraints)}: "
            f"the information matrix of {objective!r} is singular. It takes a run for every parameter that has "
            "no prior, so raise n, or simplify the model."
        )
    bound = None if relaxed.gap is None else min(relaxed.value - relaxed.gap, value)
    return Design(
        chosen,
        None if objective.traits.points is None else objective.traits.points[chosen],
        value,
        repr(objective),
        bound,
        None if bound is None else objective.efficiency_bound(value, bound),
        stopped_early=deadline.hit,
    )
