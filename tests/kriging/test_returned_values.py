"""What a user's function returns is taken as one number, or refused by name."""

from fractions import Fraction

import numpy as np
import pytest

import convexdesign as cd

LINE = np.linspace(0, 1, 8)
FIELD = cd.RandomField(cd.kernels.Exponential(0.5))
RULES = cd.exact.Rules(LINE)
NUMBERS = [np.atleast_1d, np.atleast_2d, np.array, lambda value: [value], Fraction]
OTHERS = [None, "1", 1j, np.array([1j]), np.ones(2), [], [1, [2]], {}, np.ma.masked_all(1)]
SEARCHES = [
    lambda criterion: cd.kriging_design(FIELD, LINE, 2, criterion=criterion).value,
    lambda criterion: cd.heuristics.exchange(criterion, 2, rules=RULES).value,
    lambda criterion: cd.heuristics.increment(criterion, [0], 1, rules=RULES).value,
]


def as_function(dressed):
    return lambda indices: dressed(1.0 + sum(indices))


def as_subclass(dressed):
    class Own(cd.exact.ExactCriterion):
        size = len(LINE)

        def value(self, indices):
            return dressed(1.0 + sum(indices))

    return Own()


@pytest.mark.parametrize("form", [as_function, as_subclass])
@pytest.mark.parametrize("search", SEARCHES)
def test_a_criterion_returns_one_number(form, search):
    for dressed in NUMBERS:
        value = search(form(dressed))
        assert type(value) is float
        assert value == 2
    for other in OTHERS:
        with pytest.raises(cd.InputError, match="one real number"):
            search(form(lambda _, other=other: other))


def test_the_check_reads_values_as_a_search_does():
    cd.exact.check(as_subclass(np.atleast_1d), 2)
    with pytest.raises(cd.InputError, match="one real number"):
        cd.exact.check(as_subclass(str), 2)


def test_a_function_of_points_returns_one_number():
    box = cd.Uniform(0, 1)
    design = cd.heuristics.refine(lambda x: (x - 0.3) ** 2, [0.9], box)
    assert design.points == pytest.approx(0.3, abs=1e-4)
    for other in OTHERS:
        with pytest.raises(cd.InputError, match="one real number"):
            cd.heuristics.refine(lambda _, other=other: other, [0.9], box)
    for other in (1.0, (1.0, np.ones(3))):
        with pytest.raises(cd.InputError, match="gradient of shape"):
            cd.heuristics.refine(lambda _, other=other: other, [0.9], box, gradient=True)
