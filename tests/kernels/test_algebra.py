"""Sums, products and maps of kernels have the values, parameters and factors that follow from their parts."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

SMOOTH = kernels.Gaussian([0.3, 0.7], variance=2)
ROUGH = kernels.Exponential(0.5)


def test_values_are_those_of_the_parts(rng):
    x = rng.random((5, 2))
    x[1, 0] = x[0, 0]
    assert (SMOOTH + ROUGH + 2)(x) == pytest.approx(SMOOTH(x) + ROUGH(x) + 2)
    assert (3 * SMOOTH * ROUGH)(x) == pytest.approx(3 * SMOOTH(x) * ROUGH(x))
    assert SMOOTH.on([1, 0])(x) == pytest.approx(SMOOTH(x[:, ::-1]))
    assert np.array_equal(kernels.Nugget(0.5)(x), 0.5 * np.eye(5))
    assert sum([ROUGH]) is ROUGH


def test_parameters_are_numbered_by_part():
    kernel = SMOOTH + 3 * ROUGH.on([1]) + 4
    assert kernel.parameters == {
        "0.length_scale[0]": 0.3,
        "0.length_scale[1]": 0.7,
        "0.variance": 2,
        "1.0.length_scale": 0.5,
        "1.0.variance": 1,
        "1.1.variance": 3,
        "2.variance": 4,
    }
    changes = {"0.length_scale[1]": 5, "1.1.variance": 6}
    assert kernel.with_parameters(changes).parameters == kernel.parameters | changes
    assert kernel.parameters["1.1.variance"] == 3


def test_a_parameter_is_traced_to_the_part_and_the_columns_that_it_belongs_to(rng):
    x = rng.random((4, 2))
    part, points = kernels.reader_of(SMOOTH + 3 * ROUGH.on([1]), "1.0.length_scale", x)
    assert part is ROUGH
    assert np.array_equal(points, x[:, [1]])


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.Constant(2),
        kernels.Nugget(2),
        3 * SMOOTH * 0.5,
        SMOOTH.on([1, 0]),
        2 * ROUGH.on([1]) + 3,
        (ROUGH + 1).on([0]) * (ROUGH + 2).on([1]),
    ],
    ids=repr,
)
def test_the_factors_of_the_axes_multiply_to_the_kernel(kernel, rng):
    x = rng.random((5, 2))
    x[1, 0] = x[0, 0]
    first, second = kernel.axis_factors(2)
    assert first(x[:, 0]) * second(x[:, 1]) == pytest.approx(kernel(x))


@pytest.mark.parametrize(
    "kernel",
    [ROUGH, ROUGH * SMOOTH, ROUGH + 1, ROUGH.on([0]) + ROUGH.on([1]), kernels.Gaussian([1, 2], rotation=10)],
    ids=repr,
)
def test_other_kernels_have_no_factors(kernel):
    assert kernel.axis_factors(2) is None


def test_site_coordinates_hold_each_column_that_is_read_once(rng):
    x = rng.random((5, 4))
    kernel = kernels.Constant() + ROUGH.on([2, 0]) * ROUGH.on([3, 0])
    assert np.array_equal(kernel.site_coordinates(x), x[:, [2, 0, 3]])
    assert np.array_equal(kernels.locations(kernels.Constant(), x), x)


def test_properties_of_any_part_are_those_of_the_whole():
    assert (ROUGH + 2 * kernels.EnergyDistance()).conditional
    assert (ROUGH + kernels.Riesz()).singular
    assert (ROUGH + ROUGH.on_sphere().on([3, 1])).lonlat_columns == (3, 1)


def test_the_sphere_has_no_seam_and_stays_valid(rng):
    kernel = (kernels.Gaussian(20_000) + kernels.Nugget(0.5)).on_sphere()
    places = [[179.9, 0], [-179.9, 0], [0, 90], [120, 90], [5, -90], [180, 10], [-180, 10]]
    across_the_date_line = kernels.Exponential(1).on_sphere()(places)[0, 1]
    assert across_the_date_line == pytest.approx(np.exp(-22.239), rel=1e-3)
    gram = kernel(places)
    assert gram[2, 3] == gram[5, 6] == 1.5
    more_places = rng.uniform([-180, -90], [180, 90], (200, 2))
    kernels.check(kernel, np.vstack([places, more_places]))


def test_distance_on_the_sphere_is_the_chord_of_the_haversine_formula():
    places = np.array([[10.0, 50.0], [-70.0, -20.0]])
    longitudes, latitudes = np.radians(places).T
    along_meridian = np.sin(np.ptp(latitudes) / 2) ** 2
    along_parallel = np.cos(latitudes).prod() * np.sin(np.ptp(longitudes) / 2) ** 2
    chord = 2 * 3 * np.sqrt(along_meridian + along_parallel)
    assert kernels.EnergyDistance().on_sphere(radius=3)(places)[0, 1] == pytest.approx(-chord)


def test_a_function_s_own_array_is_never_handed_out():
    kept = np.eye(2)
    matrix = kernels.Function(lambda x, y: kept)([0, 1])
    assert not np.shares_memory(matrix, kept)


@pytest.mark.parametrize("columns", [[], [1, 1]])
def test_columns_are_listed_once(columns):
    with pytest.raises(cd.InputError, match="each once"):
        ROUGH.on(columns)
