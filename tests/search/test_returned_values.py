"""What a user's function returns is taken as one number, or refused by name."""

from fractions import Fraction

import numpy as np
import pytest

import convexdesign as cd

LINE = np.linspace(0, 1, 8)
FIELD = cd.RandomField(cd.kernels.Exponential(0.5))
RULES = cd.exact.Rules(LINE)

# Each of these turns a float into something else that still counts as one number.
CONVERSIONS = [np.atleast_1d, np.atleast_2d, np.array, lambda value: [value], Fraction]
NOT_NUMBERS = [None, "1", 1j, np.array([1j]), np.ones(2), [], [1, [2]], {}, np.ma.masked_all(1)]
SEARCHES = [
    lambda criterion: cd.kriging_design(FIELD, LINE, 2, criterion=criterion),
    lambda criterion: cd.heuristics.exchange(criterion, 2, rules=RULES),
    lambda criterion: cd.heuristics.increment(criterion, [0], 1, rules=RULES),
]


def always(returned):
    return lambda _: returned


def as_function(convert):
    return lambda indices: convert(1.0 + sum(indices))


def as_subclass(convert):
    class SumOfIndices(cd.exact.ExactCriterion):
        size = len(LINE)

        def value(self, indices):
            return convert(1.0 + sum(indices))

    return SumOfIndices()


@pytest.mark.parametrize("as_criterion", [as_function, as_subclass])
@pytest.mark.parametrize("search", SEARCHES)
def test_a_criterion_returns_one_number(as_criterion, search):
    for convert in CONVERSIONS:
        design = search(as_criterion(convert))
        assert type(design.value) is float
        assert design.value == 2
    for returned in NOT_NUMBERS:
        with pytest.raises(cd.InputError, match="one real number"):
            search(as_criterion(always(returned)))


def test_the_check_reads_values_as_a_search_does():
    cd.exact.check(as_subclass(np.atleast_1d), 2)
    with pytest.raises(cd.InputError, match="one real number"):
        cd.exact.check(as_subclass(str), 2)


def test_a_function_of_points_returns_one_number():
    box = cd.Uniform(0, 1)
    design = cd.heuristics.refine(lambda x: (x - 0.3) ** 2, [0.9], box)
    assert design.points == pytest.approx(0.3, abs=1e-4)
    for returned in NOT_NUMBERS:
        with pytest.raises(cd.InputError, match="one real number"):
            cd.heuristics.refine(always(returned), [0.9], box)
    for returned in (1.0, (1.0, np.ones(3))):
        with pytest.raises(cd.InputError, match="gradient of shape"):
            cd.heuristics.refine(always(returned), [0.9], box, gradient=True)
