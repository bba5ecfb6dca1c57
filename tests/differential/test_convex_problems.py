"""Drawn convex problems in any units, against the same written by hand in CVXPY in plain ones.

DRAWS in the environment sets how many there are, and FIRST_DRAW the first seed.
"""

import os
import warnings
from itertools import combinations_with_replacement

import numpy as np
import pytest
from drawn_convex import Draw, draw_problem, plain_optimum

import convexdesign as cd

FIRST = int(os.environ.get("FIRST_DRAW", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DRAWS", 60)))

# These defeat Clarabel, overflow, or end a rounding error outside a domain.
AWKWARD = (96, 110, 844, 1080, 1144)


def keeps(constraints, u, tolerance):
    return all(constraint.number(u) <= tolerance for constraint in constraints)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *AWKWARD}))
def test_a_solution_is_feasible_optimal_and_honest(seed):
    draw = Draw(seed)
    problem, objective, constraints = draw_problem(draw)
    best = plain_optimum(draw, objective, constraints)
    solver = draw.pick(None, None, None, None, "CLARABEL", cd.solvers.Conic("CLARABEL", polish=False))
    print(draw.domain, draw.size, *draw.choices)
    try:
        solution = problem.solve(solver)
    except cd.InfeasibleError:
        assert best in (None, np.inf)
        return
    except cd.SolverError:
        # A named solver may break down where there is no solution. It then claims nothing.
        assert solver is not None
        assert best == np.inf
        return

    u = draw.plain_weights(solution.weights)
    assert keeps(constraints, u, 1e-6)
    if not draw.signed:
        assert u.min() >= 0
    if draw.summed:
        assert u.sum() == pytest.approx(1, abs=1e-9)
    unit = draw.objective_unit
    value = solution.value / unit
    size = problem.objective.tolerance_scale(solution.weights) / unit
    assert value == pytest.approx(objective.number(u), abs=1e-6 * size)
    assert solution.status == "optimal", solution.notes
    if best is None:
        return

    highest_bound = best + 1e-6 * size + 1e-7
    assert value <= best + 2e-6 * size + 1e-7
    assert value - solution.gap / unit <= highest_bound

    stopped = problem.solve(max_iter=2)
    if stopped.gap is not None:
        assert (stopped.value - stopped.gap) / unit <= highest_bound
    assert keeps(constraints, draw.plain_weights(stopped.weights), 1e-6)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 6])
def test_whole_runs_keep_their_constraints_and_their_bound(seed):
    draw = Draw(seed, size=6, domain="simplex")
    problem, objective, constraints = draw_problem(draw)
    print(*draw.choices)
    best = np.inf
    for runs in combinations_with_replacement(range(6), 5):
        u = np.bincount(runs, minlength=6) / 5
        if keeps(constraints, u, 1e-9):
            best = min(best, objective.number(u))

    try:
        # The warning is about the number of runs that a prior was meant for.
        with warnings.catch_warnings(action="ignore", category=cd.DesignWarning):
            design = cd.round_design(problem, problem.solve(), 5, effort=0.3)
    except cd.InputError:
        assert best == np.inf
        return

    u = draw.plain_weights(np.bincount(design.indices, minlength=6) / 5)
    assert keeps(constraints, u, 1e-7)
    assert design.value / draw.objective_unit == pytest.approx(objective.number(u), rel=1e-5, abs=1e-6)
    assert design.lower_bound / draw.objective_unit <= best + 1e-5 * (1 + abs(best))
