"""A problem of one's own: a two-factor experiment in which hot runs cost more."""

import cvxpy as cp
import numpy as np

import convexdesign as cd

settings = np.array([(t, p) for t in range(20, 101, 10) for p in (1, 2, 3, 4, 5)], float)
temperature, pressure = settings.T
regressors = np.column_stack([np.ones(len(settings)), settings, settings**2, temperature * pressure])
cost = 1 + (temperature / 50) ** 2

runs, budget = 20, cp.Parameter(value=50.0)
problem = cd.DesignProblem(
    cd.DOptimality(cd.LinearModel(regressors, points=settings)),
    constraints=lambda w: [runs * cost @ w <= budget, cp.sum(w[pressure == 5]) <= 0.25],
)
solution = problem.solve()
design = cd.round_design(problem, solution, runs)
print(solution, design, sep="\n")
print(f"cost {cost[design.indices].sum():.2f}; one more unit would add {solution.duals[0]:.4f} to log det")
for setting, count in zip(*np.unique(design.points, axis=0, return_counts=True), strict=True):
    print(f"  {count} x temperature {setting[0]:g}, pressure {setting[1]:g}")

budget.value = 60.0
print("with a budget of 60:", problem.solve(start=solution))
