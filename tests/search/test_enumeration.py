"""The best of all designs, when scores are too rough to tell."""

from itertools import combinations

import limits
import numpy as np
import pytest

from convexdesign import exact
from convexdesign._support.runtime import Deadline
from convexdesign.search import NOTHING, best_of_all

RULES = exact.Rules(np.arange(8), min_distance=1.5)
ROUNDING_OF_VALUES = 1e-3


class RoughState(exact.State):
    scoring = "table"

    def addition_limits(self, columns):
        scores = self.additions(columns) + 3 * np.sin(7.0 * columns)
        return scores, scores - 3, scores + 3


class RoughlyScored(exact.ExactCriterion):
    size = 8

    def __init__(self, seed):
        self.prices = np.random.default_rng(seed).random((8, 8))

    def value(self, indices):
        return self.prices[np.ix_(indices, indices)].sum()

    def search_state(self, indices):
        return RoughState(self, indices)

    def value_floor(self, indices, value):
        return value - ROUNDING_OF_VALUES


@pytest.mark.parametrize("seed", range(4))
def test_values_decide_what_scores_leave_in_doubt(seed):
    criterion = RoughlyScored(seed)
    best = min(filter(RULES.permits, combinations(range(8), 3)), key=criterion.value)
    design, bound = best_of_all(criterion, RULES, NOTHING, 3, 100, Deadline())
    assert tuple(design) == best
    assert bound == pytest.approx(criterion.value(best) - ROUNDING_OF_VALUES)


def test_there_is_no_bound_unless_every_rival_was_compared(monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_VALUES, 2)
    design, bound = best_of_all(RoughlyScored(0), RULES, NOTHING, 3, 100, Deadline())
    assert RULES.permits(design)
    assert bound is None


def test_the_limit_counts_prefixes():
    # Two of the first seven candidates make 21 prefixes.
    assert best_of_all(RoughlyScored(0), RULES, NOTHING, 3, 20, Deadline()) == (None, None)
    assert best_of_all(RoughlyScored(0), RULES, NOTHING, 3, 21, Deadline())[1] is not None
