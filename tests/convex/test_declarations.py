"""Sums, limits, maxima, caps and several responses, against definitions and plain CVXPY."""

import itertools

import cvxpy as cp
import declared
import numpy as np
import pytest
from scipy import sparse

import convexdesign as cd
from convexdesign import penalties

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)
LARGE = (declared.mmd_rough, declared.image)  # Left to the benchmark.


@pytest.mark.parametrize("build", [one for one in declared.OPTIMA if one not in LARGE], ids=lambda one: one.__name__)
def test_declared_problems_reach_their_optima(build):
    solution = build().solve()
    assert (solution.status, solution.solver) == ("optimal", "newton")
    assert solution.value == pytest.approx(declared.OPTIMA[build], rel=2e-6)


@pytest.mark.parametrize("p", [0.3, 1, 2, 7.5])
def test_phi_is_its_definition_and_its_conic_form(p, rng):
    rows, w = rng.normal(size=(15, 3)) * [1, 3, 0.5], rng.dirichlet(np.ones(15))
    criterion = cd.PhiOptimality(rows, p)
    assert criterion.value(w) == pytest.approx(np.mean(np.linalg.eigvalsh(rows.T * w @ rows) ** -p) ** (1 / p))
    cd.criteria.check(criterion)
    problem = cd.DesignProblem(criterion)
    assert problem.solve().value == pytest.approx(problem.solve("CLARABEL", polish=False).value, rel=1e-5)


def test_a_parameter_as_a_factor_is_read_at_each_solve():
    factor = cp.Parameter(nonneg=True, value=1.0)
    problem = cd.DesignProblem(cd.DOptimality(F) + factor * cd.AOptimality(F))
    for factor.value in (0.0, 0.3, 1e4):
        fixed = cd.DOptimality(F) + factor.value * cd.AOptimality(F) if factor.value else cd.DOptimality(F)
        assert problem.solve().value == pytest.approx(cd.DesignProblem(fixed).solve().value, rel=1e-6)


def test_a_limit_binds_and_its_dual_is_the_slope_of_the_optimum():
    def solved(limit):
        return cd.DesignProblem(cd.DOptimality(F), [cd.AOptimality(F) <= limit]).solve(tol=1e-9)

    solution = solved(8.2)
    assert cd.AOptimality(F).value(solution.weights) == pytest.approx(8.2)
    assert solution.duals[0] == pytest.approx((solved(8.199).value - solved(8.201).value) / 0.002, rel=1e-3)
    with pytest.raises(cd.InfeasibleError, match="constraint 0"):
        solved(7.9)


def test_the_least_favourable_mean_has_the_same_optimum():
    parts = [cd.DOptimality(np.c_[np.ones(21), np.exp(-rate * X)]) - np.log(rate) for rate in np.linspace(0.5, 3, 40)]
    parts += [cd.DOptimality(np.c_[np.ones(21), np.exp(-9 * (X - place) ** 2)]) for place in (-0.4, 0.3)]
    worst = cd.DesignProblem(cd.WorstCase(parts)).solve()
    mean = sum(share * part for share, part in zip(worst.least_favourable, parts, strict=True) if share > 0)
    assert worst.least_favourable.sum() == pytest.approx(1)
    assert cd.DesignProblem(mean).solve().value == pytest.approx(worst.value, abs=1e-5)


def test_a_mean_over_thousands_of_models_meets_the_equivalence_theorem(rng):
    models = np.stack([np.c_[np.ones(21), np.exp(rate * X)] for rate in rng.uniform(0.5, 6, 2000)])
    shares = rng.dirichlet(np.ones(2000))
    w = cd.DesignProblem(sum(p * cd.DOptimality(one) for p, one in zip(shares, models, strict=True))).solve().weights
    inverses = np.linalg.inv(np.einsum("kia,i,kib->kab", models, w, models))
    assert np.einsum("k,kia,kab,kib->i", shares, models, inverses, models).max() == pytest.approx(2, abs=1e-5)


def test_three_observations_a_run():
    solution = cd.DesignProblem(cd.DOptimality(np.random.default_rng(0).normal(size=(10000, 3, 8)))).solve()
    assert solution.value == pytest.approx(-14.6531353, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "literal"),
    [
        (cd.AOptimality, lambda M, rows: np.trace(np.linalg.inv(M))),
        (cd.DOptimality, lambda M, rows: -np.linalg.slogdet(M)[1]),
        (cd.EOptimality, lambda M, rows: -np.linalg.eigvalsh(M)[0]),
        (cd.GOptimality, lambda M, rows: np.einsum("ira,ab,irb->i", rows, np.linalg.inv(M), rows).max()),
        (cd.IOptimality, lambda M, rows: np.einsum("ira,ab,irb->i", rows, np.linalg.inv(M), rows).mean()),
    ],
)
def test_rounding_with_several_observations_finds_the_best_runs(kind, literal, rng):
    rows = rng.normal(size=(7, 2, 2))
    each = np.einsum("ira,irb->iab", rows, rows)
    best = min(literal(each[list(runs)].mean(0), rows) for runs in itertools.combinations_with_replacement(range(7), 3))
    problem = cd.DesignProblem(kind(rows))
    design = cd.round_design(problem, problem.solve(), 3)
    assert design.value == pytest.approx(best)
    assert design.lower_bound <= best + 1e-9


def test_grid_penalties_integrate_their_derivatives(rng):
    points = rng.permutation(np.array(list(itertools.product([0, 1, 3.0], [0, 0.5, 1, 2], [1, 2.0]))))
    plane = points @ [1, 2, -2.0]
    assert penalties.Derivative(points).value(plane) == pytest.approx(9 * 6)
    assert penalties.Derivative(points[points[:, 2] == 1, :2], order=2).value(plane[points[:, 2] == 1]) < 1e-20
    fine = cd.grid(60, dim=2).points
    assert penalties.TotalVariation(fine).value(fine @ [3, 4.0]) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("kind", [penalties.Derivative, penalties.TotalVariation])
@pytest.mark.parametrize("domain", ["free", "nonnegative"])
def test_a_sparse_fit_on_a_grid_agrees_with_plain_cvxpy(kind, domain, rng):
    penalty, matrix = kind(cd.grid(7, dim=2).points), sparse.random_array((60, 49), density=0.2, rng=rng)
    data, h = rng.normal(size=60), cp.Variable(49, nonneg=domain != "free")
    best = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ h - data) + 0.3 * penalty.expression(h))).solve("CLARABEL")
    fit = cd.fredholm_fit(matrix, data, penalty=penalty, strength=0.3, domain=domain)
    assert np.sum(fit.residuals**2) + 0.3 * penalty.value(fit.weights) == pytest.approx(best, rel=1e-6)


def test_a_stopped_solve_has_a_valid_gap_and_says_what_ran():
    stopped = declared.criterion_as_constraint().solve(max_iter=3, progress=True)
    assert stopped.status == "iteration_limit"
    assert stopped.value - stopped.gap <= declared.OPTIMA[declared.criterion_as_constraint] <= stopped.value
    assert any("newton" in note for note in stopped.notes)
    assert declared.sensors().solve(time_limit=1e-6).status == "time_limit"
