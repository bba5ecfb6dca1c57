"""Pronzato and Zhigljavsky (2020), section 5: 100 points that fill the square."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

box = cd.Uniform([0, 0], [1, 1])
centre = [[0.5, 0.5]]
kernel = cd.kernels.Matern(1.5, length_scale=0.1, separable=True)
herded = cd.herd(kernel, box, 99, candidates=cd.grid(64, dim=2), existing=centre)
refined = cd.mmd_design(kernel, box, 100, weights="optimal")

# The name of each design, its covering radius in the paper, and our points and weights.
designs = [
    ("scrambled Sobol'", 0.1377, box.sample(100).points, 0.01),
    ("herding", 0.0925, np.vstack([centre, herded.points]), 0.01),
    ("refined, optimal weights", 0.0845, refined.points, refined.weights),
]

figure, axes = plt.subplots(2, 3, figsize=(13, 8.6), layout="constrained")
print(f"{'covering radius':28}{'paper':>8}{'ours':>8}")
for ax, (name, paper, points, weights) in zip(axes[0], designs, strict=True):
    ours = cd.metrics.covering_radius(points, box).value
    print(f"{name:28}{paper:8.4f}{ours:8.4f}")
    assert abs(ours / paper - 1) < 0.08  # Scrambling, ties and local minima each move a radius by a few percent.
    ax.scatter(*points.T, s=4000 * weights)
    ax.set(title=f"{name}: area is weight", xlabel="x", ylabel="y", aspect="equal", xlim=(0, 1), ylim=(0, 1))

for method in ("herding", "line_search", "minimum_norm"):
    sequence = cd.herd(kernel, box, 140, method=method)
    cd.plot.convergence(sequence, label=method, ax=axes[1, 0])

# Without a target, points move out to the boundary (example 3.5 and section 4.3.1).
repelling = {
    "Fekete points of 1 / distance": cd.kernels.Riesz(power=1),
    "maximum projection": cd.kernels.Riesz(power=2, offset=1e-9, separable=True),
}
for ax, (name, riesz_kernel) in zip(axes[1, 1:], repelling.items(), strict=True):
    points = cd.mmd_design(riesz_kernel, None, 30, candidates=box, effort=0.2).points
    assert points.min() < 0.01 < refined.points.min()
    ax.scatter(*points.T, s=40, clip_on=False)
    ax.set(title=name, xlabel="x", ylabel="y", aspect="equal", xlim=(0, 1), ylim=(0, 1))
figure.savefig("pronzato_zhigljavsky_2020.png")
