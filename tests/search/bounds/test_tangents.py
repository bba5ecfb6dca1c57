"""The bound of one branch and the counts that it rules out, against a general solver and enumeration."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from convexdesign._support.runtime import Deadline
from convexdesign.search.bounds._counts import RelaxedCounts
from convexdesign.search.bounds._tangents import Persistence, TangentBound, _bound_from, _Tangent, tightened_bound
from convexdesign.search.bounds._tree import _split, narrowed_counts

ROOM = np.array([1.0, 2, 3, 1, 2])
TOTAL = 4
WHOLE_COUNTS = np.array([x for x in product(range(4), repeat=5) if sum(x) == TOTAL and (x <= ROOM).all()])
CENTRE = np.array([2, 1.5, 0.5, -1, 1])


def relaxed_counts(rows=(), limits=(), equal=()):
    return RelaxedCounts(ROOM, TOTAL, np.reshape(rows, (-1, 5)), np.array(limits), np.array(equal, bool))


def squared_distance(*, with_hessian):
    function = SimpleNamespace(value=lambda x: ((x - CENTRE) ** 2).sum(), gradient=lambda x: 2 * (x - CENTRE))
    if with_hessian:
        function.hessian = lambda x, columns: 2 * np.eye(len(columns))
    return function


def bound_after(rounds, function, relaxed):
    persistence = Persistence(gain_share=1e-9, rounds=rounds)
    return tightened_bound(function, relaxed, np.ones(5), cutoff=100, persistence=persistence, deadline=Deadline())[0]


def test_the_cheapest_counts_are_those_of_enumeration(rng):
    for prices in rng.normal(size=(5, 5)):
        assert relaxed_counts().cheapest(prices).tolist() == WHOLE_COUNTS[np.argmin(WHOLE_COUNTS @ prices)].tolist()


@pytest.mark.parametrize("counts", [[5, 5, 5, 0, 0], [0, 1, 1.5, 0, 1], [1, 0, 0, 0, 0]])
def test_fitted_counts_lie_in_the_box(counts):
    fitted = relaxed_counts().fitted(np.array(counts, float))
    assert fitted.sum() == pytest.approx(TOTAL)
    assert (fitted >= 0).all()
    assert (fitted <= ROOM).all()


@pytest.mark.parametrize(("with_hessian", "enough_rounds"), [(True, 2), (False, 25)])
def test_every_bound_is_valid_and_they_reach_the_relaxed_optimum(with_hessian, enough_rounds):
    function = squared_distance(with_hessian=with_hessian)
    rows = [[1, 1, 0, 0, 0], [0, 0, 1, 0, -1.0]]
    relaxed = relaxed_counts(rows, [1.5, 0.4], [False, True])
    constraints = [
        optimize.LinearConstraint(rows[0], ub=1.5),
        optimize.LinearConstraint(rows[1], 0.4, 0.4),
        optimize.LinearConstraint(np.ones(5), TOTAL, TOTAL),
    ]
    box = optimize.Bounds(0, ROOM)
    optimum = optimize.minimize(function.value, np.ones(5), bounds=box, constraints=constraints, tol=1e-12).fun

    for rounds in (1, 2, 3):
        assert bound_after(rounds, function, relaxed).value <= optimum + 1e-9
    assert bound_after(enough_rounds, function, relaxed).value == pytest.approx(optimum, rel=1e-6)


def test_rows_are_refuted_only_if_no_counts_keep_them():
    # The other candidates have room for three runs, so at least one is at these.
    row = [[0, 0, 1, 1, 1.0]]
    assert not relaxed_counts(row, [1.0], [False]).is_refuted_by(np.ones(1))
    impossible = relaxed_counts(row, [0.9], [False])
    assert impossible.is_refuted_by(np.ones(1))
    assert bound_after(5, squared_distance(with_hessian=True), impossible).value == np.inf


def test_narrowing_keeps_every_design_below_the_cutoff(rng):
    for prices in rng.normal(size=(30, 5)):
        bound = TangentBound(10.0, prices, relaxed_counts().cheapest(prices))
        least, most = narrowed_counts(bound, ROOM, cutoff=11.0)
        hopeful = WHOLE_COUNTS[(WHOLE_COUNTS - bound.cheapest) @ prices < 1]
        assert (least <= hopeful).all()
        assert (hopeful <= most).all()


def test_narrowing_allows_as_many_exchanges_as_the_gap_pays_for():
    prices = np.array([0, 1, 2, 5, 3.0])
    bound = TangentBound(10.0, prices, np.array([1, 2, 1, 0, 0.0]))
    least, most = narrowed_counts(bound, ROOM, cutoff=11.5)
    assert least.tolist() == [1, 1, 0, 0, 0]
    assert most.tolist() == [1, 2, 3, 0, 1]


def test_a_split_divides_the_range_at_the_largest_fraction():
    below, above = _split(np.array([1, 0.3, 1.7, 0, 1]), np.zeros(5), ROOM, TOTAL)
    assert np.array_equal(below, [[0, 0, 0, 0, 0], [1, 2, 1, 1, 2]])
    assert np.array_equal(above, [[0, 0, 2, 0, 0], ROOM])


def test_a_bound_is_the_least_lagrangian_of_the_tangent_over_the_box(rng):
    relaxed = relaxed_counts(rng.normal(size=(2, 5)), [0.3, -0.2], [False, True])
    tangent = _Tangent(rng.random(5), 7.0, rng.normal(size=5), regularised=False)
    multipliers = np.array([0.8, -1.5])
    tangent_values = tangent.value + (WHOLE_COUNTS - tangent.point) @ tangent.gradient
    penalties = (WHOLE_COUNTS @ relaxed.rows.T - relaxed.limits) @ multipliers
    bound, _ = _bound_from(tangent, multipliers, relaxed)
    assert bound.value == pytest.approx((tangent_values + penalties).min())
