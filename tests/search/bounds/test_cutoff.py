"""A branch stays open while it may hold a design that is better by more than the accepted gap."""

from types import SimpleNamespace

import numpy as np
import pytest

from convexdesign import exact
from convexdesign._support.runtime import Deadline
from convexdesign.search.bounds._branching import branch_and_bound


class TotalPrice(exact.ExactCriterion):
    """Its minorant is exact, so no slack in a bound can hide a branch that is closed too soon."""

    def __init__(self, prices):
        self.prices = prices
        self.size = len(prices)

    def value(self, indices):
        return self.prices[indices].sum()

    def minorant(self, fixed, free, count):
        prices = self.prices[free]
        return SimpleNamespace(value=lambda x: self.value(fixed) + prices @ x, gradient=lambda x: prices)


@pytest.mark.parametrize("level", [-1.0, 1.0])
def test_a_design_that_is_only_slightly_better_is_found(level):
    prices = level + 1e-5 * np.array([3, 0, 4, 1, 2])
    rules = exact.Rules(np.arange(5))
    second_best = np.array([1, 4])
    design, bound = branch_and_bound(
        TotalPrice(prices), rules, second_best, None, 1e-6, abs, Deadline(), n_jobs=1, progress=False
    )

    optimum = prices[1] + prices[3]
    assert sorted(design) == [1, 3]
    assert optimum - 1e-6 * abs(optimum) <= bound <= optimum
