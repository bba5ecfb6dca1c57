"""Waldl and Mueller (2023): designs for the generalized, the largest and the mean variance.

The paper's table 2 averages 54 covariance settings; this script takes one of them.
"""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

kappa, phi = 1.5, 1.0
cells = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5]))
field = cd.RandomField(cd.kernels.Matern(kappa, phi * np.sqrt(2 * kappa)), trend="quadratic")
kinds = {"gv": cd.exact.GeneralizedVariance, "max_variance": cd.exact.MaxVariance, "imse": cd.exact.IMSE}
designs = {name: cd.kriging_design(field, cells, 12, criterion=name) for name in kinds}
paper = {"gv": (1, 0.9100, 0.9059), "max_variance": (0.6930, 1, 0.9614), "imse": (0.5820, 0.9038, 1)}

print(f"{'efficiency, ours (paper)':26}" + "".join(f"{name:>16}" for name in kinds))
for name, design in designs.items():
    ours = [kind(field, cells).efficiency(design, designs[other]) for other, kind in kinds.items()]
    assert max(ours) < 1.001  # Each design is the best by its own criterion.
    print(f"{name + ' design':26}" + "".join(f"{a:8.3f} ({b:.3f})" for a, b in zip(ours, paper[name], strict=True)))

criterion = cd.exact.GeneralizedVariance(field, cells)
nested = cd.heuristics.nested_designs(criterion, [7, 12])[-1]
print(f"7 points and an increment of 5: {criterion.efficiency(nested, designs['gv']):.3f} (0.986)")

figure, axes = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
for ax, (name, design) in zip(axes, designs.items(), strict=True):
    cd.plot.variance_map(field, design, cells, ax=ax).set(xlabel="x", ylabel="y")
    ax.set_title(name, pad=26)
    ax.collections[0].set_clim(0, max(field.variance(one, cells).max() for one in designs.values()))
figure.savefig("waldl_mueller_2023.png")
