"""Gauthier and Pronzato (2014), section 5: an unevenly weighted square, nested Halton sets, and five dimensions.

With --full it runs at the paper's sizes and budgets, for a few minutes.
"""

import sys

import numpy as np
from scipy import stats

import convexdesign as cd
from convexdesign.heuristics import anneal, exchange

full = "--full" in sys.argv
field = cd.RandomField(cd.kernels.Matern(1.5, length_scale=0.12, separable=True))


def weighted(points):
    r = np.linalg.norm(points - 0.5, axis=1)
    return cd.Measure(points, ((1 - r) ** 1.5 * (1 + np.cos(4 * np.pi * np.minimum(2 * r, 1))) + 0.2) / len(points))


def halton(size, dim):
    return stats.qmc.Halton(dim, scramble=False).random(size + 1)[1:]


def show(name, paper, ours, share):
    print(f"{name:44}{paper:11.7g}{ours:11.7g}")
    assert abs(ours / paper - 1) <= share, name


print(f"{'5.1.2, a grid':44}{'paper':>11}{'ours':>11}")
target = weighted(cd.grid(37, dim=2).points)
spectrum, design = field.spectrum(target, rank=257), cd.kriging_design(field, target, 33)
show("total variance", 0.7455805, spectrum.total, 1e-7)
show("spectral ratio at rank 257", 0.9900167, spectrum.ratio, 1e-7)
show("IMSE, kriging_design", 0.2350413, design.value, 0.001)
if full:
    criterion = cd.exact.IMSE(field, target)
    show("IMSE, the best of six annealings", 0.2350413, min(anneal(criterion, 33, rng=s).value for s in range(6)), 1e-6)

print("5.1.3, nested Halton sets")
table = [(300, 176, 0.735299, 0.2245987), (800, 239, 0.7473631, 0.2338697), (1500, 258, 0.7437508, 0.2344847)]
start = 33
for size, rank, total, value in [*table, (2500, 265, 0.7447645, 0.2348011)] if full else table[:2]:
    nested = weighted(halton(size, 2))
    spectrum = field.spectrum(nested, ratio=0.99)
    start = exchange(cd.exact.IMSE(field, nested), start, steps=6000 if full else 500)  # Remark 5.1.
    show(f"{size} points: total variance", total, spectrum.total, 1e-6)
    show("  rank for 99%", rank, spectrum.rank, 0)
    show("  IMSE", value, start.value, 0.01)  # Ours is lower: the paper minimises the truncated IMSE.

print("5.2, five dimensions")
solid = cd.RandomField(cd.kernels.Matern(1.5, [0.22, 0.52, 0.52, 0.52, 0.22], separable=True))
points = halton(4000 if full else 1000, 5)
points[:, :2] = stats.truncnorm(-0.5 / 0.15, 0.5 / 0.15, 0.5, 0.15).ppf(points[:, :2])
for size, rank in [(1000, 186), (1750, 211), (2500, 226), (3250, 231), (4000, 233)][: 5 if full else 1]:
    show(f"{size} points: rank for 90%", rank, solid.spectrum(points[:size], ratio=0.9).rank, 0.02)
criterion = cd.exact.IMSE(solid, points)
for method in ("proximity", "random_proximity"):
    descended = exchange(criterion, range(42), near=21, method=method).value
    annealed = anneal(criterion, range(42), method=method, near=21, far=21, sweeps=5, rounds=120).value if full else 0
    print(f"IMSE by the rule {method}: descent {descended:.4f}" + f", annealing {annealed:.4f}" * full)
    assert annealed < descended < criterion.value(range(42))  # The order in their figure 4.

ax = cd.plot.variance_map(field, design, target)
density = target.weights * len(target)
ax.clabel(ax.tricontour(*target.points.T, density, levels=[0.5, 1.0], colors="white", linewidths=0.6), fontsize=7)
ax.set(xlabel="x", ylabel="y")
ax.figure.suptitle("White contours: the density that weighs the errors")
ax.figure.savefig("gauthier_pronzato_2014.png")
