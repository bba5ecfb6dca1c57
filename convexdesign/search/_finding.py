"""Finding a good design for a task. How the effort is spent depends on what the criterion offers.

| the criterion or the task | the plan |
|---|---|
| few designs in all | try every one (`_enumeration`) |
| a trace or log determinant of many parameters | rank-one updates, without a measure (`_many_parameters`) |
| another criterion of weights | start from its optimal measure (`_measure_search`) |
| cheap rows of swaps, as an MMD has | grow one design, and anneal it (`_row_search`) |
| any other | many starts and chains, on large sets in stages (`_staged_search`) |
"""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..convex import DesignProblem, Program, Solution, declared, variant
from ..errors import InfeasibleError, SolverError
from ._criterion import ExactCriterion
from ._enumeration import best_of_all
from ._first_design import first_design
from ._many_parameters import bound_by_rank, search_many_parameters
from ._measure_search import search_from_measure
from ._plans import is_dense
from ._rationed_search import is_rationed, search_rationed
from ._row_search import search_by_rows
from ._search import Search
from ._staged_search import search_any
from ._task import Task, runs_of
from ._values import value_of
from .criteria._by_values import ByValues
from .criteria._combinations import Combination, Sum
from .criteria._groups import Grouped
from .criteria._runs import Runs
from .rules._constrained import Constrained
from .rules._nonlinear import Ceiling, is_measured
from .rules._rows import rows_of
from .rules._rule_set import NOTHING, RuleSet

# A problem is solved by trying every design if that takes no more steps than this.
_MOST_ENUMERATION_STEPS = 2500

# A limit on a criterion may leave a few designs that no swap connects, so under one it gets this many times the steps.
_CEILING_FACTOR = 2

# The share of the effort that the search for a guide's design gets. That design is only a start, so it gets
# no more at a raised effort.
_GUIDE_EFFORT = 0.5

# Of a time limit, the optimal measure gets this share. The rest is for the search.
_RELAXATION_TIME_SHARE = 0.5

# From this many runs on, a rounding that provably loses under this share of them is kept, at an effort of 1.
_MANY_RUNS = 200
_NEGLIGIBLE_LOSS = 1e-4


class Found(NamedTuple):
    """A permitted design, with the bounds that came up on the way to it."""

    indices: Array
    # From trying every design.
    enumerated_bound: float | None = None
    # From a relaxation, such as the optimum over weights.
    relaxed_bound: float | None = None


def find_design(task: Task) -> Found:
    """The best design that is found, sorted. It is no worse than a whole start."""
    enumerated, bound = _enumerated(task)
    if enumerated is not None and bound is not None:
        return Found(np.sort(enumerated), enumerated_bound=bound)

    without_measure = search_many_parameters(task) if task.is_relaxed else None
    if without_measure is not None:
        design, bound = without_measure
        return Found(np.sort(design), relaxed_bound=bound)

    relaxed = _relaxation(task) if task.is_relaxed else None
    if relaxed is None:
        designs = [_searched(task)]
    else:
        designs = [_searched_from_measure(task, relaxed)]
    if enumerated is not None:
        # An enumeration that could not compare all designs may still have met a better one.
        designs.append(enumerated)
    if len(task.start) == task.plan.n:
        designs.append(task.start)
    best = designs[0]
    if len(designs) > 1:
        best = min(designs, key=lambda design: value_of(task.search.criterion, design))

    if relaxed is None or relaxed.gap is None:
        return Found(np.sort(best))
    bound = relaxed.value - relaxed.gap
    assert isinstance(task.search.criterion, Runs)
    by_rank = bound_by_rank(task.search.criterion, best)
    if by_rank is not None:
        bound = max(bound, by_rank)
    return Found(np.sort(best), relaxed_bound=bound)


def _enumerated(task: Task) -> tuple[Array | None, float | None]:
    """The best of all designs and a bound on them, if they are few."""
    search = task.search
    criterion = search.criterion
    # A rounded solution is compared with its measure, and so reports that measure's bound.
    if task.weights is not None or not task.may_enumerate or not is_dense(criterion):
        return None, None
    return _best_of_all(criterion, search, task.plan.n)


def _best_of_all(criterion: ExactCriterion, search: Search, n: int) -> tuple[Array | None, float | None]:
    if isinstance(criterion, Sum) and len(criterion.parts) == 1:
        # A multiple has the same best design, and its part may have a formula.
        design, bound = _best_of_all(criterion.parts[0], search, n)
        return design, None if bound is None else float(criterion.combined([bound]))
    if isinstance(criterion, Runs | Combination | Grouped):
        # Their scores are regularised or screened, and a proof needs values.
        criterion = ByValues(criterion)

    limit = _MOST_ENUMERATION_STEPS
    conditions = _conditions(search.rules)
    if conditions:
        if all(isinstance(condition, Ceiling) for condition in conditions):
            limit *= _CEILING_FACTOR
        # No formula scores those, so each design may cost a value or a solve.
        if _design_count(search, n) > limit:
            return None, None
    return best_of_all(criterion, search.rules, NOTHING, n, limit, search.deadline)


def _conditions(rules: RuleSet) -> list[RuleSet]:
    """The nonlinear constraints."""
    if not isinstance(rules, Constrained):
        return []
    return [rule for rule in rules.others if is_measured(rule)]


def _design_count(search: Search, n: int) -> int:
    """The number of designs of the usable candidates."""
    usable = int(search.usable.sum())
    if search.rules.allows_repeats:
        return comb(usable + n - 1, n)
    return comb(usable, n)


def _searched(task: Task) -> Array:
    """The best design of a search that has no optimal measure to start from."""
    if is_rationed(task.search, task.plan):
        return search_rationed(task.search, task.start, task.plan, partial(_searched_in_full, task))
    return _searched_in_full(task, task.search)


def _searched_in_full(task: Task, search: Search) -> Array:
    task = replace(task, search=search)
    n = task.plan.n
    if _has_cheap_rows(search):
        return search_by_rows(search, task.start, task.plan)

    first = _completed_start(task)
    if first is None:
        first = first_design(search, n)
    return search_any(replace(search, criterion=_calibrated(search.criterion, first)), first, task.plan)


def _calibrated(criterion: ExactCriterion, design: Array) -> ExactCriterion:
    """The criterion, with the scores of any combination in it made comparable."""
    if isinstance(criterion, Combination) and is_dense(criterion):
        return criterion.calibrated(design)
    if isinstance(criterion, Grouped):
        inner = _calibrated(criterion.criterion, criterion.groups.members(design))
        return Grouped(inner, criterion.groups, criterion.n)
    return criterion


def _has_cheap_rows(search: Search) -> bool:
    """Whether annealing by single swaps suits both the criterion and the rules."""
    traits = search.criterion.traits
    if traits.table_cost > 1 or search.refusals < np.inf:
        return False
    if search.wider is not None and search.wider.has_equalities:
        return False
    if traits.target_size > 1 and not is_dense(search.criterion):
        # Even one state of such a criterion may not fit in memory.
        return False
    return search.criterion.search_state(np.arange(traits.least)).scoring == "rows"


def _completed_start(task: Task) -> Array | None:
    """A whole design that holds the user's start, if there is one and the rules leave room around it."""
    if len(task.start) in (0, task.plan.n):
        return task.start if len(task.start) else None
    search = task.search
    if is_dense(search.criterion):
        grown = search.grow(task.start, task.plan.n)
        if grown is not None:
            return grown.indices
    with suppress(InfeasibleError):
        return first_design(search, task.plan.n, base=task.start)
    return None


def _relaxed_problem(task: Task) -> DesignProblem:
    """The user's problem over weights, within all that is linear in the rules for sites."""
    assert task.program is not None
    problem = task.program.problem
    rules = task.search.rules
    n = task.plan.n
    rows = rows_of(rules.sites if isinstance(rules, Constrained) else rules, n)
    most = rows.most if rules.allows_repeats else np.minimum(rows.most, 1)

    counts = n * problem.weights
    more = []
    if (most < n).any():
        more.append(counts <= np.where(most < n, most, np.inf))
    if rows.fewest.any():
        more.append(counts >= rows.fewest)
    if rows.equal.any():
        more.append(rows.matrix[rows.equal] @ counts == rows.limits[rows.equal])
    if not rows.equal.all():
        more.append(rows.matrix[~rows.equal] @ counts <= rows.limits[~rows.equal])
    return variant(problem, constraints=[*declared(problem), *more]) if more else problem


def _relaxation(task: Task) -> Solution | None:
    """The optimal measure, solved here even if the user has one, so that the bound is its own."""
    search = task.search
    seconds = search.deadline.remaining()
    if seconds is not None:
        seconds *= _RELAXATION_TIME_SHARE
    try:
        return _relaxed_problem(task).solve(start=task.weights, time_limit=seconds)
    except InfeasibleError:
        # If the linear rules are the cause, this names the one that binds in terms of runs.
        search.rules.random_design(task.plan.n, search.rng)
        raise
    except SolverError:
        if task.weights is not None:
            raise
        # The search can do without.
        return None


def _searched_from_measure(task: Task, relaxed: Solution) -> Array:
    search = task.search
    runs = search.criterion
    assert isinstance(runs, Runs)
    search = replace(search, criterion=runs.near(relaxed.weights))

    weights = relaxed.weights
    # Without repeats, the user's weights may be too heavy to round.
    if task.weights is not None and task.weights.any() and search.rules.allows_repeats:
        weights = task.weights
    designs = _designs_of_guides(task)
    start = _completed_start(replace(task, search=search))
    if start is not None:
        designs.append(start)
    try:
        designs.insert(0, first_design(search, task.plan.n, weights))
    except InfeasibleError:
        if not designs:
            raise
    if not any(np.isfinite(runs.value(design)) for design in designs):
        designs = _spanning_designs(search, runs, weights, task.plan.n) + designs
    if _leaves_nothing_to_gain(runs, designs[0], relaxed, task):
        return designs[0]
    return search_from_measure(search, relaxed, weights, designs, task.plan)


def _spanning_designs(search: Search, runs: Runs, weights: Array, n: int) -> list[Array]:
    """Designs with a finite value, for where rounding is singular and no time may be left to mend it.

    They take the candidates that span the model first, or else the heaviest ones, as far as the rules let them.
    """
    seeds = runs.criterion.seed_candidates()
    heaviest_first = np.argsort(-weights, kind="stable")
    orders = [heaviest_first]
    if seeds is not None:
        orders.append(np.r_[seeds, heaviest_first[~np.isin(heaviest_first, seeds)]])

    designs = []
    for order in orders:
        design = search.rules.completed(NOTHING, order, n)
        if len(design) == n and search.rules.permits(design) and np.isfinite(runs.value(design)):
            designs.append(design)
    return designs


def _leaves_nothing_to_gain(runs: Runs, design: Array, relaxed: Solution, task: Task) -> bool:
    """Whether a design of many runs is so near the bound that a search is not worth its time."""
    if relaxed.gap is None or task.plan.n < _MANY_RUNS:
        return False
    return runs.is_proved_efficient(design, relaxed.value - relaxed.gap, 1 - _NEGLIGIBLE_LOSS / task.plan.effort)


def _designs_of_guides(task: Task) -> list[Array]:
    """A maximum has plateaus and no formula, so the best designs for its smooth relatives lead the way."""
    assert task.program is not None
    guide = task.program.objective.traits.guide
    if guide is None or task.program.lifted:
        return []
    program = Program(variant(task.program.problem, guide))
    search = replace(task.search, criterion=runs_of(program), rng=copy.deepcopy(task.search.rng))
    plan = replace(task.plan, effort=_GUIDE_EFFORT * min(task.plan.effort, 1))
    led = replace(task, search=search, plan=plan, program=program, weights=None, start=NOTHING)
    relaxed = _relaxation(led)
    if relaxed is None:
        return []
    with suppress(InfeasibleError):
        return [_searched_from_measure(led, relaxed)]
    return []
