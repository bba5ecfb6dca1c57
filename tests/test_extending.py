"""A user's class is as good as a built-in, and no shortcut bypasses what it overrides."""

from dataclasses import replace
from itertools import combinations

import forwarding
import limits
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import exact, heuristics, kernels

X = np.linspace(-1, 1, 21)
F = np.vander(X, 3)
CELLS = cd.grid(4, dim=2)
FIELD = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant")
CASES = forwarding.cases(9)
KINDS = [exact.IMSE, exact.GeneralizedVariance, exact.MaxVariance]
A = cd.AOptimality(F)
IMSE = exact.IMSE(FIELD, CELLS)

# Every design of three cells.
TRIPLES = [list(rows) for rows in combinations(range(16), 3)]


@pytest.mark.parametrize("name", CASES)
def test_forwarding_the_public_members_changes_nothing(name):
    case = CASES[name]
    assert case(forwarding.forwarded) == pytest.approx(case(forwarding.as_it_is), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("delegating", [False, True])
def test_an_overridden_value_is_what_is_searched(kind, delegating):
    plain = kind(FIELD, CELLS)

    def tilted(indices):
        return plain.value(indices) + 5 * CELLS.points[np.asarray(indices), 0].mean()

    class Inheriting(kind):
        def value(self, indices):
            return tilted(indices)

    class Delegating:
        def value(self, indices):
            return tilted(indices)

        def __getattr__(self, name):
            return getattr(plain, name)

    criterion = Delegating() if delegating else Inheriting(FIELD, CELLS)
    best = min(tilted(rows) for rows in TRIPLES)
    assert cd.kriging_design(FIELD, CELLS, 3, criterion=criterion, effort=0.1).value == pytest.approx(best)
    assert heuristics.exchange(criterion, 3, steps=30).value == pytest.approx(best)
    exact.check(criterion, 4)


def apart_and_to_the_left(points):
    return pdist(points).min(initial=1) >= 0.3 and (points[:, 0] < 0.7).all()


def two_in_the_first_column(points):
    """Looser than the parent's rule, and parts of a design may break it."""
    return (points[:, 0] < 0.2).sum() == 2


@pytest.mark.parametrize("legal", [apart_and_to_the_left, two_in_the_first_column])
@pytest.mark.parametrize("kind", KINDS)
def test_overridden_rules_have_the_only_word(kind, legal):
    class Own(exact.Rules):
        def permits(self, indices):
            return legal(CELLS.points[np.asarray(indices, int)])

    criterion = kind(FIELD, CELLS)
    rules = Own(CELLS, min_distance=0.6)
    best = min(criterion.value(rows) for rows in TRIPLES if rules.permits(rows))
    designs = [
        heuristics.exchange(criterion, 3, rules=rules, steps=100),
        heuristics.anneal(criterion, 3, rules=rules, rounds=10),
        heuristics.increment(criterion, [], 3, rules=rules),
    ]
    for design in designs:
        assert rules.permits(design.indices)
        assert design.value == pytest.approx(best)
    assert rules.permits(heuristics.increment_decrement(criterion, 3, rules=rules, rounds=5).indices)


@pytest.mark.parametrize("parent", [kernels.Matern, kernels.Gaussian])
def test_an_overridden_profile_is_used_everywhere(parent, rng):
    class Cauchy(parent):
        def profile(self, r):
            return 1 / (1 + r**2)

    own = Cauchy(length_scale=0.4)
    built_in = kernels.InverseMultiquadric(0.4, power=2)
    x = rng.random((5, 2))
    assert own(x) == pytest.approx(built_in(x))
    factors = np.ones((2, 3))
    assert own.gradient(x[:2], x[2:], factors) == pytest.approx(built_in.gradient(x[:2], x[2:], factors))
    for measure in (cd.Uniform([0, 0], [1, 1]), cd.Normal([0, 0])):
        assert kernels.Potential(own, measure)(x) == pytest.approx(kernels.Potential(built_in, measure)(x))
    own_spectrum = cd.RandomField(own).spectrum(CELLS, rank=4)
    built_in_spectrum = cd.RandomField(built_in).spectrum(CELLS, rank=4)
    assert own_spectrum.eigenvalues == pytest.approx(built_in_spectrum.eigenvalues)


@pytest.mark.parametrize(
    "kernel", [kernels.Gaussian(0.3), kernels.Constant(2), kernels.Reduced(kernels.Gaussian(), CELLS)]
)
def test_an_overridden_matrix_is_used_everywhere(kernel):
    class Doubled(type(kernel)):
        def matrix(self, x, y):
            return 2 * super().matrix(x, y)

    # The kernels' constructors differ, so the subclass takes over the attributes instead.
    own = Doubled.__new__(Doubled)
    vars(own).update(vars(kernel))
    x = CELLS.points
    kernels.check(own, x)
    assert own(x) == pytest.approx(2 * kernel(x))
    assert kernels.Potential(own, cd.Uniform([0, 0], [1, 1])).exact is False


def test_own_parameters_compose(rng):
    class Own(kernels.Kernel):
        def __init__(self, length):
            self.length = length

        @property
        def parameters(self):
            return {"length_scale": self.length}

        def with_parameters(self, values):
            return Own(values.get("length_scale", self.length))

        def matrix(self, x, y):
            return np.exp(-cdist(x, y) / self.length)

    sites = rng.random((60, 2))
    covariance = Own(0.8)(sites) + 0.01 * np.eye(60)
    values = np.linalg.cholesky(covariance) @ rng.normal(size=60)
    own = cd.RandomField(Own(0.1).on([0, 1]) + kernels.Nugget(0.01)).fit(sites, values)
    built_in = cd.RandomField(kernels.Exponential(0.1) + kernels.Nugget(0.01)).fit(sites, values, fixed=["0.variance"])
    assert own.parameters["0.length_scale"] == pytest.approx(built_in.parameters["0.length_scale"], rel=1e-4)


@pytest.mark.parametrize("parent", [cd.DOptimality, cd.AOptimality, cd.GOptimality])
def test_an_overridden_criterion_is_what_is_solved_and_rounded(parent):
    class Priced(parent):
        def expression(self, w):
            return super().expression(w) + 3 * X @ w

        def value(self, weights):
            return super().value(weights) + 3 * X @ weights

    own_problem = cd.DesignProblem(Priced(F))
    declared_problem = cd.DesignProblem(parent(F) + cd.Term(lambda w: 3 * X @ w))
    own = own_problem.solve()
    declared = declared_problem.solve()
    cd.criteria.check(Priced(F))
    assert own.status == "optimal"
    assert own.value == pytest.approx(declared.value, abs=1e-5)

    own_rounded = cd.round_design(own_problem, declared, 5, effort=0.3)
    declared_rounded = cd.round_design(declared_problem, declared, 5, effort=0.3)
    assert own_rounded.value == pytest.approx(declared_rounded.value)


def test_inherited_derivatives_stay_while_they_agree():
    class Logged(cd.AOptimality):
        def value(self, weights):
            return super().value(weights)

    class Flat(cd.AOptimality):
        def hessian(self, weights, indices):
            return None

    class Floored(Logged):
        @property
        def traits(self):
            return replace(super().traits, floor=0.0)

    assert [kind(F).traits.derivatives for kind in (Logged, Flat, Floored)] == [2, 1, 2]
    assert cd.DesignProblem(Logged(F)).solve("newton").value == pytest.approx(8)
    assert cd.DesignProblem(Flat(F)).solve().value == pytest.approx(8, rel=1e-6)


@pytest.mark.parametrize("kind", [*KINDS, exact.Compound])
def test_the_built_in_exact_criteria_pass_their_check(kind, rng):
    criterion = kind(FIELD, rng.random((30, 2)), existing=rng.random((2, 2)))
    assert exact.check(criterion, 5) is None


def faulty(inner, base, **members):
    """A user's class that forwards to `inner`, except for these members."""
    forwarding_class = type(forwarding.forwarded(inner, base))
    return type("Faulty", (forwarding_class,), members)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"expression": lambda self, w: 2 * A.expression(w)}, "expression that differs"),
        ({"gradient": lambda self, w: 1.01 * A.gradient(w)}, "gradient"),
        ({"hessian": lambda self, w, some: A.hessian(w, some) / 2}, "Hessian"),
        ({"traits": replace(A.traits, floor=100)}, "floor"),
        ({"traits": replace(A.traits, quadratic=True)}, "least_squares"),
        ({"restricted_to": lambda self, some, base, unit: A.restricted_to(some, base)}, "restricted_to"),
        ({"transfer_values": lambda self, *move: A.transfer_values(*move) + 0.1}, "transfer_values"),
    ],
)
def test_the_check_of_criteria_finds_faults(members, message):
    with pytest.raises(cd.InputError, match=message):
        cd.criteria.check(faulty(A, cd.Criterion, **members))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"value": lambda self, rows: IMSE.value(rows) + rows[0]}, "order"),
        ({"swap_values": lambda self, rows: 1.01 * IMSE.swap_values(rows)}, "swap_values"),
        ({"search_state": lambda self, rows: exact.MaxVariance(FIELD, CELLS).search_state(rows)}, "orders designs"),
        ({"bound_for": lambda self, n, rules, time_limit: 0.5}, "bound"),
        ({"search_guides": lambda self: [exact.MaxVariance(FIELD, CELLS)]}, "guides"),
        ({"stand_in": lambda self, *_: exact.IMSE(FIELD, CELLS.points[:5])}, "stand_in"),
    ],
)
def test_the_check_of_exact_criteria_finds_faults(members, message):
    with pytest.raises(cd.InputError, match=message):
        exact.check(faulty(IMSE, exact.ExactCriterion, **members), 4)


class Chosen(exact.Rules):
    """Only whole designs can keep it."""

    def permits(self, indices):
        return super().permits(indices) and {3, 9} <= set(np.asarray(indices).tolist())


def test_own_rules_serve_the_recipes_and_partial_starts(monkeypatch, rng):
    legal = [[3, 9, *pair] for pair in combinations(set(range(16)) - {3, 9}, 2)]
    best = min(IMSE.value(rows) for rows in legal)
    assert cd.kriging_design(FIELD, CELLS, 4, rules=Chosen(CELLS)).value == pytest.approx(best)
    assert {0, 3, 9} <= set(heuristics.increment(IMSE, [0], 3, rules=Chosen(CELLS)).indices)

    kernel = FIELD.kernel
    least = min(cd.metrics.squared_mmd(kernel, CELLS, CELLS.points[rows]) for rows in legal)
    assert cd.mmd_design(kernel, CELLS, 4, rules=Chosen(CELLS)).value == pytest.approx(least)

    with pytest.raises(cd.InputError, match="rules and min_distance"):
        cd.kriging_design(FIELD, CELLS, 4, rules=Chosen(CELLS), min_distance=0.1)

    # A problem too large to be searched whole keeps the rules too.
    monkeypatch.setattr(limits.WHOLE_SEARCH_SIZE, 40)
    points = rng.random((60, 2))
    assert {3, 9} <= set(cd.kriging_design(FIELD, points, 6, rules=Chosen(points), effort=0.05).indices)


def test_a_class_may_use_the_name_traits_for_its_own_data():
    class Convex(cd.Criterion):
        size = 21

        def __init__(self):
            self.traits = ["height", "weight"]

        def expression(self, w):
            return A.expression(w)

        def value(self, weights):
            return A.value(weights)

    class Exact(exact.ExactCriterion):
        size = 16
        traits = np.arange(16.0)

        def value(self, indices):
            return self.traits[np.asarray(indices)].sum()

    assert cd.DesignProblem(2 * Convex()).solve().value == pytest.approx(16, rel=1e-6)
    assert heuristics.exchange(Exact(), 3).value == 3


@pytest.mark.parametrize(
    ("member", "wrong"),
    [
        ("profile_slope", lambda self, r: r),
        ("profile_moment", lambda self, order, t: t),
        ("axis_factors", lambda self, dim: [kernels.Gaussian(2)] * dim),
        ("split_low_rank", lambda self, x: (kernels.Gaussian(), x, x)),
        ("with_parameters", lambda self, values: self),
    ],
)
def test_the_check_of_kernels_finds_faults(member, wrong, rng):
    faulty_class = type("Faulty", (kernels.Gaussian,), {member: wrong})
    with pytest.raises(cd.InputError, match=member):
        kernels.check(faulty_class(0.4), rng.random((20, 2)))
