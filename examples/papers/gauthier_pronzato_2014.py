"""Gauthier and Pronzato (2014), section 5: an unevenly weighted square, nested Halton sets, and five dimensions.

With --full it runs at the paper's sizes and budgets, for a few minutes.
"""

import sys

import numpy as np
from scipy import stats

import convexdesign as cd
from convexdesign.heuristics import anneal, exchange

FULL = "--full" in sys.argv
FIELD = cd.RandomField(cd.kernels.Matern(1.5, length_scale=0.12, separable=True))

# The least IMSE that the paper finds for 33 points of the grid.
BEST_IMSE = 0.2350413

# Section 5.1.3: the number of points, the rank for 99% of the variance, the total variance and the IMSE.
NESTED_SETS = [
    (300, 176, 0.735299, 0.2245987),
    (800, 239, 0.7473631, 0.2338697),
    (1500, 258, 0.7437508, 0.2344847),
    (2500, 265, 0.7447645, 0.2348011),
]

# Section 5.2: the number of points, and the rank for 90% of the variance.
RANKS_IN_FIVE_DIMENSIONS = [(1000, 186), (1750, 211), (2500, 226), (3250, 231), (4000, 233)]


def weighted(points):
    """The points of the square as a measure with the paper's density."""
    radius = np.linalg.norm(points - 0.5, axis=1)
    rings = 1 + np.cos(4 * np.pi * np.minimum(2 * radius, 1))
    density = (1 - radius) ** 1.5 * rings + 0.2
    return cd.Measure(points, density / len(points))


def halton(size, dim):
    """The start of the Halton sequence, without the origin."""
    return stats.qmc.Halton(dim, scramble=False).random(size + 1)[1:]


def check(name, paper, ours, *, rtol):
    print(f"{name:44}{paper:11.7g}{ours:11.7g}")
    assert abs(ours / paper - 1) <= rtol, name


def on_a_grid():
    """Section 5.1.2. Returns the design and its target."""
    print(f"{'5.1.2, a grid':44}{'paper':>11}{'ours':>11}")
    target = weighted(cd.grid(37, dim=2).points)
    spectrum = FIELD.spectrum(target, rank=257)
    design = cd.kriging_design(FIELD, target, 33)
    check("total variance", 0.7455805, spectrum.total, rtol=1e-7)
    check("spectral ratio at rank 257", 0.9900167, spectrum.ratio, rtol=1e-7)
    check("IMSE, kriging_design", BEST_IMSE, design.value, rtol=0.001)
    if FULL:
        criterion = cd.exact.IMSE(FIELD, target)
        annealed = min(anneal(criterion, 33, rng=seed).value for seed in range(6))
        check("IMSE, the best of six annealings", BEST_IMSE, annealed, rtol=1e-6)
    return design, target


def on_nested_sets():
    """Section 5.1.3. As in remark 5.1, the design on each set is the start on the next."""
    print("5.1.3, nested Halton sets")
    sets = NESTED_SETS if FULL else NESTED_SETS[:2]
    steps = 6000 if FULL else 500
    start = 33  # The first search is only told the number of points.
    for size, rank, total, imse in sets:
        target = weighted(halton(size, 2))
        spectrum = FIELD.spectrum(target, ratio=0.99)
        design = exchange(cd.exact.IMSE(FIELD, target), start, steps=steps)
        check(f"{size} points: total variance", total, spectrum.total, rtol=1e-6)
        check("  rank for 99%", rank, spectrum.rank, rtol=0)
        check("  IMSE", imse, design.value, rtol=0.01)  # Ours is lower: the paper minimises the truncated IMSE.
        start = design


def in_five_dimensions():
    """Section 5.2, whose first two coordinates follow a normal law that is truncated to the unit interval."""
    print("5.2, five dimensions")
    field = cd.RandomField(cd.kernels.Matern(1.5, [0.22, 0.52, 0.52, 0.52, 0.22], separable=True))
    ranks = RANKS_IN_FIVE_DIMENSIONS if FULL else RANKS_IN_FIVE_DIMENSIONS[:1]
    largest_size, _ = ranks[-1]
    points = halton(largest_size, 5)
    normal = stats.truncnorm(-0.5 / 0.15, 0.5 / 0.15, loc=0.5, scale=0.15)
    points[:, :2] = normal.ppf(points[:, :2])
    for size, rank in ranks:
        spectrum = field.spectrum(points[:size], ratio=0.9)
        check(f"{size} points: rank for 90%", rank, spectrum.rank, rtol=0.02)

    # As in their figure 4, descent improves on the start, and annealing on descent.
    criterion = cd.exact.IMSE(field, points)
    start = range(42)
    for method in ("proximity", "random_proximity"):
        descended = exchange(criterion, start, near=21, method=method).value
        assert 0 < descended < criterion.value(start)
        line = f"IMSE by the rule {method}: descent {descended:.4f}"
        if FULL:
            annealed = anneal(criterion, start, method=method, near=21, far=21, sweeps=5, rounds=120).value
            assert annealed < descended
            line += f", annealing {annealed:.4f}"
        print(line)


def draw(design, target):
    ax = cd.plot.variance_map(FIELD, design, target)
    density = target.weights * len(target)
    contours = ax.tricontour(*target.points.T, density, levels=[0.5, 1.0], colors="white", linewidths=0.6)
    ax.clabel(contours, fontsize=7)
    ax.set(xlabel="x", ylabel="y")
    ax.figure.suptitle("White contours: the density that weighs the errors")
    ax.figure.savefig("gauthier_pronzato_2014.png")


grid_design, grid_target = on_a_grid()
on_nested_sets()
in_five_dimensions()
draw(grid_design, grid_target)
