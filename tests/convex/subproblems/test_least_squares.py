"""Least squares on signed weights and on the simplex, against the pseudo-inverse and against trying every support."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg

from convexdesign.convex.subproblems import (
    Factorized,
    SignedFit,
    _simplex,
    nonnegative_least_squares,
    simplex_least_squares,
    simplex_quadratic_program,
)


def matrix_of_rank(rank, rng):
    """A (9, 6) matrix with columns of different sizes."""
    return rng.normal(size=(9, rank)) @ rng.normal(size=(rank, 6)) * np.geomspace(0.1, 10, 6)


def least_norm_fit(matrix, data, affine):
    size = matrix.shape[1]
    if not affine:
        return np.linalg.pinv(matrix, rcond=1e-10) @ data
    centre = np.full(size, 1 / size)
    plane = linalg.null_space(np.ones((1, size)))
    return centre + plane @ np.linalg.pinv(matrix @ plane, rcond=1e-10) @ (data - matrix @ centre)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("rank", [3, 6])
def test_a_signed_fit_is_the_minimiser_of_least_norm(rank, affine, rng):
    matrix = matrix_of_rank(rank, rng)
    data = rng.normal(size=9)
    fit = SignedFit(matrix, data, affine)
    expected = least_norm_fit(matrix, data, affine)
    assert fit.solution() == pytest.approx(expected, abs=1e-8)

    equal = np.full(6, 1 / 6)
    rise = np.sum((matrix @ equal - data) ** 2) - np.sum((matrix @ expected - data) ** 2)
    assert fit.excess(equal) == pytest.approx(rise)


def test_a_factorisation_spans_the_columns_and_lifts_coordinates(rng):
    matrix = matrix_of_rank(4, rng)
    factors = Factorized(matrix)
    assert factors.rank == 4
    assert factors.span @ factors.span.T @ matrix == pytest.approx(matrix)
    coordinates = rng.normal(size=(4, 2))
    assert matrix @ factors.lifted(coordinates) == pytest.approx(factors.span @ coordinates)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_a_huge_row_acts_as_a_constraint_and_does_not_drown_the_data(unit, rng):
    matrix = unit * rng.normal(size=(9, 6))
    data = rng.normal(size=9)
    fit = SignedFit(np.vstack([matrix, np.full(6, 1e20 * unit)]), np.r_[data, 0], affine=False)
    plane = linalg.null_space(np.ones((1, 6)))
    expected = plane @ np.linalg.pinv(matrix @ plane) @ data
    assert fit.factors.rank == 6
    assert unit * fit.factors.lifted(np.r_[data, 0] @ fit.factors.span) == pytest.approx(unit * expected)


@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_a_column_that_is_only_the_rounding_of_its_terms_has_no_rank(unit, rng):
    matrix = unit * rng.normal(size=(9, 3)) * [1, 1, 1e-17]
    assert Factorized(matrix).rank == 3
    assert Factorized(matrix, sizes=np.full(3, unit)).rank == 2


def test_the_rank_ends_at_a_cliff_but_not_on_a_slope(rng):
    left, _ = np.linalg.qr(rng.normal(size=(9, 4)))
    right, _ = np.linalg.qr(rng.normal(size=(4, 4)))
    assert Factorized(left * [1, 1, 1, 1e-13] @ right).rank == 3
    assert Factorized(left * [1, 1e-4, 1e-9, 1e-13] @ right).rank == 4


def minimiser_by_enumeration(hessian, linear, on_simplex):
    """Minimise w' hessian w / 2 + linear' w over w >= 0, by solving on every support."""
    size = len(linear)
    bordered = np.block([[hessian, np.ones((size, 1))], [np.ones(size), 0]])
    right = np.r_[-linear, 1]
    candidates = []
    for count in range(1, size + 1):
        for support in combinations(range(size), count):
            unknowns = [*support, size] if on_simplex else list(support)
            solved = np.zeros(size + 1)
            solved[unknowns] = np.linalg.solve(bordered[np.ix_(unknowns, unknowns)], right[unknowns])
            if solved[:size].min() >= 0:
                candidates.append(solved[:size])
    return min(candidates, key=lambda w: w @ hessian @ w / 2 + linear @ w)


@pytest.mark.parametrize(("method", "on_simplex"), [(nonnegative_least_squares, False), (simplex_least_squares, True)])
def test_least_squares_without_negative_weights(method, on_simplex, rng):
    matrix = matrix_of_rank(6, rng)
    data = rng.normal(size=9)
    expected = minimiser_by_enumeration(matrix.T @ matrix, -data @ matrix, on_simplex)
    assert 1 < np.count_nonzero(expected) < 6
    assert method(matrix, data) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_pivoting_and_its_fallback_solve_a_quadratic_program_on_the_simplex(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, 6))
    hessian = root.T @ root
    slope = 3 * rng.normal(size=6)
    weights = rng.dirichlet(np.ones(6))
    expected = minimiser_by_enumeration(hessian, slope - hessian @ weights, on_simplex=True)
    assert _simplex._by_block_pivoting(hessian, slope, weights) == pytest.approx(expected, abs=1e-10)
    monkeypatch.setattr(_simplex, "_MAX_IDLE_SUPPORTS", 0)
    assert simplex_quadratic_program(hessian, slope, weights) == pytest.approx(expected, abs=1e-10)
