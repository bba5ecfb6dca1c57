"""Scores of groups against the values of their members."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.search import ALL
from convexdesign.search.criteria._groups import Groups, on_groups

SITES = np.random.default_rng(0).random((40, 2))
# Sixteen groups, of two and of three sites.
LABELS = np.arange(40) % 16


def imse(unit=1.0, trend=None):
    kernel = cd.kernels.Matern(1.5, 0.3, variance=unit)
    return cd.exact.IMSE(cd.RandomField(kernel, trend=trend, noise=0.02 * unit), SITES)


@pytest.mark.parametrize(
    "criterion",
    [imse(), imse(1e-12), imse(1e12, "linear"), imse() + 2 * imse(trend="constant")],
    ids=["plain", "tiny", "huge with a trend", "sum"],
)
def test_the_table_of_swaps_is_exact_for_every_group(criterion):
    grouped = on_groups(criterion, Groups(LABELS, 40), 3).search_guides()[-1]
    design = np.array([1, 5, 12])
    blocked = np.tile(np.isin(np.arange(16), design), (3, 1))
    table = grouped.search_state(design).swaps(ALL, ALL, blocked)
    for position, group in np.argwhere(~blocked):
        members = np.flatnonzero(np.isin(LABELS, [*np.delete(design, position), group]))
        assert table[position, group] == pytest.approx(criterion.value(members), rel=1e-6, abs=0)


def test_members_that_coincide_without_noise_count_once():
    twice = np.vstack([SITES[:12], SITES[:12]])
    criterion = cd.exact.IMSE(cd.RandomField(cd.kernels.Exponential(0.4)), twice, target=SITES)
    state = criterion.search_guides()[-1].search_state(np.array([0, 1]))
    scores = state.joint_additions(np.array([[2, 14], [3, 15]]))
    assert scores == pytest.approx([criterion.value([0, 1, 2]), criterion.value([0, 1, 3])], rel=1e-3)


@pytest.mark.parametrize("of_sets", [True, False])
def test_the_best_groups_are_found(of_sets):
    rows = np.column_stack([np.ones(40), SITES, SITES**2])
    criterion = imse() if of_sets else cd.AOptimality(rows)

    def value(groups):
        chosen = np.isin(LABELS, groups)
        return criterion.value(np.flatnonzero(chosen) if of_sets else chosen / 5)

    best = min(combinations(range(16), 5), key=value)
    design = cd.exact_design(criterion, 5, groups=[f"well {label}" for label in LABELS], repeats=False)
    assert design.indices.tolist() == np.flatnonzero(np.isin(LABELS, best)).tolist()
    assert design.value == pytest.approx(value(best))
