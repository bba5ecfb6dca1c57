"""Steps from blurred data."""

import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

rule = cd.grid(120)
t = rule.points[:, 0]
matrix = cd.fredholm_matrix(lambda s, t: np.exp(-300 * (s - t) ** 2), at=t, rule=rule)
truth = 1.0 * (abs(t - 0.3) < 0.1) + 2.0 * (abs(t - 0.7) < 0.06)
data = matrix @ truth + 1e-3 * np.random.default_rng(0).normal(size=120)
plt.plot(t, truth, color="lightgrey", linewidth=4, label="truth")
for penalty in (cd.penalties.Ridge(), cd.penalties.TotalVariation()):
    print(fit := cd.fredholm_fit(matrix, data, penalty=penalty, strength="discrepancy", noise=1e-6))
    plt.plot(t, fit.weights, label=type(penalty).__name__)
plt.gca().set(xlabel="t", ylabel="h(t)")
plt.legend()
