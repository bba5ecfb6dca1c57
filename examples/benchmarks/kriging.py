"""Benchmarks of exact kriging designs."""

import os
from functools import partial
from itertools import product

import numpy as np
from measuring import growth, timed

import convexdesign as cd
from convexdesign import kernels


def _weighted_square():
    points = cd.grid(37, dim=2).points
    r = np.linalg.norm(points - 0.5, axis=1)
    density = (1 - r) ** 1.5 * (1 + np.cos(4 * np.pi * np.minimum(2 * r, 1))) + 0.2
    return cd.RandomField(kernels.Matern(1.5, 0.12, separable=True)), cd.Measure(points, density / len(points))


def _against_annealing(effort):
    field, target = _weighted_square()
    ours, seconds = np.transpose(
        [
            (d.value, t)
            for d, t in (
                timed(partial(cd.kriging_design, field, target, 33, effort=effort, rng=seed)) for seed in range(10)
            )
        ]
    )
    excess = 100 * (ours / 0.2350413 - 1)
    yield f"{seconds.mean():.1f} s; above the record by {np.median(excess):.3f}% (median), {excess.max():.3f}% (worst)"
    yield f"the record is reached by {(excess < 1e-4).sum()} of 10 seeds"
    theirs = []
    for seed in range(10 if effort == 1 else 3):
        # The paper's settings and truncation, with rounds for as long as the time lasts.
        design = cd.heuristics.anneal(
            cd.exact.IMSE(field, target, rank=257), 33, rounds=10**6, rng=seed, time_limit=seconds.mean()
        )
        theirs.append(100 * (field.imse(design.points, target) / 0.2350413 - 1))
    yield f"annealing in equal time: {np.median(theirs):.3f}% (median), {min(theirs):.3f}% (best of {len(theirs)})"


def imse():
    """33 points for the weighted square of Gauthier and Pronzato (2014), whose record is 0.2350413."""
    yield from _against_annealing(1)


def imse_effort():
    """The same with effort=10."""
    yield from _against_annealing(10)


def generalized_variance():
    """12 points in the 54 settings of Waldl and Mueller (2023), against longer searches."""
    points, found, times = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5])), 0, []
    for kappa, phi in product([0.25, 0.5, 1, 1.5, 2, 2.5], [0.1, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5]):
        field = cd.RandomField(kernels.Matern(kappa, phi), trend="quadratic")
        design, seconds = timed(partial(cd.kriging_design, field, points, 12, criterion="gv"))
        longer = cd.kriging_design(field, points, 12, criterion="gv", effort=6, rng=1)
        other = cd.heuristics.increment_decrement(cd.exact.GeneralizedVariance(field, points), 12, rounds=100)
        found += design.value <= min(longer.value, other.value) + 1e-6
        times.append(seconds)
    yield f"{np.mean(times):.2f} s each; the best design found in {found} of 54"


def _meuse():
    if "MEUSE_DATA" not in os.environ:
        raise ModuleNotFoundError(name="MEUSE_DATA")
    paths = (os.path.join(os.environ["MEUSE_DATA"], name) for name in ("meuse.csv", "meuse_grid.csv"))
    sites, cells = (np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)) for path in paths)
    return cd.RandomField(kernels.Spherical(897, variance=0.59) + kernels.Nugget(0.05), trend="constant"), sites, cells


def bounds():
    """What is proved by default on the Meuse data, at what cost beside a criterion without a minorant; two proofs."""

    class Plain(cd.exact.IMSE):
        def minorant(self, fixed, free, count):
            return None

    field, sites, cells = _meuse()
    cases = [(sites[::5], 8, None), (sites[::3], 20, None), (sites, 50, None), (sites, 100, None)]
    cases += [(cells[::30], 10, sites), (cells[::4], 20, sites), (cells, 20, sites)]
    for position, (x, n, existing) in enumerate(cases):
        call = partial(cd.kriging_design, field, x, n, existing=existing)
        plain, before = timed(partial(call, criterion=Plain(field, x, target=cells, existing=existing)))
        design, seconds = timed(partial(call, target=cells))
        yield f"{n} of {len(x)}: {design.efficiency:.1%} (spectrum {plain.efficiency:.1%}), {seconds / before:.2f}x"
        if position in (0, 4):
            design, seconds = timed(partial(call, target=cells, gap=1e-6))
            yield f"  proved in {seconds:.1f} s: {design}"


def meuse():
    """20 more sites for the Meuse network, whose best known mean variance is 0.155999."""
    field, sites, cells = _meuse()
    runs = [timed(partial(cd.kriging_design, field, cells, 20, existing=sites, rng=seed)) for seed in range(5)]
    yield f"{np.mean([t for _, t in runs]):.1f} s; {', '.join(f'{design.value:.6f}' for design, _ in runs)}"


def _scattered(size, criterion, existing):
    rng, field = np.random.default_rng(0), cd.RandomField(kernels.Matern(1.5, 0.15), trend="constant")
    sites, points = rng.random((existing, 2)), rng.random((size, 2))
    return partial(cd.kriging_design, field, points, 50, criterion=criterion, existing=sites)


def large_kriging():
    """50 of 100,000 scattered candidates."""
    for criterion, existing in product(("imse", "gv"), (0, 100)):
        yield f"{criterion}, {existing} existing: {growth(_scattered, 100_000, criterion, existing)}"


def staged():
    """50 of 4,900 candidates: the search in stages against the search of the whole set."""
    from convexdesign.search import _plans

    for existing in (0, 100):
        work, usual = _scattered(4900, "imse", existing), _plans._DENSE
        in_stages, _plans._DENSE = work(), 5000
        whole, _plans._DENSE = work(), usual
        yield f"{existing} existing: {100 * (in_stages.value / whole.value - 1):+.2f}% in IMSE"


BENCHMARKS = [imse, imse_effort, generalized_variance, meuse, bounds, large_kriging, staged]
