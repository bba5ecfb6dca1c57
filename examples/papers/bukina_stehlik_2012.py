"""Bukina and Stehlik (2012), tables 1 and 2: an integrated compound criterion that mimics minus the IMSE."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

process = cd.RandomField(cd.kernels.Exponential(1.0), trend="constant")
free, interval = cd.grid(200).points[:, 0], cd.grid(1000)
paper = {3: (1.6488, 1.4385), 4: (1.5914, 0.9933), 5: (0.8209, 0.3862), 6: (-0.1064, -0.3097)}
distances = {  # Without an offset; with one; with one and h of sum 1.
    3: (1.2204e-5, 1.2750e-8, 2.1008e-7),
    4: (0.0013, 1.3660e-6, 1.8261e-4),
    5: (2.0676e-4, 4.7275e-6, 6.1369e-5),
    6: (6.8409e-6, 3.5032e-6, 1.5682e-5),
}

figure, axes = plt.subplots(1, 4, figsize=(16, 4), sharey=True, layout="constrained")
print("offset, ours (paper)          free h          h of sum 1")
for ax, (n, offsets) in zip(axes, paper.items(), strict=True):
    designs = [np.r_[np.linspace(0, x, n - 1), 1] for x in free]
    values = [-process.imse(design, interval) for design in designs]
    fits = [cd.compound_fit(process, designs, values=values, domain=domain).fit for domain in ("free", "affine")]
    print(f"{n} points{'':8}" + "".join(f"{fit.offset:10.4f} ({a:7.4f})" for fit, a in zip(fits, offsets, strict=True)))
    assert np.allclose([fit.offset for fit in fits], offsets, atol=0.003)  # The paper does not give its grid.
    plain = cd.compound_fit(process, designs, values=values, offset=False).fit
    squares = [fit.residuals @ fit.residuals for fit in (plain, *fits)]
    print("  distances" + "".join(f"{a:10.3g} ({b:8.3g})" for a, b in zip(squares, distances[n], strict=True)))
    assert np.allclose(squares, distances[n], rtol=0.2, atol=0)  # The paper draws its 200 designs at random.
    ax.plot(free, values, label="minus the IMSE")
    ax.plot(free, fits[1].fitted, "--", label="compound, h of sum 1")
    ax.set(title=f"{n} points", xlabel="free coordinate", ylabel="criterion")
axes[0].legend()
figure.savefig("bukina_stehlik_2012.png")
