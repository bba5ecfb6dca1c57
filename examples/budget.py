"""A problem of one's own: a two-factor experiment in which hot runs cost more."""

from itertools import product

import cvxpy as cp
import numpy as np

import convexdesign as cd

settings = np.array(list(product(range(20, 101, 10), range(1, 6))), float)
temperature, pressure = settings.T
regressors = np.column_stack([np.ones(len(settings)), settings, settings**2, temperature * pressure])
cost = 1 + (temperature / 50) ** 2

runs = 20
# As a parameter, the budget can change without a new declaration.
budget = cp.Parameter(value=50.0)


def constraints(w):
    """The weights w are the shares of the runs at each setting."""
    within_budget = runs * cost @ w <= budget
    few_at_top_pressure = cp.sum(w[pressure == 5]) <= 0.25
    return [within_budget, few_at_top_pressure]


model = cd.LinearModel(regressors, points=settings)
problem = cd.DesignProblem(cd.DOptimality(model), constraints)
solution = problem.solve()
print(solution)

design = cd.round_design(problem, solution, runs)
print(design)
spent = cost[design.indices].sum()
print(f"cost {spent:.2f}; one more unit would add {solution.duals[0]:.4f} to log det")
used_settings, counts = np.unique(design.points, axis=0, return_counts=True)
for setting, count in zip(used_settings, counts, strict=True):
    print(f"  {count} x temperature {setting[0]:g}, pressure {setting[1]:g}")

budget.value = 60.0
print("with a budget of 60:", problem.solve(start=solution))
