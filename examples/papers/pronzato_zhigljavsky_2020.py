"""Pronzato and Zhigljavsky (2020), section 5: 100 points that fill the square."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

box, centre = cd.Uniform([0, 0], [1, 1]), [[0.5, 0.5]]
kernel = cd.kernels.Matern(1.5, length_scale=0.1, separable=True)
herded = cd.herd(kernel, box, 99, candidates=cd.grid(64, dim=2), existing=centre)
designs = [
    ("scrambled Sobol'", 0.1377, box.sample(100).points),
    ("herding", 0.0925, np.vstack([centre, herded.points])),
    ("refined, optimal weights", 0.0845, cd.mmd_design(kernel, box, 100, weights="optimal").points),
]

figure, axes = plt.subplots(1, 4, figsize=(16, 4), layout="constrained")
print(f"{'covering radius':28}{'paper':>8}{'ours':>8}")
for ax, (name, paper, points) in zip(axes, designs, strict=False):
    print(f"{name:28}{paper:8.4f}{(ours := cd.metrics.covering_radius(points, box).value):8.4f}")
    assert abs(ours / paper - 1) < 0.08  # Scrambling, ties and local minima each move a radius by a few percent.
    ax.scatter(*points.T, s=12)
    ax.set(title=name, xlabel="x", ylabel="y", aspect="equal", xlim=(0, 1), ylim=(0, 1))
for method in ("herding", "line_search", "minimum_norm"):
    cd.plot.convergence(cd.herd(kernel, box, 140, method=method), label=method, ax=axes[-1])
figure.savefig("pronzato_zhigljavsky_2020.png")
