"""What planning a monitoring network needs in Python: GIS objects, a target error, and checks of a fit."""

import itertools

import geopandas
import numpy as np
import pytest
import shapely
import xarray
from command_line import SOUTH, WEST, field_survey, located

import convexdesign as cd
from convexdesign.kriging import leave_one_out

HOLE = shapely.box(WEST + 200, SOUTH + 200, WEST + 500, SOUTH + 400)
AREA = shapely.box(WEST, SOUTH, WEST + 1000, SOUTH + 800).difference(HOLE)
FIELD = cd.RandomField(cd.kernels.Matern(1.5, 300), trend="constant")


def test_gis_objects_give_the_design_of_their_points(rng):
    cells, stations = field_survey(rng)
    expected = cd.kriging_design(FIELD, cells[["x", "y"]], 1, existing=stations[["x", "y"]])
    raster = xarray.DataArray(np.ones((8, 10)), {"y": cells.y.unique(), "x": cells.x.unique()})
    from_raster = cd.kriging_design(FIELD, raster, 1, existing=stations[["y", "x"]])
    from_points = cd.kriging_design(FIELD, located(cells), 1, existing=located(stations).to_crs(4326))
    for design in (from_raster, from_points):
        assert (design.points == expected.points).all()
        assert design.value == pytest.approx(expected.value)


def test_a_polygon_becomes_a_grid_inside_it():
    points = cd.Measure(AREA).points
    assert 2000 < len(points) < 3100
    assert shapely.contains_xy(AREA, *points.T).all()


def test_a_fitted_field_refuses_points_in_another_unit(rng):
    x, y = (WEST + 900 * rng.random((20, 2))).T
    stations = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(x, y), crs=32632)
    field = cd.RandomField(cd.kernels.Exponential(300)).given(stations)
    assert field.imse(stations[:1].to_crs(25832), stations.to_crs(25832)) < 0.01
    for crs in (4326, "+proj=utm +zone=32 +units=ft"):
        with pytest.raises(cd.InputError, match="to_crs"):
            cd.kriging_design(field, stations.to_crs(crs), 2)


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_a_target_error_needs_as_few_sites_as_enumeration(unit, rng):
    candidates = rng.random((11, 2))
    field = cd.RandomField(cd.kernels.Exponential(0.5, variance=unit**2), trend="constant")
    target = cd.Measure(rng.random((15, 2)), 7 * rng.random(15))
    for n in (2, 3, 4):
        subsets = itertools.combinations(range(11), n)
        best = min(field.imse(candidates[list(subset)], target) for subset in subsets)
        best_error = np.sqrt(best / target.weights.sum())
        design = cd.kriging_design(field, candidates, target=target, target_error=1.0001 * best_error)
        assert len(design) == n
        assert len(design.path) == n
        assert design.path[-1] == pytest.approx(design.value)


@pytest.mark.parametrize("shapes", [[], [None, AREA]])
def test_a_target_error_refuses_a_target_without_geometry(shapes):
    with pytest.raises(cd.InputError, match="target"):
        cd.kriging_design(FIELD, AREA, target=geopandas.GeoSeries(shapes), target_error=0.5)


def test_leaving_one_out_is_kriging_from_the_others(rng):
    _, stations = field_survey(rng)
    sites = stations[["x", "y"]].to_numpy()
    values = stations.zinc.to_numpy()
    errors, variances = leave_one_out(FIELD, sites, values)
    assert errors[0] == pytest.approx(values[0] - FIELD.predict(sites[1:], values[1:], sites[:1])[0])
    assert variances[0] == pytest.approx(FIELD.variance(sites[1:], sites[:1])[0])


def test_a_fit_stops_at_its_time_limit(rng):
    _, stations = field_survey(rng)
    with pytest.warns(cd.DesignWarning) as notes:
        fit = FIELD.fit(stations[["x", "y"]], stations.zinc, time_limit=0)
    assert np.isfinite(fit.log_likelihood)
    assert "time limit" in str(notes[0].message)
