"""Starting designs of whole runs, and the search from them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._checks import Array, as_count, check_sign
from .._linalg import smallest
from .._runtime import Deadline
from ..errors import InputError
from ..problem import Solution, as_weights, support_of
from ._runs import Counts, Runs
from ._search import Search, distinct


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


def first_design(rules: Counts, shares: Array, rng: np.random.Generator, deadline: Deadline) -> Array | None:
    n = rules.n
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


def _sparser(runs: Runs, rules: Counts, shares: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Equally good weights on fewer points, which lose less by rounding: vertices of a linear program."""
    support = support_of(shares)
    if len(support) > 1000 or (kept := runs.criterion._invariants(shares, support)) is None:
        return
    _, sizes, axes = np.linalg.svd(np.vstack([kept / np.abs(kept).max(), np.ones(len(support))]), full_matrices=False)
    kept = axes[sizes > 1e-6 * sizes[0]]
    if len(kept) >= min(len(support), 200):  # The weights are unique, or the programs would be slow.
        return
    limits = {"A_ub": rules.rows[:, support], "b_ub": rules.limits / rules.n + 1e-9} if len(rules.limits) else {}
    for _ in range(4):
        cost = rng.random(len(support))
        for _ in range(3):  # Each round makes the light points dearer.
            if (found := optimize.linprog(cost, A_eq=kept, b_eq=kept @ shares[support], **limits).x) is None:
                return
            cost = 1 / (np.abs(found) + 0.1 / len(support))
        yield np.bincount(support, np.maximum(found, 0), len(shares))


def _scrambled(rules: Counts, design: Array, odds: Array, rng: np.random.Generator) -> Array:
    """Runs drawn afresh with these odds: all at once if that keeps the rules, else one by one."""
    if rules.cap > 1 and rules._holds(drawn := rng.choice(rules.size, len(design), p=odds / odds.sum())):
        return drawn
    drawn = design.copy()
    for position in rng.permutation(len(design)):
        if (free := odds * rules._substitutes(drawn, position)).any():
            drawn[position] = rng.choice(rules.size, p=free / free.sum())
    return drawn


def improve(
    runs: Runs, rules: Counts, start: Array, shares: Array, effort: float, rng: np.random.Generator, deadline: Deadline
) -> Array:
    """Descents from the rounded design and from random ones, then chains of kicks from the best of those."""
    search, n, quick = Search(runs, rules, rng, deadline), len(start), runs.criterion._fast_transfers and rules.simple
    steps = int(effort * (np.clip(5e7 / (n * rules.size), 300, 2400) if quick else 30))
    found = [search.descend(start)]
    if rules.cap > 1 and runs.criterion._singular_optimum:
        for sparse in _sparser(runs, rules, shares, rng):
            if not deadline.passed() and (other := first_design(rules, sparse, rng, deadline)) is not None:
                found.append(search.descend(other))
    # A descent from a random design takes about n steps, and with many runs rounding loses little anyway.
    while search.steps + 2 * n < 0.6 * steps and not deadline.passed():
        search.steps += 1
        odds = shares + (0.5 if len(found) % 2 else 0.02) / rules.size
        if rules._holds(other := _scrambled(rules, found[0][0], odds, rng)):
            found.append(search.descend(other))
        least = min(score for _, score in found)
        if sum(search.threshold(score) <= least for _, score in found) >= 25 * effort:
            steps = min(steps, 2 * search.steps)  # The best design keeps coming back, so the problem is easy.
            break
    best = distinct(sorted(found, key=lambda result: result[1]))[:3]
    each = max(steps - search.steps, int(0.4 * steps)) // len(best)
    return min((search.iterate(design, each) for design in best), key=lambda result: result[1])[0]
