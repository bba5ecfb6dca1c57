"""What a design claims, about its bound, its optimality or the rules, holds in any units."""

from itertools import combinations

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import convexdesign as cd
from convexdesign import kernels as k

FIELD = cd.RandomField(k.Exponential(0.3))


@pytest.mark.parametrize("origin", [0, 5000, -1e8])
def test_a_spacing_is_kept_to_the_rounding_of_the_coordinates(origin):
    line = origin + 0.1 * np.arange(10)
    assert len(cd.kriging_design(FIELD, line[1:], 9, existing=line[:1], min_distance=0.1)) == 9
    for refine in (False, True):
        for design in (
            cd.kriging_design(FIELD, line, 10, min_distance=0.1, refine=refine),
            cd.mmd_design(None, line, 10, min_distance=0.1, refine=refine),
        ):
            assert pdist(design.points).min() == pytest.approx(0.1)
    with pytest.raises(cd.InfeasibleError, match="No 10 sites"):
        cd.kriging_design(FIELD, line, 10, min_distance=0.100001)


@pytest.mark.parametrize(
    ("unit", "fee", "dearest"), [(1, 0, 1e15), (1, 0, 1e300), (1e-8, 0, 9), (1e16, 0, 9), (1, 1e9, 9)]
)
def test_a_tight_packing_is_found_whatever_the_costs(unit, fee, dearest):
    rng = np.random.default_rng(8)
    points, cost = rng.random((30, 2)), rng.integers(1, 10, 30).astype(float)
    cost[1] = dearest
    rules = {"cost": unit * (cost + fee), "budget": unit * (28 + 8 * fee), "min_distance": 0.25}
    design = cd.kriging_design(FIELD, points, 8, effort=0.05, **rules)
    assert cost[design.indices].sum() <= 28 and pdist(design.points).min() >= 0.25


def test_a_start_that_leaves_no_room_is_no_proof_of_infeasibility():
    line = np.arange(5.0)
    assert cd.mmd_design(None, line, 3, min_distance=2, start=[1]).indices.tolist() == [0, 2, 4]
    with pytest.raises(cd.InfeasibleError, match="include the 1 given"):
        cd.heuristics.increment(cd.exact.IMSE(FIELD, line), [1], 2, rules=cd.exact.Rules(line, min_distance=2))


@pytest.mark.parametrize("variance", [1e-8, 1, 1e8])
@pytest.mark.parametrize("length", [0.5, 30])
@pytest.mark.parametrize("name", ["imse", "max_variance"])
def test_enumeration_is_a_proof_also_for_a_smooth_kernel(name, length, variance):
    points, kernel = np.random.default_rng(23).random((9, 2)), k.Gaussian(length)
    best = min(
        literal.score(name, kernel, "linear", points[list(rows)], 0, points, np.full(9, 1 / 9))
        for rows in combinations(range(9), 4)
    )
    design = cd.kriging_design(cd.RandomField(variance * kernel, trend="linear"), points, 4, criterion=name)
    # Both sides round in proportion to the prior variance, of which the smooth kernel leaves 2e-9.
    assert design.value == pytest.approx(variance * best, rel=0, abs=1e-13 * variance)
    if length < 1:
        assert design.lower_bound == design.value
    else:  # That rounding is over 1e-9 of the value, so the bound is charged with it.
        assert variance * (best - 1e-12) < design.lower_bound < variance * best


def test_scores_that_cannot_be_checked_prove_nothing(monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_VALUES, 3)
    points = np.random.default_rng(23).random((9, 2))
    design = cd.kriging_design(cd.RandomField(k.Gaussian(30), trend="linear"), points, 4)
    assert design.lower_bound < design.value


@pytest.mark.parametrize("variance", [1e-8, 1e8])
def test_a_search_does_not_depend_on_the_unit_of_the_variance(variance):
    cells, kernel = cd.grid(7, dim=2), k.Matern(1.5, 0.3)
    one, other = (cd.exact.IMSE(cd.RandomField(v * kernel, trend="linear"), cells) for v in (1, variance))
    design, free = [0, 9, 25, 40], [1, 17, 48]
    assert other.swap_values(design)[:, free] / variance == pytest.approx(one.swap_values(design)[:, free], rel=1e-9)


@pytest.mark.parametrize("trend", [None, "linear"])
@pytest.mark.parametrize("n", [3, 5, 8])
def test_the_truncated_imse_has_a_bound_of_its_own(trend, n, rng):
    points, field = rng.random((10, 2)), cd.RandomField(k.Exponential(0.3), trend=trend)
    criterion = cd.exact.IMSE(field, points, rank=4)
    bound = criterion.bound_for(n, None, None)
    assert bound == pytest.approx(field.spectrum(points, rank=4).eigenvalues[n - 3 * bool(trend) :].sum(), abs=1e-10)
    assert bound <= min(criterion.value(rows) for rows in combinations(range(10), n))


def test_a_bound_above_the_value_is_reported_and_withheld():
    class Boastful(cd.exact.IMSE):
        def bound_for(self, n, rules, time_limit):
            return 10.0

    cells = cd.grid(6, dim=2)
    with pytest.warns(cd.DesignWarning, match="above this design's value"):
        design = cd.kriging_design(FIELD, cells, 6, criterion=Boastful(FIELD, cells), effort=0.01)
    assert design.lower_bound is None and design.efficiency is None


@pytest.mark.parametrize("seed", range(30))
def test_no_score_is_further_above_its_value_than_enumeration_allows(seed):
    rng = np.random.default_rng(seed)
    points, length = rng.random((20, 1 + seed % 2)), 10 ** rng.uniform(-1, 1.5)
    points[1] = points[0] + 10 ** rng.uniform(-8, -2)
    kernel = [k.Gaussian(length), k.Matern(2.5, length), k.EnergyDistance()][seed % 3]
    field = cd.RandomField(kernel, trend=["linear", "quadratic"][rng.integers(2)])
    for kind in (cd.exact.IMSE, cd.exact.MaxVariance):
        criterion = kind(field, points, target=5 * rng.random((50, points.shape[1])))
        design, others = np.split(np.arange(20), [criterion.traits.least + rng.integers(-1, 3)])
        lows = criterion.search_state(design)._bracketed_additions(others)[1]
        assert (lows <= [criterion.value([*design, x]) for x in others]).all()
