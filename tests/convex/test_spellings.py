"""The ways of writing one limit take one path, and build no conic form that is not used."""

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.compiling import as_limit, declared
from convexdesign.criteria import _sources

F = np.vander(np.linspace(-1, 1, 21), 3)
D = cd.DOptimality(F)
MEAN_VARIANCE = cd.IOptimality(F)
LIMIT = 1.93

SPELLINGS = {
    "expression": lambda w: [D.expression(w) <= LIMIT],
    "reversed": lambda w: [LIMIT >= D.expression(w)],  # noqa: SIM300
    "scaled and shifted": lambda w: [2 * D.expression(w) + 1 <= 2 * LIMIT + 1],
    "concave": lambda w: [-D.expression(w) / 3 >= -LIMIT / 3],
    "scaled weights": lambda w: [D.expression(2 * w) <= LIMIT - 3 * np.log(2)],
    "generator": lambda w: (part.expression(w) <= LIMIT for part in [D]),
    "term": cd.Term(lambda w: D.expression(2 * w) - LIMIT) <= -3 * np.log(2),
}


@pytest.fixture(autouse=True)
def all_conic_forms_count_as_large(monkeypatch):
    monkeypatch.setattr(_sources, "_CHEAP_CONIC_ENTRIES", 0)


@pytest.fixture(scope="module")
def expected():
    return cd.DesignProblem(MEAN_VARIANCE, D <= LIMIT).solve()


@pytest.mark.parametrize("name", SPELLINGS)
def test_one_path_without_a_conic_form(name, expected, monkeypatch):
    monkeypatch.setattr(cd.DOptimality, "_conic", lambda *_: pytest.fail("A conic form was built."))
    problem = cd.DesignProblem(MEAN_VARIANCE, SPELLINGS[name])
    solution = problem.solve()
    assert solution.iterations == expected.iterations
    assert solution.weights == pytest.approx(expected.weights, abs=1e-8)

    criterion, limit = as_limit(declared(problem)[0], problem.weights)
    assert criterion.value(solution.weights) == pytest.approx(limit, abs=1e-7)


def test_the_conic_form_is_built_for_whoever_needs_it(expected):
    problem = cd.DesignProblem(MEAN_VARIANCE, SPELLINGS["scaled weights"])
    assert problem.to_cvxpy().solve(cp.CLARABEL) == pytest.approx(expected.value, rel=1e-6)
    assert problem.solve("CLARABEL", polish=False).value == pytest.approx(expected.value, rel=1e-6)
    assert problem.solve("CLARABEL").value == pytest.approx(expected.value, rel=1e-6)


def test_a_criterion_of_a_further_variable(expected):
    def constraints(w):
        smaller = cp.Variable(21)
        return [D.expression((smaller + w) / 2) <= LIMIT, smaller <= w]

    assert cd.DesignProblem(MEAN_VARIANCE, constraints).solve().value == pytest.approx(expected.value, rel=1e-6)


def test_a_limit_out_of_reach_is_named():
    with pytest.raises(cd.InfeasibleError, match=r"DOptimality\(w\)"):
        cd.DesignProblem(MEAN_VARIANCE, lambda w: [2 * D.expression(w) <= 1]).solve()


def test_a_function_of_many_criteria_has_the_optimum_of_plain_cvxpy(rng):
    """Their pieces are evaluated together. The limit beside them is a piece that cannot join."""
    models = rng.normal(size=(9, 15, 2))
    first = models[0]

    def tail(losses):
        return cp.sum_largest(cp.hstack(losses), 3)

    w = cp.Variable(15, nonneg=True)
    matrices = [model.T @ cp.diag(w) @ model for model in models]
    constraints = [cp.sum(w) == 1, cp.lambda_min(matrices[0]) >= 0.5]
    plain = cp.Problem(cp.Minimize(tail([-cp.log_det(matrix) for matrix in matrices])), constraints)

    parts = [cd.DOptimality(model) for model in models]
    term = cd.Term(lambda w: tail([part.expression(w) for part in parts]), size=15)
    solution = cd.DesignProblem(term, cd.EOptimality(first) <= -0.5).solve("newton")
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(plain.solve(cp.CLARABEL), abs=1e-6)
