"""What `solve` claims, be it optimal, infeasible or unbounded, holds in any units and in any process."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER

import convexdesign as cd
from convexdesign.criteria.expressions import _scaling

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)
COST = 1 + 3 * X**2
D = cd.DOptimality(F)


def by_cvxpy(penalty=lambda w: 0, constraints=lambda w: []):
    """The D-optimal value, written by hand."""
    w = cp.Variable(21, nonneg=True)
    objective = penalty(w) - cp.log_det(F.T @ cp.diag(w) @ F)
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(w) == 1, *constraints(w)])
    return problem.solve(cp.CLARABEL)


def assert_no_false_bound(solution, optimum, tolerance):
    """A solution need not have a bound, but one that it has must hold."""
    if solution.gap is not None:
        assert solution.value - solution.gap <= optimum + tolerance


# Each has the same value in every unit.
REWARDS = {
    "minimum": lambda w, unit: -10 / unit * cp.minimum(unit * w[5], 0.2 * unit),
    "maximum": lambda w, unit: 2 / unit * cp.maximum(unit * COST @ w, 2.6 * unit),
    "huber": lambda w, unit: 30 / unit**2 * cp.huber(unit * w[0], 0.1 * unit),
    "bounded variable": lambda w, unit: w[0] - cp.Variable(bounds=[0, unit]) / unit,
}


@pytest.mark.parametrize("unit", [1e-6, 1e5, 1e9])
@pytest.mark.parametrize("name", REWARDS)
def test_constants_in_atoms_and_bounds_keep_their_meaning_in_any_unit(name, unit):
    reward = REWARDS[name]
    solution = cd.DesignProblem(D + cd.Term(lambda w: reward(w, unit))).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(by_cvxpy(lambda w: reward(w, 1.0)), abs=1e-5)


def minimum_charge(unit, budget):
    return lambda w: [cp.maximum(unit * COST @ w, 2.45 * unit) + unit * w[0] <= budget * unit]


@pytest.mark.parametrize("unit", [1e4, 1e9])
def test_a_budget_with_a_minimum_charge_is_refused_only_if_it_is_too_small(unit):
    solution = cd.DesignProblem(D, minimum_charge(unit, 2.7)).solve()
    assert solution.value == pytest.approx(by_cvxpy(constraints=minimum_charge(1.0, 2.7)), abs=1e-5)
    with pytest.raises(cd.InfeasibleError, match="constraint 0"):
        cd.DesignProblem(D, minimum_charge(unit, 2.4)).solve()


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e9, 1e12])
def test_no_false_claim_where_a_variable_has_entries_in_different_units(unit):
    """One unit serves a whole variable, so scaling cannot mend this problem."""

    def constraints(w, unit=unit):
        spent = cp.Variable(2)
        return [w[10] >= 0.9 - spent[0] / unit, spent[0] <= unit / 2, w[0] <= spent[1], spent[1] <= 0.25]

    best = by_cvxpy(constraints=lambda w: constraints(w, 1.0))
    try:
        solution = cd.DesignProblem(D, constraints).solve()
    except cd.SolverError:
        return
    assert_no_false_bound(solution, best, 1e-6)


def test_a_limit_below_the_least_misfit_is_proved_infeasible_on_signed_weights(rng):
    matrix = rng.normal(size=(12, 4))
    data = rng.normal(size=12)
    least = np.linalg.lstsq(matrix, data)[1].item()
    ridge = cd.Misfit(np.eye(4), np.zeros(4))
    problem = cd.DesignProblem(ridge, cd.Misfit(matrix, data) <= 0.9 * least, domain="free")
    with pytest.raises(cd.InfeasibleError):
        problem.solve()


def test_a_solver_without_polish_exposes_a_fault_in_the_scaling(monkeypatch):
    def wrongly_rescaled(atom, arguments, size_of):
        return cp.minimum(arguments[0], arguments[1] / 2)

    monkeypatch.setattr(_scaling, "rescaled_atom", wrongly_rescaled)
    problem = cd.DesignProblem(D + cd.Term(lambda w: REWARDS["minimum"](w, 1.0)))
    with pytest.raises(cd.SolverError, match="one of them is wrong"):
        problem.solve("CLARABEL", polish=False)


def test_a_solver_without_polish_says_when_it_needed_scaling():
    solution = cd.DesignProblem(1e-12 * cd.AOptimality(F)).solve("CLARABEL", polish=False)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(8e-12, rel=1e-5, abs=0)
    assert "scaled" in solution.notes[0]


def test_unbounded_is_said_only_if_feasible_weights_show_it():
    falling = cd.DesignProblem(cd.Term(lambda w: w[0] - 2 * w[1], size=2), domain="nonnegative")
    for solver in ("CLARABEL", "SCS"):
        with pytest.raises(cd.SolverError, match="unbounded: it falls to -.*Add a constraint"):
            falling.solve(solver)


def test_a_badly_scaled_problem_is_not_called_unbounded():
    raw = np.vander(np.linspace(0, 150, 16), 3)
    bounded = cd.DesignProblem(cd.Term(lambda w: -cp.lambda_min(raw.T @ cp.diag(w) @ raw), size=16))
    try:
        solution = bounded.solve("SCS", max_iter=5000)
    except cd.SolverError as error:
        assert "unbounded" not in str(error)
    else:
        if solution.status == "optimal":
            assert solution.value == pytest.approx(-0.99713819, rel=1e-4)


DECLARE = """
import pickle, sys
import cloudpickle, cvxpy as cp, numpy as np, convexdesign as cd
low = cp.Variable()
high = cp.Variable()
fine = cd.Term(lambda w: cp.square(low - high) + cp.square(w[10] - cp.Variable(nonneg=True) + 0.1))
criterion = cd.DOptimality(np.vander(np.linspace(-1, 1, 21), 3)) + fine
problem = cd.DesignProblem(criterion, lambda w: [w[0] <= low, w[20] <= high, low + 2 * high <= 0.6])
pickle.dump((cloudpickle.dumps(problem), problem.solve().value), sys.stdout.buffer)
"""
RECEIVE = """
import pickle, sys
message, value = pickle.load(sys.stdin.buffer)
problem = pickle.loads(message)
print(value, problem.solve().value, problem.to_cvxpy().solve("CLARABEL"))
"""


@pytest.mark.slow
def test_a_problem_has_the_same_optimum_in_the_process_that_unpickles_it():
    sent = subprocess.run([sys.executable, "-c", DECLARE], capture_output=True, check=True)
    received = subprocess.run([sys.executable, "-c", RECEIVE], input=sent.stdout, capture_output=True, check=True)
    here, there, by_cvxpy_there = map(float, received.stdout.split())
    assert there == pytest.approx(here, rel=1e-6)
    assert by_cvxpy_there == pytest.approx(here, rel=1e-5)


def test_unpickling_a_problem_reserves_the_ids_of_its_variables(monkeypatch):
    problem = cd.DesignProblem(D)
    message = pickle.dumps(problem)
    # As in a new process.
    monkeypatch.setattr(ID_COUNTER, "count", 1)
    received = pickle.loads(message)
    assert cp.Variable().id > received.weights.id


def test_variables_that_share_an_id_are_kept_apart():
    low = cp.Variable()
    high = pickle.loads(pickle.dumps(low))
    solution = cd.DesignProblem(D, lambda w: [w[0] <= low, w[20] <= high, low <= 0.1, high <= 0.3]).solve()
    assert solution.value == pytest.approx(by_cvxpy(constraints=lambda w: [w[0] <= 0.1, w[20] <= 0.3]), abs=1e-5)


def test_a_users_expressions_are_not_changed():
    made = []

    def crowding(w):
        form = cp.quad_form(w, np.ones((21, 21)) + np.eye(21))
        made.append((form, list(form.args)))
        return form

    solution = cd.DesignProblem(D + cd.Term(crowding), lambda w: [crowding(w) <= 1.2]).solve()
    assert solution.weights @ solution.weights == pytest.approx(0.2, rel=1e-5)
    for form, arguments in made:
        assert all(now is before for now, before in zip(form.args, arguments, strict=True))


@pytest.mark.parametrize("atom", [cp.hstack, lambda parts: cp.maximum(*parts), lambda parts: cp.exp(parts[0])])
def test_criteria_inside_an_atom_are_refused_with_the_remedy(atom):
    with pytest.raises(cd.InputError, match=r"criterion\.expression\(w\)"):
        cd.DesignProblem(cd.Term(lambda w: cp.max(atom([D, cd.AOptimality(F)])), size=21))


class Fined(cd.DOptimality):
    """The fine is zero near equal weights, where the inherited gradient is first tried."""

    def value(self, weights):
        return super().value(weights) + 0.05 * max(weights[0] - 0.2, 0)

    def expression(self, w):
        return super().expression(w) + 0.05 * cp.pos(w[0] - 0.2)


def test_an_inherited_gradient_is_checked_at_the_solution():
    for problem in (cd.DesignProblem(2 * Fined(F)), cd.DesignProblem(cd.AOptimality(F), Fined(F) <= 2.0)):
        with pytest.raises(cd.InputError, match="Override gradient"):
            problem.solve()


def test_a_slight_slope_that_adds_up_over_a_long_way_is_not_called_optimal():
    a = cp.Variable(nonneg=True)
    b = cp.Variable(nonneg=True)
    arbitrage = cd.Term(lambda w: a - 1.000001 * b)
    solution = cd.DesignProblem(D + arbitrage, lambda w: [b <= a + 1e-6 * COST @ w, a <= 1e6]).solve()
    best = by_cvxpy() - 1  # At a = b = 1e6.
    assert_no_false_bound(solution, best, 1e-4)


def test_a_flat_direction_keeps_its_bound():
    a = cp.Variable()
    b = cp.Variable()
    solution = cd.DesignProblem(D + cd.Term(lambda w: a - b), lambda w: [b <= a + 0.1 * COST @ w]).solve()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(by_cvxpy(lambda w: -0.1 * COST @ w), abs=1e-5)


def test_the_default_solver_reports_an_unbounded_variable():
    t = cp.Variable()
    with pytest.raises(cd.SolverError, match="unbounded"):
        cd.DesignProblem(D + cd.Term(lambda w: -t), lambda w: [t >= COST @ w]).solve()


def test_a_barely_feasible_problem_passes_the_independent_check():
    x = np.linspace(-1, 1, 11)
    problem = cd.DesignProblem(cd.DOptimality(np.vander(x, 3)), lambda w: [cp.huber((2 + x) @ w, 0.5) <= 0.751])
    assert problem.solve("CLARABEL", polish=False).value == pytest.approx(problem.solve().value, abs=1e-4)
