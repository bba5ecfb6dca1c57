"""A criterion that gives an `algebraic_form` takes the paths of a built-in, and `check` tests the form."""

from dataclasses import replace

import cvxpy as cp
import forwarding
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import piece_of, without_logarithm
from convexdesign.criteria.information._batches import Stacked

X = np.linspace(-1, 1, 11)
F = np.vander(X, 3)
EQUAL = np.full(11, 1 / 11)
A = cd.AOptimality(F)
D = cd.DOptimality(F)
E = cd.EOptimality(F)
G = cd.GOptimality(F)
WORST = cd.WorstCase([A / 4, D])


def wrapped(inner, **members):
    """A user's class with the public members of `inner`. Its restrictions and its expression do not reveal that."""
    members.setdefault("expression", lambda self, w: inner.expression(w))
    members["restricted_to"] = lambda self, *restriction: wrapped(inner.restricted_to(*restriction))
    forwarded = forwarding.forwarded(inner, cd.Criterion)
    stated = {name: member for name, member in vars(type(forwarded)).items() if not name.startswith("_")}
    return type("Wrapped", (cd.Criterion,), stated | members)()


def no_conic_form(self, w):
    raise AssertionError("The conic form was built.")


@pytest.mark.parametrize("inner", [E, G, WORST], ids=repr)
def test_newtons_method_takes_the_same_steps_without_the_conic_form(inner):
    own = cd.DesignProblem(wrapped(inner, expression=no_conic_form)).solve()
    built_in = cd.DesignProblem(inner).solve()
    assert own.solver == built_in.solver
    assert own.iterations == built_in.iterations
    assert own.weights == pytest.approx(built_in.weights, abs=1e-12)
    assert np.array_equal(own.least_favourable, built_in.least_favourable)


@pytest.mark.parametrize("inner", [E, G, WORST, A, D], ids=repr)
def test_the_default_restriction_keeps_the_form(inner):
    free = np.array([9, 0, 4, 6])
    restricted = cd.Criterion.restricted_to(inner, free, EQUAL, np.array([2.0, 0.5, 3.0, 1.0]))
    assert restricted.algebraic_form() is not None
    cd.criteria.check(restricted)


def test_the_check_finds_a_restriction_without_the_form():
    own = wrapped(E)
    type(own).restricted_to = lambda self, *where: wrapped(E.restricted_to(*where), algebraic_form=lambda self: None)
    with pytest.raises(cd.InputError, match="loses its algebraic_form"):
        cd.criteria.check(own)


def test_own_criteria_join_batches():
    parts = [cd.DOptimality(F * np.exp(rate * X)[:, None]) for rate in np.linspace(0, 1, 8)]
    own = [wrapped(part) for part in parts]
    total = sum(own).restricted_to(np.arange(11), np.zeros(11))
    assert [type(part) for part in total.parts] == [Stacked]
    assert total.value(EQUAL) == pytest.approx(sum(part.value(EQUAL) for part in parts))
    assert isinstance(piece_of(cd.WorstCase(own)).mixture(np.arange(2), np.ones(2)), Stacked)


def test_an_own_determinant_has_the_goal_for_whole_numbers():
    own = wrapped(3 * cd.DOptimality(F, parameters=[0, 1]) + 1)
    w = cp.Variable(11)
    goal, value_of = without_logarithm(2 * own, w)
    least = cp.Problem(cp.Minimize(goal), [w == EQUAL]).solve(cp.CLARABEL)
    assert value_of(least) == pytest.approx(2 * own.value(EQUAL), rel=1e-5)


@pytest.mark.parametrize("parent", [cd.DOptimality, cd.AOptimality, cd.EOptimality, cd.GOptimality])
def test_a_subclass_with_another_value_loses_the_form_and_the_table(parent):
    class Doubled(parent):
        def value(self, weights):
            return 2 * super().value(weights)

    first = np.arange(1)
    assert Doubled(F).algebraic_form() is None
    assert Doubled(F).transfer_values(EQUAL, first, first, EQUAL[first]) is None


def test_batches_follow_their_parameters():
    factor = cp.Parameter(nonneg=True, value=1.0)
    total = sum([D * factor] * 8)
    worst = cd.WorstCase([D * factor] * 8)
    for value in (1.0, 3.0):
        factor.value = value
        assert total.value(EQUAL) == pytest.approx(8 * value * D.value(EQUAL))
        assert worst.value(EQUAL) == pytest.approx(value * D.value(EQUAL))


def test_a_parameter_on_the_left_names_the_remedy():
    factor = cp.Parameter(value=2.0)
    with pytest.raises(cd.InputError, match=r"criterion \* parameter"):
        (factor * G).value(EQUAL)
    assert (G * factor).value(EQUAL) == pytest.approx(2 * G.value(EQUAL))


def faulty_maximum(**members):
    return type("Faulty", (type(G.algebraic_form()),), members)(G)


RIGHT = G.algebraic_form()


@pytest.mark.parametrize(
    ("inner", "form", "message"),
    [
        (A, "trace", "no MaximumForm"),
        (A, replace(A.algebraic_form(), factors=F), r"not \(N, r, m\)"),
        (A, replace(A.algebraic_form(), logarithmic=True), "differs from its value"),
        (D, replace(D.algebraic_form(), multiplier=2.0), "differs from its value"),
        (E, replace(E.algebraic_form(), direction=np.eye(3)), "differs from its value"),
        (G, faulty_maximum(values=lambda self, w: RIGHT.values(w) + 1), "differs from its value"),
        (G, faulty_maximum(slopes=lambda self, *where: 2 * RIGHT.slopes(*where)), "slopes"),
        (G, faulty_maximum(guess=lambda self, w, values: values), "guess"),
        (G, faulty_maximum(mixture=lambda self, some, shares: RIGHT.mixture(some, 2 * shares)), "mixture differs"),
        (
            G,
            faulty_maximum(mixture=lambda self, *mix: wrapped(RIGHT.mixture(*mix), hessian=lambda *_: np.eye(5))),
            "mixture has a Hessian",
        ),
    ],
)
def test_the_check_finds_a_faulty_form(inner, form, message):
    cd.criteria.check(wrapped(inner))
    with pytest.raises(cd.InputError, match=message):
        cd.criteria.check(wrapped(inner, algebraic_form=lambda self: form))
