"""Batches of like models give the values, gradients and Hessians of their definitions."""

from typing import NamedTuple

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import piece_of
from convexdesign.criteria.information import _batches

SIZE = 7
MODELS = 9
RUNS = 3
EVERY = np.arange(SIZE)
SOME = np.array([5, 0, 3])
FUNCTIONS = np.array([[1.0, -1, 0], [0.5, 0, 2]])


class Case(NamedTuple):
    """A criterion, and its value and derivatives at some weights by the textbook formulas."""

    criterion: cd.Criterion
    value: float
    gradient: np.ndarray
    hessian: np.ndarray
    tolerance_scale: float


def drawn_case(kind, responses, weights, rng):
    """A multiple of a criterion plus a constant, for a model with unequal noise and a prior."""
    regressors = rng.normal(size=(SIZE, responses, 3))
    noise = rng.uniform(0.5, 2, SIZE)
    prior = rng.uniform(0.1, 1, 3)
    factor = rng.uniform(0.2, 3)
    constant = rng.normal()
    model = cd.LinearModel(regressors, noise=noise, prior_precision=prior)

    elementary = np.einsum("n,nri,nrj->nij", RUNS / noise, regressors, regressors)
    covariance = np.linalg.inv(np.tensordot(weights, elementary, 1) + np.diag(prior))
    relative = covariance @ elementary
    if kind == "D":
        criterion = cd.DOptimality(model, n=RUNS)
        value = np.log(np.linalg.det(covariance))
        gradient = -np.einsum("aii->a", relative)
        hessian = np.einsum("aij,bji->ab", relative, relative)
        scale = 1
    else:
        functions = np.eye(3) if kind == "A" else FUNCTIONS
        criterion = cd.AOptimality(model, n=RUNS, parameters=functions)
        weighted = covariance @ functions.T @ functions
        value = np.trace(weighted)
        gradient = -np.einsum("aij,ji->a", relative, weighted)
        hessian = 2 * np.einsum("aij,bjk,ki->ab", relative, relative, weighted)
        scale = value
    return Case(
        factor * criterion + constant, factor * value + constant, factor * gradient, factor * hessian, factor * scale
    )


@pytest.fixture
def weights(rng):
    weights = rng.uniform(0.05, 0.3, SIZE)
    weights[3] = 0
    return weights


@pytest.fixture(params=[(kind, responses) for kind in ("D", "A", "L") for responses in (1, 2)], ids=str)
def cases(request, weights, rng):
    kind, responses = request.param
    return [drawn_case(kind, responses, weights, rng) for _ in range(MODELS)]


def family_of(cases):
    family = piece_of(cd.WorstCase([case.criterion for case in cases]))
    assert isinstance(family.mixture(SOME, np.ones(3)), _batches.Stacked)
    return family


def count_batches(total):
    return sum(isinstance(part, _batches.Stacked) for part in total.parts)


def assert_is_the_sum(criterion, weights, cases, shares):
    value = np.dot(shares, [case.value for case in cases])
    gradient = np.dot(shares, [case.gradient for case in cases])
    hessian = np.tensordot(shares, [case.hessian for case in cases], 1)
    scale = np.dot(shares, [case.tolerance_scale for case in cases])
    assert criterion.value(weights) == pytest.approx(value, rel=1e-10)
    assert criterion.gradient(weights) == pytest.approx(gradient, rel=1e-10)
    assert criterion.hessian(weights, SOME) == pytest.approx(hessian[np.ix_(SOME, SOME)], rel=1e-10)
    assert criterion.tolerance_scale(weights) == pytest.approx(scale, rel=1e-10)


def test_each_member_has_its_own_value_and_gradient(cases, weights):
    family = family_of(cases)
    family.values(2 * weights)  # The factorisation that this leaves behind must not be used again.
    assert family.values(weights) == pytest.approx([case.value for case in cases], rel=1e-10)
    members = np.array([6, 1])
    expected = np.array([cases[k].gradient[SOME] for k in members])
    assert family.slopes(weights, members, SOME) == pytest.approx(expected, rel=1e-10)


def test_a_mixture_is_the_weighted_sum_of_its_members(cases, weights):
    members = np.array([7, 2, 4])
    shares = np.array([0.5, 0.2, 1.3])
    mixture = family_of(cases).mixture(members, shares)
    assert_is_the_sum(mixture, weights, [cases[k] for k in members], shares)


@pytest.mark.parametrize("block_entries", [2**19, 100])
def test_a_batched_sum_is_the_sum_in_one_block_or_many(cases, weights, block_entries, monkeypatch):
    monkeypatch.setattr(_batches, "_BLOCK_ENTRIES", block_entries)
    total = sum(case.criterion for case in cases).restricted_to(EVERY, np.zeros(SIZE))
    assert count_batches(total) == len(total.parts) == 1
    assert_is_the_sum(total, weights, cases, np.ones(MODELS))


def test_a_restricted_batch_follows_the_chain_rule(cases, weights):
    free = np.array([1, 4, 6])
    unit = np.array([2.0, 0.5, 3.0])
    base = weights.copy()
    base[free] /= 2
    at = base[free] / unit
    total = sum(case.criterion for case in cases).restricted_to(free, base, unit)
    gradient = sum(case.gradient for case in cases)[free]
    hessian = sum(case.hessian for case in cases)[np.ix_(free, free)]
    assert count_batches(total) == 1
    assert total.value(at) == pytest.approx(sum(case.value for case in cases), rel=1e-10)
    assert total.gradient(at) == pytest.approx(unit * gradient, rel=1e-10)
    assert total.hessian(at, np.arange(3)) == pytest.approx(np.outer(unit, unit) * hessian, rel=1e-10)


def test_unlike_models_go_into_separate_batches(weights, rng):
    cases = []
    for kind, responses, count in [("D", 1, MODELS), ("A", 1, MODELS), ("D", 2, MODELS), ("L", 1, 2)]:
        cases += [drawn_case(kind, responses, weights, rng) for _ in range(count)]
    total = sum(case.criterion for case in cases).restricted_to(EVERY, np.zeros(SIZE))
    assert count_batches(total) == 3
    assert_is_the_sum(total, weights, cases, np.ones(len(cases)))


@pytest.mark.parametrize("kind", [cd.DOptimality, cd.AOptimality])
def test_a_singular_batch_is_infinite_and_has_no_derivatives(kind, rng):
    total = sum(kind(rng.normal(size=(SIZE, 3))) for _ in range(MODELS)).restricted_to(EVERY, np.zeros(SIZE))
    two_points = np.array([0.5, 0.5, 0, 0, 0, 0, 0])
    assert count_batches(total) == 1
    assert total.value(two_points) == np.inf
    assert total.gradient(two_points) is None
    assert total.hessian(two_points, SOME) is None
