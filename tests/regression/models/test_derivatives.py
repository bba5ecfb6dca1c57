"""Numerical derivatives of a regression are right at every row, or refused."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import convexdesign as cd
from convexdesign.regression.models._jacobian import Jacobian, gradients_at


def emax(x, p):
    return p[0] + p[1] * x[:, 0] / (p[2] + x[:, 0])


def log_dose(x, p):
    return p[0] + p[1] * np.log(x[:, 0] + p[2])


def hinge(x, p):
    return p[0] + p[1] * np.maximum(x[:, 0] - p[2], 0)


def complex_step(model, points, guess):
    """Exact to rounding for an analytic model."""
    steps = np.asarray(guess, complex) + 1e-100j * np.eye(len(guess))
    with np.errstate(all="ignore"):
        slopes = [model(np.asarray(points, float), stepped).imag / 1e-100 for stepped in steps]
    return np.stack(slopes, axis=-1)


def numerical(model, points, guess):
    return cd.Regression(model, parameters=guess).linearize(points).regressors


def assert_columns_agree(found, expected, share=1e-8):
    sizes = np.abs(expected).max(axis=0)
    assert (np.abs(found - expected).max(axis=0) <= share * sizes).all()


def column(*parts):
    return np.hstack(parts).astype(float)[:, None]


# A mean of t and p, a guess, and the range of t.
MODELS = {
    "emax": (lambda t, p: p[0] + p[1] * t / (p[2] + t), [0.3, 1, 25], (0, 150)),
    "sigmoid emax": (lambda t, p: p[0] + p[1] / (1 + (p[2] / t) ** p[3]), [0.3, 1, 25, 2], (0.1, 150)),
    "logistic": (lambda t, p: p[0] + p[1] / (1 + np.exp((p[2] - t) * p[3])), [0.3, 1, 50, 0.4], (0, 150)),
    "log dose": (lambda t, p: p[0] + p[1] * np.log(t + p[2]), [0.3, 0.08, 1], (0, 150)),
    "exponential": (lambda t, p: p[0] + p[1] * (np.exp(p[2] * t) - 1), [0.3, 0.08, 0.02], (0, 150)),
    "gompertz": (lambda t, p: p[0] * np.exp(-p[1] * np.exp(-p[2] * t)), [10, 5, 0.3], (0, 40)),
    "richards": (lambda t, p: p[0] * (1 + p[1] * np.exp(-p[2] * t)) ** -p[3], [10, 5, 0.3, 1.7], (0, 40)),
    "weibull": (lambda t, p: p[0] - p[1] * np.exp(-p[2] * t ** p[3]), [70, 60, 0.01, 2.3], (0.01, 30)),
    "michaelis-menten": (lambda t, p: p[0] * t / (p[1] + t), [200, 0.06], (0, 2)),
    "inhibition": (lambda t, p: p[0] * t / (p[1] + t + p[2] * t**2), [200, 0.5, 0.1], (0, 30)),
    "arrhenius": (lambda t, p: p[0] * np.exp(-p[1] / (8.314 * t)), [3e12, 9e4], (280, 420)),
    "one compartment": (
        lambda t, p: p[0] * p[1] / (p[1] - p[2]) * (np.exp(-p[2] * t) - np.exp(-p[1] * t)),
        [21.8, 4.3, 0.06],
        (0, 48),
    ),
    "two compartments": (
        lambda t, p: p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t),
        [30, 2, 5, 0.1],
        (0, 48),
    ),
    "damped wave": (lambda t, p: p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]), [2, 0.1, 6, 0.5], (0, 30)),
}


@pytest.mark.parametrize("name", MODELS)
def test_usual_models_match_complex_steps_at_zero_guesses_and_in_any_units(name, rng):
    mean, usual, (low, high) = MODELS[name]
    size = len(usual)
    anywhere = rng.uniform(low, high, 20)
    near_the_start = low + (high - low) * 10 ** rng.uniform(-4, 0, 10)
    times = column(low, high, anywhere, near_the_start)
    for zero in [None, *range(size)]:
        for units in (np.ones(size), np.full(size, 1e-6), np.full(size, 1e6), 10 ** rng.uniform(-6, 6, size)):
            response_unit = 10.0 ** rng.integers(-6, 7)

            def model(x, p, units=units, response_unit=response_unit):
                return response_unit * mean(x[:, 0], p / units)

            guess = np.where(np.arange(size) == zero, 0, usual) * units
            with np.errstate(all="ignore"):
                defined = times[np.isfinite(model(times, guess))]
            expected = complex_step(model, defined, guess)
            expected[np.abs(expected * units) < 1e-50 * response_unit] = 0  # The square of the complex step.
            if name == "sigmoid emax" and zero == 2:
                expected[:, 2:] = 0  # (0 / t)^2 has a branch point, where complex steps fail.
            assert_columns_agree(numerical(model, defined, guess), expected)


FEATURES_ON_ASYMPTOTES = {
    "wave on a ramp": lambda z, height: height * (z + np.sin(z)),
    "step on a ramp": lambda z, height: height * (z + 3 * np.tanh(z)),
    "peak on a ramp": lambda z, height: 0.1 * z + height * np.exp(-(z**2)),
    "smooth hinge": lambda z, height: height * (z + np.sqrt(1 + z**2)),
    "hyperbola": lambda z, height: height * np.sqrt(1 + z**2),
}


@pytest.mark.parametrize("name", FEATURES_ON_ASYMPTOTES)
@pytest.mark.parametrize("baseline", [0, 1000])
def test_a_step_does_not_jump_over_a_feature_in_any_units(name, baseline):
    for unit in 10.0 ** np.arange(-15, 16):

        def model(x, p, unit=unit):
            return baseline + FEATURES_ON_ASYMPTOTES[name]((x[:, 0] - p[0]) / unit, p[1])

        places = unit * column(np.linspace(-3, 3, 13))
        assert_columns_agree(numerical(model, places, [0, 1]), complex_step(model, places, [0, 1]), 1e-7)


@pytest.mark.parametrize("baseline", [0, 1e-20, 1e-15, 1e-12, 1e-9, 1])
def test_short_steps_find_a_feature_but_do_not_lose_a_term_in_rounding(baseline):
    times = column(1, 2)
    found = numerical(lambda x, p: baseline + x[:, 0] * (p[0] / 1e-12 + np.sin(p[0] / 1e-12)), times, [0])
    assert_columns_agree(found, 2e12 * times)
    found = numerical(lambda x, p: baseline + p[0] * x[:, 0] + np.log(1 + p[0] * x[:, 0]), times, [0])
    assert_columns_agree(found, 2 * times)


@pytest.mark.parametrize("power", [2, 3, 4, 5])
@pytest.mark.parametrize("baseline", [0, 1])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_zero_slope_of_higher_order_is_zero_or_refused(power, baseline, unit):
    try:
        found = numerical(lambda x, p: p[0] + (p[1] / unit) ** power * x[:, 0], column(0, 1, 2), [baseline, 0])
    except cd.InputError as error:
        refusal = str(error)
    else:
        assert not found[:, 1].any()
        return
    assert "p[1]" in refusal
    assert "jacobian" in refusal


@pytest.mark.parametrize("baseline", [5e-324, 1e-200, 1e-20, -1e-9, 1e6])
def test_tiny_and_huge_baselines(baseline):
    doses = column(0, 10, 25, 150)
    guess = [baseline, 1, 25]
    share = 1e-8 + 1e-12 * abs(baseline)  # A large baseline leaves the model fewer digits.
    assert_columns_agree(numerical(emax, doses, guess), complex_step(emax, doses, guess), share)


@pytest.mark.parametrize("offset", [1e-6, 1e-9, 1e-15])
def test_one_steep_row_does_not_choose_the_step_for_the_others(offset):
    doses = column(0, 1, 10, 50, 150)
    guess = [1, 0.08, offset]
    assert numerical(log_dose, doses, guess)[:, 2] == pytest.approx(0.08 / (doses[:, 0] + offset), rel=1e-6)


@pytest.mark.parametrize(("centre", "origin"), [(5_400_000.0, 0.0), (0.0, 5_400_000.0)])
def test_a_narrow_peak_in_map_coordinates(centre, origin):
    def peak(x, p):
        return p[0] * np.exp(-(((x[:, 0] - (p[1] + origin)) / p[2]) ** 2))

    places = column(5_400_000 + np.linspace(-8, 8, 33))
    guess = [3, centre, 2]
    assert_columns_agree(numerical(peak, places, guess), complex_step(peak, places, guess), 1e-6)


@pytest.mark.parametrize(
    ("mean", "guess", "probes", "rows"),
    [
        (lambda t, p: p[0] + p[1] * t, [0, 1], [0], [1, 1e9, 1e18]),
        (lambda t, p: t / (p[0] + t), [0], [50, 100], [1e-12, 1e-6, 1]),
        (lambda t, p: 1e12 + p[0] * (t > 9), [0], [1, 2], [3, 10]),
        (lambda t, p: np.sin(p[0] * t), [1], [0.1, 1], [1e3, 1e6]),
        (lambda t, p: 1 + p[0] * np.exp(-(((t - p[1]) / 1e-4) ** 2)), [1, 5], [0, 2, 10], [4.9999, 5.00005, 7]),
        (lambda t, p: p[0] * t + np.log(1 + p[0] * t), [0], [1, 2], [0.5, 3]),
    ],
)
def test_rows_unlike_the_probes_are_right_alone_and_together(mean, guess, probes, rows):
    def model(x, p):
        return mean(x[:, 0], p)

    jacobian = Jacobian(model, np.array(guess, float), column(probes))
    together = gradients_at([jacobian], column(rows))[0, :, 0]
    assert together == pytest.approx(complex_step(model, column(rows), guess), rel=1e-6, abs=0)
    for row, expected in zip(rows, together, strict=True):
        assert gradients_at([jacobian], column(row))[0, 0, 0] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_responses_in_different_units(unit):
    def both(x, p):
        return np.column_stack([p[0] * x[:, 0], unit * emax(x, p)])

    doses = column(0, 10, 25, 150)
    guess = np.array([0, 1, 25.0])
    assert_columns_agree(gradients_at([Jacobian(both, guess, doses)], doses)[0], complex_step(both, doses, guess))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_rows_beside_a_kink_have_the_slope_of_their_own_side(unit):
    gaps = 10.0 ** np.arange(-9, 1)
    places = unit * column(5 - gaps, 5, 5 + gaps)
    beyond = np.heaviside(places[:, 0] - 5 * unit, 0.5)
    expected = np.column_stack([np.ones(len(places)), beyond * (places[:, 0] - 5 * unit), -2 / unit * beyond])
    assert_columns_agree(numerical(hinge, places, [1, 2 / unit, 5 * unit]), expected)


@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda value: float(value) ** 0.5])
def test_a_guess_on_the_edge_of_the_domain(root):
    """Beyond it, these give NaN, an exception and a complex number."""
    times = column(0, 1, 2)
    found = numerical(lambda x, p: np.exp(-(root(p[0]) ** 2) * x[:, 0]), times, [0])
    assert_columns_agree(found, -times)
    assert_columns_agree(numerical(lambda x, p: root(p[0]) * x[:, 0], times, [1e-12]), 5e5 * times)


def test_a_slope_of_zero_is_exactly_zero():
    found = numerical(lambda x, p: p[0] * np.cos(p[1] * x[:, 0]), column(0, 1, 2), [3, 0])
    assert found[:, 0] == pytest.approx(1)
    assert not found[:, 1].any()


@pytest.mark.parametrize(
    ("mean", "guess"),
    [
        (lambda t, p: p[0] + np.sqrt(p[1]) * t, [1, 0]),
        (lambda t, p: p[0] + np.cbrt(p[1]) * t, [1, 0]),
        (lambda t, p: p[0] + np.abs(p[1]) * t, [1, 0]),
        (lambda t, p: p[0] + np.maximum(p[1], 0) * t, [1, 0]),
        (lambda t, p: p[0] + t / (p[1] + t), [1e14, 25]),
        (lambda t, p: p[0] + np.round(t / (p[1] + t), 2), [1, 25]),
        (lambda t, p: p[0] + t / (p[1] + t) + 0.01 * np.sin(1e17 * p[1] * t), [1, 25]),
    ],
)
def test_what_has_no_trustworthy_derivative_is_refused(mean, guess):
    with pytest.raises(cd.InputError, match=r"p\[1\].*jacobian"):
        numerical(lambda x, p: mean(x[:, 0], p), column(np.linspace(0, 150, 31)), guess)


def test_models_of_limited_accuracy():
    def decay(x, p):
        return p[0] * np.exp(-p[1] * x[:, 0])

    def integrated(x, p):
        return solve_ivp(lambda t, y: -p[1] * y, (0, 10), [p[0]], t_eval=x[:, 0], rtol=1e-6, atol=1e-9).y[0]

    def single_precision(x, p):
        return decay(x.astype(np.float32), p.astype(np.float32))

    times = column(np.linspace(0, 10, 41))
    for model in (integrated, single_precision):
        assert_columns_agree(numerical(model, times, [2, 0.4]), complex_step(decay, times, [2, 0.4]), 1e-4)


def test_a_smooth_model_takes_three_calls_for_each_parameter():
    calls = []

    def counted(x, p):
        calls.append(p)
        return emax(x, p)

    jacobian = Jacobian(counted, np.array([0, 1, 25.0]), column(np.linspace(0, 150, 50)))
    calls.clear()
    gradients_at([jacobian], column(0, 10.0 ** np.arange(-12, 3)))
    assert len(calls) == 1 + 3 * 3


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_standard_errors_at_a_zero_baseline(criterion):
    model = cd.Regression(emax, parameters=[0, 1, 25])
    design = cd.optimal_design(model, cd.Uniform(0, 150), 12, criterion=criterion, effort=0.05)
    rows = complex_step(emax, design.points, [0, 1, 25])
    covariance = np.linalg.inv(rows.T @ rows)
    assert design.report().standard_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)


def test_a_optimal_doses_at_a_zero_baseline():
    model = cd.Regression(emax, parameters=[0, 1, 25])
    design = cd.optimal_design(model, column(0, 10, 25, 50, 100, 150), 12, criterion="A", effort=0.2)
    rows = complex_step(emax, design.points, [0, 1, 25])
    assert np.trace(np.linalg.inv(rows.T @ rows / 12)) == pytest.approx(79507.618, rel=1e-5)
    assert design.value == pytest.approx(79507.618, rel=1e-5)


def test_d_optimal_log_doses_at_a_zero_baseline():
    design = cd.optimal_design(cd.Regression(log_dose, parameters=[0, 0.0797, 1]), cd.Uniform(0, 150), 12, effort=0.2)
    middle = 151 * np.log(151) / 150 - 1
    assert np.sort(design.points[:, 0]) == pytest.approx(np.repeat([0, middle, 150], 4), abs=0.02)


def test_c_optimal_weights_at_a_zero_baseline():
    model = cd.Regression(emax, parameters=[0, 0.4667, 25]).linearize(column(np.linspace(0, 150, 601)))
    solution = cd.DesignProblem(cd.COptimality(model, [0, 0, 1.0])).solve()
    assert solution.weights[[0, 75, 600]] == pytest.approx([0.25, 0.5, 0.25], abs=0.01)


def test_the_guess_of_an_additive_baseline_does_not_matter():
    doses = cd.Uniform(0, 150)
    at_zero = cd.optimal_design(cd.Regression(emax, parameters=[0, 1, 25]), doses, criterion="I")
    at_one = cd.optimal_design(cd.Regression(emax, parameters=[1, 1, 25]), doses, criterion="I")
    assert at_zero.value == pytest.approx(at_one.value, rel=1e-5)
