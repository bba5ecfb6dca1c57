"""The defaults of an exact-design criterion, and the check of one's own."""

from types import SimpleNamespace

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact

PRICES = np.array([1.0, 2, 4, 8, 16, 32])


class TotalPrice(exact.ExactCriterion):
    size = 6

    def value(self, indices):
        return PRICES[indices].sum()


def test_the_default_table_holds_the_value_after_each_swap():
    assert TotalPrice().swap_values([0, 3]).tolist() == [
        [np.inf, 10, 12, np.inf, 24, 40],
        [np.inf, 3, 5, np.inf, 17, 33],
    ]


def test_an_efficiency_is_the_reference_over_the_value():
    assert TotalPrice().efficiency([2], [0]) == 0.25


@pytest.mark.parametrize(("efficiency", "printed"), [(0.99999, "99.99%"), (1 - 1e-15, "100.00%")])
def test_a_printed_efficiency_is_rounded_down(efficiency, printed):
    design = cd.Design(np.arange(2), None, 1.0, "price", efficiency=efficiency)
    assert repr(design) == f"Design(2 points, price 1, efficiency at least {printed})"


def shifted_minorant(shift):
    def minorant(fixed, free, count):
        return SimpleNamespace(value=lambda counts: PRICES[fixed].sum() + PRICES[free] @ counts + shift)

    return minorant


@pytest.mark.parametrize(
    ("member", "right", "wrong", "fault"),
    [
        ("bound_for", lambda *_: 7.0, lambda *_: 7.1, "bound above a value"),
        ("minorant", shifted_minorant(0), shifted_minorant(0.1), "minorant above"),
        ("swap_values", TotalPrice().swap_values, lambda design: TotalPrice().swap_values(design) + 0.1, "differ"),
    ],
    ids=["bound", "minorant", "table"],
)
def test_the_check_tells_a_right_shortcut_from_a_wrong_one(member, right, wrong, fault):
    criterion = TotalPrice()
    setattr(criterion, member, right)
    exact.check(criterion, 3)

    setattr(criterion, member, wrong)
    with pytest.raises(cd.InputError, match=fault):
        exact.check(criterion, 3)
