"""The trade-off between two criteria."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import convexdesign as cd

rows, factor = np.vander(np.linspace(-1, 1, 101), 4), cp.Parameter(nonneg=True)
a, d = cd.AOptimality(rows), cd.DOptimality(rows)
problem, front = cd.DesignProblem(d + factor * a), []
for factor.value in np.geomspace(1e-3, 10, 25):
    weights = problem.solve().weights
    front.append((a.value(weights), d.value(weights)))
print(np.round([front[0], front[-1]], 3))
plt.plot(*np.transpose(front), ".-")
plt.gca().set(xlabel="A: the summed variance", ylabel="D: the log determinant of the covariance")
