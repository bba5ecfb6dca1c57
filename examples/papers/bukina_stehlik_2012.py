"""Bukina and Stehlik (2012), tables 1 and 2: an integrated compound criterion that mimics minus the IMSE."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

# The paper's offsets by the number of points: for a free h, and for h of sum 1.
OFFSETS = {3: (1.6488, 1.4385), 4: (1.5914, 0.9933), 5: (0.8209, 0.3862), 6: (-0.1064, -0.3097)}

# Its squared distances: without an offset; with one; with one and h of sum 1.
DISTANCES = {
    3: (1.2204e-5, 1.2750e-8, 2.1008e-7),
    4: (0.0013, 1.3660e-6, 1.8261e-4),
    5: (2.0676e-4, 4.7275e-6, 6.1369e-5),
    6: (6.8409e-6, 3.5032e-6, 1.5682e-5),
}


def check_offsets(n, fits):
    offsets = [fit.offset for fit in fits]
    line = f"{n} points{'':8}"
    for ours, paper in zip(offsets, OFFSETS[n], strict=True):
        line += f"{ours:10.4f} ({paper:7.4f})"
    print(line)
    assert np.allclose(offsets, OFFSETS[n], atol=0.003)  # The paper does not give its grid.


def check_distances(n, fits):
    distances = [fit.residuals @ fit.residuals for fit in fits]
    line = "  distances"
    for ours, paper in zip(distances, DISTANCES[n], strict=True):
        line += f"{ours:10.3g} ({paper:8.3g})"
    print(line)
    assert np.allclose(distances, DISTANCES[n], rtol=0.2, atol=0)  # The paper draws its 200 designs at random.


process = cd.RandomField(cd.kernels.Exponential(1.0), trend="constant")
interval = cd.grid(1000)
free_coordinates = cd.grid(200).points[:, 0]

figure, axes = plt.subplots(1, 4, figsize=(16, 4), sharey=True, layout="constrained")
print("offset, ours (paper)          free h          h of sum 1")
for ax, n in zip(axes, OFFSETS, strict=True):
    # A design has one point at 1, and the others evenly spaced from 0 to its free coordinate.
    designs = [np.append(np.linspace(0, x, n - 1), 1) for x in free_coordinates]
    values = [-process.imse(design, interval) for design in designs]
    free = cd.compound_fit(process, designs, values=values, domain="free").fit
    of_sum_one = cd.compound_fit(process, designs, values=values, domain="affine").fit
    without_offset = cd.compound_fit(process, designs, values=values, offset=False).fit
    check_offsets(n, [free, of_sum_one])
    check_distances(n, [without_offset, free, of_sum_one])

    ax.plot(free_coordinates, values, label="minus the IMSE")
    ax.plot(free_coordinates, of_sum_one.fitted, "--", label="compound, h of sum 1")
    ax.set(title=f"{n} points", xlabel="free coordinate", ylabel="criterion")
axes[0].legend()
figure.savefig("bukina_stehlik_2012.png")
