"""Conditions that are given as text, against the same conditions in NumPy."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.regression.regions import Factor
from convexdesign.regression.regions._where import Where

FACTORS = [
    Factor.of("a", cd.Uniform(-1, 2)),
    Factor.of("b", cd.Uniform(1, 5)),
    Factor.of("n", [1, 2, 4]),
    Factor.of("kind", ["A", "B", "C"]),
]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2 * b <= 6", lambda a, b, n, kind: a + 2 * b <= 6),
        ("-a / 2 < b * 3 - 8 < +n", lambda a, b, n, kind: (-a / 2 < b * 3 - 8) & (b * 3 - 8 < n)),
        ("a ≥ 0, b ≤ 3 & n = 2", lambda a, b, n, kind: (a >= 0) & (b <= 3) & (n == 2)),
        ("a^2 + b / n > 3", lambda a, b, n, kind: a**2 + b / n > 3),
        ("a * b >= 1", lambda a, b, n, kind: a * b >= 1),
        ("1 / b <= 0.4", lambda a, b, n, kind: b >= 2.5),
        ("min(a, b - 3, 1) > -max(0.5, -a)", lambda a, b, n, kind: np.minimum(a, b - 3) > -np.maximum(0.5, -a)),
        ("log(a) < 0", lambda a, b, n, kind: (a > 0) & (a < 1)),
        ("n > 2 | a > 1", lambda a, b, n, kind: (n == 4) | (a > 1)),
        ("not 1 < n <= 2", lambda a, b, n, kind: n != 2),
        ("a > 1 or (n >= 2 and b < 3)", lambda a, b, n, kind: (a > 1) | ((n >= 2) & (b < 3))),
        ("n < 4", lambda a, b, n, kind: n <= 2),
        ("0.1 * n * 3 <= 0.3", lambda a, b, n, kind: n == 1),
        ("0.1 * n * 3 <= 0.3 or a > 9", lambda a, b, n, kind: n == 1),
        ("0.1 * n * 3 != 0.3", lambda a, b, n, kind: n != 1),
        ("kind == B", lambda a, b, n, kind: kind == 1),
        ("'c' != kind", lambda a, b, n, kind: kind != 2),
        ("kind in ['A', 'C']", lambda a, b, n, kind: kind != 1),
        ("n not in (1, 4)", lambda a, b, n, kind: n == 2),
    ],
)
def test_a_condition_holds_where_it_should(text, expected, rng):
    columns = [rng.uniform(-1, 2, 200), rng.uniform(1, 5, 200), rng.choice([1, 2, 4], 200), rng.integers(0, 3, 200)]
    holds = Where(text, FACTORS).holds(np.column_stack(columns))
    assert holds.any()
    assert not holds.all()
    assert np.array_equal(holds, expected(*columns))


def test_linear_conditions_become_rows():
    where = Where(["2 * (a - 1) + b / 4 >= -n * 3", "a + b = 2**2", "a * b <= 1"], FACTORS)
    assert where.rows.tolist() == [[-2, -0.25, -3, 0], [1, 1, 0, 0]]
    assert where.limits.tolist() == [-2, 4]
    assert where.equal.tolist() == [False, True]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_tolerances_are_shares_of_the_terms(unit):
    factors = [Factor.of("a", cd.Uniform(-3 * unit, 0))]
    points = -unit * np.array([[1 + 1e-6], [1 + 1e-11], [1], [1 - 1e-11], [1 - 1e-6]])
    assert Where(f"a == {-unit}", factors).holds(points).tolist() == [False, True, True, True, False]
    assert Where(f"a <= {-unit}", factors).holds(points).tolist() == [True, True, True, False, False]
    assert Where(f"a < {-unit}", factors).holds(points).tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("a <", "cannot be read"),
        ("a + b", "not a comparison"),
        ("a % 2 < 1", "not arithmetic"),
        ("kind < 1", "is categorical"),
        ("a / 0 < 1", "not finite"),
        ("`c` < 1", "no factor"),
        (3, "give text"),
        (lambda x: x[:, 0], "True or False"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(cd.InputError, match=message):
        Where(where, FACTORS).holds(np.ones((2, 4)))
