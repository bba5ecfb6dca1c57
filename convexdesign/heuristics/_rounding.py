"""From weights to whole runs of a regression experiment."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_count, as_number, as_rng, check_sign
from .._linalg import smallest
from .._runtime import Deadline, one_thread
from ..criteria import Criterion
from ..errors import InfeasibleError, InputError
from ..exact import Design
from ..problem import DesignProblem, Solution, as_weights, support_of
from ._runs import Counts, Runs
from ._search import Search


def apportion(weights: Solution | ArrayLike, n: int) -> Array:
    """Whole numbers that sum to n, for (N,) weights: efficient rounding (Pukelsheim and Rieder 1992).

    It maximises min_i counts[i] / (n weights[i]), which bounds the efficiency under every criterion. With
    fewer runs than support points, the heaviest points get one each. Costs O(s^2) for s support points.
    """
    shares, n = check_sign(as_weights(weights, "weights", None), "weights", zero=True), as_count(n, "n")
    if not shares.any():
        raise InputError("weights are all zero; give at least one a positive value.")
    support = support_of(shares)
    support = support[smallest(-shares[support], n)]
    kept = shares[support] / shares[support].sum()
    runs = np.ceil((n - len(support) / 2) * kept).astype(np.intp)
    while runs.sum() < n:
        runs[np.argmin(runs / kept)] += 1
    while runs.sum() > n:
        runs[np.argmax((runs - 1) / kept)] -= 1
    return np.bincount(support, runs, len(shares)).astype(np.intp)


def _relaxation(problem: DesignProblem, weights: Array, n: int, repeats: bool) -> Solution:
    """The problem solved again, so that the bound is its own; without repeats, no weight exceeds 1 / n."""
    return (problem if repeats else problem._with(n * problem.weights <= 1)).solve(start=weights)


def _shortlist(objective: Criterion, relaxed: Solution, weights: Array) -> Array:
    """The candidates that exchange tries: all, or else the supports, the most sensitive and an even spread."""
    size, count = len(weights), 2500 if objective._fast_transfers else 30
    if size <= 2 * count:
        return np.arange(size)
    sensitive = relaxed.support if relaxed.sensitivity is None else smallest(-relaxed.sensitivity, count)
    spread = np.arange(0, size, size // count)
    return np.unique(np.concatenate([support_of(weights), relaxed.support, sensitive, spread]))


def _first_design(rules: Counts, weights: Array, rng: np.random.Generator, deadline: Deadline) -> Array | None:
    n, shares = rules.n, weights[rules.columns]
    design = np.repeat(np.arange(rules.size), apportion(shares, n))
    if rules._holds(design):
        return design
    if (counts := rules.nearest(n * shares, deadline)) is None or counts.sum() != n or counts.min() < 0:
        return None
    # The integer program knows the linear constraints only; moves within the support mend the others.
    design, support = np.repeat(np.arange(rules.size), counts), support_of(shares)
    violation = rules.violation(design)
    for _ in range(200):
        if rules._holds(design):
            return design
        trial = design.copy()
        trial[rng.integers(n)] = rng.choice(support)
        if (new := rules.violation(trial)) < violation:
            design, violation = trial, new
    return None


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
    if not isinstance(problem, DesignProblem) or problem.domain != "simplex" or problem._integer:
        raise InputError("problem must be a DesignProblem on the domain 'simplex', without integer variables.")
    n, deadline, steps = as_count(n, "n"), Deadline(time_limit), int(300 * as_number(effort, "effort"))
    weights = check_sign(as_weights(solution, "solution", problem.size), "solution", zero=True)
    if not repeats and n > problem.size:
        raise InputError(f"n is {n}, but there are only {problem.size} candidates. Lower n, or allow repeats.")
    objective, relaxed = problem.objective, _relaxation(problem, weights, n, repeats)
    if not repeats or not weights.any():
        weights = relaxed.weights
    generator, shortlist = as_rng(rng), _shortlist(objective, relaxed, weights)
    for columns in [shortlist, np.arange(problem.size)][: 1 + (len(shortlist) < problem.size)]:
        rules = Counts(problem, n, repeats, columns)
        if (start := _first_design(rules, weights, generator, deadline)) is not None:
            break
    else:
        raise InfeasibleError(
            f"No design of {n} whole runs was found that keeps the problem's constraints, although weights "
            "that do exist. Change n, or loosen the constraints."
        )
    runs = Runs(objective._restricted(columns, problem.size), relaxed.weights[columns])
    steps //= 1 if objective._fast_transfers and rules.simple else 10
    chosen = np.sort(columns[Search(runs, rules, generator, deadline).iterate(start, steps)[0]])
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
        None if objective._points is None else objective._points[chosen],
        value,
        repr(objective),
        bound,
        None if bound is None else objective._efficiency(value, bound),
        stopped_early=deadline.hit,
    )
