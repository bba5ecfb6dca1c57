"""Steps of a descent that make several swaps at once."""

import numpy as np

from convexdesign import exact
from convexdesign.search import Search, descend

DESIGN = np.array([5, 15, 25])


class DistanceToGoals(exact.ExactCriterion):
    """The summed distance from some goals on a line to the nearest point of the design."""

    size = 40
    points = np.arange(40.0)[:, None]

    def __init__(self, goals):
        self.goals = np.array(goals)

    def value(self, indices):
        return float(np.abs(self.goals[:, None] - indices).min(axis=1).sum())

    def swap_values(self, indices):
        return super().swap_values(indices)


def after_one_step(goals, **options):
    search = Search.of(DistanceToGoals(goals), None, 0, None)
    return descend(search, search.start(DESIGN), limit=1, **options).indices.tolist()


def test_short_swaps_far_apart_are_made_together():
    assert after_one_step([6, 17, 28]) == [6, 17, 28]


def test_otherwise_only_the_best_swap_is_made():
    assert after_one_step([6, 17, 28], together=False) == [5, 15, 28]
