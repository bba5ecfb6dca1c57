"""Any criterion on lists and on ranges, against definitions, brute force and fine grids."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import Regression, Uniform, optimal_design

LEVELS = np.array([-1, -0.6, -0.1, 0.3, 1])
ROWS = np.vander(LEVELS, 3, increasing=True)


def emax(x, p):
    return p[0] + p[1] * x[:, 0] / (p[2] + x[:, 0])


def log_det(matrix):
    return np.linalg.slogdet(matrix).logabsdet


def power_mean(model):
    return cd.PhiOptimality(model, 2)


def compound(model):
    return cd.DOptimality(model) + 0.5 * cd.AOptimality(model)


def worst_variance(model):
    return cd.WorstCase([cd.COptimality(model, unit) for unit in np.eye(model.regressors.shape[1])])


def two_least_eigenvalues(model):
    return cd.MatrixCriterion(model, lambda M: -cp.lambda_sum_smallest(M, 2))


class OwnTrace(cd.Criterion):
    """A user's class, of which the library knows only the basic methods."""

    def __init__(self, model):
        self.inner = cd.AOptimality(model)
        self.size = self.inner.size

    def expression(self, w):
        return self.inner.expression(w)

    def value(self, weights):
        return self.inner.value(weights)

    def gradient(self, weights):
        return self.inner.gradient(weights)

    def hessian(self, weights, indices):
        return self.inner.hessian(weights, indices)


# Each criterion as a function of the covariance C.
DEFINITIONS = {
    "D": log_det,
    "A": np.trace,
    "E": lambda C: -1 / np.linalg.eigvalsh(C)[-1],
    "G": lambda C: np.diag(ROWS @ C @ ROWS.T).max(),
    power_mean: lambda C: np.sqrt(np.trace(C @ C) / len(C)),
    compound: lambda C: log_det(C) + 0.5 * np.trace(C),
    worst_variance: lambda C: np.diag(C).max(),
    two_least_eigenvalues: lambda C: -(1 / np.linalg.eigvalsh(C)[-2:]).sum(),
    OwnTrace: np.trace,
}


def least_value(criterion, designs, n, kept):
    """The least value of the covariance of the `kept` parameters, over designs that are given by their rows."""
    best = np.inf
    for rows in designs:
        if np.linalg.matrix_rank(rows) == rows.shape[1]:
            covariance = np.linalg.inv(rows.T @ rows / n)
            best = min(best, DEFINITIONS[criterion](covariance[np.ix_(kept, kept)]))
    return best


def choices(n):
    return [list(runs) for runs in itertools.combinations_with_replacement(range(len(LEVELS)), n)]


@pytest.mark.parametrize("criterion", list(DEFINITIONS))
def test_the_best_runs_of_a_list_beside_existing_ones(criterion):
    designs = (ROWS[[*runs, 0, 3]] for runs in choices(4))
    best = least_value(criterion, designs, 4, [0, 1, 2])
    design = optimal_design("quadratic", 50 + 10 * LEVELS, 4, criterion=criterion, existing=[40, 53], effort=0.1)
    assert design.value == pytest.approx(best)
    assert design.proved
    assert design.lower_bound <= best + 1e-9


@pytest.mark.parametrize(
    ("criterion", "interest"), [("E", None), ("G", None), (compound, None), ("D", [1, 2]), (power_mean, [1, 2])]
)
def test_the_best_runs_in_blocks(criterion, interest):
    signs = np.repeat([1, -1], 3)
    designs = (np.c_[ROWS[first + second], signs] for first, second in itertools.product(choices(3), repeat=2))
    best = least_value(criterion, designs, 6, interest or [0, 1, 2])
    design = optimal_design("quadratic", LEVELS, 6, criterion=criterion, interest=interest, blocks=2, effort=0.1)
    assert design.value == pytest.approx(best)
    assert design.lower_bound <= best + 1e-9


def test_a_gap_proves_the_e_optimal_runs():
    best = least_value("E", (ROWS[runs] for runs in choices(4)), 4, [0, 1, 2])
    design = optimal_design("quadratic", LEVELS, 4, criterion="E", gap=1e-4)
    assert best * (1 + 1e-4) <= design.lower_bound <= best + 1e-9


@pytest.mark.parametrize("region", [Uniform(-1, 1), Uniform(1990, 2020), Uniform(0, 1e-7)])
def test_the_e_optimal_quadratic_in_any_units(region):
    measure = optimal_design("quadratic", region, criterion="E")
    assert measure.points[:, 0] == pytest.approx(np.linspace(region.lower[0], region.upper[0], 3))
    assert measure.weights == pytest.approx([0.2, 0.6, 0.2], abs=1e-6)
    assert measure.value == pytest.approx(-0.2)
    assert measure.efficiency > 1 - 1e-6


def test_a_multiple_eigenvalue_has_its_certificate():
    # The least eigenvalue of the optimum is threefold, so no single eigenvector proves it optimal.
    measure = optimal_design("quadratic", Uniform([-1, -1], [1, 1]), criterion="E")
    assert measure.value == pytest.approx(-0.2)
    assert measure.efficiency > 1 - 1e-5
    assert measure.sensitivity(measure.sample).max() <= 1 + 1e-5
    assert measure.sensitivity(measure.points) == pytest.approx(1, abs=1e-5)


def test_the_g_optimal_measure_is_the_d_optimal_one_in_small_units():
    unit = 1e-5
    model = Regression(emax, parameters=[0, 1, 25 * unit])
    measure = optimal_design(model, Uniform(0, 150 * unit), criterion="G")
    assert measure.points[:, 0] / unit == pytest.approx([0, 18.75, 150], abs=0.05)
    assert measure.value == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("criterion", ["E", compound, worst_variance, two_least_eigenvalues, OwnTrace])
def test_measures_on_a_range_agree_with_a_fine_grid(criterion):
    model = Regression(emax, parameters=[0, 1, 0.3])
    build = cd.EOptimality if criterion == "E" else criterion
    on_grid = cd.DesignProblem(build(model.linearize(np.linspace(0, 2, 2001)))).solve().value
    measure = optimal_design(model, Uniform(0, 2), criterion=criterion)
    assert measure.value == pytest.approx(on_grid, rel=1e-5)
    assert measure.value == pytest.approx(build(model.linearize(measure.points)).value(measure.weights))
    assert measure.sensitivity(np.linspace(0, 2, 500)).max() == pytest.approx(1, abs=1e-3)


def test_maximin_e_optimality_compares_ratios():
    model = Regression(emax, parameters=[[0, 1, 0.1], [0, 1, 1]])
    grid = np.linspace(0, 2, 41)
    parts = [cd.EOptimality(model.linearize(grid, guess=guess)) for guess in range(2)]
    efficiencies = [part / -cd.DesignProblem(part).solve().value for part in parts]
    best = cd.DesignProblem(cd.WorstCase(efficiencies)).solve().value
    assert optimal_design(model, grid, criterion="E", robust="maximin").value == pytest.approx(best, rel=1e-5)


def test_a_criterion_with_a_prior_of_its_own_needs_few_runs():
    def bayesian(model):
        return cd.AOptimality(cd.LinearModel(model.regressors, prior_precision=[1, 2, 3]), n=2)

    rows = np.vander(np.linspace(-1, 1, 201), 3, increasing=True)
    single_runs = rows[:, :, None] * rows[:, None]
    pairs = single_runs[:, None] + single_runs + np.diag([1, 2, 3])
    best = np.trace(np.linalg.inv(pairs), axis1=2, axis2=3).min()
    design = optimal_design("quadratic", Uniform(-1, 1), 2, criterion=bayesian, effort=0.2)
    assert best * (1 - 1e-4) <= design.value <= best * (1 + 1e-5)


def test_a_sum_of_unlike_criteria_claims_a_gap_and_no_efficiency():
    measure = optimal_design("quadratic", LEVELS, criterion=compound)
    assert measure.efficiency is None
    assert "within" in repr(measure)
    assert "within" in measure.report().summary


def test_g_optimal_runs_have_their_largest_variance_as_their_value():
    design = optimal_design("quadratic", Uniform([-1, -1], [1, 1]), 9, criterion="G", effort=0.3)
    axis = np.linspace(-1, 1, 101)
    largest = 9 * design.variance(np.array(list(itertools.product(axis, axis)))).max()
    assert largest <= design.value * (1 + 1e-9)
    assert largest == pytest.approx(design.value, rel=1e-3)
    assert design.efficiency == pytest.approx(6 / design.value, rel=2e-3)
    # The 3 x 3 factorial has 7.25, and no move of a single run improves it.
    assert design.value < 7.1


def test_a_users_own_class_gets_runs_on_a_range():
    design = optimal_design("quadratic", Uniform(0, 10), 4, criterion=OwnTrace, effort=0.1)
    assert sorted(design.points[:, 0]) == pytest.approx([0, 5, 5, 10], abs=1e-4)
    assert design.value == pytest.approx(8)


def test_a_cost_for_each_row_goes_with_a_list_alone():
    costs = np.array([0, 0, 0, 0, 3.0])

    def with_costs(model):
        return cd.DOptimality(model) + cd.Term(lambda w: costs @ w)

    expected = cd.DesignProblem(with_costs(ROWS)).solve()
    measure = optimal_design("quadratic", LEVELS, criterion=with_costs)
    assert measure.value == pytest.approx(expected.value)
    assert measure.weights == pytest.approx(expected.weights[measure.indices], abs=1e-4)

    def with_travel(model):
        return cd.DOptimality(model) + cd.Term(lambda w: model.points[:, 0] @ w)

    with pytest.raises(cd.InputError, match="more than the information matrix"):
        optimal_design("quadratic", Uniform(0, 1), criterion=with_travel)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"criterion": "T"}, "choose one of"),
        ({"criterion": cd.DOptimality(ROWS)}, "Give a function"),
        ({"criterion": lambda model: 3}, "give a criterion"),
        ({"criterion": lambda model: cd.DOptimality(ROWS[:4])}, "for 4 candidates"),
        ({"criterion": OwnTrace, "n": 6, "blocks": 2}, "blocks does not go with"),
        ({"criterion": two_least_eigenvalues, "n": 6, "blocks": 2}, "blocks does not go with"),
        ({"criterion": OwnTrace, "interest": [1, 2]}, "interest does not go with"),
        ({"criterion": "G", "interest": 1}, "interest does not go with"),
    ],
)
def test_refusals_name_their_cause(options, cause):
    with pytest.raises(cd.InputError, match=cause):
        optimal_design("quadratic", LEVELS, **options)
