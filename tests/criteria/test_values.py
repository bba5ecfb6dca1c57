import cvxpy as cp
import literal
import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv, slogdet

import convexdesign as cd
from convexdesign import penalties

RNG = np.random.default_rng(0)
F, L, NODES, DATA = (
    RNG.normal(size=(12, 4)) * [1, 10, 0.1, 1],
    RNG.normal(size=(2, 4)),
    np.sort(RNG.random(12)),
    RNG.normal(size=4),
)
MODEL = cd.LinearModel(F, noise=RNG.uniform(0.5, 2, 12), prior_precision=[0, 1, 2, 0]).after(L, noise=3)
KERNEL, SAMPLE = cd.kernels.Matern(1.5, 0.3), RNG.random(20)


def information(w):
    return 5 * F.T @ np.diag(w / MODEL.noise) @ F + np.diag([0, 1, 2, 0]) + L.T @ L / 3


def mmd(kernel, w):
    signed = np.r_[w, np.full(20, -1 / 20)]
    return signed @ kernel(np.r_[NODES, SAMPLE]) @ signed


SEVERAL = RNG.normal(size=(12, 3, 4)) * [1, 10, 0.1, 1]


def covariance(w):
    return inv(np.einsum("n,nri,nrj->ij", w, SEVERAL, SEVERAL))


def predictions(w):
    return np.einsum("nri,ij,nrj->n", SEVERAL, covariance(w), SEVERAL)


CASES = {
    "A several": (cd.AOptimality(SEVERAL), lambda w: np.trace(covariance(w))),
    "D several": (cd.DOptimality(SEVERAL), lambda w: slogdet(covariance(w))[1]),
    "D subset several": (cd.DOptimality(SEVERAL, parameters=L), lambda w: slogdet(L @ covariance(w) @ L.T)[1]),
    "E several": (cd.EOptimality(SEVERAL), lambda w: -1 / eigvalsh(covariance(w))[-1]),
    "G several": (cd.GOptimality(SEVERAL), lambda w: predictions(w).max()),
    "I several": (cd.IOptimality(SEVERAL), lambda w: predictions(w).mean()),
    "A": (cd.AOptimality(MODEL, n=5), lambda w: np.trace(inv(information(w)))),
    "A subset": (
        cd.AOptimality(MODEL, n=5, parameters=[0, 2]),
        lambda w: inv(information(w)).diagonal()[::2].sum(),
    ),
    "A bare": (cd.AOptimality(F, parameters=L), lambda w: np.trace(L @ inv(F.T * w @ F) @ L.T)),
    "D": (cd.DOptimality(MODEL, n=5), lambda w: -slogdet(information(w))[1]),
    "D functions": (
        cd.DOptimality(MODEL, n=5, parameters=L),
        lambda w: slogdet(L @ inv(information(w)) @ L.T)[1],
    ),
    "E": (cd.EOptimality(MODEL, n=5), lambda w: -eigvalsh(information(w))[0]),
    "G": (cd.GOptimality(MODEL, n=5), lambda w: (F @ inv(information(w)) @ F.T).diagonal().max()),
    "G at": (cd.GOptimality(MODEL, n=5, at=L), lambda w: (L @ inv(information(w)) @ L.T).diagonal().max()),
    "I": (cd.IOptimality(MODEL, n=5), lambda w: (F @ inv(information(w)) @ F.T).diagonal().mean()),
    "c": (cd.COptimality(MODEL, L[0], n=5), lambda w: L[0] @ inv(information(w)) @ L[0]),
    "MMD": (cd.MMD(KERNEL, SAMPLE, NODES), lambda w: mmd(KERNEL, w)),
    "energy distance": (
        cd.MMD(cd.kernels.EnergyDistance(), SAMPLE, NODES),
        lambda w: mmd(cd.kernels.EnergyDistance(), w),
    ),
    "energy": (
        cd.Energy(cd.kernels.EnergyDistance(), NODES),
        lambda w: -w @ np.abs(NODES - NODES[:, None]) @ w,
    ),
    "misfit": (cd.Misfit(F.T, DATA, noise=2, offset=True), lambda w: 2 * np.var(F.T @ w - DATA)),
    "ridge": (penalties.Ridge(), lambda w: w @ w),
    "slope": (penalties.Derivative(NODES), lambda w: (np.diff(w) ** 2 / np.diff(NODES)).sum()),
    "RKHS": (penalties.RKHSNorm(KERNEL, NODES), lambda w: w @ inv(KERNEL(NODES)) @ w),
    "variation": (penalties.TotalVariation(), lambda w: np.abs(np.diff(w)).sum()),
    "entropy": (penalties.Entropy(0.2), lambda w: (w * np.log(w / 0.2) - w + 0.2).sum()),
    "sum": (
        sum([2 * cd.DOptimality(MODEL, n=5), cd.Term(cp.sum_squares) / 4]) - 1,
        lambda w: -2 * slogdet(information(w))[1] + w @ w / 4 - 1,
    ),
    "worst": (
        cd.WorstCase([cd.AOptimality(MODEL, n=5), cd.AOptimality(F)]),
        lambda w: max(np.trace(inv(information(w))), np.trace(inv(F.T * w @ F))),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_value_expression_and_derivatives_match_the_definition(name, rng):
    (criterion, definition), weights = CASES[name], rng.dirichlet(np.full(12, 5))
    assert criterion.value(weights) == pytest.approx(definition(weights), rel=1e-8)
    w = cp.Variable(12)
    own = cp.Problem(cp.Minimize(criterion.expression(w) / abs(definition(weights))), [w == weights])
    assert abs(own.solve(cp.CLARABEL)) == pytest.approx(1, rel=1e-5)
    numeric = literal.gradient(definition, weights)
    assert criterion.gradient(weights) == pytest.approx(numeric, abs=1e-5 * np.abs(numeric).max())
    if (hessian := criterion.hessian(weights, np.array([3, 1]))) is not None:
        numeric = literal.gradient(lambda v: criterion.gradient(v)[3], weights)[[3, 1]]
        assert hessian[0] == pytest.approx(numeric, abs=1e-5 * np.abs(numeric).max())


@pytest.mark.parametrize("name", CASES)
def test_update_formulas_match_recomputation(name, rng):
    (criterion, definition), weights, unit = CASES[name], rng.dirichlet(np.full(12, 5)), np.eye(12)
    cd.criteria.check(criterion, weights)
    table = cd.criteria.transfers(criterion, weights, np.arange(3), np.arange(12), weights[:3] / 2)
    expected = [[definition(weights + weights[a] / 2 * (unit[b] - unit[a])) for b in range(12)] for a in range(3)]
    assert table == pytest.approx(np.array(expected), rel=1e-7)


@pytest.mark.parametrize(("order", "integral"), [(0, 1 / 7), (1, 9 / 5), (2, 12), (3, 36)])
def test_derivative_penalties_converge_on_uneven_grids(order, integral):
    grid = np.linspace(0, 1, 800) ** 1.3
    assert penalties.Derivative(grid, order=order).value(grid**3) == pytest.approx(integral, rel=2e-2)


def test_singular_designs_are_infinite_unless_the_function_is_estimable():
    line, ends = np.vander([-1, 0, 1], 3, increasing=True), [0.5, 0, 0.5]
    assert cd.DOptimality(line).value(ends) == cd.COptimality(line, [0, 0, 1]).value(ends) == np.inf
    assert cd.COptimality(line, [0, 1, 0]).value(ends) == pytest.approx(1)
    assert cd.COptimality(line[::2], [0, 1, 0]).value([0.5, 0.5]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cd.DOptimality(F[:3]), "only 3 of the 4"),
        (lambda: cd.AOptimality(np.c_[F, F[:, 0] + F[:, 1]]), "only 4 of the 5"),
        (lambda: cd.AOptimality(F, parameters=[4]), "positions run from 0 to 3"),
        (lambda: cd.DOptimality(F, parameters=[1, 1]), "dependent"),
        (lambda: cd.AOptimality(F).value([1, 0]), "12 values"),
        (lambda: cd.AOptimality(F) + cd.AOptimality(F[:9]), "share their candidates"),
        (lambda: -2 * cd.AOptimality(F), "not convex"),
        (
            lambda: cd.DesignProblem(cd.AOptimality(F) + cd.Term(lambda w: cp.sum(cp.sqrt(w)), name="roots")),
            r"Term\(roots\) is not convex",
        ),
        (lambda: cd.Term(lambda w: w, size=3), "one scalar"),
        (lambda: cd.LinearModel(F, noise=0), "noise is 0"),
        (lambda: cd.LinearModel(F, prior_precision=-np.eye(4)), "semidefinite"),
        (lambda: cd.MMD(cd.kernels.Riesz(), cd.Uniform(0, 1), NODES), "singular"),
        (lambda: cd.DesignProblem(CASES["energy"][0], domain="free"), "conditionally positive"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()
