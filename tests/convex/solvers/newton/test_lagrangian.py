"""The parts of one round of sequential quadratic programming, against their definitions."""

import cvxpy as cp
import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign._support.runtime import Deadline
from convexdesign.convex import Program
from convexdesign.convex.compiling import Multipliers
from convexdesign.convex.solvers.newton._functions import SmoothFunctions
from convexdesign.convex.solvers.newton._infeasibility import _is_flat
from convexdesign.convex.solvers.newton._lagrangian import Lagrangian
from convexdesign.convex.solvers.newton._line_search import FullStep, LineSearch, merit
from convexdesign.convex.solvers.newton._progress import Progress
from convexdesign.convex.solvers.newton._regularisation import convexified, damping
from convexdesign.convex.solvers.newton._start import first_levels_and_multipliers, first_weights
from convexdesign.convex.solvers.newton._subproblem import Subproblem
from convexdesign.convex.subproblems import TIGHT, solve_model
from convexdesign.criteria import EigenvalueForm

SIZE = 7
X = np.linspace(-1, 1, SIZE)
F = np.vander(X, 3)
SCALE = 3.0


@pytest.fixture(scope="module")
def outline():
    """A smooth part, a separable one, a family, an eigenvalue and a budget."""
    entropy = cd.Term(lambda w: -0.1 * cp.sum(cp.entr(w)))
    objective = cd.DOptimality(F) + entropy + 0.2 * cd.GOptimality(F) + 0.1 * cd.EOptimality(F) + 5
    outline = Program(cd.DesignProblem(objective, lambda w: [(1 + X) @ w <= 0.9])).outline
    assert outline.separable and len(outline.pieces) == 2 and len(outline.cost) == SIZE + 2
    return outline


def started(functions, rng):
    """A point with its levels at their pieces, and the first multipliers."""
    x = np.r_[rng.dirichlet(np.full(SIZE, 10)), 0, 0]
    x, multipliers = first_levels_and_multipliers(functions, functions.at(x), SCALE)
    return functions.at(x), multipliers


def random_lagrangian(outline, rng, perturbation=None):
    """At a point whose levels are too low, with multipliers on all the constraints that balance the levels' costs."""
    functions = SmoothFunctions(outline, perturbation)
    point, first = started(functions, rng)
    duals = []
    for dual in first.pieces:
        duals.append(dual if dual.ndim == 2 else dual.sum() * rng.dirichlet(np.ones(len(dual))))
    multipliers = Multipliers(rng.random(len(first.rows)), duals)
    return Lagrangian(functions, functions.at(point.x - np.r_[np.zeros(SIZE), 0.1, 0.2]), multipliers)


def entropy_term(x):
    return 0.1 * x[:SIZE] @ np.log(x[:SIZE])


def literal_lagrangian(functions, multipliers, x):
    outline = functions.outline
    v = x[:SIZE]
    value = functions.smooth.value(v) + entropy_term(x) + outline.cost @ x + outline.constant
    value += multipliers.rows @ (outline.cones.matrix @ x - outline.cones.limits)
    for piece, form, dual in zip(outline.pieces, functions.forms, multipliers.pieces, strict=True):
        level = x[piece.level]
        if isinstance(form, EigenvalueForm):
            value -= np.vdot(dual, form.matrix(v) + level * piece.size * form.direction)
        else:
            value += dual @ (form.values(v) / piece.size - level)
    return value


@pytest.mark.parametrize("perturbation", [None, np.full(SIZE, 0.01)])
def test_the_value_gradient_and_hessian_are_those_of_the_definition(outline, perturbation, rng):
    lagrangian = random_lagrangian(outline, rng, perturbation)
    functions = lagrangian.functions
    multipliers = lagrangian.multipliers
    x = lagrangian.point.x

    def value(x):
        return literal_lagrangian(functions, multipliers, x)

    assert lagrangian.point.value + lagrangian.constraint_value == pytest.approx(value(x))
    assert lagrangian.gradient == pytest.approx(literal.gradient(value, x), abs=1e-6)

    step = np.r_[1e-6 * rng.normal(size=SIZE), 0, 0]
    ahead = Lagrangian(functions, functions.at(x + step), multipliers).gradient
    behind = Lagrangian(functions, functions.at(x - step), multipliers).gradient
    product = SCALE * lagrangian.curvature(np.arange(SIZE), SCALE).times(step) + 0.1 * step / x
    assert product[:SIZE] == pytest.approx((ahead - behind)[:SIZE] / 2, rel=1e-5)


def test_the_bound_is_the_least_value_of_the_tangent_on_the_simplex(outline, rng):
    lagrangian = random_lagrangian(outline, rng)
    x = lagrangian.point.x
    slope = lagrangian.gradient[:SIZE]
    expected = literal_lagrangian(lagrangian.functions, lagrangian.multipliers, x) + slope.min() - slope @ x[:SIZE]
    assert lagrangian.lower_bounds(SCALE) == pytest.approx((expected, expected))


def test_a_perturbation_lowers_the_bound_by_the_slope_of_the_criteria_along_it(outline, rng):
    perturbation = rng.uniform(0, 0.02, SIZE)
    lagrangian = random_lagrangian(outline, rng, perturbation)
    without_rows = lagrangian.multipliers._replace(rows=np.zeros(2))

    def criteria_only(x):
        """The rows and the entropy are not perturbed."""
        return literal_lagrangian(lagrangian.functions, without_rows, x) - entropy_term(x)

    slope = literal.gradient(criteria_only, lagrangian.point.x)[:SIZE]
    bounds = lagrangian.lower_bounds(SCALE)
    assert bounds.perturbed - bounds.unperturbed == pytest.approx(slope @ perturbation)


def test_the_first_levels_and_multipliers_fit_their_pieces(outline, rng):
    functions = SmoothFunctions(outline)
    point, multipliers = started(functions, rng)
    for piece in outline.pieces:
        assert piece.size * point.x[piece.level] == pytest.approx(piece.criterion.value(point.x[:SIZE]))
    assert Lagrangian(functions, point, multipliers).gradient[SIZE:] == pytest.approx(0, abs=1e-12)


def test_the_merit_prices_the_excess_of_a_family(outline, rng):
    lagrangian = random_lagrangian(outline, rng)
    point = lagrangian.point
    family = outline.pieces[0]
    excess = family.criterion.value(point.x[:SIZE]) / family.size - point.x[family.level]
    assert excess == pytest.approx(0.1)
    cost = outline.cost[family.level]
    for factor, price in [(0.5, cost), (1, cost), (2, 2 * cost)]:
        assert merit(outline, point, lagrangian.multipliers, factor) == pytest.approx(point.value + price * excess)


def full_step(lagrangian):
    members = [np.arange(len(values)) for values in lagrangian.point.member_values]
    subproblem = Subproblem(lagrangian, np.arange(SIZE), members, SCALE)
    answer = solve_model(subproblem.model, TIGHT, Deadline(), subproblem.guess)
    target = subproblem.target(answer)
    return FullStep(subproblem, target, lagrangian.functions.at(target), subproblem.multipliers(answer))


def test_a_subproblem_holds_the_tangents_of_the_members_and_of_the_lagrangian(outline, rng):
    lagrangian = random_lagrangian(outline, rng)
    functions = lagrangian.functions
    point = lagrangian.point
    step = full_step(lagrangian)
    model = step.subproblem.model
    direction = step.target - point.x

    near = functions.at(point.x + 1e-5 * direction)
    cut_excesses = (model.rows @ near.x - model.limits)[-SIZE:]
    assert cut_excesses == pytest.approx(near.member_values[0] - near.x[outline.pieces[0].level], abs=1e-8)

    def smooth_part(x):
        return literal_lagrangian(functions, step.multipliers, x) - entropy_term(x)

    tangent = smooth_part(point.x) + literal.gradient(smooth_part, point.x) @ direction
    rise = step.subproblem.rise_above_tangent(step.reached, direction, step.multipliers)
    assert rise == pytest.approx(smooth_part(step.target) - tangent, rel=1e-5)

    second_derivative = direction @ lagrangian.curvature(np.arange(SIZE), 1.0).times(direction)
    assert step.subproblem.predicted_gain(direction, from_feasible=True) == pytest.approx(second_derivative, rel=1e-3)


def lagrangian_of_a_criterion(weights):
    functions = SmoothFunctions(Program(cd.DesignProblem(cd.AOptimality(F))).outline)
    return Lagrangian(functions, functions.at(weights), Multipliers(np.zeros(1), []))


def test_the_line_search_takes_a_good_step_whole_and_shortens_an_overshoot():
    weights = np.array([0.22, 0.01, 0.01, 0.52, 0.01, 0.01, 0.22])
    lagrangian = lagrangian_of_a_criterion(weights)
    functions = lagrangian.functions
    newton = full_step(lagrangian)
    assert LineSearch(functions).backtrack(newton, from_feasible=True).length == 1
    direction = newton.target - weights
    fall = -cd.AOptimality(F).gradient(weights) @ direction
    assert newton.subproblem.predicted_gain(direction, from_feasible=True) == pytest.approx(fall)

    # Along this step the criterion first falls, and then rises far above its start.
    lagrangian = lagrangian_of_a_criterion(np.array([0.4, 0, 0, 0.2, 0, 0, 0.4]))
    target = np.array([0.02, 0, 0, 0.96, 0, 0, 0.02])
    overshoot = full_step(lagrangian)._replace(target=target, reached=functions.at(target))
    accepted = LineSearch(functions).backtrack(overshoot, from_feasible=True)
    assert accepted.length == 0.5
    assert accepted.point.x == pytest.approx((lagrangian.point.x + target) / 2)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_slope_is_flat_if_it_is_tiny_against_the_terms_of_the_gradient(unit):
    # The limited misfit is least at w = (0, 0), where each of two residuals of size `unit` cancels the other.
    misfit = cd.Misfit(unit * np.vstack([np.eye(2)] * 2), unit * np.array([1, 1, -1, -1]))
    objective = cd.Misfit(np.eye(2), [1, 1])
    program = Program(cd.DesignProblem(objective, [misfit <= unit**2], domain="free"))
    functions = SmoothFunctions(program.outline)

    def is_flat_at(distance):
        point = functions.at(np.r_[program.scaled(np.full(2, distance)), 0])
        level_column = program.outline.cones.matrix.toarray()[:, -1]
        return _is_flat(Lagrangian(functions, point, Multipliers(unit / level_column, [np.array([unit])])))

    assert is_flat_at(1e-8)
    assert not is_flat_at(1e-6)


def test_a_round_is_idle_unless_it_lowers_the_error_or_a_feasible_merit():
    progress = Progress()
    rounds = [
        (1.0, 5.0, True, 0),
        (0.9, 5.0, True, 1),
        (0.9, 1.0, False, 2),
        (0.9, 4.0, True, 0),
        (0.9, 4.5, True, 1),
        (0.5, 4.5, True, 0),
    ]
    for error, value, feasible, idle_rounds in rounds:
        progress.record(error, value, scale=1.0, feasible=feasible)
        assert progress.idle_rounds == idle_rounds


def test_convexifying_changes_nothing_along_steps_that_sum_to_zero():
    hessian = -(np.abs(X[:, None] - X) ** 1.5)
    centring = np.eye(SIZE) - 1 / SIZE
    convex = convexified(hessian)
    assert centring @ convex @ centring == pytest.approx(centring @ hessian @ centring)
    assert convexified(1000 * hessian) == pytest.approx(1000 * convex)
    assert np.linalg.eigvalsh(hessian)[0] < 0 < np.linalg.eigvalsh(convex)[0]


def test_damping_vanishes_with_the_gradient():
    diagonal = np.array([0.0, 3.0])
    assert damping(diagonal, np.array([-5.0, 0])) == pytest.approx([1e-5, 4e-5])
    assert damping(diagonal, np.array([-0.01, 0])) == pytest.approx([1e-9, 3.01e-7])
    assert damping(diagonal, np.zeros(2)) / 1e-12 == pytest.approx(diagonal)


def test_the_first_weights_spread_as_far_as_the_caps_demand():
    model = np.vander(np.linspace(-1, 1, 400), 3)
    weights = first_weights(Program(cd.DesignProblem(cd.DOptimality(model), lambda w: [w <= 0.01])), None)
    assert weights.sum() == pytest.approx(1)
    assert weights.max() <= 0.01
    assert weights[0] == weights[-1] == pytest.approx(0.01)  # The ends are the most sensitive.
