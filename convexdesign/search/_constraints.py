"""From a user's constraints on w = counts / n to the rules of a search.

Each goes where it is cheapest to keep. A linear one becomes rows on the counts. A limit on a criterion becomes a
`Ceiling`, which reads that criterion's table of swaps. Whatever is left is checked design by design.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from .._support.linalg import times_columns
from ..convex import DesignProblem, Program, as_limit, declared
from ..criteria import Criterion, Misfit, brief, criterion_of
from ..errors import InputError
from ._adapter import as_exact
from ._criterion import ExactCriterion, SetLimit
from .criteria._groups import Groups, on_groups
from .criteria._runs import compiled_runs
from .rules._constrained import Constrained, NamedRows
from .rules._integer_program import LiftedRows
from .rules._nonlinear import Ceiling, ProgramCondition, Translated
from .rules._rows import CountRows, rows_of
from .rules._rule_set import RuleSet
from .rules._rules import unplaced


class Stated(NamedTuple):
    """The constraints that a `DesignProblem` takes, compiled, if there is any problem; and limits on sets."""

    program: Program | None
    set_limits: list[SetLimit]


def read_constraints(constraints: Any, size: int, objective: Criterion | None, *, on_simplex: bool) -> Stated:
    """Sort and check the argument `constraints`. With an `objective` there is a problem even if they are none."""
    if constraints is None:
        constraints = []
    elif not isinstance(constraints, Sequence):
        constraints = [constraints]

    set_limits: list[SetLimit] = []
    convex = []
    for item in constraints:
        if isinstance(item, SetLimit):
            set_limits.append(item)
        elif callable(item) and not hasattr(item, "criterion"):
            convex.append(partial(_without_set_limits, item, set_limits))
        else:
            convex.append(item)
    if objective is None and not convex:
        return Stated(None, set_limits)

    if objective is None:
        # Only the constraints of this problem are used.
        objective = Misfit(sparse.csr_array((1, size)), [0.0])
    # The members of n groups may be any number, so their weights need not sum to 1.
    problem = DesignProblem(objective, convex, domain="simplex" if on_simplex else "nonnegative")
    program = Program(problem, near=None if on_simplex else np.full(size, 1 / size))
    if program.integer:
        raise InputError(
            "The constraints hold integer variables, which a search cannot keep. Declare the runs as integer variables "
            "too, n * w == runs, and solve that DesignProblem with SCIP."
        )
    return Stated(program, set_limits)


def _without_set_limits(function: Callable[[cp.Variable], Any], found: list[SetLimit], w: cp.Variable) -> list[Any]:
    """The CVXPY constraints that a function returns. Limits on criteria of sets among them go to `found`."""
    made = function(w)
    items = list(made) if isinstance(made, Iterable) and not isinstance(made, cp.Expression) else [made]
    found += [item for item in items if isinstance(item, SetLimit)]
    return [item for item in items if not isinstance(item, SetLimit)]


def rules_for(stated: Stated, site_rules: RuleSet, n: int, repeats: bool, groups: Groups | None) -> RuleSet:
    """All the rules for designs of n candidates, or of n groups."""
    program = stated.program
    is_constrained = stated.set_limits or (program is not None and program.constrained)
    if not is_constrained and groups is None and repeats == site_rules.allows_repeats:
        return site_rules

    size = site_rules.size
    rows = [] if program is None else _linear_rows(program, n)
    if site_rules.allows_repeats and not repeats:
        rows.insert(0, NamedRows("repeats=False", CountRows.up_to(np.ones(size))))
    ceilings = [_set_ceiling(limit, size, repeats) for limit in stated.set_limits]
    conditions: list[RuleSet] = []
    lifted = None
    if program is not None and not program.linear:
        convex_ceilings = _convex_ceilings(program)
        ceilings += convex_ceilings
        if len(convex_ceilings) < len(program.general):
            conditions.append(ProgramCondition(program, n))
            lifted = _lifted_rows(program, n)

    if groups is None:
        return Constrained(n, rows, [site_rules, *ceilings, *conditions], lifted)
    return _on_groups(groups, n, repeats, site_rules, rows, ceilings, conditions, lifted)


def _on_groups(
    groups: Groups,
    n: int,
    repeats: bool,
    site_rules: RuleSet,
    rows: list[NamedRows],
    ceilings: list[Ceiling],
    conditions: list[RuleSet],
    lifted: LiftedRows | None,
) -> Constrained:
    """Rules for members, as rules for their groups."""
    if n > len(groups) and not repeats:
        raise InputError(f"n is {n}, but there are only {len(groups)} groups. Lower n, or allow repeats.")
    any_groups = unplaced(len(groups), repeats=repeats)
    if site_rules.site_coordinates is not None:
        any_groups.site_coordinates = groups.centres(site_rules.site_coordinates)

    member_rows = [NamedRows(f"the rules, {site_rules!r}", rows_of(site_rules, n)), *rows]
    group_rows = [NamedRows(name, own.on_groups(groups.labels)) for name, own in member_rows]
    others: list[RuleSet] = [any_groups, Translated(site_rules, len(groups), groups.members)]
    others += [Ceiling(on_groups(one.criterion, groups, n), one.limit, one.name) for one in ceilings]
    others += [Translated(condition, len(groups), groups.members) for condition in conditions]
    if lifted is not None:
        lifted = lifted._replace(on_counts=sparse.csr_array(lifted.on_counts @ groups.membership))
    return Constrained(n, group_rows, others, lifted)


def _name(program: Program, position: int) -> str:
    return f"constraint {position}, {brief(declared(program.problem)[position])}"


def _linear_rows(program: Program, n: int) -> list[NamedRows]:
    """The rows A w <= b of each linear constraint, as A counts <= n b."""
    polytope = program.rows
    named = []
    for position, own in program.linear_constraint_rows().items():
        rows = CountRows.of(polytope.matrix[own], n * polytope.limits[own], polytope.equal[own])
        named.append(NamedRows(_name(program, position), rows))
    return named


def _set_ceiling(limit: SetLimit, size: int, repeats: bool) -> Ceiling:
    criterion: ExactCriterion = as_exact(limit.criterion, size)
    if repeats:
        criterion = criterion.with_repeats()
    return Ceiling(criterion, limit.limit, f"the constraint {limit}")


def _convex_ceilings(program: Program) -> list[Ceiling]:
    """The nonlinear constraints that limit a criterion of the weights alone."""
    if program.others:
        # Further variables may tie the constraints together.
        return []
    ceilings = []
    constraints = declared(program.problem)
    for position in program.general:
        limit = _as_ceiling(constraints[position], program.problem.weights)
        if limit is not None:
            criterion, ceiling = limit
            ceilings.append(Ceiling(compiled_runs(criterion, program.size), ceiling, _name(program, position)))
    return ceilings


def _as_ceiling(constraint: Any, weights: cp.Variable) -> tuple[Criterion, float] | None:
    """A criterion and its limit, for any scalar inequality between a convex function of the weights and a number."""
    limit = as_limit(constraint, weights)
    if limit is not None or not isinstance(constraint, cp.constraints.Inequality):
        return limit
    lower, upper = constraint.args
    if constraint.size != 1:
        return None
    if upper.is_constant():
        function, ceiling = lower, float(np.sum(upper.value))
    elif lower.is_constant():
        function, ceiling = -upper, -float(np.sum(lower.value))
    else:
        return None
    criterion = criterion_of(function, weights)
    return None if criterion is None else (criterion, ceiling)


def _lifted_rows(program: Program, n: int) -> LiftedRows:
    """The linear rows of the program's outline, on the counts and n times its further variables."""
    cones = program.outline.cones
    count = cones.zeros + cones.signs
    matrix = sparse.csr_array(cones.matrix)[:count]
    upper = n * cones.limits[:count]
    lower = np.where(np.arange(count) < cones.zeros, upper, -np.inf)
    on_counts = sparse.csr_array(times_columns(matrix[:, : program.size], 1 / program.units))
    return LiftedRows(on_counts, matrix[:, program.size :], lower, upper)
