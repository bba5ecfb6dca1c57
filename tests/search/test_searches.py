from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, heuristics

FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.4), trend="constant")
KINDS = [exact.IMSE, exact.GeneralizedVariance, exact.MaxVariance]
SEARCHES = {
    "exchange": lambda *args, **options: heuristics.exchange(*args, steps=150, **options),
    "proximity": lambda *args, **options: heuristics.anneal(*args, rounds=25, sweeps=3, near=2, far=2, **options),
    "random": lambda *args, **options: heuristics.anneal(
        *args, rounds=25, sweeps=3, near=2, far=2, method="random_proximity", **options
    ),
    "increments": lambda *args, **options: heuristics.increment_decrement(*args, rounds=25, **options),
}


@pytest.mark.parametrize("ruled", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_search_matches_brute_force(kind, ruled, rng):
    points = rng.random((14, 2))
    criterion = kind(FIELD, points)
    limits = {"min_distance": 0.2, "cost": rng.random(14), "budget": 2, "allowed": np.arange(14) > 0}
    rules = exact.Rules(points, **(limits if ruled else {}))
    best = min(criterion.value(design) for design in combinations(range(14), 4) if rules.permits(design))
    for name, search in SEARCHES.items():
        design = search(criterion, 4, rules=rules)
        assert rules.permits(design)
        assert design.value == pytest.approx(best), name


@pytest.mark.parametrize("name", SEARCHES)
def test_a_users_criterion_needs_only_a_value(name, rng):
    prices = rng.normal(size=(9, 9))

    def total(indices):
        return prices[np.ix_(indices, indices)].sum()

    best = min(total(design) for design in combinations(range(9), 3))
    assert SEARCHES[name](total, 3, rules=exact.Rules(np.arange(9))).value == pytest.approx(best)


def test_descent_ends_where_no_swap_helps(rng):
    criterion = exact.IMSE(FIELD, rng.random((400, 2)))
    design = heuristics.exchange(criterion, np.arange(8))
    assert np.delete(criterion.swap_values(design), design.indices, axis=1).min() >= design.value * (1 - 1e-9)
    assert heuristics.anneal(criterion, design, rounds=2).value <= design.value


def test_increments_follow_theorem_1_and_corollary_1(rng):
    points, base = rng.random((13, 2)), [0, 1, 2]
    errors = FIELD.covariance(points[base], points)
    options = [list(new) for new in combinations(range(3, 13), 3)]
    gains = {
        exact.GeneralizedVariance: lambda new: np.linalg.det(errors[np.ix_(new, new)]),
        exact.IMSE: lambda new: np.trace(np.linalg.solve(errors[np.ix_(new, new)], errors[new] @ errors[new].T)),
    }
    for kind, gain in gains.items():
        assert heuristics.increment(kind(FIELD, points), base, 3).indices.tolist() == base + max(options, key=gain)


def test_nested_designs_extend_one_another():
    designs = heuristics.nested_designs(exact.IMSE(FIELD, cd.grid(9, dim=2)), [4, 9, 10], steps=30)
    assert [len(design) for design in designs] == [4, 9, 10]
    assert all(np.array_equal(design.indices, designs[-1].indices[: len(design)]) for design in designs)
    assert designs[0].value > designs[1].value > designs[2].value


def test_refine_finds_a_known_minimum_inside_the_box():
    goal = np.array([[0.2, 0.7], [1.5, 0.4]])
    design = heuristics.refine(lambda x: ((x - goal) ** 2).sum(), np.full((2, 2), 0.5), cd.Uniform([0, 0], [1, 1]))
    assert design.points == pytest.approx(np.minimum(goal, 1), abs=1e-4)


def test_refusals():
    criterion = exact.IMSE(FIELD, cd.grid(5))
    for start, message in [([0, 0], "repeats a site"), ([0, 7], "0 to 4"), (6, "only 5"), ([0.5], "integer")]:
        with pytest.raises(cd.InputError, match=message):
            heuristics.exchange(criterion, start)
    with pytest.raises(cd.InputError, match="NaN"):
        heuristics.exchange(lambda indices: np.nan, 2, rules=exact.Rules(np.arange(5)))


def test_the_generalized_variance_search_forms_no_square_matrix(rng):
    shapes = []

    def recorded(x, y):
        shapes.append(min(len(x), len(y)))
        return FIELD.kernel(x, y)

    field = cd.RandomField(recorded, trend="linear")
    criterion = exact.GeneralizedVariance(field, rng.random((6000, 2)), existing=rng.random((2, 2)))
    design = heuristics.increment_decrement(criterion, 6, rounds=3)
    assert criterion.relative and len(design) == 6
    assert max(shapes) <= 100 and len(shapes) < 2000
