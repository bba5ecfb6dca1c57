import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd
from convexdesign import penalties


def shaw():
    rule = cd.Measure((cd.grid(32).points - 0.5) * np.pi, np.full(32, np.pi / 32))
    t = rule.points[:, 0]
    matrix = cd.fredholm_matrix(lambda s, t: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2, t, rule)
    return t, matrix, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def phillips():
    def bump(x):
        return (np.abs(x) < 3) * (1 + np.cos(np.pi * x / 3))

    rule = cd.Measure(12 * cd.grid(40).points - 6, np.full(40, 12 / 40))
    t = rule.points[:, 0]
    return t, cd.fredholm_matrix(lambda s, t: bump(s - t), np.linspace(-6, 6, 120), rule), bump(t)


def noisy(matrix, truth, seed):
    clean = matrix @ truth
    deviation = 0.01 * np.sqrt(np.mean(clean**2))
    return clean + deviation * np.random.default_rng(seed).normal(size=len(clean)), deviation**2


def error(fit, truth):
    return np.linalg.norm(fit.weights - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("problem", [shaw, phillips])
def test_gcv_finds_the_global_minimum(problem, seed):
    _, matrix, truth = problem()
    data, _ = noisy(matrix, truth, seed)
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)

    def gcv(strength):
        kept = sizes**2 / (sizes**2 + strength)
        return ((data - left @ (kept * (left.T @ data))) ** 2).sum() / (len(data) - kept.sum()) ** 2

    fit = cd.fredholm_fit(matrix, data)
    assert gcv(fit.strength) <= min(map(gcv, np.logspace(-22, 3, 1500))) * (1 + 1e-9)
    assert error(fit, truth) < 0.2
    assert fit.picard[:8] == pytest.approx(np.abs(left.T @ data)[:8]) and fit.singular_values[:8] == pytest.approx(
        sizes[:8]
    )


@pytest.mark.parametrize("rule", ["gcv", "lcurve", "discrepancy"])
@pytest.mark.parametrize(
    ("domain", "penalty"),
    [
        ("free", None),
        ("nonnegative", None),
        ("free", penalties.TotalVariation()),
        ("nonnegative", penalties.Entropy()),
    ],
)
def test_every_rule_recovers_the_function_in_any_units(rule, domain, penalty):
    _, matrix, truth = phillips()
    data, noise = noisy(matrix, truth, 1)
    fit = cd.fredholm_fit(matrix, data, strength=rule, domain=domain, penalty=penalty, noise=noise)
    assert fit.status == "optimal"
    assert error(fit, truth) < error(cd.fredholm_fit(matrix, data, strength=0, domain=domain), truth) / 2
    if rule == "discrepancy":
        assert (fit.residuals**2).mean() == pytest.approx(noise, rel=1e-3)
    scaled = cd.fredholm_fit(
        1e3 * matrix, 1e-5 * data, strength=rule, domain=domain, penalty=penalty, noise=1e-10 * noise
    )
    assert 1e8 * scaled.weights == pytest.approx(fit.weights, abs=1e-2)


@pytest.mark.parametrize("domain", ["free", "affine", "nonnegative", "simplex"])
def test_the_fit_solves_the_stated_problem(domain, rng):
    t, matrix, truth = shaw()
    data, noise = noisy(matrix, truth / truth.sum(), 0)[0] + 3, rng.uniform(1, 2, 32)
    w, shift = cp.Variable(32, nonneg=domain in ("nonnegative", "simplex")), cp.Variable()
    for penalty in (
        penalties.Derivative(t, order=2),
        penalties.RKHSNorm(cd.kernels.Matern(), t),
        penalties.TotalVariation(),
    ):
        goal = cp.sum_squares((matrix @ w - data - shift) / np.sqrt(noise)) + 1e-3 * penalty.expression(w)
        cp.Problem(cp.Minimize(1e4 * goal), [cp.sum(w) == 1] * (domain in ("affine", "simplex"))).solve(cp.CLARABEL)
        fit = cd.fredholm_fit(matrix, data, strength=1e-3, domain=domain, penalty=penalty, noise=noise, offset=True)
        assert fit.weights == pytest.approx(w.value, abs=2e-4)
        assert fit.offset == pytest.approx(shift.value, abs=1e-4)
        assert fit.fitted + fit.residuals == pytest.approx(data)


def test_constraints_solvers_and_their_degrees_of_freedom():
    _, matrix, truth = shaw()
    data, _ = noisy(matrix, truth, 0)
    plain = cd.fredholm_fit(matrix, data)
    for solver in ("CLARABEL", "direct", "gradient"):
        assert cd.fredholm_fit(matrix, data, solver=solver).weights == pytest.approx(plain.weights, abs=1e-4)

    def capped(values):
        return cd.fredholm_fit(matrix, values, strength=1e-2, domain="nonnegative", constraints=lambda h: [h <= 1.5])

    fit = capped(data)
    assert fit.weights.max() == pytest.approx(1.5)
    freedom = sum((capped(data + 1e-3 * unit).fitted - fit.fitted) @ unit for unit in np.eye(32)) / 1e-3
    assert fit.path["gcv"][0] == pytest.approx(32 * fit.path["misfit"][0] / (32 - freedom) ** 2, rel=1e-3)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).weights, fit.weights)


def test_a_choice_at_the_end_warns_and_bad_input_is_named():
    _, matrix, truth = phillips()
    with pytest.warns(cd.DesignWarning, match="end of its useful range"):
        cd.fredholm_fit(matrix, matrix @ truth)
    with pytest.warns(cd.DesignWarning, match="end of its useful range"):
        cd.fredholm_fit(matrix, matrix @ truth, strength="discrepancy", noise=1e6)
    for options, message in [
        ({"strength": "discrepancy"}, "needs noise"),
        ({"strength": -1}, "strength is -1"),
        ({"penalty": penalties.Derivative([0, 1, 2])}, "same grid"),
    ]:
        with pytest.raises(cd.InputError, match=message):
            cd.fredholm_fit(matrix, matrix @ truth, **options)


PROCESS = cd.RandomField(cd.kernels.Exponential(1), trend="constant")


@pytest.mark.parametrize(
    ("n", "free", "affine"),
    [(3, 1.64850, 1.43850), (4, 1.59319, 0.99378), (5, 0.82291, 0.38610), (6, -0.10729, -0.30986)],
)
def test_the_offsets_of_bukina_and_stehlik(n, free, affine):
    designs = [np.r_[np.linspace(0, x, n - 1), 1] for x in cd.grid(200).points[:, 0]]
    values = [-PROCESS.imse(design, cd.grid(8000)) for design in designs]
    for domain, offset in [("free", free), ("affine", affine)]:
        result = cd.compound_fit(PROCESS, designs, values=values, domain=domain)
        assert result.fit.offset == pytest.approx(offset, abs=1e-5)
        assert (result.rank, result.identified) == (2, False) and "not identified" in repr(result)


@pytest.mark.parametrize(
    ("h", "distance"),
    [(np.ones_like, 0), (np.exp, 0), (np.abs, 0.97717), (np.square, 1.37208), (np.sin, 0.89291)],
)
def test_the_best_two_point_distances(h, distance):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    alpha = (nodes + 1) / 2

    def value(gap):
        return cd.exact.Compound(PROCESS, [0, gap], alpha=alpha, weights=weights * h(alpha), form="power").value([0, 1])

    coarse = min(np.linspace(1e-3, 4, 40), key=value)
    found = optimize.minimize_scalar(value, bounds=(max(coarse - 0.2, 1e-5), coarse + 0.2), options={"xatol": 1e-7})
    assert found.x == pytest.approx(distance, abs=1e-5 if distance else 1e-3)


def test_a_fitted_criterion_chooses_a_design():
    designs, points = [[0, x, 1] for x in np.linspace(0.05, 0.95, 19)], np.linspace(0, 1, 21)
    result = cd.compound_fit(PROCESS, designs, target=cd.grid(500), alpha=[0, 1])
    criterion = result.criterion(points, existing=[0, 1])
    assert result.identified
    assert -criterion.value([6]) == pytest.approx(result.fit.fitted[5] + result.fit.offset)
    assert cd.kriging_design(PROCESS, points, 1, existing=[0, 1], criterion=criterion).points.tolist() == [[0.5]]
