"""`exact_design` on problems too large to enumerate by itself, against brute force and literal definitions."""

from itertools import combinations, combinations_with_replacement

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.errors import InfeasibleError, InputError

LINE = np.linspace(-1, 1, 13)
QUADRATIC = np.vander(LINE, 3)
SITES = np.random.default_rng(0).random((24, 2))
WEST = SITES[:, 0] < 0.5
SMOOTH = cd.kernels.Matern(1.5, 0.3)
ROUGH = cd.kernels.Exponential(0.5)
NOISE = 0.05


def imse_of(kernel):
    return cd.exact.IMSE(cd.RandomField(kernel, noise=NOISE), SITES)


def literal_imse(kernel, designs):
    """The mean kriging variance for each row of designs."""
    covariances = kernel(SITES)
    own = covariances[designs[:, :, None], designs[:, None]] + NOISE * np.eye(designs.shape[1])
    cross = covariances[designs]
    return 1 - (np.linalg.solve(own, cross) * cross).sum(axis=1).mean(axis=1)


def literal_d(designs):
    rows = QUADRATIC[designs]
    determinants = np.linalg.det(rows.mT @ rows / designs.shape[1])
    return -np.log(np.maximum(determinants, 1e-300))


@pytest.fixture(scope="module")
def five_sites():
    """All designs of five sites, with their values for the two fields."""
    designs = np.array(list(combinations(range(len(SITES)), 5)))
    return designs, literal_imse(SMOOTH, designs), literal_imse(ROUGH, designs)


@pytest.fixture(scope="module")
def seven_runs():
    """All designs of seven runs, with their counts and their D-values."""
    designs = np.array(list(combinations_with_replacement(range(len(LINE)), 7)))
    counts = (designs[:, :, None] == np.arange(len(LINE))).sum(axis=1)
    return counts, literal_d(designs)


def assert_is_best(design, least):
    assert design.value == pytest.approx(least, rel=1e-8)
    assert design.lower_bound <= least + 1e-9 * abs(least)


def test_a_weighted_sum_of_fields(five_sites):
    _, smooth, rough = five_sites
    design = cd.exact_design(3 * imse_of(SMOOTH) + imse_of(ROUGH) / 2 - 1, 5)
    assert_is_best(design, (3 * smooth + rough / 2 - 1).min())


def test_the_worst_of_two_fields(five_sites):
    _, smooth, rough = five_sites
    design = cd.exact_design(cd.WorstCase([imse_of(SMOOTH) / smooth.min(), imse_of(ROUGH) / rough.min()]), 5)
    assert_is_best(design, np.maximum(smooth / smooth.min(), rough / rough.min()).min())


def test_a_limit_on_a_criterion_of_sets(five_sites):
    designs, smooth, _ = five_sites
    corner = int(SITES.sum(axis=1).argmax())
    at_the_corner = cd.exact.IMSE(cd.RandomField(ROUGH, noise=NOISE), SITES, target=SITES[[corner]])
    # Only a measurement at that very site brings its variance below the noise.
    has_corner = (designs == corner).any(axis=1)
    assert not has_corner[smooth.argmin()]
    design = cd.exact_design(imse_of(SMOOTH), 5, at_the_corner <= NOISE)
    assert_is_best(design, smooth[has_corner].min())


def test_a_quota_is_kept_by_the_design_and_by_its_proof(five_sites):
    designs, smooth, _ = five_sites
    design = cd.exact_design(imse_of(SMOOTH), 5, lambda w: [5 * WEST @ w == 5], gap=1e-6)
    least = smooth[WEST[designs].all(axis=1)].min()
    assert_is_best(design, least)
    assert design.lower_bound >= least * (1 - 1e-6) > smooth.min()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_equality_that_no_single_swap_keeps(seven_runs, unit):
    counts, values = seven_runs
    cost = np.arange(len(LINE))
    design = cd.exact_design(cd.DOptimality(QUADRATIC), 7, lambda w: [7 * unit * cost @ w == 23 * unit])
    assert cost[design.indices].sum() == 23
    assert_is_best(design, values[counts @ cost == 23].min())


@pytest.mark.parametrize(
    "constraint",
    [lambda w: [cp.sum_squares(7 * w) <= 9], lambda w: [cp.norm(7 * w) <= 3], lambda w: [-cp.norm(7 * w) >= -3]],
    ids=["squares", "norm", "reversed"],
)
def test_a_convex_constraint_in_any_spelling(seven_runs, constraint):
    counts, values = seven_runs
    design = cd.exact_design(cd.DOptimality(QUADRATIC), 7, constraint)
    assert_is_best(design, values[(counts**2).sum(axis=1) <= 9].min())


def test_only_information_criteria_repeat_by_default(seven_runs):
    counts, values = seven_runs
    assert_is_best(cd.exact_design(cd.DOptimality(QUADRATIC), 7), values.min())
    once = cd.exact_design(cd.DOptimality(QUADRATIC), 7, repeats=False)
    assert_is_best(once, values[counts.max(axis=1) == 1].min())
    to_two_points = cd.MMD(SMOOTH, SITES[:2], SITES)
    assert len(set(cd.exact_design(to_two_points, 6).indices)) == 6
    assert cd.exact_design(to_two_points, 6, repeats=True).indices.tolist() == [0, 0, 0, 1, 1, 1]


def test_a_whole_start_is_never_made_worse(five_sites):
    designs, smooth, _ = five_sites
    design = cd.exact_design(imse_of(SMOOTH), 5, start=designs[smooth.argmin()], time_limit=1e-9)
    assert design.value == pytest.approx(smooth.min())


@pytest.mark.slow
def test_workers_do_not_change_the_design():
    criterion = imse_of(SMOOTH) + cd.MMD(SMOOTH, SITES, SITES)
    alone = cd.exact_design(criterion, 8, lambda w: [8 * WEST @ w == 2], effort=0.2, n_jobs=1)
    shared = cd.exact_design(criterion, 8, lambda w: [8 * WEST @ w == 2], effort=0.2, n_jobs=2)
    assert np.array_equal(alone.indices, shared.indices)


def test_a_refusal_names_the_constraint_that_binds():
    def constraints(w):
        return [5 * WEST @ w >= 1, 5 * WEST @ w == 2.5, w <= 1]

    with pytest.raises(InfeasibleError, match="keeps constraint 1"):
        cd.exact_design(imse_of(SMOOTH), 5, constraints)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"repeats": 2}, "give True or False"),
        ({"groups": [0, 1]}, "one label for each"),
        ({"groups": [np.nan] * 24}, "missing label"),
        ({"groups": np.arange(24) % 2}, "only 2 groups"),
        ({"groups": np.arange(24) // 2, "start": [0]}, "only a part of some group"),
        ({"start": [0, 0]}, "start repeats a site"),
        ({"start": range(5), "constraints": lambda w: [w[0] == 0]}, "start breaks constraint 0"),
        ({"rules": cd.exact.Rules(SITES[::-1])}, "in another order"),
        ({"constraints": cd.exact.IMSE(cd.RandomField(ROUGH), SITES[::-1]) <= 1}, "in another order"),
        ({"start": range(6)}, "start has 6 points"),
        ({"repeats": True, "rules": cd.exact.Rules(SITES)}, "Build them with repeats=True"),
        ({"constraints": lambda w: [5 * w == cp.Variable(24, integer=True)]}, "integer variables"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        cd.exact_design(imse_of(SMOOTH), 5, **arguments)


def test_parts_must_share_their_candidates():
    field = cd.RandomField(SMOOTH)
    with pytest.raises(InputError, match="share their candidates"):
        imse_of(SMOOTH) + cd.DOptimality(QUADRATIC)
    with pytest.raises(InputError, match="another order"):
        imse_of(SMOOTH) + cd.exact.IMSE(field, SITES[::-1])
    with pytest.raises(InputError, match="factors are positive"):
        -1 * imse_of(SMOOTH)
    with pytest.raises(InputError, match="another order"):
        imse_of(SMOOTH) + cd.MMD(SMOOTH, SITES, SITES[::-1])
    with pytest.raises(InputError, match="sum"):
        cd.exact_design([imse_of(SMOOTH), imse_of(ROUGH)], 5)


def test_a_grid_with_its_axes_exchanged_is_no_other_order():
    grid = cd.grid(4, dim=2).points
    criterion = cd.exact.IMSE(cd.RandomField(SMOOTH), grid)
    exchanged = cd.exact_design(criterion, 3, rules=cd.exact.Rules(grid[:, ::-1], min_distance=0.6))
    assert exchanged.value == cd.exact_design(criterion, 3, rules=cd.exact.Rules(grid, min_distance=0.6)).value


def test_a_budget_in_billions_is_not_exceeded_by_one():
    criterion = imse_of(SMOOTH)
    cost = np.random.default_rng(0).integers(10**9, 2 * 10**9, len(SITES))
    budget = cost[cd.exact_design(criterion, 3).indices].sum() - 1
    design = cd.exact_design(criterion, 3, lambda w: [3 * cost @ w <= budget])
    assert cost[design.indices].sum() <= budget


def test_a_multiple_is_proved_as_its_part_is():
    design = cd.exact_design(2 * imse_of(SMOOTH) + 1, 4)
    least = literal_imse(SMOOTH, np.array(list(combinations(range(len(SITES)), 4)))).min()
    assert design.lower_bound == pytest.approx(2 * least + 1, rel=1e-9)


def test_an_impossible_limit_is_refused_with_the_nearest_value():
    least = literal_imse(ROUGH, np.array(list(combinations(range(len(SITES)), 2)))).min()
    with pytest.raises(InfeasibleError, match=f"The nearest has IMSE at {least:.6g}"):
        cd.exact_design(imse_of(SMOOTH), 2, imse_of(ROUGH) <= 0.9 * least)


def test_a_sum_with_a_largest_variance(five_sites):
    designs, smooth, _ = five_sites
    covariances = ROUGH(SITES)
    own = covariances[designs[:, :, None], designs[:, None]] + NOISE * np.eye(5)
    cross = covariances[designs]
    largest = 1 - (np.linalg.solve(own, cross) * cross).sum(axis=1).min(axis=1)
    criterion = cd.exact.MaxVariance(cd.RandomField(ROUGH, noise=NOISE), SITES) + imse_of(SMOOTH)
    assert_is_best(cd.exact_design(criterion, 5), (largest + smooth).min())


def test_a_singular_rounding_is_replaced_when_no_time_is_left():
    rows = np.random.default_rng(0).normal(size=(200, 12))
    cost = 1 + (rows[:, 0] > 0)
    problem = cd.DesignProblem(cd.AOptimality(rows), lambda w: [cost @ w <= 1.3])
    on_two_rows = np.bincount(np.flatnonzero(cost == 1)[:2], minlength=200) / 2
    design = cd.round_design(problem, on_two_rows, 14, time_limit=0)
    assert np.linalg.matrix_rank(rows[design.indices]) == 12
    assert cost[design.indices].mean() <= 1.3


@pytest.mark.parametrize(
    "constraint",
    [lambda w: [w[0] == 0.3333333333], lambda w: [w <= 0.3333333333], lambda w: [w[:3].sum() == 0.3333333333]],
    ids=["one weight", "caps", "a sum"],
)
def test_a_third_may_be_typed_to_ten_digits(constraint):
    problem = cd.DesignProblem(cd.DOptimality(QUADRATIC), constraint)
    assert cd.round_design(problem, problem.solve(), 6, effort=0.1).indices.tolist() == [0, 0, 6, 6, 12, 12]
