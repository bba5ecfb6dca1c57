"""How `kriging_design` spends its effort."""

from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._checks import Array
from .._linalg import smallest
from .._runtime import Deadline, parallel_map, progress_bar
from ..exact import ExactCriterion, MaxVariance, Rules
from ..exact._kriging import KrigingCriterion, representatives
from ..heuristics._annealing import annealed
from ..heuristics._search import NOTHING, Search, distinct
from ._kriging_starts import extracted, relaxations

_DENSE = 4000  # The most candidates, and five times the most target points for them, that are searched whole.
_COARSE = 2500  # The size of the stand-ins for larger sets.


@dataclass(frozen=True)
class Plan:
    n: int
    effort: float
    n_jobs: int | None
    progress: bool

    def run(
        self, search: Search, guide: ExactCriterion, job: Any, tasks: list[Any], label: str
    ) -> list[tuple[Array, float]]:
        """Independent tasks, best result first. Each has its own seed, so workers do not change the outcome."""
        seeded = list(zip(tasks, search.rng.integers(2**63, size=len(tasks)).tolist(), strict=True))
        results = []
        with progress_bar(len(tasks), label, self.progress) as bar:
            for result, hit in parallel_map(
                partial(_task, guide, search.rules, search.deadline, job), seeded, self.n_jobs
            ):
                results += [] if result is None else [result]
                search.deadline.hit |= hit
                bar.update()
        return sorted(results, key=lambda result: result[1])


def _task(
    guide: ExactCriterion, rules: Rules, deadline: Deadline, job: Any, seeded: tuple[Any, int]
) -> tuple[Any, bool]:
    search = Search(guide, rules, np.random.default_rng(seeded[1]), deadline)
    return None if search.deadline.passed() else job(search, seeded[0]), search.deadline.hit


def _start(n: int, search: Search, source: Any) -> tuple[Array, float] | None:
    if isinstance(source, tuple):
        design = extracted(search, source[0], source[1], n)
    elif source is None:
        design = search.rules._fill(NOTHING, search.rng.permutation(search.rules.size), n)
    else:
        design = search.grow(source, n)
    return None if design is None or len(design) < n else search.descend(design)


def _chain(steps: int, search: Search, design: Array) -> tuple[Array, float]:
    return search.iterate(design, steps)


def _anneal(rounds: int, search: Search, design: Array) -> tuple[Array, float]:
    return search.descend(annealed(search, design, rounds, 2))


def search_whole(search: Search, first: Array, plan: Plan) -> Array:
    """Many starts and a descent from each; chains of kicks from the best; a last chain from the best of all."""
    criterion, n, effort = search.criterion, plan.n, plan.effort
    if not criterion._fast:
        starts = [first] * max(1, round(2 * np.sqrt(effort)))
        results = plan.run(search, criterion, partial(_anneal, int(12 * np.sqrt(effort)) + 1), starts, "annealing")
        return results[0][0] if results else first
    criterion._prepare()
    # Counted in tables of swaps, and fewer of them when they are large.
    steps = effort * min(45 * n, 1500, 3.5e9 / (n * (n + 50) * criterion.size))
    count = max(1, round(min(12, 1 + 500 / n) * effort**0.8))
    stages = [("search", 0.7, max(2, round(2 * np.sqrt(effort))), criterion), ("polish", 0.3, 2, criterion)]
    opening = criterion
    if isinstance(criterion, MaxVariance):  # Its tables cost more, and softer criteria lead the way.
        steps, count = steps * min(1, 700 / len(criterion._target)), count // 2 + 1
        opening, soft, sharp = criterion._softened(4), criterion._softened(5), criterion._softened(7)
        stages = [
            ("search", 0.5, stages[0][2], soft),
            ("sharpen", 0.3, 2, sharp),
            ("polish", 0.2, 2, criterion),
        ]
    relaxed = relaxations(search, n, count)
    sources = [first, NOTHING, *relaxed, *[None] * (max(count // 2 - len(relaxed), 1) if n <= 80 else 0)]
    results = plan.run(search, opening, partial(_start, n), sources, "starts")
    for label, share, chains, guide in stages:
        if results:
            job = partial(_chain, int(share * steps / chains))
            results = plan.run(search, guide, job, list(islice(cycle(distinct(results)), chains)), label) or results
    return results[0][0] if results else first


def search_any(search: Search, first: Array, plan: Plan) -> Array:
    criterion = search.criterion
    if not isinstance(criterion, KrigingCriterion) or fits(criterion):
        return search_whole(search, first, plan)
    return _search_in_stages(search, criterion, first, plan)


def fits(criterion: KrigingCriterion) -> bool:
    return criterion.size <= _DENSE and criterion.size * len(criterion._target) <= _DENSE**2 * 1.25


def _search_in_stages(search: Search, criterion: KrigingCriterion, first: Array, plan: Plan) -> Array:
    """Search representatives of the candidates and target, then the real candidates around the result.

    Stand-ins only propose: a design replaces the best one when its exact value is lower.
    """
    rules, n = search.rules, plan.n

    def restricted(pool: Array, count: int, design: Array | None) -> Search:
        part = criterion._subset(pool, criterion._coarse_target(count, design))
        return Search(part, rules._subset(pool), search.rng, search.deadline)

    if search.deadline.passed():
        return first
    width = int(np.clip(10 * n, _COARSE, _DENSE))
    pool = np.union1d(representatives(rules._places, rules._open.astype(float), width)[0], first)
    if rules._cost is not None:
        pool = np.union1d(pool, smallest(np.where(rules._open, rules._cost, np.inf), 2 * n))
    design = pool[search_whole(restricted(pool, width, None), np.searchsorted(pool, first), plan)]
    best, free, idle = criterion.value(design), np.flatnonzero(rules._open), 0
    tree = KDTree(rules._places[free])
    rounds = int(5 * np.sqrt(plan.effort)) + 1
    with progress_bar(rounds, "refining", plan.progress) as bar:
        for _ in range(rounds):
            if idle == 2 or search.deadline.passed():
                break
            # Each point's very nearest, and a sample of those that the representatives skipped.
            each = max(1200 // n, 4)
            near = tree.query(rules._places[design], np.arange(1, min(3 * len(free) // width + each, len(free)) + 1))[1]
            sampled = search.rng.permuted(near, axis=1)[:, : each - each // 3]
            pool = np.union1d(free[np.hstack([near[:, : each // 3], sampled])], design)
            trial = pool[restricted(pool, int(2e7 / len(pool)), design).descend(np.searchsorted(pool, design))[0]]
            value = criterion.value(trial)
            idle = 0 if value < best - 2e-4 * criterion._scale(best) else idle + 1
            design, best = (trial, value) if value < best else (design, best)
            bar.update()
    return design
