"""Bukina and Stehlik (2012), table 1: an integrated compound criterion that mimics minus the IMSE."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

process = cd.RandomField(cd.kernels.Exponential(1.0), trend="constant")
free, interval = cd.grid(200).points[:, 0], cd.grid(2000)
paper = {3: (1.6488, 1.4385), 4: (1.5914, 0.9933), 5: (0.8209, 0.3862), 6: (-0.1064, -0.3097)}

figure, axes = plt.subplots(1, 4, figsize=(16, 4), layout="constrained")
print("offset, ours (paper)          free h          h of sum 1")
for ax, (n, offsets) in zip(axes, paper.items(), strict=True):
    designs = [np.r_[np.linspace(0, x, n - 1), 1] for x in free]
    values = [-process.imse(design, interval) for design in designs]
    fits = [cd.compound_fit(process, designs, values=values, domain=domain).fit for domain in ("free", "affine")]
    print(f"{n} points{'':8}" + "".join(f"{fit.offset:10.4f} ({a:7.4f})" for fit, a in zip(fits, offsets, strict=True)))
    assert np.allclose([fit.offset for fit in fits], offsets, atol=0.003)  # The paper does not give its grid.
    ax.plot(free, values, label="minus the IMSE")
    ax.plot(free, fits[1].fitted, "--", label="compound, h of sum 1")
    ax.set(title=f"{n} points", xlabel="free coordinate", ylabel="criterion")
axes[0].legend()
figure.savefig("bukina_stehlik_2012.png")
