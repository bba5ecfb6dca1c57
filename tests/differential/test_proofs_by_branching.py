"""Minorants, root bounds and branch and bound from poor designs, against enumeration.

The environment variable DRAWS sets how many problems are drawn of each kind, and FIRST_DRAW the first seed.
"""

import os
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign._support.runtime import Deadline
from convexdesign.search import Plan, branch_and_bound, declared_task, root_bound

FIRST_SEED = int(os.environ.get("FIRST_DRAW", 0))
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("DRAWS", 30)))

# The share of a value's scale by which a bound may miss it.
RELATIVE_ERROR = 1e-9


def pick(rng, *options):
    return options[rng.integers(len(options))]


def unit_scale(value):
    """The scale of a log determinant, whose gaps are absolute."""
    return 1.0


def check_bounds(criterion, rules, values, rng, *, scale, rounding=0):
    """From a random design, both bounds are valid and the gap is met. `values` holds every permitted design's."""
    useful = [design for design, value in values.items() if np.isfinite(value)]
    if not useful:
        return
    start = np.array(pick(rng, *useful))
    gap = pick(rng, 1e-6, 0.05)
    best = min(values.values())
    tolerance = rounding + RELATIVE_ERROR * scale(best)

    bound = root_bound(criterion, rules, start, Deadline())
    if bound is not None:
        assert bound <= best + tolerance

    design, bound = branch_and_bound(criterion, rules, start, None, gap, scale, Deadline(), 1, False)
    value = values[tuple(design)]
    # No bound may rise above a value less its rounding, so a design that rounding leaves in doubt keeps the gap open.
    least_floor = min(criterion.value_floor(np.array(design), values[design]) for design in useful)
    if bound is None:
        assert least_floor == -np.inf
        return
    assert bound <= best + tolerance
    assert bound >= min(value - gap * scale(value), least_floor) - tolerance


def draw_field(rng, unit, variance):
    """A field whose lengths are in this unit."""
    length = unit * pick(rng, 0.1, 0.5, 3, 30)
    kernel = variance * pick(
        rng,
        kernels.Exponential(length),
        kernels.Gaussian(length),
        kernels.Matern(2.5, length),
        kernels.Spherical(length) + kernels.Nugget(0.1),
        kernels.EnergyDistance() * (1 / unit),
    )
    if kernel.conditional:
        trend = pick(rng, "constant", "linear")
    else:
        trend = pick(rng, None, "constant", "linear")
    return cd.RandomField(kernel, trend=trend, noise=variance * pick(rng, 0, 0, 1e-9, 0.2))


def draw_rules(rng, candidates, existing, n, unit):
    cost = pick(rng, None, rng.random(len(candidates)))
    budget = None if cost is None else 0.5 * n
    min_distance = pick(rng, None, 0.1 * unit)
    allowed = rng.random(len(candidates)) < 0.9
    return cd.exact.Rules(
        candidates, existing=existing, allowed=allowed, cost=cost, budget=budget, min_distance=min_distance
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_kriging(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(7, 12))
    dim = int(rng.integers(1, 3))
    n = int(rng.integers(2, 6))
    unit, variance = 10.0 ** rng.integers(-6, 7, 2)
    field = draw_field(rng, unit, variance)

    candidates = unit * rng.random((size, dim))
    existing = unit * rng.random((pick(rng, 0, 0, 1, 4), dim))
    # Two candidates may be close enough to make their covariance singular.
    candidates[1] = candidates[0] + unit * pick(rng, 0.2, 0.2, 1e-4, 1e-9, 0)
    target = pick(rng, None, cd.Measure(unit * rng.random((9, dim)), rng.random(9)))
    kind = pick(rng, cd.exact.IMSE, cd.exact.IMSE, cd.exact.MaxVariance, cd.exact.GeneralizedVariance)
    rules = draw_rules(rng, candidates, existing, n, unit)
    try:
        criterion = kind(field, candidates, target=target, existing=existing)
    except cd.InputError:
        # Such as a target whose covariance is singular.
        return

    permitted = filter(rules.permits, combinations(range(size), n))
    values = {design: criterion.value(design) for design in permitted}
    if kind is cd.exact.GeneralizedVariance:
        check_bounds(criterion, rules, values, rng, scale=unit_scale)
    else:
        check_bounds(criterion, rules, values, rng, scale=abs, rounding=1e-13 * variance)


def draw_regression_criterion(rng, size, width):
    """A criterion for regressors that may be nearly collinear or have two responses, in very different units."""
    ordinary = rng.normal(size=(size, width))
    nearly_collinear = np.vander(100 + rng.random(size), width)
    two_responses = rng.normal(size=(size, 2, width))
    rows = pick(rng, ordinary, nearly_collinear, two_responses)
    units = 10.0 ** rng.integers(-4, 5, width)
    model = cd.LinearModel(rows * units, prior_precision=pick(rng, 0, 0, 1.0))

    first_regressor = model.regressors.reshape(-1, width)[0]
    return pick(
        rng,
        cd.DOptimality(model),
        cd.AOptimality(model),
        cd.IOptimality(model),
        cd.PhiOptimality(model, 2),
        cd.COptimality(model, first_regressor),
        cd.GOptimality(model),
        cd.DOptimality(model) + cd.IOptimality(model),
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.filterwarnings("ignore:.* weighs its prior")
def test_regression(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(6, 9))
    width = int(rng.integers(2, 4))
    repeats = bool(rng.integers(2))
    n = width + int(rng.integers(3))
    cost = rng.random(size)
    in_group = rng.random(size) < 0.5
    criterion = draw_regression_criterion(rng, size, width)
    money = 10.0 ** rng.integers(-6, 7)
    has_budget, has_quota, needs_first = rng.random(3) < 0.4
    if not in_group.any():
        has_quota = False

    def constraints(w):
        chosen = []
        if has_budget:
            chosen.append(money * cost @ w <= money * 0.5)
        if has_quota:
            chosen.append(n * in_group @ w == 1)
        if needs_first:
            chosen.append(n * w[0] >= 1)
        return chosen

    def is_legal(runs):
        if has_budget and cost[runs].mean() > 0.5:
            return False
        if has_quota and in_group[runs].sum() != 1:
            return False
        return 0 in runs or not needs_first

    choose = combinations_with_replacement if repeats else combinations
    values = {}
    for runs in choose(range(size), n):
        if is_legal(list(runs)):
            values[runs] = criterion.value(np.bincount(runs, minlength=size) / n)

    search = declared_task(criterion, constraints, Plan(n, 1, 1, False), rng, Deadline(), repeats=repeats).search
    scale = unit_scale if isinstance(criterion, cd.DOptimality) else abs
    check_bounds(search.criterion, search.rules, values, rng, scale=scale)
