"""Data frames are matched by name, and names that contradict the model are refused."""

import numpy as np
import pandas as pd
import pytest

import convexdesign as cd
from convexdesign import kernels, space

FIELD = cd.RandomField(kernels.Matern(1.5, [0.5, 0.2]), trend="constant")
CELLS = cd.grid([5, 4]).points
SITES = np.array([[0.1, 0.8], [0.4, 0.9]])
GLOBE = kernels.Matern(1.5, 300).on_sphere()


def test_names_are_compared_without_case_padding_and_invisible_characters():
    assert space.key("\ufeff Soil   pH ") == "soil ph"
    assert space.meaning("LNG") == "longitude"
    assert space.words("soilDepth_2m") == ["soil", "depth", "m"]


@pytest.mark.parametrize(
    ("name", "axis"),
    [
        ("lat_dd", "latitude"),
        ("siteLon", "longitude"),
        ("GPSLONGITUDE", "longitude"),
        ("plateau", None),
        ("lat_lon", None),
    ],
)
def test_names_of_geographic_axes_are_recognised(name, axis):
    assert space.axis_of(name) == axis


def test_a_measure_keeps_the_names_of_the_columns_that_were_picked():
    cells = pd.DataFrame(CELLS, columns=["x", "y"])
    sites = pd.DataFrame([[1, 2, 3]], columns=["Y", "zinc", "X"])
    measure = space.as_measure(sites, "sites", like=cells)
    assert measure.points.tolist() == [[3, 1]]
    assert space.column_names(measure) == ["X", "Y"]
    assert space.first_named(CELLS, sites, cells) is sites


@pytest.mark.parametrize(
    ("names", "other"),
    [("xy", "yx"), ("xy", ["Y ", "X"]), ("tT", "Tt"), (["lon", "lat"], ["decimalLatitude", "Longitude"])],
)
def test_columns_are_found_by_name_among_others(names, other):
    cells = pd.DataFrame(CELLS, columns=list(names))
    sites = pd.DataFrame(SITES[:, ::-1], columns=list(other))
    for given in (sites, sites.assign(name=["a", "b"], zinc=np.nan), cd.Measure(sites.assign(z=1.0))):
        assert np.array_equal(FIELD.variance(given, cells), FIELD.variance(SITES, CELLS))


def test_unrelated_names_go_by_position_and_contradictory_ones_are_refused():
    cells = pd.DataFrame(CELLS, columns=["x", "y"])
    assert FIELD.imse(pd.DataFrame(SITES, columns=["east", "y"]), cells) == FIELD.imse(SITES, CELLS)
    with pytest.raises(cd.InputError, match="neither by name nor by position"):
        FIELD.imse(pd.DataFrame(SITES, columns=["y", "east"]), cells)
    with pytest.raises(cd.InputError, match="shape"):
        FIELD.imse(pd.DataFrame(np.eye(3)), pd.DataFrame(CELLS))


@pytest.mark.parametrize(
    "call",
    [
        lambda kernel, points: kernel(points),
        lambda kernel, points: cd.RandomField(kernel).variance(points[:2], points),
        lambda kernel, points: cd.RandomField(kernel).linearize(points, rank=2).noise,
        lambda kernel, points: cd.RandomField(kernel).information(points)[1],
        lambda kernel, points: cd.kriging_design(cd.RandomField(kernel), cd.Measure(points), 2).value,
        lambda kernel, points: cd.exact.IMSE(cd.RandomField(kernel), points).value([0]),
        lambda kernel, points: cd.herd(kernel, points, 2).value,
    ],
)
def test_latitude_is_not_read_as_longitude(call):
    right = pd.DataFrame(CELLS * [20, 8] + [5, 58], columns=["Longitude", "Latitude"])
    swapped = right[["Latitude", "Longitude"]]
    with pytest.raises(cd.InputError, match="longitude first"):
        call(GLOBE + kernels.Constant(), swapped)
    assert np.allclose(call(GLOBE.on([1, 0]), swapped), call(GLOBE, right))


def test_a_polynomial_trend_across_a_jump_in_longitude_warns():
    field = cd.RandomField(GLOBE, trend="linear")
    whole = CELLS * [10, 5] + [175, -20]
    shifted = whole - [360, 0]
    assert field.imse(whole[::3], whole) == pytest.approx(field.imse(shifted[::3], shifted))

    torn = whole.copy()
    torn[:, 0] = (whole[:, 0] + 180) % 360 - 180
    with pytest.warns(cd.DesignWarning, match="jump"):
        field.imse(torn[::3], torn)
    with pytest.warns(cd.DesignWarning, match="jump"):
        cd.kriging_design(field, torn, 3)
    # A constant trend does not read the longitudes.
    assert np.isfinite(cd.RandomField(GLOBE, trend="constant").imse(torn[::3], torn))


def frame(points, order):
    """Points with the columns x and y, in the order given."""
    return pd.DataFrame(points, columns=["x", "y"])[list(order)]


def fitted(cells):
    field = cd.RandomField(FIELD.kernel, trend=lambda x: x[:, 0], noise=lambda x: x[:, 1] / 50)
    return field.fit(cells, np.sin(9 * cells.x) + cells.y, fixed=["length_scale"]).field


@pytest.mark.parametrize(
    "call",
    [
        lambda cells, sites, more: FIELD.given(cells[:3]).variance(sites, more),
        lambda cells, sites, more: cd.RandomField(FIELD.kernel, trend="linear").given(cells[:2]).imse(sites, more),
        lambda cells, sites, more: fitted(cells).predict(sites, [1, 2], more),
        lambda cells, sites, more: cd.kriging_design(fitted(cells), more, 2, existing=sites).value,
        lambda cells, sites, more: cd.kriging_design(fitted(cells), more, 2, criterion="gv").value,
        lambda cells, sites, more: cd.bayesian_quadrature(fitted(cells), more, sites).variance,
        lambda cells, sites, more: FIELD.update(cells, sites, CELLS + 0.02)[1],
        lambda cells, sites, more: FIELD.spectrum(cells, rank=3)(sites),
        lambda cells, sites, more: kernels.Potential(FIELD.kernel, cells)(sites),
        lambda cells, sites, more: kernels.Potential(FIELD.kernel, cells).gradient(sites),
        lambda cells, sites, more: kernels.Reduced(FIELD.kernel, cells)(sites, more),
        lambda cells, sites, more: cd.RandomField(kernels.Reduced(FIELD.kernel, cells)).variance(sites, more),
        lambda cells, sites, more: cd.kriging_design(FIELD, CELLS, 2, target=cells, existing=sites).value,
        lambda cells, sites, more: cd.herd(None, cd.Uniform([0, 0], 1), 3, candidates=cells, existing=sites).value,
        lambda cells, sites, more: cd.compound_fit(FIELD, [cells, sites, more], target=more, alpha=[0, 1]).fit.weights,
        lambda cells, sites, more: cd.Normal(cells.mean(), more.cov()).covariance,
    ],
)
def test_every_later_frame_follows_the_first(call):
    cells = frame(CELLS, "xy")
    more = CELLS[3:12:2] + 0.01
    swapped = call(cells, frame(SITES, "yx"), frame(more, "yx"))
    straight = call(cells, frame(SITES, "xy"), frame(more, "xy"))
    assert swapped == pytest.approx(straight)
