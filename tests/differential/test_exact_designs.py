"""Drawn problems in awkward units, against brute force by the literal definitions in plain ones.

The environment variable DRAWS sets how many are drawn of each kind.
"""

import os
from itertools import combinations
from typing import NamedTuple

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import kernels as k

SEEDS = range(int(os.environ.get("DRAWS", "40")))

# A share of a value that is far above its rounding, and far below a wrong choice.
RELATIVE = 1e-7

# A share of the terms that cancel in a value, on both sides of a comparison.
ROUNDING = 1e-13

# Drawn distances and costs meet their limits exactly, or miss them by far more than this.
ON_THE_LIMIT = 1e-9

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

# The other kernels' determinants are rounding, so the literal ones are no reference.
ROUGH_KERNELS = list(KERNELS)[:6]


def pick(rng, options):
    return options[rng.integers(len(options))]


def sometimes(rng, value):
    return value if rng.random() < 0.4 else None


class Places(NamedTuple):
    candidates: np.ndarray
    existing: np.ndarray
    target: np.ndarray


class Case:
    """A drawn problem on the unit cube, and the units and origin in which the package gets it.

    Its places come in three forms: `ideal` as they were drawn, `given` as the package gets them, and `plain`, which
    are the given ones taken back to the cube. The reference uses those, to see the coordinates as they were rounded.
    """

    def __init__(self, rng, kernel_names):
        self.dim = int(rng.integers(1, 4))
        self.size = int(rng.integers(5, 10))
        self.unit, self.variance, self.money, self.mass = 10.0 ** rng.choice([-8, -3, 0, 4, 8], 4)
        offset = min(self.unit * pick(rng, [0, 1, 1e4, 1e8]), 1e8)
        origin = offset * rng.choice([-1, 1], self.dim)
        # A lattice has ties, repeats, collinear sites and distances on the limit.
        self.on_lattice = rng.random() < 0.4

        candidates = self.draw_points(rng, self.size)
        self.n = int(rng.integers(1, 5))
        self.kernel_name = pick(rng, kernel_names)
        target, self.weights = self.draw_target(rng, candidates)
        self.cost = sometimes(rng, rng.integers(0, 6, self.size) / 10)
        existing = self.draw_points(rng, pick(rng, [0, 0, 1, 3]))
        if self.cost is not None and rng.random() < 0.3:
            # A sum with this cost loses all the others.
            self.cost[rng.integers(self.size)] = 1e16
        self.allowed = sometimes(rng, rng.random(self.size) < 0.8)
        self.spacing = sometimes(rng, pick(rng, [0.1, 0.3, 0.6]))
        self.budget = rng.integers(self.n, 4 * self.n) / 10

        self.ideal = Places(candidates, existing, target)
        self.given = Places(*[origin + self.unit * points for points in self.ideal])
        self.plain = Places(*[(points - origin) / self.unit for points in self.given])
        self.plain_kernel = KERNELS[self.kernel_name](1, 1)
        self.given_kernel = KERNELS[self.kernel_name](self.unit, self.variance)

    def draw_points(self, rng, count):
        if not self.on_lattice:
            return rng.random((count, self.dim))
        levels = 4 if self.dim > 1 else 11
        return rng.integers(0, levels, (count, self.dim)) * 0.3

    def draw_target(self, rng, candidates):
        """Points and their weights, of which some are zero, but never the first."""
        others = self.draw_points(rng, 6)
        candidates_and_more = np.vstack([candidates, self.draw_points(rng, 2)])
        target = pick(rng, [candidates, others, candidates_and_more])
        weights = rng.random(len(target))
        weightless = rng.random(len(target)) >= 0.8
        weightless[0] = False
        weights[weightless] = 0
        return target, weights

    def given_target(self):
        return cd.Measure(self.given.target, self.mass * self.weights)

    def options(self):
        """The arguments that `kriging_design` and `mmd_design` share."""
        options = {"existing": self.given.existing, "allowed": self.allowed, "effort": 0.2, "n_jobs": 1}
        if self.spacing is not None:
            options["min_distance"] = self.unit * self.spacing
        if self.cost is not None:
            options["cost"] = self.money * self.cost
            options["budget"] = self.money * self.budget
        return options

    def legal_designs(self, *, distinct):
        """With `distinct`, no place is used twice; otherwise, no more often than it has rows."""
        return [rows for rows in combinations(range(self.size), self.n) if self.is_legal(list(rows), distinct)]

    def is_legal(self, rows, distinct):
        candidates, existing, _ = self.ideal
        new = candidates[rows]
        uses = (cdist(new, np.vstack([new, existing])) == 0).sum(axis=1)
        most_uses = 1 if distinct else (cdist(new, candidates) == 0).sum(axis=1)
        if (uses > most_uses).any():
            return False
        distances = np.r_[pdist(new), cdist(new, existing).ravel()]
        if self.spacing is not None and (distances < self.spacing - ON_THE_LIMIT).any():
            return False
        if self.allowed is not None and not self.allowed[rows].all():
            return False
        return self.cost is None or self.cost[rows].sum() <= self.budget + ON_THE_LIMIT


class Reference(NamedTuple):
    """A literal value in plain units, and how far rounding may move it."""

    value: float
    tolerance: float


def kriging_reference(case, name, trend, rows, noise):
    """For the criterion `name` of a design. `noise` holds that of the existing sites, and then that of the new ones."""
    ideal_basis = literal.trend_matrix(trend, np.vstack([case.ideal.existing, case.ideal.candidates[rows]]))
    if ideal_basis.size and np.linalg.matrix_rank(ideal_basis, 1e-9) < ideal_basis.shape[1]:
        return Reference(np.inf, 0.0)

    # A site that repeats an earlier one without noise adds nothing, and would make the literal system singular.
    sites = np.vstack([case.plain.existing, case.plain.candidates[rows]])
    repeats = np.tril((cdist(sites, sites) == 0) & (noise == 0), -1).any(axis=1)
    sites = sites[~repeats]
    noise = noise[~repeats]
    counted = case.weights > 0
    target = case.plain.target[counted]
    if name == "gv":
        target = np.unique(target, axis=0)

    try:
        value = literal.score(name, case.plain_kernel, trend, sites, noise, target, case.weights[counted])
        weights, covariance = literal.kriging(case.plain_kernel, trend, sites, target, noise)
    except np.linalg.LinAlgError:
        return Reference(0.0, np.inf)
    # A variance is a quadratic form in the kriging weights.
    rounding = ROUNDING * (1 + np.abs(weights).sum(axis=1).max()) ** 2
    if name != "gv":
        return Reference(value, RELATIVE * abs(value) + rounding * len(target))

    # A change e of an eigenvalue v moves the log determinant by e / v.
    unknown = ~(cdist(target, sites[noise == 0]) == 0).any(axis=1)
    eigenvalues = np.linalg.eigvalsh(covariance[np.ix_(unknown, unknown)])
    tolerance = RELATIVE + rounding * np.abs(1 / eigenvalues).sum()
    return Reference(value + unknown.sum() * np.log(case.variance), tolerance)


def check_kriging_design(design, reference, best, unit, searched):
    """The value is the literal one, and the bound is at most `best`. Values in plain units are `unit` times smaller."""
    # A generalized variance may be reported less a constant.
    is_absolute = "constant" not in design.criterion
    if is_absolute:
        assert abs(design.value / unit - reference.value) <= reference.tolerance
    if not searched:
        # The design is the best, and its bound is lower by no more than rounding.
        assert reference.value - reference.tolerance <= best
        assert (design.value - design.lower_bound) / unit <= reference.tolerance
    if is_absolute and design.lower_bound is not None:
        if design.lower_bound == design.value:
            best += reference.tolerance
        assert design.lower_bound / unit <= best


@pytest.mark.parametrize("seed", SEEDS)
def test_kriging_design(seed, monkeypatch):
    rng = np.random.default_rng([0, seed])
    name = pick(rng, ["imse", "gv", "max_variance"])
    case = Case(rng, ROUGH_KERNELS if name == "gv" else list(KERNELS))
    trends = [None, "constant", "linear", "linear", "quadratic"]
    if case.kernel_name == "energy":
        trends.remove(None)
    trend = pick(rng, trends)

    field_noise = pick(rng, [0, 0, 1e-6, 0.2])
    candidate_noise = np.full(case.size, field_noise)
    options = case.options()
    if rng.random() < 0.25:
        candidate_noise = rng.random(case.size)
        candidate_noise[rng.random(case.size) >= 0.7] = 0
        options["noise"] = candidate_noise * case.variance
    searched = rng.random() < 0.25
    if searched:
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)

    references = {}
    for rows in case.legal_designs(distinct=True):
        noise = np.r_[np.full(len(case.plain.existing), field_noise), candidate_noise[list(rows)]]
        references[rows] = kriging_reference(case, name, trend, list(rows), noise)
    best = min((value + tolerance for value, tolerance in references.values()), default=np.inf)

    field = cd.RandomField(case.given_kernel, trend=trend, noise=field_noise * case.variance)
    candidates = case.given.candidates
    try:
        design = cd.kriging_design(field, candidates, case.n, target=case.given_target(), criterion=name, **options)
    except cd.InfeasibleError:
        assert not references
        return
    except cd.InputError:
        assert best == np.inf
        return

    reference = references[tuple(design.indices)]
    if best == np.inf:
        # Sites on a line may leave it by the rounding of their coordinates, and identify a trend.
        assert reference.tolerance == np.inf or not np.array_equal(case.plain.candidates, case.ideal.candidates)
        return
    unit = {"imse": case.variance * case.mass, "max_variance": case.variance, "gv": 1}[name]
    check_kriging_design(design, reference, best, unit, searched)


def literal_squared_mmd(case, rows):
    """The energy of the design's equal weights less the target's, in plain units."""
    design = np.vstack([case.plain.existing, case.plain.candidates[list(rows)]])
    points = np.vstack([design, case.plain.target])
    signed_weights = np.r_[np.full(len(design), 1 / len(design)), -case.weights / case.weights.sum()]
    return signed_weights @ case.plain_kernel(points) @ signed_weights


@pytest.mark.parametrize("seed", SEEDS)
def test_mmd_design(seed):
    case = Case(np.random.default_rng([1, seed]), list(KERNELS))
    legal = case.legal_designs(distinct=False)
    candidates = case.given.candidates
    try:
        design = cd.mmd_design(case.given_kernel, case.given_target(), case.n, candidates=candidates, **case.options())
    except cd.InfeasibleError:
        assert not legal
        return

    chosen = tuple(design.indices)
    assert chosen in legal
    value = literal_squared_mmd(case, chosen)
    assert design.value / case.variance == pytest.approx(value, rel=RELATIVE, abs=ROUNDING)

    # It claims no optimum, but no single swap may improve it by more than the search takes for rounding.
    one_swap_away = [rows for rows in legal if len(set(rows) - set(chosen)) <= 1]
    best_nearby = min(literal_squared_mmd(case, rows) for rows in one_swap_away)
    assert value <= best_nearby * (1 + RELATIVE) + 100 * ROUNDING
