"""What `kriging_design` refuses, and the rules that it builds from its arguments."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Matern(1.5, 0.4)
FIELD = cd.RandomField(KERNEL, trend="constant")
LINEAR = cd.RandomField(KERNEL, trend="linear")
ROUGH = cd.RandomField(kernels.Exponential(0.3))
CELLS = cd.grid(4, dim=2).points
LINE = np.arange(11)


@pytest.mark.parametrize(
    ("field", "candidates", "n", "options", "message"),
    [
        (FIELD, CELLS, 0, {}, "whole number"),
        (FIELD, np.where(CELLS > 0.8, np.nan, CELLS), 2, {}, "NaN at row 3"),
        (FIELD, CELLS, 2, {"existing": [[0, 0, 0]]}, "2 column"),
        (FIELD, CELLS, 2, {"allowed": [0, 3]}, "mask of 16"),
        (FIELD, CELLS, 2, {"budget": 3}, "go together"),
        (FIELD, CELLS, 2, {"criterion": "best"}, "choose one of"),
        (FIELD, cd.Uniform(0, 1), 2, {"gap": 0.1}, "not a box"),
        (FIELD, cd.Uniform(0, 1), 2, {"criterion": sum}, "not a box"),
        (KERNEL, CELLS, 2, {}, "give a RandomField"),
        (LINEAR, CELLS, 2, {}, "takes 3 new point"),
        (LINEAR, CELLS[:4], 3, {}, "cannot identify the trend"),
        (LINEAR, CELLS, 3, {"allowed": CELLS[:, 0] < 0.2}, "cannot identify the trend"),
        (FIELD, CELLS, None, {}, "Give either n"),
        (FIELD, CELLS, 2, {"target_error": 0.5}, "Give either n"),
        (FIELD, CELLS, None, {"target_error": 0.5, "criterion": "gv"}, "Give either n"),
        (FIELD, CELLS, None, {"target_error": 0.5, "refine": True}, "Give either n"),
        (FIELD, CELLS, 2, {"gap": 0.1, "refine": True}, "Drop one of the two"),
        (FIELD, CELLS, 2, {"refine": True, "criterion": "gv"}, "refine needs"),
        (FIELD, CELLS, 2, {"refine": True, "noise": 0.1}, "refine needs"),
        (FIELD, CELLS, 2, {"criterion": sum, "target": CELLS}, "build them into your own"),
        (FIELD, CELLS, 2, {"criterion": sum, "noise": 0.1}, "build them into your own"),
    ],
)
def test_bad_input_is_named(field, candidates, n, options, message):
    with pytest.raises(cd.InputError, match=message):
        cd.kriging_design(field, candidates, n, **options)


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (3, {"existing": [5], "min_distance": 3}, "No 3 sites keep min_distance=3"),
        (12, {}, "only 11 distinct candidates"),
        (11, {"existing": [5]}, "not on existing sites"),
        (4, {"allowed": LINE < 3}, "only 3 distinct candidates are allowed"),
        (3, {"cost": LINE + 1, "budget": 5}, "cheapest usable sites cost 6"),
        (3, {"cost": LINE + 1, "budget": 11, "min_distance": 3}, "fit budget=11 while keeping min_distance=3"),
    ],
)
def test_errors_say_which_rule_binds(n, options, message):
    field = cd.RandomField(kernels.Matern(1.5, 3))
    with pytest.raises(cd.InfeasibleError, match=message):
        cd.kriging_design(field, LINE, n, **options)


def test_a_spacing_that_just_leaves_room_is_accepted():
    field = cd.RandomField(kernels.Matern(1.5, 3))
    assert len(cd.kriging_design(field, LINE, 2, existing=[5], min_distance=3)) == 2


def test_a_criterion_object_must_agree_with_the_call():
    cells = cd.grid(6, dim=2)
    existing = [[0.25, 0.25], [0.7, 0.7]]
    without_existing = cd.exact.IMSE(FIELD, cells)
    with pytest.raises(cd.InputError, match="existing"):
        cd.kriging_design(FIELD, cells, 3, existing=existing, criterion=without_existing)
    with pytest.raises(cd.InputError, match="other candidates"):
        cd.kriging_design(FIELD, cells.points[::-1], 3, criterion=without_existing)

    in_another_order = cd.exact.IMSE(FIELD, cells, existing=existing[::-1])
    by_object = cd.kriging_design(FIELD, cells, 2, existing=existing, criterion=in_another_order)
    by_name = cd.kriging_design(FIELD, cells, 2, existing=existing)
    assert by_object.value == pytest.approx(by_name.value)


def test_a_users_criterion_keeps_the_rules(rng):
    points = rng.random((60, 2))

    class Central:
        def value(self, indices):
            return ((points[indices] - 0.5) ** 2).sum()

    design = cd.kriging_design(FIELD, points, 5, criterion=Central(), min_distance=0.2, existing=[[0.5, 0.5]])
    assert pdist(np.vstack([design.points, [0.5, 0.5]])).min() >= 0.2
    assert design.value == Central().value(design.indices)
    assert design.value < 0.4


def test_spacing_ignores_covariates_and_is_in_kilometres_on_a_sphere(rng):
    # The longitudes straddle the date line.
    longitudes = (rng.uniform(178, 182, 150) + 180) % 360 - 180
    latitudes = rng.uniform(-1, 1, 150)
    covariate = 1e4 * rng.random(150)
    cells = np.column_stack([longitudes, latitudes, covariate])

    on_sphere = cd.RandomField(kernels.Matern(1.5, 900).on_sphere())
    design = cd.kriging_design(on_sphere, cells, 6, min_distance=120, effort=0.2)
    degrees = pdist(np.column_stack([design.points[:, 0] % 360, design.points[:, 1]]))
    kilometres_per_degree = 111.2
    assert kilometres_per_degree * degrees.min() >= 120

    on_latitude = cd.RandomField(kernels.Matern(1.5, 5).on([1]) + kernels.Nugget(0.1))
    design = cd.kriging_design(on_latitude, cells, 4, min_distance=0.55, effort=0.2)
    assert pdist(design.points[:, [1]]).min() >= 0.55


@pytest.mark.parametrize("origin", [0, 5000, -1e8])
def test_a_spacing_is_kept_to_the_rounding_of_the_coordinates(origin):
    line = origin + 0.1 * np.arange(10)
    assert len(cd.kriging_design(ROUGH, line[1:], 9, existing=line[:1], min_distance=0.1)) == 9
    for refine in (False, True):
        for_kriging = cd.kriging_design(ROUGH, line, 10, min_distance=0.1, refine=refine)
        assert pdist(for_kriging.points).min() == pytest.approx(0.1)
        for_mmd = cd.mmd_design(None, line, 10, min_distance=0.1, refine=refine)
        assert pdist(for_mmd.points).min() == pytest.approx(0.1)
    with pytest.raises(cd.InfeasibleError, match="No 10 sites"):
        cd.kriging_design(ROUGH, line, 10, min_distance=0.100001)


@pytest.mark.parametrize(
    ("unit", "fee", "dearest"), [(1, 0, 1e15), (1, 0, 1e300), (1e-8, 0, 9), (1e16, 0, 9), (1, 1e9, 9)]
)
def test_a_tight_packing_is_found_whatever_the_costs(unit, fee, dearest):
    rng = np.random.default_rng(8)
    points = rng.random((30, 2))
    cost = rng.integers(1, 10, 30).astype(float)
    cost[1] = dearest
    rules = {"cost": unit * (cost + fee), "budget": unit * (28 + 8 * fee), "min_distance": 0.25}
    design = cd.kriging_design(ROUGH, points, 8, effort=0.05, **rules)
    assert cost[design.indices].sum() <= 28
    assert pdist(design.points).min() >= 0.25
