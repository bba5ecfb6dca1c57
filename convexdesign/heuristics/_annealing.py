"""Threshold annealing: the enhanced stochastic evolutionary search of Gauthier and Pronzato (2014)."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_choice, as_count
from .._linalg import smallest
from .._runtime import one_thread
from ..exact import Design, ExactCriterion, Rules
from ._search import Search


@one_thread()
def anneal(
    criterion: ExactCriterion,
    start: int | ArrayLike | Design,
    *,
    rules: Rules | None = None,
    method: str = "proximity",
    near: int = 8,
    far: int = 8,
    rounds: int = 120,
    sweeps: int = 6,
    rng: Seed = 0,
    time_limit: float | None = None,
) -> Design:
    """Move one point at a time, accepting rises below a random share of a threshold that adapts.

    A move takes the best of `near` neighbours and `far` random candidates, drawn in proportion to
    covariance times target weight. The neighbours are the nearest ("proximity"), or drawn from twice as
    many ("random_proximity"). The threshold changes after each of `rounds` rounds of `sweeps` passes over
    the design, so n * sweeps * rounds moves are tried. `start` is as in `exchange`.
    """
    search = Search.of(criterion, rules, rng, time_limit)
    spread = 1 + (as_choice(method, "method", ("proximity", "random_proximity")) != "proximity")
    near, far = as_count(near, "near", least=0), as_count(far, "far", least=0 if near else 1)
    rounds, sweeps = as_count(rounds, "rounds"), as_count(sweeps, "sweeps")
    return search.result(annealed(search, search.start(start), rounds, sweeps, near, far, spread))


def annealed(
    search: Search, design: Array, rounds: int, sweeps: int, near: int = 8, far: int = 8, spread: int = 1
) -> Array:
    criterion, moves = search.criterion, sweeps * len(design)
    score = criterion._score(design)
    best, record, threshold, warming = design, score, 0.0, True
    for _ in range(rounds):
        accepted = improved = 0
        for move in range(moves):
            if search.deadline.passed():
                return best
            position = move % len(design)
            if not len(options := _substitutes(search, design, position, near, far, spread)):
                continue
            row = criterion._swap_row(design, position, options)
            if np.isfinite(score) and not threshold:
                threshold = 0.005 * criterion._scale(score)
            if row.min() <= score + threshold * search.rng.random():
                design = design.copy()
                design[position] = options[np.argmin(row)]
                score, accepted = criterion._score(design), accepted + 1
                if score < search.threshold(record):
                    best, record, improved = design, score, improved + 1
        # The schedule of Jin, Chen and Sudjianto (2005): cool while improving; else heat fast, cool slowly.
        share = accepted / moves
        if improved:
            threshold *= 1 / 0.8 if share <= 0.1 else 0.8 if improved < accepted else 1.0
        else:
            warming = share < 0.1 or (warming and share <= 0.8)
            threshold *= 1 / 0.7 if warming else 0.9
    return best


def _substitutes(search: Search, design: Array, position: int, near: int, far: int, spread: int) -> Array:
    rules, rng = search.rules, search.rng
    free, close = rules._substitutes(design, position), design[:0]
    if rules._spatial:
        close = rules._nearest(design[position], spread * near + len(design))
        close = rng.permutation(close[free[close]][: spread * near])[:near]
        free[close] = False
    odds = search.criterion._affinity(design[position])
    # The smallest exponential clocks are a weighted sample without replacement.
    others = np.flatnonzero(free)
    clocks = rng.exponential(size=len(others)) / (1.0 if odds is None else np.maximum(odds[others], 1e-200))
    return np.concatenate([close, others[smallest(clocks, near + far - len(close))]])
