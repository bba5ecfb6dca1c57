"""The batched formulas of log determinants and traces agree with their definitions."""

import numpy as np
import pytest
from numpy.linalg import inv, slogdet

import convexdesign as cd
from convexdesign import criteria

LEADING = (2, 3)
WIDTH = 4
RUNS = 6


def gram(factors):
    return np.einsum("...kri,...krj->...ij", factors, factors)


@pytest.fixture(params=[1, 2], ids=["one response", "two responses"])
def factors(request, rng):
    return rng.normal(size=(*LEADING, RUNS, request.param, WIDTH))


@pytest.fixture(params=["determinant", "subset", "trace"])
def formulas_and_definition(request, rng):
    interest = rng.normal(size=(*LEADING, WIDTH, 2))
    if request.param == "determinant":
        return criteria.DeterminantFormulas(), lambda M: -slogdet(M)[1]
    if request.param == "subset":
        return criteria.DeterminantFormulas(interest), lambda M: slogdet(interest.mT @ inv(M) @ interest)[1]
    return criteria.TraceFormulas(interest), lambda M: np.einsum("...ii->...", interest.mT @ inv(M) @ interest)


def test_values_and_sensitivities(factors, formulas_and_definition, rng):
    formulas, definition = formulas_and_definition
    weights = rng.uniform(0.5, 2, RUNS)
    matrices = criteria.information_matrices(factors, weights)
    assert matrices == pytest.approx(gram(factors * np.sqrt(weights)[:, None, None]))
    roots, regular = criteria.inverse_roots(matrices)
    assert regular.all()
    assert formulas.values(roots) == pytest.approx(definition(matrices))

    step = 1e-6 * gram(factors[..., [2], :, :])
    slopes = (definition(matrices + step) - definition(matrices - step)) / 2e-6
    assert criteria.sensitivities(factors, formulas.directions(roots))[..., 2] == pytest.approx(-slopes, rel=1e-4)


@pytest.mark.parametrize("by_inverse", [False, True])
def test_exchanges(factors, formulas_and_definition, by_inverse, rng):
    formulas, definition = formulas_and_definition
    matrices = criteria.information_matrices(factors)
    removed = factors[..., :2, :, :]
    added = rng.normal(size=factors.shape)
    if by_inverse:
        amounts = np.ones(2)
        ratios, changes = formulas.exchanges_by_inverse(inv(matrices), removed, added)
    else:
        amounts = np.array([0.3, 0.8])
        roots, _ = criteria.inverse_roots(matrices)
        ratios, changes = formulas.exchanges(roots, removed, added, amounts[:, None])

    for i, j in np.ndindex(2, RUNS):
        after = matrices + amounts[i] * (gram(added[..., [j], :, :]) - gram(removed[..., [i], :, :]))
        assert ratios[..., i, j] == pytest.approx(np.linalg.det(after) / np.linalg.det(matrices))
        assert changes[..., i, j] == pytest.approx(definition(after) - definition(matrices))


def test_the_inverse_after_an_exchange(factors, rng):
    after = factors.copy()
    after[..., 0, :, :] = rng.normal(size=after[..., 0, :, :].shape)
    updated = criteria.exchanged_inverses(inv(gram(factors)), factors[..., 0, :, :], after[..., 0, :, :])
    assert updated == pytest.approx(inv(gram(after)))


def test_only_clearly_regular_matrices_count_as_regular():
    nearly_singular = [[1, 1], [1, 1 + 1e-14]]
    rounding_on_the_diagonal = np.diag([1, 1e-30])
    unequal_units = np.diag([1, 1e-15])
    factorable = [nearly_singular, rounding_on_the_diagonal, unequal_units]
    assert criteria.inverse_roots(np.array(factorable))[1].tolist() == [False, False, True]
    roots, regular = criteria.inverse_roots(np.array([*factorable, np.zeros((2, 2)), np.diag([1, -1])]))
    assert regular.tolist() == [False, False, True, False, False]
    assert roots[2] @ roots[2].T == pytest.approx(inv(unequal_units))


def test_a_root_for_some_functions_is_not_used_for_others():
    criterion = cd.GOptimality(np.vander([-1, 0, 1], 3))
    ends = np.array([0.5, 0, 0.5])
    at_one_end = criteria.piece_of(criterion).mixture(np.array([0]), np.array([1.0]))
    assert at_one_end.value(ends) == pytest.approx(2)
    assert criterion.value(ends) == np.inf
    assert at_one_end.value(ends) == pytest.approx(2)
