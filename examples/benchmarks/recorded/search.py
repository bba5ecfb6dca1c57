"""Exact criteria and rules, the searches by hand, and the ways from weights to runs."""

import cvxpy as cp
import numpy as np

import convexdesign as cd
from convexdesign import exact, heuristics, kernels

from . import attempt, gaussian_matrix, polynomial, scattered
from .criteria import information_criteria

SITES = scattered(40)
FIELD = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant")
REGRESSORS = gaussian_matrix(25, 3)
COST = 1 + scattered(25, 1)[:, 0]


class TwoInTheWest(exact.Rules):
    def permits(self, indices):
        return super().permits(indices) and (SITES[indices, 0] < 0.3).sum() == 2


class Spread:
    """The summed inverse distances between the chosen sites."""

    size = len(SITES)
    energies = 1 / (np.linalg.norm(SITES[:, None] - SITES, axis=2) + np.diag(np.full(size, np.inf)))

    def value(self, indices):
        return self.energies[np.ix_(indices, indices)].sum() / 2

    def swap_values(self, indices):
        rows = self.energies[indices]
        totals = rows.sum(axis=0)
        return self.value(indices) + totals - rows - totals[indices, None]


def farthest(indices):
    return np.linalg.norm(SITES[:, None] - SITES[indices], axis=2).min(axis=1).max()


def moments(x):
    return np.column_stack([np.ones(len(x)), x])


def exact_members(criterion):
    design = np.array([3, 8, 15, 21, 30])
    state = criterion.search_state(design)
    columns = np.array([0, 1, 2, 39])
    return {
        "traits": criterion.traits,
        "value": criterion.value(design),
        "swap_values": criterion.swap_values(design),
        "efficiency": attempt(criterion.efficiency, design, design + 1),
        "bound": criterion.bound_for(5, exact.Rules(SITES), None),
        "guides": [guide.value(design) for guide in criterion.search_guides()],
        "state": [state.score, state.scale, state.scoring, state.odds(1), state.additions(columns)],
        "moved": state.moved(np.array([3, 8, 15, 21, 31])).score,
        "check": attempt(exact.check, criterion, 5),
    }


def rounded(criterion, n, constraints=None, effort=0.2, **options):
    problem = cd.DesignProblem(criterion, constraints)
    return attempt(cd.round_design, problem, problem.solve(), n, effort=effort, **options)


def exact_criteria():
    noisy = cd.RandomField(kernels.Exponential(0.4), noise=0.05)
    apart = {"target": cd.grid(5, dim=2), "existing": scattered(3, seed=1)}
    for kind in (exact.IMSE, exact.GeneralizedVariance, exact.MaxVariance, exact.Integrals):
        yield kind.__name__, exact_members(kind(FIELD, SITES))
        yield f"{kind.__name__} with noise", exact_members(kind(noisy, SITES, **apart))
    yield "truncated", exact_members(exact.IMSE(FIELD, SITES, rank=12))
    yield "several integrals", exact_members(exact.Integrals(FIELD, SITES, functions=moments, form="log_det"))
    for form in ("log", "power", "variance"):
        yield f"compound, {form}", exact.Compound(FIELD, SITES, alpha=[0.2, 0.7], form=form).value(np.arange(5))


def rules():
    kept = exact.Rules(
        SITES, existing=SITES[:1], allowed=SITES[:, 1] > 0.1, min_distance=0.2, cost=1 + SITES[:, 0], budget=7
    )
    design = kept.random_design(5, np.random.default_rng(0))
    yield "random", design
    yield "permits", [kept.permits(design), kept.permits(np.arange(5))]
    yield "blocked", kept.blocked_swaps(design, np.arange(5), np.arange(40))
    yield "additions", kept.open_additions(design[:2], later=2)
    yield "completed", kept.completed(design[:1], np.arange(40), 4)
    yield "restricted", kept.restricted_to(np.arange(20)).random_design(3, np.random.default_rng(0))
    for n in (9, 11, 13, 25):
        spaced = exact.Rules(SITES, min_distance=0.27)
        yield f"packing {n}", attempt(spaced.random_design, n, np.random.default_rng(0))
    for n in (17, 18, 19, 20):
        tight = exact.Rules(scattered(120), min_distance=0.24)
        yield f"tight packing {n}", attempt(tight.random_design, n, np.random.default_rng(0))
    priced = exact.Rules(SITES, min_distance=0.27, cost=1 + SITES[:, 0], budget=10)
    yield "packing on a budget", attempt(priced.random_design, 8, np.random.default_rng(0))
    yield "over budget", attempt(kept.random_design, 7, np.random.default_rng(0))


def by_hand():
    imse = exact.IMSE(FIELD, SITES)
    gv = exact.GeneralizedVariance(FIELD, SITES)
    spaced = exact.Rules(SITES, min_distance=0.2)
    yield "exchange", heuristics.exchange(imse, 6, steps=30)
    yield "user's rule", heuristics.exchange(imse, 5, rules=TwoInTheWest(SITES), steps=5)
    for method in ("proximity", "random_proximity"):
        yield f"local, {method}", heuristics.exchange(imse, 6, near=5, method=method)
        yield f"anneal, {method}", heuristics.anneal(imse, 6, method=method, rounds=4, rules=spaced)
    yield "function", heuristics.exchange(farthest, [0, 1, 2], rules=spaced)
    yield "enumerated increment", heuristics.increment(gv, [0, 1], 2, rules=spaced)
    yield "searched increment", heuristics.increment(imse, [0, 1], 6, steps=10)
    yield "increment and decrement", heuristics.increment_decrement(gv, 6, rules=spaced, rounds=5)
    yield "systematic", heuristics.increment_decrement(gv, 4, size=2, rounds=3, systematic=True)
    yield (
        "systematic from a poor start",
        heuristics.increment_decrement(imse, np.arange(6), size=3, rounds=2, systematic=True),
    )
    yield "user's table", heuristics.exchange(Spread(), 5, steps=10)
    yield "nested", heuristics.nested_designs(imse, [2, 7], steps=10)
    box = cd.Uniform([0, 0], [1, 1])
    yield "refine", heuristics.refine(lambda x: FIELD.imse(x, SITES), SITES[:3], box, max_iter=8)
    yield "refine by a gradient", heuristics.refine(lambda x: ((x**2).sum(), 2 * x), SITES[:3], box, gradient=True)
    yield "bad start", attempt(heuristics.exchange, imse, [1, 1, 99])


def extraction():
    criterion = cd.AOptimality(FIELD.linearize(SITES, rank=6), n=6)
    solution = cd.DesignProblem(criterion).solve()
    for n in (None, 4, 30):
        yield f"{n} points", cd.extract(criterion, solution, n)
    yield "MMD", cd.extract(cd.MMD(FIELD.kernel, SITES, SITES), np.full(40, 1 / 40), 5)
    for n in (3, 11, 100):
        yield f"apportion {n}", heuristics.apportion(solution.weights, n)


def rounding():
    for name, criterion in information_criteria(REGRESSORS).items():
        yield name, rounded(criterion, 7)
    d = cd.DOptimality(REGRESSORS)
    yield "no repeats", rounded(d, 8, repeats=False)
    yield "full effort", rounded(d, 4, effort=1)
    yield "two responses", rounded(cd.AOptimality(gaussian_matrix(20, 2, 4)), 5)
    yield "prior", rounded(cd.DOptimality(cd.LinearModel(REGRESSORS, prior_precision=1.0)), 2)
    yield "singular optimum", rounded(cd.COptimality(polynomial(21, 3), [1, 0, 0, 0]), 5)
    cube = 2 * cd.grid(3, dim=3).points - 1
    plane = np.column_stack([np.ones(27), cube])
    yield "many optima", rounded(cd.COptimality(plane, [1, 0.1, 0.2, 0]), 4)
    yield "many optima for a subset", rounded(cd.AOptimality(plane, parameters=[1]), 3)
    yield "sum", rounded(d + cd.AOptimality(REGRESSORS), 5)
    yield "worst case", rounded(cd.WorstCase([d, cd.DOptimality(gaussian_matrix(25, 3, seed=1))]), 5)
    yield "MMD", rounded(cd.MMD(FIELD.kernel, SITES, SITES), 6)
    yield "shortlist", rounded(cd.DOptimality(gaussian_matrix(12_000, 5)), 8)
    yield "too few", rounded(d, 2)


def rounding_with_constraints():
    d = cd.DOptimality(REGRESSORS)
    group = (np.arange(25) % 3 == 0).astype(float)
    amounts = np.arange(25) % 7
    spare = cp.Variable(25, nonneg=True)
    yield "budget", rounded(d, 7, lambda w: [7 * COST @ w <= 9.5, w <= 2 / 7])
    yield "quota", rounded(d, 7, lambda w: [7 * group @ w == 4])
    yield "equality", rounded(d, 7, lambda w: [7 * amounts @ w == 20])
    yield "cone", rounded(d, 7, lambda w: [cp.norm(w) <= 0.42])
    yield "mended", rounded(d, 7, lambda w: [cp.norm(w) <= 0.38, 7 * group @ w == 3])
    yield "limit", rounded(d, 7, cd.AOptimality(REGRESSORS) <= 2)
    yield "further variable", rounded(d, 7, lambda w: [spare >= w - 0.1, cp.sum(spare) <= 0.4], effort=0.02)
    yield "no whole design", rounded(d, 7, lambda w: [7 * group @ w == 2.5])


def branching():
    regressors = gaussian_matrix(25, 4, seed=2)
    yield "D", rounded(cd.DOptimality(regressors), 5, gap=1e-6)
    yield "A on a budget", rounded(cd.AOptimality(regressors), 6, lambda w: [6 * COST @ w <= 8.5], gap=1e-3)
    yield "no repeats", rounded(cd.IOptimality(regressors), 6, gap=1e-3, repeats=False)
