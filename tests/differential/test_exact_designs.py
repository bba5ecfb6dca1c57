"""Drawn problems in awkward units, against brute force by the literal definitions in plain ones.

The environment variable DRAWS sets how many are drawn of each kind.
"""

import os
from itertools import combinations
from types import SimpleNamespace

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import kernels as k

SEEDS = range(int(os.environ.get("DRAWS", "40")))
RELATIVE = 1e-7  # Of a value: far above its rounding, and far below a wrong choice.
ROUNDING = 1e-13  # Of the terms that cancel in a value, on both sides of a comparison.
ON_THE_LIMIT = 1e-9  # Drawn distances and costs meet their limits exactly, or miss them by far more than this.
KERNELS = {
    "exponential": lambda length, variance: k.Exponential(0.4 * length, variance=variance),
    "matern": lambda length, variance: k.Matern(1.5, 0.5 * length, variance=variance, separable=True),
    "bessel": lambda length, variance: k.Matern(0.8, 0.3 * length, variance=variance),
    "spherical": lambda length, variance: k.Spherical(0.3 * length, variance=variance),
    "nugget": lambda length, variance: k.Gaussian(length, variance=variance) + k.Nugget(0.1 * variance),
    "energy": lambda length, variance: k.EnergyDistance(length, variance=variance),
    "smooth": lambda length, variance: k.Gaussian(length, variance=variance),
    "flat": lambda length, variance: k.Gaussian(20 * length, variance=variance),
    "long": lambda length, variance: k.Matern(2.5, 30 * length, variance=variance),
}
ROUGH = list(KERNELS)[:6]  # The others' determinants are rounding, so the literal ones are no reference.


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw(rng, kernels):
    """A problem on the unit cube, and the units and origin in which the package gets it."""
    dim, size = int(rng.integers(1, 4)), int(rng.integers(5, 10))
    unit, variance, money, mass = 10.0 ** rng.choice([-8, -3, 0, 4, 8], 4)
    origin = min(unit * pick(rng, [0, 1, 1e4, 1e8]), 1e8) * rng.choice([-1, 1], dim)
    lattice = rng.random() < 0.4  # It has ties, repeats, collinear sites and distances on the limit.

    def points(count):
        return rng.integers(0, 4 if dim > 1 else 11, (count, dim)) * 0.3 if lattice else rng.random((count, dim))

    def maybe(value):
        return value if rng.random() < 0.4 else None

    candidates, n, name = points(size), int(rng.integers(1, 5)), pick(rng, kernels)
    target = pick(rng, [candidates, points(6), np.vstack([candidates, points(2)])])
    weights = rng.random(len(target)) * ((rng.random(len(target)) < 0.8) | (np.arange(len(target)) == 0))
    cost, existing = maybe(rng.integers(0, 6, size) / 10), points(pick(rng, [0, 0, 1, 3]))
    if cost is not None and rng.random() < 0.3:
        cost[rng.integers(size)] = 1e16
    case = SimpleNamespace(n=n, mass=mass, variance=variance, weights=weights, cost=cost, name=name)
    case.allowed, case.spacing = maybe(rng.random(size) < 0.8), maybe(pick(rng, [0.1, 0.3, 0.6]))
    case.budget, case.ideal = rng.integers(n, 4 * n) / 10, (candidates, existing)
    case.given = [origin + unit * x for x in (candidates, existing, target)]
    # The reference sees the coordinates as they were rounded.
    case.candidates, case.existing, case.target = ((x - origin) / unit for x in case.given)
    case.kernel, case.scaled = KERNELS[name](1, 1), KERNELS[name](unit, variance)
    case.options = {"existing": case.given[1], "allowed": case.allowed, "effort": 0.2, "n_jobs": 1}
    case.options |= {} if case.spacing is None else {"min_distance": unit * case.spacing}
    case.options |= {} if cost is None else {"cost": money * cost, "budget": money * case.budget}
    return case


def legal_designs(case, distinct):
    """With `distinct`, no place is used twice; otherwise, no more often than it has rows."""
    candidates, existing = case.ideal
    for rows in map(list, combinations(range(len(candidates)), case.n)):
        new = candidates[rows]
        least = min(pdist(new).min(initial=9), cdist(new, existing).min(initial=9))
        uses, copies = ((cdist(new, x) == 0).sum(axis=1) for x in (np.vstack([new, existing]), candidates))
        if (
            (uses <= (1 if distinct else copies)).all()
            and least >= (case.spacing or 0) - ON_THE_LIMIT
            and (case.allowed is None or case.allowed[rows].all())
            and (case.cost is None or case.cost[rows].sum() <= case.budget + ON_THE_LIMIT)
        ):
            yield tuple(rows)


def kriging_value(case, name, trend, noise, rows):
    """The literal value in plain units, and how far rounding may move it."""
    sites, noise = np.vstack([case.existing, case.candidates[rows]]), np.r_[noise[0], noise[1][rows]]
    ideal = literal.trend_matrix(trend, np.vstack([case.ideal[1], case.ideal[0][rows]]))
    if ideal.size and np.linalg.matrix_rank(ideal, 1e-9) < ideal.shape[1]:
        return np.inf, 0.0
    kept = ~np.tril((cdist(sites, sites) == 0) & (noise == 0), -1).any(axis=1)
    sites, noise, counted = sites[kept], noise[kept], case.weights > 0
    target = np.unique(case.target[counted], axis=0) if name == "gv" else case.target[counted]
    try:
        value = literal.score(name, case.kernel, trend, sites, noise, target, case.weights[counted])
        weights, covariance = literal.kriging(case.kernel, trend, sites, target, noise)
    except np.linalg.LinAlgError:
        return 0.0, np.inf
    rounding = ROUNDING * (1 + np.abs(weights).sum(axis=1).max()) ** 2
    if name != "gv":
        return value, RELATIVE * abs(value) + rounding * len(target)
    rest = ~(cdist(target, sites[noise == 0]) == 0).any(axis=1)
    room = RELATIVE + rounding * np.abs(1 / np.linalg.eigvalsh(covariance[np.ix_(rest, rest)])).sum()
    return value + rest.sum() * np.log(case.variance), room


@pytest.mark.parametrize("seed", SEEDS)
def test_kriging_design(seed, monkeypatch):
    rng = np.random.default_rng([0, seed])
    name = pick(rng, ["imse", "gv", "max_variance"])
    case = draw(rng, ROUGH if name == "gv" else list(KERNELS))
    trend = pick(rng, [None, "constant", "linear", "linear", "quadratic"][case.name == "energy" :])
    level, size = pick(rng, [0, 0, 1e-6, 0.2]), len(case.candidates)
    own = rng.random(size) * (rng.random(size) < 0.7) if rng.random() < 0.25 else None
    noise = np.full(len(case.existing), level), np.full(size, level) if own is None else own
    if searched := rng.random() < 0.25:
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    values = {rows: kriging_value(case, name, trend, noise, list(rows)) for rows in legal_designs(case, True)}
    best = min((value + room for value, room in values.values()), default=np.inf)
    field = cd.RandomField(case.scaled, trend=trend, noise=level * case.variance)
    options = case.options | {"criterion": name, "noise": None if own is None else own * case.variance}
    try:
        target = cd.Measure(case.given[2], case.mass * case.weights)
        design = cd.kriging_design(field, case.given[0], case.n, target=target, **options)
    except cd.InputError as error:
        assert not values if isinstance(error, cd.InfeasibleError) else best == np.inf
        return
    value, room = values[tuple(design.indices)]
    if best == np.inf:  # Sites on a line may leave it by the rounding of their coordinates, and identify a trend.
        assert room == np.inf or not np.array_equal(case.candidates, case.ideal[0])
        return
    unit = {"imse": case.variance * case.mass, "max_variance": case.variance, "gv": 1}[name]
    assert "constant" in design.criterion or abs(design.value / unit - value) <= room
    if not searched:  # The design is the best, and its bound is lower by no more than rounding.
        assert value - room <= best
        assert (design.value - design.lower_bound) / unit <= room
    if design.lower_bound is not None and "constant" not in design.criterion:
        assert design.lower_bound / unit <= best + (room if design.lower_bound == design.value else 0)


@pytest.mark.parametrize("seed", SEEDS)
def test_mmd_design(seed):
    rng = np.random.default_rng([1, seed])
    case = draw(rng, list(KERNELS))
    shares, legal = case.weights / case.weights.sum(), set(legal_designs(case, False))
    target = cd.Measure(case.given[2], case.mass * case.weights)

    def value(rows):
        points = np.vstack([case.existing, case.candidates[list(rows)], case.target])
        signed = np.r_[np.full(len(points) - len(shares), 1 / (len(points) - len(shares))), -shares]
        return signed @ case.kernel(points) @ signed

    try:
        design = cd.mmd_design(case.scaled, target, case.n, candidates=case.given[0], **case.options)
    except cd.InfeasibleError:
        assert not legal
        return
    chosen = tuple(design.indices)
    assert chosen in legal
    assert design.value / case.variance == pytest.approx(value(chosen), rel=RELATIVE, abs=ROUNDING)
    # It claims no optimum, but no single swap may improve it by more than the search takes for rounding.
    nearby = min(value(rows) for rows in legal if len(set(rows) - set(chosen)) <= 1)
    assert value(chosen) <= nearby * (1 + RELATIVE) + 100 * ROUNDING
