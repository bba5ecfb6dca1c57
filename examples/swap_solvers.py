"""One declaration, four solvers."""

import numpy as np

import convexdesign as cd

cubic_regressors = np.vander(np.linspace(-1, 1, 101), 4)
problem = cd.DesignProblem(cd.AOptimality(cubic_regressors))
for solver in ("newton", "vertex_exchange", "CLARABEL", "SCS"):
    print(problem.solve(solver))
print("as a plain CVXPY problem:", problem.to_cvxpy().solve("CLARABEL"))
