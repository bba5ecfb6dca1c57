"""A compiled program is the declared problem: its parts, its units and its outline, against plain evaluation."""

import cvxpy as cp
import literal
import numpy as np
import pytest
from scipy import sparse

import convexdesign as cd
from convexdesign.convex import Program, completed, settle

X = np.linspace(-1, 1, 5)
F = np.vander(X, 3)
WEIGHTS = np.array([0.3, 0.1, 0.25, 0.15, 0.2])
COST = np.array([1.0, 2.0, 4.0, 0.5, 3.0])
GRAM = np.exp(-np.abs(X[:, None] - X)) * np.outer(COST, COST)


def program_for(function, constraints=None, domain="simplex", **options):
    return Program(cd.DesignProblem(cd.Term(function, size=5), constraints, domain=domain), **options)


SEPARABLE = {
    "entr": lambda w: -COST @ cp.entr(2 * w + 0.1),
    "kl_div": lambda w: cp.sum(cp.kl_div(3 * w, COST)),
    "rel_entr": lambda w: COST @ cp.rel_entr(w, COST),
    "log": lambda w: -cp.sum(cp.log(2 - 3 * w[[0, 0, 3]])),
    "exp": lambda w: cp.sum(cp.exp(cp.multiply(COST, w) - 1)),
    "power": lambda w: COST @ cp.power(2 * w, 1.5) + cp.sum(cp.inv_pos(w + 1)),
}


@pytest.mark.parametrize("name", SEPARABLE)
def test_a_separable_sum_has_the_derivatives_of_its_expression(name):
    # In these units, v is half of w.
    program = program_for(SEPARABLE[name], domain="nonnegative", near=2 * WEIGHTS)
    assert not program.parts.rest
    v = WEIGHTS / 2

    def value(v):
        return SEPARABLE[name](cp.Constant(2 * v)).value

    expansion = program.outline.separable_at(v)
    hessian_times_ones = literal.gradient(lambda v: program.outline.separable_at(v).gradient.sum(), v)
    assert expansion.value == pytest.approx(value(v))
    assert expansion.gradient == pytest.approx(literal.gradient(value, v), rel=1e-6, abs=1e-8)
    assert expansion.hessian_diagonal == pytest.approx(hessian_times_ones, rel=1e-6)


def test_the_domain_of_a_separable_sum_bounds_the_weights():
    outline = program_for(lambda w: -cp.log(2 * w[0] - 0.2) - cp.log(3 - 4 * w[1]) + cp.exp(w[2] - 0.5)).outline
    assert outline.lower == pytest.approx([0.1, 0, 0, 0, 0])
    assert outline.upper[:3] == pytest.approx([np.inf, 0.75, np.inf])


SUMS = {
    "squares": lambda w: 3 * cp.quad_over_lin(F.T @ w - 1, 4) + COST @ cp.square(w - X),
    "quad_form": lambda w: 2 * cp.quad_form(w - X, GRAM) - cp.quad_form(w, -F @ F.T),
    "sparse quad_form": lambda w: cp.quad_form(w, sparse.diags_array(COST)) + cp.quad_form(w, sparse.csr_array(GRAM)),
    "affine": lambda w: 2 * cp.sum(cp.multiply(COST, w) + 3) - 1,
    "criteria": lambda w: 2 * cd.DOptimality(F).expression(3 * w + 0.1) + 3 * cd.GOptimality(F).expression(w),
    "rest": lambda w: 50 * cp.norm(w - X) + cp.max(w) + COST @ w,
}


@pytest.mark.parametrize("name", SUMS)
def test_the_outline_has_the_value_of_the_objective(name):
    program = program_for(SUMS[name], domain="nonnegative", near=7 * WEIGHTS)
    outline = program.outline
    x = completed(program, WEIGHTS)
    value = outline.smooth.value(x[:5]) + outline.cost @ x + outline.constant
    assert value == pytest.approx(program.problem.objective.value(WEIGHTS), rel=1e-7)
    assert bool(program.parts.rest) == (name == "rest")


def test_restricted_rows_hold_the_other_variables():
    program = program_for(cp.sum_squares, lambda w: [COST @ w <= 2.5, w[3] + w[4] <= 0.4])
    matrix = program.outline.cones.matrix.toarray()
    rows = program.outline.rows_on(np.array([0, 2]), WEIGHTS)
    assert rows.places.tolist() == [0, 1]
    assert rows.equal.tolist() == [True, False]
    slacks = program.outline.cones.limits - matrix @ WEIGHTS
    assert rows.limits - rows.matrix @ WEIGHTS[[0, 2]] == pytest.approx(slacks[:2])

    # A row that is broken stays, although these variables cannot mend it.
    assert program.outline.rows_on(np.array([0, 2]), 2 * WEIGHTS).places.tolist() == [0, 1, 2]


def test_further_variables_are_settled_and_charged():
    level = cp.Variable()
    program = program_for(lambda w: level, lambda w: [cd.AOptimality(F).expression(w) <= level, level <= 20])
    assert settle(program, WEIGHTS)
    assert level.value == pytest.approx(cd.AOptimality(F).value(WEIGHTS))
    assert not settle(program, np.array([0.96, 0.01, 0.01, 0.01, 0.01]))

    x = completed(program, WEIGHTS)
    slope = np.where(np.arange(len(x)) < 5, 0, -1e-9)
    assert program.outline.fall(slope, x, 1.0) == pytest.approx(2e-9 * (np.abs(x[5:]) + 1e-3).sum(), abs=1e-15)


def test_a_fit_gets_the_units_at_which_each_column_matches_the_data():
    matrix = np.diag([1.0, 2.0, 4.0, 1e5, 1e-5])
    data = np.array([3.0, 4.0, 0, 0, 0])
    units = Program(cd.DesignProblem(cd.Misfit(matrix, data), domain="nonnegative")).units
    assert units == pytest.approx([2.5, 2.5, 2.5, 5e-5, 5e5])

    # A penalty holds the faint column's weight down.
    penalised = cd.Misfit(matrix, data) + 1e-6 * cd.penalties.Ridge()
    assert Program(cd.DesignProblem(penalised, domain="nonnegative")).units[4] == pytest.approx(
        5 / (1e-6 + 1e-10) ** 0.5
    )


def test_other_units_come_from_a_budget_or_from_the_best_total():
    def units(objective, constraints=None):
        return Program(cd.DesignProblem(objective, constraints, domain="nonnegative")).units

    assert units(cd.DOptimality(F), lambda w: [COST @ w == 600]) == pytest.approx(600 / np.median(COST))
    assert units(cd.DOptimality(F), lambda w: [COST @ w <= 600]) == pytest.approx(600 / COST.mean())
    # The least of -3 log(total) + total / 3000 is at 9000.
    assert units(cd.DOptimality(F) + cd.Term(cp.sum) / 3000) == pytest.approx(1e4)
    assert program_for(cp.sum_squares, lambda w: [w[0] <= 1e-6]).units == pytest.approx([5e-6, 1, 1, 1, 1])


def test_an_ill_conditioned_quadratic_gets_a_basis_that_whitens_it():
    matrix = np.vander(np.linspace(10, 11, 8), 4)
    data = np.arange(8.0)
    program = Program(cd.DesignProblem(cd.Misfit(matrix, data), domain="free"))
    assert np.linalg.svd(matrix @ program.basis, compute_uv=False) == pytest.approx(np.linalg.norm(data))
    weights = np.array([1e-3, -0.01, 0.2, 1.0])
    assert program.scaled_objective.value(program.scaled(weights)) == pytest.approx(program.objective.value(weights))


def test_clipping_keeps_the_total_the_bounds_and_the_zeros():
    assert program_for(cp.sum_squares).clip(np.array([2.0, -1, 0, 1, 1])) == pytest.approx([0.5, 0, 0, 0.25, 0.25])
    affine = program_for(cp.sum_squares, domain="affine")
    assert affine.clip(np.array([3.0, -1, 0, 0, 0])) == pytest.approx([2.25, -1.25, 0, 0, 0])

    capped = program_for(cp.sum_squares, lambda w: [w <= 0.5])
    assert capped.clip(np.array([0.54, 0.36, 0.1, 0, 0])) == pytest.approx([0.5, 0.36 + 0.07 / 3, 0.1 + 0.05 / 3, 0, 0])
    far_outside = np.array([0.9, 0.1, 0, 0, 0])
    assert capped.clip(far_outside) == pytest.approx(far_outside)


def test_the_tangent_bound_is_the_least_of_the_tangent():
    slope = np.array([-4.0, -6.0, 1.0, 2.0, 0.0])
    program = program_for(cp.sum_squares, lambda w: [COST @ w <= 600], "nonnegative")
    assert program.tangent_bound(WEIGHTS, 10.0, slope) == pytest.approx(10 - slope @ WEIGHTS - 4 * 600)
    assert program_for(cp.sum_squares).tangent_bound(WEIGHTS, 10.0, slope) == pytest.approx(10 - slope @ WEIGHTS - 6)


def test_both_conic_forms_give_the_optimum_and_the_duals_of_plain_cvxpy():
    def objective(w):
        return 30 * cp.sum_squares(w - 40 * WEIGHTS)

    def constraints(w):
        return [COST @ w <= 48, w[0] + w[1] == 12, 0.01 * cp.norm(w) <= 0.12]

    w = cp.Variable(5, nonneg=True)
    plain = cp.Problem(cp.Minimize(objective(w)), constraints(w))
    plain.solve(cp.CLARABEL)
    duals = [float(np.squeeze(constraint.dual_value)) for constraint in plain.constraints]

    program = program_for(objective, constraints, "nonnegative")
    for form in (program.conic(), program.conic_as_declared()):
        value = cp.Problem(cp.Minimize(form.goal), form.constraints).solve(cp.CLARABEL)
        assert form.scale * value == pytest.approx(plain.value, rel=1e-6)
        assert form.basis @ form.v.value == pytest.approx(w.value, abs=1e-2)
        assert form.read() == pytest.approx(duals, rel=1e-2)


def test_a_breach_is_a_share_of_the_terms_in_which_no_weight_counts_as_nothing():
    program = program_for(cp.sum_squares, lambda w: [w[1] <= 0.05])
    assert program.breach(WEIGHTS) == pytest.approx(0.05 / (0.1 + 0.05 + 1e-3 * WEIGHTS.max()))


def test_the_reference_of_a_known_solution_has_weight_everywhere():
    program = program_for(cp.sum_squares, domain="nonnegative", near=np.array([30.0, 0, 0, 0, 10]))
    assert program.units == pytest.approx(40)
    assert program.reference == pytest.approx(0.99 * np.array([0.75, 0, 0, 0, 0.25]) + 0.002)
