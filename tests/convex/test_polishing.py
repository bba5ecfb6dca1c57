"""A polish compares the values of feasible weights only."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.solvers import Attempt

F = np.vander([-1, 0, 1], 3)


class IgnoresConstraints:
    def solve(self, problem, settings):
        return Attempt(np.full(3, 1 / 3), polish=True)


def test_a_value_that_breaks_a_constraint_does_not_prevent_the_polish():
    problem = cd.DesignProblem(cd.DOptimality(F), [lambda w: w[0] >= 3 * w[2]])
    solution = problem.solve(IgnoresConstraints())

    # On three points, det M is a multiple of the product of the weights. With w = (3 t, 1 - 4 t, t), t = 1 / 6 is best.
    assert solution.weights == pytest.approx([1 / 2, 1 / 3, 1 / 6], abs=1e-6)
    assert solution.status == "optimal"
