"""Kriging from neighbours, against the exact conditioning on all the existing sites."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign.kriging.criteria import _by_neighbours

FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.05), trend="linear", noise=0.01)
CANDIDATES = np.random.default_rng(0).random((200, 2))
EXISTING = np.random.default_rng(1).random((600, 2))


@pytest.fixture
def by_neighbours(monkeypatch):
    """`kriging_design`, as if the existing sites were too many for one matrix."""

    def design(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(_by_neighbours, "_MOST_EXACT_SITES", 100)
            return cd.kriging_design(*arguments, **options)

    return design


@pytest.mark.parametrize(("criterion", "summary"), [("imse", np.mean), ("max_variance", np.max)])
def test_the_estimate_is_labelled_and_just_above_the_true_value(criterion, summary, by_neighbours):
    design = by_neighbours(FIELD, CANDIDATES, 3, existing=EXISTING, criterion=criterion)
    true_value = summary(FIELD.variance(np.vstack([EXISTING, design.points]), CANDIDATES))
    assert true_value <= design.value <= 1.01 * true_value
    assert "estimate" in design.criterion
    assert design.lower_bound is None
    assert design.efficiency is None
    assert not design.stopped_early


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["imse", "max_variance"])
@pytest.mark.parametrize("hole", [0, 0.25])
def test_the_design_is_about_as_good_as_that_of_the_exact_conditioning(criterion, hole, by_neighbours):
    rng = np.random.default_rng(2)
    candidates = rng.random((600, 2))
    existing = rng.random((3000, 2))
    existing = existing[np.linalg.norm(existing - 0.4, axis=1) > hole]
    exact = {"imse": cd.exact.IMSE, "max_variance": cd.exact.MaxVariance}[criterion](
        FIELD, candidates, existing=existing
    )
    design = by_neighbours(FIELD, candidates, 10, existing=existing, criterion=criterion)
    true_value = exact.value(design.indices)
    assert true_value <= design.value <= 1.02 * true_value
    assert true_value <= 1.02 * cd.exact_design(exact, 10).value


def test_rules_and_constraints_hold(by_neighbours):
    in_west = CANDIDATES[:, 0] < 0.2
    design = by_neighbours(
        FIELD, CANDIDATES, 4, existing=EXISTING, min_distance=0.02, constraints=lambda w: [4 * in_west @ w == 3]
    )
    assert in_west[design.indices].sum() == 3
    assert pdist(design.points).min() >= 0.02


@pytest.mark.slow
def test_a_short_time_limit_kriges_from_neighbours_and_says_so():
    existing = np.random.default_rng(3).random((2300, 2))
    design = cd.kriging_design(FIELD, CANDIDATES, 3, existing=existing, time_limit=0)
    assert "estimate" in design.criterion
    assert design.stopped_early
    assert design.value >= FIELD.imse(np.vstack([existing, design.points]), CANDIDATES)


@pytest.mark.slow
def test_fifty_thousand_sites_leave_one_gap_which_is_filled():
    existing = np.random.default_rng(4).random((50_000, 2))
    existing = existing[np.linalg.norm(existing - CANDIDATES[7], axis=1) > 0.03]
    assert cd.kriging_design(FIELD, CANDIDATES, 1, existing=existing).indices.tolist() == [7]
