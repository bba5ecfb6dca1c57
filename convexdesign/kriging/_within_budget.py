"""The best design of any size within a budget.

More sites help, but they must then be cheaper ones, so the best value first falls with the size and then rises. Where
the sizes are few, each is searched. Otherwise quick searches find the best size by a pattern search, and only that size
and its better neighbour get the whole effort. A bound is reported only if it holds for all sizes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._support.linalg import row_labels
from ..errors import InfeasibleError, InputError
from ..search import (
    Design,
    Found,
    Task,
    bounded_design,
    criterion_bound,
    design_of,
    is_proved_too_many,
    least_spacing,
    with_bound,
)
from ._problem import Prices, SiteProblem
from .fields import check_site_count

# Searching each of so many sizes takes no longer than finding the best of them first.
_FEW_SIZES = 3

# Up to this many candidates and sites, each search is short or an enumeration, so all sizes are searched.
_SMALL_PROBLEM = 20

# The share of the effort for a search that only ranks its size.
_PROBING_EFFORT = 0.15

# The first step of the pattern search, as a share of the size at which it starts.
_FIRST_STEP_SHARE = 0.25

# The most sites are counted for a budget that is larger by this share, which is more than the rules forgive.
_BUDGET_SLACK = 1e-9


class _Trial(NamedTuple):
    """The search for one size, and the value of its design."""

    task: Task
    found: Found
    value: float


def design_within_budget(problem: SiteProblem, prices: Prices) -> Design:
    """The best design that is found among all sizes, with a bound on all of them if there is one."""
    sizes = _sizes_to_consider(problem, prices)
    trials = _Trials(problem)
    is_small = max(problem.usable.sum(), sizes[-1]) <= _SMALL_PROBLEM
    searches_all = len(sizes) <= _FEW_SIZES or is_small or problem.gap is not None
    if searches_all:
        for n in sizes:
            trials.search(n)
    else:
        _search_promising_sizes(trials, sizes, _usual_size(problem, prices, sizes))

    best = trials.best()
    design = design_of(problem.criterion, best.found.indices)
    bound = None
    if problem.wants_bound and searches_all:
        design, bound = _bounded_size_by_size(trials, sizes)
    elif problem.wants_bound:
        bound = _bound_up_to(problem, sizes[-1])
    # The time limit may be why there is no bound. A criterion's bound keeps its own clock, so this one is read again.
    stopped_early = problem.deadline.passed() if bound is None else problem.deadline.hit
    design = replace(design, lower_bound=None, efficiency=None, stopped_early=stopped_early)
    return with_bound(design, problem.criterion, np.asarray(design.indices), bound)


def _sizes_to_consider(problem: SiteProblem, prices: Prices) -> range:
    """Sizes among which is that of a best design. If the budget buys too few sites, it is the one that is refused."""
    least = problem.criterion.traits.least
    costs = np.sort(prices.costs[problem.usable])
    if not len(costs):
        return range(least, least + 1)

    generous_budget = prices.budget * (1 + _BUDGET_SLACK)
    if problem.repeats:
        if costs[0] == 0:
            raise InputError("With repeats, a cost of 0 buys any number of measurements. Raise it, or give n.")
        most = int(generous_budget / costs[0])
        always_affordable = int(prices.budget / costs[-1])
    else:
        places = np.asarray(problem.rules.site_coordinates)[problem.usable]
        place_count = len(np.unique(row_labels(places)))
        most = min(int((np.cumsum(costs) <= generous_budget).sum()), place_count)
        always_affordable = min(int((np.cumsum(costs[::-1]) <= prices.budget).sum()), place_count)

    fewest = least
    if problem.more_never_harms and not least_spacing(problem.rules):
        # A smaller design has room and money for one more site.
        fewest = max(always_affordable, least)
    return range(fewest, max(most, fewest) + 1)


class _Trials:
    """The best trial so far `by_size`. The rules have refused `refused` sites, and so any more, for a `reason`."""

    def __init__(self, problem: SiteProblem) -> None:
        self.problem = problem
        self.by_size: dict[int, _Trial] = {}
        self.refused: int | None = None
        self.reason: InfeasibleError | None = None

    def is_refused(self, n: int) -> bool:
        return self.refused is not None and n >= self.refused

    def value(self, n: int) -> float:
        """The least value that was found for n sites."""
        return self.by_size[n].value if n in self.by_size else np.inf

    def search(self, n: int, effort_share: float = 1.0) -> None:
        """Search for n sites, unless the rules leave no room for them, or the time is up and there is a design."""
        problem = self.problem
        has_design = any(np.isfinite(trial.value) for trial in self.by_size.values())
        if self.is_refused(n) or (has_design and problem.deadline.passed()):
            return
        check_site_count(n)
        task = problem.task(n)
        plan = replace(task.plan, effort=effort_share * task.plan.effort, shares_matrices=True)
        task = replace(task, plan=plan)
        if n in self.by_size:
            task = replace(task, start=self.by_size[n].found.indices)
        try:
            found = problem.find(task)
        except InfeasibleError as reason:
            self.refused = n
            self.reason = reason
            return
        self.by_size[n] = _Trial(task, found, problem.criterion.value(found.indices))

    def best(self) -> _Trial:
        """The trial of the least value, and of those the smallest. If all sizes were refused, so is the call."""
        if not self.by_size:
            assert self.reason is not None
            raise self.reason
        return self.by_size[min(sorted(self.by_size), key=self.value)]


def _usual_size(problem: SiteProblem, prices: Prices, sizes: range) -> int:
    """The number of sites that the budget buys at the median cost, or that a random design has room for."""
    size = sizes[-1]
    median_cost = np.median(prices.costs[problem.usable])
    if median_cost * size > prices.budget:
        size = int(prices.budget / median_cost)
    if least_spacing(problem.rules):
        # Refusing a size that a spacing rules out can take many seconds, so such sizes are approached from below.
        order = problem.rng.permutation(len(problem.points))
        packed = problem.rules.completed(order[:0], order, size)
        size = len(packed) or size
    return max(size, sizes[0])


def _search_promising_sizes(trials: _Trials, sizes: range, start: int) -> None:
    """Move from the start to better sizes, in ever shorter steps. Then search the best ones in earnest."""
    centre = start
    trials.search(centre, _PROBING_EFFORT)
    while trials.is_refused(centre) and centre > sizes[0]:
        centre = (sizes[0] + centre) // 2
        trials.search(centre, _PROBING_EFFORT)

    step = max(int(_FIRST_STEP_SHARE * centre), 1)
    while step > 0:
        for n in (min(centre + step, sizes[-1]), max(centre - step, sizes[0])):
            if n not in trials.by_size:
                trials.search(n, _PROBING_EFFORT)
            if trials.value(n) < trials.value(centre):
                centre = n
                break
        else:
            step //= 2

    trials.search(centre)
    neighbours = [n for n in (centre - 1, centre + 1) if n in trials.by_size]
    if neighbours:
        trials.search(min(neighbours, key=trials.value))


def _bound_up_to(problem: SiteProblem, n: int) -> float | None:
    """A bound on all designs of at most n sites, if the criterion has one for n sites whatever the rules."""
    if not problem.more_never_harms:
        return None
    # For the named criteria this is the spectral bound, and any smaller design is a part of n sites somewhere.
    return criterion_bound(problem.task(n))


def _bounded_size_by_size(trials: _Trials, sizes: range) -> tuple[Design, float | None]:
    """The best design after any proofs, and the least of the bounds for the sizes; None if one of them has none."""
    problem = trials.problem
    first = trials.best()
    best = bounded_design(first.task, first.found)
    bounds = [best.lower_bound]
    for n in sizes:
        if n == first.task.plan.n:
            continue
        if n == trials.refused and is_proved_too_many(problem.rules, n):
            break
        if not np.isfinite(trials.value(n)):
            # The search has told nothing about this size. One bound serves for it and all the larger ones.
            bounds.append(_bound_up_to(problem, sizes[-1]))
            break
        design = _bounded_rival(trials.by_size[n], best.value)
        bounds.append(design.lower_bound)
        if design.value < best.value:
            best = design

    known: list[float] = [bound for bound in bounds if bound is not None]
    return best, min(known) if len(known) == len(bounds) else None


def _bounded_rival(trial: _Trial, best_value: float) -> Design:
    """The design of another size with its bound. It gets a proof only if it may still be the best."""
    design = bounded_design(replace(trial.task, gap=None), trial.found)
    is_ruled_out = design.lower_bound is not None and design.lower_bound >= best_value
    if trial.task.gap is None or is_ruled_out:
        return design
    return bounded_design(trial.task, trial.found)
