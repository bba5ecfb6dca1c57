import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels as k

KERNEL = k.Matern(1.5, 0.3, separable=True)


def uneven(rng):
    return cd.Measure(rng.random((60, 2)), rng.random(60) / 20)


@pytest.mark.parametrize("on_grid", [True, False])
def test_eigenpairs_solve_the_integral_equation_everywhere(on_grid, rng):
    target, off = cd.grid([6, 9]) if on_grid else uneven(rng), rng.random((5, 2))
    spectrum = cd.RandomField(KERNEL).spectrum(target, rank=10)
    modes = spectrum(target)
    assert spectrum.eigenvalues == pytest.approx(
        np.sort(np.linalg.eigvals(KERNEL(target) * target.weights).real)[::-1][:10]
    )
    assert modes.T * target.weights @ modes == pytest.approx(np.eye(10), abs=1e-10)
    for at in (target, off):
        assert KERNEL(at, target) * target.weights @ modes == pytest.approx(
            spectrum(at) * spectrum.eigenvalues, abs=1e-12
        )


def test_published_spectra(square):
    sums = [square.field.spectrum(square.target, rank=rank).eigenvalues.sum() for rank in (7, 15, 22)]
    assert sums == pytest.approx([0.448388, 0.666548, 0.764838], abs=5e-7)
    reduced = cd.RandomField(square.field.kernel, trend="linear").spectrum(square.target, rank=19)
    assert reduced.residual == pytest.approx(0.2370383, abs=5e-8)
    points = cd.grid(37, dim=2).points
    r = np.linalg.norm(points - 0.5, axis=1)
    target = cd.Measure(points, ((1 - r) ** 1.5 * (1 + np.cos(4 * np.pi * np.minimum(2 * r, 1))) + 0.2) / 37**2)
    whole = cd.RandomField(k.Matern(1.5, 0.12, separable=True)).spectrum(target)
    assert whole.total == pytest.approx(0.7455805, abs=5e-8)
    ratios = np.cumsum(whole.eigenvalues)[[119, 256, 999]] / whole.total
    assert ratios == pytest.approx([0.9602847, 0.9900167, 0.9999658], abs=5e-8)


def test_ties_are_cut_alike_by_every_route_and_kept_together_by_ratio(rng):
    target = cd.grid(11, dim=2)
    expected = cd.RandomField(KERNEL).spectrum(target, rank=2)(target)
    dense = cd.RandomField(k.Function(KERNEL.matrix)).spectrum(rng.permutation(target.points), rank=2)
    assert dense(target) == pytest.approx(expected, abs=1e-8)
    assert cd.RandomField(KERNEL).spectrum(target, ratio=dense.ratio - 0.01).rank == 3


def test_large_sets_get_a_flagged_approximation():
    kernel, target = k.Gaussian(0.2), cd.grid(75, dim=2)
    exact = cd.RandomField(kernel).spectrum(target, rank=6)
    rough = cd.RandomField(k.Function(kernel.matrix)).spectrum(target, rank=6)
    assert exact.exact and not rough.exact
    assert rough.eigenvalues == pytest.approx(exact.eigenvalues, rel=1e-7)
    assert rough([[0.3, 0.2]])[0, 0] == pytest.approx(exact([[0.3, 0.2]])[0, 0], rel=1e-6)


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_truncation_bounds(trend, rng):
    field, target, sites = cd.RandomField(KERNEL, trend=trend), uneven(rng), rng.random((7, 2))
    exact = field.imse(sites, target)
    for rank in (1, 8, 30):
        truncated = field.imse(sites, target, rank=rank)
        assert truncated <= exact <= truncated + field.spectrum(target, rank=rank).residual
    assert field.imse(sites, target, rank=field.spectrum(target).rank) == pytest.approx(exact)


def test_theorem_6_1_reduction_leaves_kriging_unchanged(rng):
    sites, at = rng.random((7, 2)), rng.random((5, 2))
    reduced = k.Reduced(KERNEL, uneven(rng), trend=lambda x: literal.trend_matrix("linear", x))
    for ours, plain in zip(
        *(literal.kriging(kernel, "linear", sites, at) for kernel in (reduced, KERNEL)), strict=True
    ):
        assert ours == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize(
    ("trend", "options"),
    [
        (None, {}),
        ("linear", {}),
        ("linear", {"trend_covariance": 2.0}),
        ("linear", {"method": "direct"}),
        ("linear", {"method": "direct", "trend_covariance": [1, 2, 3]}),
    ],
)
def test_the_a_criterion_is_the_imse_of_the_truncated_model(trend, options, rng):
    field, target, chosen = cd.RandomField(KERNEL, trend=trend, noise=0.01), uneven(rng), np.arange(9)
    model, spectrum = field.linearize(target, rank=8, **options), field.spectrum(target, rank=8, **options)

    def truncated(x, y=None):
        y = x if y is None else y
        gram = spectrum(x) * spectrum.eigenvalues @ spectrum(y).T
        if len(options) == 2:
            gram += literal.trend_matrix(trend, x) * options["trend_covariance"] @ literal.trend_matrix(trend, y).T
        return gram

    unknown = None if "trend_covariance" in options else trend
    covariance = literal.kriging(truncated, unknown, target.points[chosen], target.points, model.noise[chosen])[1]
    value = cd.AOptimality(model, n=9).value(np.bincount(chosen, minlength=60) / 9)
    assert value == pytest.approx(target.weights @ covariance.diagonal())
    even = field.linearize(target, rank=8, errors="homoscedastic", **options)
    assert np.ptp(even.noise) == 0
    assert target.weights @ even.noise == pytest.approx(target.weights @ model.noise)


def test_refusals():
    field = cd.RandomField(KERNEL)
    for options, message in [({}, "Give rank"), ({"rank": 10}, "rank 9"), ({"ratio": 2}, "at most 1")]:
        with pytest.raises(cd.InputError, match=message):
            field.linearize(cd.grid(3, dim=2), **options)


def test_a_trend_costs_one_sum_over_a_large_target(rng):
    counts = []

    def counted(x, y):
        counts.append(len(x) * len(y))
        return cd.kernels.Gaussian(0.1).matrix(x, y)

    points = rng.random((9000, 2))
    spectrum = cd.RandomField(counted, trend="linear").spectrum(points, rank=5)
    assert sum(counts) < 0.8 * len(points) ** 2
    mixed = np.vstack([points[:150], points[150:300] + 1e-12])
    assert spectrum(mixed) == pytest.approx(spectrum(points)[:300], abs=1e-6)
