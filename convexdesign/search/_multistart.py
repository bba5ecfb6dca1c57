"""Multistart: descents from many starts, then stages that improve the best of the results.

Every start, and every chain of a stage, is a task with a seed of its own. So tasks can run on workers in any order
without changing the outcome.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice, pairwise
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.checks import Array
from .._support.runtime import parallel_map, progress_bar
from ._criterion import ExactCriterion
from ._iterated_search import iterated_search
from ._search import Search
from ._state import State

# Designs whose scores agree to this share are taken for the same design, or for mirror images of it.
_SAME_SCORE = 1e-10

# A start returns a design to improve, or None if it fails.
Start: TypeAlias = Callable[[Search], State | None]

# An improvement of a state that may take so many steps.
Improvement: TypeAlias = Callable[[Search, State, int], State]


class Stage(NamedTuple):
    """Independent chains of one kind of improvement, which begin at the best distinct designs so far."""

    # What the progress bar shows.
    label: str
    # The share of the budget's steps that its chains divide among them.
    share: float
    chains: int
    improve: Improvement = iterated_search
    # The criterion that it follows, if not that of the search.
    guide: ExactCriterion | None = None


@dataclass(frozen=True)
class Budget:
    """What a search may spend, counted in tables of swaps or in sweeps, so that it can be repeated exactly.

    The `stages` share `steps`. Starts from an endless supply stop after `start_steps`, or once the best score has
    come back `recurrences` times; the problem is then easy, and the stages get no more than the starts took.
    """

    steps: float
    stages: Sequence[Stage]
    start_steps: float = 0
    recurrences: float = np.inf
    n_jobs: int | None = 1
    progress: bool = False


class _ScoredDesign(NamedTuple):
    """What is kept of a task's last state, whose factorisation may be large."""

    score: float
    indices: Array


class _TaskReport(NamedTuple):
    """A task's design, and what a worker has changed in its own copy of the search."""

    design: _ScoredDesign | None
    steps: float
    out_of_time: bool


def multistart(search: Search, starts: Sequence[Start], budget: Budget, further: Iterable[Start] = ()) -> Array | None:
    """The best design found, or None if there was no time for any.

    All the `starts` are run. The `further` ones, which may be endless, are run as far as the budget allows.
    """
    designs, stage_steps = _run_starts(search, starts, further, budget)
    if not designs:
        return None
    for stage in budget.stages:
        improved = _run_stage(search, stage, designs, stage_steps, budget)
        # A stage has no results if the time ran out before it.
        if improved:
            designs = improved
    return designs[0].indices


def _run_starts(
    search: Search, starts: Sequence[Start], further: Iterable[Start], budget: Budget
) -> tuple[list[_ScoredDesign], float]:
    """The results of the starts, best first, and the steps that the stages are then to share."""
    steps_before = search.steps
    designs = _run_tasks(search, starts, budget, "starts")
    for start in further:
        spent = search.steps - steps_before
        if not designs or not _affords_a_start(spent, len(designs[0].indices), budget) or search.deadline.passed():
            unspent = max(budget.start_steps - spent, 0)
            return designs, budget.steps + unspent

        designs += _run_tasks(search, [start], budget, "starts")
        designs.sort(key=attrgetter("score"))
        copies_of_best = [design for design in designs if _same_score(designs[0], design)]
        if len(copies_of_best) >= budget.recurrences:
            return designs, min(budget.steps, search.steps - steps_before)
    return designs, budget.steps


def _affords_a_start(spent: float, n: int, budget: Budget) -> bool:
    """Whether twice the usual cost of a start is left. A descent from a random design takes about n steps."""
    return spent + 2 * n < budget.start_steps


def _same_score(better: _ScoredDesign, worse: _ScoredDesign) -> bool:
    return worse.score <= better.score + _SAME_SCORE * abs(better.score)


def _run_stage(
    search: Search, stage: Stage, designs: list[_ScoredDesign], steps: float, budget: Budget
) -> list[_ScoredDesign]:
    """The results of a stage's chains, best first. The sorted `designs` are reused if there are more chains."""
    distinct = [designs[0]]
    for better, worse in pairwise(designs):
        if not _same_score(better, worse):
            distinct.append(worse)

    chain_steps = int(stage.share * steps / stage.chains)
    tasks = []
    for design in islice(cycle(distinct), stage.chains):
        tasks.append(partial(_chain, stage.improve, chain_steps, design.indices))

    guide = search.criterion if stage.guide is None else stage.guide
    return _run_tasks(replace(search, criterion=guide), tasks, budget, stage.label)


def _chain(improve: Improvement, steps: int, design: Array, search: Search) -> State:
    return improve(search, search.criterion.search_state(design), steps)


def _run_tasks(search: Search, tasks: Sequence[Start], budget: Budget, label: str) -> list[_ScoredDesign]:
    """The results of independent tasks, best first. Their steps are added to those of the search."""
    seeds = search.rng.integers(2**63, size=len(tasks)).tolist()
    seeded_tasks = list(zip(tasks, seeds, strict=True))
    designs = []
    with progress_bar(len(tasks), label, budget.progress and len(tasks) > 1) as bar:
        for report in parallel_map(partial(_run_task, search), seeded_tasks, budget.n_jobs):
            if report.design is not None:
                designs.append(report.design)
            search.steps += report.steps
            if report.out_of_time:
                search.deadline.hit = True
            bar.update()
    return sorted(designs, key=attrgetter("score"))


def _run_task(shared: Search, seeded_task: tuple[Start, int]) -> _TaskReport:
    """Run one task on a copy of the search, unless the time is up."""
    task, seed = seeded_task
    # Every task counts for a step, so that an endless supply of starts that fail at once still uses up its budget.
    search = replace(shared, rng=np.random.default_rng(seed), steps=1)
    design = None
    if not search.deadline.passed():
        state = task(search)
        if state is not None:
            design = _ScoredDesign(state.score, state.indices)
    return _TaskReport(design, search.steps, search.deadline.hit)
