"""One declaration, four solvers."""

import numpy as np

import convexdesign as cd

problem = cd.DesignProblem(cd.AOptimality(np.vander(np.linspace(-1, 1, 101), 4)))
for solver in ("newton", "vertex_exchange", "CLARABEL", "SCS"):
    print(problem.solve(solver))
print("as a plain CVXPY problem:", problem.to_cvxpy().solve("CLARABEL"))
