"""`fredholm_fit` on classical test equations, and in awkward units."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize, sparse

import convexdesign as cd
from convexdesign import penalties


def shaw():
    """Return the nodes, the matrix and the solution of Shaw's equation."""

    def kernel(s, t):
        return ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2

    rule = cd.Measure((cd.grid(32).points - 0.5) * np.pi, np.full(32, np.pi / 32))
    t = rule.points[:, 0]
    truth = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
    return t, cd.fredholm_matrix(kernel, t, rule), truth


def phillips():
    """Return the nodes, the matrix and the solution of Phillips's equation."""

    def bump(x):
        return np.where(np.abs(x) < 3, 1 + np.cos(np.pi * x / 3), 0)

    rule = cd.Measure(12 * cd.grid(40).points - 6, np.full(40, 12 / 40))
    t = rule.points[:, 0]
    matrix = cd.fredholm_matrix(lambda s, t: bump(s - t), np.linspace(-6, 6, 120), rule)
    return t, matrix, bump(t)


def noisy(matrix, truth, seed):
    """Return data with 1% of noise, and its variance."""
    clean = matrix @ truth
    deviation = 0.01 * np.sqrt(np.mean(clean**2))
    return clean + deviation * np.random.default_rng(seed).normal(size=len(clean)), deviation**2


def error(fit, truth):
    return np.linalg.norm(fit.weights - truth) / np.linalg.norm(truth)


def test_the_matrix_is_the_function_times_the_quadrature_weights():
    rule = cd.Measure([0.0, 1.0, 3.0], [0.5, 1.5, 1.0])
    assert cd.fredholm_matrix(lambda s, t: s + t, [1, 2], rule).tolist() == [[0.5, 3, 4], [1, 4.5, 5]]
    kernel = cd.kernels.Exponential(1.0)
    assert cd.fredholm_matrix(kernel, [1], rule)[0] == pytest.approx(np.exp([-1, 0, -2]) * rule.weights)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("problem", [shaw, phillips])
def test_gcv_finds_the_global_minimum(problem, seed):
    _, matrix, truth = problem()
    data, _ = noisy(matrix, truth, seed)
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    components = left.T @ data

    def gcv(strength):
        filter_factors = values**2 / (values**2 + strength)
        residuals = data - left @ (filter_factors * components)
        return (residuals**2).sum() / (len(data) - filter_factors.sum()) ** 2

    fit = cd.fredholm_fit(matrix, data)
    assert gcv(fit.strength) <= min(map(gcv, np.logspace(-22, 3, 1500))) * (1 + 1e-9)
    assert error(fit, truth) < 0.2
    assert fit.picard[:8] == pytest.approx(np.abs(components)[:8])
    assert fit.singular_values[:8] == pytest.approx(values[:8])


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
@pytest.mark.slow
def test_every_rule_recovers_the_function_in_any_units(rule, domain, penalty):
    _, matrix, truth = phillips()
    data, noise = noisy(matrix, truth, 1)
    options = {"strength": rule, "domain": domain, "penalty": penalty}
    fit = cd.fredholm_fit(matrix, data, noise=noise, **options)
    unregularised = cd.fredholm_fit(matrix, data, strength=0, domain=domain)
    assert fit.status == "optimal"
    assert error(fit, truth) < error(unregularised, truth) / 2
    if rule == "discrepancy":
        assert (fit.residuals**2).mean() == pytest.approx(noise, rel=1e-3)

    scaled = cd.fredholm_fit(1e3 * matrix, 1e-5 * data, noise=1e-10 * noise, **options)
    assert 1e8 * scaled.weights == pytest.approx(fit.weights, abs=1e-2)


@pytest.mark.parametrize("domain", ["free", "affine", "nonnegative", "simplex"])
def test_the_fit_solves_the_stated_problem(domain, rng):
    t, matrix, truth = shaw()
    data, _ = noisy(matrix, truth / truth.sum(), 0)
    data += 3
    noise = rng.uniform(1, 2, 32)

    h = cp.Variable(32, nonneg=domain in ("nonnegative", "simplex"))
    offset = cp.Variable()
    misfit = cp.sum_squares((matrix @ h - data - offset) / np.sqrt(noise))
    constraints = []
    if domain in ("affine", "simplex"):
        constraints.append(cp.sum(h) == 1)

    curvature = penalties.Derivative(t, order=2)
    norm = penalties.RKHSNorm(cd.kernels.Matern(), t)
    for penalty in (curvature, norm, penalties.TotalVariation()):
        goal = misfit + 1e-3 * penalty.expression(h)
        cp.Problem(cp.Minimize(1e4 * goal), constraints).solve(cp.CLARABEL)
        fit = cd.fredholm_fit(matrix, data, strength=1e-3, domain=domain, penalty=penalty, noise=noise, offset=True)
        assert fit.weights == pytest.approx(h.value, abs=2e-4)
        assert fit.offset == pytest.approx(offset.value, abs=1e-4)
        assert fit.fitted + fit.residuals == pytest.approx(data)


@pytest.mark.parametrize("solver", ["CLARABEL", "direct", "gradient"])
def test_every_solver_gives_the_same_fit(solver):
    _, matrix, truth = shaw()
    data, _ = noisy(matrix, truth, 0)
    plain = cd.fredholm_fit(matrix, data)
    assert cd.fredholm_fit(matrix, data, solver=solver).weights == pytest.approx(plain.weights, abs=1e-4)


def test_constraints_and_their_degrees_of_freedom():
    _, matrix, truth = shaw()
    data, _ = noisy(matrix, truth, 0)

    def capped(values):
        return cd.fredholm_fit(matrix, values, strength=1e-2, domain="nonnegative", constraints=lambda h: [h <= 1.5])

    fit = capped(data)
    assert fit.weights.max() == pytest.approx(1.5)
    freedom = 0
    for direction in np.eye(32):
        change = capped(data + 1e-3 * direction).fitted - fit.fitted
        freedom += change @ direction / 1e-3
    assert fit.path["gcv"][0] == pytest.approx(32 * fit.path["misfit"][0] / (32 - freedom) ** 2, rel=1e-3)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).weights, fit.weights)


@pytest.mark.parametrize("options", [{}, {"strength": "discrepancy", "noise": 1e6}])
def test_a_choice_at_the_end_warns_at_the_users_line(options):
    _, matrix, truth = phillips()
    with pytest.warns(cd.DesignWarning, match="end of its useful range") as caught:
        cd.fredholm_fit(matrix, matrix @ truth, **options)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": "discrepancy"}, "needs noise"),
        ({"strength": -1}, "strength is -1"),
        ({"strength": np.array([1.0, 2.0])}, "strength has shape .* give one number"),
        ({"penalty": penalties.Derivative([0, 1, 2])}, "same grid"),
    ],
)
def test_bad_input_is_named(options, message):
    _, matrix, truth = phillips()
    with pytest.raises(cd.InputError, match=message):
        cd.fredholm_fit(matrix, matrix @ truth, **options)


def test_fit_on_log_grid():
    tau = np.logspace(-6, 0, 100)
    times = np.logspace(-6, 0.5, 80)
    matrix = np.exp(-times[:, None] / tau)
    truth = np.exp(-2 * np.log(tau / 0.1) ** 2)
    data = matrix @ truth + 0.01 * np.random.default_rng(0).normal(size=80)

    # The whole objective as one least-squares problem.
    slopes = np.diff(np.eye(100), axis=0) / np.diff(tau)[:, None]
    widths = (tau[2:] - tau[:-2]) / 2
    curvatures = np.diff(slopes, axis=0) / np.sqrt(widths)[:, None]
    rows = np.r_[1e-3**0.5 * curvatures, matrix]
    targets = np.r_[np.zeros(98), data]
    best = linalg.lstsq(rows, targets, cond=1e-18, lapack_driver="gelsy")[0]

    def objective(weights):
        return ((rows @ weights - targets) ** 2).sum()

    fit = cd.fredholm_fit(matrix, data, penalty=penalties.Derivative(tau, order=2), strength=1e-3)
    assert objective(fit.weights) <= objective(best) * (1 + 1e-5)


def test_impedance_with_inductance():
    omega = 2 * np.pi * np.logspace(6, -2, 71)[:, None]
    tau = np.logspace(-7, 2, 70)
    relaxations = np.log(tau[1] / tau[0]) / (1 + 1j * omega * tau)
    model = np.c_[1j * omega, np.ones(71), relaxations]
    impedance = (1e-7j * omega + 10 + 50 / (1 + (0.01j * omega) ** 0.8))[:, 0]
    matrix = np.r_[model.real, model.imag]
    data = np.r_[impedance.real, impedance.imag] + 0.05 * np.random.default_rng(0).normal(size=142)
    noise = 0.05**2

    # The least misfit is below the number of data, so the rule has a root.
    _, least_norm = optimize.nnls(matrix / np.linalg.norm(matrix, axis=0), data, maxiter=10**5)
    assert least_norm**2 / noise < 142
    fit = cd.fredholm_fit(matrix, data, domain="nonnegative", strength="discrepancy", noise=noise)
    assert np.isclose((fit.residuals**2).sum() / noise, 142, rtol=1e-3)


def test_grid_penalties_integrate_their_derivatives(rng):
    grid = np.array(list(itertools.product([0, 1, 3.0], [0, 0.5, 1, 2], [1, 2.0])))
    points = rng.permutation(grid)
    plane = points @ [1, 2, -2.0]
    # The squared gradient is 9, on a box of volume 6.
    assert penalties.Derivative(points).value(plane) == pytest.approx(9 * 6)
    layer = points[:, 2] == 1
    assert penalties.Derivative(points[layer, :2], order=2).value(plane[layer]) < 1e-20
    fine = cd.grid(60, dim=2).points
    assert penalties.TotalVariation(fine).value(fine @ [3, 4.0]) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("kind", [penalties.Derivative, penalties.TotalVariation])
@pytest.mark.parametrize("domain", ["free", "nonnegative"])
def test_a_sparse_fit_on_a_grid_agrees_with_plain_cvxpy(kind, domain, rng):
    penalty = kind(cd.grid(7, dim=2).points)
    matrix = sparse.random_array((60, 49), density=0.2, rng=rng)
    data = rng.normal(size=60)
    h = cp.Variable(49, nonneg=domain != "free")
    goal = cp.sum_squares(matrix @ h - data) + 0.3 * penalty.expression(h)
    best = cp.Problem(cp.Minimize(goal)).solve("CLARABEL")

    fit = cd.fredholm_fit(matrix, data, penalty=penalty, strength=0.3, domain=domain)
    assert np.sum(fit.residuals**2) + 0.3 * penalty.value(fit.weights) == pytest.approx(best, rel=1e-6)
