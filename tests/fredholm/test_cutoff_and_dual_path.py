"""The spectral cut-off against the truncated SVD, and the path of non-negative ridge fits against a plain solve."""

import declared
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import squares_of
from convexdesign.fredholm._ridge import NonnegativeRidge


@pytest.fixture
def blur(rng):
    """A Gaussian blur on 40 cells, and the noisy data that it gives for half a sine wave."""
    cells = cd.grid(40).points
    matrix = np.exp(-0.5 * ((cells - cells.T) / 0.05) ** 2) / 40
    data = matrix @ np.sin(np.pi * cells[:, 0]) + 1e-3 * rng.normal(size=40)
    return matrix, data


@pytest.mark.parametrize("unit", [1, 1e-5])
def test_spectral_cut_off_is_the_truncated_svd(blur, unit):
    matrix, data = blur
    matrix = matrix * unit
    data = data * unit
    noise = (1e-3 * unit) ** 2

    # Row k of these belongs to the fit of rank k + 1.
    left, singular_values, right = np.linalg.svd(matrix)
    fits = np.cumsum(right.T * (data @ left / singular_values), axis=1).T
    misfits = ((fits @ matrix.T - data) ** 2).sum(axis=1)[:30]
    degrees_of_freedom = 39 - np.arange(30)

    cases = [
        ({"strength": singular_values[7] * singular_values[8]}, 8),
        ({"strength": "gcv"}, np.argmin(misfits / degrees_of_freedom**2) + 1),
        ({"strength": "discrepancy", "noise": noise}, np.argmax(misfits <= 40 * noise) + 1),
    ]
    for options, rank in cases:
        fit = cd.fredholm_fit(matrix, data, cutoff=True, **options)
        assert fit.weights == pytest.approx(fits[rank - 1], abs=1e-7)

    cut = cd.fredholm_fit(matrix, data, strength="lcurve", cutoff=True)
    damped = cd.fredholm_fit(matrix, data, strength="lcurve", cutoff=False)
    assert 0.1 < cut.strength / damped.strength < 10
    with pytest.raises(cd.InputError, match="cutoff"):
        cd.fredholm_fit(matrix, data, domain="nonnegative", cutoff=True)


def test_a_cut_off_keeps_the_total_the_offset_and_what_the_penalty_ignores(blur):
    matrix, data = blur
    penalty = cd.penalties.Derivative(cd.grid(40))
    fit = cd.fredholm_fit(matrix, data, penalty=penalty, offset=True, domain="affine", cutoff=True)
    assert fit.weights.sum() == pytest.approx(1)
    is_chosen = fit.path["strength"] == fit.strength
    assert fit.residuals @ fit.residuals == pytest.approx(fit.path["misfit"][is_chosen][0])


@pytest.mark.parametrize("noise", [1e-12, 100])
def test_a_cut_at_the_end_of_the_spectrum_warns(blur, noise, rng):
    # With every datum measured twice, no rank fits them exactly.
    matrix, data = blur
    matrix = np.vstack([matrix, matrix])
    data = np.r_[data, data + 1e-3 * rng.normal(size=40)]
    with pytest.warns(cd.DesignWarning, match="no inner choice"):
        cd.fredholm_fit(matrix, data, strength="discrepancy", noise=noise, cutoff=True)


@pytest.mark.parametrize("strength", [1e-9, 1e-5, 1.0])
def test_the_dual_path_is_the_non_negative_ridge_fit(strength):
    matrix, data = declared.blur(80, 50)
    misfit = cd.Misfit(matrix, data)
    problem = cd.DesignProblem(misfit + strength * cd.penalties.Ridge(), domain="nonnegative")
    weights = problem.solve().weights
    eigenvalues = np.linalg.svd(matrix[:, weights > 0], compute_uv=False) ** 2
    degrees_of_freedom = (eigenvalues / (eigenvalues + strength)).sum()
    expected = (misfit.value(weights), weights @ weights, degrees_of_freedom)
    assert NonnegativeRidge(squares_of(misfit, 80)).at(strength) == pytest.approx(expected, rel=1e-6)
