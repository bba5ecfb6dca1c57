"""The step rules of the gradient method and of vertex exchange, against their definitions.

A wrong step length still converges, only slowly, so the results of a solve do not show it.
"""

from itertools import islice

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.solvers import _gradient, settings_for
from convexdesign.convex.solvers._seeds import seed_weights, starting_weights
from convexdesign.convex.solvers._vertex_exchange import _amount_to_move

EIGENVALUES = np.array([1.0, 2, 5, 9])
F = np.vander(np.linspace(-1, 1, 21), 3)


def hessian_times(vector):
    return EIGENVALUES * vector


def moment(gradient, power):
    return gradient @ (EIGENVALUES**power * gradient)


def test_steepest_descent_is_exact_and_barzilai_borwein_one_step_late(rng):
    gradients = rng.normal(size=(3, 4))
    exact = [moment(gradient, 1) / moment(gradient, 0) for gradient in gradients]
    steepest = _gradient._SteepestDescent(hessian_times)
    late = _gradient._BarzilaiBorwein(hessian_times)
    assert [steepest.inverse_step(gradient) for gradient in gradients] == pytest.approx(exact)
    assert [late.inverse_step(gradient) for gradient in gradients] == pytest.approx([exact[0], exact[0], exact[1]])


def test_the_points_have_the_arcsine_law_and_come_in_symmetric_pairs():
    points = np.array(list(islice(_gradient._arcsine_points(), 400)))
    assert points[::2] + points[1::2] == pytest.approx(1)
    assert (points[::2] > points[1::2]).all()
    distribution = 2 / np.pi * np.arcsin(np.sqrt(np.sort(points)))
    assert distribution == pytest.approx(np.linspace(0, 1, 400), abs=0.01)


def test_the_arcsine_rule_spreads_its_steps_between_its_estimates():
    rule = _gradient._GoldenArcsine(hessian_times)
    flat = np.ones(4)
    least = moment(flat, 1) / moment(flat, 0)
    largest = moment(flat, 4) / moment(flat, 3)
    minimum_residues = moment(flat, 2) / moment(flat, 1)
    points = np.array(list(islice(_gradient._arcsine_points(), 3)))
    expected = [minimum_residues, minimum_residues, *(least + (largest - least) * points[:2])]
    assert [rule.inverse_step(flat) for _ in range(4)] == pytest.approx(expected)

    # The first point was a record, so the estimates are renewed now. A larger eigenvalue gets a step of its own.
    top = np.eye(4)[3]
    assert rule.inverse_step(top) == pytest.approx(9)
    assert rule.inverse_step(np.eye(4)[0]) == pytest.approx(1 + 8 * points[2])


@pytest.mark.parametrize("domain", ["free", "affine"])
def test_the_gradient_method_stays_at_an_optimal_start(domain, rng):
    matrix = rng.normal(size=(9, 5)) * np.geomspace(0.1, 10, 5)
    problem = cd.DesignProblem(cd.Misfit(matrix, rng.normal(size=9)), domain=domain)
    optimal = problem.solve("direct").weights
    attempt = cd.solvers.Gradient().solve(problem, settings_for(1e-6, None, optimal, None))
    assert attempt.iterations == 0
    assert attempt.weights == pytest.approx(optimal)


def test_an_exchange_is_exact_for_a_quadratic_and_moves_at_most_the_whole_weight():
    weights = np.array([0.1, 0.6, 0.3])
    for data, amount in [([0.5, 0.4, 0], 0.3), ([2, 0, 0], 0.6)]:
        misfit = cd.Misfit(np.eye(3), data)
        gradient = misfit.gradient(weights)
        assert _amount_to_move(misfit, weights, gradient[0] - gradient[1]) == pytest.approx(amount)


def test_an_exchange_without_a_hessian_stops_short_of_a_singular_design():
    class FirstOrder(cd.AOptimality):
        def hessian(self, weights, indices):
            return None

    criterion = FirstOrder(np.eye(2))
    weights = np.array([0.3, 0.7])

    def derivative(amount):
        return np.array([1, -1]) @ criterion.gradient(weights + amount * np.array([1, -1]))

    amount = _amount_to_move(criterion, weights, derivative(0))
    assert abs(derivative(amount)) <= 0.1 * abs(derivative(0))


def test_a_trial_of_an_exchange_is_the_zero_of_the_secant():
    trials = []

    class Curved:
        """Its derivative along the exchange is amount^2 - 0.25."""

        def hessian(self, weights, indices):
            return None

        def gradient(self, weights):
            trials.append(weights[0])
            return np.array([weights[0] ** 2 - 0.25, 0])

    _amount_to_move(Curved(), np.array([0.0, 1.0]), -0.25)
    # The secant of a^2 - 0.25 through a and 1 is zero at (a + 0.25) / (a + 1).
    assert trials[:3] == pytest.approx([1, 0.25, 0.4])


def test_vertex_exchange_meets_its_gap_in_few_steps():
    criterion = cd.AOptimality(F)
    start = np.full(21, 1 / 21)
    attempt = cd.solvers.VertexExchange().solve(cd.DesignProblem(criterion), settings_for(1e-6, None, start, None))
    gradient = criterion.gradient(attempt.weights)
    assert gradient @ attempt.weights - gradient.min() <= 8e-6
    assert attempt.iterations <= 55


def test_a_start_is_normalised_and_mixed_with_the_seeds_only_if_singular():
    criterion = cd.AOptimality(F)
    regular = np.bincount([0, 10, 10, 20]).astype(float)
    assert starting_weights(criterion, 21, regular) == pytest.approx(regular / 4)
    mixed = starting_weights(criterion, 21, np.eye(21)[3])
    assert mixed.sum() == pytest.approx(1)
    assert mixed[3] >= 0.99
    assert np.isfinite(criterion.value(mixed))


def test_a_criterion_without_seeds_starts_on_evenly_spaced_candidates():
    term = cd.Term(lambda w: w[0], size=9)
    assert seed_weights(term, 9, default_count=3) == pytest.approx(np.bincount([0, 4, 8]) / 3)
