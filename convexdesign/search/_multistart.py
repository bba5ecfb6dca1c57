"""Descents from many starts, then stages that improve the best of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice, pairwise
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.runtime import parallel_map, progress_bar
from ._criterion import ExactCriterion, State
from ._descent import descend, iterate
from ._search import Search

_MIRROR = 1e-10  # Designs whose scores agree to this share are taken for mirror images.

Start = Callable[[Search], State | None]


class Found(NamedTuple):
    score: float
    indices: Array


class Stage(NamedTuple):
    """`chains` runs of `improve(search, state, steps)` from the best distinct designs, for a `share` of the steps."""

    label: str
    share: float
    chains: int
    improve: Callable[[Search, State, int], State] = iterate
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


def multistart(search: Search, starts: Sequence[Start], budget: Budget, further: Iterable[Start] = ()) -> Array | None:
    """The best design found, or None if there was no time for any. A start returns a design to improve, or None."""
    began, steps = search.steps, budget.steps
    found = _run(search, starts, budget, "starts")
    for start in further:
        # A descent from a random design takes about n steps.
        if (
            not found
            or search.steps - began + 2 * len(found[0].indices) >= budget.start_steps
            or search.deadline.passed()
        ):
            steps += max(budget.start_steps - (search.steps - began), 0)
            break
        found = sorted(found + _run(search, [start], budget, "starts"), key=lambda one: one.score)
        if sum(_alike(found[0], one) for one in found) >= budget.recurrences:
            steps = min(steps, search.steps - began)
            break
    for stage in budget.stages if found else ():
        best = [found[0], *(later for earlier, later in pairwise(found) if not _alike(earlier, later))]
        chain = partial(_chain, stage.improve, int(stage.share * steps / stage.chains))
        tasks = [partial(chain, one.indices) for one in islice(cycle(best), stage.chains)]
        found = _run(replace(search, criterion=stage.guide or search.criterion), tasks, budget, stage.label) or found
    return found[0].indices if found else None


def _alike(earlier: Found, later: Found) -> bool:
    return later.score <= earlier.score + _MIRROR * abs(earlier.score)


def _chain(improve: Callable[[Search, State, int], State], steps: int, design: Array, search: Search) -> State:
    return improve(search, search.criterion.search_state(design), steps)


def descent_from(design: Array, search: Search) -> State:
    return descend(search, search.criterion.search_state(design))


def _run(search: Search, tasks: Sequence[Start], budget: Budget, label: str) -> list[Found]:
    """Independent tasks, best result first. Each has its own seed, so workers do not change the outcome."""
    seeded, results = list(zip(tasks, search.rng.integers(2**63, size=len(tasks)).tolist(), strict=True)), []
    with progress_bar(len(tasks), label, budget.progress and len(tasks) > 1) as bar:
        for result, steps, hit in parallel_map(partial(_task, search), seeded, budget.n_jobs):
            results += [] if result is None else [result]
            search.steps, search.deadline.hit = search.steps + steps, search.deadline.hit or hit
            bar.update()
    return sorted(results, key=lambda result: result.score)


def _task(shared: Search, seeded: tuple[Start, int]) -> tuple[Found | None, float, bool]:
    search = replace(shared, rng=np.random.default_rng(seeded[1]), steps=1)
    state = None if search.deadline.passed() else seeded[0](search)
    return None if state is None else Found(state.score, state.indices), search.steps, search.deadline.hit
