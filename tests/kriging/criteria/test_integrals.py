"""The criterion for several integrals, against the literal covariance of their errors."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels

FIELD = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant")


def linear(points):
    return np.c_[np.ones(len(points)), points]


def literal_covariance(field, sites, target):
    loads = linear(target) / len(target)
    return loads.T @ field.covariance(sites, target) @ loads


@pytest.mark.parametrize(
    ("form", "trend", "unit"),
    [("trace", None, 1), ("trace", "linear", 1e3), ("log_det", "linear", 1e-3), ("log_det", None, 1)],
)
def test_designs_for_several_integrals(form, trend, unit, rng):
    points = unit * rng.random((9, 2))
    target = unit * rng.random((40, 2))
    existing = unit * rng.random((1, 2))
    field = cd.RandomField(kernels.Matern(1.5, 0.3 * unit), trend=trend, noise=0.01)
    criterion = exact.Integrals(field, points, functions=linear, form=form, target=target, existing=existing)

    def definition(rows):
        covariance = literal_covariance(field, np.vstack([existing, points[list(rows)]]), target)
        if form == "trace":
            return covariance.trace()
        return np.linalg.slogdet(covariance)[1]

    assert criterion.value([0, 3, 5]) == pytest.approx(definition([0, 3, 5]))
    exact.check(criterion, 4)
    design = cd.kriging_design(field, points, 4, criterion=criterion, existing=existing)
    best = min(definition(rows) for rows in combinations(range(9), 4))
    assert design.value == pytest.approx(best)
    assert design.lower_bound == pytest.approx(best)


def test_the_efficiency_is_a_root_of_the_ratio_of_determinants(rng):
    points = rng.random((8, 2))
    criterion = exact.Integrals(FIELD, points, functions=linear, form="log_det")
    of_design = np.linalg.det(literal_covariance(FIELD, points[:2], points))
    of_reference = np.linalg.det(literal_covariance(FIELD, points[2:4], points))
    assert criterion.efficiency([0, 1], [2, 3]) == pytest.approx((of_reference / of_design) ** (1 / 3))


def test_dependent_functions_have_no_log_determinant(rng):
    with pytest.raises(cd.InputError, match="linearly dependent"):
        exact.Integrals(FIELD, rng.random((8, 2)), functions=lambda x: np.c_[x, 2 * x], form="log_det")


def test_the_error_of_a_log_determinant_is_scaled_by_the_least_eigenvalue(rng):
    points = rng.random((8, 2))
    criterion = exact.Integrals(FIELD, points, functions=linear, form="log_det")
    unit = criterion.search_state(np.arange(3))._uncertain_additions(np.array([5])).unit

    loads = np.linalg.qr(linear(points))[0]
    before = loads.T @ FIELD.covariance(points[:3], points) @ loads
    after = loads.T @ FIELD.covariance(points[[0, 1, 2, 5]], points) @ loads
    largest_trace = (np.abs(loads).sum(axis=0) ** 2).sum()
    least_eigenvalue = np.linalg.eigvalsh(before)[0] * np.linalg.det(after) / np.linalg.det(before)
    assert least_eigenvalue <= np.linalg.eigvalsh(after)[0]
    assert unit == pytest.approx([largest_trace / least_eigenvalue])
