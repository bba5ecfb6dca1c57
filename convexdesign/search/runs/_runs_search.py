"""Starting designs of whole runs, and the search from them."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..._support.checks import Array, as_count, check_sign
from ..._support.linalg import smallest
from ..._support.runtime import Deadline
from ...convex import Solution, as_weights, support_of
from ...errors import InputError
from .._descent import descent_from
from .._multistart import Budget, Stage, multistart
from .._search import Search
from .._state import ALL, State, swapped
from ._pairs import Pairs
from ._runs import Counts, Runs

_TABLE_WORK, _STEPS = 5e7, (300, 2400)  # Entries in all the tables of swaps, and the limits on their number.
_SLOW_STEPS = 30  # Tables, where each entry or each move takes a computation of its own.
_REFUSALS = 30  # Moves that nonlinear constraints may refuse in one step.
_PAIRED = 2  # Under an equality every move takes two swaps, so a search gets twice the steps.
_RECURRENCES = 25
_MENDING = 600  # Random moves towards the nonlinear constraints, before a first design is given up.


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
    if rules.permits(design):
        return design
    if (counts := rules.nearest(n * shares, deadline)) is None or counts.sum() != n or counts.min() < 0:
        return None
    # The integer program knows the linear constraints only; random moves that keep those mend the others.
    design, support = np.repeat(np.arange(rules.size), counts), support_of(shares)
    violation = rules.violation(design)
    for turn in range(_MENDING):
        if rules.permits(design):
            return design
        trial, position = design.copy(), rng.integers(n)
        trial[position] = rng.choice(support if turn % 2 else rules.size)
        if rules.violation(trial) == np.inf:  # A second swap may restore the linear constraints.
            (blocked := rules.blocked_swaps(trial, ALL, ALL))[position] = True
            if len(seconds := np.argwhere(~blocked)):
                trial = swapped(trial, *rng.choice(seconds))
        if (new := rules.violation(trial)) <= violation:
            design, violation = trial, new
    return None


def _sparser(runs: Runs, rules: Counts, shares: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Equally good weights on fewer points, which lose less by rounding: vertices of a linear program."""
    support = support_of(shares)
    if len(support) > 1000 or (curvature := runs.criterion.hessian(shares, support)) is None:
        return
    # The value stays as it is along steps that the Hessian does not see.
    sizes, axes = np.linalg.eigh(curvature / np.abs(curvature).max() + 1 / len(support))
    kept = axes.T[sizes > 1e-12 * sizes[-1]]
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


def _scrambled(rules: Counts, design: Array, odds: Array, search: Search) -> State | None:
    """A descent from runs drawn afresh with these odds: all at once if that keeps the rules, else one by one."""
    rng = search.rng
    if rules.repeats and rules.permits(drawn := rng.choice(rules.size, len(design), p=odds / odds.sum())):
        return descent_from(drawn, search)
    drawn = design.copy()
    for position in rng.permutation(len(design)):
        if (free := odds * search.substitutes(drawn, position)).any():
            drawn[position] = rng.choice(rules.size, p=free / free.sum())
    for _ in range(len(design) if search.wider is not None and np.mean(drawn == design) > 0.5 else 0):
        drawn = search.wider.perturbed(search, drawn) if search.wider else drawn
    return descent_from(drawn, search) if rules.permits(drawn) else None


def improve(
    runs: Runs,
    rules: Counts,
    designs: list[Array],
    shares: Array,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Array:
    """Descents from these designs and from random ones, then chains of kicks from the best of those."""
    start, quick = designs[0], rules.simple and runs.quick
    effort *= _PAIRED if len(rules.equalities) else 1
    steps = int(effort * (np.clip(_TABLE_WORK / (len(start) * rules.size), *_STEPS) if quick else _SLOW_STEPS))
    if rules.repeats and runs.criterion.traits.singular_optimum:
        sparser = (
            first_design(rules, one, rng, deadline)
            for one in _sparser(runs, rules, shares, rng)
            if not deadline.passed()
        )
        designs += [design for design in sparser if design is not None]
    # Random designs lean on the relaxed optimum, by turns strongly and weakly.
    further = cycle([partial(_scrambled, rules, start, shares + even / rules.size) for even in (0.5, 0.02)])
    budget = Budget(0.4 * steps, [Stage("search", 1.0, 3)], 0.6 * steps, _RECURRENCES * effort)
    search = Search(runs, rules, rng, deadline, refusals=np.inf if rules.simple else _REFUSALS)
    search.wider = Pairs(rules) if len(rules.limits) else None
    found = multistart(search, [partial(descent_from, design) for design in designs], budget, further)
    return start if found is None else found
