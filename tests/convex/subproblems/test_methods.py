"""Each method for a subproblem on its own, against the same model written in CVXPY.

`solve_model` falls back from one method to the next, so a broken one would show there only as slowness.
"""

from dataclasses import replace
from functools import cache

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, special

from convexdesign._support.runtime import Deadline
from convexdesign.convex.subproblems import TIGHT, ActiveSet, Cones, Curvature, MatrixInequality, Model, solve_model
from convexdesign.convex.subproblems._clarabel import solve_by_clarabel
from convexdesign.convex.subproblems._interior_point import solve_by_interior_point
from convexdesign.convex.subproblems._pivoting import solve_by_pivoting
from convexdesign.convex.subproblems._solve import _active_set, _interior_methods

WEIGHTS = 12
SIZE = WEIGHTS + 1  # The last variable is a level.
CAP = 0.17


def linear_model():
    """Capped weights with every kind of curvature, a total, a tight row, a slack row, and a level above two rows."""
    rng = np.random.default_rng(3)
    differences = sparse.csr_array(np.diff(np.eye(WEIGHTS), axis=0))
    root = rng.normal(size=(WEIGHTS, 4)) / 3
    curvature = Curvature(
        diagonal=rng.uniform(0.5, 1, WEIGHTS),
        sparse_part=sparse.csr_array(0.3 * differences.T @ differences),
        block=root @ root.T,
        factor=rng.normal(size=(WEIGHTS, 2)) / 3,
    )
    slope = np.r_[rng.normal(size=WEIGHTS) / 3, 0.5]
    rows = np.zeros((5, SIZE))
    rows[0, :WEIGHTS] = slope[:WEIGHTS] < 0
    rows[1, :WEIGHTS] = 1
    rows[2:, :WEIGHTS] = rng.random((3, WEIGHTS))
    rows[3:, WEIGHTS] = -1
    return Model(
        origin=np.r_[np.full(WEIGHTS, 1 / WEIGHTS), 0.3],
        slope=slope,
        curvature=curvature,
        lower=np.r_[np.zeros(WEIGHTS), -np.inf],
        upper=np.r_[np.full(WEIGHTS, CAP), np.inf],
        rows=rows,
        limits=np.array([0.75, 1, 5, 0, 0]),
        equal=np.array([False, True, False, False, False]),
    )


def model_with_cones():
    """x0 = x1, x2 <= x3, x5 <= x4, |x[:4]| <= 0.15 and |x[6:9] - 0.1| <= level - 0.5."""
    unit = np.eye(SIZE)
    linear = [unit[0] - unit[1], unit[2] - unit[3], unit[5] - unit[4]]
    matrix = np.vstack([*linear, np.zeros(SIZE), -unit[:4], -unit[WEIGHTS], -unit[6:9]])
    limits = np.r_[0, 0, 0, 0.15, np.zeros(4), -0.5, np.full(3, -0.1)]
    return replace(linear_model(), cones=Cones(sparse.csr_array(matrix), limits, 1, 2, [5, 4]))


def model_with_matrix(rank, width):
    factors = np.random.default_rng(4).normal(size=(WEIGHTS, rank, width))
    constant = -(rank + 1.5) * np.eye(width) + 0.1
    inequality = MatrixInequality(factors, constant, WEIGHTS, np.eye(width) + 0.2)
    return replace(linear_model(), matrices=[inequality])


def model_with_entropy():
    def derivatives(weights):
        return 0.1 * (np.log(weights) + 1), 0.1 / weights

    return replace(linear_model(), separable=derivatives)


MODELS = {
    "linear": linear_model(),
    "cones": model_with_cones(),
    "small matrix": model_with_matrix(rank=2, width=2),  # Its term in the Newton equations is a factor.
    "large matrix": model_with_matrix(rank=2, width=3),  # And these are dense blocks.
    "rank one": model_with_matrix(rank=1, width=3),
    "entropy": model_with_entropy(),
}


def dense_hessian(curvature):
    low_rank = curvature.factor @ curvature.factor.T
    return np.diag(curvature.diagonal) + curvature.sparse_part.toarray() + curvature.block + low_rank


@cache
def reference(name):
    """The minimiser by CVXPY."""
    model = MODELS[name]
    x = cp.Variable(SIZE)
    step = x - model.origin
    objective = model.slope @ step + cp.quad_form(step[:WEIGHTS], dense_hessian(model.curvature)) / 2
    if model.separable is not None:
        objective -= 0.1 * cp.sum(cp.entr(x[:WEIGHTS]))
    excess = model.rows @ x - model.limits
    constraints = [x[:WEIGHTS] >= 0, x[:WEIGHTS] <= CAP, excess[model.equal] == 0, excess[~model.equal] <= 0]
    if model.cones is not None:
        constraints += [x[0] == x[1], x[2] <= x[3], x[5] <= x[4]]
        constraints += [cp.norm(x[:4]) <= 0.15, cp.norm(x[6:9] - 0.1) <= x[WEIGHTS] - 0.5]
    for factors, constant, level, direction in model.matrices:
        information = sum(x[i] * (factor.T @ factor) for i, factor in enumerate(factors))
        constraints.append(constant + information + x[level] * direction >> 0)
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return x.value


def lagrangian_gradient(model, answer):
    """The gradient of the objective, plus those of the constraints other than bounds with the answer's multipliers."""
    gradient = model.slope + answer.rows @ model.rows
    gradient[:WEIGHTS] += dense_hessian(model.curvature) @ (answer.x - model.origin)[:WEIGHTS]
    if model.separable is not None:
        gradient[:WEIGHTS] += model.separable(answer.x[:WEIGHTS])[0]
    if model.cones is not None:
        gradient += answer.cones @ model.cones.matrix.toarray()
    for inequality, dual in zip(model.matrices, answer.matrices, strict=True):
        gradient[:WEIGHTS] -= [np.trace(factor @ dual @ factor.T) for factor in inequality.factors]
        gradient[inequality.level] -= np.trace(dual @ inequality.direction)
    return gradient


def assert_optimal(name, answer):
    """The answer is CVXPY's, and its multipliers keep the optimality conditions."""
    model = MODELS[name]
    assert answer.feasible
    assert answer.x == pytest.approx(reference(name), abs=2e-5)
    projected_step = np.clip(answer.x - lagrangian_gradient(model, answer), model.lower, model.upper)
    assert projected_step == pytest.approx(answer.x, abs=1e-6)
    assert answer.rows[~model.equal].min() >= 0
    assert answer.rows * (model.limits - model.rows @ answer.x) == pytest.approx(0, abs=1e-8)


class StepCounter(Deadline):
    """The interior-point method looks at the clock once before each step."""

    steps = 0

    def passed(self):
        self.steps += 1
        return False


@pytest.mark.parametrize(
    ("name", "max_steps"),
    [("linear", 9), ("cones", 11), ("small matrix", 10), ("large matrix", 14), ("rank one", 12), ("entropy", 9)],
)
def test_the_interior_point_method_converges_in_few_steps(name, max_steps):
    counter = StepCounter()
    assert_optimal(name, solve_by_interior_point(MODELS[name], 1e-9, counter))
    assert counter.steps <= max_steps


def test_the_interior_point_method_starts_from_an_origin_on_its_bounds():
    model = linear_model()
    corner = np.r_[np.resize([0, CAP], WEIGHTS), 0]
    same_objective = replace(model, origin=corner, slope=model.quadratic_gradient(corner))
    assert_optimal("linear", solve_by_interior_point(same_objective, TIGHT, Deadline()))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "entropy"])
def test_clarabel_gets_the_same_model(name):
    assert_optimal(name, solve_by_clarabel(MODELS[name], TIGHT, Deadline()))


def test_clarabel_gets_the_quadratic_model_of_a_separable_part():
    model = MODELS["entropy"]
    first, second = model.separable(model.origin[:WEIGHTS])
    curvature = model.curvature._replace(diagonal=model.curvature.diagonal + second)
    quadratic = replace(model, slope=model.slope + np.r_[first, 0], curvature=curvature, separable=None)
    expected = solve_by_interior_point(quadratic, TIGHT, Deadline())
    assert solve_by_clarabel(model, TIGHT, Deadline()).x == pytest.approx(expected.x, abs=1e-7)


def test_an_exponential_cone_goes_to_clarabel():
    # Minimise y - 2 x with exp(x) <= y.
    matrix = sparse.csr_array([[-1.0, 0], [0, 0], [0, -1]])
    cones = Cones(matrix, np.array([0.0, 1, 0]), 0, 0, others=[clarabel.ExponentialConeT()])
    unbounded = np.full(2, np.inf)
    no_rows = (np.zeros((0, 2)), np.zeros(0), np.zeros(0, bool))
    model = Model(np.ones(2), np.array([-2.0, 1]), Curvature(np.zeros(0)), -unbounded, unbounded, *no_rows, cones)
    assert solve_model(model, TIGHT, Deadline()).x == pytest.approx([np.log(2), 2], abs=1e-4)
    assert solve_model(replace(model, slope=np.array([1.0, 0])), TIGHT, Deadline()) is None  # It has no minimum.


def true_active_set():
    model = MODELS["linear"]
    x = reference("linear")
    return ActiveSet(x < model.lower + 1e-7, x > model.upper - 1e-7, model.rows @ x > model.limits - 1e-7)


def test_pivoting_corrects_each_kind_of_wrong_guess():
    model = MODELS["linear"]
    truth = true_active_set()
    assert truth.at_lower.any()
    assert truth.at_upper.any()
    assert truth.rows.tolist() == [True, True, False, True, False]
    free = np.flatnonzero(~truth.at_lower & ~truth.at_upper)
    one_free = np.arange(SIZE) == free[0]
    none = np.zeros(SIZE, bool)
    guesses = [
        truth,
        truth._replace(at_lower=none),
        truth._replace(at_upper=none),
        truth._replace(at_lower=truth.at_lower | one_free),
        truth._replace(at_upper=truth.at_upper | one_free),
        truth._replace(rows=truth.rows & (np.arange(5) != 0)),
        truth._replace(rows=truth.rows | (np.arange(5) >= 3)),
    ]
    for guess in guesses:
        answer = solve_by_pivoting(model, guess)
        assert_optimal("linear", answer)
        assert not answer.x[truth.at_lower].any()


def test_pivoting_does_not_accept_a_point_that_is_not_stationary():
    # With neither of its rows tight, nothing balances the level's cost.
    without_level_rows = true_active_set()._replace(rows=np.arange(5) < 2)
    model = replace(linear_model(), slope=linear_model().slope * np.r_[np.ones(WEIGHTS), -1])
    with np.errstate(all="ignore"):
        assert solve_by_pivoting(model, without_level_rows) is None


def test_pivoting_gives_up_on_a_guess_without_a_solution():
    everything = np.arange(SIZE) < WEIGHTS
    all_weights_zero = true_active_set()._replace(at_lower=everything, at_upper=np.zeros(SIZE, bool))
    assert solve_by_pivoting(MODELS["linear"], all_weights_zero) is None
    assert_optimal("linear", solve_model(MODELS["linear"], TIGHT, Deadline(), all_weights_zero))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "entropy"])
def test_an_interior_answer_shows_its_active_set_and_is_put_on_its_bounds(name):
    model = MODELS[name]
    expected = reference(name)
    active = _active_set(model, solve_by_interior_point(model, TIGHT, Deadline()))
    assert active.at_lower.tolist() == (expected < model.lower + 1e-6).tolist()
    assert active.at_upper.tolist() == (expected > model.upper - 1e-6).tolist()
    assert active.rows.tolist() == (model.rows @ expected > model.limits - 1e-6).tolist()

    answer = solve_model(model, TIGHT, Deadline())
    assert_optimal(name, answer)
    assert (answer.x[active.at_lower] == 0).all()
    assert (answer.x[active.at_upper] == CAP).all()


# The nearer the limit is to a feasible one, the likelier the interior-point method is to stall short of a ray.
@pytest.mark.parametrize(
    ("method", "limit"), [(solve_by_interior_point, -0.5), (solve_by_clarabel, -0.5), (solve_model, -0.1)]
)
def test_an_infeasible_model_gives_a_ray(method, limit):
    # The third row has no negative entry, so no weights bring it below zero.
    model = replace(linear_model(), limits=np.array([0.75, 1, limit, 0, 0]))
    ray = method(model, TIGHT, Deadline())
    assert not ray.feasible
    assert ray.rows[~model.equal].min() >= 0
    # Farkas' lemma: the weighted sum of the rows exceeds that of the limits everywhere within the bounds.
    combined = ray.rows @ model.rows
    least = CAP * np.minimum(combined[:WEIGHTS], 0).sum()
    assert least - ray.rows @ model.limits > 1e3 * abs(combined[WEIGHTS])


def test_an_entropy_on_the_simplex_has_its_closed_form():
    """The weights span many orders of magnitude, which is where steps alone do not follow the logarithm."""
    costs = np.linspace(0, 12, 30)
    model = Model(
        origin=np.full(30, 1 / 30),
        slope=costs,
        curvature=Curvature(np.zeros(30)),
        lower=np.zeros(30),
        upper=np.full(30, np.inf),
        rows=np.ones((1, 30)),
        limits=np.ones(1),
        equal=np.ones(1, bool),
        separable=lambda weights: (np.log(weights) + 1, 1 / weights),
    )
    counter = StepCounter()
    answer = solve_by_interior_point(model, TIGHT, counter)
    assert answer.x == pytest.approx(special.softmax(-costs), rel=1e-5)
    assert counter.steps <= 11


def test_sparse_models_go_to_clarabel_first_unless_they_are_separable():
    dense = replace(linear_model(), curvature=Curvature(np.ones(WEIGHTS)))
    assert _interior_methods(dense) == [solve_by_interior_point, solve_by_clarabel]
    assert _interior_methods(MODELS["cones"]) == [solve_by_clarabel, solve_by_interior_point]
    assert _interior_methods(MODELS["entropy"]) == [solve_by_interior_point, solve_by_clarabel]


def test_no_interior_point_method_starts_after_the_deadline():
    assert solve_model(MODELS["cones"], TIGHT, Deadline(0)) is None


def test_the_parts_of_a_curvature_act_as_their_sum(rng):
    curvature = linear_model().curvature
    hessian = dense_hessian(curvature)
    step = rng.normal(size=SIZE)
    assert curvature.times(step) == pytest.approx(np.r_[hessian @ step[:WEIGHTS], 0])
    assert curvature.full_diagonal() == pytest.approx(hessian.diagonal())
    indices = np.array([1, 2, 7])
    assert dense_hessian(curvature.restricted_to(indices)) == pytest.approx(hessian[np.ix_(indices, indices)])


def test_the_other_cones_know_their_rows():
    others = [clarabel.PSDTriangleConeT(3), clarabel.ExponentialConeT(), clarabel.GenPowerConeT([0.2, 0.3, 0.5], 1)]
    cones = Cones(sparse.csr_array((23, 1)), np.zeros(23), 1, 2, [3, 4], others)
    assert list(cones.rows_of_others()) == [slice(10, 16), slice(16, 19), slice(19, 23)]
