"""The papers' further methods, each against its definition."""

import math
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import exact, heuristics, kernels
from convexdesign.convex.solvers import _gradient

MATERN = kernels.Matern(1.5, 0.3)


def linear(x):
    return np.c_[np.ones(len(x)), x]


@pytest.mark.parametrize("prior", [2.0, [1, 0, 3], [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]])
def test_a_prior_on_the_trend_gives_the_bayesian_predictor(prior, rng):
    sites, at, values = rng.random((6, 2)), rng.random((9, 2)), rng.normal(size=6)
    field = cd.RandomField(MATERN, trend="linear", noise=0.1, trend_covariance=prior)
    matrix = np.array(prior) if np.ndim(prior) == 2 else np.diag(np.broadcast_to(prior, 3))

    def full(x, y):
        return MATERN(x, y) + linear(x) @ matrix @ linear(y).T

    weights = full(at, sites) @ np.linalg.inv(full(sites, sites) + 0.1 * np.eye(6))
    assert field.predict(sites, values, at) == pytest.approx(weights @ values)
    assert field.covariance(sites, at) == pytest.approx(full(at, at) - weights @ full(sites, at))
    best = min(field.imse(at[list(pair)], at) for pair in combinations(range(9), 2))
    assert cd.kriging_design(field, at, 2).value == pytest.approx(best)  # Fewer sites than coefficients.


def test_a_prior_on_the_trend_gives_bayesian_maximum_entropy(rng):
    x, field = rng.random((12, 2)), cd.RandomField(MATERN, trend="linear", trend_covariance=3)

    def entropy(rows):
        gram, trend = MATERN(x[list(rows)]), linear(x[list(rows)])
        return np.linalg.det(gram) * np.linalg.det(np.eye(3) / 3 + trend.T @ np.linalg.solve(gram, trend))

    assert tuple(cd.kriging_design(field, x, 4, criterion="gv").indices) == max(combinations(range(12), 4), key=entropy)


def test_a_wide_prior_nears_the_unknown_trend_and_a_wider_one_is_refused(rng):
    x = rng.random((40, 2))
    vague, wide = (cd.RandomField(MATERN, trend="linear", noise=0.05, trend_covariance=a) for a in (None, 1e5))
    assert wide.imse(x[:8], x) == pytest.approx(vague.imse(x[:8], x), rel=1e-4)
    values = np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1]) + 0.1 * rng.normal(size=40)
    first, second = (one.fit(x, values, fixed=["noise"]).parameters for one in (wide, vague))
    assert first == pytest.approx(second, rel=0.01)
    with pytest.raises(cd.InputError, match="lost to rounding"):
        wide.imse(x[:8] + 5e6, x + 5e6)
    with pytest.raises(cd.InputError, match="trend_covariance"):
        cd.RandomField(MATERN, trend="linear", trend_covariance=[1, 2]).imse(x[:8], x)


def test_truncation_to_any_eigenvalues(rng):
    x, field, kept = rng.random((30, 2)), cd.RandomField(MATERN), [4, 0, 7]
    values, vectors = (one[..., ::-1] for one in np.linalg.eigh(MATERN(x) / 30))
    errors = np.trace(vectors[:, kept].T @ field.covariance(x[:5], x) @ vectors[:, kept]) / 30
    assert field.spectrum(x, rank=kept).eigenvalues == pytest.approx(values[[0, 4, 7]])
    assert field.imse(x[:5], x, rank=kept) == pytest.approx(errors)
    assert exact.IMSE(field, x, rank=kept).value(range(5)) == pytest.approx(errors)
    assert np.diag(field.linearize(x, rank=kept).prior_precision) == pytest.approx(1 / values[[0, 4, 7]])
    for wrong in ([], [1, 1], [-1], [30]):
        with pytest.raises(cd.InputError, match="rank"):
            field.spectrum(x, rank=wrong)


@pytest.mark.parametrize("method", ["proximity", "random_proximity"])
def test_a_local_descent_ends_where_no_neighbour_is_better(method, rng):
    x = rng.random((80, 2))
    criterion = exact.IMSE(cd.RandomField(MATERN), x)
    design = heuristics.exchange(criterion, range(6), near=5, method=method)
    assert design.value < criterion.value(range(6))
    distances = cdist(design.points, x)
    distances[:, design.indices] = np.inf
    table = np.take_along_axis(criterion.swap_values(design.indices), distances.argsort()[:, :5], axis=1)
    assert (table > design.value).mean() >= (1 if method == "proximity" else 0.9)


def test_random_starts_follow_the_weights():
    x = cd.grid(100).points
    criterion = exact.IMSE(cd.RandomField(MATERN), cd.Measure(x, np.where(x[:, 0] < 0.5, 9, 1)))
    starts = [heuristics.exchange(criterion, 1, rng=seed, time_limit=0).points[0, 0] for seed in range(200)]
    assert np.mean(np.less(starts, 0.5)) == pytest.approx(0.9, abs=0.06)


def test_the_systematic_decrement_leaves_no_better_increment(rng):
    criterion = exact.GeneralizedVariance(cd.RandomField(MATERN, trend="linear"), rng.random((14, 2)))
    design = heuristics.increment_decrement(criterion, 6, size=3, systematic=True)
    near = (rows for rows in combinations(range(14), 6) if len(set(rows) & set(design.indices)) >= 3)
    assert design.value == pytest.approx(min(map(criterion.value, near)))


@pytest.mark.parametrize(
    ("form", "trend", "unit"),
    [("trace", None, 1), ("trace", "linear", 1e3), ("log_det", "linear", 1e-3), ("log_det", None, 1)],
)
def test_designs_for_several_integrals(form, trend, unit, rng):
    x, target, existing = (unit * rng.random((size, 2)) for size in (9, 40, 1))
    field = cd.RandomField(kernels.Matern(1.5, 0.3 * unit), trend=trend, noise=0.01)
    criterion = exact.Integrals(field, x, functions=linear, form=form, target=target, existing=existing)

    def literal(rows):
        loads = linear(target) / 40
        covariance = loads.T @ field.covariance(np.vstack([existing, x[list(rows)]]), target) @ loads
        return covariance.trace() if form == "trace" else np.linalg.slogdet(covariance)[1]

    assert criterion.value([0, 3, 5]) == pytest.approx(literal([0, 3, 5]))
    exact.check(criterion, 4)
    design = cd.kriging_design(field, x, 4, criterion=criterion, existing=existing)
    assert design.value == pytest.approx(min(map(literal, combinations(range(9), 4))))


def test_fekete_points_of_an_interval_are_the_lobatto_nodes():
    design = cd.mmd_design(kernels.Logarithmic(), None, 7, candidates=cd.Uniform(-1, 1))
    inner = np.polynomial.Legendre.basis(6).deriv().roots()
    assert np.sort(design.points[:, 0]) == pytest.approx([-1, *inner, 1], abs=1e-4)
    assert design.value == pytest.approx(-np.log(pdist(design.points)).mean())


def test_least_energy_among_candidates_keeps_rules_and_counts_existing_points(rng):
    x, old, allowed = rng.random((14, 2)), rng.random((2, 2)), np.arange(14) > 2
    design = cd.mmd_design(kernels.Riesz(power=1), None, 4, candidates=x, existing=old, allowed=allowed)
    energies = [(1 / pdist(np.vstack([old, x[list(rows)]]))).mean() for rows in combinations(range(3, 14), 4)]
    assert design.value == pytest.approx(min(energies))


def test_a_maximum_projection_design_spreads_every_axis():
    kernel = kernels.Riesz(power=2, offset=1e-9, separable=True)
    design = cd.mmd_design(kernel, None, 12, candidates=cd.Uniform([0] * 3, 1), effort=0.2)
    gaps = np.array([pdist(axis[:, None]) for axis in design.points.T])
    assert design.value == pytest.approx((gaps.prod(axis=0) ** -2).mean(), rel=1e-6)
    assert gaps.min() > 0.3 / 12


def test_greedy_energy_gives_leja_points():
    x = np.linspace(-1, 1, 2001)
    design = cd.herd(kernels.Logarithmic(), None, 4, candidates=x)
    assert np.abs(design.points[:, 0]) == pytest.approx([1, 1, 0, 3**-0.5], abs=1e-3)
    assert design.path[-1] == pytest.approx(design.value) == -np.log(pdist(design.points)).mean()
    with pytest.raises(cd.InfeasibleError, match="scattered"):
        cd.herd(kernels.Riesz(separable=True), None, 5, candidates=cd.grid(4, dim=2))


def test_herding_on_the_simplex_has_the_best_weights_and_takes_the_steepest_point():
    kernel, box, x = kernels.Gaussian(0.3), cd.Uniform([0, 0], 1), 0.8 * cd.grid(12, dim=2).points
    before, design = (cd.herd(kernel, box, n, candidates=x, method="minimum_norm_simplex") for n in (24, 25))
    best = cd.DesignProblem(cd.MMD(kernel, box, design.points)).solve("CLARABEL")
    assert design.weights.min() == 0 and design.weights.sum() == pytest.approx(1)
    assert design.value == pytest.approx(best.value, rel=1e-3) and (np.diff(design.path) < 1e-14).all()
    slopes = kernel(x, before.points) @ before.weights - kernels.Potential(kernel, box)(x)
    assert slopes[design.indices[-1]] == pytest.approx(np.delete(slopes, before.indices).min(), abs=1e-10)


def test_a_product_of_one_plus_kernels_sums_the_discrepancies_of_all_projections(rng):
    x, sides, lengths = rng.random((7, 3)), np.array([1, 2, 3.0]), np.array([0.2, 0.5, 1])
    kernel = 2 * math.prod((1 + kernels.Matern(1.5, length)).on([axis]) for axis, length in enumerate(lengths))
    assert kernels.Potential(kernel, box := cd.Uniform(np.zeros(3), sides)).exact
    subsets = [list(axes) for size in (1, 2, 3) for axes in combinations(range(3), size)]
    parts = [
        cd.metrics.squared_mmd(
            kernels.Matern(1.5, lengths[a], separable=True), cd.Uniform(0 * sides[a], sides[a]), x[:, a]
        )
        for a in subsets
    ]
    assert cd.metrics.squared_mmd(kernel, box, x) == pytest.approx(2 * sum(parts))


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.Gaussian(0.15, variance=3),
        kernels.Triangular(0.4, separable=True),
        kernels.Exponential([0.2, 0.3], separable=True),
    ],
)
def test_the_mmd_bounds_the_covering_radius(kernel, rng):
    box, probes, x = cd.Uniform([0, 0], 1), cd.grid(41, dim=2).points, cd.grid(40, dim=2).points
    assert 1 / 80 <= cd.metrics.covering_bound(kernel, box, x) < 1
    for points in (x[rng.random(1600) < share] for share in (0.1, 0.5, 0.9)):
        assert cd.metrics.covering_bound(kernel, box, points) >= cdist(probes, points, "chebyshev").min(axis=1).max()


def test_the_gaussian_covering_bound_is_the_papers_formula():
    theta, box, x = 30, cd.Uniform([0, 0], 1), cd.grid(9, dim=2)
    kernel = kernels.Gaussian((2 * theta) ** -0.5)
    corner = np.pi / theta * (math.erf(theta**0.5) / 2) ** 2
    bound = np.sqrt(-np.log(corner - cd.metrics.squared_mmd(kernel, box, x) ** 0.5) / theta)
    assert cd.metrics.covering_bound(kernel, box, x) == pytest.approx(bound)
    with pytest.raises(cd.InputError, match="no bound"):
        cd.metrics.covering_bound(MATERN, box, x)


def test_the_second_form_of_the_compound_criterion(rng):
    x, field = rng.random((8, 2)), cd.RandomField(kernels.Exponential([0.5, 1]), trend="linear")
    a, b = map(np.linalg.det, field.information(x[:6]))
    criterion = exact.Compound(field, x, alpha=[0.2, 0.9], weights=[1, 3], form="variance")
    assert criterion.value(range(6)) == pytest.approx(a ** (-0.2 / 3) * b**-0.4 + 3 * a**-0.3 * b**-0.05)


@pytest.fixture
def blur(rng):
    t = cd.grid(40).points
    matrix = np.exp(-0.5 * ((t - t.T) / 0.05) ** 2) / 40
    return matrix, matrix @ np.sin(np.pi * t[:, 0]) + 1e-3 * rng.normal(size=40)


@pytest.mark.parametrize("unit", [1, 1e-5])
def test_spectral_cut_off_is_the_truncated_svd(blur, unit):
    matrix, data = (one * unit for one in blur)
    left, values, right = np.linalg.svd(matrix)
    fits = np.cumsum(right.T * (data @ left / values), axis=1).T
    misfits = ((fits @ matrix.T - data) ** 2).sum(axis=1)[:30]
    for strength, noise, rank in [
        (values[7] * values[8], None, 8),
        ("gcv", None, np.argmin(misfits / (39 - np.arange(30)) ** 2) + 1),
        ("discrepancy", (1e-3 * unit) ** 2, np.argmax(misfits <= 40 * (1e-3 * unit) ** 2) + 1),
    ]:
        fit = cd.fredholm_fit(matrix, data, strength=strength, noise=noise, cutoff=True)
        assert fit.weights == pytest.approx(fits[rank - 1], abs=1e-7)
    cut, damped = (cd.fredholm_fit(matrix, data, strength="lcurve", cutoff=one).strength for one in (True, False))
    assert 0.1 < cut / damped < 10
    with pytest.raises(cd.InputError, match="cutoff"):
        cd.fredholm_fit(matrix, data, domain="nonnegative", cutoff=True)


def test_a_cut_off_keeps_the_total_the_offset_and_what_the_penalty_ignores(blur):
    options = {"penalty": cd.penalties.Derivative(cd.grid(40)), "offset": True, "domain": "affine", "cutoff": True}
    fit = cd.fredholm_fit(blur[0], blur[1], **options)
    assert fit.weights.sum() == pytest.approx(1)
    assert fit.residuals @ fit.residuals == pytest.approx(fit.path["misfit"][fit.path["strength"] == fit.strength][0])


def test_the_gradient_method_takes_logarithmically_many_inner_products(monkeypatch, rng):
    matrix = (rng.normal(size=(60, 40)) * np.geomspace(1e-4, 1, 40)) @ rng.normal(size=(40, 40))
    calls, misfit = [], cd.Misfit(matrix, rng.normal(size=60))
    monkeypatch.setattr(_gradient, "_inner", lambda left, right: calls.append(1) or float(left @ right))
    counts = []
    for steps in (100, 1000, 10_000):
        assert cd.DesignProblem(misfit, domain="free").solve("gradient", max_iter=steps).iterations == steps
        counts.append(len(calls))
        calls.clear()
    assert np.diff(counts).max() < 100


@pytest.mark.parametrize("noise", [1e-12, 100])
def test_a_cut_at_the_end_of_the_spectrum_warns(blur, noise, rng):
    matrix, data = np.vstack([blur[0]] * 2), np.r_[blur[1], blur[1] + 1e-3 * rng.normal(size=40)]
    with pytest.warns(cd.DesignWarning, match="no inner choice"):
        cd.fredholm_fit(matrix, data, strength="discrepancy", noise=noise, cutoff=True)


def test_errors_lost_beside_a_prior_get_a_warning_and_no_bound():
    field = cd.RandomField(kernels.Gaussian(0.3), trend="constant", trend_covariance=1e7)
    with pytest.warns(cd.DesignWarning, match="rounding"):
        design = cd.kriging_design(field, np.linspace(0, 1, 14), 12, target=np.linspace(0.01, 0.99, 30))
    assert design.lower_bound is None


@pytest.mark.parametrize("call", [cd.herd, cd.mmd_design])
def test_a_box_of_candidates_is_refused_beside_a_target(call):
    with pytest.raises(cd.InputError, match="finite set"):
        call(MATERN, cd.Uniform(0, 1), 3, candidates=cd.Uniform(0, 1))
