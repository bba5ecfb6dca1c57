"""From weights to whole runs of a regression experiment."""

import copy
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Seed, as_count, as_number, as_rng, check_sign
from ..._support.linalg import blocks, smallest
from ..._support.runtime import Deadline, check_jobs, one_thread
from ...convex import DesignProblem, Program, Solution, as_weights, declared, settle, support_of, variant
from ...criteria import Criterion, slope_at, transfers
from ...errors import DesignWarning, InfeasibleError, InputError, SolverError
from .._design import Design
from ..bounds._branching import branch_and_bound
from ..rules._rule_set import NOTHING
from ._runs import Counts, Runs, Settled, has_formula
from ._runs_search import first_design, improve

_ROUNDING = 1e-6  # Runs that keep their constraints to rounding may beat the bound by this share.
_MANY, _FEW = 2500, 30  # Candidates of each kind in a shortlist, with and without a formula for swaps.
_RENEWALS, _RENEWED = 6, 0.1  # How often a shortlist is renewed at most, and the share of the effort that each gets.
_TABLE = 2_000_000  # Entries of a table of swaps over all candidates that are held at once.


def _relaxation(problem: Any, weights: Array, n: int, repeats: bool) -> Solution:
    """The problem solved again, so that the bound is its own; without repeats, no weight exceeds 1 / n."""
    return (problem if repeats else variant(problem, None, [*declared(problem), n * problem.weights <= 1])).solve(
        start=weights
    )


def _shortlist(objective: Criterion, relaxed: Solution, weights: Array) -> Array:
    """The candidates that exchange tries: all, or else the supports, the most sensitive and an even spread."""
    size, count = len(weights), _MANY if has_formula(objective.traits.guide or objective, relaxed.weights) else _FEW
    if size <= 2 * count:
        return np.arange(size)
    sensitive = relaxed.support if relaxed.sensitivity is None else smallest(-relaxed.sensitivity, count)
    spread = np.arange(0, size, size // count)
    return np.unique(np.concatenate([support_of(weights), relaxed.support, sensitive, spread]))


def _promising(objective: Criterion, design: Array, tried: Array) -> Array:
    """A new shortlist: each run's best substitutes among all candidates. Empty if no untried one would improve."""
    weights, sources = np.bincount(design, minlength=objective.size or 0) / len(design), np.unique(design)
    if objective.size is None or not np.isfinite(value := objective.value(weights)):
        return NOTHING
    if not has_formula(objective, weights):
        slope = slope_at(objective, weights)
        return NOTHING if slope is None else np.setdiff1d(smallest(slope, _FEW), tried)
    found, gains, every = [], False, np.arange(len(weights))
    for part in blocks(len(sources), _TABLE // len(weights) + 1):
        table = transfers(objective, weights, sources[part], every, np.full(len(sources[part]), 1 / len(design)))
        found += [smallest(row, _MANY // len(sources) + 1) for row in table]
        table[:, tried] = np.inf
        gains |= table.min() < value
    return np.concatenate(found) if gains else NOTHING


def _scale(program: Program, design: Array) -> Callable[[float], float]:
    """What a gap is a share of, at each value: its size, unless the criterion has a yardstick of its own."""
    shares = np.bincount(design, minlength=program.size) / len(design)
    scale = program.scale_at(shares)
    return abs if scale == abs(program.objective.value(shares)) else lambda _: scale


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
    designs = [*([] if start is None else [columns[start]]), *guided]
    for turn in range(1 + _RENEWALS):
        runs = Runs(valued.restricted_to(columns, np.zeros(problem.size)), relaxed.weights[columns])
        starts, share = [np.searchsorted(columns, design) for design in designs], _RENEWED if turn else 1
        best = np.sort(columns[improve(runs, rules, starts, weights[columns], share * effort, rng, deadline)])
        settled = len(columns) == problem.size or (turn and np.array_equal(best, designs[0]))
        if settled or program.lifted or deadline.passed() or not len(new := _promising(objective, best, columns)):
            break
        columns = reduce(np.union1d, [new, best, relaxed.support, np.flatnonzero(program.rows.box[0])])
        designs, rules = [best], Counts(program, n, repeats, columns)
    return best, relaxed


@one_thread()
def round_design(
    problem: DesignProblem,
    solution: Solution | ArrayLike,
    n: int,
    *,
    repeats: bool = True,
    gap: float | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = 1,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """Turn a solution into n runs: efficient rounding, then exchange, within the problem's constraints.

    `indices` lists a candidate once per run, and `value` is the objective at counts / n. The lower bound and
    efficiency come from the relaxed optimum. Linear constraints are kept by an integer program; others are
    checked, and a design that cannot keep them raises `InfeasibleError`. `effort` scales the search.

    With `gap`, branch and bound goes on until value - lower_bound is at most that share of the value (for log det,
    that much), or until `time_limit`. It needs linear constraints. `n_jobs` workers share it, and `progress` shows
    it. A step of the exchange costs O(N m (m + n)) for m parameters.

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> problem = cd.DesignProblem(cd.AOptimality(F))
    >>> cd.round_design(problem, problem.solve(), 8).indices
    array([0, 0, 2, 2, 2, 2, 4, 4])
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
    check_jobs(n_jobs)
    if (gap := None if gap is None else as_number(gap, "gap", zero=True)) is not None and (
        not program.linear or program.lifted or not (objective.traits.derivatives or objective.traits.subgradient)
    ):
        raise InputError(
            "gap needs a criterion with a gradient, and constraints that are linear in the weights alone. "
            "Drop it, or declare integer variables and solve with SCIP."
        )
    chosen, relaxed = _rounded(program, weights, n, repeats, effort, generator, deadline)
    bound = None if relaxed.gap is None else relaxed.value - relaxed.gap
    if gap is not None and np.isfinite((runs := Runs(objective, relaxed.weights)).value(chosen)):
        rules, scale = Counts(program, n, repeats, np.arange(problem.size)), _scale(program, chosen)
        chosen, bound = branch_and_bound(runs, rules, chosen, bound, gap, scale, deadline, n_jobs, progress)
    settle(program, shares := np.bincount(chosen, minlength=problem.size) / n)
    value = objective.value(shares)
    if not np.isfinite(value):
        raise InputError(
            f"n is {n}, too few runs to estimate the model{' within the constraints' * program.constrained}: "
            f"the information matrix of {objective!r} is singular. It takes a run for every parameter that has "
            "no prior, so raise n, or simplify the model."
        )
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
