"""What CVXPY's solvers are asked, and the bounds that are read from their results."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign._support.cvxpy_internals import Compilation
from convexdesign.convex.solvers import NoMinimum, settings_for
from convexdesign.convex.solvers.conic._bounds import duality_gap, integer_bound
from convexdesign.convex.solvers.conic._options import translated_options
from convexdesign.convex.solvers.conic._run import _make_integers_whole


def test_limits_are_translated_or_refused():
    settings = settings_for(1e-6, 2**40, None, 1000)
    options = translated_options("SCS", settings, 1e-7)
    assert options.pop("time_limit_secs") == pytest.approx(1000, rel=0.1)
    assert options == {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 2**31 - 1}
    with pytest.raises(cd.InputError, match="time_limit cannot be translated for ECOS"):
        translated_options("ECOS", settings, 1e-7)


@pytest.mark.parametrize("name", ["CLARABEL", "SCS"])
def test_a_solver_proves_a_bound_in_the_users_units(name):
    problem = cd.DesignProblem(1000 * cd.AOptimality(np.vander(np.linspace(-1, 1, 5), 3)))
    attempt = cd.solvers.Conic(name).solve(problem, settings_for(1e-8, None, None, None))
    assert attempt.polish
    assert attempt.value == pytest.approx(8000, rel=1e-6)
    assert 8000 * (1 - 1e-5) <= attempt.bound <= 8000


def test_an_unbounded_objective_is_confirmed_at_feasible_weights():
    problem = cd.DesignProblem(cd.Term(lambda w: w[0] - 2 * w[1], size=2), domain="nonnegative")
    with pytest.raises(NoMinimum, match="seems unbounded"):
        cd.solvers.Conic("CLARABEL").solve(problem, settings_for(1e-6, None, None, None))


def test_the_duality_gap_covers_the_error_of_any_primal_and_dual_point():
    # Minimise |v|^2 + 2 v[0] - 4 v[1] over v >= 0. The optimum is -4, at v = (0, 2) with the multipliers (2, 0).
    v = cp.Variable(2)
    objective = cp.quad_form(v, np.eye(2)) + np.array([2, -4]) @ v
    compilation = Compilation(cp.Problem(cp.Minimize(objective), [v >= 0]), "CLARABEL", {})

    def gap_at(x, z):
        return duality_gap("CLARABEL", SimpleNamespace(x=x, z=z), compilation, v)

    assert gap_at([0, 2], [2, 0]) == pytest.approx(0, abs=1e-12)
    # These multipliers leave no residual, so the gap is the product of slack and multiplier.
    assert gap_at([0.1, 2.5], [2.2, 1]) == pytest.approx(0.1 * 2.2 + 2.5 * 1)
    # A residual r lowers the plain gap by r x, and is charged at 2 |r x| plus 100 |r| times the total weight.
    assert gap_at([0, 2], [2, 1e-7]) == pytest.approx(2 * 2e-7 + 100 * 2e-7)
    assert gap_at([0, 2], [2, 1e-3]) is None


def test_an_integer_bound_keeps_the_constant_that_the_solver_does_not_see():
    problem = SimpleNamespace(solution=SimpleNamespace(opt_val=10.0))

    def bound_from(dual_bound):
        info = SimpleNamespace(objective_function_value=3.0, mip_dual_bound=dual_bound)
        return integer_bound("HIGHS", problem, {"info": info})

    assert bound_from(2.5) == 9.5
    assert bound_from(-np.inf) is None


def test_nearly_whole_integers_are_rounded_and_the_other_variables_follow():
    runs = cp.Variable(integer=True)
    weight = cp.Variable()
    problem = cp.Problem(cp.Minimize(weight), [weight == runs / 4, runs >= 1])
    runs.save_value(np.array(3 + 1e-6))
    weight.value = (3 + 1e-6) / 4
    _make_integers_whole(problem, "HIGHS")
    assert runs.value == 3
    assert weight.value == pytest.approx(0.75, abs=1e-12)
