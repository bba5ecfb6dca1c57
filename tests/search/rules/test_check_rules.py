"""`check_rules` passes the built-in rules, and names the member that is wrong in others."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import convexdesign as cd
from convexdesign.errors import InputError

SITES = np.random.default_rng(0).random((30, 2))


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"min_distance": 0.2}, {"cost": 1 + SITES[:, 0], "budget": 5.5, "allowed": SITES[:, 1] < 0.8}],
    ids=["plain", "spacing", "budget"],
)
def test_the_built_in_rules_pass(options, repeats):
    assert cd.exact.check_rules(cd.exact.Rules(SITES, repeats=repeats, **options), 4) is None


WRONG_MEMBERS = {
    "blocked_swaps": lambda self, indices, positions, columns: np.zeros((4, 30), bool)[positions][:, columns],
    "open_additions": lambda self, indices, later=0: np.arange(30) < (30 if len(indices) == 0 else 1),
    "linear_constraints": lambda self: [LinearConstraint(np.arange(30.0), ub=1)],
    "completed": lambda self, indices, order, n: np.zeros(n, int),
    "random_design": lambda self, n, rng, indices=(): np.zeros(n, int),
    "restricted_to": lambda self, indices: cd.exact.Rules(SITES[indices], min_distance=0.9),
}


@pytest.mark.parametrize("member", WRONG_MEMBERS)
def test_a_wrong_member_is_named(member):
    members = {"random_design": lambda self, n, rng, indices=(): np.arange(1, n + 1), member: WRONG_MEMBERS[member]}
    faulty = type("Faulty", (cd.exact.Rules,), members)
    with pytest.raises(InputError, match=f"^{member} "):
        cd.exact.check_rules(faulty(SITES), 4)
