"""Benchmarks of exact kriging designs."""

import os
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
from measuring import growth, timed

import convexdesign as cd
from convexdesign import kernels

# The least IMSE known for 33 points of the weighted square, from Gauthier and Pronzato (2014).
RECORD = 0.2350413

# The record has seven digits, so a design within this many percent of it has reached it.
RECORD_PERCENT_TOLERANCE = 1e-4

# Two searches that end this close in log determinant have found equally good designs.
TIE_TOLERANCE = 1e-6


def _weighted_square():
    """The field and the target of that record."""
    points = cd.grid(37, dim=2).points
    radius = np.linalg.norm(points - 0.5, axis=1)
    rings = 1 + np.cos(4 * np.pi * np.minimum(2 * radius, 1))
    density = (1 - radius) ** 1.5 * rings + 0.2
    field = cd.RandomField(kernels.Matern(1.5, 0.12, separable=True))
    return field, cd.Measure(points, density / len(points))


def _percent_above_record(values):
    return 100 * (np.array(values) / RECORD - 1)


def _against_annealing(effort, annealing_seeds):
    """Lines on ten seeds of `kriging_design`, and on annealing for as long as one of them takes."""
    field, target = _weighted_square()
    values = []
    times = []
    for seed in range(10):
        design, seconds = timed(partial(cd.kriging_design, field, target, 33, effort=effort, rng=seed))
        values.append(design.value)
        times.append(seconds)
    seconds = np.mean(times)
    ours = _percent_above_record(values)
    yield f"{seconds:.1f} s; above the record by {np.median(ours):.3f}% (median), {ours.max():.3f}% (worst)"
    yield f"the record is reached by {np.count_nonzero(ours < RECORD_PERCENT_TOLERANCE)} of 10 seeds"

    annealed_values = []
    for seed in range(annealing_seeds):
        # The paper's settings and truncation, with rounds for as long as the time lasts.
        criterion = cd.exact.IMSE(field, target, rank=257)
        design = cd.heuristics.anneal(criterion, 33, rounds=10**6, rng=seed, time_limit=seconds)
        annealed_values.append(field.imse(design.points, target))
    theirs = _percent_above_record(annealed_values)
    yield f"annealing in equal time: {np.median(theirs):.3f}% (median), {min(theirs):.3f}% (best of {len(theirs)})"


def imse():
    """33 points for the weighted square of Gauthier and Pronzato (2014), whose record is 0.2350413."""
    yield from _against_annealing(effort=1, annealing_seeds=10)


def imse_effort():
    """The same with effort=10."""
    yield from _against_annealing(effort=10, annealing_seeds=3)


def generalized_variance():
    """12 points in the 54 settings of Waldl and Mueller (2023), against longer searches."""
    points = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5]))
    best_count = 0
    times = []
    for kappa, phi in product([0.25, 0.5, 1, 1.5, 2, 2.5], [0.1, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5]):
        field = cd.RandomField(kernels.Matern(kappa, phi), trend="quadratic")
        design, seconds = timed(partial(cd.kriging_design, field, points, 12, criterion="gv"))
        times.append(seconds)
        longer = cd.kriging_design(field, points, 12, criterion="gv", effort=6, rng=1)
        criterion = cd.exact.GeneralizedVariance(field, points)
        incremental = cd.heuristics.increment_decrement(criterion, 12, rounds=100)
        if design.value <= min(longer.value, incremental.value) + TIE_TOLERANCE:
            best_count += 1
    yield f"{np.mean(times):.2f} s each; the best design found in {best_count} of 54"


def _meuse_points(name):
    if "MEUSE_DATA" not in os.environ:
        raise ModuleNotFoundError(name="MEUSE_DATA")  # It is then skipped, as for a missing peer.
    path = os.path.join(os.environ["MEUSE_DATA"], name)
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))


def _meuse():
    """The field, the sampled sites and the cells of the flood plain."""
    kernel = kernels.Spherical(897, variance=0.59) + kernels.Nugget(0.05)
    field = cd.RandomField(kernel, trend="constant")
    return field, _meuse_points("meuse.csv"), _meuse_points("meuse_grid.csv")


class _WithoutMinorant(cd.exact.IMSE):
    """Only the spectrum bounds this criterion."""

    def minorant(self, fixed, free, count):
        return None


def bounds():
    """What is proved by default on the Meuse data, at what cost beside a criterion without a minorant; two proofs."""
    field, sites, cells = _meuse()
    # The candidates, how many to choose, the existing sites, and whether to prove the best design.
    cases = [
        (sites[::5], 8, None, True),
        (sites[::3], 20, None, False),
        (sites, 50, None, False),
        (sites, 100, None, False),
        (cells[::30], 10, sites, True),
        (cells[::4], 20, sites, False),
        (cells, 20, sites, False),
    ]
    for candidates, n, existing, prove in cases:
        search = partial(cd.kriging_design, field, candidates, n, existing=existing)
        criterion = _WithoutMinorant(field, candidates, target=cells, existing=existing)
        plain, plain_seconds = timed(partial(search, criterion=criterion))
        design, seconds = timed(partial(search, target=cells))
        efficiencies = f"{design.efficiency:.1%} (spectrum {plain.efficiency:.1%})"
        yield f"{n} of {len(candidates)}: {efficiencies}, {seconds / plain_seconds:.2f}x"
        if prove:
            design, seconds = timed(partial(search, target=cells, gap=1e-6))
            yield f"  proved in {seconds:.1f} s: {design}"


def meuse():
    """20 more sites for the Meuse network, whose best known mean variance is 0.155999."""
    field, sites, cells = _meuse()
    values = []
    times = []
    for seed in range(5):
        design, seconds = timed(partial(cd.kriging_design, field, cells, 20, existing=sites, rng=seed))
        values.append(f"{design.value:.6f}")
        times.append(seconds)
    yield f"{np.mean(times):.1f} s; {', '.join(values)}"


def _scattered(size, criterion, existing_count):
    """A call that chooses 50 of `size` random points."""
    rng = np.random.default_rng(0)
    existing = rng.random((existing_count, 2))
    candidates = rng.random((size, 2))
    field = cd.RandomField(kernels.Matern(1.5, 0.15), trend="constant")
    return partial(cd.kriging_design, field, candidates, 50, criterion=criterion, existing=existing)


def large_kriging():
    """50 of 100,000 scattered candidates."""
    for criterion, existing_count in product(("imse", "gv"), (0, 100)):
        yield f"{criterion}, {existing_count} existing: {growth(_scattered, 100_000, criterion, existing_count)}"


def staged():
    """50 of 4,900 candidates: the search in stages against the search of the whole set."""
    for existing_count in (0, 100):
        search = _scattered(4900, "imse", existing_count)
        in_stages = search()
        # This is the most candidates that are searched as a whole.
        with mock.patch("convexdesign.search._plans._DENSE", 5000):
            whole = search()
        yield f"{existing_count} existing: {100 * (in_stages.value / whole.value - 1):+.2f}% in IMSE"


BENCHMARKS = [imse, imse_effort, generalized_variance, meuse, bounds, large_kriging, staged]
