"""Minorants, root bounds and branch and bound from poor designs, against enumeration. DRAWS sets their number."""

import itertools
import os

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign._support.runtime import Deadline
from convexdesign.convex.compiling._program import Program
from convexdesign.search.bounds._branching import branch_and_bound, root_bound
from convexdesign.search.runs._runs import Counts, Runs

FIRST = int(os.environ.get("FIRST_DRAW", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DRAWS", 30)))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def check(criterion, rules, values, scale, rng, rounding):
    """`values` holds every permitted design."""
    if not (finite := [design for design, value in values.items() if np.isfinite(value)]):
        return
    best, start = min(values.values()), np.array(pick(rng, *finite))
    room = rounding + 1e-9 * scale(best)
    assert (root_bound(criterion, rules, start, Deadline()) or -np.inf) <= best + room
    design, bound = branch_and_bound(
        criterion, rules, start, None, gap := pick(rng, 1e-6, 0.05), scale, Deadline(), 1, False
    )
    value = values[tuple(design)]
    assert bound <= best + room and value - bound <= gap * scale(value) + room


@pytest.mark.parametrize("seed", SEEDS)
def test_kriging(seed):
    rng = np.random.default_rng(seed)
    size, dim, n = int(rng.integers(7, 12)), int(rng.integers(1, 3)), int(rng.integers(2, 6))
    unit, variance = 10.0 ** rng.integers(-6, 7, 2)
    length = unit * pick(rng, 0.1, 0.5, 3, 30)
    kernel = variance * pick(
        rng,
        kernels.Exponential(length),
        kernels.Gaussian(length),
        kernels.Matern(2.5, length),
        kernels.Spherical(length) + kernels.Nugget(0.1),
        kernels.EnergyDistance() * (1 / unit),
    )
    trend = pick(rng, "constant", "linear") if kernel.conditional else pick(rng, None, "constant", "linear")
    field = cd.RandomField(kernel, trend=trend, noise=variance * pick(rng, 0, 0, 1e-9, 0.2))
    x, existing = unit * rng.random((size, dim)), unit * rng.random((pick(rng, 0, 0, 1, 4), dim))
    x[1] = x[0] + unit * pick(rng, 0.2, 0.2, 1e-4, 1e-9, 0)
    target = pick(rng, None, cd.Measure(unit * rng.random((9, dim)), rng.random(9)))
    kind = pick(rng, cd.exact.IMSE, cd.exact.IMSE, cd.exact.MaxVariance, cd.exact.GeneralizedVariance)
    cost = pick(rng, None, rng.random(size))
    limits = {"cost": cost, "budget": None if cost is None else 0.5 * n, "min_distance": pick(rng, None, 0.1 * unit)}
    rules = cd.exact.Rules(x, existing=existing, allowed=rng.random(size) < 0.9, **limits)
    try:
        criterion = kind(field, x, target=target, existing=existing)
    except cd.InputError:  # Such as a target whose covariance is singular.
        return
    values = {one: criterion.value(one) for one in itertools.combinations(range(size), n) if rules.permits(one)}
    logarithmic = kind is cd.exact.GeneralizedVariance
    check(
        criterion, rules, values, (lambda _: 1.0) if logarithmic else abs, rng, 0 if logarithmic else 1e-13 * variance
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_regression(seed):
    rng = np.random.default_rng(seed)
    size, width, repeats = int(rng.integers(6, 9)), int(rng.integers(2, 4)), bool(rng.integers(2))
    n, cost, group = width + int(rng.integers(3)), rng.random(size), rng.random(size) < 0.5
    rows = pick(
        rng, rng.normal(size=(size, width)), np.vander(100 + rng.random(size), width), rng.normal(size=(size, 2, width))
    )
    model = cd.LinearModel(rows * 10.0 ** rng.integers(-4, 5, width), prior_precision=pick(rng, 0, 0, 1.0))
    kinds = [cd.DOptimality(model), cd.AOptimality(model), cd.IOptimality(model), cd.PhiOptimality(model, 2)]
    kinds += [cd.COptimality(model, model.regressors.reshape(-1, width)[0]), cd.GOptimality(model), kinds[0] + kinds[2]]
    criterion, unit = pick(rng, *kinds), 10.0 ** rng.integers(-6, 7)
    budget, quota, floor = rng.random(3) < 0.4

    def constraints(w):
        return (
            [unit * cost @ w <= unit * 0.5] * int(budget)
            + [n * group @ w == 1] * int(quota and group.any())
            + [n * w[0] >= 1] * int(floor)
        )

    rules = Counts(Program(cd.DesignProblem(criterion, constraints)), n, repeats, np.arange(size))
    every = (itertools.combinations_with_replacement if repeats else itertools.combinations)(range(size), n)
    values = {
        one: criterion.value(np.bincount(one, minlength=size) / n)
        for one in every
        if (not budget or cost[list(one)].mean() <= 0.5)
        and (not quota or group[list(one)].sum() == group.any())
        and (not floor or 0 in one)
    }
    scale = (lambda _: 1.0) if criterion is kinds[0] else abs
    check(Runs(criterion, np.full(size, 1 / size)), rules, values, scale, rng, 0)
