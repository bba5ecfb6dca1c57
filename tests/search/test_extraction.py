"""From a measure to points (Gauthier and Pronzato 2017)."""

from itertools import permutations

import numpy as np
import pytest

import convexdesign as cd


def test_the_published_extraction(square):
    solution = cd.DesignProblem(square.criterion).solve()
    extraction = cd.extract(square.criterion, solution)
    assert extraction.suggested_n == len(extraction.indices) == 24
    assert square.field.imse(extraction.points, square.target) == pytest.approx(0.3118438, abs=5e-8)

    descended = cd.heuristics.exchange(cd.exact.IMSE(square.field, square.target), extraction.indices)
    assert descended.value == pytest.approx(0.3098705, abs=5e-8)


def test_the_published_extraction_in_four_dimensions():
    field = cd.RandomField(cd.kernels.Matern(1.5, 0.35, separable=True))
    target = cd.grid(9, dim=4)
    criterion = cd.AOptimality(field.linearize(target, rank=31), n=31)
    solution = cd.DesignProblem(criterion).solve()
    assert solution.value == pytest.approx(0.14194493, abs=5e-9)
    assert len(solution.support) == 104

    extraction = cd.extract(criterion, solution)
    assert extraction.suggested_n == 40
    assert field.imse(extraction.points, target) == pytest.approx(0.3991396, abs=5e-8)


def test_the_path_is_algorithm_1(rng):
    criterion = cd.AOptimality(cd.LinearModel(rng.normal(size=(8, 3)), prior_precision=1))
    weights = rng.dirichlet(np.ones(8))
    extraction = cd.extract(criterion, weights, n=2)

    unit = np.eye(8)
    for size, value in zip(extraction.sizes, extraction.path, strict=True):
        assert value == pytest.approx(criterion.value(weights))
        support = np.flatnonzero(weights)
        if size == 2:
            assert extraction.indices.tolist() == support.tolist()
            assert extraction.weights == pytest.approx(weights[support])
        merges = []
        for source, target in permutations(support, 2):
            merges.append(weights + weights[source] * (unit[target] - unit[source]))
        weights = min(merges, key=criterion.value, default=None)


def test_a_small_support_gains_the_best_point_with_an_equal_share(rng):
    criterion = cd.AOptimality(cd.LinearModel(rng.normal(size=(40, 3)), prior_precision=1))
    weights = np.zeros(40)
    weights[:2] = [0.7, 0.3]
    options = [(2 * weights + unit) / 3 for unit in np.eye(40)[2:]]
    best = min(options, key=criterion.value)

    extraction = cd.extract(criterion, weights, n=3)
    assert extraction.indices.tolist() == np.flatnonzero(best).tolist()
    assert extraction.weights == pytest.approx(best[best > 0])


def test_exactly_n_points_or_a_reason():
    criterion = cd.DOptimality(np.vander(np.linspace(-1, 1, 9), 3))
    solution = cd.DesignProblem(criterion).solve()
    indices = set(cd.extract(criterion, solution, n=6).indices)
    assert {0, 4, 8} < indices
    assert len(indices) == 6

    for n, message in [(2, "too few points"), (10, "only 9 candidates"), (0, "whole number")]:
        with pytest.raises(cd.InputError, match=message):
            cd.extract(criterion, solution, n=n)
