"""From any criterion and any constraints to n points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .._support.checks import Array, Seed, as_count, as_number, as_rng, check_sign
from .._support.runtime import Deadline, check_jobs, one_thread
from ..convex import Constraints, DesignProblem, Solution, as_weights
from ..criteria import Criterion
from ..errors import InputError
from ._bounding import bounded_design
from ._criterion import ExactCriterion, SetLimit
from ._design import Design
from ._finding import find_design
from ._plans import Plan
from ._task import checked_gap, declared_task, rounding_task
from .rules._rule_set import RuleSet


@one_thread()
def exact_design(
    criterion: Criterion | ExactCriterion | Callable[[Array], float],
    n: int,
    constraints: Constraints | SetLimit | Sequence[Any] | None = None,
    *,
    repeats: bool | None = None,
    groups: ArrayLike | None = None,
    rules: RuleSet | None = None,
    start: ArrayLike | Design | None = None,
    gap: float | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """Choose n of N candidates for any criterion, within any constraints.

    `criterion` is one of weights, which is taken at w = counts / n; one of sets, such as `exact.IMSE`; or a sum,
    multiple or `WorstCase` of both kinds. A function of the indices works too, with `rules` to say how many candidates
    there are. `constraints` are those of a `DesignProblem`, on w, or `criterion <= limit` for either kind.

    `repeats` lets a candidate be chosen several times; by default that holds for information criteria alone.
    Candidates with the same label in the (N,) `groups` are chosen together: n then counts groups, and `indices` lists
    their members. `rules` are `exact.Rules`, such as a spacing. `start` holds up to n points to begin with.

    Small problems are enumerated. Others are searched for a number of steps in proportion to `effort`, which `n_jobs`
    workers share without changing the result. The design has the best lower bound that the criterion's parts allow.
    With `gap`, branch and bound goes on until value - lower_bound is at most that share of the value, or for a log
    determinant that much. After `time_limit` seconds the best design so far is returned.

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> cd.exact_design(cd.AOptimality(F), 8, lambda w: [8 * w <= 3]).indices
    array([0, 0, 1, 2, 2, 2, 4, 4])
    """
    plan = checked_plan(n, effort, n_jobs, progress)
    task = declared_task(
        criterion,
        constraints,
        plan,
        as_rng(rng),
        Deadline(time_limit),
        repeats=repeats,
        groups=groups,
        rules=rules,
        start=start,
        gap=gap,
    )
    return bounded_design(task, find_design(task))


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
    """Turn a solution into n runs: `exact_design` for the problem, from the efficient rounding of these weights.

    `indices` lists a candidate once per run, and `value` is the objective at counts / n. The lower bound and
    efficiency come from the relaxed optimum. If no design is found that keeps the constraints, it raises
    `InfeasibleError`. The other arguments are those of `exact_design`. A step of the search costs O(N m (m + n)) for
    m parameters.

    >>> F = np.vander([-1, -0.5, 0, 0.5, 1], 3)  # A quadratic, highest power first.
    >>> problem = cd.DesignProblem(cd.AOptimality(F))
    >>> cd.round_design(problem, problem.solve(), 8).indices
    array([0, 0, 2, 2, 2, 2, 4, 4])
    """
    if not isinstance(problem, DesignProblem):
        raise InputError(f"problem is {problem!r}; call round_design(problem, solution, n) with a DesignProblem first.")
    plan = checked_plan(n, effort, n_jobs, progress)
    weights = check_sign(as_weights(solution, "solution", problem.size), "solution", zero=True)
    if not repeats and plan.n > problem.size:
        raise InputError(f"n is {n}, but there are only {problem.size} candidates. Lower n, or allow repeats.")

    task = rounding_task(problem, weights, bool(repeats), plan, as_rng(rng), Deadline(time_limit))
    task = replace(task, gap=checked_gap(gap, task.search.criterion))
    return bounded_design(task, find_design(task))


def checked_plan(n: int, effort: float, n_jobs: int | None, progress: bool) -> Plan:
    """The arguments that shape every search."""
    check_jobs(n_jobs)
    return Plan(as_count(n, "n"), as_number(effort, "effort"), n_jobs, progress)
