"""The constant among the parts of an objective."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.compiling import program_of


@pytest.mark.parametrize("constant", [-3.0, 3.0])
def test_a_constant_objective_keeps_its_value(constant):
    objective = cd.Term(lambda w: cp.Constant(constant), size=3)
    problem = cd.DesignProblem(objective, [lambda w: cp.norm(w) <= 0.7])
    assert program_of(problem).parts.constant == constant

    solution = problem.solve()
    assert solution.value == constant
    assert solution.gap == pytest.approx(0, abs=1e-6)
    assert np.linalg.norm(solution.weights) <= 0.7 + 1e-6
