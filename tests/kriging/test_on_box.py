"""`kriging_design` with a box of candidates."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

# Its axes have very different origins and units.
BOX = cd.Uniform([1990, 0], [2020, 1e-3])
INTERVAL = cd.Uniform(0, 1)
FIELD = cd.RandomField(kernels.Exponential(0.5))


@pytest.mark.parametrize("separable", [True, False])
def test_sites_in_a_box_beat_those_on_a_grid(separable):
    field = cd.RandomField(kernels.Matern(1.5, [9, 4e-4], separable=separable), trend="constant")
    existing = [[2000, 5e-4]]
    in_box = cd.kriging_design(field, BOX, 6, existing=existing)
    on_grid = cd.kriging_design(field, cd.grid(9, box=BOX), 6, existing=existing, effort=0.1)

    on_fine_grid = field.imse(np.r_[in_box.points, existing], cd.grid(200, box=BOX))
    assert in_box.value == pytest.approx(on_fine_grid, rel=1e-3)
    assert in_box.value < field.imse(np.r_[on_grid.points, existing], BOX)
    is_estimated = "sample" in in_box.criterion
    assert is_estimated == (not separable)


def test_one_site_goes_to_the_middle_of_a_target_of_its_own():
    design = cd.kriging_design(FIELD, INTERVAL, 1, target=cd.Uniform(0, 0.5), effort=0.1)
    assert design.points[0, 0] == pytest.approx(0.25, abs=1e-3)
    # This is the mean of 1 - exp(-4 |x - 0.25|) over the target.
    assert design.value == pytest.approx(np.exp(-1), rel=1e-5)


def test_the_best_of_a_sample_is_not_called_the_best_in_a_box():
    design = cd.kriging_design(FIELD, INTERVAL, 1, criterion="max_variance")
    assert design.indices is None
    assert design.efficiency < 1
    assert design.points[0, 0] == pytest.approx(0.5, abs=0.01)
    assert "sample" in design.criterion


def test_a_second_box_is_refused():
    with pytest.raises(cd.InputError, match="refine"):
        cd.kriging_design(cd.RandomField(kernels.Gaussian()), BOX, 3, refine=BOX)


def test_a_target_of_another_dimension_is_refused():
    with pytest.raises(cd.InputError, match="make them agree"):
        cd.kriging_design(FIELD, BOX, 3, target=INTERVAL)


def test_too_few_sites_for_the_trend_are_refused():
    field = cd.RandomField(kernels.Exponential([9, 4e-4]), trend="linear")
    with pytest.raises(cd.InputError, match="takes 3 points"):
        cd.kriging_design(field, BOX, 2)
