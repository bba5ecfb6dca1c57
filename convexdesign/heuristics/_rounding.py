"""From weights to whole runs of a regression experiment."""

import copy
import warnings
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_count, as_number, as_rng, check_sign
from .._linalg import smallest
from .._runtime import Deadline, one_thread
from ..criteria import Criterion
from ..errors import DesignWarning, InfeasibleError, InputError, SolverError
from ..exact import Counts, Design, Runs, Settled, has_formula
from ..problem import DesignProblem, Solution, as_weights, support_of
from ..program import Program, declared, settle, variant
from ._runs_search import first_design, improve

_ROUNDING = 1e-6  # Runs that keep their constraints to rounding may beat the bound by this share.


def _relaxation(problem: Any, weights: Array, n: int, repeats: bool) -> Solution:
    """The problem solved again, so that the bound is its own; without repeats, no weight exceeds 1 / n."""
    return (problem if repeats else variant(problem, None, [*declared(problem), n * problem.weights <= 1])).solve(
        start=weights
    )


def _shortlist(objective: Criterion, relaxed: Solution, weights: Array) -> Array:
    """The candidates that exchange tries: all, or else the supports, the most sensitive and an even spread."""
    size, count = len(weights), 2500 if has_formula(objective.traits.guide or objective, relaxed.weights) else 30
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


def _rounded(
    program: Program, weights: Array, n: int, repeats: bool, effort: float, rng: np.random.Generator, deadline: Deadline
) -> tuple[Array, Solution]:
    """The runs, and the relaxed optimum."""
    problem, objective, guided = program.problem, program.objective, []
    relaxed = _relaxation(problem, weights, n, repeats)
    # A maximum has plateaus and no formula, so the best designs for its smooth relatives lead the way.
    guide = None if has_formula(objective, relaxed.weights) else objective.traits.guide
    while guide is not None:
        easier, guide = variant(problem, guide), guide.traits.guide
        guided.append(
            _rounded(Program(easier), easier.solve().weights, n, repeats, effort, copy.deepcopy(rng), deadline)[0]
        )
    if not repeats or not weights.any():
        weights = relaxed.weights
    shortlist = reduce(
        np.union1d, guided, np.union1d(_shortlist(objective, relaxed, weights), np.flatnonzero(program.rows.box[0]))
    )
    for columns in [shortlist, np.arange(problem.size)][: 1 + (len(shortlist) < problem.size)]:
        rules = Counts(program, n, repeats, columns)
        if (start := first_design(rules, weights[columns], rng, deadline)) is not None or guided:
            break
    else:
        raise InfeasibleError(
            f"No design of {n} whole runs was found that keeps the problem's constraints, although weights "
            "that do exist. Change n, or loosen the constraints."
        )
    # Where the objective holds further variables, its value is that of the best ones.
    valued = Settled(program) if program.lifted else objective
    runs = Runs(valued.restricted_to(columns, np.zeros(problem.size)), relaxed.weights[columns])
    designs = [*([] if start is None else [start]), *(np.searchsorted(columns, design) for design in guided)]
    return np.sort(columns[improve(runs, rules, designs, weights[columns], effort, rng, deadline)]), relaxed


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
    if problem.domain != "simplex" or (program := Program(problem)).integer:
        raise InputError("problem must be on the domain 'simplex', without integer variables.")
    n, deadline, effort = as_count(n, "n"), Deadline(time_limit), as_number(effort, "effort")
    weights = check_sign(as_weights(solution, "solution", problem.size), "solution", zero=True)
    if not repeats and n > problem.size:
        raise InputError(f"n is {n}, but there are only {problem.size} candidates. Lower n, or allow repeats.")
    _check_runs(problem.objective, n)
    objective, generator = program.objective, as_rng(rng)
    chosen, relaxed = _rounded(program, weights, n, repeats, effort, generator, deadline)
    settle(program, shares := np.bincount(chosen, minlength=problem.size) / n)
    value = objective.value(shares)
    if not np.isfinite(value):
        raise InputError(
            f"n is {n}, too few runs to estimate the model{' within the constraints' * program.constrained}: "
            f"the information matrix of {objective!r} is singular. It takes a run for every parameter that has "
            "no prior, so raise n, or simplify the model."
        )
    bound = None if relaxed.gap is None else relaxed.value - relaxed.gap
    if bound is not None and bound > value:
        if bound > value + _ROUNDING * program.scale_at(shares):
            raise SolverError(
                f"The lower bound {bound:.9g} lies above the value {value:.9g} of whole runs. "
                "Test the criterion with criteria.check."
            )
        bound = value
    return Design(
        chosen,
        None if objective.traits.points is None else objective.traits.points[chosen],
        value,
        repr(problem.objective),
        bound,
        None if bound is None else objective.efficiency_bound(value, bound),
        stopped_early=deadline.hit,
    )
