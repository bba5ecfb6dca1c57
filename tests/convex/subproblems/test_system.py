"""The structured factorisations, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from convexdesign.convex.subproblems import Curvature, _factorization
from convexdesign.convex.subproblems._factorization import DenseBlock, cholesky_inverse, factorize
from convexdesign.convex.subproblems._system import NewtonSystem, StructuredMatrix


def chain(size):
    """A sparse positive semidefinite matrix that joins each variable to the next."""
    differences = sparse.csr_array(np.diff(np.eye(size), axis=0))
    return sparse.csr_array(differences.T @ differences)


@pytest.mark.parametrize("block_variables", [[], [0, 1, 2], [3, 8, 19]])
@pytest.mark.parametrize(
    ("size", "is_sparse", "is_eliminated"),
    [(20, False, False), (20, True, False), (200, False, True), (600, True, True)],
)
def test_a_structured_matrix_is_inverted(size, is_sparse, is_eliminated, block_variables, rng, monkeypatch):
    diagonal = rng.uniform(0.5, 2, size)
    diagonal[5] = 1e-14  # Woodbury's identity would lose all the digits of this variable.
    columns = rng.normal(size=(size, 3))
    dense = np.diag(diagonal) + columns @ columns.T
    sparse_part = None
    if is_sparse:
        sparse_part = chain(size)
        dense += sparse_part.toarray()
    blocks = []
    if block_variables:
        root = rng.normal(size=(3, 3))
        blocks.append(DenseBlock(np.array(block_variables), root @ root.T))
        dense[np.ix_(block_variables, block_variables)] += root @ root.T
    if is_eliminated:
        monkeypatch.setattr(_factorization, "MAX_DENSE_UNKNOWNS", size - 1)

    right = rng.normal(size=(size, 2))
    inverse = factorize(diagonal, sparse_part, blocks, columns)
    assert dense @ inverse(right) == pytest.approx(right, abs=1e-9)


def test_a_variable_is_eliminated_only_if_its_diagonal_is_not_tiny_against_its_low_rank_part():
    diagonal = np.array([1.0, 1e-3, 1e-9, 1e-15])
    columns = np.array([[100], [100], [1e-3], [1e-3]])
    eliminated = _factorization._variables_to_eliminate(diagonal, None, [], columns)
    assert eliminated.tolist() == [True, False, True, False]


def test_a_singular_matrix_is_regularised_and_an_indefinite_one_refused():
    singular = np.ones((3, 3))
    assert singular @ cholesky_inverse(singular.copy)(np.ones(3)) == pytest.approx(1)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky_inverse(lambda: np.diag([1.0, -1.0]))


@pytest.mark.parametrize("refinements", [0, 1])
@pytest.mark.parametrize("weights", [[0.01, 0.02, 0.03], [0.01, 3, np.inf], [1e14, np.inf, np.inf]])
def test_the_newton_equations_hold_for_light_heavy_and_infinite_weights(weights, refinements, rng):
    root = rng.normal(size=(6, 6))
    factor = rng.normal(size=(6, 2))
    matrix = StructuredMatrix(Curvature(np.ones(6), chain(6), root @ root.T, factor), 7)
    dense = np.pad(np.eye(6) + chain(6).toarray() + root @ root.T + factor @ factor.T, (0, 1))
    rows = rng.normal(size=(3, 7))
    weights = np.array(weights)
    b = rng.normal(size=7)
    e = rng.normal(size=3)

    x, y = NewtonSystem(matrix, rows, weights, usual_size=2.0).solve(b, e, refinements)
    assert matrix.times(x) == pytest.approx(dense @ x)
    assert dense @ x + rows.T @ y == pytest.approx(b, abs=1e-9)
    assert rows @ x - y / weights == pytest.approx(e, abs=1e-9)


def test_refinement_mends_an_inexact_factorisation(rng):
    matrix = StructuredMatrix(Curvature(np.ones(5)), 5)
    rows = rng.normal(size=(2, 5))
    system = NewtonSystem(matrix, rows, np.array([0.1, np.inf]), usual_size=1.0)
    matrix.diagonal = np.full(5, 1.001)
    b = rng.normal(size=5)
    x, y = system.solve(b, np.ones(2), refinements=3)
    assert 1.001 * x + rows.T @ y == pytest.approx(b, abs=1e-10)
