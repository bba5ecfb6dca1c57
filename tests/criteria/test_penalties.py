"""Penalties on grids, and their local models, against integrals and differences worked out by hand."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import penalties
from convexdesign.criteria import about_level, local_model

X = np.array([0.0, 0.3, 1.0, 1.2])
Y = np.array([0.0, 0.5, 2.0])
PLANE = np.stack(np.meshgrid(X, Y, indexing="ij"), axis=-1).reshape(-1, 2)


def literal_variation(values):
    """For a (4, 3) table of values on PLANE, with NaN in missing cells."""
    widths = np.r_[np.diff(X), X[-1] - X[-2]]
    heights = np.r_[np.diff(Y), Y[-1] - Y[-2]]
    padded = np.pad(values, (0, 1), constant_values=np.nan)
    total = 0.0
    for i, j in np.ndindex(values.shape):
        slope_x = np.nan_to_num(padded[i + 1, j] - padded[i, j]) / widths[i]
        slope_y = np.nan_to_num(padded[i, j + 1] - padded[i, j]) / heights[j]
        total += np.hypot(slope_x, slope_y) * widths[i] * heights[j]
    return total


@pytest.mark.parametrize(("order", "integral"), [(0, 1 / 7), (1, 9 / 5), (2, 12), (3, 36)])
def test_derivative_penalties_converge_on_uneven_grids(order, integral):
    grid = np.linspace(0, 1, 800) ** 1.3
    assert penalties.Derivative(grid, order=order).value(grid**3) == pytest.approx(integral, rel=2e-2)


def test_order_zero_is_the_trapezoid_rule(rng):
    values = rng.normal(size=4)
    assert penalties.Derivative(X, order=0).value(values) == pytest.approx(np.trapezoid(values**2, X))


def test_partial_derivatives_count_as_often_as_they_occur(rng):
    points = rng.permutation(PLANE)
    x, y = points.T
    area = 1.2 * 2.0
    assert penalties.Derivative(points).value(3 * x - 2 * y) == pytest.approx((9 + 4) * area)
    thin_plate = penalties.Derivative(points, order=2)
    assert thin_plate.value(x * y) == pytest.approx(2 * area)
    # The second differences in x stand for the lengths (1 - 0) / 2 and (1.2 - 0.3) / 2.
    assert thin_plate.value(x**2) == pytest.approx(4 * 0.95 * 2.0)


def test_differences_that_need_a_missing_cell_are_left_out():
    points = np.delete(PLANE, 4, axis=0)
    assert penalties.Derivative(points).value(np.full(11, 5.0)) == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize("missing", [[], [4]])
def test_total_variation_sums_the_lengths_of_the_slopes_over_the_cells(missing, rng):
    table = rng.normal(size=12)
    table[missing] = np.nan
    values = np.delete(table, missing)
    penalty = penalties.TotalVariation(np.delete(PLANE, missing, axis=0))
    assert penalty.value(values) == pytest.approx(literal_variation(table.reshape(4, 3)))
    assert penalty.gradient(values) == pytest.approx(literal.gradient(penalty.value, values), abs=1e-7)
    assert penalty.expression(values).value == pytest.approx(penalty.value(values))


def test_scattered_points_are_no_grid(rng):
    with pytest.raises(cd.InputError, match="For scattered points"):
        penalties.Derivative(rng.random((12, 2)))


def test_the_entropy_is_about_equal_weights_unless_it_is_given_a_level():
    weights = np.array([0.5, 0.2, 0.1, 0.9])

    def divergence(level):
        return (weights * np.log(weights / level) - weights + level).sum()

    assert penalties.Entropy().value(weights) == pytest.approx(divergence(0.25))
    levelled = about_level(2 * penalties.Entropy() + penalties.Entropy(0.1) + 1, 3.0)
    assert levelled.value(weights) == pytest.approx(2 * divergence(3.0) + divergence(0.1) + 1)


@pytest.mark.parametrize(
    "penalty",
    [
        penalties.Derivative(PLANE),
        penalties.Entropy(),
        penalties.TotalVariation(PLANE),
        3 * penalties.Entropy() + 0.5 * penalties.TotalVariation(PLANE),
    ],
    ids=repr,
)
def test_a_local_model_has_half_the_hessian(penalty, rng):
    values = rng.uniform(0.5, 2, 12)
    root, kinks = local_model(penalty, values)
    hessian = literal.hessian(penalty.value, values)
    assert 2 * root.T @ root == pytest.approx(hessian, abs=1e-5 * np.abs(hessian).max())
    assert kinks.shape == (0, 12)


def test_flat_steps_are_the_kinks_of_total_variation():
    root, kinks = local_model(2 * penalties.TotalVariation(), np.array([1.0, 3, 3 + 1e-7, 2]))
    assert root.shape == (0, 4)
    assert kinks.tolist() == [[0, -1, 1, 0]]
