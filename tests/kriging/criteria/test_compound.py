"""The forms of the compound criterion, against the determinants of the two information matrices."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels

# Its trend has three parameters, and its covariance two.
FIELD = cd.RandomField(kernels.Exponential([0.5, 1]), trend="linear")


@pytest.fixture
def points(rng):
    return rng.random((8, 2))


def determinants(sites):
    for_trend, for_covariance = FIELD.information(sites)
    return np.linalg.det(for_trend), np.linalg.det(for_covariance)


def test_the_second_form_of_the_compound_criterion(points):
    a, b = determinants(points[:6])
    criterion = exact.Compound(FIELD, points, alpha=[0.2, 0.9], weights=[1, 3], form="variance")
    assert criterion.value(range(6)) == pytest.approx(a ** (-0.2 / 3) * b**-0.4 + 3 * a**-0.3 * b**-0.05)


def test_the_power_and_log_forms_average_over_alpha_and_count_existing_sites(points):
    a, b = determinants(points[:6])
    powers = np.array([a**0.2 * b**0.8, a**0.9 * b**0.1])
    options = {"alpha": [0.2, 0.9], "existing": points[:2]}
    design = [2, 3, 4, 5]
    assert exact.Compound(FIELD, points, form="power", **options).value(design) == pytest.approx(-powers.mean())
    assert exact.Compound(FIELD, points, form="log", **options).value(design) == pytest.approx(-np.log(powers).mean())


def test_too_few_sites_have_an_infinite_value(points):
    assert exact.Compound(FIELD, points).value([0, 1]) == np.inf
