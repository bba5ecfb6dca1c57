"""The bound of a branch in which some runs are fixed."""

from types import SimpleNamespace

import numpy as np
import pytest

from convexdesign import exact
from convexdesign._support.runtime import Deadline
from convexdesign.search.bounds._tree import ROOT_PERSISTENCE, Branch, Tree

PRICES = np.array([0.0, 1, 5, 9])


class TotalPrice(exact.ExactCriterion):
    size = 4

    def value(self, indices):
        return PRICES[indices].sum()

    def minorant(self, fixed, free, count):
        return SimpleNamespace(value=lambda x: self.value(fixed) + PRICES[free] @ x, gradient=lambda x: PRICES[free])


def test_fixed_runs_use_up_a_part_of_the_budget():
    rules = exact.Rules(np.arange(4), cost=[2, 3, 1, 1], budget=4)
    tree = Tree.of(TotalPrice(), rules, np.array([0, 3]), lambda value: 0.0, Deadline())
    branch = Branch(-np.inf, np.array([0]), np.array([1, 2, 3]), np.ones(3), np.ones(3))
    bound, _ = tree.bounded(branch, ROOT_PERSISTENCE._replace(gain_share=1e-9))
    # What is left of the budget buys half a run each at candidates 1 and 2.
    assert bound.value == pytest.approx((1 + 5) / 2)
