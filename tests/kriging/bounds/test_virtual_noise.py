"""Virtual noise: the noise that a covariance can spare, and the convex function of shares with its derivatives."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.kriging.bounds import _least_favourable, _spare_noise
from convexdesign.kriging.bounds._cholesky import inverse_root
from convexdesign.kriging.bounds._least_favourable import least_favourable
from convexdesign.kriging.bounds._spare_noise import spare_noise
from convexdesign.kriging.bounds._virtual_noise import VirtualNoise

KERNEL = cd.kernels.Exponential(0.5, variance=3)
WEIGHTS = np.array([0.3, 0.25, 0.2, 0.15, 0.1])


def share_of_the_limit(covariance, noise):
    """The largest eigenvalue of D against K, which is 1 where K - D is just semidefinite."""
    return np.linalg.eigvals(np.linalg.solve(covariance, np.diag(noise))).real.max()


def test_the_spare_noise_is_all_that_the_covariance_holds_and_balancing_raises_it(rng):
    covariance = KERNEL(rng.random((15, 2)))
    plain = spare_noise(covariance, inverse_root(covariance), balanced=False)
    balanced = spare_noise(covariance, inverse_root(covariance))
    assert 1 - 1e-6 < share_of_the_limit(covariance, plain) <= 1
    assert 1 - 1e-6 < share_of_the_limit(covariance, balanced) <= 1
    assert np.log(balanced).sum() > np.log(plain).sum()


def test_lanczos_gives_nearly_the_same_noise(rng, monkeypatch):
    covariance = KERNEL(rng.random((15, 2)))
    dense = spare_noise(covariance, inverse_root(covariance), balanced=False)
    monkeypatch.setattr(_spare_noise, "_MOST_DENSE_SITES", 0)
    estimated = spare_noise(covariance, inverse_root(covariance))
    assert (estimated <= dense).all()
    assert estimated == pytest.approx(dense, rel=0.05)


@pytest.mark.parametrize("trend", [None, "linear"])
def test_the_value_is_kriging_with_extra_noise_and_the_derivatives_match_it(trend, rng):
    points = rng.random((5, 2))
    target = rng.random((4, 2))
    covariance = KERNEL(points)
    noise = spare_noise(covariance, inverse_root(covariance))
    border = literal.trend_matrix(trend, points)
    matrix = np.block([[covariance, border], [border.T, np.zeros((border.shape[1],) * 2)]])
    features = np.vstack([KERNEL(points, target), literal.trend_matrix(trend, target).T])
    criterion = VirtualNoise(matrix, noise, features, KERNEL(target).trace(), unit=3)

    extra_noise = noise * (1 / (3 * WEIGHTS) - 1)
    expected = literal.score("imse", KERNEL, trend, points, extra_noise, target, np.ones(4))
    assert criterion.value(WEIGHTS) == pytest.approx(expected)
    assert criterion.gradient(WEIGHTS) == pytest.approx(literal.gradient(criterion.value, WEIGHTS), rel=1e-5)
    first_row = literal.gradient(lambda weights: criterion.gradient(weights)[0], WEIGHTS)
    assert criterion.hessian(WEIGHTS, np.arange(5))[0] == pytest.approx(first_row, rel=1e-5)

    sources = np.array([0, 1])
    targets = np.array([3, 4])
    amounts = np.array([0.1, 0.05])
    table = criterion.transfer_values(WEIGHTS, sources, targets, amounts)
    for row, column in np.ndindex(2, 2):
        moved = WEIGHTS.copy()
        moved[sources[row]] -= amounts[row]
        moved[targets[column]] += amounts[row]
        assert table[row, column] == pytest.approx(criterion.value(moved))


def test_weights_that_are_negative_or_leave_the_trend_unknown_are_outside_the_domain(rng):
    criterion = cd.VirtualNoiseIMSE(cd.RandomField(KERNEL, trend="linear"), rng.random((5, 2)), 3)
    assert criterion.value([0.3, 0.3, 0.3, 0.2, -0.1]) == np.inf
    assert criterion.value([1 / 3, 1 / 3, 0, 0, 0]) == np.inf


def test_a_candidate_on_an_existing_site_adds_nothing_and_a_repeated_one_is_refused():
    field = cd.RandomField(KERNEL, trend="constant")
    line = np.linspace(0, 1, 5)
    criterion = cd.VirtualNoiseIMSE(field, line, 2, existing=[0.5])
    assert criterion.value([0.5, 0, 0.5, 0, 0]) == pytest.approx(field.imse([0, 0.5], line))
    with pytest.raises(cd.InputError, match="no noise to spare"):
        cd.VirtualNoiseIMSE(field, np.r_[line, 0], 2)


def test_the_least_favourable_weights_go_to_the_point_that_no_site_can_help():
    points = np.linspace(0, 1, 5)
    target = np.r_[points, 4]
    weights = least_favourable(KERNEL(points), KERNEL(points, target), KERNEL(target).diagonal(), 3)
    assert weights.sum() == pytest.approx(1)
    assert weights.min() > 0
    assert weights[-1] > 0.9


def test_two_rounds_of_the_game_follow_the_textbook_kriging_errors(rng, monkeypatch):
    monkeypatch.setattr(_least_favourable, "_GAME_ROUNDS", 2)
    points = rng.random((5, 2))
    target = rng.random((4, 2))
    covariance = KERNEL(points)
    noise = spare_noise(covariance, inverse_root(covariance))

    shares = np.full(5, 2 / 5)
    weights = np.full(4, 1 / 4)
    expected = weights
    for _ in range(2):
        kriging_weights, errors = literal.kriging(KERNEL, None, points, target, noise * (1 / shares - 1))
        appeal = np.sqrt(noise * (weights @ kriging_weights**2))
        shares = np.minimum(2 * appeal / appeal.sum(), 1)
        weights = weights * errors.diagonal() / (weights @ errors.diagonal())
        expected = 0.8 * expected + 0.2 * weights
    assert least_favourable(covariance, KERNEL(points, target), KERNEL(target).diagonal(), 2) == pytest.approx(expected)
