"""Increments and the increment-decrement search (Waldl and Mueller 2023)."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, heuristics

FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.4), trend="constant")


def test_increments_follow_theorem_1_and_corollary_1(rng):
    points = rng.random((13, 2))
    base = [0, 1, 2]
    covariance = FIELD.covariance(points[base], points)
    increments = [list(new) for new in combinations(range(3, 13), 3)]

    def determinant(new):
        return np.linalg.det(covariance[np.ix_(new, new)])

    def explained_variance(new):
        to_target = covariance[new]
        return np.trace(np.linalg.solve(covariance[np.ix_(new, new)], to_target @ to_target.T))

    for kind, gain in [(exact.GeneralizedVariance, determinant), (exact.IMSE, explained_variance)]:
        design = heuristics.increment(kind(FIELD, points), base, 3)
        assert design.indices.tolist() == base + max(increments, key=gain)


def test_nested_designs_extend_one_another():
    criterion = exact.IMSE(FIELD, cd.grid(9, dim=2))
    designs = heuristics.nested_designs(criterion, [4, 9, 10], steps=30)
    assert [len(design) for design in designs] == [4, 9, 10]
    for design in designs:
        assert np.array_equal(design.indices, designs[-1].indices[: len(design)])
    assert designs[0].value > designs[1].value > designs[2].value


def test_a_systematic_search_replaces_a_pair_where_no_swap_helps():
    def value(indices):
        return {(0, 1): 1.0, (4, 5): 0.0}.get(tuple(sorted(indices)), 2.0)

    rules = exact.Rules(np.arange(6))
    assert heuristics.increment_decrement(value, [0, 1], rules=rules, size=1, systematic=True).value == 1
    assert heuristics.increment_decrement(value, [0, 1], rules=rules, size=2, systematic=True).value == 0


def test_the_generalized_variance_search_forms_no_square_matrix(rng):
    shorter_sides = []

    def recording_kernel(x, y):
        shorter_sides.append(min(len(x), len(y)))
        return FIELD.kernel(x, y)

    field = cd.RandomField(recording_kernel, trend="linear")
    criterion = exact.GeneralizedVariance(field, rng.random((6000, 2)), existing=rng.random((2, 2)))
    design = heuristics.increment_decrement(criterion, 6, rounds=3)
    assert criterion.relative
    assert len(design) == 6
    assert max(shorter_sides) <= 100
    assert len(shorter_sides) < 2000


def test_sizes_that_make_no_sense_are_refused():
    criterion = exact.IMSE(FIELD, cd.grid(6))
    with pytest.raises(cd.InputError, match="must increase"):
        heuristics.nested_designs(criterion, [2, 2])
    with pytest.raises(cd.InputError, match="only 2 points to drop"):
        heuristics.increment_decrement(criterion, 2, size=3)
