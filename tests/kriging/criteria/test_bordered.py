"""The bordered matrix, its cache of rows, and the system of a design."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.criteria import _bordered, _row_cache
from convexdesign.kriging.criteria._bordered import BorderedMatrix, DesignSystem

FIELD = cd.RandomField(kernels.Matern(1.5, 0.4, variance=3), trend="linear")


def test_a_full_cache_forgets_only_the_rows_that_are_not_wanted(monkeypatch):
    monkeypatch.setattr(_row_cache, "_MOST_CACHED_ENTRIES", 8)
    matrix = np.arange(16.0).reshape(4, 4)
    cache = _row_cache.RowCache(4)
    computed = []

    def compute_rows(indices):
        computed.extend(indices)
        return matrix[indices]

    for wanted in ([2, 0, 2], [0, 1], [1, 3], [0]):
        assert np.array_equal(cache.get(np.array(wanted), compute_rows), matrix[wanted])
    assert computed == [2, 0, 1, 3, 0]


def test_the_errors_of_an_addition_follow_from_the_inverse_of_the_larger_system(rng):
    matrix = BorderedMatrix(FIELD, rng.random((7, 2)), rng.random(7))
    scale = matrix.scale
    system = DesignSystem(matrix, np.arange(4))
    weights, variances = system.predict(np.array([6]))
    magnified = 1e4
    reach = 2.0
    errors = system.score_errors(weights, variances, magnified, reach)

    inverse = DesignSystem(matrix, np.array([0, 1, 2, 3, 6])).inverse
    diagonal = np.abs(inverse.diagonal())
    squared_weights = 1 + scale * diagonal[:5].sum() + reach * scale**2 * (inverse[:5, 5:] ** 2).sum()
    trace_growth = inverse.trace() - system.inverse.trace()
    condition = scale * (np.abs(system.inverse).max() + trace_growth)
    in_units_of_eps = magnified / scale * squared_weights + (1 + reach) * condition
    rounding = _bordered._SCORE_ERROR_MARGIN * np.finfo(float).eps * in_units_of_eps
    assert errors.rounding == pytest.approx([rounding], rel=1e-9, abs=0)

    prior = _bordered._TREND_PRIOR_PRECISION * (scale * diagonal[5:].sum() + 3)
    assert errors.prior == pytest.approx([prior], rel=1e-9, abs=0)


def test_a_design_that_repeats_an_index_has_a_huge_but_finite_inverse(rng):
    matrix = BorderedMatrix(cd.RandomField(kernels.Exponential(0.4)), rng.random((3, 2)), np.zeros(3))
    assert 1e12 < DesignSystem(matrix, np.array([1, 1])).condition < np.inf
