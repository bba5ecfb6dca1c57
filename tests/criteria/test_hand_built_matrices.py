"""Terms and constraints in which the user builds the information matrix."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import Evaluation, criterion_of


def information(F, w):
    width = F.shape[1]
    outer_products = np.einsum("ia,ib->abi", F, F).reshape(width**2, -1)
    return cp.reshape(outer_products @ w, (width, width), order="C")


def polynomial(size, width):
    return np.vander(np.linspace(-1, 1, size), width)


def variance(F, c, runs):
    """c' M^- c for equal weights on the runs; infinite if c is not estimable."""
    rows = F[list(runs)]
    loads = np.linalg.lstsq(rows.T, c, rcond=1e-10)[0]
    if not np.allclose(rows.T @ loads, c, atol=1e-8):
        return np.inf
    return len(rows) * loads @ loads


def test_a_singular_design_is_found_and_valued():
    F = polynomial(7, 3)
    problem = cd.DesignProblem(cd.Term(lambda w: cp.matrix_frac(F[4], information(F, w)), size=7))
    design = cd.round_design(problem, problem.solve(), 4)
    assert design.indices.tolist() == [4] * 4
    assert design.value == pytest.approx(1)


def test_a_singular_design_does_not_pass_for_feasible():
    F = polynomial(9, 4)
    line = cd.DOptimality(F[:, -2:])
    problem = cd.DesignProblem(line, lambda w: [cp.matrix_frac(F[3], information(F, w)) <= 6])
    design = cd.round_design(problem, problem.solve(), 4)
    assert variance(F, F[3], design.indices) <= 6 + 1e-6

    values = []
    for runs in itertools.combinations_with_replacement(range(9), 4):
        if variance(F, F[3], runs) <= 6 + 1e-9:
            values.append(line.value(np.bincount(runs, minlength=9) / 4))
    assert design.value == pytest.approx(min(values))


def test_too_few_runs_are_refused():
    F = polynomial(11, 4)
    problem = cd.DesignProblem(cd.Term(lambda w: cp.tr_inv(information(F, w)), size=11))
    with pytest.raises(cd.InputError, match="too few runs"):
        cd.round_design(problem, problem.solve(), 3, effort=0.3)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
@pytest.mark.parametrize("ends", [(20, 80), (1990, 2020)])
def test_raw_units(ends, solver):
    F = np.vander(np.linspace(*ends, 13), 3)
    trace = cd.AOptimality(F)
    least = cd.DesignProblem(trace).solve().value
    solution = cd.DesignProblem(cd.Term(lambda w: cp.tr_inv(information(F, w)), size=13)).solve(solver)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(least, rel=1e-6)

    limited = cd.DesignProblem(cd.DOptimality(F), lambda w: [cp.tr_inv(information(F, w)) <= 1.02 * least])
    assert trace.value(limited.solve(solver).weights) == pytest.approx(1.02 * least, rel=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        information,
        lambda F, w: F.T @ cp.diag(w) @ F,
        lambda F, w: F.T @ cp.multiply(w[:, None], F),
        lambda F, w: sum(w[i] * np.outer(row, row) for i, row in enumerate(F)),
    ],
)
def test_each_spelling_is_the_built_in_criterion(build, rng):
    F = polynomial(7, 3)
    w = cp.Variable(7)
    criterion = criterion_of(-cp.log_det(build(F, w) + np.diag([1, 0, 2])), w)
    assert type(criterion) is cd.DOptimality
    assert criterion.traits.planned_runs == ()  # Nothing says for how many runs the constant was meant.
    weights = rng.dirichlet(np.ones(7))
    assert criterion.value(weights) == pytest.approx(-np.log(np.linalg.det(F.T * weights @ F + np.diag([1, 0, 2]))))


def test_a_term_that_is_slightly_indefinite_is_not_taken_for_information():
    F = polynomial(7, 3)
    w = cp.Variable(7)
    criterion = criterion_of(cp.tr_inv(information(F, w) - 1e-9 * w[3] * np.eye(3)), w)
    assert not isinstance(criterion, cd.AOptimality)


def test_an_unpolished_solve_gets_the_atoms_as_declared():
    F = polynomial(7, 3)
    term = cd.Term(lambda w: cp.tr_inv(information(F, w)), size=7)
    problem = cd.DesignProblem(term, lambda w: [cp.log_det(information(F, w)) >= -5])
    form = cd.convex.Program(problem).conic_as_declared()
    assert cp.tr_inv in form.goal.atoms()
    assert cp.log_det in form.constraints[0].atoms()
    assert problem.solve("CLARABEL", polish=False).value == pytest.approx(8, rel=1e-6)


@pytest.mark.parametrize("units", [np.ones(3), np.array([1e8, 1, 1e-8])])
def test_atoms_of_any_singular_matrix(units):
    rows = polynomial(7, 3)[[1, 5]] * units
    matrix = cp.Variable((3, 3))
    matrix.value = rows.T * [0.3, 0.7] @ rows
    inside = cp.matrix_frac(rows[0], matrix)
    outside = cp.matrix_frac(units * [0, 0, 1], matrix)
    assert Evaluation().value(inside) == pytest.approx(1 / 0.3)
    assert Evaluation().breach(inside <= 3) == pytest.approx(1 / 19)
    for atom in (outside, cp.tr_inv(matrix), -cp.log_det(matrix), cp.matrix_frac(rows[0], -matrix)):
        assert Evaluation().value(atom) == np.inf


def test_a_term_with_its_own_variable_at_a_singular_matrix():
    F = polynomial(7, 3)

    def function(w):
        level = cp.Variable()
        return level + 2 * cp.pos(cp.matrix_frac(F[1], information(F, w)) - level)

    assert cd.Term(function).value([0, 0.3, 0, 0, 0, 0.7, 0]) == pytest.approx(1 / 0.3)
    assert cd.Term(function).value([0.3, 0, 0, 0, 0, 0.7, 0]) == np.inf
