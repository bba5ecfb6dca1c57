"""Optimal measures, against published designs and fine grids."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import Regression, Uniform, optimal_design


def emax(x, p):
    return p[0] + p[1] * x[:, 0] / (p[2] + x[:, 0])


def compartments(x, p):
    return p[0] * (np.exp(-p[1] * x[:, 0]) - np.exp(-p[2] * x[:, 0]))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_logistic_design_in_any_units(unit):
    model = Regression("dose", family="binomial", parameters=[0, 1 / unit])
    measure = optimal_design(model, Uniform(-50 * unit, 50 * unit))
    assert measure.points[:, 0] / unit == pytest.approx([-1.5434, 1.5434], abs=3e-4)
    assert measure.value + 2 * np.log(unit) == pytest.approx(2.99337, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_emax_design_in_any_units(unit):
    model = Regression(emax, parameters=[0, 1 / unit, 25 * unit])
    measure = optimal_design(model, Uniform(0, 150 * unit))
    assert measure.points[:, 0] / unit == pytest.approx([0, 18.75, 150], abs=5e-3)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_compartmental_design_in_any_units(unit):
    model = Regression(compartments, parameters=[21.8, 0.05884 / unit, 4.298 / unit])
    measure = optimal_design(model, Uniform(0, 30 * unit))
    assert measure.points[:, 0] / unit == pytest.approx([0.2288, 1.3886, 18.417], rel=5e-4)
    assert measure.value + 4 * np.log(unit) == pytest.approx(-7.3887, abs=1e-4)
    assert measure.weights == pytest.approx(1 / 3)

    assert not measure.proved
    assert measure.lower_bound is None
    assert measure.efficiency > 0.99999
    highest = measure.sensitivity(np.linspace(0, 30 * unit, 3000)).max()
    assert highest - 1e-3 <= 0.99999


@pytest.mark.parametrize("robust", ["average", "maximin"])
def test_several_guesses_agree_with_a_fine_grid(robust):
    model = Regression(emax, parameters=[[0, 1, half] for half in (5, 25, 100)], weights=[1, 1, 2])
    grid = np.linspace(0, 150, 6001)
    parts = [cd.DOptimality(model.linearize(grid, guess=guess)) for guess in range(3)]
    if robust == "maximin":
        criterion = cd.WorstCase([part - cd.DesignProblem(part).solve().value for part in parts])
    else:
        criterion = (parts[0] + parts[1] + 2 * parts[2]) / 4
    best = cd.DesignProblem(criterion).solve().value
    assert optimal_design(model, Uniform(0, 150), robust=robust).value == pytest.approx(best, abs=1e-5)


def test_a_mixture_has_the_simplex_lattice():
    measure = optimal_design("quadratic", dict.fromkeys("abc", Uniform(0, 1)), where="a + b + c = 1")
    blends = sorted(sorted(run) for run in measure.points.tolist())
    assert blends == [[0, 0, 1]] * 3 + [[0, 0.5, 0.5]] * 3
    assert measure.report().terms == ("a", "b", "c", "a:b", "a:c", "b:c")


def test_a_disc_has_a_sixth_at_its_centre_and_the_rest_on_its_rim():
    measure = optimal_design("quadratic", Uniform([-1, -1], [1, 1]), where="x1^2 + x2^2 <= 1")
    radii = np.hypot(*measure.points.T)
    assert measure.weights[radii < 1e-3].sum() == pytest.approx(1 / 6, abs=1e-4)
    assert measure.weights[radii > 1 - 1e-6].sum() == pytest.approx(5 / 6, abs=1e-4)


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize("model", ["quadratic", "u * v + I(u**2) + I(v**2)"])
def test_designs_do_not_depend_on_units(criterion, model):
    coded = optimal_design(model, {"u": Uniform(-1, 1), "v": Uniform(-1, 1)}, criterion=criterion)
    uncoded = optimal_design(model, {"u": Uniform(1990, 2020), "v": Uniform(0, 1e-7)}, criterion=criterion)
    assert (uncoded.points - [2005, 5e-8]) / [15, 5e-8] == pytest.approx(coded.points, abs=1e-4)
    assert uncoded.value == pytest.approx(coded.value)


@pytest.mark.parametrize("slope", [20, 100])
def test_a_steep_model_on_a_wide_range(slope):
    model = Regression("x", family="binomial", parameters=[-370 * slope, slope])
    measure = optimal_design(model, Uniform(0, 1000))
    assert (measure.points[:, 0] - 370) * slope == pytest.approx([-1.5434, 1.5434], abs=1e-3)


def test_numeric_levels_under_c_are_categories_in_their_order():
    model = Regression("C(a)", family="poisson", parameters=[0, 1, 3])
    numbers = optimal_design(model, {"a": [30, 10, 20]}, criterion="A")
    texts = optimal_design(model, {"a": ["30", "10", "20"]}, criterion="A")
    assert numbers.weights == pytest.approx(texts.weights)
    assert numbers.report().terms == ("Intercept", "a[30]", "a[10]")


def test_plots_show_the_design():
    measure = optimal_design("quadratic", Uniform(-1, 1))
    marked = cd.plot.sensitivity(measure).collections[0].get_offsets().data
    assert marked == pytest.approx(np.c_[[-1, 0, 1], np.ones(3)])
    variances = cd.plot.design_space(measure).lines[0].get_ydata()
    assert variances[[0, -1]] == pytest.approx([1.875, 3], abs=1e-2)
