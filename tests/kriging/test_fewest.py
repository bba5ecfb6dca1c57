"""The fewest sites for a target error, against brute force."""

from itertools import combinations

import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

FIELD = cd.RandomField(kernels.Exponential(0.5), trend="constant")
LINE = np.linspace(0, 1, 7)
MASS = 4
TARGET = cd.Measure(np.linspace(0.05, 0.95, 10), np.full(10, MASS / 10))


def least_imse(n):
    return min(FIELD.imse(list(sites), TARGET) for sites in combinations(LINE, n))


@pytest.mark.parametrize("n", [2, 3, 5])
def test_the_size_changes_just_at_the_least_error_of_n_sites(n):
    best = least_imse(n)
    error = np.sqrt(best / MASS)
    design = cd.kriging_design(FIELD, LINE, target=TARGET, target_error=1.0001 * error)
    assert len(design) == len(design.path) == n
    assert design.value == pytest.approx(best)
    assert design.path[0] == pytest.approx(least_imse(1))
    assert design.path[-1] == pytest.approx(best)
    assert len(cd.kriging_design(FIELD, LINE, target=TARGET, target_error=0.9999 * error)) == n + 1


def test_an_error_that_is_reached_already_needs_no_site():
    design = cd.kriging_design(FIELD, LINE, target=TARGET, existing=[0.5], target_error=2)
    assert len(design) == 0
    assert design.value == pytest.approx(FIELD.imse([0.5], TARGET))


def test_a_refusal_gives_the_error_that_is_left():
    with_all = np.sqrt(least_imse(7) / MASS)
    with pytest.raises(cd.InfeasibleError, match=f"error of 0.01 .* all 7 candidates .* leave {with_all:.4g}"):
        cd.kriging_design(FIELD, LINE, target=TARGET, target_error=0.01)

    # This spacing leaves room for the two ends only.
    with_ends = np.sqrt(FIELD.imse([0, 1], TARGET) / MASS)
    with pytest.raises(cd.InfeasibleError, match=f"best 2 sites found leave {with_ends:.4g}. For more: No 3 sites"):
        cd.kriging_design(FIELD, LINE, target=TARGET, target_error=1.01 * with_all, min_distance=0.9)

    with_nugget = cd.RandomField(kernels.Exponential(0.5) + kernels.Nugget(0.09))
    with pytest.raises(cd.InfeasibleError, match="nugget alone leaves 0.3 "):
        cd.kriging_design(with_nugget, LINE, target=TARGET, target_error=0.29)
