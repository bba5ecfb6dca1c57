from itertools import permutations

import numpy as np
import pytest

import convexdesign as cd


def test_the_published_extraction(square):
    extraction = cd.extract(square.criterion, cd.DesignProblem(square.criterion).solve())
    assert extraction.suggested_n == len(extraction.indices) == 24
    assert square.field.imse(extraction.points, square.target) == pytest.approx(0.3118438, abs=5e-8)
    descended = cd.heuristics.exchange(cd.exact.IMSE(square.field, square.target), extraction.indices)
    assert descended.value == pytest.approx(0.3098705, abs=5e-8)


def test_the_published_extraction_in_four_dimensions():
    field, target = cd.RandomField(cd.kernels.Matern(1.5, 0.35, separable=True)), cd.grid(9, dim=4)
    criterion = cd.AOptimality(field.linearize(target, rank=31), n=31)
    solution = cd.DesignProblem(criterion).solve()
    extraction = cd.extract(criterion, solution)
    assert solution.value == pytest.approx(0.14194493, abs=5e-9)
    assert (len(solution.support), extraction.suggested_n) == (104, 40)
    assert field.imse(extraction.points, target) == pytest.approx(0.3991396, abs=5e-8)


def test_the_path_is_algorithm_1(rng):
    criterion = cd.AOptimality(cd.LinearModel(rng.normal(size=(8, 3)), prior_precision=1))
    weights, unit = rng.dirichlet(np.ones(8)), np.eye(8)
    extraction = cd.extract(criterion, weights, n=2)
    for size, value in zip(extraction.sizes, extraction.path, strict=True):
        assert value == pytest.approx(criterion.value(weights))
        assert size != 2 or np.flatnonzero(weights).tolist() == extraction.indices.tolist()
        moves = [weights + weights[a] * (unit[b] - unit[a]) for a, b in permutations(np.flatnonzero(weights), 2)]
        weights = min(moves, key=criterion.value, default=None)


def test_exactly_n_points_or_a_reason():
    criterion = cd.DOptimality(np.vander(np.linspace(-1, 1, 9), 3))
    solution = cd.DesignProblem(criterion).solve()
    assert {0, 4, 8} < set(indices := cd.extract(criterion, solution, n=6).indices) and len(set(indices)) == 6
    for n, message in [(2, "too few points"), (10, "only 9 candidates"), (0, "whole number")]:
        with pytest.raises(cd.InputError, match=message):
            cd.extract(criterion, solution, n=n)
