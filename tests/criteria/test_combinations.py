"""Sums, maxima and restrictions pass on the members of their parts."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import convexdesign as cd
from convexdesign import penalties
from convexdesign.criteria import piece_of

SIZE = 12
RNG = np.random.default_rng(3)
F = RNG.normal(size=(SIZE, 2))
NODES = np.sort(RNG.random(SIZE))
WEIGHTS = RNG.dirichlet(np.full(SIZE, 5))
EVERY = np.arange(SIZE)
A = cd.AOptimality(F)
D = cd.DOptimality(F)
RIDGE = penalties.Ridge()
SLOPE = penalties.Derivative(NODES)
MISFIT = cd.Misfit(F.T, [1, -2])


def multiplied_out(factored):
    sparse_part, columns = factored
    if sparse.issparse(sparse_part):
        return sparse_part.toarray() + columns @ columns.T
    return np.diag(sparse_part) + columns @ columns.T


def squares_at(form, weights):
    matrix, data, constant = form
    return ((matrix @ weights - data) ** 2).sum() + constant


@pytest.mark.parametrize("parts", [(A, RIDGE), (A, D, RIDGE), (SLOPE, RIDGE, MISFIT)], ids=repr)
def test_a_sum_has_the_weighted_hessians_of_its_parts(parts):
    terms = list(zip([3.0, 0.25, 7.0], parts, strict=False))
    total = sum(factor * part for factor, part in terms)
    expected = sum(factor * part.hessian(WEIGHTS, EVERY) for factor, part in terms)
    assert total.hessian(WEIGHTS, EVERY) == pytest.approx(expected)
    assert multiplied_out(total.hessian_factor(WEIGHTS, EVERY)) == pytest.approx(expected)


def test_a_sum_of_quadratics_has_one_least_squares_form():
    energy = cd.Energy(cd.kernels.EnergyDistance(), NODES)  # Its form has a constant.
    total = 3 * (2 * MISFIT + 1) + 5 * energy + RIDGE / 4
    expected = 6 * MISFIT.value(WEIGHTS) + 3 + 5 * energy.value(WEIGHTS) + WEIGHTS @ WEIGHTS / 4
    assert total.value(WEIGHTS) == pytest.approx(expected)
    assert squares_at(total.least_squares(SIZE), WEIGHTS) == pytest.approx(expected)


def test_a_sum_follows_its_parameters():
    factor = cp.Parameter(value=2.0)
    total = (A + 1) * factor + RIDGE
    for factor.value in (2.0, 0.0, 0.5):
        expected = factor.value * (A.value(WEIGHTS) + 1) + WEIGHTS @ WEIGHTS
        assert total.value(WEIGHTS) == pytest.approx(expected)
        assert total.traits.floor == factor.value
    factor.value = -1.0
    with pytest.raises(cd.InputError, match="is now -1"):
        total.value(WEIGHTS)


def test_a_factor_and_a_constant_leave_the_efficiency_as_it_is():
    assert (2 * A + 1).efficiency_bound(9, 7) == 0.75
    assert (A + RIDGE).efficiency_bound(4, 3) == 0.75
    assert (A + D).efficiency_bound(4, 3) is None


def test_tolerance_scales_follow_the_parts():
    assert (2 * A + 3 * D + 100).tolerance_scale(WEIGHTS) == pytest.approx(2 * A.value(WEIGHTS) + 3)
    assert cd.WorstCase([A, 3 * D + 100]).tolerance_scale(WEIGHTS) == 3


def test_a_value_near_zero_has_the_scale_of_poor_weights():
    weights = np.array([0.2, 0.8])
    distance = cd.Term(lambda w: cp.norm1(w - weights))
    # Halving or adding half to each weight costs 0.5, and equal weights cost 0.6.
    assert distance.tolerance_scale(weights) == pytest.approx(0.5e-3)


def test_a_maximum_has_the_highest_floor_and_no_derivatives():
    traits = cd.WorstCase([A + 2, A + 5, D]).traits
    assert traits.floor == 5
    assert traits.derivatives == 0
    assert traits.subgradient
    assert traits.decreasing
    assert not (A + RIDGE).traits.decreasing


def test_unlike_criteria_form_a_family_one_by_one():
    family = piece_of(cd.WorstCase([A, D, RIDGE]))
    members = np.array([2, 0])
    assert family.values(WEIGHTS) == pytest.approx([part.value(WEIGHTS) for part in (A, D, RIDGE)])
    expected = np.array([2 * WEIGHTS[3:5], A.gradient(WEIGHTS)[3:5]])
    assert family.slopes(WEIGHTS, members, EVERY[3:5]) == pytest.approx(expected)
    mixture = family.mixture(members, np.array([0.3, 0.7]))
    assert mixture.value(WEIGHTS) == pytest.approx(0.3 * WEIGHTS @ WEIGHTS + 0.7 * A.value(WEIGHTS))
    tied = np.array([2.0, 1.0, 2.0])
    assert family.guess(WEIGHTS, tied).tolist() == [0.5, 0, 0.5]
    assert family.guess(WEIGHTS[:1], tied).tolist() == [1, 0, 0]


@pytest.mark.parametrize("criterion", [RIDGE, SLOPE, MISFIT], ids=repr)
def test_a_restriction_follows_the_chain_rule(criterion):
    free = np.array([9, 2, 3, 5, 6])
    unit = np.array([2.0, 0.5, 3.0, 1.5, 4.0])
    v = np.linspace(0.1, 0.5, 5)
    full = WEIGHTS.copy()
    full[free] += unit * v
    restricted = criterion.restricted_to(free, WEIGHTS, unit)
    hessian = np.outer(unit, unit) * criterion.hessian(full, free)
    order = np.array([4, 0, 2, 1])
    expected = hessian[np.ix_(order, order)]
    assert restricted.hessian(v, order) == pytest.approx(expected)
    assert multiplied_out(restricted.hessian_factor(v, order)) == pytest.approx(expected)
    assert squares_at(restricted.least_squares(5), v) == pytest.approx(criterion.value(full))
    assert restricted.expression(cp.Constant(v)).value == pytest.approx(criterion.value(full))


def test_transfers_in_a_restriction_move_whole_units():
    free = np.array([9, 2, 5])
    v = np.array([0.1, 0.2, 0.3])
    move = (np.array([2]), np.array([0]), np.array([0.25]))
    restricted = MISFIT.restricted_to(free, WEIGHTS, 3.0)
    assert restricted.transfer_values(v, *move) == pytest.approx(restricted.value([0.35, 0.2, 0.05]))
    assert MISFIT.restricted_to(free, WEIGHTS, np.array([1.0, 2, 3])).transfer_values(v, *move) is None
