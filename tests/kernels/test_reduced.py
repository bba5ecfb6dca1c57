"""A reduced kernel is the covariance of a field less its least-squares trend."""

from functools import partial

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

LINEAR = partial(literal.trend_matrix, "linear")


def test_reduction_removes_the_trend(rng):
    measure = cd.Measure(rng.random((30, 2)), rng.random(30))
    at = rng.random((6, 2))
    reduced = kernels.Reduced(kernels.Matern(), measure, trend=LINEAR)
    integrals = (reduced(at, measure) * measure.weights) @ LINEAR(measure.points)
    assert integrals == pytest.approx(0, abs=1e-12)

    fine = cd.grid(4000)
    centred = kernels.Reduced(kernels.Matern(), cd.Uniform(0, 1))
    assert centred([0.3], fine) @ fine.weights == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(("name", "trend"), [("constant", None), ("linear", LINEAR)])
def test_the_covariance_is_that_of_the_residuals(name, trend, rng):
    # So many points that those of the measure, which are the last 20, are looked up among them.
    x = rng.random((110, 2))
    weights = rng.random(20)
    kernel = kernels.Matern(1.5, 0.4)
    basis = literal.trend_matrix(name, x)
    weighted = basis[-20:].T * weights
    to_coefficients = np.linalg.solve(weighted @ basis[-20:], weighted)
    to_residuals = np.eye(110)
    to_residuals[:, -20:] -= basis @ to_coefficients
    expected = to_residuals @ kernel(x) @ to_residuals.T

    reduced = kernels.Reduced(kernel, cd.Measure(x[-20:], weights), trend=trend)
    assert np.allclose(reduced(x), expected, rtol=0, atol=1e-12)
    assert reduced.diagonal(x) == pytest.approx(expected.diagonal())


def test_a_trend_that_the_points_cannot_identify_is_refused():
    with pytest.raises(cd.InputError, match="trend's 3 functions"):
        kernels.Reduced(kernels.Matern(), [[0, 0], [1, 1], [2, 2]], trend=LINEAR)
