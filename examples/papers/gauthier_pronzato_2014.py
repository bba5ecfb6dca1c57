"""Gauthier and Pronzato (2014), section 5.1: 33 points for an unevenly weighted square."""

import numpy as np

import convexdesign as cd

points = cd.grid(37, dim=2).points
r = np.linalg.norm(points - 0.5, axis=1)
density = (1 - r) ** 1.5 * (1 + np.cos(4 * np.pi * np.minimum(2 * r, 1))) + 0.2
target = cd.Measure(points, density / len(points))
field = cd.RandomField(cd.kernels.Matern(1.5, length_scale=0.12, separable=True))

spectrum = field.spectrum(target, rank=257)
annealed = cd.heuristics.anneal(cd.exact.IMSE(field, target, rank=257), 33, rounds=12)
design = cd.kriging_design(field, target, 33)

print(f"{'':36}{'paper':>10}{'ours':>10}")
for name, paper, ours, share in [
    ("total variance", 0.7455805, spectrum.total, 1e-7),
    ("spectral ratio at rank 257", 0.9900167, spectrum.ratio, 1e-7),
    ("IMSE, a tenth of the annealing", 0.2350413, field.imse(annealed.points, target), 0.02),
    ("IMSE, kriging_design", 0.2350413, design.value, 0.001),
]:
    print(f"{name:36}{paper:10.7f}{ours:10.7f}")
    assert abs(ours / paper - 1) < share

ax = cd.plot.variance_map(field, design, target)
ax.tricontour(*points.T, density, levels=4, colors="white", linewidths=0.5)
ax.set(xlabel="x", ylabel="y")
ax.figure.suptitle("White contours: the density that weighs the errors")
ax.figure.savefig("gauthier_pronzato_2014.png")
