"""Sums, limits, maxima, caps and several responses, against definitions and plain CVXPY."""

import cvxpy as cp
import declared
import numpy as np
import pytest

import convexdesign as cd

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)

# These are left to the benchmark.
LARGE = (declared.mmd_rough, declared.image)
SMALL = [build for build in declared.OPTIMA if build not in LARGE]


@pytest.mark.parametrize("build", SMALL, ids=lambda build: build.__name__)
def test_declared_problems_reach_their_optima(build):
    solution = build().solve()
    assert solution.status == "optimal"
    assert solution.solver == "newton"
    assert solution.value == pytest.approx(declared.OPTIMA[build], rel=2e-6)


@pytest.mark.parametrize("p", [0.3, 1, 2, 7.5])
def test_phi_is_its_definition_and_its_conic_form(p, rng):
    rows = rng.normal(size=(15, 3)) * [1, 3, 0.5]
    weights = rng.dirichlet(np.ones(15))
    criterion = cd.PhiOptimality(rows, p)
    eigenvalues = np.linalg.eigvalsh(rows.T * weights @ rows)
    assert criterion.value(weights) == pytest.approx(np.mean(eigenvalues**-p) ** (1 / p))
    cd.criteria.check(criterion)

    problem = cd.DesignProblem(criterion)
    assert problem.solve().value == pytest.approx(problem.solve("CLARABEL", polish=False).value, rel=1e-5)


def test_a_parameter_as_a_factor_is_read_at_each_solve():
    factor = cp.Parameter(nonneg=True, value=1.0)
    problem = cd.DesignProblem(cd.DOptimality(F) + factor * cd.AOptimality(F))
    for value in (0.0, 0.3, 1e4):
        factor.value = value
        fixed = cd.DOptimality(F)
        if value > 0:
            fixed = fixed + value * cd.AOptimality(F)
        assert problem.solve().value == pytest.approx(cd.DesignProblem(fixed).solve().value, rel=1e-6)


def test_a_limit_binds_and_its_dual_is_the_slope_of_the_optimum():
    def solved(limit):
        return cd.DesignProblem(cd.DOptimality(F), [cd.AOptimality(F) <= limit]).solve(tol=1e-9)

    solution = solved(8.2)
    assert cd.AOptimality(F).value(solution.weights) == pytest.approx(8.2)
    slope = (solved(8.199).value - solved(8.201).value) / 0.002
    assert solution.duals[0] == pytest.approx(slope, rel=1e-3)
    with pytest.raises(cd.InfeasibleError, match="constraint 0"):
        solved(7.9)


def with_intercept(column):
    return np.c_[np.ones(len(column)), column]


def test_the_least_favourable_mean_has_the_same_optimum():
    cases = []
    for rate in np.linspace(0.5, 3, 40):
        cases.append(cd.DOptimality(with_intercept(np.exp(-rate * X))) - np.log(rate))
    for place in (-0.4, 0.3):
        cases.append(cd.DOptimality(with_intercept(np.exp(-9 * (X - place) ** 2))))

    worst = cd.DesignProblem(cd.WorstCase(cases)).solve()
    assert worst.least_favourable.sum() == pytest.approx(1)
    mean = sum(share * case for share, case in zip(worst.least_favourable, cases, strict=True) if share > 0)
    assert cd.DesignProblem(mean).solve().value == pytest.approx(worst.value, abs=1e-5)


def test_a_mean_over_thousands_of_models_meets_the_equivalence_theorem(rng):
    models = np.stack([with_intercept(np.exp(rate * X)) for rate in rng.uniform(0.5, 6, 2000)])
    shares = rng.dirichlet(np.ones(2000))
    mean = sum(share * cd.DOptimality(model) for share, model in zip(shares, models, strict=True))
    weights = cd.DesignProblem(mean).solve().weights

    covariances = np.linalg.inv(np.einsum("kia,i,kib->kab", models, weights, models))
    mean_variances = np.einsum("k,kia,kab,kib->i", shares, models, covariances, models)
    assert mean_variances.max() == pytest.approx(2, abs=1e-5)


def test_three_observations_a_run():
    regressors = np.random.default_rng(0).normal(size=(10000, 3, 8))
    solution = cd.DesignProblem(cd.DOptimality(regressors)).solve()
    assert solution.value == pytest.approx(-14.6531353, abs=1e-6)


def test_a_stopped_solve_has_a_valid_gap_and_says_what_ran():
    stopped = declared.criterion_as_constraint().solve(max_iter=3, progress=True)
    optimum = declared.OPTIMA[declared.criterion_as_constraint]
    assert stopped.status == "iteration_limit"
    assert stopped.value - stopped.gap <= optimum <= stopped.value
    assert any("newton" in note for note in stopped.notes)
    assert declared.sensors().solve(time_limit=1e-6).status == "time_limit"
