"""`mmd_design` under constraints and with proofs, against all the designs of small tables."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.metrics import squared_mmd
from convexdesign.mmd import _compression

KERNEL = kernels.Matern(1.5, 0.4)
BOX = cd.Uniform([0, 0], [1, 1])
TABLE = np.random.default_rng(0).random((12, 2))

# Three of four rows have to come from the first four.
IS_EARLY = np.arange(12) < 4
PERMITTED = [list(rows) for rows in combinations(range(12), 4) if IS_EARLY[list(rows)].sum() == 3]


def quota(w):
    return [4 * IS_EARLY @ w == 3]


@pytest.mark.parametrize("gap", [None, 1e-6])
@pytest.mark.parametrize("existing", [np.zeros((0, 2)), np.array([[0.1, 0.9], [0.5, 0.5]])])
@pytest.mark.parametrize("kernel", [KERNEL, kernels.EnergyDistance()])
def test_the_best_design_within_a_quota(kernel, existing, gap):
    design = cd.mmd_design(kernel, TABLE, 4, existing=existing, constraints=quota, gap=gap)
    best = min(squared_mmd(kernel, TABLE, np.vstack([existing, TABLE[rows]])) for rows in PERMITTED)
    assert design.indices.tolist() in PERMITTED
    assert design.value == pytest.approx(best, rel=1e-9)
    assert len(design.weights) == 4 + len(existing)
    if gap is None:
        assert design.lower_bound is None
    else:
        assert (1 - gap) * best <= design.lower_bound <= best


def test_quotas_hold_in_a_search(rng):
    table = rng.random((200, 2))
    strata = np.array([table[:, 0] < 0.2, table[:, 0] >= 0.2])
    design = cd.mmd_design(KERNEL, table, 8, constraints=lambda w: [8 * strata @ w == 4], min_distance=0.1, effort=0.1)
    assert strata[:, design.indices].sum(axis=1).tolist() == [4, 4]
    assert 2 * cd.metrics.packing_radius(design) >= 0.1


def test_constraints_go_with_optimal_weights_a_start_and_no_target():
    weighted = cd.mmd_design(KERNEL, TABLE, 4, constraints=quota, weights="optimal", start=[0, 1])
    assert weighted.indices.tolist() in PERMITTED
    assert weighted.value == pytest.approx(squared_mmd(KERNEL, TABLE, weighted.points, weights=weighted.weights))

    repelling = cd.mmd_design(KERNEL, None, 4, candidates=TABLE, constraints=quota)
    assert repelling.indices.tolist() == min(PERMITTED, key=lambda rows: KERNEL(TABLE[rows]).sum())


def test_further_variables_get_their_values():
    early = cp.Variable()
    design = cd.mmd_design(KERNEL, TABLE, 4, constraints=lambda w: [early == 4 * IS_EARLY @ w, early >= 3], effort=0.1)
    assert early.value == pytest.approx(IS_EARLY[design.indices].sum())
    assert early.value >= 3 - 1e-6


@pytest.mark.parametrize("wanted", [0, 1, 2])
def test_an_existing_point_uses_up_a_row_that_the_constraints_can_spare(wanted):
    table = np.array([0, 0, 0, 1, 2.0])
    design = cd.mmd_design(None, table, 4, existing=[0], constraints=lambda w: [4 * w[wanted] == 1])
    assert wanted in design.indices
    assert design.points[:, 0].tolist() == [0, 0, 1, 2]


@pytest.mark.parametrize("options", [{"constraints": lambda w: [2 * w[17] == 1]}, {"gap": 0.5}])
def test_a_large_table_is_searched_whole(options, rng, monkeypatch):
    for name in ("_MOST_UNCOMPRESSED_ROWS", "_SAMPLE_ROWS", "_CANDIDATE_ROWS"):
        monkeypatch.setattr(_compression, name, 32)
    table = rng.random((80, 2))
    assert "estimated" in cd.mmd_design(KERNEL, table, 2).criterion

    design = cd.mmd_design(KERNEL, table, 2, **options)
    assert design.criterion == "squared MMD"
    assert design.value == pytest.approx(squared_mmd(KERNEL, table, table[design.indices]))


@pytest.mark.parametrize("name", ["constraints", "gap"])
@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (BOX, {"refine": False}, "list of candidates"),
        (None, {"candidates": BOX}, "list of candidates"),
        (TABLE, {"refine": True}, "refine"),
        (BOX, {"latin": True}, "latin"),
    ],
)
def test_points_off_a_list_of_candidates_are_refused(name, target, options, cause):
    value = quota if name == "constraints" else 0.01
    with pytest.raises(cd.InputError, match=cause) as refusal:
        cd.mmd_design(KERNEL, target, 4, **options, **{name: value})
    assert name in str(refusal.value)


@pytest.mark.parametrize(("target", "weights"), [(None, "equal"), (TABLE, "optimal")])
def test_a_proof_needs_a_target_and_equal_weights(target, weights):
    with pytest.raises(cd.InputError, match="gap needs a target and weights='equal'"):
        cd.mmd_design(KERNEL, target, 4, candidates=TABLE, weights=weights, gap=0.01)


def test_numpy_true_refines_within_the_box_of_the_candidates():
    design = cd.mmd_design(kernels.Logarithmic(), None, 3, candidates=cd.Uniform(-1, 1), refine=np.True_, effort=0.1)
    # The outermost candidates are further from the ends than this.
    assert [design.points.min(), design.points.max()] == pytest.approx([-1, 1], abs=1e-14)
