"""A constraint that a user keeps from a constraint function is an ordinary one, however large its criterion."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import _sources


@pytest.fixture
def declared(monkeypatch):
    """A problem whose limit on D binds, with the constraint that its function made."""
    monkeypatch.setattr(_sources, "_CHEAP_CONIC_ENTRIES", 0)
    rows = np.vander(np.linspace(-1, 1, 11), 3)
    determinant = cd.DOptimality(rows)
    limit = cd.DesignProblem(determinant).solve().value + 0.02
    kept = []

    def constraints(w):
        kept.append(determinant.expression(w) <= limit)
        return kept[-1:]

    problem = cd.DesignProblem(cd.AOptimality(rows), constraints)
    return problem, kept[0]


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_it_can_be_solved_in_a_problem_of_the_users_own(declared, solver):
    problem, constraint = declared
    w = problem.weights
    own = cp.Problem(cp.Minimize(problem.objective.expression(w)), [constraint, cp.sum(w) == 1])
    assert own.solve(solver) == pytest.approx(problem.solve().value, rel=1e-3)


def test_cvxpy_chooses_a_solver_for_its_cones(declared):
    problem, constraint = declared
    w = problem.weights
    own = cp.Problem(cp.Minimize(w[0]), [constraint, cp.sum(w) == 1])
    own.solve()
    assert own.status == "optimal"
    assert constraint.violation() < 1e-3
